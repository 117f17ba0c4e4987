"""Dated markets."""

import numpy as np

from densiq.base.errors import InputError
from densiq.market import Market
from densiq.market.credit import SurvivalCurve
from densiq.market.dates import date_of, dates_of
from densiq.market.vols.nodes import SolvedSmile
from densiq.market.vols.survey import survey, survey_credit
from densiq_service import problems
from densiq_service.operations.operation import Document, Operation
from densiq_service.samples.markets import MARKETS
from densiq_service.schemas.limits import MOST_MARKET_PERIODS, MOST_MARKET_SMILES
from densiq_service.schemas.markets import MarketReply, MarketRequest, SolvedCredit, SolvedMarketSmile
from densiq_service.store.cache import SOLVED
from densiq_service.store.content import Content
from densiq_service.store.markets import store_in_use


def build_market(request: MarketRequest) -> Document:
    """Build a day's market from its quotes, store it, and report its id and what was solved."""
    store, content = store_in_use(), Content.of(request)
    store.check_size(content)
    reply = solved(SOLVED.market(content))
    store.put(content, str(reply["valuation_date"]))
    for part in ("curves", "fx", "credit"):
        reply[part] = {name: reply[part][name] for name in getattr(request, part)}  # in the order sent
    return {"id": content.id} | reply


def _rehearse(request: MarketRequest) -> Document:
    return solved(SOLVED.market(Content.of(request)))


def solved(market: Market) -> Document:
    """Solve all of a market."""
    _check_size(market)
    curves = {name: _curve(market, name) for name in market.curves}
    fx = {
        pair: {
            "spot": quote.spot,
            "spot_date": date_of(market.conventions.settlement(pair).spot(market.today)),
        }
        for pair, quote in market.fx.items()
    }
    warnings = [notice for name in market.curves for notice in market.curve(name).warnings]
    warnings += [notice for doubts in market.conventions.fixings.doubts.values() for notice in doubts]
    smiles, doubts = survey(market)
    credit, credit_doubts = survey_credit(market)
    warnings += doubts + credit_doubts
    return {
        "valuation_date": date_of(market.today),
        "curves": curves,
        "fx": fx,
        "smiles": {name: _smile(outcome) for name, outcome in smiles.items()},
        "credit": {name: _credit(outcome) for name, outcome in credit.items()},
        "warnings": list(dict.fromkeys(warnings)),
    }


def _check_size(market: Market) -> None:
    smiles = sum(len(pair.vols) for pair in market.fx.values())
    smiles += sum(len(equity.vols) for equity in market.equities.values())
    for cube in market.swaptions.values():
        smiles += len(cube.smiles) + (len(cube.atm.expiries) * len(cube.atm.tenors) if cube.atm else 0)
    periods = sum(curve.quoted_periods(name, market.conventions) for name, curve in market.curves.items())
    for count, most, what in (
        (smiles, MOST_MARKET_SMILES, "smiles"),
        (periods, MOST_MARKET_PERIODS, "periods in its curves' quotes"),
    ):
        if count > most:
            advice = "Split it up, or send it inline, where only what is needed is solved."
            detail = f"A market to store must hold at most {most:,} {what}, got {count:,}. {advice}"
            raise problems.ProblemError(422, detail)


def _smile(outcome: SolvedSmile | InputError) -> Document:
    if isinstance(outcome, InputError):
        problem = problems.from_input_error(outcome).body
        return dict.fromkeys(SolvedMarketSmile.model_fields) | {"problem": problem}
    smile = outcome.smile
    assert smile.quotes is not None
    return {
        "expiry": smile.expiry,
        "forward": smile.forward,
        "atm_vol": outcome.atm_vol,
        "strikes": smile.quotes.strikes,
        "vols": smile.quotes.values,
        "problem": None,
    }


def _credit(outcome: SurvivalCurve | InputError) -> Document:
    if isinstance(outcome, InputError):
        return dict.fromkeys(SolvedCredit.model_fields) | {"problem": problems.from_input_error(outcome).body}
    return {
        "dates": dates_of(outcome.days),
        "survival": outcome.survival(outcome.days),
        "hazard_rates": outcome.hazard_rates,
        "problem": None,
    }


def _curve(market: Market, name: str) -> Document:
    curve = market.curve(name)
    return {
        "dates": dates_of(curve.days[1:]),
        "discount_factors": np.exp(curve.logs[1:]),
        "zero_rates": curve.zero_rates(),
        "repricing_error": market.solved_with(name).repricing_error(name)
        if market.curves[name].quotes
        else None,
    }


OPERATIONS = (
    Operation("/v1/markets", build_market, MarketRequest, MarketReply, MARKETS, rehearse=_rehearse),
)
