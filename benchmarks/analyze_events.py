"""`waitstream analyze --events` on a CSV file, against a plain polars query that makes the rows.

    python -m benchmarks.analyze_events [MILLIONS]

Each runs as a process of its own, and their rows must agree.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

ROUNDS = 2
TYPES = {"time": pl.Datetime("us", "UTC"), "revenue": pl.Float64}


def plain_query(file: str) -> dict[str, float]:
    """The finished rows in order, from the distinct events. It gives their count and revenue."""
    is_csv = file.endswith(".csv")
    events = pl.scan_csv(file, schema_overrides=TYPES) if is_csv else pl.scan_parquet(file)
    events = events.unique("id")
    units = (
        events.filter(event="exposure", experiment="shop")
        .group_by("unit")
        .agg(pl.col("arm").sort_by("time").first(), exposed=pl.col("time").min())
    )
    since, is_purchase = pl.col("time") - pl.col("exposed"), pl.col("event") == "purchase"
    fields = (
        events.filter(pl.col("event").is_in(["purchase", "error"]))
        .join(units, on="unit")
        .filter(since >= pl.duration(), since < pl.duration(days=7))
        .group_by("unit")
        .agg(
            bought=is_purchase.any(),
            revenue=pl.col("revenue").sum(),
            crashed=(~is_purchase & (since < pl.duration(hours=1))).any(),
        )
    )
    rows = units.join(fields, on="unit", how="left").sort("exposed").collect()
    revenue = rows["revenue"].clip(upper_bound=400).sum()
    return {"units": len(rows), "revenue": revenue, "cpu": time.process_time()}


def timed(*arguments: str) -> tuple[float, dict]:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", *arguments], capture_output=True, check=True)
    return time.perf_counter() - start, json.loads(done.stdout)


def main(events: int) -> None:
    from benchmarks._event_log import CONFIG, shop_log
    from benchmarks._serving import at_most, show

    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as folder:
        file = str(Path(folder, "events.csv"))
        shop_log(events).write_csv(file)
        flags = ("--events", file, "--config", json.dumps(CONFIG), "--through", "2030-01-01")
        runs = [
            (
                timed("benchmarks.analyze_events", file),
                timed("waitstream", "analyze", *flags, "--json"),
            )
            for _ in range(ROUNDS)
        ]
    (plain, rows), (ours, state) = (
        min(side, key=lambda run: run[0]) for side in zip(*runs, strict=True)
    )
    revenue = sum(arm["n"] * arm["mean"] for arm in state["comparisons"][1]["arms"].values())
    if state["t"] != rows["units"] or abs(revenue / rows["revenue"] - 1) > 1e-9:
        sys.exit("The two disagree.")
    figures = (f"{events:,}", f"{ours:.1f}", f"{plain:.1f}", *at_most(ours / plain, 3))
    show("analyze --events", ["events", "seconds", "polars", "ratio", "target", ""], [figures])


if __name__ == "__main__":
    argument = sys.argv[1] if sys.argv[1:] else "10"
    if argument.isdigit():
        main(int(argument) * 10**6)
    else:
        print(json.dumps(plain_query(argument)))
