"""Ways of sending that raise false alarms when people build the rows themselves."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import binom

import waitstream
from tests.events.helpers import ok, open_site
from tests.support.databases import sqlite_url

pytestmark = pytest.mark.slow

ALPHA, UNITS, DAYS, METRICS = 0.05, 300, 6, 50
DAY, START = 86_400, 1_767_225_600
MISTAKES = ("cumulative", "page views", "sooner")
NAMES = [f"m{number}" for number in range(METRICS)]


def simulate(seed, sooner):
    """Exposures, and for each of many independent metrics a purchase within three days or none."""
    rng = np.random.default_rng(seed)
    treated = rng.random(UNITS) < 0.5
    units = pl.DataFrame(
        {
            "unit": np.arange(UNITS),
            "time": START + np.sort(rng.integers(DAYS * DAY, size=UNITS)),
            "arm": np.where(treated, "treatment", "control"),
        }
    )
    unit, metric = np.nonzero(rng.random((UNITS, METRICS)) < 0.3)
    waits = rng.random(len(unit)) * 3 * DAY * np.where(treated[unit] & sooner, 0.1, 1.0)
    purchases = units[unit].select(
        "unit", time=pl.col("time") + waits.astype(int), event=pl.Series(NAMES)[metric]
    )
    return rng, units, purchases


def false_alarms(experiment):
    return sum(each["discovered"] for each in experiment.state["comparisons"])


def configured(**others):
    metrics = [{"name": name, "role": "info"} for name in NAMES]
    return waitstream.Experiment(
        metrics=metrics, correction="none", alpha=ALPHA, deadline=UNITS, **others
    )


def batches(seed, mistakes, days):
    """For each of these days: its time, the page views to send, and the purchases so far."""
    rng, views, purchases = simulate(seed, sooner="sooner" in mistakes)
    if "page views" in mistakes:
        views = views[np.repeat(np.arange(UNITS), rng.geometric(0.2, UNITS))]
        later = rng.integers(DAY, size=len(views)) * ~views["unit"].is_first_distinct().to_numpy()
        views = views.with_columns(pl.col("time") + later).sort("time")
    since, time = 0, pl.col("time")
    for now in (START + day * DAY for day in days):
        yield now, views.filter(time >= since, time < now), purchases.filter(time < now)
        since = 0 if "cumulative" in mistakes else now


def test_identical_arms_from_events_raise_false_alarms_at_most_alpha_despite_every_mistake():
    fields = {name: {"event": name, "aggregate": "any", "window": "3d"} for name in NAMES}
    runs, alarms = 20, 0
    for seed in range(runs):
        fed = configured(events={"fields": fields})
        for now, views, purchases in batches(seed, MISTAKES, days=(5, DAYS + 4)):
            exposures = views.with_columns(event=pl.lit("exposure"), experiment=pl.lit("test"))
            fed.add_events(pl.concat([exposures, purchases], how="diagonal"))
            fed.complete(str(np.datetime64(now, "s")))
        assert [each["t"] for each in fed.state["comparisons"]] == [UNITS] * METRICS
        alarms += false_alarms(fed)
    assert 0 < alarms <= binom.ppf(0.95, runs * METRICS, ALPHA) < 0.065 * runs * METRICS


@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_mistake_raises_false_alarms_in_rows_that_are_built_by_hand(mistake):
    runs, alarms = 2, 0
    for seed in range(runs):
        by_hand = configured()
        for _, views, purchases in batches(seed, [mistake], days=range(1, DAYS + 1)):
            bought = purchases.partition_by("event", as_dict=True)
            buyers = {name: bought.get((name,), purchases[:0])["unit"].implode() for name in NAMES}
            rows = views.select(
                "arm", **{name: pl.col("unit").is_in(buyers[name]) for name in NAMES}
            )
            by_hand.observe(rows, shuffle=False)
        alarms += false_alarms(by_hand)
    assert alarms > binom.ppf(0.95, runs * METRICS, ALPHA)


def test_accounts_as_units_and_funnels_raise_false_alarms_at_most_alpha():
    """An account's users are alike, so a test of users would alarm far more often."""
    step = {"aggregate": "count", "window": "3d", "after": "viewed"}
    fields = {name: {"event": name, **step} for name in NAMES}
    fields["viewed"] = {"event": "view", "aggregate": "any", "window": "3d"}
    runs, alarms = 20, 0
    for seed in range(runs):
        rng, accounts, purchases = simulate(seed, sooner=False)
        exposures = accounts.with_columns(event=pl.lit("exposure"), experiment=pl.lit("test"))
        later = pl.Series(rng.integers(2 * DAY, size=UNITS))
        views = accounts.select("unit", pl.col("time") + later, event=pl.lit("view"))
        log = pl.concat([exposures, views, purchases], how="diagonal").rename({"unit": "account"})
        users = pl.int_ranges(pl.col("account") % 5 + 1)
        log = log.with_columns(user=users).explode("user")
        fed = configured(events={"fields": fields, "assigned_by": "account"})
        fed.add_events(log.with_columns(unit=pl.format("{}-{}", "account", "user")).drop("user"))
        state = fed.complete("2026-02-01")
        assert [each["t"] for each in state["comparisons"]] == [UNITS] * METRICS
        alarms += false_alarms(fed)
    assert 0 < alarms <= binom.ppf(0.95, runs * METRICS, ALPHA)


def test_posthogs_log_ins_raise_false_alarms_at_most_alpha(tmp_path):
    """Most visitors log in and are exposed again. Each run draws new arms for the same people."""
    rng, visitors, purchases = simulate(0, sooner=False)
    times, runs, alarms = visitors["time"].to_list(), 6, 0
    logins = {n: time + DAY // 2 for n, time in enumerate(times) if rng.random() < 0.7}

    def message(name, n, time, properties=None):
        id = f"user{n}" if time >= logins.get(n, np.inf) else f"visitor{n}"
        return {"event": name, "distinct_id": id, "timestamp": time, "properties": properties}

    batch = [message(name, n, time) for n, time, name in purchases.rows()]
    batch += [
        message("$identify", n, logins[n], {"$anon_distinct_id": f"visitor{n}"}) for n in logins
    ]
    for run in range(runs):
        for n, arm in enumerate(rng.choice(["control", "treatment"], UNITS).tolist()):
            flag = {"$feature_flag": f"run{run}", "$feature_flag_response": arm}
            batch += [message("$feature_flag_called", n, times[n] + s, flag) for s in (0, DAY)]
    fields = {name: {"event": name, "aggregate": "any", "window": "3d"} for name in NAMES}
    metrics = [{"name": name, "role": "info"} for name in NAMES]
    config = {"metrics": metrics, "correction": "none", "deadline": UNITS}
    with open_site(sqlite_url(tmp_path / "waitstream.db"), hour=1000) as site:
        for part in (batch[::2], batch[1::2]):
            ok(site.client.post("/batch/", json={"batch": part}))
        for run in range(runs):
            site.create({**config, "events": {"fields": fields, "lateness": None}}, f"run{run}")
            comparisons = site.complete(900, f"run{run}")["comparisons"]
            assert [each["t"] for each in comparisons] == [UNITS] * METRICS
            alarms += sum(each["discovered"] for each in comparisons)
        assert sum(row[name] for row in site.rows("run0") for name in NAMES) == len(purchases)
    assert 0 < alarms <= binom.ppf(0.95, runs * METRICS, ALPHA)
