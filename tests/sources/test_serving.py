"""A server that refreshes experiments from a source."""

import logging
import threading
import time
from datetime import timedelta

import polars as pl
import pytest

from tests.events.helpers import ok, open_site
from tests.events.logs import START, at
from tests.sources import logs
from tests.sources.logs import assert_same, embedded
from tests.sources.warehouses import Engine
from tests.support.databases import free_port, sqlite_url
from waitstream.errors import InvalidConfig
from waitstream.server.sources import feeding, service
from waitstream.server.verify import verify_database
from waitstream.sources import engines, urls

pytestmark = pytest.mark.slow


def hour(number):
    return START.replace(tzinfo=None) + timedelta(hours=number)


def until(tables, number):
    """The tables as they were loaded at this hour."""
    times = {"assignments": "seen_at", "orders": "paid_at"}
    return {name: own.filter(pl.col(times[name]) <= hour(number)) for name, own in tables.items()}


def refresh(site, name="test"):
    response = site.client.post(f"/v1/experiments/{name}/refresh")
    while response.status_code == 202:
        response = site.client.post(f"/v1/experiments/{name}/refresh")
    return ok(response)


def state_when(site, holds, name="test"):
    for _ in range(600):
        if holds(state := ok(site.client.get(f"/v1/experiments/{name}"))):
            return state
        time.sleep(0.1)
    raise AssertionError(state)


def started(site, config, name="test"):
    site.create(config, name)
    return state_when(site, lambda state: state["events"]["source"]["refreshed_at"], name)


def failed(state):
    return {each["code"]: each["message"] for each in state["checks"] if each["status"] == "failed"}


def test_refreshes_add_up_to_the_embedded_state(site, duckdb, monkeypatch):
    """No comparison helps them, and each is of many steps. Units come back, some in another arm."""
    monkeypatch.setattr(feeding, "DAY", 10**15)
    monkeypatch.setattr(engines, "BATCH_ROWS", 150)
    tables, config = logs.shop(), logs.shop_config()
    duckdb.load(**until(tables, 70))
    site.clock.hour = 70
    assert started(site, config)["events"]["source"]["scored_through"] == at(64)
    for now in (131, 156):
        duckdb.load(**until(tables, now))
        site.clock.hour = now
        state = refresh(site)
    assert_same(state, embedded(config, until(tables, 156), 150))
    assert sum(arm["in_two_arms"] for arm in state["events"]["arms"].values())
    # Exposures are read from the last refresh's time less the longest window, and orders a
    # lookback earlier.
    sql = state["events"]["source"]["sql"][-1].replace(" ", "")
    assert "MAKE_TIMESTAMP(2026,1,8,5,0,0" in sql
    assert "MAKE_TIMESTAMP(2026,1,6,5,0,0" in sql

    ok(site.client.post("/v1/erasures", json={"units": [site.rows()[0]["id"]]}))
    assert [row["id"] is None for row in site.rows()[:2]] == [True, False]
    assert [report.differences for report in verify_database(site.services.database)] == [[]]


def test_an_early_look_alarms_as_on_the_log(site, duckdb):
    tables, config = logs.shop(people=3000, days=1, lift=0.05), logs.shop_config()
    duckdb.load(**until(tables, 8))
    site.clock.hour = 8
    assert started(site, config)["recommendation"]["action"] == "continue"
    duckdb.load(**until(tables, 40))
    site.clock.hour = 40
    state, expected = refresh(site), embedded(config, until(tables, 40), 34)
    found, wanted = (own["recommendation"]["arms"]["treatment"] for own in (state, expected))
    assert (found["reasons"], found["reasons"][0]["code"]) == (wanted["reasons"], "early_harm")
    assert_same(state, expected)


def test_a_unit_is_shown_as_it_was_scored(site, duckdb):
    def orders(*rows):
        return pl.DataFrame(rows, ["id", "user_id", "paid_at", "total", "email"], orient="row")

    exposures = [(1, hour(0), "Control"), (2, hour(90), "treatment"), (3, hour(100), "holdout")]
    assignments = pl.DataFrame(exposures, ["user_id", "seen_at", "variant"], orient="row")
    paid = [(7, 1, hour(5), 30.0, "a@b"), (8, 1, hour(48), 9.0, ""), (9, 2, hour(91), 4.0, "")]
    duckdb.load(assignments=assignments, orders=orders(*paid, paid[0]))
    started(site, {**logs.shop_config(), "segments": {}})
    first, second = site.unit(1), site.unit(2)
    assert (first["arm"], first["fields"]) == ("control", {"revenue": 30, "before": 0, "bought": 1})
    assert [(own["id"], own["fields"], own["properties"]) for own in first["events"][1:]] == [
        ("7", ["revenue", "bought"], {"total": "30.0"}),
        ("8", [], {"total": "9.0"}),
    ]
    assert [own["metrics"]["revenue"]["scored"] for own in (first, second)] == [True, False]
    assert second["fields"]["revenue"] == 4
    assert site.unit(3)["reason"]["code"] == "unknown_arm"

    late = assignments.head(1).with_columns(user_id=pl.lit(4, pl.Int64))
    duckdb.load(assignments=pl.concat([assignments, late]), orders=orders(paid[1]))
    assert site.unit(1)["fields"]["revenue"] == 30
    assert site.unit(4)["reason"]["code"] == "loaded_late"
    ok(site.client.post("/v1/erasures", json={"units": [2]}))
    for id in ("2", "nobody"):
        assert site.client.get(f"/v1/experiments/test/units/{id}").status_code == 404


def test_a_preview_is_that_of_the_log(site, duckdb):
    tables, events = logs.shop(), logs.shop_config()["events"]
    duckdb.load(**tables, visits=tables["assignments"].drop("variant"))
    for name, frame in tables.items():
        asked = {"event_name": name, "experiment_name": "test", **events["tables"][name]}
        ok(site.client.post("/v1/events", content=frame.write_csv(), params=asked))

    def preview(**request):
        metric = {"value": "revenue", "covariate": "before", "fields": events["fields"], "days": 5}
        found = ok(site.client.post("/v1/metrics/preview", json=metric | request))
        return found | {"plan": round(found["plan"]["sd"], 9), "sd": round(found["sd"], 9)}

    of_exposures = preview(source="shop", tables=events["tables"])
    assert preview(experiment="test") == of_exposures
    unexposed = {"visits": {"time": "seen_at"}, "orders": {"time": "paid_at"}}
    assert preview(source="shop", tables=unexposed, exposure={"event": "visits"}) == of_exposures
    by_any = preview(source="shop", tables=unexposed)
    assert by_any["notes"]
    assert {**preview(), "notes": []} == {**by_any, "notes": []}

    names = ok(site.client.post("/v1/sources/shop/names", json={"tables": events["tables"]}))
    assert [each["name"] for each in names["events"]] == ["exposure", "orders"]
    arms = dict(tables["assignments"]["variant"].value_counts().iter_rows())
    assert [(each["name"], each["arms"]) for each in names["experiments"]] == [("", arms)]


def test_nothing_is_final_past_the_latest_exposure_unless_it_is_declared(site, duckdb):
    tables, config = until(logs.shop(), 100), logs.shop_config()
    duckdb.load(**tables)
    state = started(site, config)
    assert state["events"]["source"]["scored_through"] == at(100)
    assert state["events"]["metrics"]["revenue"]["waiting"]
    assert site.complete(200)["events"]["metrics"]["revenue"]["waiting"] == 0


def test_a_restatement_starts_a_revision(site, duckdb):
    tables, config = until(logs.shop(), 100), logs.shop_config()
    duckdb.load(**tables)
    started(site, config)
    site.clock.hour += 25
    same = refresh(site)
    assert same["events"]["source"]["compared_at"] > at(1024)
    assert (same["revision"], same["revising"], failed(same)) == (1, False, {})

    corrected = pl.when(pl.col("id") % 9 == 0).then(0.5).otherwise("total").alias("total")
    tables["orders"] = tables["orders"].with_columns(corrected)
    duckdb.load(**tables)
    site.clock.hour += 25
    refresh(site)
    state = state_when(site, lambda state: state["revision"] == 2)
    assert_same(state, embedded(config, tables, 100))
    revisions = ok(site.client.get("/v1/experiments/test/revisions"))["items"]
    assert revisions[-1]["cause"] == "restated_events"


def test_an_edit_is_checked_against_the_source_and_scored_again(site, duckdb):
    duckdb.load(**logs.shop(people=50))
    started(site, logs.shop_config())
    wrong = {"events": {"fields": {"revenue": {"property": "totl"}}}}
    assert '"total"' in site.client.patch("/v1/experiments/test", json=wrong).json()["detail"]
    ok(site.client.patch("/v1/experiments/test", json={"events": {"from": at(72)}}))
    state = state_when(site, lambda state: state["revision"] == 2)
    assert 0 < state["t"] < 40


def test_a_failure_midway_changes_nothing_and_shows(site, duckdb, monkeypatch):
    tables, config = logs.shop(), logs.shop_config()
    duckdb.load(**tables)
    site.clock.hour = 100
    before, rows = started(site, config), engines.Warehouse.rows

    def failing(self, query):
        yield from rows(self, query)
        if "first_0" in query.columns:
            raise OSError("the connection was reset")

    site.clock.hour = 110
    with monkeypatch.context() as patch:
        patch.setattr(engines.Warehouse, "rows", failing)
        response = site.client.post("/v1/experiments/test/refresh")
    assert (response.status_code, response.json()["code"]) == (503, "source_unavailable")
    state = ok(site.client.get("/v1/experiments/test"))
    assert "was reset" in failed(state)["source_unavailable"]
    assert state["comparisons"] == before["comparisons"]
    assert_same(refresh(site), embedded(config, until(tables, 110), 104))


def test_a_slow_source_delays_only_its_own_experiments(tmp_path, duckdb, monkeypatch):
    slow, gate, step = (
        Engine(f"duckdb://{tmp_path}/slow.duckdb"),
        threading.Event(),
        feeding.SourceFeeder.step,
    )
    for each in (slow, duckdb):
        each.load(**logs.shop(people=20))

    def held(self, analysis, finality):
        return (analysis.name != "test" and gate.wait()) or step(self, analysis, finality)

    monkeypatch.setattr(feeding.SourceFeeder, "step", held)
    monkeypatch.setattr(service, "SLOW_AFTER", 0.1)
    sources = f"shop={duckdb.url} slow={slow.url}"
    with open_site(sqlite_url(tmp_path / "w.db"), 1000, sources=sources) as site:
        for name in "abc":
            site.create(logs.shop_config(source="slow"), name)
        assert "running for over" in failed(state_when(site, failed, "a"))["source_unavailable"]
        state = started(site, logs.shop_config())
        assert (state["t"] > 0, failed(state)) == (True, {})
        for name in "abc":
            site.client.delete(f"/v1/experiments/{name}")
        gate.set()


def test_the_checks_on_events_hold(site, duckdb):
    tables, config = logs.shop(), logs.shop_config()
    unknown = pl.when(pl.col("user_id") % 10 == 0).then(pl.lit("holdout")).otherwise("variant")
    flipped = tables["assignments"].head(150).with_columns(variant=pl.lit("control"))
    tables["assignments"] = pl.concat([tables["assignments"], flipped]).with_columns(
        variant=unknown
    )
    tables["orders"] = tables["orders"].with_columns(
        total=pl.when(pl.col("id") % 10 > 0).then("total")
    )
    config["events"]["fields"]["bought"]["where"] = {"total": {"lt": 0}}
    duckdb.load(**tables)
    state = started(site, config)
    assert set(failed(state)) >= {"units_in_two_arms", "field_unmatched", "events_left_out"}
    assert any("'holdout'" in each["message"] for each in state["checks"])
    assert any("'total' is missing" in each["message"] for each in state["checks"])


def test_sources_are_listed_and_wrong_names_refused(site, duckdb):
    tables = logs.shop(people=20)
    duckdb.load(**tables, days=tables["orders"].with_columns(pl.col("paid_at").dt.date()))
    assert ok(site.client.get("/v1/sources")) == {"items": [{"name": "shop", "engine": "duckdb"}]}
    listed = ok(site.client.get("/v1/sources/shop/tables"))["items"]
    assert [table["name"] for table in listed] == ["assignments", "days", "orders"]
    assert {"name": "total", "type": "float64"} in listed[2]["columns"]
    assert site.client.get("/v1/sources/shp/tables").status_code == 404

    def refusal(field=None, **events):
        config = logs.shop_config(**events)
        config["events"]["fields"]["revenue"] |= field or {}
        response = site.client.put("/v1/experiments/test", json=config)
        assert response.status_code == 422
        return response.json()["detail"]

    def orders(name="orders", **columns):
        return {"assignments": {"time": "seen_at"}, name: {"time": "paid_at", **columns}}

    assert "the sources are 'shop'" in refusal(source="shp")
    assert "name the source" in refusal(source=None)
    assert 'nearest name is "orders"' in refusal(tables=orders("order"))
    assert "there is no table" in refusal(tables=orders('orders"; DROP TABLE orders; --'))
    assert 'nearest name is "paid_at"' in refusal(tables=orders(time="payed_at"))
    assert "tables.orders.time: name its column" in refusal(tables=orders(time=None))
    assert 'nearest name is "total"' in refusal({"property": "totals"})
    assert "holds no numbers" in refusal({"property": "paid_at"})
    assert 'nearest name is "orders"' in refusal({"event": "order"})
    assert "a day or more" in refusal({"window": "1h"}, tables=orders("days", event_name="orders"))
    assert "events.grace" in refusal(tables=orders("days", event_name="orders"))
    assert "must be a timestamp" in refusal(
        tables={**orders(), "assignments": {"time": "platform"}}
    )
    assert 'no column "account"' in refusal(assigned_by="account")
    assert ok(site.client.get("/v1/experiments"))["items"] == []


def test_a_password_is_never_shown(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    url = f"postgresql://reader:s3cret%21@127.0.0.1:{free_port()}/shop"
    with open_site(sqlite_url(tmp_path / "w.db"), sources=f"shop={url}") as site:
        created = site.client.put("/v1/experiments/test", json=logs.shop_config())
        assert created.status_code == 503
        shown = [created.text, site.client.get("/v1/sources").text, repr(site.services.settings)]
    quoting = OSError(f"cannot reach {url}, with s3cret! and t0ken")
    shown.append(str(urls.SourceUrl(f"{url}?access_token=t0ken").failure(quoting)))
    for wrong in (url, "a=postgresql://reader:s3cret/x@host/shop", "a=oracle://u:s3cret@host"):
        with pytest.raises(InvalidConfig) as refused:
            urls.named_sources(wrong)
        shown.append(str(refused.value))
    assert not any(
        secret in text for text in [*shown, caplog.text] for secret in ("s3cret", "t0ken")
    )


def test_a_missing_driver_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(urls.DRIVERS, "trino", "no_such_driver")
    with pytest.raises(InvalidConfig, match=r"pip install 'waitstream\[trino\]'"):
        urls.named_sources("shop=trino://reader@localhost/shop")
