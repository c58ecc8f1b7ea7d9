"""Generated logs as tables, and the states that the embedded log and a source make of them."""

import math
from datetime import timedelta

import numpy as np
import polars as pl

import waitstream
from tests.events.logs import FIELDS, METRICS, START, at, generate
from waitstream.analysis.config import ExperimentConfig
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.library.sources import SourceMemory
from waitstream.sources.urls import SourceUrl

_OF_PURCHASES = {"event": "purchase", "window": "2d"}
MORE_FIELDS = {
    "days": {**_OF_PURCHASES, "aggregate": "days"},
    "prices": {**_OF_PURCHASES, "aggregate": "distinct", "property": "revenue"},
    "last": {**_OF_PURCHASES, "aggregate": "last", "property": "revenue"},
    "mean": {**_OF_PURCHASES, "aggregate": "mean", "property": "revenue"},
    "large": {**_OF_PURCHASES, "aggregate": "count", "where": {"revenue": {"gt": 20}}},
    "once": {**_OF_PURCHASES, "aggregate": "sum", "property": "revenue", "once_per": "revenue"},
    "later": {"event": "Visit", "window": "2d", "aggregate": "any", "after": "bought"},
    "net": {"sum_of": {"revenue": 1, "largest": -1}},
}


def linked_log(seed, assigned_by, people=150):
    """One table of all events, with repeats, crossovers, links and times on windows' edges.

    No two ids are first linked or exposed at one moment, since engines break those ties by the id.
    """
    events = pl.DataFrame(generate(seed, "test", assigned_by, people), infer_schema_length=None)
    events = events.with_columns(pl.col("time").str.to_datetime(time_zone="UTC"))
    # In a table, equal rows with no id are separate events.
    events = events.filter(pl.col("id").is_not_null() | pl.struct(pl.all()).is_first_distinct())
    pairs = events.drop_nulls(["unit", "anonymous_id"])
    tied = pairs.filter(pl.col("unit").n_unique().over("anonymous_id", "time") > 1)
    events = events.join(tied, on=["anonymous_id", "time"], how="anti")
    if assigned_by == "anonymous_id":
        shift = pl.duration(microseconds=pl.col("anonymous_id").rank("dense").fill_null(0))
        events = events.with_columns(pl.col("time") + shift)
    return events


def linked_config(assigned_by, fields=MORE_FIELDS):
    events = {"experiment": "test", "assigned_by": assigned_by, "lateness": None, "grace": "0s"}
    # The early look works a goal's fields out twice more, so only one of these is a goal.
    others = [{"name": name, "role": "goal" if name == "later" else "info"} for name in fields]
    metrics = [*METRICS, *others]
    return {
        "events": {**events, "tables": {"events": {}}, "fields": FIELDS | fields},
        "metrics": metrics,
    }


def shop(seed=0, people=400, days=6, lift=1.0):
    """A table of assignments and one of orders, as warehouses have them. Some people come back."""
    rng = np.random.default_rng(seed)

    def times(hours):
        return pl.Series([START.replace(tzinfo=None) + timedelta(hours=h) for h in hours.tolist()])

    arms, firsts = rng.integers(0, 2, people), rng.integers(0, 24 * days, people)
    again = rng.integers(0, people, people // 2)
    users = np.append(np.arange(people), again)
    own = np.append(arms, arms[again] ^ (rng.random(len(again)) < 0.02))
    assignments = pl.DataFrame(
        {
            "user_id": users,
            "seen_at": times(np.append(firsts, firsts[again] + rng.integers(0, 99, len(again)))),
            "variant": np.array(["control", "Treatment "])[own],
            "platform": np.array(["iOS", "web", "tv"])[users % 3],
        }
    )
    buyers = rng.integers(0, people + 20, 2 * people)
    hours = firsts[buyers % people] + rng.choice([-49, -48, -1, 0, 1, 23, 24, 47, 48], len(buyers))
    totals = rng.integers(1, 200, len(buyers)) / 4 * np.where(arms[buyers % people], lift, 1)
    orders = pl.DataFrame({"user_id": buyers, "paid_at": times(hours), "total": totals})
    return {
        "assignments": assignments,
        "orders": orders.with_row_index("id").cast({"id": pl.Int64}),
    }


def shop_config(**events):
    of_orders = {"event": "orders", "aggregate": "sum", "property": "total"}
    fields = {
        "revenue": {**of_orders, "window": "2d"},
        "before": {**of_orders, "lookback": "2d"},
        "bought": {"event": "orders", "aggregate": "any", "window": "1d"},
    }
    tables = {"assignments": {"time": "seen_at"}, "orders": {"time": "paid_at"}}
    return {
        "events": {
            "source": "shop",
            "tables": tables,
            "lateness": "6h",
            "fields": fields,
            **events,
        },
        "metrics": [{"name": "revenue", "covariate": "before", "role": "goal"}, {"name": "bought"}],
        "segments": {"platform": ["ios", "web"]},
    }


def embedded(config, tables, hour):
    """The state that the library makes of these tables' rows."""
    events = {**config["events"], "source": None, "tables": {}}
    experiment = waitstream.Experiment(**{**config, "events": events})
    for name, frame in tables.items():
        columns = config["events"].get("tables", {}).get(name, {})
        experiment.add_events(frame, **{"event_name": name, **columns})
    return experiment.complete(at(hour))


def from_source(config, url, hour):
    engine = ExperimentEngine(ExperimentConfig.parse(config))
    return SourceMemory(engine, SourceUrl(url), hour and at(hour)).view()


def essence(view):
    """What must not depend on where the events are, or on the clock."""
    events = {name: view["events"][name] for name in ("arms", "metrics", "so_far")}
    failed = [
        (each["code"], each["metric"]) for each in view["checks"] if each["status"] == "failed"
    ]
    advice = {name: view["recommendation"][name] for name in ("action", "since", "history")}
    parts = {name: view[name] for name in ("t", "comparisons", "split")}
    return dict(_flat({**parts, "events": events, "failed": failed, "advice": advice}))


def _flat(value, place=""):
    if isinstance(value, dict | list | tuple):
        for name, own in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(own, f"{place}.{name}")
    elif not place.endswith(("_at", ".at")) or isinstance(value, int):
        yield place, value


def assert_same(found, expected):
    ours, theirs = essence(found), essence(expected)
    pairs = {place: (ours.get(place), theirs.get(place)) for place in ours | theirs}
    different = {place: pair for place, pair in pairs.items() if not _is_close(*pair)}
    assert not different, different


def _is_close(one, other):
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-9)
    return one == other
