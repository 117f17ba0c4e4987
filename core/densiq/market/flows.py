"""Legs, and the flat arrays of their cash flows, which curves, values and simulations all read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from densiq.base.arrays import Bools, Floats, Ints
from densiq.market.indices import LegConvention
from densiq.market.overnight import SAME_DAY, Observation
from densiq.market.schedules import most_periods


class LegTerms(NamedTuple):
    """A leg between unadjusted days. `rate` is the fixed rate, or the spread over the index.

    `notional` is negative if the leg is paid. A tuple holds one for each period.
    """

    convention: LegConvention
    start: int
    end: int
    notional: float | tuple[float, ...]
    rate: float


class Payment(NamedTuple):
    """A known amount, negative if paid."""

    currency: str
    day: int
    amount: float


@dataclass(frozen=True, slots=True, eq=False)
class LegTable:
    """Legs and payments as columns, since a book has too many to make an object of each.

    Each has the convention `conventions[kind]`, or is a payment in that currency, of `notional` on `end`.
    `by_period` holds the notionals of the legs that list them, by position.
    """

    conventions: list[LegConvention | str]
    kind: Ints
    start: Ints
    end: Ints
    notional: Floats
    rate: Floats
    by_period: dict[int, tuple[float, ...]]

    @classmethod
    def of(cls, legs: Sequence[LegTerms | Payment]) -> Self:
        kinds: dict[LegConvention | str, int] = {}
        whole, real, by_period = [], [], {}
        for position, leg in enumerate(legs):
            kind = kinds.setdefault(leg[0], len(kinds))
            if isinstance(leg, Payment):
                whole.append((kind, leg.day, leg.day))
                real.append((leg.amount, 0.0))
                continue
            whole.append((kind, leg.start, leg.end))
            if isinstance(leg.notional, tuple):
                by_period[position] = leg.notional
                real.append((0.0, leg.rate))
            else:
                real.append((leg.notional, leg.rate))
        kind_of, start, end = np.array(whole, np.int64).reshape(-1, 3).T
        notional, rate = np.array(real, float).reshape(-1, 2).T
        return cls(list(kinds), kind_of, start, end, notional, rate, by_period)

    def then(self, other: Self) -> Self:
        """These legs, followed by the other's."""
        return type(self)(
            self.conventions + other.conventions,
            np.append(self.kind, other.kind + len(self.conventions)),
            np.append(self.start, other.start),
            np.append(self.end, other.end),
            np.append(self.notional, other.notional),
            np.append(self.rate, other.rate),
            self.by_period | {len(self) + position: each for position, each in other.by_period.items()},
        )

    def __len__(self) -> int:
        return len(self.kind)

    def are_legs(self, test: Callable[[LegConvention], bool]) -> Bools:
        """Which are no payments, and have a convention that passes the `test`."""
        return np.array([not isinstance(each, str) and test(each) for each in self.conventions], bool)[
            self.kind
        ]

    def most_periods(self) -> int:
        """In all the legs."""
        counts = np.bincount(self.kind, minlength=len(self.conventions))
        days = np.bincount(self.kind, self.end - self.start, len(self.conventions))
        return sum(
            most_periods(each.period, int(days[kind]), legs=int(counts[kind]))
            for kind, each in enumerate(self.conventions)
            if not isinstance(each, str)
        )


@dataclass(frozen=True, slots=True, eq=False)
class CashFlows:
    """Flows in one currency and on one index. With P that index's curve, each pays on `payment`

        known + weight * (P(start) / P(end) - 1).

    `weight` is 0 once the rate is fixed, and with no index. An Ibor rate is set on `fixing`; an overnight
    one compounds from `start` to `end`, and what it has earned so far is in `known` and `weight`.
    With a lookback or a lockout in its `observation`, the ratio stands for a daily product.
    `accrual` is 0 for a payment of principal.
    """

    currency: str
    index: str | None
    leg: Ints  # the position of the leg or payment that owns the flow
    payment: Ints
    known: Floats
    weight: Floats
    fixing: Ints
    start: Ints
    end: Ints
    notional: Floats
    accrual: Floats
    accrual_start: Ints
    accrual_end: Ints
    observation: Observation = SAME_DAY

    def where(self, keep: Bools) -> Self:
        arrays: dict[str, Any] = {field.name: getattr(self, field.name)[keep] for field in fields(self)[2:-1]}
        return replace(self, **arrays)
