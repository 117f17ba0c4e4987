"""The default method and its calibration beside QuantLib's no-arbitrage SABR, then every method's accuracy.

Cases are the desk-like models of tests/reference without mean reversion, which QuantLib lacks.
"""

import time
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.smiles import (
    PLAIN,
    densiq_calls,
    hagan_section,
    kahale_section,
    ladder,
    median_times,
    quantlib_calls,
)
from benchmarks.timing import VERSUS, duration, header, race, row, versus
from densiq import Auto, Expansion, Hagan, MonteCarlo, Pde, Quotes, Sabr, Smile, solve
from densiq.base import bachelier, black


def no_arbitrage_section(case):
    parameters = [case["alpha"], case["beta"], case["nu"], case["rho"]]
    return ql.NoArbSabrSmileSection(case["expiry"], case["forward"] + case["shift"], parameters)


def finite_difference_calls(case, strikes):
    """One solve for each strike, on the engine's default grid."""
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    days = round(365 * case["expiry"])
    rescale = np.sqrt(365 * case["expiry"] / days)  # makes whole days equal to the case's expiry
    parameters = (rescale * case["alpha"], case["beta"], rescale * case["nu"], case["rho"])
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, count))
    engine, calls = ql.FdSabrVanillaEngine(case["forward"] + case["shift"], *parameters, curve), []
    for strike in strikes + case["shift"]:
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + days)
        )
        option.setPricingEngine(engine)
        calls.append(option.NPV())
    return calls


def eleven_quotes(case):
    """True Black vols of the shifted forward, without the case's two outermost strikes."""
    forward, strikes = case["forward"] + case["shift"], np.array(case["strikes"][1:-1]) + case["shift"]
    prices = np.minimum(case["call"], case["put"])[1:-1]
    return (
        forward,
        strikes.tolist(),
        black.implied_vols(forward, strikes, prices, float(case["expiry"])).tolist(),
    )


def calibrate_densiq(case, forward, strikes, vols):
    quotes = Quotes(type="black_vol", strikes=strikes, values=vols)
    smile = Smile(forward=forward, expiry=case["expiry"], model=Sabr(beta=case["beta"]), quotes=quotes)
    return solve(smile).prices(strikes).call


def calibrate_quantlib(case, forward, strikes, vols):
    """Unweighted, from the at-the-money vol, with QuantLib's own restarts and stopping rules."""
    today, atm = ql.Settings.instance().evaluationDate, float(np.interp(forward, strikes, vols))
    expiry, guess = (
        today + round(365 * case["expiry"]),
        (atm * forward ** (1 - case["beta"]), case["beta"], 0.4, 0.0),
    )
    section = ql.NoArbSabrInterpolatedSmileSection(
        expiry, forward, strikes, False, atm, vols, *guess, False, True, False, False, False
    )
    return section.alpha()


def calibration_times():
    times = []
    for case in [case for case in PLAIN if 0 < case["beta"] < 1][::2]:
        quotes, began = eleven_quotes(case), time.perf_counter()
        try:
            calibrate_quantlib(case, *quotes)
        except RuntimeError:
            continue
        theirs = time.perf_counter() - began
        times.append((race(partial(calibrate_densiq, case, *quotes), seconds=0.05)[0], theirs))
    return np.median(times, axis=0), len(times)


def accuracy(name, calls, cases=PLAIN, timed=100):
    """`calls(case, strikes)` gives undiscounted calls. A price with no vol counts as 100% wrong."""
    errors, times = [], []
    for case in cases:
        strikes, forward = np.array(case["strikes"]), float(case["forward"])
        try:
            values = np.array(calls(case, strikes)) - np.maximum(forward - strikes, 0)
            times.append(
                race(partial(calls, case, ladder(case)[:timed]), seconds=0.01, rounds=1)[0] * 100 / timed
            )
        except RuntimeError:
            continue
        vols = bachelier.implied_vols(forward, strikes, values, float(case["expiry"]))
        errors.append(np.nan_to_num(np.abs(vols / case["normal_vol"] - 1), nan=1).max())
    shares = (
        f"{100 * error:.2g}%" if error < 0.1 else f"{error:.0%}" for error in (np.median(errors), max(errors))
    )
    row(name, *shares, duration(np.median(times)), f"{len(cases) - len(errors)} of {len(cases)}")


def run():
    header(*VERSUS)
    ours, theirs = median_times(no_arbitrage_section, dict)
    versus("Default method, 100 strikes", ours, "QuantLib NoArbSabrSmileSection", theirs)
    (ours, theirs), count = calibration_times()
    peer = f"QuantLib NoArbSabrInterpolatedSmileSection, {count} cases"
    versus("True-law calibration to 11 quotes, and projection", ours, peer, theirs)

    header("Method", "Worst-strike vol error: median", "Maximum", "100 strikes", "Cases refused")
    methods = {
        "`auto`": {"method": Auto()},
        "`pde`, tolerance 1e-5": {"method": Pde(tolerance=1e-5)},
        "`expansion`, order 5": {"method": Expansion(order=5)},
        "`expansion`, order 5, raw": {"method": Expansion(order=5), "improve": False},
        "`expansion`, order 7, raw": {"method": Expansion(order=7), "improve": False},
        "`hagan`": {"method": Hagan()},
        "`hagan`, raw": {"method": Hagan(), "improve": False},
        "`monte_carlo`, 100,000 paths": {"method": MonteCarlo()},
    }
    for name, options in methods.items():
        accuracy(name, partial(densiq_calls, **options))
    peers = {"Hagan": hagan_section, "Kahale": kahale_section, "no-arbitrage SABR": no_arbitrage_section}
    for name, build in peers.items():
        accuracy(
            f"QuantLib {name}",
            lambda case, strikes, build=build: quantlib_calls(build, case, strikes.tolist()),
        )
    bounded = [case for case in PLAIN if 0 < case["beta"] < 1][::2]
    accuracy("QuantLib finite differences, timed on one strike", finite_difference_calls, bounded, timed=1)
