import re
import shutil
import subprocess
from contextlib import ExitStack

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser import data
from tests.browser.reading import DESKTOP
from tests.sources.warehouses import Engine
from tests.support.databases import new_database_url, sqlite_url, unavailable
from tests.support.servers import Server

NO_BACKGROUND_NETWORK = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PROGRAMS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
PATIENCE_MS = 60_000


# Not the session's: while Playwright runs it holds this thread's event loop, which others need.
@pytest.fixture(scope="package")
def browser():
    found = filter(None, map(shutil.which, PROGRAMS))
    program = next(found, None)
    if program is None:
        unavailable("Chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=NO_BACKGROUND_NETWORK)


@pytest.fixture(scope="package")
def certificate(tmp_path_factory):
    """A file with the key and the certificate of receivers on loopback."""
    path = tmp_path_factory.mktemp("tls") / "loopback.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", path, "-out", path]
    subprocess.run([*command.split(), *options], check=True, capture_output=True)
    return path


@pytest.fixture(scope="package")
def live_server(request, certificate, tmp_path_factory):
    """The server that these tests share. It trusts the `certificate`, and has the source `shop`."""
    shop = Engine(f"duckdb://{tmp_path_factory.mktemp('shop')}/shop.duckdb")
    assignments, orders = map(pl.DataFrame, data.shop_log(data.SHOP_RATES))
    shop.load(assignments=assignments.rename({"variant": "cell"}), orders=orders)
    database = new_database_url("sqlite", request)
    server = Server(database, webhook_allow="127.0.0.1", sources=f"shop={shop.url}")
    server.environment["SSL_CERT_FILE"] = str(certificate)
    with server:
        yield server


@pytest.fixture
def failures():
    """The failed requests that a test brings about: statuses, or Chromium's names for errors."""
    return set()


@pytest.fixture(scope="package")
def console():
    """The errors that pages have logged or thrown since the last test ended."""
    return []


@pytest.fixture(scope="package")
def open_page(browser, live_server, console):
    def open_page():
        page = browser.new_page(base_url=live_server.url, viewport=DESKTOP)
        page.set_default_timeout(PATIENCE_MS)
        page.add_init_script(
            "addEventListener('securitypolicyviolation', (e) => console.error(e.violatedDirective))"
        )
        page.on("console", lambda message: message.type == "error" and console.append(message.text))
        page.on("pageerror", lambda error: console.append(error.stack))
        return page

    return open_page


@pytest.fixture
def fresh_page(open_page, console, failures):
    """Gives pages in browsers of their own. Any error in a console fails the test."""
    with ExitStack() as pages:
        yield lambda: pages.enter_context(open_page())
    errors, console[:] = console[:], []
    failed = [re.match(r"Failed to load resource: .*?(\d{3}|ERR_\w+)", text) for text in errors]
    pairs = zip(errors, failed, strict=True)
    assert [text for text, own in pairs if not (own and own[1] in map(str, failures))] == []


@pytest.fixture(scope="package")
def tab(open_page):
    return open_page()


@pytest.fixture
def page(tab, fresh_page):
    """A blank tab that remembers nothing. Tests share it, since a new one costs half a second."""
    yield tab
    if tab.url.startswith("http"):
        tab.evaluate("localStorage.clear(), sessionStorage.clear()")
    tab.goto("about:blank")
    tab.unroute_all()
    tab.context.set_offline(False)
    tab.set_viewport_size(DESKTOP)
    tab.emulate_media(color_scheme="light")
    tab.by_keyboard = False


@pytest.fixture
def client(live_server):
    with live_server.client() as client:
        yield client


@pytest.fixture
def own_server(tmp_path, page):
    with Server(sqlite_url(tmp_path / "own.db")) as server:
        yield server
        page.goto("about:blank")  # Or its next poll would fail.
