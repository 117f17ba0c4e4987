"""Random barriers, jumps, cash dividends and averages, with exact values. None uses the engine."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr

from densiq.valuation import (
    Average,
    Barrier,
    BlackScholes,
    CashDividends,
    Cev,
    European,
    Floor,
    Heston,
    Jumps,
    Sde,
)
from tests.valuation.families import bachelier, between

SPOT = 100.0
SCORES = np.array([-1.5, -0.3, 0.0, 1.2])
SHOCK_FAMILIES = {}
# Only simulation prices these.
SIMULATED = ("averages with shocks", "fixings onto a floor")


class Known(NamedTuple):
    model: object
    product: object
    rate: float
    at_the_money: float
    prices: np.ndarray

    def exact(self, strikes):
        return self.prices


def family(draw):
    SHOCK_FAMILIES[draw.__name__.replace("_", " ")] = draw
    return draw


def payoffs(spots, strikes):
    """By side, strike and spot."""
    gains = spots - strikes[:, None]
    return np.maximum([gains, -gains], 0)


def black(forward, strikes, deviation):
    """Calls and puts."""
    upper = np.log(forward / strikes) / np.maximum(deviation, 1e-12) + deviation / 2
    calls = forward * ndtr(upper) - strikes * ndtr(upper - deviation)
    return np.array([calls, calls - forward + strikes])


def panels(edges, longest):
    """Gauss and Legendre's points and weights, on panels that end at each edge."""
    edges = np.unique(edges)
    cuts = [np.linspace(a, b, math.ceil((b - a) / longest) + 1) for a, b in pairwise(edges)]
    cuts = np.unique(np.concatenate(cuts))
    points, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


def by_count(jumps, span):
    """Each likely number's chance, and the mean and variance that it adds to the logarithm."""
    if jumps is None:
        return [(1.0, 0.0, 0.0)]
    expected, growth = jumps.intensity * span, math.exp(jumps.mean + jumps.vol**2 / 2)
    counts = np.arange(3 * expected * max(growth, 1) + 40)
    chances = stats.poisson.pmf(counts, expected)
    kept = chances * np.maximum(growth**counts, 1) > 1e-13
    means = counts * jumps.mean - expected * (growth - 1)
    return list(zip(chances[kept], means[kept], counts[kept] * jumps.vol**2, strict=True))


def merton(model, rate, expiry, strikes):
    forward = model.spot * math.exp((rate - model.dividend) * expiry)
    return math.exp(-rate * expiry) * sum(
        chance
        * black(forward * math.exp(mean + added / 2), strikes, math.sqrt(model.vol**2 * expiry + added))
        for chance, mean, added in by_count(model.jumps, expiry)
    )


def stock(random, expiry=None):
    model = BlackScholes(spot=SPOT, vol=between(random, 0.06, 0.8), dividend=random.uniform(0, 0.05))
    return model, random.uniform(-0.01, 0.08), expiry or between(random, 2 / 365, 5)


def some_jumps(random):
    """Rare and large, or frequent and small."""
    intensity = between(random, 0.05, 30)
    size = between(random, 0.03, 0.4) / math.sqrt(max(intensity, 1))
    return Jumps(
        intensity=intensity, mean=size * random.uniform(-1.5, 0.5), vol=size * between(random, 0.05, 1)
    )


def some_barrier(random, expiry, deviation, fixings=None):
    """From a hundredth of a deviation to two away, so that strikes often lie beyond."""
    lower, upper = (SPOT * math.exp(sign * deviation * between(random, 0.01, 2)) for sign in (-1, 1))
    levels = [{"lower": lower}, {"upper": upper}, {"lower": lower, "upper": upper}][random.integers(3)]
    strikes, knock = SPOT * np.exp(SCORES * deviation), str(random.choice(["out", "in"]))
    return Barrier(expiry=expiry, strikes=strikes, knock=knock, fixings=fixings, **levels)


def log_levels(product, reach):
    low = -reach if product.lower is None else math.log(product.lower / SPOT)
    return low, reach if product.upper is None else math.log(product.upper / SPOT)


def with_knock(model, product, rate, out):
    def european(strikes):
        return merton(model, rate, product.expiry, strikes)

    forward = SPOT * math.exp((rate - model.dividend) * product.expiry)
    prices = out if product.knock == "out" else european(product.strikes) - out
    return Known(model, product, rate, european(np.array([forward]))[0, 0], prices)


def by_images(model, product, rate):
    """A continuous knock-out, from the density of a Brownian motion between two walls."""
    deviation = model.vol * math.sqrt(product.expiry)
    drift = (rate - model.dividend) * product.expiry - deviation**2 / 2
    low, high = log_levels(product, abs(drift) + deviation * (9 + deviation))
    x, weights = panels(np.clip([low, high, *np.log(product.strikes / SPOT)], low, high), deviation / 2)
    images = 2 * (high - low) * np.arange(-300, 301)[:, None]
    tilt = (drift * x - drift**2 / 2) / deviation**2
    direct, mirrored = (
        np.exp(tilt - ((x - images - origin) / deviation) ** 2 / 2).sum(axis=0) for origin in (0, 2 * low)
    )
    density = (direct - mirrored) / (deviation * math.sqrt(2 * math.pi))
    return math.exp(-rate * product.expiry) * payoffs(SPOT * np.exp(x), product.strikes) @ (weights * density)


def by_fixings(model, product, rate):
    """A knock-out with even fixings that end at the expiry, by quadrature from each to the next."""
    expiry, count, jumps = product.expiry, len(product.fixings), model.jumps
    step, variance = expiry / count, model.vol**2 * expiry / count
    reach = 7 * model.vol * math.sqrt(expiry) + (0.1 + model.vol**2) * expiry
    if jumps:
        reach += 6 * jumps.deviation(expiry) + 3 * abs(jumps.mean) + 6 * jumps.vol
    low, high = log_levels(product, reach)
    edges = np.clip([low, high, *np.log(product.strikes / SPOT)], low, high)
    x, weights = panels(edges, 3 * math.sqrt(variance))
    moves = x - np.append(x, 0)[:, None] - (rate - model.dividend) * step + variance / 2
    kernel = weights * sum(
        chance * np.exp(-((moves - mean) ** 2) / (2 * (variance + added))) / math.sqrt(variance + added)
        for chance, mean, added in by_count(jumps, step)
    )
    kernel /= math.sqrt(2 * math.pi)
    masses = kernel[-1]
    for _ in range(count - 1):
        masses = masses @ kernel[:-1]
    return math.exp(-rate * expiry) * payoffs(SPOT * np.exp(x), product.strikes) @ masses


def by_sines(model, product):
    """Without carry or correlation, Heston's log price is a Brownian motion on the clock of its variance."""
    reach = 4 + 12 * math.sqrt(max(model.variance, model.theta) * product.expiry)
    low, high = log_levels(product, reach)
    waves = np.arange(1, 20001) * math.pi / (high - low)
    speed = (waves**2 + 0.25) / 2
    root = np.sqrt(model.kappa**2 + 2 * model.nu**2 * speed)
    decay = np.exp(-root * product.expiry)
    below = root + model.kappa + (root - model.kappa) * decay
    level = np.log(2 * root / below) + (model.kappa - root) * product.expiry / 2
    clock = np.exp(
        2 * model.kappa * model.theta / model.nu**2 * level - 2 * speed * (1 - decay) / below * model.variance
    )
    weights = 2 / (high - low) * np.sin(-waves * low) * clock

    def integral(x, strike):
        """Of (spot - strike) exp(-x / 2) sin(wave (x - low))."""
        sine, cosine = np.sin(waves * (x - low)), waves * np.cos(waves * (x - low))
        terms = SPOT * math.exp(x / 2) * (sine / 2 - cosine) + strike * math.exp(-x / 2) * (sine / 2 + cosine)
        return weights @ (terms / (2 * speed))

    kinks = np.clip(np.log(product.strikes / SPOT), low, high)
    return np.array(
        [
            [
                integral(end, strike) - integral(kink, strike)
                for kink, strike in zip(kinks, product.strikes, strict=True)
            ]
            for end in (high, low)
        ]
    )


@family
def continuous_barriers(random):
    model, rate, expiry = stock(random)
    product = some_barrier(random, expiry, model.vol * math.sqrt(expiry))
    return with_knock(model, product, rate, by_images(model, product, rate))


@family
def written_out_barriers(random):
    """The state is the reciprocal of the price, so the underlying falls as it rises."""
    known = continuous_barriers(random)
    vol, carry = known.model.vol, known.rate - known.model.dividend
    model = Sde(
        state={"X": 1 / SPOT}, drift={"X": f"{vol**2 - carry} * X"}, diffusion={"X": {"W": f"{vol} * X"}}
    )
    return known._replace(model=model, product=replace(known.product, underlying="1 / X"))


@family
def barriers_on_dates(random):
    model, rate, expiry = stock(random)
    fixings = np.linspace(0, expiry, random.choice([1, 4, 12, 52, 252]) + 1)[1:]
    product = some_barrier(random, expiry, model.vol * math.sqrt(expiry), fixings)
    return with_knock(model, product, rate, by_fixings(model, product, rate))


@family
def barriers_with_jumps(random):
    model, rate, expiry = stock(random, between(random, 0.1, 2))
    model = replace(model, vol=max(model.vol, 0.12), jumps=some_jumps(random))
    fixings = np.linspace(0, expiry, random.choice([2, 6, 12]) + 1)[1:]
    product = some_barrier(random, expiry, model.vol * math.sqrt(expiry), fixings)
    return with_knock(model, product, rate, by_fixings(model, product, rate))


@family
def heston_barriers(random):
    """Most break Feller's condition."""
    variance, expiry = between(random, 0.01, 0.16), between(random, 0.03, 3)
    model = Heston(
        spot=SPOT,
        variance=variance,
        kappa=between(random, 0.5, 5),
        theta=variance * between(random, 0.5, 2),
        nu=between(random, 0.2, 1.5),
        rho=0,
    )
    product = some_barrier(random, expiry, math.sqrt(variance * expiry))
    free = replace(product, lower=SPOT * 1e-7, upper=SPOT * 1e7)
    out = by_sines(model, product)
    if product.knock == "in":
        out = by_sines(model, free) - out
    return Known(model, product, 0.0, by_sines(model, replace(free, strikes=[SPOT]))[0, 0], out)


@family
def merton_jumps(random):
    model, rate, expiry = stock(random)
    model = replace(model, jumps=some_jumps(random))
    strikes = SPOT * np.exp(
        2 * SCORES * math.hypot(model.vol * math.sqrt(expiry), model.jumps.deviation(expiry))
    )
    product = European(expiry=expiry, strikes=strikes)
    at_the_money = merton(model, rate, expiry, np.array([SPOT * math.exp((rate - model.dividend) * expiry)]))
    return Known(model, product, rate, at_the_money[0, 0], merton(model, rate, expiry, strikes))


@family
def cev_with_jumps(random):
    beta, expiry, jumps = random.uniform(0.2, 0.9), between(random, 0.05, 3), some_jumps(random)
    vol = between(random, 0.15, 0.5)
    model = Cev(spot=SPOT, vol=vol * SPOT ** (1 - beta), beta=beta, jumps=jumps)
    strikes = SPOT * np.exp(SCORES * math.hypot(vol * math.sqrt(expiry), jumps.deviation(expiry)))
    logs = np.sinh(np.linspace(-3, 3, 1201))
    start, freedom = 1 / ((1 - beta) * vol) ** 2 / expiry, 1 / (1 - beta)
    ends = np.minimum(start * np.exp(2 * (1 - beta) * logs), 4 * start + 1000)
    calls = stats.ncx2.sf(ends, freedom + 2, start) - np.exp(logs) * stats.ncx2.cdf(start, freedom, ends)
    call, (scores, weights) = CubicSpline(logs, SPOT * calls), panels([-8, 8], 0.25)
    total = 0
    for chance, mean, added in by_count(jumps, expiry):
        moves = mean + math.sqrt(added) * scores
        moved = np.clip(np.log(strikes / SPOT)[:, None] - moves, logs[0], logs[-1])
        total += chance * call(moved) @ (np.exp(moves) * weights * stats.norm.pdf(scores))
    prices = np.array([total, total - SPOT + strikes])
    return Known(model, European(expiry=expiry, strikes=strikes), 0.0, total[2], prices)


@family
def cash_dividends(random):
    """One on the way and often one on the expiry. Some are large enough to wipe the spot out."""
    model, rate, expiry = stock(random, between(random, 0.05, 5))
    first, last = between(random, 0.2, 40), random.choice([0, between(random, 0.2, 10)])
    early = expiry * random.uniform(0.01, 0.98)
    model = replace(model, cash_dividends=CashDividends(times=[early, expiry], amounts=[first, last]))
    carry, vol = rate - model.dividend, model.vol
    scores, weights = panels([-9, 10], 0.02)
    spots = SPOT * np.exp((carry - vol**2 / 2) * early + vol * math.sqrt(early) * scores)
    forwards = np.maximum(spots - first, 1e-12) * math.exp(carry * (expiry - early))

    def call(strikes):
        """A call on what is left after the last dividend has a strike higher by that."""
        calls = black(forwards, np.maximum(strikes[:, None] + last, 1e-12), vol * math.sqrt(expiry - early))[
            0
        ]
        return calls @ (weights * stats.norm.pdf(scores))

    mean = call(np.zeros(1))
    strikes = mean * np.exp(SCORES * vol * math.sqrt(expiry))
    prices = math.exp(-rate * expiry) * np.array([call(strikes), call(strikes) - mean + strikes])
    return Known(model, European(expiry=expiry, strikes=strikes), rate, prices[0, 2], prices)


@family
def past_fixings(random):
    """The average of a Brownian motion is normal."""
    vol, expiry, so_far = between(random, 5, 30), between(random, 0.05, 2), random.uniform(70, 130)
    if random.integers(2):
        gone = between(random, 0.02, 3)
        share, variance = expiry / (expiry + gone), expiry / 3
        terms = {"start": -gone, "past_average": so_far}
    else:
        fixings, count = np.linspace(0, expiry, random.integers(2, 14))[1:], random.integers(1, 30)
        share, variance = len(fixings) / (len(fixings) + count), np.minimum.outer(fixings, fixings).mean()
        terms = {"fixings": fixings, "past_fixings": [so_far] * count}
    mean, deviation = (1 - share) * so_far + share * SPOT, share * vol * math.sqrt(variance)
    strikes = mean + deviation * SCORES
    calls = bachelier(mean, strikes, deviation)
    product = Average(expiry=expiry, strikes=strikes, **terms)
    return Known(
        Cev(spot=SPOT, vol=vol, beta=0), product, 0.0, calls[2], np.array([calls, calls - mean + strikes])
    )


@family
def averages_with_shocks(random):
    """Two fixings, under jumps or dividends or both. A dividend falls on each, and comes first."""
    model, rate, expiry = stock(random, between(random, 0.1, 3))
    early, kind = expiry * random.uniform(0.1, 0.9), random.integers(3)
    first, last = between(random, 0.2, 20), random.choice([0, between(random, 0.2, 10)])
    jumps = None if kind == 0 else some_jumps(random)
    if kind == 1:
        first = last = 0
    model = replace(
        model, jumps=jumps, cash_dividends=CashDividends(times=[early, expiry], amounts=[first, last])
    )
    carry, vol, late = rate - model.dividend, model.vol, expiry - early
    logs, weights = panels([-12, 10], vol * math.sqrt(min(early, late)) / 2)
    weights *= sum(
        chance * stats.norm.pdf(logs, mean + (carry - vol**2 / 2) * early, math.sqrt(vol**2 * early + added))
        for chance, mean, added in by_count(jumps, early)
    )
    fixed, weights = np.maximum(SPOT * np.exp(logs) - first, 1e-12)[weights > 1e-15], weights[weights > 1e-15]

    def call(strikes):
        needed = 2 * strikes[:, None] - fixed
        calls = sum(
            chance
            * black(
                fixed * math.exp(carry * late + mean + added / 2),
                np.maximum(needed, 1e-12) + last,
                math.sqrt(vol**2 * late + added),
            )[0]
            for chance, mean, added in by_count(jumps, late)
        )
        return (calls - np.minimum(needed, 0)) @ weights / 2

    mean = call(np.zeros(1))
    strikes = mean * np.exp(SCORES * vol * math.sqrt(early))
    prices = math.exp(-rate * expiry) * np.array([call(strikes), call(strikes) - mean + strikes])
    product = Average(expiry=expiry, strikes=strikes, fixings=[early, expiry])
    return Known(model, product, rate, prices[0, 2], prices)


@family
def fixings_onto_a_floor(random):
    """Two fixings of a Brownian motion that is absorbed at zero, by its images."""
    start, early = between(random, 0.3, 2.5), random.uniform(0.1, 0.9)
    x, weights = panels([0, start + 9], 0.01)
    weights *= stats.norm.pdf(x, start, math.sqrt(early)) - stats.norm.pdf(x, -start, math.sqrt(early))
    strikes = start * np.exp(SCORES / (1 + start))
    needed, deviation = 2 * strikes[:, None] - x, math.sqrt(1 - early)
    free, mirrored = (bachelier(sign * x, np.maximum(needed, 0), deviation) for sign in (1, -1))
    calls = (free - mirrored - np.minimum(needed, 0)) @ weights / 2
    model = Sde(state={"X": start}, diffusion={"X": {"W": 1}}, floors={"X": Floor(absorbing=True)})
    product = Average(expiry=1, strikes=strikes, fixings=[early, 1])
    return Known(model, product, 0.0, calls[2], np.array([calls, calls - start + strikes]))


def by_modes(drifts, vols, place, product):
    """A one-year knock-out on dX = drift dt + vol dW from 0, whose drift and vol step at `place`.

    It is exact in time, from the eigenvectors of two fine chains that have a node on the step.
    """
    low, high, prices = product.lower, product.upper or 9, []
    for fineness in (1, 2):
        sides = (
            np.linspace(a, b, fineness * int(100 * (b - a) + 4) + 1) for a, b in pairwise([low, place, high])
        )
        x = np.unique(np.concatenate(list(sides)))
        gaps, middles = np.diff(x), (x[:-1] + x[1:]) / 2
        drift, variance = np.where(middles < place, *drifts), np.where(middles < place, *vols) ** 2
        tilt = np.exp(2 * drift / variance * (middles - place))
        flows, halves = tilt / gaps, gaps * tilt / variance
        roots = np.sqrt(halves[:-1] + halves[1:])
        bands = -(flows[:-1] + flows[1:]) / roots**2, flows[1:-1] / (roots[:-1] * roots[1:])
        rates, modes = eigh_tridiagonal(*bands, select="v", select_range=(-30, 1))
        shares = (np.arange(64) + 0.5) / 64
        paid = payoffs((x[:-1, None] + gaps[:, None] * shares).ravel(), product.strikes)
        paid = paid.reshape(2, -1, len(gaps), len(shares)) * halves[:, None] * 2 / len(shares)
        loads = (paid @ shares)[..., :-1] + (paid @ (1 - shares))[..., 1:]
        values = (loads / roots @ modes * np.exp(rates)) @ modes.T / roots
        own_side = (x[1:-1] - place) * place <= 0
        prices.append(CubicSpline(x[1:-1][own_side], values[..., own_side], axis=-1)(0))
    return (4 * prices[1] - prices[0]) / 3


@family
def barriers_across_a_step(random):
    """The drift steps at a level of the state, and in half of the cases the vol does too."""
    drifts, vols = random.uniform(-1, 1, 2), [1, random.choice([1, random.uniform(0.6, 1.5)])]
    lower, upper = -random.uniform(0.2, 2), random.choice([None, random.uniform(0.2, 2)])
    place = 0.95 * random.uniform(max(lower, -1), min(upper or 1, 1))
    sign = f"(X - {place}) / sqrt((X - {place})^2 + 1e-24)"
    drift, vol = (
        f"{(below + above) / 2} + {(above - below) / 2} * {sign}" for below, above in (drifts, vols)
    )
    model = Sde(state={"X": 0}, drift={"X": drift}, diffusion={"X": {"W": vol}})
    product = Barrier(expiry=1, strikes=SCORES, lower=lower, upper=upper)
    return Known(model, product, 0.0, bachelier(0, 0, 1), by_modes(drifts, vols, place, product))
