"""Curves reprice their quotes, agree with QuantLib's, and refuse what makes none."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from densiq import InputError
from densiq.market import CurveInput, Deposit, Fra, Future, FxOutright, FxPair, Market, ParSwap, RateIndex
from densiq.market.dates import dates_of, day_of
from densiq.trades import FxForward, Leg, LegSwap, Money, value_portfolio
from tests.market import peer
from tests.market.support import PARTS, market, swap, swaps


def assert_same(ours, theirs):
    pillars = dates_of(ours.days)
    assert pillars[-1] == theirs.maxDate().to_date()
    between = np.linspace(ours.days[0], ours.days[-1], 40).astype(int)
    for days in (ours.days, between):
        expected = [theirs.discount(peer.their(each)) for each in dates_of(days)]
        assert ours.discounts(days) == pytest.approx(expected, abs=1e-10), (
            pillars
        )  # its solver stops at 1e-12


def business_day(draw, calendar):
    return calendar.adjust(peer.their(peer.awkward_date(draw, 2024, 2032))).to_date()


@pytest.mark.parametrize("name", peer.OVERNIGHT)
def test_overnight_curves_equal_quantlibs(name):
    draw = random.Random(name)
    for _ in range(10):
        today, level = (
            business_day(draw, peer.OVERNIGHT[name].make().fixingCalendar()),
            draw.uniform(-0.01, 0.08),
        )
        rates = {
            tenor: level + draw.uniform(0, 0.002)
            for tenor in ("2W", "1M", "6M", "1Y", "18M", "4Y", "10Y", "30Y")
        }
        ours = Market(valuation_date=today, curves={name: CurveInput(quotes=swaps(rates))}).curve(name)
        with peer.evaluated_on(today):
            own = ql.YieldTermStructureHandle()
            assert_same(
                ours, peer.bootstrapped(today, [peer.swap_helper(name, *each, own) for each in rates.items()])
            )


@pytest.mark.parametrize("name", ["EUR-EURIBOR-3M", "EUR-EURIBOR-6M"])
def test_euribor_curves_equal_quantlibs(name):
    draw, index = random.Random(name), peer.IBOR[name].make()
    for _ in range(15):
        today = business_day(draw, ql.TARGET())
        imm = ql.IMM.nextDate(peer.their(today) + 330)
        overnight, rates = {"1Y": 0.02, "31Y": 0.027}, {"3Y": 0.025, "7Y": 0.028, "30Y": 0.03}
        quotes = [
            Deposit(tenor=name[-2:], rate=0.022),
            Fra(start="4M", rate=0.023),
            Future(start=imm.to_date(), price=97.6, convexity=1e-4),
            *swaps(rates),
        ]
        curves = {name: CurveInput(quotes=quotes), "EUR-ESTR": CurveInput(quotes=swaps(overnight))}
        with peer.evaluated_on(today):
            own = ql.YieldTermStructureHandle()
            estr = peer.bootstrapped(
                today, [peer.swap_helper("EUR-ESTR", *each, own) for each in overnight.items()]
            )
            helpers = [
                ql.DepositRateHelper(0.022, index),
                ql.FraRateHelper(0.023, 4, index),
                ql.FuturesRateHelper(97.6, imm, index, 1e-4),
                *(peer.swap_helper(name, *each, estr) for each in rates.items()),
            ]
            assert_same(
                Market(valuation_date=today, curves=curves).curve(name), peer.bootstrapped(today, helpers)
            )


def test_a_running_future_compounds_its_fixings():
    fixings = {"2026-03-18": 0.036, "2026-03-19": 0.037, "2026-03-20": 0.038}
    curves = {"USD-SOFR": CurveInput(quotes=[Future(start="2026-03-18", price=96.3)])}
    curve = Market(valuation_date="2026-03-23", curves=curves, fixings={"USD-SOFR": fixings}).curve(
        "USD-SOFR"
    )
    earned = (1 + 0.036 / 360) * (1 + 0.037 / 360) * (1 + 3 * 0.038 / 360)
    assert dates_of(curve.days)[-1] == date(2026, 6, 17)
    assert earned / curve.discount(curve.days[-1]) == pytest.approx(1 + 0.037 * 91 / 360, rel=1e-14)


def test_quoted_instruments_are_worth_nothing_as_trades():
    life = {
        "start": "2026-03-20",
        "end": "5Y",
        "period": "3M",
        "calendar": ["TARGET", "US-SOFR"],
        "exchange_notional": True,
    }
    euros = Leg(side="pay", notional=1e7, index="EUR-ESTR", spread=-0.0012, payment_lag=1, **life)
    dollars = Leg(side="receive", notional=1.16e7, index="USD-SOFR", payment_lag=2, **life)
    short = Leg(side="pay", notional=1e7, index="EUR-EURIBOR-3M", spread=7e-4, start="0D", end="9Y")
    long = Leg(side="receive", notional=1e7, index="EUR-EURIBOR-6M", start="0D", end="9Y")

    def forward(when, rate):
        return FxForward(
            date=when, buy=Money(currency="EUR", amount=1e7), sell=Money(currency="USD", amount=1e7 * rate)
        )

    trades = [
        LegSwap(legs=[euros, dollars]),
        LegSwap(legs=[short, long]),
        swap(end="10Y", fixed_rate=0.03),
        swap(index="EUR-ESTR", end="5Y", fixed_rate=0.025),
        swap(index="USD-SOFR", end="2Y", fixed_rate=0.0376),
        forward("2026-03-20", 1.16),
        forward("2026-06-22", 1.1651),
        forward("2027-03-22", 1 / 0.8475),
    ]
    result = value_portfolio(market(), trades, currency="JPY")
    assert [each.value for each in result.trades] == pytest.approx([0] * 8, abs=1e-4)  # of 1.7e9 yen
    assert [each.par_spread for each in result.trades[:2]] == pytest.approx([-0.0012, 7e-4], abs=1e-13)


def test_cleared_quotes_keep_their_own_discounting():
    cleared = CurveInput(quotes=PARTS["curves"]["EUR-ESTR"].quotes, discounted_on="EUR-ESTR")
    kept = market(curves=PARTS["curves"] | {"EUR-ESTR": cleared}).curve("EUR-ESTR")
    assert kept.logs == pytest.approx(market(discounting={}).curve("EUR-ESTR").logs, abs=1e-15)
    assert kept.logs != pytest.approx(market().curve("EUR-ESTR").logs, abs=1e-6)


def test_a_pair_in_either_order_and_crosses():
    inverted = market(fx={"USDEUR": FxPair(spot=1 / 1.16), "JPYUSD": FxPair(spot=1 / 150)})
    rate = market().fx_rate("EUR", "JPY").rate
    assert inverted.fx_rate("JPY", "EUR").rate == pytest.approx(1 / rate, rel=1e-13)
    assert rate == pytest.approx(1.16 * 150, rel=1e-3)


def test_a_users_index_behaves_as_the_standard_one_that_it_copies():
    quotes = CurveInput(quotes=swaps({"1Y": 0.04, "5Y": 0.042}))
    own = RateIndex(currency="GBP", calendar="UK", day_count="ACT/365F", spot_lag=0)
    mine = Market(valuation_date="2026-03-18", curves={"MINE": quotes}, indices={"MINE": own})
    standard = Market(valuation_date="2026-03-18", curves={"GBP-SONIA": quotes})
    assert mine.discount_curve("GBP").logs.tolist() == standard.discount_curve("GBP").logs.tolist()


def test_the_last_forward_rate_runs_on():
    curve = market().curve("JPY-TONA")
    last, span = curve.days[-1], curve.days[-1] - curve.days[-2]
    assert curve.discount(last + span) == pytest.approx(0.85**2 / 0.98)
    assert [each.code for each in curve.notices(last + 1)] == ["curve_extrapolated"]
    assert curve.notices(day_of("day", "2036-03-18")) == ()


def test_a_part_is_solved_once_among_threads():
    shared, calls = market(), []

    def solve():
        calls.append(1)
        time.sleep(0.01)
        return object()

    with ThreadPoolExecutor(8) as pool:
        parts = set(
            pool.map(lambda _: (shared.solved("part", solve), shared.curve("EUR-EURIBOR-3M")), range(8))
        )
    assert len(parts) == len(calls) == 1


@pytest.mark.parametrize(
    ("name", "quotes", "words"),
    [
        ("EUR-ESTR", swaps({"1Y": 0.02, "12M": 0.021}), "quotes.1 must end on a day of its own"),
        ("EUR-ESTR", swaps({"9Y": 0.01, "10Y": 0.3}), "quotes.1 must agree with the shorter quotes"),
        ("EUR-ESTR", swaps({"900Y": 0.01}), "quotes.0.tenor must end by 2189"),
        ("EURIBOR", swaps({"1Y": 0.02}), "quotes.0.index is required"),
        (
            "GBP-SONIA",
            [ParSwap(tenor="1Y", rate=0.02, index="USD-SOFR")],
            "quotes.0 must depend on GBP-SONIA",
        ),
        ("USD-SOFR", [Future(start="2026-01-21", price=96)], "needs the fixing of USD-SOFR on 2026-01-21"),
        ("EUR-IN-USD", [FxOutright(pair="EURUSD", tenor="3M", points=51)], "points must give .* not in pips"),
        (
            "EUR-IN-USD",
            [FxOutright(pair="EURUSD", tenor="1Y", points=-120)],
            "points must give .* not in pips",
        ),
        ("EUR-IN-USD", [FxOutright(pair="EURGBP", tenor="3M", rate=0.9)], "needs the spot of EURGBP"),
    ],
)
def test_quotes_that_make_no_curve_are_named(name, quotes, words):
    discounting = PARTS["discounting"] if name == "EUR-IN-USD" else {}
    with pytest.raises(InputError, match=words):
        market(curves=PARTS["curves"] | {name: CurveInput(quotes=quotes)}, discounting=discounting).curve(
            name
        )


def test_percentages_are_refused_or_doubted():
    with pytest.raises(InputError, match="rate must be a decimal"):
        ParSwap(tenor="1Y", rate=2.25)
    for curve in (
        CurveInput(quotes=swaps({"1Y": 0.75})),
        CurveInput(dates=["2027-03-18"], discount_factors=[1.2]),
    ):
        doubted = Market(valuation_date="2026-03-18", curves={"JPY-TONA": curve})
        result = value_portfolio(doubted, [swap(index="JPY-TONA", end="6M")])
        assert [each.code for each in result.warnings] == ["rate_implausible"]


@pytest.mark.parametrize("factor", [96.2, 1e-300])
def test_an_absurd_discount_factor_is_refused(factor):
    curves = {"EUR-ESTR": CurveInput(dates=["2027-03-18"], discount_factors=[factor])}
    with pytest.raises(InputError, match="ESTR must have forward rates within 200%"):
        Market(valuation_date="2026-03-18", curves=curves).curve("EUR-ESTR")


def test_short_fx_swaps_each_span_a_business_day():
    points = {"ON": 5e-5, "TN": 6e-5, "SN": 2e-4}
    quotes = [FxOutright(pair="EURUSD", tenor=tenor, points=each) for tenor, each in points.items()]
    dollars = CurveInput(dates=["2027-03-18"], discount_factors=[0.96])
    on = market(curves={"EUR-IN-USD": CurveInput(quotes=quotes), "USD-SOFR": dollars})
    days = on.today + np.array([0, 1, 2, 5])  # Wednesday to Monday
    forwards = on.fx_rate("EUR", "USD").rate * on.curve("EUR-IN-USD").discounts(days)
    forwards /= on.curve("USD-SOFR").discounts(days)
    assert forwards == pytest.approx(1.16 + np.array([-11e-5, -6e-5, 0, 2e-4]), abs=2e-8)


def test_a_cross_needs_no_curve_of_the_currency_between():
    curve = CurveInput(dates=["2027-03-18"], discount_factors=[0.96])
    fx = {"EURUSD": FxPair(spot=1.16), "GBPUSD": FxPair(spot=1.3)}
    on = market(curves={"EUR-ESTR": curve, "GBP-SONIA": curve}, discounting={}, fx=fx)
    assert on.fx_rate("EUR", "GBP").rate == pytest.approx(1.16 / 1.3)


def test_a_spline_matches_quantlibs_and_runs_on():
    dates = [date(2026, 3, 18), date(2026, 9, 18), date(2028, 3, 20), date(2036, 3, 18)]
    factors = [1, 0.99, 0.95, 0.72]
    given = CurveInput(dates=dates, discount_factors=factors, interpolation="log_cubic")
    ours = market(curves={"EUR-ESTR": given}, discounting={}).curve("EUR-ESTR")
    theirs = ql.NaturalLogCubicDiscountCurve([*map(peer.their, dates)], factors, ql.Actual365Fixed())
    assert_same(ours, theirs)
    steps = np.diff(ours.log_discounts(ours.days[-1] + np.array([-1, 0, 1, 10_001])))
    assert steps / [1, 1, 10_000] == pytest.approx(steps[0], rel=1e-6)


def test_splines_reprice_their_quotes_and_their_ladder_matches_bumps():
    def smooth(rise=0.0):
        rates = {"1Y": 0.021, "5Y": 0.025 + rise, "11Y": 0.028}
        given = PARTS["curves"] | {"EUR-ESTR": CurveInput(quotes=swaps(rates))}
        return market(curves={name: replace(each, interpolation="log_cubic") for name, each in given.items()})

    on = smooth()
    quoted = value_portfolio(on, [swap(end="10Y"), swap(index="EUR-ESTR", end="5Y")]).trades
    assert [each.par_rate for each in quoted] == pytest.approx([0.03, 0.025], abs=1e-12)
    book = [swap(start="2025-01-09"), swap(index="EUR-ESTR", end="14Y")]
    down, up = (value_portfolio(smooth(rise), book).value for rise in (-1e-6, 1e-6))
    assert value_portfolio(on, book, risk=True).risk.curves["EUR-ESTR"][1] == pytest.approx(50 * (up - down))


def test_a_payment_that_holidays_delay_to_the_next_quotes_end():
    rates = {"1W": 0.005, "2W": 0.0051, "3W": 0.0053, "1M": 0.0054}  # 21 to 23 September are holidays
    on = Market(valuation_date="2026-09-01", curves={"JPY-TONA": CurveInput(quotes=swaps(rates))})
    book = value_portfolio(on, [swap(index="JPY-TONA", end=tenor) for tenor in rates])
    assert [each.par_rate for each in book.trades] == pytest.approx(list(rates.values()), abs=1e-12)
    assert not book.warnings


def test_a_quote_that_todays_fixing_sets_is_named():
    curves = PARTS["curves"] | {"EUR-EURIBOR-6M": CurveInput(quotes=swaps({"6M": 0.022, "2Y": 0.025}))}
    on = market(curves=curves, fixings={"EUR-EURIBOR-6M": {"2026-03-18": 0.0221}})
    with pytest.raises(InputError, match=r"quotes\.0 must depend on .* unfixed rate"):
        on.curve("EUR-EURIBOR-6M")


@pytest.mark.parametrize("interpolation", ["log_linear", "log_cubic"])
def test_a_zigzag_in_close_quotes_draws_a_warning_and_a_turn_does_not(interpolation):
    def curve(errors):
        quotes = [ParSwap(tenor=f"{week}W", rate=0.02 + error) for week, error in enumerate(errors, 1)]
        curves = {"GBP-SONIA": CurveInput(quotes=quotes, interpolation=interpolation)}
        return Market(valuation_date="2026-06-03", curves=curves).curve("GBP-SONIA")

    noisy = curve([1e-4 * (-1) ** week for week in range(1, 13)])
    # The quotes alone fix it: twelve weeks at 2.01% follow eleven at 1.99%.
    last_week = (1 + 0.0201 * 84 / 365) / (1 + 0.0199 * 77 / 365)
    assert np.exp(noisy.logs[-2] - noisy.logs[-1]) == pytest.approx(last_week, rel=1e-12)
    assert [notice.code for notice in noisy.warnings] == ["rate_implausible"]
    assert not curve([0.005 * (week >= 6) / week for week in range(1, 13)]).warnings
