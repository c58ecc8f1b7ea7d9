"""Recommendations as a server keeps them: for rows, for events, and after an upgrade."""

from contextlib import closing

import numpy as np
import pytest

import waitstream
from tests.analysis.helpers import without_clock
from tests.events.helpers import event, exposure, ok, open_site, simple
from tests.store.releases.record import bearer, post
from tests.store.test_releases import RELEASES, receiver, released  # noqa: F401
from tests.support.jobs import eventually
from tests.support.servers import app_client
from waitstream.server.verify import verify_database
from waitstream.store.database import Database

URL = "/v1/experiments/test"


def differences(database_url):
    with closing(Database(database_url)) as database:
        return [line for report in verify_database(database) for line in report.differences]


def test_rows_wait_for_not_before_and_closing_is_recorded(database_url):
    arms = np.resize(["control", "treatment"], 600)
    values = np.random.default_rng(0).normal(size=600) + (arms == "treatment")
    rows = [{"arm": arm, "m": value} for arm, value in zip(arms, values, strict=True)]
    config = {"metrics": [{"name": "m"}], "not_before": "1d"}
    with open_site(database_url) as site:
        for name in ("test", "early"):
            site.create(config, name)
            answer = ok(site.client.post(f"/v1/experiments/{name}/observations", json=rows))
            assert answer["experiment"]["recommendation"]["action"] == "continue"
        site.clock.hour = 24
        ok(site.client.post(f"{URL}/observations", json=rows[0]))
        assert site.state()["recommendation"]["action"] == "ship"
        first = ok(site.client.post("/v1/experiments/early/close"))
        site.clock.hour = 25
        assert first == ok(site.client.post("/v1/experiments/early/close")) == site.state("early")
    [change] = first["recommendation"]["history"]
    assert (change["action"], change["cause"], change["t"]) == ("review", "close", 600)
    assert change["at"] is not None
    assert differences(database_url) == []


def test_segments_are_read_stored_and_exported(database_url):
    config = {"metrics": [{"name": "m"}], "segments": {"os": ["iOS", "=web"]}}
    text = "arm,m,os\ncontrol,1, ios\ntreatment,2,=web\ncontrol,3,linux\ntreatment,4,\n"
    with open_site(database_url) as site:
        for name in ("test", "copy"):
            site.create(config, name)
        ok(site.client.post(f"{URL}/observations", content=text))
        for row in ({"os": "iOS"}, {"os": None}, {}):
            ok(site.client.post(f"{URL}/observations", json={"arm": "control", "m": 5, **row}))
        refused = site.client.post(f"{URL}/observations", content="arm,m\ncontrol,1\n")
        assert 'had the column "os"' in refused.json()["detail"]
        assert [row["os"] for row in site.rows()] == ["iOS", "=web", None, None, "iOS", None, None]
        assert [each["t"] for each in site.state()["comparisons"]] == [7, 2, 1]
        exported = site.client.get(f"{URL}/observations?format=csv").text
        assert "'=web" in exported
        ok(site.client.post("/v1/experiments/copy/observations", content=exported))
        assert site.rows("copy") == site.rows()
    assert differences(database_url) == []


@pytest.mark.slow
def test_events_take_segments_and_times_from_first_exposures(database_url):
    rng, events = np.random.default_rng(1), []
    for unit in range(1500):
        hour, treated, os = unit / 10, rng.random() < 0.5, ("iOS", "web", None)[unit % 3]
        arm = "treatment" if treated else "control"
        events += [exposure(unit, hour, arm, os=os), exposure(unit, hour + 1, arm, os="web")]
        events += [event("purchase", unit, hour + 2)] * int(rng.random() < 0.1 + 0.5 * treated)
    config = simple(None, segments={"os": ["ios", "web"]}, not_before="5d")
    whole = waitstream.Experiment(config)
    whole.add_events(events)
    expected = whole.complete("2030-01-01")["recommendation"]
    with open_site(database_url, hour=400) as site:
        site.create(config)
        site.send(*events)
        for hour in (60, 143.9):
            state = site.complete(hour)
        assert state["comparisons"][0]["verdict"] == "better"
        assert state["recommendation"]["action"] == "continue"
        state = site.complete(300)
        assert [row["os"] for row in site.rows()[:3]] == ["ios", "web", None]
    assert [each["t"] for each in state["comparisons"]] == [1500, 500, 500]
    assert without_clock(state["recommendation"]) == expected
    # The unit of hour 120 is scored a day later, when those up to hour 144 have been exposed.
    assert (expected["action"], expected["since"]["t"]) == ("ship", 1440)
    assert differences(database_url) == []


@pytest.mark.slow
@pytest.mark.parametrize("released", RELEASES[:1], indirect=True, ids=["format-1"])
def test_the_first_releases_guardrails_gain_harm_tests(released):  # noqa: F811
    database_url, recorded = released
    with app_client(database_url) as client:
        client.headers.update(bearer(recorded["keys"]["admin"]))
        for url in ("/v1/experiments/guardrail", "/v1/streams/guardrail"):
            ok(post(client, url, recorded["analyses"][url]["bodies"][1], "second"))
            assert ok(client.get(url))["recommendation"]["action"] == "roll_back"
        eventually(lambda: not differences(database_url), 60)  # A task renews the others' advice.
