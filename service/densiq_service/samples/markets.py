"""A made-up day's quotes, and books on them."""

from typing import Any

from densiq_service.samples import Samples


def _swaps(rates: dict[str, float]) -> list[dict[str, Any]]:
    return [{"type": "swap", "tenor": tenor, "rate": rate} for tenor, rate in rates.items()]


EURO: dict[str, Any] = {
    "valuation_date": "2026-03-18",
    "curves": {
        "EUR-ESTR": {"quotes": _swaps({"6M": 0.0203, "2Y": 0.0225, "5Y": 0.0254, "12Y": 0.0288})},
        "EUR-EURIBOR-6M": {
            "quotes": [
                {"type": "deposit", "tenor": "6M", "rate": 0.0223},
                {"type": "fra", "start": "6M", "rate": 0.0238},
                *_swaps({"2Y": 0.0245, "5Y": 0.0275, "12Y": 0.0308}),
            ]
        },
    },
    "fixings": {"EUR-EURIBOR-6M": {"2026-01-07": 0.0214}},
}
_BASIS = {"type": "basis_swap", "index": "EUR-ESTR", "other_index": "USD-SOFR"}
TWO_CURRENCIES = {
    "valuation_date": "2026-03-18",
    "curves": {
        "EUR-ESTR": {"quotes": _swaps({"1Y": 0.0211, "6Y": 0.0261}), "discounted_on": "EUR-ESTR"},
        "USD-SOFR": {
            "quotes": [
                {"type": "future", "start": "2026-03-18", "price": 96.35},
                *_swaps({"2Y": 0.0376, "6Y": 0.0391}),
            ]
        },
        "EUR-IN-USD": {
            "quotes": [
                {"type": "fx_forward", "pair": "EURUSD", "tenor": "6M", "points": 0.0101},
                _BASIS | {"tenor": "5Y", "spread": -0.0012},
            ]
        },
    },
    "discounting": {"EUR": "EUR-IN-USD"},
    "fx": {"EURUSD": {"spot": 1.16}},
}
_SMILE = {"tenor": "5Y", "offsets": [-0.01, 0, 0.01], "values": [0.0074, 0.0075, 0.008]}
_FX_SMILE = {"expiry": "9M", "atm": 0.075, "risk_reversal_25": -0.012, "butterfly_25": 0.004}
_EQUITY_SMILE = {"strikes": [80, 100, 120], "values": [0.27, 0.22, 0.2]}
VOLS = EURO | {
    "curves": EURO["curves"] | {"USD-SOFR": {"quotes": _swaps({"2Y": 0.0376, "6Y": 0.0391})}},
    "swaptions": {
        "EUR-EURIBOR-6M": {
            "type": "normal_vol",
            "smiles": [_SMILE | {"expiry": "1Y"}, _SMILE | {"expiry": "3Y"}],
        }
    },
    "caps": {
        "EUR-EURIBOR-6M": {
            "type": "normal_vol",
            "tenors": ["18M"],
            "strikes": [0.02, 0.025, 0.03],
            "values": [[0.0079, 0.008, 0.0083]],
        }
    },
    "fx": {"EURUSD": {"spot": 1.16, "butterfly": "smile", "vols": [_FX_SMILE]}},
    "equities": {
        "ACME": {
            "currency": "EUR",
            "spot": 100,
            "dividends": [{"date": "2026-05-12", "cash": 2.1}],
            "vols": [_EQUITY_SMILE | {"expiry": "6M"}, _EQUITY_SMILE | {"expiry": "1Y"}],
        }
    },
    "credit": {"acme": {"currency": "USD", "recovery": 0.4, "cds": {"tenors": ["5Y"], "spreads": [0.009]}}},
}
MARKETS: Samples = {"euro": EURO, "two_currencies": TWO_CURRENCIES, "vols": VOLS}

_EURIBOR_SWAP = {"type": "swap", "index": "EUR-EURIBOR-6M", "notional": 10_000_000}
_SWAPTION = _EURIBOR_SWAP | {"type": "swaption", "side": "payer", "fixed_rate": 0.032, "end": "5Y"}
_EXCHANGED = {"start": "2026-03-20", "end": "1Y", "period": "6M", "exchange_notional": True}
PORTFOLIOS: Samples = {
    "swaps": {
        "market": EURO,
        "trades": [
            _EURIBOR_SWAP | {"id": "new", "side": "payer", "fixed_rate": 0.027, "end": "7Y"},
            _EURIBOR_SWAP
            | {
                "id": "seasoned",
                "side": "receiver",
                "fixed_rate": 0.0275,
                "start": "2024-07-09",
                "end": "10Y",
            },
        ],
        "risk": True,
    },
    "two_currencies": {
        "market": TWO_CURRENCIES,
        "trades": [
            {
                "type": "swap",
                "legs": [
                    _EXCHANGED
                    | {"side": "pay", "notional": 10_000_000, "index": "EUR-ESTR", "spread": -0.001},
                    _EXCHANGED | {"side": "receive", "notional": 11_600_000, "index": "USD-SOFR"},
                ],
            },
            {
                "type": "fx_forward",
                "date": "2026-12-18",
                "buy": {"currency": "EUR", "amount": 1_000_000},
                "sell": {"currency": "USD", "amount": 1_170_000},
            },
        ],
        "currency": "USD",
        "risk": True,
        "cash_flows": True,
    },
    "options": {
        "market": VOLS,
        "trades": [
            _SWAPTION | {"exercise_dates": ["2028-03-20"]},
            _EURIBOR_SWAP | {"type": "cap", "strike": 0.025, "start": "6M", "end": "1Y"},
            {
                "type": "fx_option",
                "date": "2026-12-17",
                "buy": {"currency": "EUR", "amount": 1_000_000},
                "sell": {"currency": "USD", "amount": 1_200_000},
            },
            {
                "type": "equity_option",
                "equity": "ACME",
                "option_type": "put",
                "quantity": 1000,
                "strike": 95,
                "date": "2026-09-18",
            },
        ],
        "currency": "EUR",
        "risk": True,
    },
    "bermudan": {
        "market": VOLS,
        "trades": [_SWAPTION | {"exercise_dates": ["2027-03-18", "2028-03-16"]}],
        "risk": True,
    },
}
