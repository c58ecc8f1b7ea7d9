import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.databases import sqlite_url, unavailable
from tests.support.servers import Server

NO_BACKGROUND_NETWORK = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000


# Not the session's: while Playwright runs it holds this thread's event loop, which others need.
@pytest.fixture(scope="package")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    program = next(found, None)
    if program is None:
        unavailable("Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=NO_BACKGROUND_NETWORK)


@pytest.fixture
def failures():
    """The failed requests that a test brings about: statuses, or Chromium's names for errors."""
    return set()


@pytest.fixture
def page(browser, live_server, failures):
    """A page that fails its test on any exception, policy violation or other console error."""
    errors = []

    def on_console(message):
        failed = re.match(r"Failed to load resource: .*?(\d{3}|ERR_\w+)", message.text)
        if message.type == "error" and not (failed and failed[1] in map(str, failures)):
            errors.append(message.text)

    with browser.new_context(base_url=live_server.url) as context:
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(
            "addEventListener('securitypolicyviolation', (e) => console.error(e.violatedDirective))"
        )
        page = context.new_page()
        page.on("console", on_console)
        page.on("pageerror", lambda error: errors.append(error.stack))
        yield page
    assert errors == []


@pytest.fixture
def client(live_server):
    with live_server.client() as client:
        yield client


@pytest.fixture
def own_server(tmp_path, page):
    with Server(sqlite_url(tmp_path / "own.db")) as server:
        yield server
        page.close()  # Or its next poll would fail.
