import re
from pathlib import Path

import pytest

from tests.notices.helpers import GUARDED, harm, harmful_rows, ok
from tests.support.commands import run
from waitstream.analysis.advice.rules import ACTIONS
from waitstream.cli.wait import EXIT_CODES


@pytest.fixture
def server(live_server):
    with live_server.client() as client:
        yield client


def wait(server, *words):
    return run("wait", *words, "--url", server.base_url)


def test_it_exits_by_the_action(server, new_id):
    harmed, better, idle = new_id(), new_id(), new_id()
    summary = harm(server, harmed)["recommendation"]["summary"]
    ok(server.put(f"/v1/streams/{better}", json={}))
    ok(server.post(f"/v1/streams/{better}/observations?value=errors", json=harmful_rows()))
    ok(server.put(f"/v1/experiments/{idle}", json=GUARDED))

    rolled_back = wait(server, harmed)
    assert (rolled_back.exit_code, rolled_back.stdout) == (3, summary + "\n")
    assert wait(server, better).exit_code == 0
    late = wait(server, idle, "--timeout", "0.2s")
    assert (late.exit_code, "No decision within 0.2s" in late.stderr) == (8, True)
    ok(server.post(f"/v1/experiments/{idle}/close"))
    assert wait(server, idle).exit_code == 6


def test_what_cannot_be_waited_for_is_an_error(server, new_id):
    name = new_id()
    assert "no experiment or stream" in str(wait(server, name).exception)
    ok(server.put(f"/v1/streams/{name}", json={"test": {"kind": "gaussian"}}))
    assert "has no recommendation" in str(wait(server, name).exception)
    harm(server, name)
    assert f"Give experiments/{name}" in str(wait(server, name).exception)
    assert wait(server, f"experiments/{name}").exit_code == 3
    assert wait(server, name, "--timeout", "soon").exit_code == 2


def test_the_manual_has_a_code_for_every_ending():
    page = (Path(__file__).parents[2] / "docs/notices.md").read_text()
    documented = {
        action: int(code) for code, action in re.findall(r"^\| (\d) \| `(\w+)`", page, re.M)
    }
    assert documented == EXIT_CODES
    assert set(documented) == set(ACTIONS) - {"continue"}
