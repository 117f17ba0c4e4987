"""The papers' examples as models and products."""

import numpy as np

from densiq.models.named.cev import BlackScholes, Cev
from densiq.models.named.cross_currency import CrossCurrencyLibor
from densiq.models.named.heston import Heston
from densiq.models.named.lambda_sabr import LambdaSabr
from densiq.models.named.sabr_libor import SabrLibor
from densiq.valuation import Average, AverageStrike, Basket, BestOf, European, FxOption, Swaption
from tests.reference import cases

PAPERS = {case["name"]: case for case in cases("papers")}
CROSS_CURRENCY = [name for name in PAPERS if name.startswith("xccy")]


def request(name, variant=0):
    """The model, the product and the rate. `variant` picks among a case's expiries, spots or correlations."""
    given = PAPERS[name]["inputs"]
    if name == "lambda_sabr_average":
        model = LambdaSabr(spot=100, alpha=0.3, beta=1, nu=0.3, rho=-0.5, kappa=1, theta=0.3)
        return model, Average(expiry=2, strikes=given["K"]), 0
    if name == "cev_max_of_two":
        return Cev(spot=[1, 1], vol=0.4, beta=0.7, correlation=-0.3), BestOf(expiry=1, strikes=given["K"]), 0
    if name == "average_strike":
        return BlackScholes(spot=1, vol=0.3), AverageStrike(expiry=given["T"][variant]), 0.05
    if name == "heston_european_put":
        model = Heston(spot=given["S0"][variant], variance=0.0625, kappa=5, theta=0.16, nu=0.9, rho=0.1)
        return model, European(expiry=0.25, strikes=[10]), 0.1
    if name == "basket_100_homogeneous":
        links = {
            "correlation": 0.8,
            "vol_correlation": 0.3,
            "cross_correlation": given["corr_Wi_Zj"][variant],
        }
        model = LambdaSabr(
            spot=[100] * 100, alpha=1.5, beta=0.5, nu=0.3, rho=-0.4, kappa=1, theta=1.5, **links
        )
        return model, Basket(expiry=1, strikes=given["K"]), 0
    if name == "sabr_libor_swaption":
        links = {"rho": 0.3, "correlation": 0.92, "vol_correlation": 0.9, "cross_correlation": 0.3}
        model = SabrLibor(
            times=range(1, 8), forwards=0.01, discount_factor=1, alpha=0.2, beta=0.8, nu=0.25, **links
        )
        return model, Swaption(expiry=1, strikes=given["K"]), 0
    noises = {"d": "domestic", "f": "foreign", "S": "fx", "v": "vol"}
    model = CrossCurrencyLibor(
        spot=given["S0"],
        times=np.arange(0, given["T"] + 0.1, given["tau"]),
        domestic_forwards=given["fd"],
        foreign_forwards=given["ff"],
        domestic_vols=given["gamma_d"],
        foreign_vols=given["gamma_f"],
        vol=given["sigma0"],
        kappa=given["kappa"],
        theta=given["theta"],
        nu=given["omega"],
        vol_of_vol="square_root" if "sqrt" in name else "linear",
        correlations={
            (noises[key[2]], noises[key[3]]): c for key, c in given.items() if key[:2] == "c_" and c
        },
    )
    return model, FxOption(expiry=given["T"], strikes=np.multiply(given["moneyness"], given["F0"])), 0


def claim(name, variant=0):
    model, product, rate = request(name, variant)
    return product.claim(model, rate)
