"""Made-up trades and parties."""

from densiq_service.samples import Samples
from densiq_service.samples.smiles import MODEL, NORMAL_VOLS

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
}
