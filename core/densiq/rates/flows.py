"""Payments as today's values and times in years."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from densiq.base.arrays import Bools, Floats


class Flows(NamedTuple):
    """Each is worth `value` today, is paid at `payment`, and counts up to but not at `until`.

    A floating coupon also lends from `start` to `end`, an amount that is worth `lent` today. So, with each
    bond over its forward price, it is worth

        value bond(payment) + lent (bond(start) - bond(end))

    up to its `fixing`. From then on its rate is known or, if it `compounds`, follows the short rate.
    An index's spread over the discount curve does not move.
    """

    value: Floats
    lent: Floats
    payment: Floats
    until: Floats
    fixing: Floats
    start: Floats
    end: Floats
    compounds: Bools

    @classmethod
    def known(cls, values: Floats, payments: Floats) -> Self:
        nothing, never = np.zeros(len(values)), np.zeros(len(values), bool)
        return cls(values, nothing, payments, payments, payments, payments, payments, never)

    @classmethod
    def joined(cls, parts: Sequence["Flows"]) -> Self:
        none = cls.known(np.empty(0), np.empty(0))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def gross(self) -> float:
        """The sum of the sizes of their `bonds`."""
        return float(np.abs(self.value).sum() + 2 * np.abs(self.lent).sum())

    def bonds(self) -> tuple[Floats, Floats]:
        """Today's values and the maturities: at each payment, then each start, then each end."""
        values = np.concatenate((self.value, self.lent, -self.lent))
        return values, np.concatenate((self.payment, self.start, self.end))
