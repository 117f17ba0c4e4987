import pytest
from playwright.sync_api import expect

from tests.page.browser import CHROMIUM, chromium, settle
from tests.service.conftest import running

expect.set_options(timeout=30_000)  # the default of 5 s is too short for a busy machine


@pytest.fixture(scope="module")
def service():
    with running() as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not on the PATH")
    with chromium() as browser:
        yield browser


@pytest.fixture
def refusals():
    """The statuses that a test provokes. Chromium logs each refusal as an error."""
    return []


@pytest.fixture
def tab(browser, service, refusals):
    """A blank tab. A test fails if it logs an error or asks anything of another origin."""
    origin = str(service.base_url.join("/"))
    errors, urls = [], []
    with browser.new_context(base_url=origin, permissions=["clipboard-read", "clipboard-write"]) as context:
        context.set_default_timeout(300_000)  # kernels may compile
        context.on("request", lambda request: urls.append(request.url))
        context.on("weberror", lambda error: errors.append(str(error.error)))
        context.on("console", lambda message: message.type == "error" and errors.append(message.text))
        yield context.new_page()
    assert [url for url in urls if not url.removeprefix("blob:").startswith(origin)] == []
    assert [text for text in errors if not any(f"status of {status}" in text for status in refusals)] == []


@pytest.fixture
def page(tab):
    tab.goto("/")
    settle(tab)
    return tab
