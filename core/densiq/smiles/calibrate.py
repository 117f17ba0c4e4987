"""From a smile to a complete model and its starting law."""

from dataclasses import dataclass

from densiq.base.errors import InputError, Notice
from densiq.calibration.fit import Fit, fit_sabr
from densiq.calibration.quotes import Quotes
from densiq.laws.start import Start
from densiq.methods.auto import Auto, Settled, settle
from densiq.methods.monte_carlo import MonteCarlo
from densiq.methods.pde import Pde, PdeStart
from densiq.models.sabr import Sabr, SabrForward, check_scale
from densiq.smiles.shift import choose_shift
from densiq.smiles.smile import Smile

_ALL_FREE = Sabr()


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    """The parameters belong to `method`: at long expiries, another method reads them differently."""

    process: SabrForward
    method: Settled
    fit: Fit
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
    process, method, _, fit, warnings = _fitted(smile, smile.quotes)
    return Calibration(process, method, fit, warnings)


def complete(smile: Smile) -> tuple[SabrForward, Settled, Start, Fit | None, tuple[Notice, ...]]:
    """The model with every number known, calibrated if there are quotes, and the method's start."""
    if smile.quotes is None:
        process = _as_given(smile)
        method, start = settle(smile.method, process)
        return process, method, start, None, _unmet(method, start)
    process, method, start, fit, warnings = _fitted(smile, smile.quotes)
    if isinstance(smile.method, MonteCarlo):
        method, start = settle(smile.method, process)
    return process, method, start, fit, warnings


def _fitted(smile: Smile, quotes: Quotes) -> tuple[SabrForward, Settled, Start, Fit, tuple[Notice, ...]]:
    """`Auto` and `MonteCarlo` both mean the true law, whose parameters the PDE finds."""
    model, method = smile.model or _ALL_FREE, smile.method
    shift, warnings = choose_shift(smile, floored=model.beta != 0)
    if isinstance(method, Auto | MonteCarlo):
        method = Pde(tolerance=method.tolerance) if isinstance(method, Auto) else Pde()
    if not model.free:
        _as_given(smile, shift)  # checks the scale before any method meets it
    process, start, fit, notices = fit_sabr(
        model,
        quotes,
        forward=smile.forward,
        expiry=smile.expiry,
        shift=shift,
        discount_factor=smile.discount_factor,
        method=method,
    )
    check_scale(process)
    method, start = settle(method, process, start)
    return process, method, start, fit, warnings + notices + _unmet(method, start)


def _as_given(smile: Smile, shift: float | None = None) -> SabrForward:
    model = smile.model or _ALL_FREE
    alpha, beta, rho, nu = model.alpha, model.beta, model.rho, model.nu
    if alpha is None or rho is None or nu is None or beta == "fit":
        rule = "must be given when there are no quotes to calibrate it to"
        raise InputError(f"model.{model.free[0]}", rule)
    if shift is None:
        shift, _ = choose_shift(smile, floored=beta != 0)
    numbers = (smile.forward, smile.expiry, shift, alpha, beta, rho, nu, model.kappa, model.theta or alpha)
    process = SabrForward._make(map(float, numbers))
    check_scale(process)
    return process


def _unmet(method: Settled, start: Start) -> tuple[Notice, ...]:
    if not (isinstance(method, Pde) and isinstance(start, PdeStart) and start.worst_error > method.tolerance):
        return ()
    detail = (
        f"The PDE's estimated relative error in vol reaches {start.worst_error:.1e} at level {start.level}, "
        f"over the tolerance of {method.tolerance:g}. Check the wings with method 'monte_carlo'."
    )
    return (Notice("tolerance_not_met", detail),)
