"""A market and a book from files."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.page.browser import settle
from tests.page.using import MARKUP, cells, column, copied, enter, fact, paste, press, replay, view

FILES = Path(__file__).parents[2] / "examples" / "files"
HEADER = "id,type,index,side,notional,rate,end\n"


def test_files_give_values_and_risk_beside_their_quotes(page, service):
    view(page, "Book")
    page.set_input_files("#book-import [name=file]", [*(FILES / "market").iterdir(), FILES / "book.csv"])
    settle(page)
    reply = replay(service, copied(page, "#values"))
    assert fact(page, "Value") == round(reply["value"])
    assert column(page, "#values", "Value, EUR") == [round(trade["value"]) for trade in reply["trades"]]
    expect(page.locator("#risk")).not_to_contain_text("No. ")

    # A swap that is one of the curve's quotes is worth nothing, and has risk to that quote alone.
    paste(page, f"{HEADER}par,swap,ESTR,payer,10m,2.54%,5Y", "#book-import")
    assert fact(page, "Value") == pytest.approx(0, abs=1e-3)
    ladder = "#risk [aria-label=EUR-ESTR]"
    risk = dict(zip(cells(page, ladder, "Quote"), column(page, ladder, "+1 bp"), strict=True))
    annuity = sum(365 / 360 / 1.025**year for year in range(1, 6))
    assert risk.pop("5Y swap") == risk.pop("All") == pytest.approx(1000 * annuity, rel=0.01)
    assert risk == {"6M swap": 0, "2Y swap": 0, "12Y swap": 0}


def test_a_book_with_a_bad_trade_has_no_total_and_a_made_up_market_is_named(page):
    paste(page, f"{HEADER}good,swap,ESTR,payer,1m,2%,5Y\n{MARKUP},swap,ESTR,buy,1m,2%,5Y")
    expect(page.locator("#book-totals")).to_contain_text("No total")
    assert cells(page, "#values", "Trade") == [MARKUP, "good"]
    expect(page.locator("#values small.bad")).to_contain_text("The side must be")
    expect(page.locator("#risk figcaption")).to_contain_text("leaves out the refused trades")
    expect(page.locator("#book-warnings")).to_contain_text("made-up market")
    expect(page.locator("main img")).to_have_count(0)
    expect(page.locator("#xva")).to_be_hidden()


def test_options_follow_their_file_to_the_book_and_no_further(page, refusals):
    refusals.append(422)
    curve = "curve,type,tenor,rate\nESTR,swap,12Y,3%"
    paste(page, curve)
    page.fill("#import [data-option=valuation_date]", "2026-04-01")
    press(page, "#import", "Read again")
    expect(page.locator("#book-import .status")).to_contain_text("a market of 2026-04-01")
    paste(page, curve.replace("3%", "4%"), "#book-import")
    expect(page.locator("#book-import .problem")).to_contain_text("“Valuation date” is required")


def test_a_stored_market_is_used_by_its_id(page, service):
    quotes = [{"type": "swap", "tenor": "5Y", "rate": 0.0311}]
    market = {"valuation_date": "2026-04-01", "curves": {"EUR-ESTR": {"quotes": quotes}}}
    view(page, "Book")
    paste(page, f"{HEADER}a,swap,ESTR,payer,1m,2%,5Y", "#book-import")
    enter(page, "[name=stored]", service.post("/v1/markets", json=market).json()["id"])
    settle(page)
    assert column(page, "#values", "Par rate") == [3.11]


def test_the_cva_follows_its_form_and_goes_with_its_book(page, service):
    view(page, "Book")
    uncovered = fact(page, "CVA")
    assert uncovered == round(replay(service, copied(page, "#xva-exposure"))["cva"])
    assert sum(column(page, "#xva-shares", "CVA")) == pytest.approx(uncovered, abs=2)
    page.fill("#xva [name=threshold]", "0")
    page.fill("#xva [name=rates]", "EUR = 75bp")
    press(page, "#xva", "Simulate")
    assert 0 < fact(page, "CVA") < 0.3 * uncovered
    expect(page.locator("#xva-shares figcaption")).to_contain_text("EUR 0.75%,")

    paste(page, f"{HEADER}a,swap,ESTR,payer,1m,2%,5Y", "#book-import")
    expect(page.locator("#xva-results")).to_be_hidden()
    expect(page.locator("#xva [name=rates]")).to_have_value("")
