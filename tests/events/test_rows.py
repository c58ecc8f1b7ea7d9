"""The rows that events make: against plain SQL, and for any batching, order and restart."""

from contextlib import closing
from functools import cache
from operator import itemgetter

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import waitstream
from tests.events import logs
from tests.events.helpers import open_site, warnings
from tests.events.logs import at, configuration
from tests.support.databases import new_database_url
from waitstream.events.frames import ANONYMOUS_SEED
from waitstream.events.hashing import keys_of
from waitstream.server.verify import verify_database
from waitstream.store.database import Database

END = 24 * 12
ASSIGNMENTS = ["unit", "anonymous_id"]


@cache
def case(seed, assigned_by, people=150):
    events = logs.generate(seed, "test", assigned_by, people)
    return events, logs.rows_by_sql(events, assigned_by)


def without_clock(state):
    def untimed(value):
        if isinstance(value, dict):
            return {key: untimed(part) for key, part in value.items() if key != "at"}
        return list(map(untimed, value)) if isinstance(value, list) else value

    return untimed({key: state[key] for key in ("t", "counts", "split", "comparisons", "events")})


def exported(site):
    return [{k: v for k, v in row.items() if not k.startswith("share_")} for row in site.rows()]


def in_library(events, assigned_by):
    experiment = waitstream.Experiment(configuration("test", assigned_by))
    experiment.add_events(pl.DataFrame(events, infer_schema_length=None))
    return experiment.complete(at(END))


@given(st.lists(st.text(st.characters(codec="utf-8"), max_size=40), min_size=1))
def test_the_hash_of_ids_is_the_documented_one(texts):
    assert keys_of(texts, ANONYMOUS_SEED).tolist() == [
        logs.plain_key(text, "anonymous_id") for text in texts
    ]


@pytest.mark.parametrize("assigned_by", ASSIGNMENTS)
@pytest.mark.slow
def test_the_server_makes_the_rows_that_sql_does(database_url, assigned_by):
    events, rows = case(0, assigned_by)
    with open_site(database_url, END) as site:
        answer = site.send(*events)
        site.create(configuration("test", assigned_by))
        state = site.complete(END)
        assert exported(site) == rows
    assert answer["duplicates"] >= len(events) // 11
    assert without_clock(state) == without_clock(in_library(events, assigned_by))
    assert sum(arm["in_two_arms"] for arm in state["events"]["arms"].values()) > 0
    assert "late_events" not in warnings(state)


@pytest.mark.parametrize("assigned_by", ASSIGNMENTS)
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.slow
def test_the_library_gives_what_posting_those_rows_does(seed, assigned_by):
    events, rows = case(seed, assigned_by)
    posted = waitstream.Experiment(metrics=logs.METRICS).observe(rows, shuffle=False)["experiment"]
    state = in_library(events, assigned_by)
    assert state["counts"] == posted["counts"]
    # Only the log shows that people's devices are in both arms, which changes verdicts.
    numbers = itemgetter("t", "score", "running_max", "effect", "arms", "discovery", "harm")
    assert [*map(numbers, state["comparisons"])] == [*map(numbers, posted["comparisons"])]


@settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 2**32), assigned_by=st.sampled_from(ASSIGNMENTS))
@pytest.mark.slow
def test_no_batching_order_or_restart_changes_the_state(request, tiny_sizes, seed, assigned_by):
    """Each event comes up to `lateness` after its time, in batches of any size."""
    events, rows = case(seed % 2, assigned_by, 40)
    rng, lateness = np.random.default_rng(seed), 60
    hours = [(np.datetime64(e["time"][:-1]) - np.datetime64(at(0)[:-1])) for e in events]
    hours = np.array(hours) / np.timedelta64(1, "h")
    rounds = np.unique([*rng.integers(-100, END, 2), *range(-100, END + 1, lateness // 2)])
    arrivals = rounds.searchsorted(hours + rng.random(len(events)) * (lateness / 2 - 1))
    url, created = new_database_url("sqlite", request), rng.integers(len(rounds))
    for run in np.array_split(np.arange(len(rounds)), 3):
        with open_site(url, rounds[run[0]] - 1) as site:
            for number in run:
                site.clock.hour = rounds[number]
                for batch in np.array_split(rng.permutation(np.flatnonzero(arrivals == number)), 3):
                    site.send(*(events[i] for i in batch))
                if number == created:
                    site.create(configuration("test", assigned_by, f"{lateness}h"))
                site.work()
                site.clock.hour += 0.25  # Past the wait after what looks like an outage.
                site.work()
    with open_site(url, END + lateness) as site:
        state = site.advance_to(END + 2 * lateness)
        assert exported(site) == rows
    assert without_clock(state) == without_clock(in_library(events, assigned_by))
    with closing(Database(url)) as database:
        assert [(r.rows, r.differences) for r in verify_database(database)] == [(len(rows), [])]


@pytest.mark.slow
def test_a_backfill_in_small_steps_gives_the_same_rows(database_url, tiny_sizes):
    events, rows = case(1, "anonymous_id", 50)
    with open_site(database_url, END) as site:
        site.create(configuration("test", "anonymous_id"))
        for batch in np.array_split(np.random.default_rng(0).permutation(len(events)), 8):
            site.send(*(events[i] for i in batch))
            site.work()
        site.complete(100)
        site.complete(END)
        assert exported(site) == rows
