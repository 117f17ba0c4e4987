"""The unit of numbers that carry none: assumed, with a warning, only where one alone makes sense."""

from collections.abc import Sequence
from statistics import median_low

from densiq.base.errors import InputError
from densiq_service.files.spellings.numbers import Amount
from densiq_service.files.tables import headers
from densiq_service.files.tables.table import Table

# For each quantity, the sizes of a typical bare number that fit one unit only.
Sizes = dict[str, tuple[float, float]]
BLACK_VOLS: Sizes = {"decimal": (0, 3), "percent": (5, 500)}
RATE_VOLS: Sizes = {"decimal": (0, 0.05), "percent": (0.1, 3), "bp": (5, 1000)}
RATES: Sizes = {"decimal": (0, 0.25)}
RATE_OFFSETS: Sizes = {"decimal": (0, 0.1), "bp": (10, 1000)}
RATIOS: Sizes = {"decimal": (0.2, 5), "percent": (20, 500)}
SPREADS: Sizes = {"decimal": (0, 0.1), "bp": (10, 50_000)}
ANY: Sizes = {"decimal": (0, float("inf"))}
# Few Black vols are lower than this, and few normal vols of rates are higher.
NORMAL_BELOW = 0.025


def unit_of(table: Table, amounts: Sequence[tuple[int, Amount | None]], *, option: str, sizes: Sizes) -> str:
    """The unit of the bare numbers among `amounts`, each of which comes with its row."""
    given: str | None = getattr(table.options, option)
    bare = [(abs(each.value()), row, each) for row, each in amounts if each and not each.unit and each.digits]
    marked = {each.unit for _, each in amounts if each and each.unit}
    if given and not bare and marked - {given}:
        table.differ(f"options.{option} is for numbers without a unit, so the file's {min(marked)} was kept.")
    if given or not bare:
        return given or "decimal"
    size, row, typical = median_low(bare)
    fitting = [unit for unit, (low, high) in sizes.items() if low <= size <= high]
    words = table.title_words() if option in ("vol_unit", "spread_unit") else []
    titled = [unit for unit in ("percent", "bp") if any(headers.unit_in([word]) == unit for word in words)]
    if stated := [unit for unit in titled if unit in fitting]:
        return stated[0]
    if not fitting and len(titled) == 1:
        fitting = titled
    # A title may speak of another column, but makes a vol above 100% doubtful.
    if not fitting or (fitting == ["decimal"] and sizes is BLACK_VOLS and "percent" in titled and size > 1):
        rule = f"is required, since {typical.digits} in row {row} has no unit: say decimal, percent or bp"
        raise InputError(f"options.{option}", rule)
    if fitting[0] != "decimal":
        what = f"{option.removesuffix('_unit').capitalize()}s such as {typical.digits} in row {row}"
        table.warn(
            "unit_assumed", f"{what} were read as {fitting[0]}. If they are not, set options.{option}."
        )
    return fitting[0]
