"""The trades whose counterparty risk can be valued."""

from dataclasses import dataclass
from typing import Literal

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.credit.curves import MAX_YEARS, SAME_DATE

_SHORTEST_PERIOD = 1 / 366
_MAX_PERIODS = 2000  # monthly for the longest swap; each period costs a smile
_MAX_NOTIONAL = 1e30  # past any currency, and far from overflow


@dataclass(frozen=True, slots=True, kw_only=True)
class Swap:
    """An interest-rate swap whose legs both pay every `period` years from `start` to `end`.

    A `payer` pays the fixed rate and receives the floating one.
    """

    side: Literal["payer", "receiver"]
    notional: float
    fixed_rate: float
    start: float
    end: float
    period: float

    def __post_init__(self) -> None:
        checks.one_of("side", self.side, ("payer", "receiver"))
        checks.strictly_between("notional", self.notional, 0, _MAX_NOTIONAL)
        if not abs(self.fixed_rate) < 1:
            rule = "must be a decimal between -1 and 1, not a percentage (write 0.04, not 4)"
            raise InputError("fixed_rate", f"{rule}, got {self.fixed_rate}")
        checks.between("start", self.start, 0, MAX_YEARS)
        check_end(self.start, self.end)
        checks.between("period", self.period, _SHORTEST_PERIOD, MAX_YEARS)
        length = self.end - self.start
        if self.periods > _MAX_PERIODS:
            raise InputError("period", f"must give at most {_MAX_PERIODS} periods, got {self.periods}")
        if abs(length / self.periods - self.period) > SAME_DATE:
            rule = f"must divide the {length:g} years from start to end, since stub periods are not supported"
            raise InputError("period", f"{rule}, got {self.period}; try {length / self.periods:.6g}")

    @property
    def periods(self) -> int:
        return max(1, round((self.end - self.start) / self.period))


def check_end(start: float, end: float) -> None:
    if not start + SAME_DATE < end <= MAX_YEARS:
        raise InputError(
            "end", f"must come after start ({start:g}) and within {MAX_YEARS:g} years, got {end}"
        )
