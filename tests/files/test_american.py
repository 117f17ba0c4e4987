"""Chains of QuantLib's American prices, rounded to the cent, come back to the vols that made them."""

import math

import numpy as np
import pytest

from densiq.exercise.chains import Underlying, european_prices
from tests.files.markets import american, codes, price, vols

NEAR, WIDE = range(180, 221, 5), range(120, 321, 10)


def skewed(strike):
    return 0.28 - 0.1 * math.log(strike / 200)


def text(header, line, strikes, days, rate, dividend, sides="CP", value=american):
    rows = [header]
    for strike in strikes:
        for side in sides:
            mid = round(value(side, strike, 200, days, skewed(strike), rate, dividend), 2)
            rows.append(f"{days}D,{side},{strike},{mid - 0.02:.2f},{mid + 0.02:.2f}{line}")
    return "expiry,type,strike,bid,ask" + "\n".join(rows)


CHAINS = {
    "stated": (",style,spot", ",American,200", NEAR, 540, 0.05, 0.0),
    "not stated": (",spot", ",200", NEAR, 365, 0.05, 0.0),
    "no spot": ("", "", NEAR, 365, 0.04, 0.0),
    "dividends": (",style,underlying price", ",A,200", NEAR, 365, 0.05, 0.03),
    "high dividends": (",style,spot", ",A,200", NEAR, 365, 0.02, 0.06),
    "on a future": (",style,futures price", ",A,200", NEAR, 365, 0.05, 0.05),
    "on an unnamed future": (",style", ",A", NEAR, 365, 0.05, 0.05),
    "wide": ("", "", WIDE, 730, 0.05, 0.0),
    "few strikes": (",style,spot", ",A,200", range(190, 211, 10), 365, 0.05, 0.0),
    "short": (",style", ",A", NEAR, 45, 0.05, 0.0),
    "puts only": (",style,spot,rate,q", ",A,200,5%,0", NEAR, 365, 0.05, 0.0, "P"),
}


@pytest.mark.parametrize("terms", CHAINS.values(), ids=CHAINS)
def test_an_american_chain_becomes_european(read, terms):
    days, rate, dividend = terms[3:6]
    reply = read(text(*terms))
    (smile,) = reply["smiles"]
    assert "american_converted" in codes(reply)
    assert smile["forward"] == pytest.approx(200 * math.exp((rate - dividend) * days / 365), rel=3e-4)
    assert vols(smile) == pytest.approx([skewed(strike) for strike in terms[2]], abs=1e-3)


def test_the_option_keeps_a_chain_as_it_is(read):
    reply = read(text(*CHAINS["stated"]), exercise_style="european")
    assert "option_overrides" in codes(reply)
    assert "american_converted" not in codes(reply)


def test_european_prices_are_blacks_at_the_american_vol():
    random = np.random.default_rng(11)
    for _ in range(20):
        days, vol = int(random.integers(7, 1000)), random.uniform(0.1, 0.8)
        rate, dividend, years = random.uniform(0, 0.08), random.uniform(0, 0.06), days / 365
        forward = 100 * math.exp((rate - dividend) * years)
        strikes = forward * np.exp(vol * math.sqrt(years) * np.linspace(-2, 2, 6))
        options = [("C" if strike > forward else "P", strike) for strike in strikes.tolist()]
        found = european_prices(
            strikes,
            np.array([american(*option, 100, days, vol, rate, dividend) for option in options]),
            np.sign(strikes - forward),
            forward=forward,
            rate=rate,
            expiry=years,
            underlying=Underlying(spot=100.0),
        )
        # The line between two vols' premiums is out by under 0.5% of a premium.
        assert found == pytest.approx(
            [price(*option, forward, years, vol, rate) for option in options], rel=1e-3
        )


UNSIGNED = {
    "three strikes": ("", "", range(190, 211, 10), 365, 0.05, 0.0),
    "four strikes and a spot": (",spot", ",200", range(185, 216, 10), 180, 0.04, 0.0),
    "45 days": ("", "", NEAR, 45, 0.05, 0.0),
    "90 days, five strikes": ("", "", range(190, 211, 5), 90, 0.05, 0.0),
}


@pytest.mark.parametrize("terms", UNSIGNED.values(), ids=UNSIGNED)
def test_a_short_american_chain_is_not_european_in_silence(read, terms):
    assert codes(read(text(*terms))) & {"american_as_european", "american_converted"}
    assert "american" not in str(codes(read(text(*terms), exercise_style="european")))


@pytest.mark.parametrize("terms", UNSIGNED.values(), ids=UNSIGNED)
def test_the_same_chain_of_european_options_brings_no_doubt(read, terms):
    def european(side, strike, spot, days, vol, rate, dividend):
        return price(side, strike, spot * math.exp((rate - dividend) * days / 365), days / 365, vol, rate)

    assert "american" not in str(codes(read(text(*terms, value=european))))
