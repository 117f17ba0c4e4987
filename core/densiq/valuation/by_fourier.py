"""European options whose model has a characteristic function."""

import numpy as np

from densiq.base.arrays import Floats
from densiq.fourier.inversion import FourierPrices, Transform
from densiq.laws.draft import Draft
from densiq.laws.integrals import ordinates_from_prices, widths
from densiq.methods import Fourier
from densiq.valuation.estimates import Estimate
from densiq.valuation.greeks import Derivatives, spot_width

# A sum of a forward, a strike and a time value loses this share of the larger.
_ROUNDING = 4e-16
# The nodes of a plain draft, as log strikes in deviations: a sixtieth apart at the money, and out to 60.
_MARKS = 0.6 * np.sinh(np.linspace(-5.3, 5.3, 401))
# In e-folds from the forward. Inversion's error grows as the root of the strike.
_FARTHEST = 20.0
# Below this deviation, rounding shows in the gaps between nodes.
_NARROWEST, _FEWEST_NODES = 1e-6, 16


def fourier_estimate(transform: Transform, strikes: Floats) -> Estimate:
    prices = FourierPrices(transform)
    forward = prices.forward
    values, errors = prices.time_value_and_error(np.append(strikes, forward))
    errors = errors[:-1] + _ROUNDING * np.maximum(np.abs(strikes), forward)
    return Estimate(
        method=Fourier(),
        mean=forward,
        at_the_money=float(values[-1]),
        call=values[:-1] + np.maximum(forward - strikes, 0),
        put=values[:-1] + np.maximum(strikes - forward, 0),
        error=lambda: errors,
        prices=prices,
    )


def plain_draft(prices: FourierPrices) -> Draft | None:
    """The spline through exact prices, as far out as they exceed their errors. It fits no model of the tails.

    Its far density is too rough to show, and it can miss a sharp peak, so the caller checks what it moves.
    """
    x = prices.forward * np.exp(min(prices.deviation, _FARTHEST / _MARKS[-1]) * _MARKS)
    x[0] = 0.0
    values, errors = prices.time_value_and_error(x)
    (sound,) = (values > errors).nonzero()
    if prices.deviation < _NARROWEST or len(sound) < _FEWEST_NODES:
        return None
    kept = slice(sound[0] - 1, sound[-1] + 2)
    x, raw = x[kept], ordinates_from_prices(x[kept], values[kept], prices.forward, True)
    # The mass below the first node is an atom on it, and that above the last is put on the last.
    masses = widths(x)
    raw[-1] += (1 - masses @ raw) / masses[-1]
    return Draft(
        x, prices.forward, raw, prior=raw, kernel=np.abs(raw), strikes=x[:0], prices=x[:0], trusted=None
    )


def fourier_derivatives(prices: FourierPrices, strikes: Floats, spot: float, discount: float) -> Derivatives:
    """By the spot, to which the forward is proportional."""
    growth = prices.forward / spot
    first, second = (prices.call_derivative(strikes, order) for order in (1, 2))
    scales = discount * np.array([[growth], [growth * growth]])
    values = np.array([np.concatenate([first.values, first.values - 1]), np.tile(second.values, 2)])
    errors = np.tile([first.errors, second.errors], 2)
    return Derivatives(scales * values, scales * errors, spot_width(spot, prices.deviation))
