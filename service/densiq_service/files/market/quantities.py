"""The unit of bare numbers: the option's, a title's, or the only one that the largest of them fits."""

from collections.abc import Iterable
from typing import NamedTuple

from densiq.base.errors import InputError
from densiq_service.files.market.sheets import Sheet
from densiq_service.files.quotes.units import Sizes
from densiq_service.files.spellings.numbers import EXPONENTS, Amount
from densiq_service.files.tables import headers


class Quantity(NamedTuple):
    """`sizes` leave gaps where two units are likely.

    An option holds for all the tables of a market, so it is passed over where it would put the largest
    number outside `possible`.
    """

    name: str
    option: str | None
    sizes: Sizes
    possible: tuple[float, float] = (0, 1)


RATES = Quantity("Rates", "rate_unit", {"decimal": (0, 0.1), "percent": (0.3, 25)})
STRIKES = RATES._replace(name="Strikes", option="strike_unit")
OFFSETS = Quantity(
    "Offsets", "strike_unit", {"decimal": (0, 0.05), "percent": (0.25, 5), "bp": (10, 1000)}, (1e-4, 0.2)
)
SHIFTS = Quantity("Shifts", "forward_unit", {"decimal": (0, 0.1), "percent": (0.5, 10), "bp": (50, 1000)})
MARGINS = Quantity("Spreads", "spread_unit", {"decimal": (0, 0.02), "bp": (3, 1000)}, (0, 0.1))
CONVEXITIES = Quantity("Convexities", None, {"decimal": (0, 0.002)})
NORMAL_VOLS = Quantity(
    "Vols", "vol_unit", {"decimal": (0, 0.05), "percent": (0.1, 3), "bp": (5, 1000)}, (3e-4, 0.1)
)
BLACK_VOLS = Quantity("Vols", "vol_unit", {"decimal": (0.02, 3), "percent": (5, 500)}, (0.02, 5))
# A pegged currency's vol is under 1%.
FX_VOLS = Quantity("Vols", "vol_unit", {"decimal": (0, 0.3), "percent": (1.5, 100)}, (0.003, 1.5))
CDS_SPREADS = Quantity("Spreads", "spread_unit", {"decimal": (0, 0.1), "bp": (10, 50_000)}, (2e-4, 5))
COUPONS = Quantity("Coupons", None, {"decimal": (0, 0.1), "percent": (0.25, 10), "bp": (25, 1000)})
UPFRONTS = Quantity("Upfronts", None, {"decimal": (0, 0.1), "percent": (1, 100)})
RECOVERIES = Quantity("Recoveries", None, {"decimal": (0, 1), "percent": (1, 100)})
YIELDS = Quantity("Yields", None, RATES.sizes)


def unit_of(
    sheet: Sheet, quantity: Quantity, amounts: Iterable[Amount | None], *, titled: bool = False
) -> str:
    """`titled` says that a unit in the title would be this quantity's."""
    bare = [each for each in amounts if each and not each.unit and each.digits]
    if not bare:
        return "decimal"
    largest = max(bare, key=lambda each: abs(each.digits))
    given: str | None = getattr(sheet.options, quantity.option) if quantity.option else None
    if given and quantity.possible[0] <= abs(largest.value(given)) <= quantity.possible[1]:
        return given
    size = abs(largest.value())
    fitting = [unit for unit, (low, high) in quantity.sizes.items() if low <= size <= high][:1]
    words = sheet.title_words() if titled else []
    stated = {headers.unit_in([word]) for word in words} & EXPONENTS.keys()
    if fitting and fitting[0] in stated:
        return fitting[0]
    if len(units := stated.union(fitting)) != 1:
        raise _undecided(quantity, f"{quantity.name.lower()} such as {largest.digits} have no unit")
    unit = str(units.pop())
    advice = f"set options.{quantity.option}" if quantity.option else "put their unit in the header"
    sheet.warn(
        "unit_assumed",
        f"{quantity.name} such as {largest.digits} were read as {unit}. If they are not, {advice}.",
    )
    return unit


def check_vols(sheet: Sheet, quantity: Quantity, vols: Iterable[float]) -> None:
    """A unit in a cell or a header is believed, but may have been left there by a spreadsheet's format."""
    low, high = quantity.possible
    if (largest := max(vols, default=low)) < low or largest > high:
        usual = f"lie between {low:.2%} and {high:.0%}"
        sheet.warn(
            "vol_implausible", f"The largest vol is {largest:.3%}, while such vols {usual}: check the unit."
        )


def rate_unit(sheet: Sheet, groups: Iterable[Iterable[Amount | None]]) -> str:
    """Of several curves or trades. One that looks like decimals among percentages may be either."""
    bare = [[each for each in group if each and not each.unit and each.digits] for group in groups]
    unit = unit_of(sheet, RATES, (each for group in bare for each in group), titled=True)
    sizes = [max(abs(each.value()) for each in group) for group in bare if group]
    is_stated = sheet.options.rate_unit or {"%", "percent"} & set(sheet.title_words())
    if unit == "percent" and not is_stated and min(sizes) <= RATES.sizes["decimal"][1]:
        raise _undecided(RATES, f"rates as far apart as {min(sizes):g} and {max(sizes):g} have no unit")
    return unit


def _undecided(quantity: Quantity, cause: str) -> InputError:
    if quantity.option:
        return InputError(
            f"options.{quantity.option}", f"is required, since {cause}: say decimal, percent or bp"
        )
    return InputError("file", f"is ambiguous, since {cause}: put %, bp or decimal in their header")
