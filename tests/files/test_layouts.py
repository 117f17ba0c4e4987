"""Each layout of the same quotes gives the same smile, and whatever is left out is reported."""

import math
from statistics import NormalDist

import pytest

from densiq import InputError

STRIKES = [70, 75, 80, 85, 90, 95, 100, 105, 110, 115, 120, 125, 130]
FORWARD, DISCOUNT = 102.0, 0.96
DATES = {"valuation_date": "2026-03-20"}


def black(strike):
    high = math.log(FORWARD / strike) / 0.25 + 0.125
    call = DISCOUNT * (FORWARD * NormalDist().cdf(high) - strike * NormalDist().cdf(high - 0.25))
    return call, call - DISCOUNT * (FORWARD - strike)


def band(price):
    return f"{price * 0.999!r},{price * 1.001!r}"


def chain(header, line, prices=black):
    return "\n".join([header, *(line(strike, *prices(strike)) for strike in STRIKES)])


CHAINS = {
    "named sides": ("Call Bid,Call Ask,Strike,PUT_BID,PUT_ASK", lambda k, c, p: f"{band(c)},{k},{band(p)}"),
    "repeated": ("Bid,Ask,Strike,Bid,Ask", lambda k, c, p: f"{band(c)},{k},{band(p)}"),
    "under a quote": (
        "Symbol,Bid,Ask\nXYZ,99,101\nBid,Ask,Strike,Bid,Ask",
        lambda k, c, p: f"{band(c)},{k},{band(p)}",
    ),
    "data frame": ("bid,ask,strike,bid.1,ask.1", lambda k, c, p: f"{band(c)},{k},{band(p)}"),
    "puts first": ("PUTS,,,CALLS\nBid,Ask,Strike,Bid,Ask", lambda k, c, p: f"{band(p)},{k},{band(c)}"),
    "plain prices": ("K,Call,Put", lambda k, c, p: f"{k},{c},{p}"),
    "typed": ("strike,right,last,bid,ask", lambda k, c, p: f"{k},C,1,{band(c)}\n{k},Put,1,{band(p)}"),
    "packed symbols": (
        "contractSymbol,bid,ask",
        lambda k, c, p: f"XYZ270320C{k:05}000,{band(c)}\nXYZ270320P{k:05}000,{band(p)}",
    ),
    "in coins": (
        "instrument_name,mark_price",
        lambda k, c, p: f"XYZ-20MAR27-{k}-C,{c / FORWARD}\nXYZ-20MAR27-{k}-P,{p / FORWARD}",
    ),
}


@pytest.mark.parametrize(("header", "line"), CHAINS.values(), ids=CHAINS)
def test_parity_recovers_the_forward_and_the_discount_factor(read, header, line):
    reply = read(chain(header, line), expiry="1Y", **DATES)
    (smile,) = reply["smiles"]
    assert (smile["expiry"], smile["forward"], smile["discount_factor"]) == pytest.approx(
        (1, FORWARD, DISCOUNT)
    )
    assert smile["quotes"]["strikes"] == STRIKES
    assert smile["quotes"]["option_types"] == ["put" if each < FORWARD else "call" for each in STRIKES]
    assert smile["quotes"]["values"] == pytest.approx([min(black(each)) for each in STRIKES])
    assert "american" not in str(reply["warnings"])


def test_stale_pairs_do_not_move_the_forward(read):
    def stale(strike):
        call, put = black(strike)
        return call + {85: 3, 100: -2, 105: 1}.get(strike, 0), put

    (smile,) = read(chain(*CHAINS["repeated"], stale), expiry=1.0)["smiles"]
    assert (smile["forward"], smile["discount_factor"]) == pytest.approx((FORWARD, DISCOUNT))


def test_vols_of_american_options_are_kept_with_a_warning(read):
    stated = read("strike,iv,style\n9,0.2,American", expiry=1.0, forward=9.0)
    assert "american_as_european" in str(stated["warnings"])


def test_strikes_in_another_unit_than_prices_are_refused(read):
    with pytest.raises(InputError, match="one unit"):
        read(chain("K,Call,Put", lambda k, c, p: f"{k}000,{c},{p}"), expiry=1.0)


def test_two_roots_on_one_date_are_two_smiles(read):
    text = "symbol,bid,ask\nAB270320C00100000,1,2\nABW270320C00100000,3,4"
    names = [smile["name"] for smile in read(text, forward=99.0, **DATES)["smiles"]]
    assert names == ["AB 2027-03-20", "ABW 2027-03-20"]


@pytest.mark.parametrize(
    "text",
    [
        "expiry,strike,iv\n1Y,125,0.22\n1Y,75,0.3\n1Y,100,0.25",
        "expiry strike iv\n1Y   75  0.3\n1Y  100  0.25\n1Y  125  0.22",
        "expiry,strike,iv\nyears,,%\n1,75,30\n1,100,25\n1,125,22",
        "expiry,moneyness,iv\n1Y,0.75,0.3\n1Y,1,0.25\n1Y,1.25,0.22",
        "expiry,offset,iv\n1Y,-25,0.3\n1Y,0,0.25\n1Y,25,0.22",
        "expiry,strike,vol,quote type\n1Y,75,0.3,black_vol\n1Y,100,0.25,black_vol\n1Y,125,0.22,black_vol",
        "Expiry \\ Strike,75,100,125\n1Y,30%,25%,22%",
        ",75%,100%,125%\n1Y,30,25,22",
        "Maturity,ATM-25,ATM,ATM+25\n1Y,0.3,0.25,0.22",
        "Maturity,ATM - 25,ATM,ATM + 25\n1Y,0.3,0.25,0.22",
        "Strike,1Y\n75,0.3\n100,0.25\n125,0.22",
    ],
)
def test_long_and_wide_layouts_agree(read, text):
    (smile,) = read(text, forward=100.0)["smiles"]
    assert (smile["name"], smile["expiry"]) == ("1Y", 1)
    assert smile["quotes"] == {"type": "black_vol", "strikes": [75, 100, 125], "values": [0.3, 0.25, 0.22]}


def test_the_cube_sample(read, samples):
    smiles = read(samples["cube"])["smiles"]
    assert [smile["name"] for smile in smiles] == ["6Mx10Y", "1Yx9Y", "2Yx8Y", "5Yx5Y", "5Yx10Y", "8Yx2Y"]
    assert smiles[1]["quotes"]["type"] == "normal_vol"
    assert smiles[1]["quotes"]["strikes"] == pytest.approx([0.016, 0.021, 0.026, 0.031, 0.036, 0.041, 0.051])


@pytest.mark.parametrize(
    "text",
    [
        "name,tenor,spread,recovery\nA,5Y,120,40\nA,6M,80,40",
        "Entity,Maturity,Par spread (%),Recovery\nA,0.5,0.8,0.4\nA,5,1.2,0.4",
        "Ticker,Spread6m,Spread1y,Spread5y,Recovery,Rating5y\nA,0.8%,,1.2%,40%,BB",
        "Name,6M (bp),5Y (bp),Recovery\nA,80,120,40%",
    ],
)
def test_cds_layouts_agree(read, text):
    assert read(text)["cds"] == [
        {"name": "A", "tenors": [0.5, 5], "spreads": [0.008, 0.012], "recovery": 0.4}
    ]


def test_every_row_is_used_or_reported(read):
    rows = {
        "1Y,90,P,1,2": None,
        "1Y,90,C,11,12": "in the money",
        "1Y,110,C,1,2": None,
        "1Y,110,C,3,4": "row 4 has this strike",
        "1Y,120,C,0,1": "no bid",
        "1Y,130,C,2,1": "above the ask",
        "1Y,140,C,#REF!,1": "'#REF!' is not a number",
        "1Y,,C,1,2": "no strike",
        "1Y,150,,1,2": "option type",
        "2026-03-20,100,C,1,2": "not after the valuation date",
        "soon,100,C,1,2": "'soon' is not a date",
        "1Y,1,600,C,1,2": "6 cells under 5 headers",
        "2Y,100,C,1,2": "no forward",
        "Total": "a total",
    }
    reply = read("\n".join(["expiry,strike,type,bid,ask", *rows]), **DATES)
    reported = {each["row"]: each["detail"] for each in reply["skipped"]}
    assert reply["smiles"][0]["quotes"]["strikes"] == [90, 110]
    for number, reason in enumerate(rows.values(), start=2):
        assert reason in reported[number] if reason else number not in reported


def test_a_column_that_is_not_understood_is_reported(read):
    reply = read("expiry,90,100,11O\n1Y,0.3,0.25,0.22", forward=100.0)
    assert {"code": "columns_ignored", "detail": "These columns were not used: 11O."} in reply["warnings"]


def test_the_option_gives_a_recovery_to_the_curves_that_have_none(read):
    reply = read("name,tenor,spread,recovery\nA,5Y,90bp,\nB,5Y,90bp,40%", recovery=0.25)
    assert [curve["recovery"] for curve in reply["cds"]] == [0.25, 0.4]
    assert "only fills gaps" in str(reply["warnings"])


def test_a_rate_that_may_be_in_percent_is_doubted_and_takes_its_option(read):
    text = "expiry,strike,iv,spot,rate,q\n1Y,100,0.2,100,0.15,0"
    assert "rate_unit" in str(read(text)["warnings"])
    assert read(text, rate_unit="percent")["smiles"][0]["forward"] == pytest.approx(100 * math.exp(0.0015))


def test_relative_strikes_are_the_decimals_that_a_user_would_type(read):
    (smile,) = read("expiry,forward,-100bp,ATM,+100bp\n1Y,3.05%,91bp,90bp,92bp")["smiles"]
    assert smile["quotes"]["strikes"] == [0.0205, 0.0305, 0.0405]


@pytest.mark.parametrize(("strikes", "is_doubted"), [((7.7, 7.8, 7.9), True), ((4, 7.8, 16), False)])
def test_a_vol_above_one_is_doubted_if_its_strikes_huddle(read, strikes, is_doubted):
    reply = read("expiry,forward,strike,black vol\n" + "".join(f"1Y,7.8,{each},1.2\n" for each in strikes))
    assert ("vol_implausible" in str(reply["warnings"])) == is_doubted
