"""Which notices are written, and the lists and gauges of actions."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.events.helpers import event, exposure, open_site, simple
from tests.notices.helpers import GUARDED, harm, harmful_rows, ok
from tests.support.databases import sqlite_url
from tests.support.servers import app_client
from waitstream.analysis.advice.rules import ACTIONS
from waitstream.server.notices import stalls


@pytest.fixture
def client(database_url):
    with app_client(database_url, public_url="https://tests.example.com/ab/") as client:
        yield client


def notices(client, **params):
    return ok(client.get("/v1/notices", params=params))["items"]


def brief(items):
    return [(n["type"], (n["data"].get("change") or n["data"]["comparison"])["t"]) for n in items]


def test_a_decision_is_announced_once_whatever_the_batches(client):
    state = harm(client, "whole")
    decided, changed = whole = notices(client)
    since = state["recommendation"]["since"]["t"]
    assert brief(whole) == [("comparison.decided", since), ("recommendation.changed", since)]
    assert decided["data"]["comparison"]["verdict"] == "harmed"
    assert changed["data"]["recommendation"]["action"] == "roll_back"
    assert changed["data"]["message"] == state["recommendation"]["summary"]
    assert changed["data"]["url"] == "https://tests.example.com/ab/#/experiments/whole"

    ok(client.put("/v1/experiments/parts", json=GUARDED))
    rows = harmful_rows()
    for start in (*range(0, len(rows), 500), 0):
        key = {"Idempotency-Key": str(start)}
        ok(
            client.post(
                "/v1/experiments/parts/observations", json=rows[start : start + 500], headers=key
            )
        )
    assert brief(notices(client, after=changed["id"])) == brief(whole)
    page = ok(client.get("/v1/notices?limit=3"))
    assert [n["id"] for n in notices(client, after=page["next"])] == [4]


def test_a_refused_batch_announces_nothing_and_closing_does(client):
    ok(client.put("/v1/experiments/test", json=GUARDED))
    refused = client.post("/v1/experiments/test/observations", json=[*harmful_rows(), {"arm": "x"}])
    assert (refused.status_code, notices(client)) == (422, [])
    for _ in range(2):
        ok(client.post("/v1/experiments/test/close"))
    [notice] = notices(client)
    assert notice["data"]["change"]["changed"] == {"treatment": "inconclusive"}


def test_lists_filter_and_count_by_action_over_all_pages(client):
    for name in ("a-harmed", "b-harmed", "deleted"):
        harm(client, name)
    client.delete("/v1/experiments/deleted")
    ok(client.put("/v1/experiments/a-new", json=GUARDED))
    ok(client.put("/v1/streams/no-action", json={"test": {"kind": "gaussian"}}))

    def listed(query, kind="experiments"):
        page = ok(client.get(f"/v1/{kind}?{query}"))
        return [item["id"] for item in page["items"]], {
            a: n for a, n in page["counts"].items() if n
        }

    counts = {"roll_back": 2, "continue": 1}
    assert listed("limit=1") == (["a-harmed"], counts)
    assert listed("action=roll_back&after=a-harmed") == (["b-harmed"], counts)
    assert listed("action=ship&action=continue&q=A-") == (
        ["a-new"],
        {"roll_back": 1, "continue": 1},
    )
    assert listed("", "streams") == (["no-action"], {})
    assert client.get("/v1/experiments?action=win").status_code == 422
    gauge = 'waitstream_recommendations{action="roll_back",kind="experiment"} 2.0'
    assert gauge in client.get("/metrics").text


def test_a_stall_is_announced_once_for_each_time_that_data_stops(database_url, monkeypatch):
    monkeypatch.setattr(stalls, "watch", lambda *_: None)

    def stalled_by(hour):
        site.clock.hour = hour
        site.work()
        stalls.look(site.services.database, "24h")
        return [n["data"]["id"] for n in notices(site.client) if n["type"] == "data.stalled"]

    def post(name):
        ok(
            site.client.post(
                f"/v1/streams/{name}/observations", json={"arm": "control", "value": 1}
            )
        )

    with open_site(database_url) as site:
        for name in ("empty", "quiet", "closed"):
            ok(site.client.put(f"/v1/streams/{name}", json={}))
        site.create(simple())
        planned_end = {"from": "2030-01-01", "allocation": None}
        ok(site.client.post("/v1/experiments/test/allocations", json=planned_end))
        site.send(exposure("a", 0))
        post("quiet"), post("closed")
        assert stalled_by(0) == stalled_by(23.9) == []
        site.send(event("purchase", "someone else", 23))
        ok(site.client.post("/v1/streams/closed/close"))
        assert stalled_by(24) == stalled_by(100) == ["quiet", "test"]
        post("quiet")
        assert stalled_by(101) == stalled_by(124) == ["quiet", "test"]
        assert stalled_by(125) == ["quiet", "test", "quiet"]


def test_events_are_announced_too(tmp_path):
    fields = {"errors": {"event": "error", "aggregate": "any", "window": "1h"}}
    rows = harmful_rows(1500)
    with open_site(sqlite_url(tmp_path / "a.db"), 5) as site:
        site.create({**simple(None, fields), "metrics": GUARDED["metrics"][1:]})
        site.send(*(exposure(str(n), n / 1000, row["arm"]) for n, row in enumerate(rows)))
        site.send(
            *(event("error", str(n), n / 1000) for n, row in enumerate(rows) if row["errors"])
        )
        assert site.complete(5)["recommendation"]["action"] == "roll_back"
        assert [n["type"] for n in notices(site.client)] == [
            "comparison.decided",
            "recommendation.changed",
        ]


def test_the_argo_template_succeeds_only_on_ship(api, new_id):
    page = (Path(__file__).parents[2] / "docs/notices.md").read_text()
    template = re.search(r"```yaml\n(.*?)```", page, re.S)[1].replace("{{args.arm}}", "treatment")
    [metric] = yaml.safe_load(template)["spec"]["metrics"]

    def measure(result):
        """These conditions mean the same in Python as in Argo's language."""
        fails, succeeds = (
            eval(metric[f"{name}Condition"], {"result": result}) for name in ("failure", "success")
        )
        return "failed" if fails else "successful" if succeeds else "inconclusive"

    def advice(top, own):
        return {"action": top, "arms": {"treatment": {"action": own}}}

    web, name = metric["provider"]["web"], new_id()
    harm(api, name)
    state = ok(api.get(web["url"].partition(":8000")[2].replace("{{args.experiment}}", name)))
    assert measure(state[web["jsonPath"].strip("{$.}")]) == "failed"
    outcomes = {pair: measure(advice(*pair)) for pair in itertools.product(ACTIONS, repeat=2)}
    assert [pair for pair, phase in outcomes.items() if phase == "successful"] == [("ship", "ship")]
    assert {phase for pair, phase in outcomes.items() if "roll_back" in pair} == {"failed"}
    assert outcomes["continue", "continue"] == outcomes["review", "review"] == "inconclusive"
    # Argo calls a run that reaches its count a success, so the other limit must end it first.
    assert metric["inconclusiveLimit"] < metric["count"]


def test_lists_and_alarms_find_an_experiment_by_any_arms_action(api, new_id):
    name, rows = new_id(), harmful_rows()
    copies = [row | {"arm": "harmless"} for row in rows if row["arm"] == "control"]
    rows = np.random.default_rng(1).permutation(rows + copies).tolist()
    allocation = {"control": 1, "treatment": 1, "harmless": 1}
    ok(api.put(f"/v1/experiments/{name}", json={**GUARDED, "allocation": allocation}))
    ok(api.post(f"/v1/experiments/{name}/observations", json=rows))

    def found(*actions):
        return ok(api.get("/v1/experiments", params={"q": name, "action": actions}))

    for actions in (["roll_back"], ["continue"], ["roll_back", "continue"]):
        assert [item["id"] for item in found(*actions)["items"]] == [name]
    assert found("ship")["items"] == []
    assert {a: n for a, n in found()["counts"].items() if n} == {"roll_back": 1, "continue": 1}
