"""Made-up requests. They are the spec's examples, and between them they warm every kernel."""

from typing import Any

Samples = dict[str, dict[str, Any]]

_MODEL = {"type": "sabr", "alpha": 0.035, "beta": 0.5, "rho": -0.3, "nu": 0.4}
_SMILE = {"forward": 0.03, "expiry": 5}
_STRIKES = [0.01, 0.02, 0.03, 0.04, 0.06]
_NORMAL_VOLS = {"type": "normal_vol", "strikes": _STRIKES, "values": [0.0071, 0.0066, 0.0063, 0.0066, 0.0082]}
_BLACK_VOLS = {"type": "black_vol", "strikes": _STRIKES, "values": [0.39, 0.27, 0.211, 0.19, 0.198]}
_LISTED = {
    "forward": 100,
    "expiry": 0.5,
    "discount_factor": 0.98,
    "quotes": {
        "type": "price",
        "strikes": [80, 90, 100, 110, 120],
        "option_types": ["put", "put", "call", "call", "call"],
        "values": [0.75, 2.2, 5.5, 1.75, 0.45],
        "bid": [0.7, 2.1, 5.4, 1.65, 0.4],
        "ask": [0.8, 2.3, 5.6, 1.85, 0.5],
    },
}
_HAGAN = {"type": "hagan"}
_FIFTH_ORDER = {"type": "expansion", "order": 5}

CALIBRATIONS: Samples = {
    "normal_vols": {**_SMILE, "quotes": _NORMAL_VOLS},
    "black_vols_by_hagan": {**_SMILE, "quotes": {**_BLACK_VOLS, "match_atm": True}, "method": _HAGAN},
    "beta_too": {
        **_SMILE,
        "model": {"type": "sabr", "beta": "fit"},
        "quotes": _NORMAL_VOLS,
        "method": _FIFTH_ORDER,
    },
}

PRICES: Samples = {
    "from_a_model": {**_SMILE, "model": _MODEL, "strikes": [0.02, 0.03, 0.04]},
    "from_listed_options": {**_LISTED, "strikes": [85, 105]},
    "raw_expansion": {
        **_SMILE,
        "model": _MODEL,
        "method": _FIFTH_ORDER,
        "improve": False,
        "strikes": _STRIKES,
    },
    "raw_hagan": {**_SMILE, "model": _MODEL, "method": _HAGAN, "improve": False, "strikes": _STRIKES},
    "mean_reverting_vol": {**_SMILE, "model": {**_MODEL, "kappa": 0.5, "theta": 0.03}, "strikes": _STRIKES},
    "negative_rates": {
        "forward": -0.002,
        "expiry": 2,
        "model": {**_MODEL, "alpha": 0.005, "beta": 0},
        "method": _HAGAN,
        "strikes": [-0.01, 0, 0.01],
    },
}

DENSITIES: Samples = {
    "from_quotes": {**_SMILE, "quotes": _NORMAL_VOLS},
    "your_own_start": {
        "forward": 100,
        "expiry": 1,
        "start": {
            "x": [50, 70, 85, 100, 115, 130, 150],
            "density": [0, -0.001, 0.016, 0.03, 0.016, 0.002, 0],
        },
    },
    "by_dykstra": {**_SMILE, "model": _MODEL, "improve": {"solver": "dykstra", "grid": 100}},
    "raw_expansion": {**_SMILE, "model": _MODEL, "method": _FIFTH_ORDER, "improve": False},
}

CVA: Samples = {
    "payer_swap": {
        "trades": [
            {
                "type": "swap",
                "side": "payer",
                "notional": 1_000_000,
                "fixed_rate": 0.03,
                "start": 2,
                "end": 5,
                "period": 1,
            }
        ],
        "discount_curve": {"times": [2, 5], "discount_factors": [0.945, 0.865]},
        "swap_rates": [
            {"start": 2, "end": 5, "quotes": _NORMAL_VOLS},
            {"start": 4, "end": 5, "model": _MODEL},
        ],
        "counterparty": {"recovery": 0.4, "cds": {"tenors": [1, 3, 5], "spreads": [0.008, 0.011, 0.013]}},
        "own": {"recovery": 0.4, "hazard_rate": 0.01},
    },
}
