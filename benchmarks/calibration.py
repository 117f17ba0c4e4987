"""Calibration to 11 made-up Black vols, beside QuantLib's SABRInterpolation and a multistart fit."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.optimize import least_squares

from benchmarks.timing import VERSUS, header, race, row, versus
from densiq import Hagan, Quotes, Sabr, Smile, calibrate

# A fit misses if its rms error exceeds the best known by this share, and by this much vol.
MISS_SHARE, MISS_VOL = 1e-3, 1e-7


class Case(NamedTuple):
    forward: float
    expiry: float
    beta: float
    strikes: list[float]
    vols: list[float]


def hagan_vols(case, alpha, rho, nu):
    return np.array(
        [ql.sabrVolatility(k, case.forward, case.expiry, alpha, case.beta, nu, rho) for k in case.strikes]
    )


def random_case(generator, noise):
    forward, beta = generator.uniform(0.01, 0.06), generator.choice([0.3, 0.5, 0.7, 1.0])
    expiry, vol = math.exp(generator.uniform(math.log(0.1), math.log(20))), generator.uniform(0.1, 0.5)
    rho, nu = generator.uniform(-0.85, 0.85), generator.uniform(0.1, min(1.5, 2 / math.sqrt(expiry)))
    strikes = forward * np.exp(np.linspace(-1, 1, 11) * min(2 * vol * math.sqrt(expiry), 1.5))
    case = Case(forward, expiry, float(beta), strikes.tolist(), [])
    vols = hagan_vols(case, vol * forward ** (1 - beta), rho, nu)
    return case._replace(vols=(vols * (1 + noise * generator.standard_normal(11))).tolist())


def fit_densiq(case):
    quotes = Quotes(type="black_vol", strikes=case.strikes, values=case.vols)
    model = Sabr(beta=case.beta)
    smile = Smile(forward=case.forward, expiry=case.expiry, model=model, quotes=quotes, method=Hagan())
    process = calibrate(smile).process
    return process.alpha, process.rho, process.nu


def fit_quantlib(case):
    """Unweighted, from the at-the-money vol. The error bound stops it from restarting on noisy quotes."""
    alpha = case.vols[5] * case.forward ** (1 - case.beta)
    strikes, vols = ql.Array(case.strikes), ql.Array(case.vols)
    fixed = (False, True, False, False)
    fit = ql.SABRInterpolation(
        strikes, vols, case.expiry, case.forward, alpha, case.beta, 0.4, 0.0, *fixed, False, errorAccept=1.0
    )
    fit(case.forward)
    return fit.alpha(), fit.rho(), fit.nu()


def rms_error(case, parameters):
    return math.sqrt(np.mean((hagan_vols(case, *parameters) - case.vols) ** 2))


def best_error(case):
    """The best of six scipy fits of QuantLib's formula, with alpha kept off the spurious large root."""
    alpha, largest_nu = case.vols[5] * case.forward ** (1 - case.beta), 5 / math.sqrt(case.expiry)
    fits = [
        least_squares(
            lambda parameters: hagan_vols(case, *parameters) - case.vols,
            [alpha, rho, share * largest_nu],
            bounds=([0.01 * alpha, -0.999, 0], [2 * alpha, 0.999, largest_nu]),
            x_scale=[alpha, 1, 1],
            gtol=1e-13,
            max_nfev=60,
        )
        for rho in (-0.6, 0, 0.6)
        for share in (0.05, 0.3)
    ]
    return min(rms_error(case, fit.x) for fit in fits)


def run(count=300):
    generator = np.random.default_rng(2002)
    cases = [random_case(generator, noise) for noise in (0, 0.002, 0.01) for _ in range(count // 3)]
    fits = (fit_densiq, fit_quantlib)
    times = [race(*(partial(fit, case) for fit in fits), seconds=0.005) for case in cases]
    ours, theirs = np.median(times, axis=0)
    header(*VERSUS)
    versus("Hagan calibration to 11 quotes", ours, "QuantLib SABRInterpolation", theirs)
    errors = np.array([[rms_error(case, fit(case)) for fit in fits] for case in cases])
    best = np.minimum([best_error(case) for case in cases], errors.min(axis=1))
    ours, theirs = (errors > (1 + MISS_SHARE) * best[:, None] + MISS_VOL).sum(axis=0)
    row(f"Best fits missed in {len(cases)} random smiles", ours, "QuantLib SABRInterpolation", theirs, "")
