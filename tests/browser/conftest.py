import os
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.needs import program
from tests.support.service import PATIENCE_S, Service

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture
def page():
    """A page of headless Chromium. Any error in its console fails the test, unless in `page.excused`."""
    chromium = os.environ.get("CHROMIUM") or program("chromium")
    # Not shared between tests: while Playwright runs, no asyncio test can run in this process.
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser,
    ):
        page, errors = browser.new_page(viewport={"width": 1280, "height": 900}), []
        page.set_default_timeout(1000 * PATIENCE_S)
        page.excused = []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        yield page
    assert [error for error in errors if not any(excuse in error for excuse in page.excused)] == []


@pytest.fixture
def serve(page, tmp_path):
    """Starts a service, which the page leaves before it ends: its console would report the loss."""
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Service(tmp_path, **settings))
        page.goto("about:blank")
