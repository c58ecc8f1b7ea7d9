"""A part of a request that would be ignored is refused, and nothing changes."""

import re

import pytest

from tests.server.helpers import Analysis, ab_rows, ok
from waitstream.server.access.guard import SDK_PATHS


@pytest.fixture
def stream(api, new_id):
    own = Analysis(api, new_id())
    ok(own.post(ab_rows(4)))
    return own


def test_every_route_refuses_an_unknown_parameter(api, stream):
    before = ok(stream.get())
    for path, operations in api.app.openapi()["paths"].items():
        if not path.startswith("/v1/") or path in SDK_PATHS:
            continue
        url = re.sub(r"{\w+}", "1", path.replace("streams/{id}", f"streams/{before['id']}"))
        for method in operations:
            answer = api.request(method, f"{url}?dry_run=true", json={"units": ["a"]})
            if url == "/v1/experiments/1/observations" and method == "post":
                assert answer.status_code == 404  # Its parameters depend on its fields.
            else:
                assert (answer.status_code, "dry_run" in answer.text) == (422, True), (method, url)
    assert ok(stream.get()) == before


def test_the_refusal_lists_the_known_parameters(stream):
    problem = stream.get("/observations", format="csv", **{"id\r\né": 17}).json()
    assert '"format", "after" and "limit"' in problem["detail"]
    assert [each["field"] for each in problem["errors"]] == ["id\r\né"]


def test_sdks_and_probes_may_add_parameters_of_their_own(api):
    assert api.post("/batch/?ip=1&ver=1.2", json={"batch": []}).is_success
    assert api.get("/health?probe=1").is_success


@pytest.mark.parametrize(
    "body", ['{"alpha": 0.1, "alpha": 0.01}', '{"test": {"cap": 1, "margin": 0, "\\u0063ap": 2}}']
)
def test_a_key_given_twice_is_refused(api, new_id, body):
    url = f"/v1/streams/{new_id()}"
    problem = api.put(url, content=body).json()
    assert (problem["status"], "given twice" in problem["detail"]) == (422, True)
    assert api.get(url).status_code == 404
