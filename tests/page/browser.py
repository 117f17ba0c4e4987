"""Headless Chromium, as found on the PATH."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Playwright's own flags already turn off Chromium's updates, sync and other background traffic.
_FLAGS = ["--disable-gpu", "--disable-quic"]


@contextmanager
def chromium():
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser,
    ):
        yield browser


def settle(page):
    """Wait until every panel has its answer."""
    page.locator("[data-state=busy]").first.wait_for(state="detached")
