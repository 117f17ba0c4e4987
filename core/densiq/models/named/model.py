"""What a product asks of a model, and the pieces from which models of several assets are built."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.formulas.formula import Formula
from densiq.fourier.inversion import Transform
from densiq.models.diffusion import Diffusion
from densiq.models.piecewise import Parameter, Piecewise

if TYPE_CHECKING:
    from dataclasses import Field

MAX_ASSETS = 500

# One value for all assets, or one for each.
PerAsset = float | Sequence[float] | Floats
PerAssetParameter = Parameter | Sequence[Parameter]
Correlations = dict[tuple[str, str], float]


class Economy(NamedTuple):
    """A diffusion and its assets. `assets` are what a basket holds, and `positive` says that they stay so."""

    diffusion: Diffusion
    assets: tuple[Formula, ...]
    positive: bool


class Model:
    """A frozen dataclass. Delta and vega move the fields named `spot_field` and `vol_field`."""

    __slots__ = ()
    __dataclass_fields__: ClassVar[dict[str, "Field[Any]"]]
    spot_field: ClassVar[str] = "spot"
    vol_field: ClassVar[str] = "vol"

    def economy(self, rate: float) -> Economy:
        """The diffusion and assets under the measure that discounts at `rate`."""
        raise NotImplementedError

    def transform(self, rate: float, expiry: float) -> Transform | None:
        """The law of the one asset, if its characteristic function is known."""
        return None

    def unused(self) -> tuple[Notice, ...]:
        """Warnings of fields that were given and have no effect. It is asked after `economy`'s checks."""
        return ()

    def bumped(self, greek: str, share: float) -> tuple[Self, float] | None:
        """The model with every spot ("delta") or vol ("vega") moved by one amount, and that amount."""
        field = self.spot_field if greek == "delta" else self.vol_field
        values = getattr(self, field)
        amount = share * size_of([values] if _is_single(values) else values)
        return replace(self, **{field: moved(values, amount)}), amount


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError("model", f"must be a diffusion of densiq.valuation, got {model!r:.60}")


def _is_single(values: object) -> bool:
    """Whether it is one parameter and no list. A cell of an array or a table is a number of numpy's own."""
    return isinstance(values, float | int | Piecewise) or getattr(values, "ndim", 1) == 0


def _levels(parameter: Parameter) -> Floats | list[float]:
    """Every value that it takes."""
    return parameter.values if isinstance(parameter, Piecewise) else [parameter]


def size_of(values: Sequence[Parameter]) -> float:
    """The smallest magnitude that is not zero, so that a bump changes no sign."""
    flat = np.abs(np.concatenate([_levels(value) for value in values]))
    return float(flat[flat > 0].min()) if flat.any() else 0.01


def moved(values: Any, amount: float) -> Any:
    if isinstance(values, Piecewise):
        return Piecewise(times=values.times, values=values.values + amount)
    return float(values) + amount if _is_single(values) else [moved(each, amount) for each in values]


def spots(field: str, values: PerAsset) -> Floats:
    found = checks.vector(field, values)
    if not 1 <= len(found) <= MAX_ASSETS:
        raise InputError(field, f"must hold from 1 to {MAX_ASSETS} values, got {len(found)}")
    return found


def per_asset(
    field: str, values: Any, count: int, low: float = -np.inf, high: float = np.inf
) -> list[Parameter]:
    """From one parameter or a list, one for each asset. All their values lie between `low` and `high`."""
    single = _is_single(values)
    given = [values] * count if single else values
    entries = [each if isinstance(each, Piecewise) else float(each) for each in given]
    if len(entries) != count:
        raise InputError(field, f"must be one value or a list of {count}, got {len(entries)}")
    for index, entry in enumerate(entries):
        for value in _levels(entry):
            if not (low <= value <= high and math.isfinite(value)):
                name = field if single else f"{field}.{index}"
                checks.finite(name, value)
                checks.between(name, value, low, high)
    return entries


def lone(field: str, values: PerAssetParameter, low: float = -np.inf) -> Parameter:
    """A lone asset's parameter, which may have come as a list of one."""
    if isinstance(values, float) and low < values < math.inf:  # a calibration asks thousands of times
        return values
    return per_asset(field, values, 1, low)[0]


def numbers(field: str, values: PerAsset, count: int, low: float = -np.inf, high: float = np.inf) -> Floats:
    """As `per_asset`, for what cannot change with time."""
    entries = per_asset(field, values, count, low, high)
    if any(isinstance(each, Piecewise) for each in entries):
        raise InputError(field, "must be constant in time, got a piecewise parameter")
    return np.array(entries)


def numbered(letter: str, count: int) -> list[str]:
    """S for one asset, and S1, S2... for several."""
    return [letter] if count == 1 else [f"{letter}{index + 1}" for index in range(count)]


def named(count: int, **columns: Sequence[Parameter] | Floats) -> dict[str, Any]:
    """Numbered parameters or states: named(2, vol=[0.1, 0.2]) is {"vol1": 0.1, "vol2": 0.2}."""
    return {
        name: value
        for letter, column in columns.items()
        for name, value in zip(numbered(letter, count), column, strict=True)
    }


def square(field: str, values: ArrayLike, count: int, diagonal: ArrayLike | None = None) -> Floats:
    """Correlations from one number or a matrix. Without a `diagonal`, it is symmetric with ones there."""
    shape_rule = f"must be one number or a {count} by {count} matrix"
    try:
        given = np.array(values, np.float64)
    except ValueError:
        raise InputError(field, shape_rule) from None
    if given.shape not in ((), (count, count)):
        raise InputError(field, f"{shape_rule}, got shape {given.shape}")
    matrix = np.full((count, count), given)
    if not (np.abs(matrix) <= 1).all():
        raise InputError(field, f"must lie between -1 and 1, got {matrix.flat[np.abs(matrix).argmax()]}")
    if given.ndim == 0:
        np.fill_diagonal(matrix, 1.0 if diagonal is None else diagonal)
    elif diagonal is None and (matrix != matrix.T).any():
        raise InputError(field, f"must be one number or a symmetric {count} by {count} matrix")
    elif diagonal is None and (matrix.diagonal() != 1).any():
        raise InputError(field, f"must have ones on its diagonal, got {matrix.diagonal().min()}")
    return matrix


def unused_rho(rho: PerAsset, cross_correlation: ArrayLike) -> tuple[Notice, ...]:
    own, cross = np.asarray(rho, np.float64), np.asarray(cross_correlation, np.float64)
    if cross.ndim == 0 or not own.any() or (own == cross.diagonal()).all():
        return ()
    detail = "model.rho differs from the diagonal of model.cross_correlation, which was used in its place."
    return (Notice("setting_unused", detail),)


def pairs(noises: Sequence[str], matrix: Floats) -> Correlations:
    rows = matrix.tolist()
    return {
        (noises[i], noises[j]): rows[i][j]
        for i, j in itertools.combinations(range(len(noises)), 2)
        if rows[i][j]
    }


def stochastic_vol_pairs(prices: Floats, vols: Floats, cross: Floats) -> Correlations:
    """Of the noises W (prices) and Z (vols), where cross[i, j] is that of Wi and Zj."""
    return pairs(
        numbered("W", len(cross)) + numbered("Z", len(cross)), np.block([[prices, cross], [cross.T, vols]])
    )
