"""From a value along the paths to what is at risk: collateral, and the weights of default and funding.

There are three charges: default of the counterparty, our own default, and funding.
"""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import compiled
from densiq.credit.paths.vectors import add, dot

CHARGES, FUNDING = 3, 2


class ChargeTerms(NamedTuple):
    """`hazards` are the hazards' levels integrated over each cell, by party. `losses` are 1 - recovery."""

    lengths: Floats
    hazards: Floats
    losses: Floats
    survival: bool
    first_to_default: bool
    borrowing_spread: float
    lending_spread: float


class CallTerms(NamedTuple):
    threshold: float
    own_threshold: float
    minimum_transfer: float
    independent_amount: float
    opening: float
    earns_interest: bool


@compiled
def call_margin(
    terms: CallTerms, value: Floats, bond: float, money: Floats, balance: Floats, covered: Floats, first: bool
) -> None:
    """Update the balance from a value that `bond` times `money` has discounted. Amounts are of that day.

    `covered` is the share of the value that the agreement asks to be posted. With no balance to start from,
    the `first` call knows no minimum.
    """
    least = 0.0 if first else terms.minimum_transfer
    for lane in range(len(value)):
        owed = value[lane] / (bond * money[lane]) + terms.independent_amount
        due = max(owed - terms.threshold, 0.0) + min(owed + terms.own_threshold, 0.0)
        balance[lane] = due if abs(due - balance[lane]) >= least else balance[lane]
        covered[lane] = due / owed if due != 0 else 0.0


@compiled
def mean_survival(x: float) -> tuple[float, float, float]:
    """exp(-x), its mean (1 - exp(-x)) / x over a cell, and that mean's slope.

    With exp(x) cut after its cube, the chances of default and survival still add up to 1 for any x.
    """
    series = 1 + x * (0.5 + x * (1 / 6))
    left = 1 / (1 + x * series)
    return left, series * left, (0.5 + x * (1 / 3)) * left * left - (series * left) ** 2


@compiled
def weigh(
    terms: ChargeTerms, factors: Floats, row: int, date: int, exposure: Floats, alive: Floats, weights: Floats
) -> None:
    """Set the weights whose products with the discounted exposure are a cell's charges, and move survival on.

    `factors` are the hazard rates' martingales.
    """
    funded, decays, length = weights[FUNDING], 1.0 if terms.survival else 0.0, terms.lengths[row]
    borrowing, lending = length * terms.borrowing_spread, length * terms.lending_spread
    for lane in range(len(exposure)):
        funded[lane] = borrowing if exposure[lane] > 0 else lending
    for party in range(2):
        own, other = factors[party, date], factors[1 - party, date]
        hazard, rival = terms.hazards[party, row], terms.hazards[1 - party, row] * terms.first_to_default
        survival, weight, sign, loss = alive[party], weights[party], 1.0 - 2 * party, terms.losses[party]
        # One loop over so many arrays would not use vector instructions.
        for lane in range(len(exposure)):
            left, mean, _ = mean_survival(decays * (hazard * own[lane] + rival * other[lane]))
            weight[lane] = survival[lane] * mean
            survival[lane] *= left
        # With first to default, the counterparty's survival is already that of both.
        if not (party == 1 and terms.first_to_default):
            for lane in range(len(exposure)):
                funded[lane] *= weight[lane]
        for lane in range(len(exposure)):
            weight[lane] *= sign * loss * hazard * own[lane] * (sign * exposure[lane] > 0)


@compiled
def split_defaults(
    terms: ChargeTerms, factors: Floats, row: int, date: int, exposure: Floats, alive: Floats, parts: Floats
) -> None:
    """Before `weigh`, set `parts` to each default charge in the cell, and its slope in the cell's hazard."""
    decays = 1.0 if terms.survival else 0.0
    for party in range(2):
        own, other = factors[party, date], factors[1 - party, date]
        hazard, rival = terms.hazards[party, row], terms.hazards[1 - party, row] * terms.first_to_default
        survival, sign, loss = alive[party], 1.0 - 2 * party, terms.losses[party]
        charge, slope = parts[0, party], parts[1, party]
        for lane in range(len(exposure)):
            mass, at_risk = hazard * own[lane], loss * survival[lane] * max(sign * exposure[lane], 0.0)
            _, mean, mean_slope = mean_survival(decays * (mass + rival * other[lane]))
            charge[lane], slope[lane] = at_risk * mean * mass, at_risk * (mean + decays * mass * mean_slope)


@compiled
def add_hazard_slopes(
    terms: ChargeTerms, factors: Floats, dates: Ints, parts: Floats, slopes: Floats
) -> None:
    """More hazard in a cell adds defaults there, and takes a share of every later charge away."""
    for party in range(2):
        later = np.zeros(parts.shape[3])
        for row in range(len(parts) - 1, -1, -1):
            factor = factors[party, dates[row]]
            slopes[party, row] += dot(factor, parts[row, 1, party]) - dot(factor, later)
            add(later, 1.0 if terms.survival else 0.0, parts[row, 0, party])
