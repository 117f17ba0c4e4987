"""Times without a unit bring a warning where the file leaves room for doubt, and only there."""

import pytest

from tests.files.markets import chain, codes


def vols(times, header="", line=""):
    rows = [f"{time},100,{strike},0.3{line}" for time in times.split() for strike in (90, 100, 110)]
    return "\n".join([f"expiry,forward,strike,black vol{header}", *rows])


@pytest.mark.parametrize("times", ["1", "3", "1 2 3", "1 2 3 4 5", "0.3 1.3 4.3", "0.5 1 3 6 12", "1 5 10"])
def test_times_that_may_be_days_or_months_are_years_with_a_warning(read, times):
    reply = read(vols(times))
    assert [smile["expiry"] for smile in reply["smiles"]] == [float(time) for time in times.split()]
    assert codes(reply) == {"unit_assumed"}
    assert not read(vols(times), time_unit="years")["warnings"]


@pytest.mark.parametrize("times", ["0.5", "1.5", "0.25 0.5 1 2", "0.5 1 2 5 10", "0.082 0.43 5.93", "1Y 2Y"])
def test_fractions_and_tenors_bring_none(read, times):
    assert not read(vols(times))["warnings"]


@pytest.mark.parametrize(("times", "is_doubtful"), [("1 2 5", False), ("1 10 20", False), ("1 3 6 12", True)])
def test_swaptions_are_in_years_unless_their_ladder_is_that_of_months(read, times, is_doubtful):
    assert bool(read(vols(times, ",tenor", ",10Y"))["warnings"]) == is_doubtful


def test_a_discount_factor_bears_years_out(read):
    assert not read(vols("2", ",discount factor", ",0.93"))["warnings"]
    assert read(vols("2", ",discount factor", ",0.994"))["warnings"]  # 3.6% for two months
    assert read(vols("2"), rate=0.04)["warnings"]


@pytest.mark.parametrize(
    ("header", "line", "terms", "is_doubtful"),
    [
        ("", "", {"days": 91, "rate": 0.04}, True),  # three months
        ("", "", {"days": 1095, "rate": 0.04}, False),
        (",iv", ",0.3", {"days": 1095}, False),
    ],
)
def test_prices_bear_years_out_by_parity_or_by_their_vols(read, header, line, terms, is_doubtful):
    text = chain(f"T,type,strike,bid,ask{header}", "3,{s},{k},{b},{a}" + line, steps=range(-3, 6), **terms)
    assert ("unit_assumed" in codes(read(text))) == is_doubtful
