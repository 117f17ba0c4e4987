"""From a smile to a complete model."""

from typing import NamedTuple

from densiq.base.errors import InputError, Notice
from densiq.calibration.fit import Fit, fit_sabr
from densiq.methods.auto import Auto
from densiq.methods.expansion import Expansion
from densiq.methods.hagan import Hagan
from densiq.models.sabr import Sabr, SabrForward, check_scale
from densiq.smiles.shift import choose_shift
from densiq.smiles.smile import Smile

_ALL_FREE = Sabr()


class Calibration(NamedTuple):
    """The parameters belong to `method`: at long expiries, another method reads them differently."""

    process: SabrForward
    method: Expansion | Hagan
    fit: Fit | None
    warnings: tuple[Notice, ...]

    @property
    def model(self) -> Sabr:
        return self.process.model

    @property
    def shift(self) -> float:
        return self.process.shift


def calibrate(smile: Smile) -> Calibration:
    """Fit the parameters that the smile's model leaves out to its quotes."""
    if smile.start is not None:
        raise InputError("start", "has no parameters to calibrate; give a model instead")
    if smile.quotes is None:
        raise InputError("quotes", "are required for a calibration, got none")
    return complete(smile)


def complete(smile: Smile) -> Calibration:
    """The smile's model with every number known, calibrated if there are quotes."""
    model, method = smile.model or _ALL_FREE, smile.method
    shift, warnings = choose_shift(smile, floored=model.beta != 0)
    if isinstance(method, Auto):
        method = Expansion() if model.kappa else Hagan()
    if smile.quotes is None:
        process, fit = _as_given(smile, model, shift), None
    else:
        process, fit, notices = fit_sabr(
            model,
            smile.quotes,
            forward=smile.forward,
            expiry=smile.expiry,
            shift=shift,
            discount_factor=smile.discount_factor,
            method=method,
        )
        warnings += notices
    check_scale(process)
    return Calibration(
        process, method.settled(process.beta) if isinstance(method, Hagan) else method, fit, warnings
    )


def _as_given(smile: Smile, model: Sabr, shift: float) -> SabrForward:
    alpha, beta, rho, nu = model.alpha, model.beta, model.rho, model.nu
    if alpha is None or rho is None or nu is None or beta == "fit":
        raise InputError(
            f"model.{model.free[0]}", "must be given when there are no quotes to calibrate it to"
        )
    numbers = (smile.forward, smile.expiry, shift, alpha, beta, rho, nu, model.kappa, model.theta or alpha)
    return SabrForward._make(map(float, numbers))
