"""Made-up trades and parties."""

from densiq_service.samples import Samples
from densiq_service.samples.smiles import MODEL, NORMAL_VOLS

_FORWARD = {
    "type": "forward",
    "asset": "EURUSD",
    "side": "long",
    "quantity": 500_000,
    "strike": 1.11,
    "expiry": 1,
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
            {"start": 2, "end": 5, "quotes": NORMAL_VOLS},
            {"start": 4, "end": 5, "model": MODEL},
        ],
        "counterparty": {"recovery": 0.4, "cds": {"tenors": [1, 3, 5], "spreads": [0.008, 0.011, 0.013]}},
        "own": {"recovery": 0.4, "hazard_rate": 0.01},
    },
    "netting_set": {
        "trades": [
            {
                "type": "swap",
                "side": "receiver",
                "notional": 1_000_000,
                "fixed_rate": 0.03,
                "start": -0.25,
                "end": 1.75,
                "period": 1,
                "floating_period": 0.5,
                "current_fixing": 0.027,
            },
            _FORWARD,
        ],
        "new_trades": [{**_FORWARD, "type": "option", "option_type": "put", "expiry": 0.75}],
        "discount_curve": {"times": [2], "discount_factors": [0.945]},
        "swap_rates": [{"start": 0.75, "end": 1.75, "model": MODEL, "method": {"type": "hagan"}}],
        "assets": [{"name": "EURUSD", "spot": 1.1, "vol": 0.1, "dividend": 0.02}],
        "correlations": [["counterparty", "EURUSD", 0.3]],
        "counterparty": {"recovery": 0.4, "hazard_rate": 0.02, "hazard_vol": 0.4},
        "collateral": {"threshold": 10_000, "minimum_transfer": 1000, "lag": 0.04},
        "funding": {"borrowing_spread": 0.005, "lending_spread": 0.002},
        "sensitivities": True,
        "method": {"type": "monte_carlo", "paths": 256, "steps": 8},
    },
    "wrong_way_forward": {
        "trades": [_FORWARD],
        "discount_curve": {"times": [2], "discount_factors": [0.945]},
        "assets": [{"name": "EURUSD", "spot": 1.1, "vol": 0.1, "kappa": 1, "nu": 0.3, "dividend": 0.02}],
        "correlations": [["counterparty", "EURUSD", 0.3], ["EURUSD", "EURUSD.vol", -0.3]],
        "counterparty": {"recovery": 0.4, "hazard_rate": 0.02, "hazard_vol": 0.4},
        "collateral": {"lag": 0.04},
        "future_cva": {"time": 0.5, "paths": 16},
        "method": {"type": "expansion"},
    },
}
