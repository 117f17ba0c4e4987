"""The page and the reference, used in Chromium against a real service."""

import csv
import json
import re
import shlex
import threading

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.stats import norm

from densiq_service.operations import OPERATIONS
from tests.page.browser import settle
from tests.page.using import (
    MARKUP,
    cells,
    choose,
    column,
    copied,
    enter,
    fact,
    marks,
    paste,
    press,
    replay,
    upload,
    view,
)
from tests.service.conftest import running

QUOTES = "expiry,forward,strike,normal vol\n5Y,3%,2%,66bp\n5Y,3%,3%,63bp\n5Y,3%,4%,66bp\n"
SMILE = "#smile [name=smile]"


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_the_policy_allows_nothing_inline_or_foreign(service, path):
    policy = service.get(path).raise_for_status().headers["content-security-policy"]
    assert policy.startswith("default-src 'none'")
    sources = {source for rule in policy.split(";") for source in rule.split()[1:]}
    assert sources == {"'none'", "'self'", "data:"}


def test_each_sample_shows_what_it_is_named_for(page):
    assert marks(page, "#fit .plot .dots") == 9
    expect(page.locator("#density .legend")).to_contain_text("Atom")
    expect(page.locator(".plot .bad")).to_have_count(0)

    choose(page, SMILE, "Sample: 6-month listed chain")
    assert marks(page, "#fit .plot .dots") == 13
    assert marks(page, "#fit .plot .bars") == 3 * 13  # a stem and two caps

    choose(page, SMILE, "Sample: negative density")
    assert page.locator("#density .plot .area.bad").bounding_box()["height"] > 20
    expect(page.locator("#verdict")).to_have_text("Free of arbitrage")
    expect(page.locator("#smile-warnings")).to_contain_text("exceeds 0.001")

    choose(page, SMILE, "Sample: one stale quote")
    assert marks(page, "#fit .plot .crosses") == 1
    expect(page.locator("#fit figcaption")).to_contain_text("1 set aside")
    expect(page.locator("#smile-warnings")).to_contain_text("To keep them, give “Quote tolerance”.")
    for key in ("Home", "ArrowRight", "ArrowRight", "ArrowRight"):
        page.press("#fit .plot > svg", key)
    expect(page.locator("#fit .tip")).to_contain_text("Strike, set aside45Mid29.8%")
    enter(page, "#smile [name=tolerance]", "0.5%")
    settle(page)
    assert marks(page, "#fit .plot .rings") == 1


def test_a_flat_smile_has_blacks_prices_and_greeks(page):
    paste(
        page, "expiry,forward,strike,black vol\n" + "".join(f"1Y,100,{k},20%\n" for k in range(70, 140, 10))
    )
    choose(page, "#smile [name=model]", "SVI")
    page.fill("#smile [name=discount_factor]", "0.9")
    page.fill("#smile [name=strikes]", "115, 92.5")
    press(page, "#smile", "Price")
    strikes = np.array([115, 92.5])
    d = np.log(100 / strikes) / 0.2 + 0.1
    call = 100 * norm.cdf(d) - strikes * norm.cdf(d - 0.2)
    undiscounted = {
        "Call": call,
        "Put": call - 100 + strikes,
        "Call delta": norm.cdf(d),
        "Put delta": -norm.cdf(-d),
        "Gamma": norm.pdf(d) / 20,
        "Vega": 100 * norm.pdf(d),
        "Theta": -10 * norm.pdf(d),
    }
    for head, expected in undiscounted.items():
        assert column(page, "#prices", head) == pytest.approx(0.9 * expected, rel=2e-3), head
        assert all("±" in text for text in cells(page, "#prices", head))
    expect(page.locator("#model-name")).to_have_text("SVI parameters")

    enter(page, "#smile [name=strikes]", "5,500")
    expect(page.locator("#smile .problem")).to_contain_text("“Strikes” must have spaces between numbers")


def test_an_error_in_vol_is_shown_as_vega_times_it(page):
    option = {"strike": 103, "forward": 100, "expiry": 4, "discount_factor": 0.9}
    error = page.evaluate("async it => (await import('./static/implied.js')).priceError(5, 1e-4, it)", option)
    assert error == pytest.approx(0.9 * 2 * norm.pdf(0.3) * 5e-4, rel=1e-4)


def test_exports_give_the_numbers_on_the_page(page, service):
    prices = replay(service, copied(page, "#fit"))
    assert fact(page, "rho") == pytest.approx(prices["model"]["rho"], rel=1e-3)
    with page.expect_download() as download:
        page.locator("#fit").get_by_role("button", name="Download CSV").click()
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert [float(row["call"]) for row in rows] == pytest.approx(prices["call"])

    view(page, "Swap CVA")
    before = fact(page, "CVA")
    enter(page, "[name=notional]", "20000000")
    settle(page)
    assert fact(page, "CVA") == pytest.approx(2 * before, abs=2)
    assert fact(page, "CVA") == round(replay(service, copied(page, "#exposure"))["cva"])

    body = {"name": MARKUP + '\\"`'}
    command = page.evaluate("async body => (await import('./static/exporting.js')).curl('v1/x', body)", body)
    assert json.loads(shlex.split(command)[-1]) == body


def test_plotted_vols_invert_the_textbook_formulas(page):
    invert = "async given => (await import('./static/implied.js')).impliedVol(...given)"
    for strike, deviations in [(100, 0), (101, 0.5), (105.8, 2.9), (106.2, 3.1), (114, 7)]:
        option = {"strike": strike, "type": "call", "forward": 100, "shift": 0, "expiry": 4}
        price = 2 * (norm.pdf(deviations) - deviations * norm.sf(deviations))
        assert page.evaluate(invert, ["normal_vol", price, option]) == pytest.approx(1, rel=1e-8)
    # By Black and Scholes, a half-year put on 42 at 40, at 10% interest and 20% vol, is worth 0.8086.
    option = {"strike": 40, "type": "put", "forward": 44.1534, "shift": 0, "expiry": 0.5}
    vol = page.evaluate(invert, ["black_vol", 0.8086, {**option, "discount_factor": 0.951229}])
    assert vol == pytest.approx(0.2, abs=2e-5)
    assert page.evaluate(invert, ["black_vol", 41, option]) is None


def test_a_refusal_stands_beside_its_field(page, refusals):
    refusals.append(422)
    enter(page, "[name=beta]", "1.5")
    expect(page.locator("#smile .problem")).to_have_text(re.compile(r"^“Beta” must .* got 1\.5$"))
    expect(page.locator("[aria-invalid=true]")).to_have_attribute("name", "beta")
    expect(page.locator("#fit footer")).to_be_hidden()
    enter(page, "[name=beta]", "0")
    settle(page)
    expect(page.locator("#smile .problem")).to_be_hidden()
    assert fact(page, "beta") == 0


def test_a_swap_too_wild_to_simulate_is_refused_in_the_pages_words(page, refusals):
    refusals.append(422)
    view(page, "Swap CVA")
    enter(page, "[name=alpha]", "80")
    expect(page.locator("#swap .problem")).to_contain_text("“Normal vol, alpha” or “Flat zero rate” is too")


def test_a_slow_reply_never_overwrites_a_newer_one(page):
    held = []
    page.route("**/v1/densities", lambda route: held.append(route), times=1)
    with page.expect_response("**/v1/prices"):
        enter(page, "[name=beta]", "0.3")
    with page.expect_event("requestfailed", lambda request: request.url.endswith("/v1/densities")):
        enter(page, "[name=beta]", "0.7")
    settle(page)
    held[0].continue_()
    assert fact(page, "beta") == 0.7


def test_pasted_quotes_are_drawn_and_their_markup_stays_text(page):
    paste(page, page.get_attribute("#import [name=text]", "placeholder"))
    assert marks(page, "#fit .plot .dots") == 3

    header, *rows = QUOTES.splitlines()
    rows = [f"{name},{row}" for name in (MARKUP, "EUR") for row in rows]
    paste(page, "\n".join([f"name,{header}", *rows, f"EUR,5Y,3%,5%,{MARKUP}"]))
    expect(page.locator("#import .status")).to_have_text("Pasted text: 2 smiles, 1 skipped row.")
    expect(page.locator("#import .left-out")).to_contain_text(re.compile("Row 8: .*<img src=x"))
    choose(page, SMILE, page.locator("#smile option", has_text=MARKUP).inner_text())
    expect(page.locator("#smile-name")).to_contain_text(MARKUP)
    view(page, "Surface")
    expect(page.locator("#glance")).to_contain_text(MARKUP)
    expect(page.locator("main img, main b:not(.tile > b)")).to_have_count(0)
    assert page.title() == "densiq"


def test_a_file_is_read_once_it_has_what_it_lacks(page, refusals):
    refusals.append(422)
    text = QUOTES.replace("forward,", "").replace("5Y,3%,", "5Y,")
    upload(page, "a.csv", text)
    expect(page.locator("#import .problem")).to_contain_text("“Forward” is required")
    expect(page.locator("#import [data-option=forward]")).to_be_focused()
    expect(page.locator("#smile-results")).to_have_attribute("data-state", "stale")
    page.click("#import .options summary")
    page.fill("#import [data-option=forwards]", "5Y = 3.1%")
    press(page, "#import", "Read again")
    expect(page.locator("#smile [name=forward]")).to_have_value("0.031")
    expect(page.locator("#import .status")).to_have_text("a.csv: 1 smile. Read with your “Forwards”.")


@pytest.mark.parametrize("send", [paste, lambda page, text: upload(page, "a.csv", text)])
def test_nothing_given_for_one_file_stays_on_for_the_next(page, send):
    send(page, QUOTES)
    untouched = column(page, "#prices", "Call")
    page.click("#import .options summary")
    page.fill("#import [data-option=discount_factor]", "0.5")
    press(page, "#import", "Read again")
    assert column(page, "#prices", "Call") == pytest.approx(np.multiply(untouched, 0.5), rel=1e-5)
    for name, value in {"strikes": "1%", "tolerance": "5%", "beta": "0"}.items():
        page.fill(f"#smile [name={name}]", value)
    send(page, QUOTES)
    assert column(page, "#prices", "Call") == untouched
    expect(page.locator("#import .status")).not_to_contain_text("Read with")


def test_a_guess_stands_beside_the_numbers_that_rest_on_it(page):
    paste(page, QUOTES.replace("5Y,3%", "3,3.123456789%"))
    expect(page.locator("#smile-warnings")).to_contain_text("Pasted text: Times such as 3 were read as years")
    expect(page.locator("#smile [name=forward]")).to_have_value("0.03123457")
    assert '"forward":0.03123456789,' in copied(page, "#fit")
    view(page, "Surface")
    expect(page.locator("#surface-guesses")).to_contain_text("set “Time unit”")
    choose(page, "#surface [name=collection]", "Sample swaption cube")
    expect(page.locator("#surface-guesses")).to_be_hidden()


def test_messages_name_only_the_pages_controls(page):
    translate = "async ([id, text]) => (await import('./static/words.js')).inWords(document.forms[id], text)"
    cases = {
        ("import", "Set options.rate and dividend_yield."): "Set “Rate” and “Dividend yield”.",
        ("import", "in my_book.csv, 'quote_type' is odd"): "in my_book.csv, 'quote_type' is odd",
        ("smile", "Poor. Try method 'pde', or read error_estimate."): (
            "Poor. Try the method “PDE”, or read the error estimate."
        ),
        ("book", "The tail is heavy. Give cms_cutoff, or far quotes."): "The tail is heavy.",
        ("book", "caps.csv: market.curves lacks it"): "caps.csv: the market's curves lacks it",
    }
    assert {given: page.evaluate(translate, list(given)) for given in cases} == cases


def test_a_dropped_cds_curve_reaches_the_swap(page):
    view(page, "Swap CVA")
    before = fact(page, "CVA")
    view(page, "Smile")
    wrap = "text => { const it = new DataTransfer(); it.items.add(new File([text], 'cds.csv')); return it; }"
    dropped = page.evaluate_handle(wrap, "tenor,spread\n1Y,300bp\n5Y,300bp\n10Y,300bp\n")
    page.dispatch_event("main", "drop", {"dataTransfer": dropped})
    settle(page)
    # Twice the spread gives a little under twice the chance of default.
    assert 1.7 * before < fact(page, "CVA") < 2 * before


def test_prices_come_while_the_rest_is_compiled(tab, refusals):
    refusals.append(503)

    def cold(detail):
        return lambda route: route.fulfill(status=503, json={"detail": detail})

    late = re.compile("/v1/(densities|greeks|portfolios)")
    tab.route(late, cold("The kernels for this request are still being compiled."))
    tab.route(
        "**/ready", cold("The kernels are warming up. Compiled the kernels for 9 of 36 sample requests.")
    )
    tab.goto("/")
    expect(tab.locator("#prices tbody tr")).to_have_count(5, timeout=300_000)
    expect(tab.locator("#smile-results")).to_have_css("opacity", "1")
    expect(tab.locator("#waiting progress")).to_have_attribute("value", "0.25")
    expect(tab.locator("#prices")).not_to_contain_text("Gamma")
    with tab.expect_response("**/v1/portfolios"):
        tab.get_by_role("link", name="Book").click()
    tab.unroute(late)
    settle(tab)
    assert fact(tab, "Trades") == 4
    view(tab, "Smile")
    expect(tab.locator("#prices")).to_contain_text("Gamma")
    tab.unroute("**/ready")
    expect(tab.locator("#waiting:visible, .problem:visible")).to_have_count(0)


def test_the_banner_follows_a_real_warm_up(browser):
    warm = threading.Event()
    with running(warm.wait) as client, browser.new_context() as context:
        page = context.new_page()
        page.goto(str(client.base_url))
        expect(page.locator("#waiting progress")).to_be_visible()
        warm.set()
        expect(page.locator("#waiting")).to_be_hidden()


def test_it_asks_for_a_key(tab, refusals):
    refusals.append(401)

    def guard(route):
        if route.request.headers.get("authorization") == "Bearer open-sesame":
            route.continue_()
        else:
            route.fulfill(status=401, json={"detail": "Send a key."})

    tab.route("**/v1/*", guard)
    tab.goto("/")
    for key in ("wrong", "open-sesame"):
        expect(tab.locator("#smile .problem")).to_contain_text("Enter a valid API key")
        tab.fill("[name=key]", key)
        tab.press("[name=key]", "Enter")
        settle(tab)
    expect(tab.locator("#key:visible, #waiting:visible, .problem:visible")).to_have_count(0)
    command = copied(tab, "#density")
    assert "$DENSIQ_API_KEY" in command
    assert "open-sesame" not in command


def test_every_view_has_a_result_fits_a_phone_and_labels_its_fields(page):
    page.set_viewport_size({"width": 340, "height": 700})
    expect(page.locator("#fit .plot > svg")).to_have_attribute("width", re.compile(r"^2\d\d$"))
    paste(page, QUOTES)
    page.click("#import .options summary")
    for name in page.locator("nav a").all_inner_texts():
        view(page, name)
        expect(page.locator(".results:visible:not([data-state=done])")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 340, name
        assert page.locator(":is(input, select, textarea):visible").evaluate_all(
            "fields => fields.every(field => field.labels.length)"
        )
    page.go_back()
    expect(page.locator("#sde")).to_be_visible()


def test_the_reference_lists_and_calls_the_routes_offline(tab):
    tab.goto("/docs")
    for operation in OPERATIONS:
        tab.locator(f".opblock-post [data-path='{operation.path}']").wait_for()
    tab.click(".opblock-summary-path[data-path='/v1/calibrations']")
    tab.get_by_role("button", name="Try it out").click()
    with tab.expect_response("**/v1/calibrations") as response:
        tab.get_by_role("button", name="Execute").click()
    assert response.value.json()["fit"]["converged"]
    expect(tab.locator(".live-responses-table")).to_contain_text("rms_error")
