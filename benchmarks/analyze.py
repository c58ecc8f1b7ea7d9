"""How `waitstream analyze` scales, and what reading a request costs beside parsing its JSON.

python -m benchmarks.analyze [ROWS]
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

MOST_MEGABYTES = 1000
MOST_TIME_RATIO = 12
_WRITE = """
import sys, numpy as np, polars as pl
random, rows = np.random.default_rng(1), int(sys.argv[2])
pl.DataFrame({
    "user": random.permutation(rows) + 10**11,
    "arm": pl.Series(["control", "treatment"]).gather(random.integers(2, size=rows)),
    "value": random.lognormal(size=rows).round(2),
}).write_csv(sys.argv[1])
"""


def run_analyze(path: Path, flags: list[str]) -> tuple[float, float]:
    """The CPU seconds and the peak resident megabytes of one run."""
    command = [sys.executable, "-m", "waitstream", "analyze", str(path), "--json", *flags]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def scaling(rows: int) -> None:
    print(f"{'analyze, CSV':<14}{'rows':>12}{'CPU s':>8}{'peak MB':>9}  target")
    with tempfile.TemporaryDirectory() as folder:
        paths = {size: Path(folder, f"{size}.csv") for size in (rows // 10, rows)}
        for size, path in paths.items():
            # In a process of its own: a child's peak memory starts from its parent's.
            subprocess.run([sys.executable, "-c", _WRITE, path, str(size)], check=True)
        for name, flags in (("without ids", []), ("with ids", ["--id", "user"])):
            (short, small), (long, large) = (run_analyze(path, flags) for path in paths.values())
            met = large < MOST_MEGABYTES and long / short <= MOST_TIME_RATIO
            print(f"{name:<14}{rows // 10:>12,}{short:>8.1f}{small:>9.0f}")
            print(
                f"{name:<14}{rows:>12,}{long:>8.1f}{large:>9.0f}  {long / short:.1f} times as long "
                f"(at most {MOST_TIME_RATIO}), under {MOST_MEGABYTES} MB: "
                + ("met" if met else "MISSED")
            )


def reading() -> None:
    import numpy as np
    import orjson

    from waitstream.analysis.config import StreamConfig
    from waitstream.analysis.engines.build import build_engine
    from waitstream.intake import Body, read_body

    engine, random = build_engine(StreamConfig()), np.random.default_rng(1)
    arms = random.choice(engine.arms, 10_000).tolist()
    values = random.binomial(1, 0.1, 10_000).tolist()
    rows = [{"arm": arm, "value": value} for arm, value in zip(arms, values, strict=True)]
    documents = {
        "one row": (rows[0], 2000),
        "10,000 as columns": ({"columns": {"arm": arms, "value": values}}, 20),
        "10,000 as rows": (rows, 10),
    }
    print(f"\n{'JSON to checked columns':<24}{'CPU µs':>9}{'orjson alone':>14}{'ratio':>7}")
    for name, (document, number) in documents.items():
        scope = {"body": orjson.dumps(document), "engine": engine, "read": read_body, "j": orjson}
        scope["Body"] = Body
        ours, bare = (
            min(timeit.repeat(code, timer=time.process_time, number=number, globals=scope)) / number
            for code in ("read(Body(body), engine)", "j.loads(body)")
        )
        print(f"{name:<24}{ours * 1e6:>9.1f}{bare * 1e6:>14.1f}{ours / bare:>7.1f}")


if __name__ == "__main__":
    scaling(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
    reading()
