"""Ways of sending that raise false alarms when people build the rows themselves."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import binom

import waitstream

ALPHA, UNITS, DAYS, METRICS, RUNS = 0.05, 1500, 6, 20, 4
DAY, START = 86_400, 1_767_225_600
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
    waits = rng.random((METRICS, UNITS)) * 3 * DAY * np.where(treated & sooner, 0.1, 1.0)
    purchases = pl.concat(
        units.with_columns(event=pl.lit(name), time=pl.col("time") + wait.astype(int)).filter(
            rng.random(UNITS) < 0.3
        )
        for name, wait in zip(NAMES, waits, strict=True)
    )
    return rng, units, purchases


def false_alarms(states):
    return sum(each["discovered"] for state in states for each in state["comparisons"])


def configured(**others):
    metrics = [{"name": name, "planned_n": UNITS} for name in NAMES]
    return waitstream.Experiment(metrics=metrics, correction="none", alpha=ALPHA, **others)


def run(seed, mistake):
    """The states from sending events, and from sending the rows that one might build."""
    rng, units, purchases = simulate(seed, sooner=mistake == "sooner")
    views = units
    if mistake == "page views":
        views = units[np.repeat(np.arange(UNITS), rng.geometric(0.2, UNITS))]
        later = rng.integers(DAY, size=len(views)) * ~views["unit"].is_first_distinct().to_numpy()
        views = views.with_columns(pl.col("time") + later).sort("time")
    exposures = views.with_columns(event=pl.lit("exposure"), experiment=pl.lit("test"))
    log = pl.concat([exposures, purchases.drop("arm")], how="diagonal")

    fields = {name: {"event": name, "aggregate": "any", "window": "3d"} for name in NAMES}
    fed, by_hand = configured(events={"fields": fields}), configured()
    for day in range(2, DAYS + 5, 2):
        now, time = START + day * DAY, pl.col("time")
        since = 0 if mistake == "cumulative" else now - 2 * DAY
        fed.add_events(log.filter(time >= since, time < now))
        fed.complete(str(np.datetime64(now, "s")))
        bought = purchases.filter(time < now).partition_by("event", as_dict=True)
        rows = views.filter(time >= since, time < now).select(
            "arm",
            **{
                name: pl.col("unit").is_in(own["unit"].implode()) for (name,), own in bought.items()
            },
        )
        if len(rows):
            by_hand.observe(rows, shuffle=False)
    assert [each["t"] for each in fed.state["comparisons"]] == [UNITS] * METRICS
    return fed.state, by_hand.state


@pytest.mark.parametrize("mistake", ["cumulative", "page views", "sooner"])
def test_identical_arms_raise_false_alarms_at_most_alpha(mistake):
    fed, by_hand = zip(*(run(seed, mistake) for seed in range(RUNS)), strict=True)
    most = binom.ppf(0.95, RUNS * METRICS, ALPHA)
    assert false_alarms(fed) <= most < false_alarms(by_hand)
