"""Generated logs of events, and the rows that the rules make of them, by a plain SQL query."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np

START = datetime(2026, 1, 5, tzinfo=UTC)
HOUR, DAY = 1, 24
FIELDS = {
    "bought": {"event": "purchase", "aggregate": "any", "window": "2d"},
    "revenue": {"event": "purchase", "aggregate": "sum", "property": "revenue", "window": "2d"},
    "largest": {"event": "purchase", "aggregate": "max", "property": "revenue", "window": "1d"},
    "before": {"event": "purchase", "aggregate": "sum", "property": "revenue", "lookback": "3d"},
    "returned": {"event": "visit", "aggregate": "count", "delay": "2d", "window": "1d"},
    "crashed": {"event": "error", "where": {"level": "fatal"}, "aggregate": "any", "window": "1h"},
}
METRICS = [
    {"name": "bought"},
    {"name": "revenue", "covariate": "before", "cap": 400},
    {"name": "largest"},
    {"name": "returned"},
    {"name": "crashed", "alternative": "less", "margin": 0.05, "better": "lower"},
]
# Each field's event, its further condition, its value, and its window in hours.
_PLAINLY = {
    "bought": ("purchase", "1", "count(*) > 0", 0, 2 * DAY),
    "revenue": ("purchase", "1", "total(revenue)", 0, 2 * DAY),
    "largest": ("purchase", "1", "coalesce(max(revenue), 0)", 0, DAY),
    "before": ("purchase", "1", "total(revenue)", -3 * DAY, 0),
    "returned": ("visit", "1", "count(*)", 2 * DAY, 3 * DAY),
    "crashed": ("error", "level = 'fatal'", "count(*) > 0", 0, HOUR),
}


def at(hours):
    return (START + timedelta(hours=hours)).isoformat().replace("+00:00", "Z")


def configuration(name, assigned_by="unit", lateness=None, **others):
    events = {"experiment": name, "assigned_by": assigned_by, "lateness": lateness}
    return {"events": {**events, "fields": FIELDS}, "metrics": METRICS, **others}


def generate(seed, name, assigned_by="unit", people=150):
    """Times are whole hours, so that many events fall on a window's edge and many exposures tie.

    People use several devices, share some, log in early, late or never, and change arms.
    """
    rng, events, arms = np.random.default_rng(seed), [], {}

    def add(event, hour, unit, device, **properties):
        own = {"unit": unit, "anonymous_id": device, "event": event, "time": at(hour)}
        given = {"id": f"{name}-{len(events)}"} if rng.random() < 0.5 else {}
        events.append({**given, **own, **properties})

    for person in range(people):
        unit, first = f"{name}-u{person}", int(rng.integers(0, 4 * DAY))
        devices = [f"{name}-d{person}-{k}" for k in range(rng.integers(1, 4))]
        devices += [f"{name}-shared{person // 4}"] * int(rng.random() < 0.3)
        for _ in range(rng.integers(2, 14)):
            edges = [-3 * DAY - 1, -3 * DAY, -1, 0, 1, DAY, 2 * DAY - 1, 2 * DAY, 3 * DAY]
            hour = first + int(rng.choice(edges) if rng.random() < 0.5 else rng.integers(-90, 90))
            ids = [(unit, None), (None, rng.choice(devices)), (unit, rng.choice(devices))]
            who = [id and str(id) for id in ids[rng.choice(3, p=[0.35, 0.45, 0.2])]]
            event = str(rng.choice(["purchase", "purchase", "visit", "error", "login"]))
            properties = {
                "purchase": {"revenue": float(rng.integers(-5, 200)) / 4},
                "error": {"level": str(rng.choice(["fatal", "minor"]))},
            }
            add(event, hour, *who, **properties.get(event, {}))
        for later in sorted({0, *rng.integers(1, 3 * DAY, rng.integers(0, 4)).tolist()}):
            device = (
                str(rng.choice(devices)) if assigned_by != "unit" or rng.random() < 0.3 else None
            )
            who = unit if rng.random() < (0.95 if assigned_by == "unit" else 0.3) else None
            who = who if who or device else unit
            id = who if assigned_by == "unit" else device
            arm = arms.setdefault(id, str(rng.choice(["control", "treatment"])))
            if (id, first + later) not in arms:  # One id's exposures never tie here.
                arms[id, first + later] = arm = str(rng.choice([arm] * 9 + ["control"]))
                add("exposure", first + later, who, device, experiment=name, arm=arm)
    return events + [events[i] for i in rng.choice(len(events), len(events) // 10)]


def plain_key(text, kind):
    """The fixed hash of an id, one word at a time."""

    def mix(word):
        word = ((word ^ word >> 30) * 0xBF58476D1CE4E5B9) % 2**64
        word = ((word ^ word >> 27) * 0x94D049BB133111EB) % 2**64
        return word ^ word >> 31

    data = text.encode()
    hashed = mix(len(data) + ({"unit": 1, "anonymous_id": 2}[kind] << 40))
    for start in range(0, len(data), 8):
        hashed = mix(hashed ^ int.from_bytes(data[start : start + 8], "little"))
    return hashed - 2**64 * (hashed >= 2**63)


# Whether the event `v` counts for the exposed id `x`, whose window ends at `x.hour + :end`.
_BY_UNIT = """
    v.unit = x.id OR v.unit IS NULL AND x.id = (
        SELECT unit FROM links WHERE anonymous_id = v.anonymous_id AND hour < x.hour + :end
        ORDER BY hour, key(unit, 'unit') LIMIT 1)
"""
_BY_DEVICE = """
    x.id = coalesce(
        (SELECT id FROM firsts WHERE id = v.anonymous_id AND hour < x.hour + max(:end, 1)),
        (SELECT f.id FROM firsts f JOIN links l ON l.anonymous_id = f.id
         WHERE l.unit = v.unit AND l.hour < x.hour + :end ORDER BY f.hour, f.key LIMIT 1))
"""


def rows_by_sql(events, assigned_by="unit"):
    """Each exposed id's row, in order of exposure."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.row_factory = sqlite3.Row
        db.create_function("key", 2, plain_key, deterministic=True)
        columns = ("id", "unit", "anonymous_id", "event", "arm", "revenue", "level")
        db.execute(f"CREATE TABLE sent ({', '.join(columns)}, hour)")
        for event in events:
            hour = (datetime.fromisoformat(event["time"]) - START) // timedelta(hours=1)
            db.execute(
                "INSERT INTO sent VALUES (?,?,?,?,?,?,?,?)", [*map(event.get, columns), hour]
            )
        db.executescript(f"""
            CREATE TABLE log AS SELECT DISTINCT * FROM sent;
            CREATE TABLE links AS SELECT unit, anonymous_id, min(hour) AS hour FROM log
                WHERE unit IS NOT NULL AND anonymous_id IS NOT NULL GROUP BY 1, 2;
            CREATE TABLE firsts AS SELECT {assigned_by} AS id, arm, min(hour) AS hour,
                    key({assigned_by}, '{assigned_by}') AS key
                FROM log WHERE event = 'exposure' AND {assigned_by} IS NOT NULL GROUP BY 1;
            CREATE INDEX by_device ON links (anonymous_id);
            CREATE INDEX by_unit ON links (unit);
            CREATE INDEX by_id ON firsts (id);
            CREATE INDEX by_time ON log (event, hour);
        """)
        rows = {r["id"]: dict(r) for r in db.execute("SELECT * FROM firsts ORDER BY hour, key")}
        for field, (event, condition, value, start, end) in _PLAINLY.items():
            query = f"""
                WITH claims AS (
                    SELECT x.id AS owner, v.revenue,
                        row_number() OVER (PARTITION BY v.rowid ORDER BY x.hour, x.key) AS turn
                    FROM firsts x JOIN log v ON v.event = :event AND {condition}
                        AND v.hour >= x.hour + :start AND v.hour < x.hour + :end
                    WHERE {_BY_UNIT if assigned_by == "unit" else _BY_DEVICE})
                SELECT owner, {value} FROM claims WHERE turn = 1 GROUP BY owner"""
            found = dict(
                map(tuple, db.execute(query, {"event": event, "start": start, "end": end}))
            )
            for id, row in rows.items():
                row[field] = found.get(id, 0)
    return [{name: row[name] for name in ("id", "arm", *FIELDS)} for row in rows.values()]
