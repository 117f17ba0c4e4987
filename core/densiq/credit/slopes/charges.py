"""From a charge to its slopes in the book's values, through collateral, and in the hazard rates."""

import math

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import compiled
from densiq.credit.paths.charges import FUNDING, CallTerms, ChargeTerms, mean_survival
from densiq.credit.paths.vectors import add, dot
from densiq.credit.slopes.market import add_products, total_of
from densiq.credit.slopes.replay import Replay, Weights, charge_of, density_at

# Half the band about a minimum transfer is at most these shares of it, and of the usual move between two
# calls. The density of what is uncalled bends on both scales, and the band errs by about share^4 / 100.
_OF_MINIMUM, _OF_MOVE = 0.3, 0.5


@compiled
def set_chances(terms: ChargeTerms, levels: Floats, dates: Ints, standing: Floats, chances: Floats) -> None:
    """As `weigh` does. `standing` gets each party's mean survival by cell. `chances` are by charge."""
    decays, width = 1.0 if terms.survival else 0.0, levels.shape[2]
    for party in range(2):
        alive = np.ones(width)
        for row in range(len(dates)):
            own, other = levels[party, dates[row]], levels[1 - party, dates[row]]
            hazard, rival = terms.hazards[party, row], terms.hazards[1 - party, row] * terms.first_to_default
            stands, chance = standing[party, row], chances[party, row]
            for lane in range(width):
                left, mean, _ = mean_survival(decays * (hazard * own[lane] + rival * other[lane]))
                stands[lane] = alive[lane] * mean
                chance[lane] = stands[lane] * hazard * own[lane]
                alive[lane] *= left
    for row in range(len(dates)):
        funded, theirs, ours = chances[FUNDING, row], standing[0, row], standing[1, row]
        for lane in range(width):
            funded[lane] = terms.lengths[row] * theirs[lane] * (1.0 if terms.first_to_default else ours[lane])


@compiled
def trace_hazards(
    terms: ChargeTerms,
    levels: Floats,
    dates: Ints,
    charge: int,
    standing: Floats,
    chances: Floats,
    at_risk: Floats,
    by_hazards: Floats,
    by_levels: Floats,
) -> None:
    """`at_risk` is what the charge's `chances` multiply. `by_hazards` stay by party, row and lane."""
    decays, width = 1.0 if terms.survival else 0.0, levels.shape[2]
    slopes = np.empty(width)
    for party in range(2):
        # With first to default, the counterparty's survival is already that of both.
        if not (charge == party or (charge == FUNDING and not (party and terms.first_to_default))):
            continue
        later = np.zeros(width)
        for row in range(len(dates) - 1, -1, -1):
            date, chance, risk = dates[row], chances[row], at_risk[row]
            own, other = levels[party, date], levels[1 - party, date]
            hazard, rival = terms.hazards[party, row], terms.hazards[1 - party, row] * terms.first_to_default
            for lane in range(width):
                x = decays * (hazard * own[lane] + rival * other[lane])
                left, mean, mean_slope = mean_survival(x)
                amount = chance[lane] * risk[lane]
                slopes[lane] = decays * (
                    amount * mean_slope / mean - later[lane] * left * (1 + x * (1 + x / 2))
                )
                later[lane] += amount
            if terms.first_to_default:
                add_products(by_hazards[1 - party, row], 1.0, slopes, other)
                add_products(by_levels[1 - party, date], rival, slopes, other)
            if charge == party:
                add_products(slopes, 1.0, standing[party, row], risk)
            add_products(by_hazards[party, row], 1.0, slopes, own)
            add_products(by_levels[party, date], hazard, slopes, own)


@compiled
def trace_exposures(
    margin: CallTerms,
    last_call: Ints,
    held_since: Ints,
    tape: Replay,
    chances: Floats,
    sides: Floats,
    at_risk: Floats,
    by_values: Floats,
    by_balances: Floats,
    by_money: Floats,
    by_bonds: Floats,
) -> None:
    """Set `at_risk`, and the slopes in each row's values and in the balances that they are set against."""
    width, positive, negative = chances.shape[1], sides[0], sides[1]
    opening = np.full(width, 0.0 if math.isnan(margin.opening) else margin.opening)
    by_held = np.empty(width)
    by_balances.fill(0.0)
    for row in range(len(chances)):
        balance = tape.balances[last_call[row]] if last_call[row] >= 0 else opening
        value, worth, chance = tape.values[row], tape.worth[row], chances[row]
        risk, by_value = at_risk[row], by_values[row]
        for lane in range(width):
            exposure = value[lane] - balance[lane] * worth[lane]
            side = positive if exposure > 0 else negative
            risk[lane], by_value[lane] = side * exposure, side * chance[lane]
            by_held[lane] = -by_value[lane] * worth[lane]
        add_products(by_money[held_since[row]], 1.0, by_held, balance)
        by_bonds[held_since[row]] += dot(by_held, balance)
        if last_call[row] >= 0:
            add(by_balances[last_call[row]], 1.0, by_held)


@compiled
def trace_calls(
    dates: Ints,
    bonds: Floats,
    money: Floats,
    tape: Replay,
    by_balances: Floats,
    by_called: Floats,
    by_money: Floats,
    by_bonds: Floats,
) -> None:
    """A balance moves with the last call that was made. `by_called` comes in with slopes in what was due."""
    width = by_balances.shape[1]
    carried, by_log = np.zeros(width), np.empty(width)
    for call in range(len(dates) - 1, -1, -1):
        date, due, balance, slopes = dates[call], tape.due[call], tape.balances[call], by_called[call]
        bond, discount, called = bonds[date], money[date], tape.called[call]
        add(carried, 1.0, by_balances[call])
        for lane in range(width):
            made = carried[lane] if balance[lane] == due[lane] else 0.0
            carried[lane] -= made
            slopes[lane] = (slopes[lane] + made) / (bond * discount[lane]) if due[lane] != 0 else 0.0
            by_log[lane] = -slopes[lane] * called[lane]
        add(by_money[date], 1.0, by_log)
        by_bonds[date] += total_of(by_log)


@compiled
def trace_minimum(least: float, last_call: Ints, tape: Replay, weights: Weights, by_gaps: Floats) -> None:
    """By charge, call and lane, set the slopes in the gap between what was due and the balance before.

    Where that was about the `least` transfer, follow the balances with and without it until they meet.
    """
    width, row = by_gaps.shape[2], 0
    moved, from_nothing, jumps = np.empty(width), np.zeros(width, np.bool_), np.empty(len(by_gaps))
    by_gaps.fill(0.0)
    for call in range(1, len(tape.due)):
        while row < len(last_call) and last_call[row] < call:
            row += 1
        due, before = tape.due[call], tape.balances[call - 1]
        for lane in range(width):
            moved[lane] = due[lane] - tape.due[call - 1, lane]
        band = min(_OF_MINIMUM * least, _OF_MOVE * math.sqrt(dot(moved, moved) / width))
        for lane in range(width):
            gap = due[lane] - before[lane]
            # A balance that was called from nothing is at least the minimum, so it is always returned.
            is_decided = moved[lane] == 0 or (due[lane] == 0 and from_nothing[lane])
            if abs(abs(gap) - least) < band and not is_decided:
                made = before[lane] + math.copysign(least, gap)
                _follow(least, last_call, tape, weights, call, row, lane, made, before[lane], jumps)
                density = math.copysign(1.0, gap) * density_at(abs(gap) - least, band)
                for charge in range(len(jumps)):
                    by_gaps[charge, call, lane] = density * jumps[charge]
            if tape.balances[call, lane] != before[lane]:
                from_nothing[lane] = before[lane] == 0


@compiled
def _follow(
    least: float,
    last_call: Ints,
    tape: Replay,
    weights: Weights,
    call: int,
    row: int,
    lane: int,
    made: float,
    unmade: float,
    jumps: Floats,
) -> None:
    """Set what the balance `made` adds to each charge from `row` on, over the balance `unmade`."""
    for charge in range(len(jumps)):
        jumps[charge] = 0.0
    while made != unmade and row < len(last_call):
        if last_call[row] > call:
            call += 1
            due = tape.due[call, lane]
            made = due if abs(due - made) >= least else made
            unmade = due if abs(due - unmade) >= least else unmade
        else:
            value, worth = tape.values[row, lane], tape.worth[row, lane]
            for charge in range(len(jumps)):
                positive, negative = weights.sides[charge, 0], weights.sides[charge, 1]
                after = charge_of(value - made * worth, positive, negative)
                before = charge_of(value - unmade * worth, positive, negative)
                jumps[charge] += weights.chances[charge, row, lane] * (after - before)
            row += 1
