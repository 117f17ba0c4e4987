"""The engine names a field as its own function takes it. A valuation names it as the request does."""

from collections.abc import Iterator
from contextlib import contextmanager

from densiq.base.errors import InputError

_PLACES = {
    **dict.fromkeys(("drift", "state", "parameters", "correlations", "floors"), "model."),
    **dict.fromkeys(("underlying", "expiry", "strikes"), "product."),
    **dict.fromkeys(
        ("order", "around", "shift", "transform", "paths", "steps", "seed", "tolerance"), "method."
    ),
}


@contextmanager
def as_requested(*, nested: bool = True) -> Iterator[None]:
    """With `nested` off, only the model is a part of its own."""
    try:
        yield
    except InputError as error:
        field = (
            error.field.replace("volatility", "diffusion", 1)
            if "volatility" in error.field[:16]
            else error.field
        )
        head = field.partition(".")[0]
        place = "model." if head == "diffusion" else _PLACES.get(head, "")
        raise InputError(place + field if nested or place == "model." else field, error.rule) from None
