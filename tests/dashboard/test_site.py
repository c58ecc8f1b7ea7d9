import re
from importlib.resources import files

import pytest

from tests.support.servers import app_client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(f"sqlite:///{tmp_path_factory.mktemp('site')}/site.db") as client:
        yield client


def test_the_page_allows_nothing_inline_and_no_other_site(client):
    answer = client.get("/")
    assert answer.headers["content-type"] == "text/html; charset=utf-8"
    parts = [part.split() for part in answer.headers["content-security-policy"].split(";")]
    policy = {name: sources for name, *sources in parts}
    assert policy["default-src"] == policy["frame-ancestors"] == ["'none'"]
    assert policy["script-src"] == policy["connect-src"] == ["'self'"]
    assert "unsafe" not in str(policy)


@pytest.mark.parametrize("encoding", ["gzip", "identity"])
def test_a_browser_keeps_the_files_of_this_version_alone(client, encoding):
    page = client.get("/")
    assert page.headers["cache-control"] == "no-cache"
    address = re.search(r"assets/\w+/main.js", page.text)[0]
    answer = client.get(f"/{address}", headers={"Accept-Encoding": encoding})
    assert answer.content == (files("waitstream") / "dashboard/static/main.js").read_bytes()
    assert answer.headers.get("content-encoding", "identity") == encoding
    assert "immutable" in answer.headers["cache-control"]
    assert client.get("/assets/older/main.js").headers["cache-control"] == "no-store"


@pytest.mark.parametrize("name", ["missing.js", "lib", "..%2Fsite.py", "%00", ""])
def test_only_its_own_files_are_served(client, name):
    assert client.get(f"/assets/any/{name}").status_code == 404
