"""A model's expansion as a C function, where its coefficients have a closed form."""

from densiq.expansion.export.function import to_c

__all__ = ["to_c"]
