"""Saved metrics: their use in experiments, their previews, and backups."""

from contextlib import closing

import numpy as np
import pytest
from sqlalchemy import make_url

import waitstream
from tests.events.helpers import event, ok
from tests.support.databases import sqlite_url
from waitstream.errors import InvalidConfig
from waitstream.store import backup, saved_metrics
from waitstream.store.database import Database

PAID = {"event": "purchase", "aggregate": "sum", "property": "revenue", "window": "1d"}
REVENUE = {"description": "A day's takings.", "fields": {"revenue": PAID}, "cap": 400}
USES = {"metrics": [{"use": "revenue"}]}


def save(site, name, definition):
    return site.client.put(f"/v1/metrics/{name}", json=definition)


def test_saving_listing_deleting_and_restoring(site, tmp_path):
    assert [save(site, name, REVENUE).status_code for name in "bab"] == [201, 201, 200]
    first = ok(site.client.get("/v1/metrics?limit=1"))
    assert ([each["definition"] for each in first["items"]], first["next"]) == ([REVENUE], "a")
    assert [site.client.delete("/v1/metrics/a").status_code for _ in range(2)] == [204, 404]
    backup.back_up(site.services.database, tmp_path / "backup.db")
    with closing(Database(make_url(sqlite_url(tmp_path / "restored.db")))) as restored:
        backup.restore(tmp_path / "backup.db", restored)
        with restored.read() as connection:
            assert [each.name for each in saved_metrics.page(connection, "", 9)] == ["b"]


def test_an_experiment_keeps_its_copy(site):
    save(site, "revenue", REVENUE)
    save(site, "orders", {"fields": {"n": {"event": "x", "aggregate": "count", "window": "1h"}}})
    config = site.create(USES)["config"]
    assert config == site.create(simple_revenue(), "plain")["config"]
    save(site, "revenue", {"fields": {"revenue": PAID | {"window": "2d"}}})
    assert site.create(USES)["config"] == config
    assert site.create(USES, "later")["config"]["events"]["fields"]["revenue"]["window"] == "2d"

    site.client.delete("/v1/metrics/revenue")
    longer = {"use": "revenue", "cap": None, "fields": {"revenue": {"window": "3d"}}}
    for metrics in ([longer], [{"use": "revenue"}, {"use": "orders", "name": "sold"}]):
        ok(site.client.patch("/v1/experiments/test", json={"metrics": metrics}))
    edited = site.advance_to(1)["config"]
    shown = [(each["name"], each["value"], each["cap"]) for each in edited["metrics"]]
    assert shown == [("revenue", None, 400), ("sold", "n", None)]
    assert edited["events"]["fields"]["revenue"]["window"] == "3d"
    assert site.create(USES)["config"] == edited


def simple_revenue(**changes):
    fields = {"revenue": PAID | changes}
    return {"events": {"fields": fields}, "metrics": [{"name": "revenue", "cap": 400}]}


def test_what_cannot_be_used_names_its_cause(site):
    save(site, "revenue", REVENUE)
    save(site, "other", {"fields": {"revenue": PAID | {"window": "2d"}}})
    for config, words in (
        ({"metrics": [{"use": "revenu"}]}, 'metrics.0.use: no metric is saved as "revenu"'),
        ({"metrics": [{"use": ["revenue"]}]}, "no metric is saved"),
        (simple_revenue(window="2d") | USES, '`events.fields` define the field "revenue"'),
        ({"metrics": [{"use": "revenue"}, {"use": "other"}]}, "'other' and the saved metric"),
        ({"metrics": [{"use": "revenue", "cup": 1}]}, "metrics.0.cup"),
    ):
        answer = site.client.put("/v1/experiments/test", json=config)
        assert answer.status_code == 422
        assert words in answer.json()["detail"]
    assert "does not define" in save(site, "x", REVENUE | {"covariate": "before"}).text
    with pytest.raises(InvalidConfig, match="needs a server"):
        waitstream.Experiment(**USES)


@pytest.mark.slow
def test_an_override_does_not_turn_what_is_better(site):
    errors = {"event": "error", "aggregate": "any", "window": "1d"}
    save(site, "errors", {"role": "guardrail", "margin": 0.01, "fields": {"errors": errors}})
    site.create({"metrics": [{"use": "errors", "role": "goal", "margin": None}]})
    assert site.state()["config"]["metrics"][0]["better"] == "lower"


@pytest.mark.parametrize("most_events", [2_000_000, 400])
def test_a_preview_equals_plain_arithmetic_and_makes_a_plan(site, monkeypatch, most_events):
    monkeypatch.setattr("waitstream.store.events.units._MOST_EVENTS", most_events)
    rng, site.clock.hour = np.random.default_rng(1), 200
    counts = rng.poisson(0.8, 240)
    amounts = [rng.integers(1, 500, count).tolist() for count in counts]
    events = [event("visit", "last", 144)]
    for unit, own in enumerate(amounts):
        events += [event("visit", unit, unit / 2 + later) for later in (0, 1)]
        events += [event("Purchase", unit, unit / 2 + 2 + n, revenue=x) for n, x in enumerate(own)]
    site.send(*events, event("purchase", 0, 30, revenue=9))
    save(site, "revenue", REVENUE)

    def preview(**request):
        return ok(site.client.post("/v1/metrics/preview", json=request))

    totals = np.array([sum(own) for own in amounts])
    found, capped = preview(use="revenue"), totals.clip(0, 400)
    assert (found["units"], found["notes"]) == (240, [])
    expected = [capped.mean(), capped.std(ddof=1), 48]
    assert [found["mean"], found["sd"], found["daily_units"]] == pytest.approx(expected)
    assert site.client.post("/v1/plans", json=found["plan"] | {"lift": 0.5}).status_code == 200

    orders = {"event": "purchase", "aggregate": "count", "window": "1d"}
    fields, visit = {"value": PAID, "orders": orders}, {"event": "visit"}
    ratio = preview(fields=fields, denominator="orders", exposure=visit)
    mean = totals.sum() / counts.sum()
    spread = (totals - mean * counts).std(ddof=1) / counts.mean()
    assert [ratio["mean"], ratio["sd"]] == pytest.approx([mean, spread])
    rate = preview(fields={"bought": orders | {"aggregate": "any"}})["plan"]
    assert (rate["baseline"], "sd" in rate) == (pytest.approx((counts > 0).mean()), False)
    typo = {"use": "revenue", "exposure": {"event": "viist"}}
    assert "no event called 'viist'" in site.client.post("/v1/metrics/preview", json=typo).text
