"""A bad trade is named and spoils only itself, and a large book gets in."""

import json

import pytest

from densiq_service.files.download import to_csv
from densiq_service.operations import encode
from densiq_service.operations.portfolios import OPERATIONS
from densiq_service.problems import ProblemError
from densiq_service.samples.markets import EURO, TWO_CURRENCIES

(PORTFOLIOS,) = OPERATIONS
SWAP = {
    "type": "swap",
    "index": "EUR-EURIBOR-6M",
    "side": "payer",
    "notional": 1e7,
    "fixed_rate": 0.027,
    "end": "7Y",
}
LIFE = {
    "notional": 1e7,
    "start": "2026-03-20",
    "end": "2033-03-20",
    "currency": "EUR",
    "calendar": ["TARGET"],
}
RULES = {"roll": "modified_following", "payment_lag": 0, "exchange_notional": False}
FIXED = {"side": "pay", "period": "1Y", "day_count": "30E/360", "rate": 0.027, **LIFE, **RULES}
FLOATING = {
    "side": "receive",
    "period": "6M",
    "day_count": "ACT/360",
    "index": "EUR-EURIBOR-6M",
    "spread": 0,
    **LIFE,
    **RULES,
}
FORWARD = {
    "type": "fx_forward",
    "date": "2027-03-18",
    "buy": {"currency": "EUR", "amount": 1e6},
    "sell": {"currency": "USD", "amount": 1.2e6},
}


def answer(*trades, market=EURO, **more):
    reply = encode(PORTFOLIOS.answer(encode({"market": market, "trades": trades, **more})))
    PORTFOLIOS.reply.model_validate_json(reply)
    return json.loads(reply)


def legs(*each):
    return {"type": "swap", "legs": each}


@pytest.mark.parametrize(
    ("trade", "field", "words"),
    [
        (SWAP | {"start": "2025-11-03"}, "index", "the fixing of EUR-EURIBOR-6M on 2025-10-30"),
        (
            SWAP | {"index": "EUR-ESTR", "start": "2026-03-14"},
            "index",
            "the fixing of EUR-ESTR on 2026-03-16",
        ),
        (SWAP | {"index": "EUR-EURIBOR-3M"}, "index", "needs the curve EUR-EURIBOR-3M"),
        (SWAP | {"index": "LIBOR"}, "index", "must be one of"),
        (SWAP | {"index": "GBP-SONIA"}, "index", "a curve to discount GBP"),
        (SWAP | {"fixed_rate": 2.7}, "fixed_rate", "must be a decimal"),
        (SWAP | {"fixed_rate": None}, "fixed_rate", "is required"),
        (SWAP | {"notional": "1m"}, "notional", "must be a number"),
        (SWAP | {"notional": -1}, "notional", "must be positive"),
        (SWAP | {"end": "2026-02-30"}, "end", "must be a date"),
        (SWAP | {"end": "2026-03-01"}, "end", "must lie after the start"),
        (SWAP | {"start": "2026-03-21", "end": "1D"}, "end", "a business day or more"),
        (SWAP | {"legs": [FIXED]}, "index", "must be left out"),
        (legs(FIXED, FLOATING | {"notional": [1e7] * 3}), "legs/1/notional", "each of the 14 periods, got 3"),
        (legs(FIXED, FLOATING | {"currency": "USD"}), "legs/1/currency", "must be EUR"),
        (legs(FIXED | {"calendar": ["Mars"]}), "legs/0/calendar", "must be one of"),
        (legs(FIXED | {"day_count": None}), "legs/0/day_count", "is required"),
        (legs(FIXED | {"perod": "1Y"}), "legs/0/perod", "did you mean period"),
        (FORWARD, "sell/currency", "a curve to discount USD"),
    ],
)
def test_a_bad_trade_is_named_and_there_is_no_total(trade, field, words):
    alone = answer(SWAP, risk=True)
    reply = answer(trade | {"id": "bad"}, SWAP, currency="EUR", risk=True)
    bad, good = reply["trades"]
    (fault,) = bad["problem"]["errors"]
    assert (bad["id"], bad["value"], fault["pointer"]) == ("bad", None, f"/trades/0/{field}")
    assert words in fault["detail"]
    assert good == alone["trades"][0]
    assert reply["value"] is reply["risk"] is None
    assert reply["partial"] == {"value": alone["value"], "risk": alone["risk"]}
    assert [each["code"] for each in reply["warnings"]] == ["trades_refused"]
    assert words in to_csv(PORTFOLIOS.path, reply).decode()


@pytest.mark.parametrize("trade", [None, 3, [], {}, {"type": "bond"}, {"type": "swap", "id": 7}])
def test_what_is_no_trade_is_reported_in_its_place(trade):
    reply = answer(trade)
    assert reply["trades"][0]["problem"]["detail"].startswith("trades.0")
    assert reply["value"] is reply["currency"] is None


def test_a_missing_spot_and_a_broken_curve_spoil_only_the_trades_that_need_them():
    broken = {"quotes": [{"type": "swap", "tenor": "soon", "rate": 0.03}]}
    curves = EURO["curves"] | {
        "USD-SOFR": broken,
        "JPY-TONA": {"dates": ["2040-01-01"], "discount_factors": [0.8]},
    }
    trades = [SWAP | {"index": name} for name in ("USD-SOFR", "JPY-TONA", "EUR-ESTR")]
    dollar, yen, euro = answer(*trades, market=EURO | {"curves": curves}, currency="EUR")["trades"]
    assert "market.curves.USD-SOFR.quotes.0.tenor must be" in dollar["problem"]["detail"]
    assert "needs the spot of JPYEUR" in yen["problem"]["detail"]
    assert euro["problem"] is None


def test_several_currencies_need_one_to_report_in():
    with pytest.raises(ProblemError, match="currency is required, since the trades pay in EUR, USD"):
        answer(FORWARD, market=TWO_CURRENCIES)


@pytest.mark.parametrize(
    ("trade", "code"),
    [
        (SWAP | {"index": "EUR-ESTR", "end": "20Y"}, "curve_extrapolated"),
        (SWAP | {"fixed_rate": 0.9}, "rate_implausible"),
        (SWAP | {"start": "2021-03-18", "end": "2026-03-18"}, "trade_matured"),
        (legs(FLOATING | {"period": "3M"}), "period_not_tenor"),
    ],
)
def test_a_warning_stays_with_its_trade_and_is_summed_up(trade, code):
    reply = answer(SWAP, trade)
    assert [[notice["code"] for notice in each["warnings"]] for each in (*reply["trades"], reply)] == [
        [],
        [code],
        [code],
    ]


def test_an_inverted_rate_is_doubted():
    market = TWO_CURRENCIES | {"curves": dict.fromkeys(("EUR-ESTR", "JPY-TONA"), EURO["curves"]["EUR-ESTR"])}
    market |= {"discounting": {}, "fx": {"JPYEUR": {"spot": 174.0}}}
    reply = answer(FORWARD | {"sell": {"currency": "JPY", "amount": 1.74e8}}, market=market, currency="EUR")
    assert [each["code"] for each in reply["warnings"]] == ["rate_implausible"]


def test_ten_thousand_swaps_by_legs_get_in(client):
    trades = [legs(FIXED, FLOATING) | {"id": f"swap {number}"} for number in range(10_000)]
    reply = client.post("/v1/portfolios", json={"market": EURO, "trades": trades})
    assert reply.json()["value"] == pytest.approx(10_000 * answer(SWAP)["value"], rel=1e-12)


def test_a_leg_may_look_back_and_reset_its_notional():
    life = {"notional": 1e7, "start": "2026-06-17", "end": "2Y", "period": "3M", "exchange_notional": True}
    dollars = life | {"side": "receive", "index": "USD-SOFR", "notional_currency": "EUR"}
    plain, shifted, cms = answer(
        legs(dollars),
        legs(dollars | {"lookback": 2, "observation_shift": True, "lockout": 1}),
        legs(dollars | {"cms_tenor": "5Y"}),
        market=TWO_CURRENCIES,
    )["trades"]
    # Each period is a loan at the rate that discounts it.
    assert plain["value"] == pytest.approx(0, abs=1e-6)
    assert 1 < abs(shifted["value"]) < 1e3
    assert "notional_currency" in cms["problem"]["detail"]
