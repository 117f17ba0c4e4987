"""Sensitivities against central bumps of the market's quotes, on the same paths."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pytest

from densiq.credit import (
    CollateralAgreement,
    CrossAssetModel,
    Funding,
    HazardDynamics,
    PriceDynamics,
    RateDynamics,
    xva,
)
from densiq.market import (
    CdsQuotes,
    CreditName,
    CurveInput,
    Equity,
    EquitySmile,
    FxPair,
    FxSmile,
    Market,
    ParSwap,
)
from densiq.methods import MonteCarlo
from densiq.trades import CapFloor, EquityForward, FxForward, Leg, LegSwap
from tests.options.support import EURIBOR, TODAY, cap_vols, codes, cube
from tests.xva.support import day, equity_option, fx_option, swap, swaption

RATES = {"EUR-ESTR": 0.021, EURIBOR: 0.024, "USD-SOFR": 0.037}
CORRELATIONS = {("EUR", "USD"): 0.5, ("EURUSD", "USD"): -0.3, ("EURUSD", "EUR"): 0.2, ("ACME", "EURUSD"): 0.4}
EURO = [("curves", "EUR-ESTR"), ("curves", EURIBOR)]
ABROAD = [("curves", "EUR-ESTR"), ("curves", "USD-SOFR"), ("fx", "EURUSD")]
CREDIT = [("credit", "them"), ("credit", "us"), ("recovery", "them"), ("recovery", "us")]
EURO_VOL, CUBE, CAPS = ("model", "rates", "EUR"), ("vegas", "swaptions", EURIBOR), ("vegas", "caps", EURIBOR)
DOLLAR_VOLS = [("model", "rates", "USD"), ("model", "fx", "USDEUR")]
BERMUDAN = swaption("2027-03-18", "2028-03-16", "2029-03-16", end="2032-03-20", fixed_rate=0.027)
CAP = CapFloor(type="cap", index=EURIBOR, notional=1e7, strike=0.028, end="4Y")
FORWARD = FxForward(date=day(900), buy=fx_option(rate=1.15).buy, sell=fx_option().sell)
SHARES = EquityForward(equity="ACME", quantity=6e3, strike=108, date=day(800))
CROSS_CURRENCY = LegSwap(
    legs=[
        Leg(side=side, notional=notional, index=index, start="2026-03-20", end="4Y", exchange_notional=True)
        for side, notional, index in (("pay", 1e6, "EUR-ESTR"), ("receive", 1.2e6, "USD-SOFR"))
    ]
)


@dataclass(frozen=True)
class Case:
    """Each of `keys` names some quotes, which move by so many of the units in which their risk is given."""

    trades: list
    keys: list
    calibrated: bool = False
    terms: dict = field(default_factory=dict)
    cds: dict = field(default_factory=lambda: {"spreads": [0.014, 0.008, 0.012]})
    hazard_vol: float = 0.0
    equity_vols: tuple = (0.22, 0.22, 0.22)
    paths: int = 1024
    seed: int = 0
    bump: float = 0.01
    within: float = 0.002

    def run(self, moves, **terms):
        def moved(*key):
            return moves.get(key, np.zeros(4))

        return xva(
            market=self.market(moved),
            trades=self.trades,
            counterparty="them",
            own="us",
            currency="EUR",
            model=self.model(moved),
            funding=Funding(borrowing_spread=0.01, lending_spread=0.004),
            dates=[],
            shares=False,
            method=MonteCarlo(paths=self.paths, steps=10, seed=self.seed),
            **self.terms | terms,
        )

    def market(self, moved):
        curves = {
            name: CurveInput(
                quotes=[
                    ParSwap(tenor=f"{years}Y", rate=rate + 0.0005 * years + 1e-4 * move)
                    for years, move in zip((1, 3, 6, 16), moved("curves", name), strict=True)
                ]
            )
            for name, rate in RATES.items()
        }
        kind = "spreads" if "spreads" in self.cds else "upfronts"
        quotes = self.cds | {kind: self.cds[kind] + 1e-4 * moved("credit", "them")[:3]}
        cds = CdsQuotes(tenors=["10Y", "1Y", "4Y"], **quotes)
        credit = {
            "them": CreditName(recovery=0.4 + moved("recovery", "them")[0] / 100, cds=cds, currency="EUR"),
            "us": CreditName(
                recovery=0.3 + moved("recovery", "us")[0] / 100,
                hazard_rate=0.03 + 1e-4 * moved("credit", "us")[0],
            ),
        }
        fx_smiles = [
            FxSmile(expiry=expiry, atm=0.08 + rise / 100, risk_reversal_25=-0.015, butterfly_25=0.005)
            for expiry, rise in zip(("1Y", "3Y"), moved("vegas", "fx", "EURUSD"), strict=False)
        ]
        smiles = [
            EquitySmile(expiry=expiry, strikes=[70, 100, 130], values=np.array(self.equity_vols) + rise / 100)
            for expiry, rise in zip(("1Y", "3Y"), moved("vegas", "equities", "ACME"), strict=False)
        ]
        return Market(
            valuation_date=TODAY,
            curves=curves,
            credit=credit,
            swaptions=cube(rises=1e-4 * moved(*CUBE)),
            caps={
                EURIBOR: cap_vols(rises=1e-4 * moved(*CAPS)[:3]),
                "EUR-ESTR": cap_vols(rises=1e-4 * moved("vegas", "caps", "EUR-ESTR")[:3]),
            },
            fx={"EURUSD": FxPair(spot=1.16 * (1 + moved("fx", "EURUSD")[0] / 100), vols=fx_smiles)},
            equities={"ACME": Equity(currency="USD", spot=100 + moved("equities", "ACME")[0], vols=smiles)},
        )

    def model(self, moved):
        def given(vol, unit, *key):
            return None if self.calibrated else vol + unit * moved("model", *key)[0]

        wrong_way = {("them", "EUR"): 0.4} if self.hazard_vol else {}
        return CrossAssetModel(
            rates={
                "EUR": RateDynamics(vol=given(0.008, 1e-4, "rates", "EUR")),
                "USD": RateDynamics(mean_reversion=0.1, vol=0.012 + 1e-4 * moved("model", "rates", "USD")[0]),
            },
            fx={"EURUSD": PriceDynamics(vol=given(0.08, 0.01, "fx", "USDEUR"))},
            equities={"ACME": PriceDynamics(vol=given(0.25, 0.01, "equities", "ACME"))},
            credit={
                "them": HazardDynamics(hazard_vol=self.hazard_vol + moved("model", "credit", "them")[0] / 100)
            },
            correlations=CORRELATIONS | wrong_way,
        )


def ladder(risk, part, name, *inner):
    if part in ("credit", "recovery"):
        return np.atleast_1d(getattr(risk.credit[name], "quotes" if part == "credit" else part))
    found = getattr(risk, "model_vols" if part == "model" else part)[name]
    return np.atleast_1d(found[inner[0]] if inner else found)


def comparisons(case):
    """By key and charge: the adjoint along a direction, the bump along it, and the size of its terms."""
    found = case.run({}, sensitivities=True)
    assert "sensitivity_left_out" not in codes(found)
    direction = np.array([1.0, -0.6, 0.8, 0.3])
    for key in case.keys:
        # A spot's unit, or a Black vol's, moves a value some 20 times as far as a basis point does.
        bump = case.bump / (1 if key[0] == "curves" or {"rates", "swaptions", "caps"} & set(key) else 20)
        up, down = (case.run({key: sign * bump * direction}) for sign in (1, -1))
        for charge in ("cva", "dva", "fva"):
            terms = ladder(getattr(found.sensitivities, charge), *key)
            terms = terms * direction[: len(terms)]
            change = (getattr(up, charge) - getattr(down, charge)) / (2 * bump)
            yield key, charge, terms.sum(), change, np.abs(terms).sum()


def margined(**terms):
    return {"collateral": CollateralAgreement(**{"lag": "14D", **terms})}


CASES = {
    "swaps": Case([swap(), swap(index="EUR-ESTR", side="receiver", end="3Y")], [*EURO, EURO_VOL, *CREDIT]),
    "upfronts": Case([swap()], [EURO[0], *CREDIT], cds={"upfronts": [0.04, -0.002, 0.006], "coupon": 0.01}),
    "quoted spreads": Case(
        [swap()], [EURO[0], *CREDIT], cds={"spreads": [0.034, 0.02, 0.03], "coupon": 0.01}
    ),
    "wrong way": Case(
        [swap()],
        [*EURO, EURO_VOL, *CREDIT, ("model", "credit", "them")],
        terms={"first_to_default": True},
        hazard_vol=0.6,
    ),
    "currencies and equities": Case(
        [CROSS_CURRENCY, FORWARD, SHARES, fx_option(position="short"), equity_option()],
        [*ABROAD, ("equities", "ACME"), EURO_VOL, *DOLLAR_VOLS, ("model", "equities", "ACME")],
    ),
    "caps": Case(
        [
            CAP,
            replace(CAP, type="floor", index="EUR-ESTR", position="short"),
            replace(CAP, index="USD-SOFR", end="2Y"),
        ],
        [*EURO, *ABROAD[1:], EURO_VOL, *DOLLAR_VOLS],
    ),
    "cash swaption": Case(
        [swaption("2029-03-16", settlement="cash"), swap(side="receiver")], [*EURO, EURO_VOL]
    ),
    "collateral": Case(
        [swap(), CAP, FORWARD, equity_option()],
        [*EURO, *ABROAD[1:], EURO_VOL, *DOLLAR_VOLS],
        terms=margined(
            threshold=1e5, own_threshold=3e4, independent_amount=2e4, balance=5e4, call_period="7D"
        ),
        bump=1e-4,  # a wider one carries some paths across a threshold, and is then no slope
    ),
    "calibrated swaps": Case(
        [swap(fixed_rate=0.02), swap(side="receiver", notional=6e6, end="4Y")],
        [*EURO, CUBE],
        calibrated=True,
        hazard_vol=0.4,
        within=0.01,
    ),
    "calibrated caps": Case(
        [CAP, replace(CAP, index="EUR-ESTR", end="2Y"), swap(side="receiver", end="3Y")],
        [*EURO, CUBE, CAPS, ("vegas", "caps", "EUR-ESTR")],
        calibrated=True,
        within=0.02,
    ),
    "calibrated prices": Case(
        [FORWARD, SHARES, fx_option(position="short", rate=1.25), equity_option()],
        [
            *ABROAD,
            ("equities", "ACME"),
            CUBE,
            DOLLAR_VOLS[0],
            ("vegas", "fx", "EURUSD"),
            ("vegas", "equities", "ACME"),
        ],
        calibrated=True,
        within=0.02,
    ),
    "calibrated skew": Case(
        [SHARES, equity_option()],
        [("equities", "ACME"), ("curves", "USD-SOFR"), ("vegas", "equities", "ACME")],
        calibrated=True,
        equity_vols=(0.28, 0.22, 0.2),
        within=0.02,
    ),
    "calibrated far from the money": Case(
        [swap(fixed_rate=0.005, end="3Y"), FORWARD], [*EURO, CUBE], calibrated=True, within=0.02
    ),
    "calibrated collateral": Case(
        [swap(fixed_rate=0.02, end="4Y"), FORWARD],
        [*EURO, ABROAD[2], CUBE],
        calibrated=True,
        terms=margined(threshold=4e4),
        within=0.02,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_sensitivities_match_bumps(name):
    case = CASES[name]
    for key, charge, adjoint, change, size in comparisons(case):
        assert adjoint == pytest.approx(change, abs=case.within * size + 1e-6), (key, charge)


# A bump sees a jump only on the paths that it carries across, so it needs many of them and must be wide.
WIDE = {"paths": 2**13, "bump": 3.0}
JUMPS = {
    "minimum transfer": Case(
        [swap(end="3Y")], [EURO[1], EURO_VOL], terms=margined(minimum_transfer=4e4, call_period="7D"), **WIDE
    ),
    "bermudan": Case([BERMUDAN, swap(side="receiver", notional=4e6)], [EURO[1], EURO_VOL], **WIDE),
    "margined swaption": Case(
        [swaption("2028-03-16", index="EUR-ESTR", fixed_rate=0.024, end="2031-03-20")],
        [EURO[0], EURO_VOL],
        terms=margined(threshold=1e5),
        **WIDE,
    ),
}


@pytest.mark.parametrize("name", JUMPS)
def test_decisions_that_jump_match_bumps_within_their_noise(name):
    seeds = range(8)
    rows = np.array([[row[2:4] for row in comparisons(replace(JUMPS[name], seed=seed))] for seed in seeds])
    adjoint, change = rows.mean(axis=0).T
    noise = 4 * (rows[..., 0] - rows[..., 1]).std(axis=0, ddof=1) / np.sqrt(len(seeds))
    # Without its jumps, each case misses by over a twentieth of its largest figure.
    assert noise.max() < np.abs(change).max() / 20
    assert (np.abs(adjoint - change) < noise).all(), (adjoint, change, noise)


def test_the_released_ladder_is_the_defaulting_partys_by_tenor():
    case = CASES["swaps"]
    found = case.run({}, sensitivities=True)
    cva, dva, fva = (getattr(found.sensitivities, charge) for charge in ("cva", "dva", "fva"))
    assert cva.per_basis_point.tolist() == cva.credit["them"].quotes[[1, 2, 0]].tolist()
    assert cva.tenors == pytest.approx(
        [(date(year, 12, 20) - TODAY).days / 365 for year in (2026, 2029, 2035)]
    )
    assert dva.credit["us"].recovery == pytest.approx(-found.dva / 70)
    assert dva.credit["us"].recovery_error <= found.error_estimate.dva / 70 * (1 + 1e-9)
    assert fva.tenors is fva.per_basis_point is None
    assert found.cva == case.run({}).cva


def test_what_is_left_out_is_named():
    at_par_yield = Case([swaption("2029-03-16", settlement="par_yield")], [])
    assert "sensitivity_left_out" in codes(at_par_yield.run({}, sensitivities=True))
    still = CASES["swaps"].run({EURO_VOL: [-80.0]}, sensitivities=True)
    assert "sensitivity_left_out" in codes(still)
    assert still.sensitivities.cva.model_vols == {}
