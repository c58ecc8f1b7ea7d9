import pytest

from tests.server.helpers import Analysis, ab_rows, ok


def codes(answer):
    return [notice["code"] for notice in answer.json().get("warnings", ())]


@pytest.fixture
def stream(api, new_id):
    own = Analysis(api, new_id())
    ok(own.post(ab_rows(4)))
    return own


@pytest.mark.parametrize("part", ["", "/observations", "/history", "/thresholds", "/levels"])
def test_an_unknown_parameter_is_named_and_changes_nothing(stream, part):
    plain, asked = stream.get(part), stream.get(part, segment="mobile")
    assert "waitstream-warning" not in plain.headers
    assert asked.headers["waitstream-warning"].startswith("ignored_parameters: ")
    *others, notice = ok(asked)["warnings"]
    assert '"segment"' in notice["message"]
    assert asked.json() | {"warnings": others} == {"warnings": []} | plain.json()


def test_known_parameters_raise_nothing(api, stream):
    for answer in (
        stream.get("/observations", after=1, limit=2),
        stream.post(ab_rows(1), value="value", missing="skip"),
        api.post("/v1/previews?delimiter=comma", content="a,b\n1,2\n"),
    ):
        assert answer.is_success
        assert "waitstream-warning" not in answer.headers


def test_a_file_has_the_warning_in_a_header_only(stream):
    asked = stream.get("/observations", format="csv", **{"id\r\né": 17})
    assert asked.text == stream.get("/observations", format="csv").text
    assert '"format", "after" and "limit"' in asked.headers["waitstream-warning"]


def test_a_key_given_twice_is_named(api, new_id, stream):
    created = api.put(f"/v1/streams/{new_id()}", content='{"alpha": 0.1, "alpha": 0.01}')
    assert (created.status_code, codes(created)) == (201, ["repeated_keys"])
    added = stream.post(content='{"arm": "control", "value": 1, "value": 0}')
    assert codes(added) == ["repeated_keys"]
