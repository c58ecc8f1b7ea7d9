"""Every aggregate and filter, against SQL that is written out by hand."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import waitstream
from tests.events.helpers import event, exposure, open_site, simple
from tests.events.logs import at
from tests.events.test_rows import without_clock
from waitstream.errors import InvalidConfig

END = 400
ARMS = ("control", "treatment")
ORDER = {"event": "Order Completed", "window": "3d"}
COUNT = {**ORDER, "aggregate": "count"}
TOTAL = {**ORDER, "property": "total"}
OWN = "FROM own WHERE own.owner = x.owner AND name = 'order'"
VIEWED = "(SELECT min(hour) FROM own v WHERE v.owner = x.owner AND name = 'view')"
CARTED = (
    f"(SELECT min(hour) FROM own c WHERE c.owner = x.owner AND name = 'cart' AND hour >= {VIEWED})"
)
CASES = {
    "orders": (COUNT, f"SELECT count(*) {OWN}"),
    "days": ({**ORDER, "aggregate": "days"}, f"SELECT count(DISTINCT hour / 24) {OWN}"),
    "products": (
        {**ORDER, "aggregate": "distinct", "property": "receipt"},
        f"SELECT count(DISTINCT receipt) {OWN}",
    ),
    "paid": ({**TOTAL, "aggregate": "sum"}, f"SELECT total(total) {OWN}"),
    "largest": ({**TOTAL, "aggregate": "max"}, f"SELECT coalesce(max(total), 0) {OWN}"),
    "least": ({**TOTAL, "aggregate": "min"}, f"SELECT min(total) {OWN}"),
    "mean": ({**TOTAL, "aggregate": "mean"}, f"SELECT avg(total) {OWN}"),
    "first": ({**TOTAL, "aggregate": "first"}, f"SELECT total {OWN} ORDER BY hour, total"),
    "last": ({**TOTAL, "aggregate": "last"}, f"SELECT total {OWN} ORDER BY -hour, -total"),
    "between": (
        {**COUNT, "where": {"total": {"gt": 5, "lte": 20}}},
        f"SELECT count(*) {OWN} AND total > 5 AND total <= 20",
    ),
    "from_five": (
        {**COUNT, "where": {"total": {"gte": 5, "lt": 20}}},
        f"SELECT count(*) {OWN} AND total >= 5 AND total < 20",
    ),
    "trials": (
        {**COUNT, "where": {"plan": "free-trial", "total": [5, 20]}},
        f"SELECT count(*) {OWN} AND plan LIKE 'free_trial' AND total IN (5, 20)",
    ),
    "not_trials": (
        {**COUNT, "where": {"plan": {"not": ["Free Trial"]}}},
        f"SELECT count(*) {OWN} AND coalesce(plan, '') NOT LIKE 'free_trial'",
    ),
    "pro": (
        {**COUNT, "where": {"plan": {"contains": "PRO."}}},
        f"SELECT count(*) {OWN} AND plan LIKE '%pro.%'",
    ),
    "once": (
        {**TOTAL, "aggregate": "sum", "once_per": "receipt"},
        f"""SELECT total(total) FROM (SELECT total, receipt,
            row_number() OVER (PARTITION BY receipt ORDER BY hour, total) AS turn {OWN})
            WHERE turn = 1 OR receipt IS NULL""",
    ),
    "viewed": ({"event": "view", "aggregate": "any", "window": "3d"}, f"SELECT {VIEWED} NOT NULL"),
    "carted": (
        {"event": "cart", "aggregate": "any", "window": "3d", "after": "viewed"},
        f"SELECT {CARTED} NOT NULL",
    ),
    "funnel": ({**COUNT, "after": "carted"}, f"SELECT count(*) {OWN} AND hour >= {CARTED}"),
    "net": (
        {"sum_of": {"paid": 1, "largest": -0.5}},
        f"SELECT total(total) - coalesce(max(total), 0) / 2 {OWN}",
    ),
}
FIELDS = {name: field for name, (field, _) in CASES.items()}


def generate(seed):
    """Accounts of one to three users, whose events have many spellings, ties and edges."""
    rng, events = np.random.default_rng(seed), []
    for account in range(60):
        first, arm = int(rng.integers(100)), ARMS[rng.integers(2)]
        for user in (f"u{account}-{k}" for k in range(rng.integers(1, 4))):
            own = {"account": f"a{account}"}
            events.append(exposure(user, first + int(rng.integers(3)), arm, **own))
            for _ in range(rng.integers(12)):
                names = ["Order Completed", "order_completed", "ORDER-COMPLETED.", "view", "cart"]
                plans = ["Free Trial", "free_trial", "Go Pro.", "pros", None]
                properties = {
                    "id": f"e{len(events)}",
                    "total": float(rng.choice([5, 20, rng.integers(3000) / 100])),
                    "plan": plans[rng.integers(5)],
                    "receipt": [None, "r1", "r2", "r3"][rng.integers(4)],
                }
                hour = first + int(rng.choice([-1, 0, 1, 30, 71, 72, 73, 74]))
                events.append(event(str(rng.choice(names)), user, hour, **own, **properties))
    return events


def by_sql(events, owner):
    hours = {at(hour): hour for hour in range(-1, END)}
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("CREATE TABLE log (owner, name, hour, total, plan, receipt)")
        for each in events:
            name = "order" if each["event"].lower().startswith("order") else each["event"]
            properties = map(each.get, ("total", "plan", "receipt"))
            row = (each[owner], name, hours[each["time"]], *properties)
            db.execute("INSERT INTO log VALUES (?, ?, ?, ?, ?, ?)", row)
        db.executescript("""
            CREATE TABLE x AS SELECT owner, min(hour) AS e
                FROM log WHERE name = 'exposure' GROUP BY 1;
            CREATE TABLE own AS SELECT * FROM log JOIN x USING (owner)
                WHERE hour >= e AND hour < e + 72;
        """)
        columns = ", ".join(f"({query})" for _, query in CASES.values())
        rows = db.execute(f"SELECT owner, {columns} FROM x").fetchall()
    return {id: dict(zip(CASES, values, strict=True)) for id, *values in rows}


@pytest.mark.parametrize(("seed", "owner"), [(0, "unit"), (1, "unit"), (2, "account")])
@pytest.mark.slow
def test_each_field_is_what_sql_makes_in_any_order(site, seed, owner):
    events, config = generate(seed), simple(None, FIELDS, {"assigned_by": owner})
    site.clock.hour = END
    site.create(config)
    for batch in np.array_split(np.random.default_rng(seed).permutation(len(events)), 3):
        site.send(*(events[place] for place in batch))
        site.work()
    state, expected = site.complete(END), by_sql(events, owner)
    rows = site.rows()
    assert len(rows) == len(expected)
    for row in rows:
        assert {name: row.get(name) for name in CASES} == pytest.approx(expected[row["id"]])
    assert site.unit(rows[0]["id"])["fields"] == pytest.approx(expected[rows[0]["id"]])
    in_memory = waitstream.Experiment(config)
    in_memory.add_events(events)
    assert without_clock(in_memory.complete(at(END))) == without_clock(state)


def test_any_event_can_be_the_exposure(site):
    chosen = {"exposure": {"event": "Page View", "where": {"page": "cart"}}}
    site.create(simple(events=chosen))
    site.create(simple(events={**chosen, "experiment": "x"}), "named")
    site.send(
        event("page_view", "a", 0, page="home", arm="control"),
        event("page_view", "a", -1, page="cart"),
        event("page_view", "b", 0, page="cart", arm="control"),
        event("page_view", "c", 0, page="cart", arm="treatment", experiment="x"),
        exposure("d", 0),
    )
    site.advance_to(30)
    assert {row["id"] for row in site.rows()} == {"b"}
    assert [row["id"] for row in site.rows("named")] == ["c"]


@pytest.mark.parametrize(("grace", "expected"), [({}, [2, 4]), ({"grace": "0s"}, [1, 6])])
def test_grace_moves_the_edge_between_a_lookback_and_a_window(tmp_path, grace, expected):
    fields = {
        "after": {"event": "order", "aggregate": "count", "window": "1h"},
        "before": {"event": "order", "aggregate": "sum", "property": "n", "lookback": "1h"},
    }
    with open_site(f"sqlite:///{tmp_path / 'db'}", 9) as site:
        site.create(simple(None, fields, grace))
        orders = [event("order", "a", 1 - s / 3600, n=n) for s, n in ((0, 1), (10, 2), (11, 4))]
        site.send(exposure("a", 1), *orders)
        site.complete(9)
        assert [site.rows()[0][name] for name in fields] == expected


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"a": {**COUNT, "after": "b"}, "b": {**COUNT, "after": "a"}}, "'a' → 'b' → 'a'"),
        ({"a": {"sum_of": {"a": 1}}}, "wait for each other: 'a'"),
        ({"a": {**COUNT, "after": "b"}}, "'a' reads 'b', which is not a field"),
        ({"a": {**COUNT, "where": {"n": {"gt": "five"}}}}, r"fields\.a\.where\.n\.gt"),
        ({"a": {**COUNT, "where": {"n": {"gt": 5, "lt": 2}}}}, r"fields\.a.*no number is both"),
        ({"a": {**COUNT, "where": {"n": {}}}}, "give `gt`"),
        ({"a": {**ORDER, "aggregate": "mean"}}, r"fields\.a.*needs the `property`"),
        ({"a": {**COUNT, "after": "b"}, "b": {"sum_of": {"c": 1}}, "c": COUNT}, "`after` a sum"),
        ({"a": {**COUNT, "after": "b"}, "b": {**COUNT, "delay": "3d"}}, "'a' ends before"),
        ({"a": {**COUNT, "window": None, "lookback": "5s"}}, "longer than `grace`"),
        (
            {f"f{n}": {**COUNT, "after": f"f{n - 1}" if n else None} for n in range(11)},
            "'f10' ends a chain of over 10",
        ),
    ],
)
def test_a_field_that_cannot_be_worked_out_is_refused(fields, message):
    with pytest.raises(InvalidConfig, match=message):
        waitstream.Experiment(simple(None, fields))
