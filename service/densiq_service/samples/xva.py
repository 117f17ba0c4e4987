"""Netting sets on made-up markets."""

from densiq_service.samples import Samples
from densiq_service.samples.markets import EURO, VOLS

_CREDIT = {"acme": {"recovery": 0.4, "hazard_rate": 0.02}, "us": {"recovery": 0.4, "hazard_rate": 0.008}}
_EURIBOR = {"index": "EUR-EURIBOR-6M", "notional": 10_000_000}
_FEW_PATHS = {"type": "monte_carlo", "paths": 1024, "steps": 12, "tolerance": 0.05}
XVA: Samples = {
    "swaps": {
        "market": EURO | {"credit": _CREDIT},
        "trades": [
            _EURIBOR
            | {"type": "swap", "side": "payer", "fixed_rate": 0.0275, "start": "2024-07-09", "end": "6Y"}
        ],
        "new_trades": [_EURIBOR | {"type": "swap", "side": "receiver", "fixed_rate": 0.0245, "end": "2Y"}],
        "counterparty": "acme",
        "own": "us",
        "model": {"rates": {"EUR": {"mean_reversion": 0.03, "vol": 0.0075}}},
        "dates": ["2027-03-18", "2028-03-20", "2029-03-19"],
        "method": _FEW_PATHS,
    },
    "calibrated_options": {
        "market": VOLS,  # that of other samples, so the warm-up solves its smiles once
        "trades": [
            _EURIBOR
            | {
                "type": "swaption",
                "side": "payer",
                "fixed_rate": 0.025,
                "exercise_dates": ["2026-09-17", "2027-03-18"],
                "end": "18M",
            },
            _EURIBOR | {"type": "cap", "strike": 0.025, "start": "6M", "end": "1Y"},
            {
                "type": "fx_option",
                "date": "2026-06-17",
                "buy": {"currency": "USD", "amount": 1_170_000},
                "sell": {"currency": "EUR", "amount": 1_000_000},
            },
        ],
        "currency": "EUR",
        "counterparty": "acme",
        "model": {
            "rates": {"USD": {"vol": 0.01}},
            "credit": {"acme": {"hazard_vol": 0.4}},
            "correlations": [["EUR", "USD", 0.5], ["acme", "USDEUR", 0.3]],
        },
        "collateral": {"threshold": 50_000, "minimum_transfer": 10_000, "call_period": "14D", "lag": "14D"},
        "dates": ["2026-09-18"],
        "sensitivities": True,
        "method": _FEW_PATHS | {"paths": 256},
    },
}
