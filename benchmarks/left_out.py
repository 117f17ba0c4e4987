"""Each smile is fitted to every other quote, and predicts those between. The smiles are made up.

For your own, run `python -m benchmarks.left_out FILE`. It holds {"smiles": [{"request": ...}, ...]}, where
each request is a body of /v1/densities. Quotes under 1e-4 of their smile's dearest are not judged.
Last, each outermost mid gets a typo.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from benchmarks.surfaces import listed, raw_prices
from benchmarks.timing import header, row
from densiq import Quotes, Sabr, Smile, Svi, solve
from densiq.base import bachelier, black
from densiq_service.schemas.smiles import DensityRequest

LIVE = 1e-4
COLUMNS = ("strikes", "values", "option_types", "bid", "ask", "weights")
FACTORS = (0.8, 0.9, 1.1, 1.2)
DOUBTS = ("wing_quote_suspect", "quotes_set_aside", "quotes_missed")


def made_up():
    """Swaption smiles at another beta than the fit's, rounded to 0.1 bp, and noisy listed slices."""
    random, smiles = np.random.default_rng(1), []
    for expiry in (0.25, 0.5, 1, 2, 5, 10) * 5:
        forward = random.uniform(0.03, 0.045)
        strikes = forward + 0.0025 * np.arange(-8, 9)
        model = Sabr(alpha=0.012, beta=0.1, rho=random.uniform(-0.2, 0.4), nu=0.5 / expiry**0.3)
        vols = raw_prices(forward, expiry, 0.04, model, strikes).normal_vol.round(5)
        quotes = Quotes(type="normal_vol", strikes=strikes, values=vols)
        smiles.append(Smile(forward=forward, expiry=expiry, shift=0.04, quotes=quotes))
    return smiles + [listed(random, 101, expiry) for expiry in (0.05, 0.1, 0.25, 0.5, 1, 2)]


def read(path):
    cases = json.loads(Path(path).read_text())["smiles"]
    return [DensityRequest.model_validate(case["request"]).build() for case in cases]


def only(quotes, positions):
    given = {name: getattr(quotes, name) for name in COLUMNS if getattr(quotes, name) is not None}
    return replace(quotes, **{name: np.asarray(column)[positions].tolist() for name, column in given.items()})


def peaks(solution):
    """Those that stand out by 2% of the highest, between the 1% and 99% quantiles."""
    law = solution.density()
    body = law.density[(law.cdf > law.absorbed_mass + 0.01) & (law.cdf < 0.99)]
    return len(find_peaks(np.r_[0, body, 0], prominence=0.02 * body.max())[0])


def scores(smile, shift):
    """For each method, whether each left-out quote is inside its spread, or else its relative vol error."""
    quotes, expiry = smile.quotes, smile.expiry
    targets = quotes.targets(
        forward=smile.forward, expiry=expiry, shift=shift, discount_factor=smile.discount_factor
    )
    judged = np.arange(1, len(targets.mid) - 1, 2)
    judged = judged[targets.mid[judged] >= LIVE * targets.mid.max()]
    formula, offset = (bachelier, 0.0) if quotes.type == "normal_vol" else (black, shift)
    forward, strikes = smile.forward + offset, targets.strikes + offset
    vols = formula.implied_vols(forward, strikes, targets.mid, expiry)

    half = replace(smile, shift=shift, quotes=only(quotes, targets.index[::2]))
    spline = CubicSpline(strikes[::2], vols[::2])(strikes[judged])
    predictions = (
        solve(half).prices(targets.strikes[judged]).time_value,
        formula.time_values(forward, strikes[judged], spline, expiry),
        solve(replace(half, model=Svi(), improve=False)).prices(targets.strikes[judged]).time_value,
    )
    if quotes.bid is not None:
        return [(targets.low[judged] <= each) & (each <= targets.high[judged]) for each in predictions]
    found = [formula.implied_vols(forward, strikes[judged], each, expiry) for each in predictions]
    return [np.nan_to_num(np.abs(each / vols[judged] - 1), nan=1.0) for each in found]


def is_doubted(smile, end, factor):
    """Whether a warning names a quote, once that at one end of the smile is multiplied by `factor`."""
    values = smile.quotes.values.copy()
    values[np.argsort(smile.quotes.strikes)[end]] *= factor
    solution = solve(replace(smile, quotes=replace(smile.quotes, values=values)))
    return any(each.code in DOUBTS for each in solution.warnings)


def typos(smiles):
    mids = [each for each in smiles if each.quotes.bid is None and len(each.quotes.strikes) >= 5]
    header(f"An outermost vol of {len(mids)} smiles, times", *map(str, FACTORS))
    found = ([is_doubted(each, end, factor) for each in mids for end in (0, -1)] for factor in FACTORS)
    row("A warning names a quote", *(f"{np.mean(each):.0%}" for each in found))


def run(smiles=None):
    smiles = smiles or made_up()
    counts, errors, inside, suspected = [], [], [], 0
    for smile in smiles:
        solution = solve(smile)
        counts.append(peaks(solution))
        suspected += any(each.code == DOUBTS[0] for each in solution.warnings)
        if len(smile.quotes.strikes) >= 5:
            (errors if smile.quotes.bid is None else inside).append(scores(smile, solution.shift))
    header("Left-out quotes", "densiq", "Cubic spline in vol", "SVI")
    if errors:
        errors = np.hstack(errors)
        summaries = {
            "median": np.median(errors, axis=1),
            "mean": errors.mean(axis=1),
            "root mean square": np.sqrt(np.mean(errors**2, axis=1)),
        }
        for name, values in summaries.items():
            row(f"{errors.shape[1]:,} mids: {name} error in vol", *(f"{each:.3%}" for each in values))
    if inside:
        inside = np.hstack(inside)
        row(
            f"{inside.shape[1]:,} listed: inside the spread", *(f"{each:.1%}" for each in inside.mean(axis=1))
        )
    counts = np.array(counts)
    print(f"\nOf {len(counts)} densities, {sum(counts == 1)} have one peak and {sum(counts > 2)} over two.")
    print(f"As quoted, {suspected} smiles have a suspect wing.")
    typos(smiles)


if __name__ == "__main__":
    run(read(sys.argv[1]) if len(sys.argv) > 1 else None)
