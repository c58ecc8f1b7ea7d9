"""The bytes that an idempotency key's answer takes, against compressing each answer alone.

python -m benchmarks.answers
"""

from contextlib import closing
from statistics import mean

import numpy as np

from benchmarks._serving import new_database, show
from tests.support.servers import app_client
from waitstream.store import analyses, codec, queries, tables
from waitstream.store.database import Database

REQUESTS = 32
rng = np.random.default_rng(1)


def sizes(arms: int, metrics: int, rows: int, prefer: str) -> tuple[float, float]:
    """The mean bytes of an answer as it is stored, and compressed alone."""
    names = ["control", "treatment", *(f"arm_{number}" for number in range(2, arms))]
    fields = ["value", *(f"metric_{number}" for number in range(1, metrics))]
    kind = "stream" if metrics == 1 else "experiment"
    config = {"allocation": dict.fromkeys(names, 1), "metrics": [{"name": f} for f in fields]}

    def body(count: int) -> dict[str, object]:
        values = {field: rng.exponential(size=count).round(2).tolist() for field in fields}
        return {"columns": {"arm": rng.choice(names, count).tolist(), **values}}

    with new_database("sqlite") as url, app_client(url) as client:
        client.put(f"/v1/{kind}s/a", json=config if metrics > 1 else {}).raise_for_status()
        path, alone = f"/v1/{kind}s/a/observations", []
        client.post(path, json=body(5_000)).raise_for_status()
        for number in range(REQUESTS):
            headers = {"Idempotency-Key": str(number), "Prefer": prefer}
            answer = client.post(path, json=body(rows), headers=headers).raise_for_status()
            alone.append(len(codec.compress(answer.content)))
        with closing(Database(url)) as database, database.read() as connection:
            key = analyses.find(connection, kind, "a").key
            stored = [len(blob) for _, blob in queries.packed_rows(connection, tables.answers, key)]
    return mean(stored), mean(alone)


if __name__ == "__main__":
    table = []
    for arms, metrics in ((2, 1), (10, 50)):
        for rows, prefer in ((1, ""), (100, ""), (100, "return=minimal")):
            stored, alone = sizes(arms, metrics, rows, prefer)
            figures = f"{stored:,.0f}", f"{alone:,.0f}", f"{alone / stored:.1f}"
            table.append((str(arms), str(metrics), str(rows), prefer, *figures))
    show(
        "Answers", ["arms", "metrics", "rows", "Prefer", "stored", "alone", "times smaller"], table
    )
