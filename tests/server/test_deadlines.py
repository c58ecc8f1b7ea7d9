from contextlib import closing

import numpy as np
import pytest

import waitstream
from tests.analysis.helpers import assert_alike
from tests.support.servers import app_client
from waitstream.server.verify import verify_database
from waitstream.store.database import Database

CONFIG = {"test": {"deadline": 400}}
FED = {
    "metrics": [{"name": "buying"}],
    "events": {
        "experiment": "shop",
        "fields": {"buying": {"event": "purchase", "aggregate": "any", "window": "2d"}},
        "lateness": None,
    },
}
START, DAY = 1_735_689_600, 86_400  # 2025 begins.


def rows_of(size, seed=1):
    rng = np.random.default_rng(seed)
    arms = rng.choice(["control", "treatment"], size)
    return [{"arm": str(arm), "value": rng.normal(5)} for arm in arms]


def log_of(days, first_day=0):
    """A hundred units a day, of whom 30% buy."""
    rng, events = np.random.default_rng(first_day), []
    for unit in range(100 * first_day, 100 * (first_day + days)):
        own, arm = {"unit": unit, "time": START + unit * 864}, rng.choice(["control", "treatment"])
        events.append({**own, "event": "exposure", "experiment": "shop", "arm": str(arm)})
        events += [{**own, "event": "purchase", "time": own["time"] + 60}] * (rng.random() < 0.3)
    return events


def assert_verified(database_url):
    with closing(Database(database_url)) as database:
        assert {tuple(report.differences) for report in verify_database(database)} == {()}


def test_a_restart_inside_a_block_changes_nothing(database_url):
    rows = rows_of(450)
    for part in (rows[:101], rows[101:]):
        with app_client(database_url) as client:
            client.put("/v1/streams/timed", json=CONFIG).raise_for_status()
            for body in (part[0], part[1:]):
                state = client.post("/v1/streams/timed/observations", json=body).json()["stream"]
            history = client.get("/v1/streams/timed/history").json()["items"]
    whole = waitstream.Stream(CONFIG)
    expected = whole.observe(rows)["stream"]
    assert expected["deadline"]["effect"]["lower"] is not None
    for key in ("score", "running_max", "base_e_value", "deadline", "effect"):
        assert_alike(state[key], expected[key])
    assert_alike(history, whole.history())


@pytest.mark.parametrize(
    ("kind", "config"),
    [
        ("streams", {"test": {"deadline": 2.5}}),
        ("streams", {"test": {"deadline": "soon"}}),
        ("experiments", {**FED, "deadline": "all"}),
        ("streams", {"test": {"kind": "gaussian", "deadline": 400}}),
        ("experiments", {"metrics": [{"name": "m"}], "deadline": 0}),
    ],
)
def test_a_deadline_that_cannot_be_used_is_refused(api, new_id, kind, config):
    answer = api.put(f"/v1/{kind}/{new_id()}", json=config)
    assert answer.status_code == 422
    assert "deadline" in answer.json()["detail"]


def test_a_deadline_is_announced_moved_copied_and_verified(database_url):
    rows, url = rows_of(700), "/v1/streams/timed"
    with app_client(database_url) as client:

        def near():
            notices = client.get("/v1/notices").json()["items"]
            return [each["data"] for each in notices if each["type"] == "deadline.near"]

        client.put(url, json=CONFIG).raise_for_status()
        for part, announced in ((rows[:319], 0), (rows[319], 1), (rows[320:350], 1)):
            client.post(f"{url}/observations", json=part).raise_for_status()
            assert len(near()) == announced
        (goal,) = near()[0]["goals"]
        assert 0 <= goal["chance"] < goal["chance_if_longer"] < 1
        assert '{"deadline": 600}' in near()[0]["message"]
        assert client.patch(url, json={"deadline": 350}).status_code == 422
        for _ in range(2):
            moved = client.patch(url, json={"deadline": 600}).json()["deadline"]
            assert (moved["n"], len(moved["moves"])) == (600, 1)
        assert client.put(url, json=CONFIG).status_code == 200
        state = client.post(f"{url}/observations", json=rows[350:]).json()["stream"]
        late = client.patch(url, json={"deadline": 900})
        assert (late.status_code, "alpha is spent" in late.json()["detail"]) == (409, True)
        copy = client.post(f"{url}/copies", json={"id": "again"}).json()
    alone = waitstream.Stream(CONFIG)
    alone.observe(rows[:350])
    alone.move_deadline(600)
    expected = alone.observe(rows[350:])["stream"]
    for key in ("score", "running_max", "effect"):
        assert_alike([state[key], copy[key]], [expected[key]] * 2)
    assert_verified(database_url)


def test_all_is_the_rows_of_the_first_file_after_repeats_and_skipped_rows(database_url):
    lines = [f"{unit},{row['arm']},{row['value']}" for unit, row in enumerate(rows_of(300))]
    body, url = "\n".join(["id,arm,value", *lines, lines[7], "x,control,?!"]), "/v1/streams/file"
    with app_client(database_url) as client:
        client.put(url, json={"test": {"deadline": "all"}}).raise_for_status()
        assert "whole" in client.post(f"{url}/observations", json=rows_of(1)[0]).json()["detail"]
        state = client.post(f"{url}/observations?skip_invalid=true", content=body).json()["stream"]
    assert (state["t"], state["deadline"]["n"], state["deadline"]["reached"]) == (300, 300, True)
    assert_verified(database_url)


@pytest.mark.parametrize("later_days", [0, 3])
@pytest.mark.slow
def test_a_date_ends_with_its_last_window_whether_or_not_units_come_after_it(
    database_url, later_days
):
    url = "/v1/experiments/shop"
    with app_client(database_url) as client:

        def complete(day):
            return client.post(f"{url}/complete", json={"through": f"2025-01-{day:02}"}).json()

        client.put(url, json={**FED, "deadline": 900}).raise_for_status()
        client.post("/v1/events", json=log_of(4)).raise_for_status()
        complete(5)
        moved = client.patch(url, json={"deadline": "6d"}).json()["deadline"]
        assert moved["time"] == "2025-01-07T00:00:00Z"
        assert moved["last_window_closes"] == "2025-01-09T00:00:00Z"
        client.post("/v1/events", json=log_of(2 + later_days, first_day=4)).raise_for_status()
        assert not complete(8)["deadline"]["reached"]
        state = complete(10)
    assert (state["deadline"]["n"], state["deadline"]["reached"]) == (600, True)
    assert state["recommendation"]["action"] == "inconclusive"
    assert_verified(database_url)


def test_in_the_library_all_is_the_units_that_the_first_completion_scores():
    experiment = waitstream.Experiment({**FED, "deadline": "all"})
    experiment.add_events(log_of(5))
    (comparison,) = experiment.complete("2025-01-06T23:59:59")["comparisons"]
    assert comparison["deadline"] == {"n": 400, "reached": True, "effect": comparison["effect"]}


def test_rows_need_their_times_under_a_date_and_keep_them_in_an_export(database_url):
    rows = [{**row, "time": START + 864 * unit} for unit, row in enumerate(rows_of(400))]
    config, url = {"test": {"deadline": "2025-01-04"}}, "/v1/streams/dated"
    with app_client(database_url) as client:
        for name in ("dated", "again"):
            client.put(f"/v1/streams/{name}", json=config).raise_for_status()
        refused = client.post(f"{url}/observations", json=rows_of(5))
        assert (refused.status_code, "time" in refused.json()["detail"]) == (422, True)
        for body in (rows[:299], rows[299], rows[300], rows[301:]):
            state = client.post(f"{url}/observations", json=body).json()["stream"]
        export = client.get(f"{url}/observations?format=csv").content
        again = client.post("/v1/streams/again/observations?shuffle=false", content=export).json()
    assert (state["deadline"]["n"], state["deadline"]["reached"]) == (300, True)
    assert b"2025-01-01T00:14:24" in export
    assert_alike(again["stream"]["deadline"], state["deadline"])
    assert_verified(database_url)
