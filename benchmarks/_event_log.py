"""A shop's log of events, and an experiment on it, for the benchmarks of events."""

import numpy as np
import polars as pl

START = 1_735_689_600
UNITS_A_DAY = 20_000
EVENTS_A_UNIT = 4
"""On average: 1.5 exposures, 2.2 visits, 0.25 purchases and 0.05 errors."""
DAY = 86_400

CONFIG = {
    "events": {
        "experiment": "shop",
        "lateness": None,
        "fields": {
            "bought": {"event": "purchase", "aggregate": "any", "window": "7d"},
            "revenue": {
                "event": "purchase",
                "aggregate": "sum",
                "property": "revenue",
                "window": "7d",
            },
            "crashed": {"event": "error", "aggregate": "any", "window": "1h"},
        },
    },
    "metrics": [
        {"name": "bought"},
        {"name": "revenue", "cap": 400},
        {"name": "crashed", "alternative": "less", "margin": 0.005, "better": "lower"},
    ],
}


def shop_log(events: int, seed: int = 1) -> pl.DataFrame:
    """In order of time. A longer log covers more days."""
    rng, units = np.random.default_rng(seed), events // EVENTS_A_UNIT
    firsts = START + rng.random(units) * units / UNITS_A_DAY * DAY
    unit = np.append(np.arange(units), rng.integers(units, size=events - units))
    kind = np.append(
        np.zeros(units, int), rng.choice(4, events - units, p=np.array([10, 44, 5, 1]) / 60)
    )
    wait = np.append(np.zeros(units), rng.exponential(DAY, events - units))
    treated = rng.random(units) < 0.5
    is_exposure = pl.col("kind") == 0
    return (
        pl.DataFrame(
            {"unit": unit, "kind": kind, "at": firsts[unit] + wait, "treated": treated[unit]}
        )
        .with_columns(
            price=rng.lognormal(3, 1, events).round(2), serial=rng.integers(2**62, size=events)
        )
        .sort("at")
        .select(
            id=pl.format("event-{}", "serial"),
            unit=pl.format("user-{}", "unit"),
            event=pl.col("kind").replace_strict(
                range(4), ["exposure", "visit", "purchase", "error"]
            ),
            time=pl.from_epoch((pl.col("at") * 1000).cast(pl.Int64), "ms").dt.to_string(
                "%FT%T%.3fZ"
            ),
            experiment=pl.when(is_exposure).then(pl.lit("shop")),
            arm=pl.when(is_exposure).then(
                pl.col("treated").replace_strict({True: "treatment", False: "control"})
            ),
            revenue=pl.when(pl.col("kind") == 2).then("price"),
        )
    )
