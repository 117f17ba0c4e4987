"""The distribution of CVA at a future date: simulate the state to that date, and expand from there."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.credit.assets import COUNTERPARTY, OWN
from densiq.credit.curves import SAME_DATE
from densiq.credit.forwards import prices
from densiq.credit.forwards.exposures import ForwardBook, Legs, States
from densiq.credit.netting_set import NettingSet
from densiq.formulas.formula import TIME, Formula, exp, symbols
from densiq.models.diffusion import Diffusion, Floor
from densiq.models.piecewise import Piecewise
from densiq.simulation.paths import Simulation

_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_BINS, _MOST_PATHS = 50, 1_000_000
# Euler steps per year, and per unit of the vol's decay or variance. Both are empirical.
_STEPS_PER_YEAR, _STEPS_PER_DECAY, _MOST_STEPS = 100, 25, 20_000
# In steps of one problem, which takes about a microsecond: the work between returns to Python, and in all.
_BATCH_WORK, _MOST_WORK = 20_000, 60_000_000
# The expansion's error is measured on this many paths, or on one in 32 if that is more.
_CHECKED_PATHS = 64
# An estimated error past this share of the mean earns a warning.
_TOLERANCE = 0.01


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Distribution:
    """`density` is a histogram between `edges`. It spans the sample, so its area is 1."""

    mean: float
    standard_error: float
    expansion_error: float
    quantiles: Floats
    edges: Floats
    density: Floats

    @classmethod
    def of(cls, values: Floats, errors: Floats) -> Self:
        """`values` holds antithetic pairs side by side."""
        pairs = values.reshape(-1, 2).mean(axis=1)
        low, high = float(values.min()), float(values.max())
        # A sample with no spread gets a narrow range, since a density needs some.
        size, margin = max(high, -low, 1e-30), 0.0
        if high - low <= 1e-9 * size:
            margin = 1e-6 * size
        density, edges = np.histogram(values, _BINS, range=(low - margin, high + margin), density=True)
        return cls(
            mean=float(pairs.mean()),
            standard_error=float(pairs.std(ddof=1)) / math.sqrt(len(pairs)),
            expansion_error=float(errors.mean()),
            quantiles=np.quantile(values, _LEVELS),
            edges=edges,
            density=density,
        )


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FutureCva:
    """Amounts in money of the date `time`. `net` is DVA less CVA, which Fujii et al. call CVA."""

    time: float
    paths: int
    levels: Floats
    cva: Distribution
    dva: Distribution
    net: Distribution
    warnings: tuple[Notice, ...]


def future_cva(book: NettingSet, *, time: float, paths: int = 4096, seed: int = 0) -> FutureCva:
    """The adjustments that the trades would have if they were struck at `time`, under the pricing measure.

    So both parties are alive then, and no collateral is held for one lag.
    """
    if not 0 <= time <= book.end - SAME_DATE:
        raise InputError("time", f"must be from 0 to before the last expiry, {book.end:g}, got {time}")
    checks.whole("paths", paths, 4, _MOST_PATHS)
    forwards = ForwardBook(book, float(time))
    warnings: list[Notice] = []
    legs, steps = Legs(forwards), _steps(forwards, warnings)
    work = len(legs.times) * math.ceil(5 + forwards.pace * (book.end - time))
    if paths > (most := _MOST_WORK // (work + steps // 10)):
        raise InputError("paths", f"must be at most {most} for these trades to take a minute, got {paths}")
    states, batch = _simulate(forwards, paths, steps, seed), max(_BATCH_WORK // work, 1)
    count, factor = len(states.ratios), float(book.discount_curve(np.array([float(time)]))[0])
    checked = min(max(_CHECKED_PATHS, count // 32), count)

    def expand(first: int, stop: int, order: int) -> Floats:
        found: list[ArrayLike] = [np.empty((2, 0, 2))]
        for low in range(first, stop, batch):
            checkpoint()
            found.append(legs(States(*(part[low : min(low + batch, stop)] for part in states)), order=order))
        return np.concatenate(found, axis=1)

    sampled, errors = expand(0, checked, prices.ORDER + 2) / factor
    cva, dva = np.concatenate((sampled, expand(checked, count, prices.ORDER)[0] / factor)).T
    laws = {
        "cva": Distribution.of(cva, errors[:, 0]),
        "dva": Distribution.of(dva, errors[:, 1]),
    }
    for name, law in laws.items():
        if law.expansion_error > _TOLERANCE * law.mean:
            detail = f"The future {name} may be off by {law.expansion_error:.3g} on average."
            warnings.append(Notice("expansion_error", detail))
    return FutureCva(
        time=float(time),
        paths=count,
        levels=np.array(_LEVELS),
        net=Distribution.of(dva - cva, errors.sum(axis=1)),
        warnings=tuple(warnings),
        **laws,
    )


def _steps(forwards: ForwardBook, warnings: list[Notice]) -> int:
    asset = forwards.asset
    pace = max(_STEPS_PER_YEAR, _STEPS_PER_DECAY * max(asset.kappa, asset.nu**2, asset.highest_vol**2))
    wanted = max(math.ceil(pace * forwards.start), 1)
    if wanted > _MOST_STEPS:
        detail = (
            f"Paths to future_cva.time take {_MOST_STEPS:,} steps, where the vol of {asset.name} asks for "
            f"{wanted:,}. The errors leave out their bias."
        )
        warnings.append(Notice("steps_capped", detail))
    return min(wanted, _MOST_STEPS)


def _simulate(forwards: ForwardBook, paths: int, steps: int, seed: int) -> States:
    """The state at the book's date, with antithetic paths side by side."""
    diffusion, observed = _diffusion(forwards)
    simulation = Simulation(
        diffusion=diffusion,
        dates=[forwards.start],
        observed=observed,
        paths=paths,
        steps=steps,
        seed=seed,
    )
    sides = simulation.observations()[0]
    rows = sides.swapaxes(1, 2).reshape(len(observed), -1)
    return States(ratios=rows[0], vols=rows[1], hazards=np.ascontiguousarray(rows[2:].T))


def _diffusion(forwards: ForwardBook) -> tuple[Diffusion, list[Formula]]:
    """The model and what `States` holds. M is the asset over its forward, spot exp(growth)."""
    book, asset = forwards.book, forwards.asset
    ratio, vol, growth, theirs, ours = symbols("M v growth theirs ours")
    beta, kappa, theta, nu, rate, scale, first, second = symbols(
        "beta kappa theta nu rate scale first second"
    )
    pillars = book.discount_curve.times[book.discount_curve.times < forwards.start]
    ends = np.concatenate(([0.0], pillars, [forwards.start + SAME_DATE]))
    rates = -np.diff(np.log(book.discount_curve(ends))) / np.diff(ends) - asset.dividend
    noises = {"W": asset.name, "Z": asset.vol_noise, "B1": COUNTERPARTY, "B2": OWN}
    diffusion = Diffusion(
        state={"M": 1.0, "v": asset.vol, "growth": 0.0, "theirs": 0.0, "ours": 0.0},
        parameters={
            "beta": asset.beta,
            "kappa": asset.kappa,
            "theta": asset.long_run_vol,
            "nu": asset.nu,
            "rate": Piecewise(times=pillars, values=rates),
            "scale": asset.spot ** (asset.beta - 1),
            "first": float(forwards.hazard_vols[0]),
            "second": float(forwards.hazard_vols[1]),
        },
        drift={"v": kappa * (theta - vol), "growth": rate},
        volatility={
            "M": {"W": scale * vol * exp((beta - 1) * growth) * ratio**beta},
            "v": {"Z": nu * vol},
            "theirs": {"B1": first},
            "ours": {"B2": second},
        },
        correlations={(a, b): book.correlation(noises[a], noises[b]) for a, b in combinations(noises, 2)},
        floors={"M": Floor(absorbing=True), "v": Floor()},
    )
    martingales = (exp(level - 0.5 * size * size * TIME) for level, size in ((theirs, first), (ours, second)))
    return diffusion, [ratio, vol, *martingales]
