"""How much of a price a series cannot see.

A series knows the coefficients and the underlying only by their Taylor polynomials on the path without noise.
Its own next terms say nothing of a floor, a kink or a bump elsewhere. So a pilot simulation of the true model
finds where the law goes, and there each formula is compared with its polynomial. Bumps in time need no look,
since `with_events` has made the series resolve them.
"""

from collections.abc import Iterator, Mapping, Sequence, Set

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.expansion.kinks import as_extreme
from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import Formula, dot, names_in, parts, symbol
from densiq.grids.coordinates import Bottom, find_bottoms
from densiq.grids.pilot import stable_steps
from densiq.simulation.paths import Simulation
from densiq.simulation.structure import coefficients, stays_above, symbols_at, with_features
from densiq.valuation.claim import Claim

# Many states share out the paths, since each then matters less and their errors average.
_MOST_PATHS, _LEAST_PATHS, _PATHS_OF_ALL_STATES = 1024, 128, 8192
_EVEN_DATES, _MOST_BREAKS, _LEAST_STEPS = 4, 12, 16
# Each path is also looked at this much further out, to see past the farthest one. The weight is the ratio of
# a normal law's tails at 3.6 and 2.4 deviations. Further out it overstates the chance.
_STRETCH, _STRETCHED_WEIGHT = 1.5, 0.02
# The polynomial is read off points on the line from the centre to a path, at these shares of the way.
_DEGREE = 4
_SHARES = np.linspace(-0.02, 0.02, _DEGREE + 1)
_TERMS = np.linalg.inv(np.vander(_SHARES, increasing=True))
# A remainder within twice the last term shows in the series' own estimate. A last term this many times the
# formula's change foretells nothing: there is a kink beside the centre. Both are empirical.
_FORESEEN, _WILD = 2.0, 30.0
# Formulas often share parts, so this many are evaluated together.
_TOGETHER = 16
_TINY = 1e-300


def unseen_error(claim: Claim) -> float:
    """In undiscounted price, at any strike. It gives the size of the effect, not a bound."""
    diffusion = claim.diffusion
    floors = find_bottoms(diffusion)
    bottoms = _felt_floors(claim, floors)
    branches = as_extreme(claim.underlying).branches
    drifts, variances = {}, {}
    for name in diffusion.state:
        drifts[name], *loadings = coefficients(diffusion, name)
        variances[name] = dot((loading, loading) for loading in loadings)
    curved = with_features([*branches, *drifts.values(), *variances.values()], diffusion)
    if not curved and not bottoms:
        return 0.0
    positive = {name for name, floor in floors.items() if floor.calm and floor.level == 0}
    positive |= {name for name in diffusion.state if stays_above(diffusion, name, 0.0)}
    look = _Look(claim, positive)
    sizes = {branch: look.size(branch) for branch in branches if branch in curved}
    error = sum(float(by_date[-1]) for by_date in look.surprises(list(sizes.items())))
    influences = _influences(claim, look)
    for name, bottom in bottoms.items():
        error += influences[name] * look.chance_of_floor(name, bottom)
    # A drift is measured by the pace at which its state spreads, and a variance by its own level.
    watched = [
        (name, each, look.spreads[name] / claim.expiry) for name, each in drifts.items() if each in curved
    ]
    watched += [
        (name, each, look.size(each, about_zero=True)) for name, each in variances.items() if each in curved
    ]
    surprises = look.surprises([(formula, size) for _, formula, size in watched])
    for (name, _, size), by_date in zip(watched, surprises, strict=True):
        error += influences[name] * float(look.durations @ by_date) / size
    return error


def _felt_floors(claim: Claim, floors: Mapping[str, Bottom]) -> dict[str, Bottom]:
    """A floor that a state leaves unaided, as a variance does, changes no moment of the other states."""
    read = names_in(claim.underlying)
    return {
        name: bottom
        for name, bottom in floors.items()
        if name in read or bottom.absorbing or not (bottom.calm and bottom.stops)
    }


class _Look:
    """A pilot's paths. Arrays are indexed by date and path, and the stretched paths follow the true ones."""

    def __init__(self, claim: Claim, positive: Set[str]) -> None:
        diffusion, expiry = claim.diffusion, claim.expiry
        breaks = diffusion.breaks[diffusion.breaks < expiry]
        breaks = breaks[:: len(breaks) // _MOST_BREAKS + 1]
        dates = np.union1d(np.linspace(0, expiry, _EVEN_DATES + 1)[1:], breaks)
        self._paths = int(
            np.clip(_PATHS_OF_ALL_STATES // len(diffusion.state) // 2 * 2, _LEAST_PATHS, _MOST_PATHS)
        )
        simulation = Simulation(
            diffusion=diffusion,
            dates=dates,
            observed=list(map(symbol, diffusion.state)),
            paths=self._paths,
            steps=stable_steps(diffusion, expiry, _LEAST_STEPS),
        )
        states = simulation.observations().reshape(len(dates), len(diffusion.state), -1).swapaxes(0, 1)
        centres = np.median(states, axis=2, keepdims=True)
        stretched = centres + _STRETCH * (states - centres)
        for index, name in enumerate(diffusion.state):
            if name in positive:  # falls are stretched as ratios, which never cross zero
                ratios = np.minimum(states[index] / (centres[index] + _TINY), 1.0)
                stretched[index] = np.where(ratios < 1, centres[index] * ratios**_STRETCH, stretched[index])
        moves = np.concatenate([states, stretched], axis=2) - centres
        self.centres = dict(zip(diffusion.state, centres, strict=True))
        self._moves = dict(zip(diffusion.state, moves, strict=True))
        self._states = dict(zip(diffusion.state, states, strict=True))
        spreads = np.abs(states - centres).mean(axis=2).max(axis=1) + _TINY
        self.spreads = dict(zip(diffusion.state, spreads.tolist(), strict=True))
        self.given = symbols_at(diffusion, np.nextafter(dates, 0)[:, None])
        self.durations = np.diff(dates, prepend=0.0) / expiry
        self._chances = np.repeat([1.0, _STRETCHED_WEIGHT], self._paths) / self._paths

    def size(self, formula: Formula, *, about_zero: bool = False) -> float:
        """Its mean over all dates, or else its mean distance from its median at expiry."""
        values = np.nan_to_num(
            self._along([formula], np.ones(1))[0][0, :, : self._paths], posinf=0.0, neginf=0.0
        )
        if about_zero:
            return float(self.durations @ np.abs(values).mean(axis=1)) + _TINY
        return float(np.abs(values[-1] - np.median(values[-1])).mean()) + _TINY

    def surprises(self, sized: Sequence[tuple[Formula, float]]) -> Iterator[Floats]:
        """For each formula and size: by date, the mean of what its polynomial neither gives nor foretells."""
        for first in range(0, len(sized), _TOGETHER):
            checkpoint()
            formulas, sizes = zip(*sized[first : first + _TOGETHER], strict=True)
            for values, size in zip(self._along(formulas, np.append(_SHARES, 1.0)), sizes, strict=True):
                yield _unforeseen(values, size) @ self._chances

    def chance_of_floor(self, name: str, bottom: Bottom) -> float:
        """A vol that vanishes on the floor slows the approach, so stretched paths then say nothing."""
        touched = (self._states[name] <= bottom.level).any(axis=0)
        stretched = (self.centres[name] + self._moves[name][:, self._paths :] <= bottom.level).any(axis=0)
        return float(np.concatenate([touched, stretched & (not bottom.calm)]) @ self._chances)

    def _along(self, formulas: Sequence[Formula], shares: Floats) -> list[Floats]:
        """Each is indexed first by the share of the way from the centre."""
        given = dict(self.given)
        for name in {node.name for node in parts(formulas)} & self.centres.keys():
            given[symbol(name)] = self.centres[name] + shares[:, None, None] * self._moves[name]
        with np.errstate(all="ignore"):
            return evaluate(formulas, given, (len(shares), len(self.durations), 2 * self._paths))


@np.errstate(all="ignore")
def _unforeseen(values: Floats, size: float) -> Floats:
    """From a formula's values at `_SHARES` of the way to each path, and then on it."""
    true, middle = values[-1], values[_DEGREE // 2]
    terms = np.tensordot(_TERMS[1:], values[:-1] - middle, axes=1)
    remainder = np.abs(true - middle - terms.sum(axis=0))
    change, last_term = np.abs(true - middle) + size, np.abs(terms[-1])
    found = np.where(last_term > _WILD * change, change, np.maximum(remainder - _FORESEEN * last_term, 0))
    return np.asarray(np.nan_to_num(found, posinf=0.0))


def _influences(claim: Claim, look: _Look) -> Mapping[str, float]:
    """How far the underlying moves when a state moves by its spread, or when one that it drives does."""
    names = list(claim.diffusion.state)
    given = symbols_at(claim.diffusion, np.array(np.nextafter(claim.expiry, 0)))
    moved = np.hstack([np.eye(len(names)), -np.eye(len(names))])
    for name, row in zip(names, moved, strict=True):
        given[symbol(name)] = look.centres[name][-1] + look.spreads[name] * np.append(row, 0.0)
    with np.errstate(all="ignore"):
        values = np.array(evaluate(as_extreme(claim.underlying).branches, given, (2 * len(names) + 1,)))
    changes = np.nan_to_num(np.abs(values[:, :-1] - values[:, -1:]), posinf=0.0).reshape(-1, len(names))
    influences = dict(zip(names, changes.max(axis=0).tolist(), strict=True))
    settled: set[str] = set()
    for name in sorted(names, key=influences.__getitem__, reverse=True):
        if name not in settled:
            drivers = claim.states_behind([symbol(name)], known=settled)
            influences |= dict.fromkeys(drivers, influences[name])
            settled |= drivers
    return influences
