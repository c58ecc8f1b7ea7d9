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
def test_charts_come_from_the_installed_package_and_are_sent_once(client, encoding):
    answer = client.get("/assets/plotly.js", headers={"Accept-Encoding": encoding})
    assert answer.content == (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    assert answer.headers.get("content-encoding", "identity") == encoding
    held = {"If-None-Match": answer.headers["etag"]}
    assert client.get("/assets/plotly.js", headers=held).status_code == 304
    assert client.get("/assets/main.js", headers=held).status_code == 200


@pytest.mark.parametrize("name", ["missing.js", "lib", "..%2Fsite.py", "%00", ""])
def test_only_its_own_files_are_served(client, name):
    assert client.get(f"/assets/{name}").status_code == 404
