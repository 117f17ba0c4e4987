"""Tables that look like smiles or CDS spreads, but quote something else."""

import re
from typing import Literal, NamedTuple

from densiq.base.errors import InputError
from densiq_service.files.grids import Row
from densiq_service.files.quotes import units
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.spellings import numbers
from densiq_service.files.spellings.numbers import Amount
from densiq_service.files.tables import headers

Kind = Literal["flat_cap_vols", "upfront_cds"]

_CAP = re.compile(
    r"(?<!market )(?<!small )(?<!mid )(?<!large )(?<!mkt )\b(?:caps?|floors?|capfloors?)\b"
    r"|\bflat (?:\w+ )?vol"
)
_ONE_OPTION = re.compile(r"\b(?:caplet|floorlet|optionlet|stripped|swaption)")
_UPFRONT = re.compile(r"\b(?:up ?front|puf|points|pts)\b")
# The running coupons of standard contracts, as decimals, percent and basis points.
_COUPONS = {round(bp * scale, 6) for bp in (25, 100, 300, 500, 750, 1000) for scale in (1e-4, 1e-2, 1)}
_REFUSALS: dict[Kind, str] = {
    "flat_cap_vols": "holds quotes of caps ({}). A flat cap vol prices a strip of caplets, and is no smile: "
    "set options.content to market, with its curves, or to smiles if these are vols of single options",
    "upfront_cds": "holds upfront CDS quotes ({}), which are not spreads: "
    "set options.content to market, with a curve, or to spreads if these are par spreads",
}


class OtherInstrument(NamedTuple):
    kind: Kind
    evidence: str

    def refusal(self) -> InputError:
        return InputError("file", _REFUSALS[self.kind].format(self.evidence))


def recognise(table: QuoteTable) -> OtherInstrument | None:
    if table.layout.startswith("cds"):
        evidence = _upfront_evidence(table)
        return OtherInstrument("upfront_cds", evidence) if evidence else None
    evidence = _cap_evidence(table)
    return OtherInstrument("flat_cap_vols", evidence) if evidence else None


def is_upfront(table: QuoteTable, row: Row) -> bool:
    """Whether the row's spread, if it has one, is only the coupon that runs beside an upfront payment."""
    if _UPFRONT.search(_spelt(table.text(row, "kind", "side"))):
        return True
    upfront, spread = (table.readable(row, table.column(role)) for role in ("upfront", "spread"))
    if upfront is None or table.layout != "cds_long":
        return False
    if spread is None:
        return True
    is_coupon = float(spread.digits) in _COUPONS and not table.column("coupon")
    return is_coupon and upfront.digits != 0


def _upfront_evidence(table: QuoteTable) -> str | None:
    rows = [row for row in table.rows if len(row.cells) > 1]
    if rows and all(is_upfront(table, row) for row in rows):
        return f"row {rows[0].number} has an upfront, and no par spread"
    if table.column("spread_at") or (table.column("spread") and table.column("upfront")):
        return None
    if column := table.column("upfront"):
        return f"it has the column {table.header.cell(column.index)!r}"
    if said := next((text for text in _captions(table) if _UPFRONT.search(_spelt(text))), None):
        return f"it says {said!r:.60}"
    if (
        table.column("coupon")
        and not table.column("spread")
        and "spread" not in " ".join(table.title_words())
    ):
        return "it has a running coupon, and no column of spreads"
    return None


def _cap_evidence(table: QuoteTable) -> str | None:
    """Shares have caps and floors in their names too, so the strikes must be those of rates."""
    strikes = _strikes(table)
    highest = units.RATES["decimal"][1]
    are_rates = any(each.unit == "bp" or each.value() < highest for each in strikes)
    may_be_rates = are_rates or not strikes or min(each.value("percent") for each in strikes) < highest / 2
    known = [table.header.cell(column.index) for column in table.columns]
    roles = ("side", "kind", "symbol", "name") if are_rates else ("side", "kind")
    cells = {row.cell(each.index) for each in table.columns if each.role in roles for row in table.rows[:50]}
    texts = [*_captions(table), *known, *sorted(cells)]
    is_flat = any("flat" in headers.words(text) for text in known)
    if not is_flat and any(_ONE_OPTION.search(_spelt(text)) for text in texts):
        return None
    said = next((text for text in texts if _CAP.search(_spelt(text))), None)
    if said and (may_be_rates or is_flat or re.search("cap.*floor", _spelt(said))):
        return f"it says {said!r:.60}"
    return (
        "it has rates across, maturities down, and no expiry" if are_rates and _is_cap_grid(table) else None
    )


def _is_cap_grid(table: QuoteTable) -> bool:
    """An option has an expiry. A grid of absolute rates by tenor alone is how caps are quoted."""
    terms = [each for each in table.columns if each.role in ("expiry", "count", "maturity", "tenor")]
    if table.layout != "strikes_across" or len(terms) != 1 or len(table.rows) < 3:
        return False
    if terms[0].role not in ("maturity", "tenor") or not table.header.cell(terms[0].index):
        return False
    heads = [numbers.plain(each.head) for each in table.columns if each.role == "at_strike"]
    if any(head.startswith(("+", "atm+", "atm-")) or "bp" in head for head in heads):
        return False
    values = {each.value() for each in _strikes(table)}
    is_mirrored = values == {-value for value in values}
    return not is_mirrored and not any("x" in row.cell(terms[0].index).lower() for row in table.rows)


def _strikes(table: QuoteTable) -> list[Amount]:
    heads = [each.head for each in table.columns if each.role == "at_strike"]
    texts = heads or [table.text(row, "strike", "offset") for row in table.rows[:50]]
    return [each for text in texts for each in numbers.readings(text).values()]


def _captions(table: QuoteTable) -> list[str]:
    return [table.sheet, *(cell for row in table.titles for cell in row.cells), table.header.cells[0]]


def _spelt(text: str) -> str:
    return " ".join(headers.words(text[:200]))
