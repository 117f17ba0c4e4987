"""Made-up backward equations. Particles need no sample: they run on the kernels of a grid's pilot."""

from densiq_service.samples import Samples

_ASSET = {"model": {"type": "black_scholes", "spot": 100, "vol": 0.25}, "expiry": 1, "rate": 0.03}

BACKWARD: Samples = {
    "written_out": {**_ASSET, "terminal": "S - 100", "driver": "-0.02 * max(V, 0)"},
    "two_interest_rates": {
        **_ASSET,
        "terminal": "max(S - 100, 0)",
        "driver": {"type": "differential_rates", "borrowing_rate": 0.05},
        "method": {"type": "grid", "tolerance": 0.001},
        "direct": True,
    },
}
