import re
import shutil
import subprocess
from contextlib import ExitStack

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser import data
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
PATIENCE_MS = 20_000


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


@pytest.fixture
def fresh_page(browser, live_server, failures):
    """Gives pages that remember nothing, and fail their test on any error in the console."""
    errors = []

    def on_console(message):
        failed = re.match(r"Failed to load resource: .*?(\d{3}|ERR_\w+)", message.text)
        if message.type == "error" and not (failed and failed[1] in map(str, failures)):
            errors.append(message.text)

    def open_page():
        context = contexts.enter_context(browser.new_context(base_url=live_server.url))
        context.set_default_timeout(PATIENCE_MS)
        context.add_init_script(
            "addEventListener('securitypolicyviolation', (e) => console.error(e.violatedDirective))"
        )
        page = context.new_page()
        page.on("console", on_console)
        page.on("pageerror", lambda error: errors.append(error.stack))
        return page

    with ExitStack() as contexts:
        yield open_page
    assert errors == []


@pytest.fixture
def page(fresh_page):
    return fresh_page()


@pytest.fixture
def client(live_server):
    with live_server.client() as client:
        yield client


@pytest.fixture
def own_server(tmp_path, page):
    with Server(sqlite_url(tmp_path / "own.db")) as server:
        yield server
        page.close()  # Or its next poll would fail.
