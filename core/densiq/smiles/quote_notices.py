"""What a smile says of quotes that it doubts, or that its law does not reprice."""

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.notices import listing
from densiq.calibration.measuring import Measured
from densiq.calibration.quotes import Quotes, Targets
from densiq.calibration.terms import Terms
from densiq.smiles.shift import is_smooth, sufficient_shift

# Noise above this share of the vol is worth a warning. It is about a liquid market's whole spread.
NOISY = 0.01
# A tilt this large means that the model is far from the quotes, perhaps for want of a shift. Empirical.
STRAINED = 2.0


def set_aside(measured: Measured) -> tuple[Notice, ...]:
    if not len(measured.outliers):
        return ()
    detail = (
        f"The quotes {listing(measured.outliers)} are out of line with the others, and were set aside. "
        "To keep them, give quotes.tolerance."
    )
    return (Notice("quotes_set_aside", detail),)


def stray(measured: Measured) -> tuple[Notice, ...]:
    if not measured.stray:
        return ()
    detail = (
        f"The outermost vol {listing(np.array(measured.stray))} does not continue the curve of its "
        "neighbours. It may be real, so it was fitted. If it is a typo, mend it or give it a weight of 0."
    )
    return (Notice("wing_quote_suspect", detail),)


def repricing(
    quotes: Quotes, targets: Targets, terms: Terms, measured: Measured, moved: Floats
) -> tuple[Notice, ...]:
    """After the projection, which has `moved` the quotes at these strikes."""
    notices, noise = [], measured.deviation or 0.0
    if len(moved):
        detail = (
            f"No arbitrage-free law reprices every quote. The least change moves those {listing(moved)}. "
            "If they are only noisy, leave quotes.tolerance out or widen it, or give bid and ask."
        )
        notices.append(Notice("quotes_missed", detail))
    if noise > NOISY:
        detail = (
            f"The mids scatter by {noise:.1%} of their vols about the smoothest law, and are fitted only "
            "that closely. Check them and the forward, or give quotes.tolerance."
        )
        notices.append(Notice("quotes_noisy", detail))
    is_strained = len(moved) or len(measured.outliers) or noise > NOISY / 10 or measured.amplitude > STRAINED
    if is_strained and terms.floored:
        enough = sufficient_shift(terms.forward, targets, terms.shift, smooth=is_smooth(quotes))
        if enough is not None:
            detail = f"The lowest quotes need a law that reaches below -shift = {terms.floor:g}."
            notices.append(Notice("shift_too_small", f"{detail} Try shift = {enough:g}."))
    return tuple(notices)
