"""Made-up payoffs and requests for Greeks."""

from densiq_service.samples import Samples
from densiq_service.samples.smiles import LISTED, MODEL, NORMAL_VOLS, SMILE

_CMS = {"type": "cms", "tenor": 10, "delay": 0.5, "cutoff": 0.15}

PAYOFFS: Samples = {
    "digital_spread_and_quantiles": {
        **LISTED,
        "payoffs": [
            {"type": "digital", "strike": 95, "option_type": "put"},
            {"type": "piecewise_linear", "knots": [100, 110], "values": [0, 10]},
        ],
        "levels": [0.05, 0.5, 0.95],
    },
    "cms": {
        **SMILE,
        "model": MODEL,
        "payoffs": [_CMS, {**_CMS, "pays": "caplet", "strike": 0.04, "discount_factor": 0.42}],
    },
}

GREEKS: Samples = {
    "from_a_model": {**SMILE, "model": MODEL, "strikes": [0.02, 0.03, 0.04]},
    "by_quote": {
        **SMILE,
        "quotes": NORMAL_VOLS,
        "method": {"type": "hagan"},
        "strikes": [0.025, 0.035],
        "by_quote": True,
    },
    "negative_rates": {
        "forward": -0.002,
        "expiry": 5,
        "model": {"type": "sabr", "beta": 0},
        "quotes": {"type": "normal_vol", "strikes": [-0.01, 0, 0.01], "values": [0.0052, 0.005, 0.0055]},
        "method": {"type": "hagan"},
        "strikes": [-0.005, 0.005],
    },
}
