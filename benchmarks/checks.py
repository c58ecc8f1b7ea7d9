"""How often the checks and the early look hold sound data, and what restatements cost.

python -m benchmarks.checks [sound] [early] [broken] [restated]
"""

import sys
from collections import Counter
from typing import Any

import numpy as np
import polars as pl

import waitstream
from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.analysis.engines.aggregator import start_track, step
from waitstream.analysis.engines.build import build_engine
from waitstream.events.glance import early_looks
from waitstream.events.plan import EventPlan

START, HOUR, DAY = 1_767_571_200, 3600, 86_400
ARMS = np.array(["control", "treatment"])
BOUGHT = {"event": "purchase", "aggregate": "any", "window": "7d"}


def at(seconds: float) -> str:
    return str(np.datetime64(START + int(seconds), "s"))


def events(name: str, units: Any, times: Any, **properties: Any) -> pl.DataFrame:
    frame = pl.DataFrame({"unit": units, "time": START + times.astype(int), **properties})
    frame = frame.cast({"unit": pl.String})
    return frame.with_columns(event=pl.lit(name))


def exposures(times: Any, treated: Any) -> pl.DataFrame:
    frame = events("exposure", np.arange(len(times)), times, arm=ARMS[treated * 1])
    return frame.with_columns(experiment=pl.lit("test"))


def sound_experiment(seed: int) -> dict[str, Any]:
    """A winner over two weeks, with weekly and daily waves in its traffic and its rates.

    Half have a ramp that moves returning users. Its errors are rare, its revenue is skewed, and
    a third of its units log in from an anonymous device.
    """
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 14 * DAY, rng.integers(6000, 16_000)))
    wave = (1 + 0.5 * np.sin(times * 2 * np.pi / (7 * DAY))) * (
        1 + 0.5 * np.sin(times * 2 * np.pi / DAY)
    )
    kept = rng.random(len(times)) < wave / wave.max()
    times, wave, has_ramp = times[kept], wave[kept], seed % 2
    units, draws = np.arange(len(times)), rng.random(len(times))
    treated = draws < np.where(has_ramp & (times < 3 * DAY), 0.1, 0.5)
    returns = times + rng.exponential(2 * DAY, len(times))
    again = exposures(returns, draws < np.where(has_ramp & (returns < 3 * DAY), 0.1, 0.5))
    buys = rng.random(len(times)) < rng.uniform(0.03, 0.2) * wave * (1 + 0.3 * treated)
    paid = times + rng.exponential(DAY, len(times))
    fails = rng.random(len(times)) < rng.uniform(0.002, 0.01)
    devices = pl.Series(units).cast(pl.String) + "-device"
    log = [
        exposures(times, treated),
        again.filter(rng.random(len(times)) < 0.5),
        events("login", units, times, anonymous_id=devices).filter(units % 3 == 0),
        events(
            "purchase", units, paid, total=rng.lognormal(3, 1.5, len(times)), anonymous_id=devices
        )
        .with_columns(pl.when(units % 3 > 0).then(pl.col("unit")))
        .filter(buys),
        events("error", units, times + 60).filter(fails),
    ]
    fields = {
        "bought": BOUGHT,
        "revenue": {**BOUGHT, "aggregate": "sum", "property": "total"},
        "failed": {"event": "error", "aggregate": "any", "window": "1h"},
    }
    ramp = [{"from": at(3 * DAY), "allocation": {"control": 1, "treatment": 1}}] * has_ramp
    experiment = waitstream.Experiment(
        allocation={"control": 9 if has_ramp else 1, "treatment": 1},
        events={"fields": fields, "allocations": ramp},
        metrics=[
            {"name": "bought"},
            {"name": "revenue"},
            {"name": "failed", "role": "guardrail", "margin": 0.02},
        ],
        deadline=len(times),
    )
    experiment.add_events(pl.concat(log, how="diagonal"))
    return experiment.complete(at(30 * DAY))


def sound(runs: int = 1000) -> None:
    failed, held, shipped = Counter[str](), 0, 0
    for state in map(sound_experiment, range(runs)):
        codes = {check["code"] for check in state["checks"] if check["status"] == "failed"}
        failed.update(codes)
        held += bool(codes)
        shipped += state["recommendation"]["action"] == "ship"
    print(f"Sound experiments: {held} of {runs:,} failed a check {dict(failed)}; {shipped} ship.")


def shop(seed: int, rates: tuple[float, float], days: float) -> waitstream.Experiment:
    """3,000 units a day, who buy after ten minutes on average."""
    rng, size = np.random.default_rng(seed), int(3000 * days)
    times, treated = np.sort(rng.uniform(0, days * DAY, size)), rng.random(size) < 0.5
    purchases = events("purchase", np.arange(size), times + rng.exponential(600, size))
    buys = rng.random(size) < np.where(treated, rates[1], rates[0])
    experiment = waitstream.Experiment(
        events={"fields": {"bought": BOUGHT}}, metrics=[{"name": "bought"}]
    )
    experiment.add_events(
        pl.concat([exposures(times, treated), purchases.filter(buys)], how="diagonal")
    )
    return experiment


def has_alarm(state: dict[str, Any]) -> bool:
    return state["recommendation"]["arms"]["treatment"]["reasons"][0]["code"] == "early_harm"


def early(runs: int = 5000, size: int = 18_000) -> None:
    """Six days of identical arms, given straight to the early look's own tests."""
    config = {"events": {"fields": {"bought": BOUGHT}}, "metrics": [{"name": "bought"}]}
    looks, threshold = early_looks(EventPlan(build_engine(ExperimentConfig.parse(config)), "test"))
    alarms = 0
    for rng in map(np.random.default_rng, range(runs)):
        rows = {"arm": rng.integers(2, size=size) * 1.0, "treatment_share": np.full(size, 0.5)}
        waits = np.where(rng.random(size) < 0.05, rng.exponential(3 * HOUR, size), np.inf)
        peaks = [
            step(test, start_track(test), rows | {"value": (waits < window) * 1.0}).maxima[-1]
            for look, window in zip(looks, (HOUR, DAY), strict=True)
            for test in look.tests.values()
        ]
        alarms += max(peaks) >= threshold
    print(f"Identical arms: the early look fired in {alarms} of {runs:,} runs.")


def broken(runs: int = 30) -> None:
    hours = []
    for seed in range(runs):
        experiment = shop(seed, (0.05, 0), 1)
        hours.append(next(h for h in range(2, 30) if has_alarm(experiment.complete(at(h * HOUR)))))
    low, median, high = np.percentile(hours, [10, 50, 90])
    print(f"5% against none: review after {median:g} hours ({low:g} to {high:g}), plus lateness.")


def restated(runs: int = 2000, days: int = 14, daily: int = 500) -> None:
    """Each day brings new units, and 2% of all so far get a new outcome."""
    engine, ever, last = (
        build_engine(StreamConfig.parse({"test": {"planned_n": days * daily}})),
        0,
        0,
    )
    for seed in range(runs):
        rng, size, alarms = np.random.default_rng(seed), days * daily, []
        rows = {"arm": rng.integers(2, size=size), "treatment_share": np.full(size, 0.5)}
        rows["value"] = (rng.random(size) < 0.2) * 1.0
        for day in range(1, days + 1):
            chosen = rng.random(size) < 0.02
            rows["value"] = np.where(chosen, rng.random(size) < 0.2, rows["value"])
            so_far = {name: values[: day * daily] for name, values in rows.items()}
            state = engine.advance(engine.start(), so_far).state
            alarms.append(state["comparisons"][0]["decided"] is not None)
        ever, last = ever + any(alarms), last + alarms[-1]
    print(
        f"Restated A/A: {ever / runs:.1%} alarmed in some revision, {last / runs:.1%} in the last."
    )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (sound, early, broken, restated)}
    for name in sys.argv[1:] or parts:
        parts[name]()
