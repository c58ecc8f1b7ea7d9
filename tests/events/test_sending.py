"""Reading and storing events."""

import gzip
import io
import json

import polars as pl
import pytest

from tests.events.helpers import event, exposure, ok, open_site, simple, warnings
from tests.events.logs import START, at
from tests.support.databases import sqlite_url
from waitstream.events import busy_ids, names
from waitstream.intake import Body, Limits, ReadOptions, read_event_body
from waitstream.server.access import keys

REVENUE = {
    "revenue": {"event": "purchase", "aggregate": "sum", "property": "total", "window": "1d"}
}


@pytest.fixture
def shop(site):
    site.clock.hour = 50
    site.create(simple(None, REVENUE))
    site.send(exposure("7", 0))
    return site


def post(site, body, **params):
    return site.client.post("/v1/events", content=body, params=params)


def revenue(site):
    return site.unit("7")["fields"]["revenue"]


@pytest.mark.parametrize("count", [2, 2000])
def test_an_exposure_is_known_in_any_letter_case(shop, count):
    names = ["Exposure", "EXPOSURE"] * (count // 2)
    shop.send(*({**exposure(f"n{n}", 0), "event": name} for n, name in enumerate(names)))
    state = ok(shop.client.post("/v1/experiments/test/complete", json={"through": at(40)}))
    assert state["t"] == count + 1


@pytest.mark.slow
def test_an_event_is_the_same_in_every_format(shop):
    events = [event("purchase", 7, 1, total=31.5, items=3), event("purchase", 7, 2, total=4)]
    frame = pl.DataFrame(events).with_columns(pl.col("time").str.to_datetime(time_zone="UTC"))
    frame.write_parquet(parquet := io.BytesIO())
    nested = [{**event("purchase", "7", 1), "properties": {"total": 31.5, "items": 3}}, events[1]]
    millis = [
        {**each, "time": (START.timestamp() + 3600 * h) * 1000} for h, each in enumerate(events, 1)
    ]
    bodies = [
        json.dumps(events),
        "\n".join(map(json.dumps, nested)),
        json.dumps(millis),
        parquet.getvalue(),
        gzip.compress(frame.write_csv().encode()),
        "Unit;Event;Time;Total;Items\n7;purchase;2026-01-05 02:00+01:00;31,50 €;3\n"
        "7;purchase;2026-01-05 03:00+01:00;4,00 €;\n",
        "unit,event,time,properties\n"
        '7,purchase,2026-01-05 01:00,"{""total"": 31.50, ""items"": 3.0}"\n'
        '7,purchase,2026-01-05 02:00,"{""total"": 4}"\n',
    ]
    answers = [ok(post(shop, body)) for body in bodies]
    assert [(a["accepted"], a["duplicates"]) for a in answers] == [(2, 0)] + [(0, 2)] * 6
    assert revenue(shop) == 35.5
    assert list(warnings(answers[-1])) == ["times_without_zone"]


def test_twins_count_once_unless_ids_tell_them_apart(shop):
    twin = event("purchase", "7", 1, total=10)
    answer = shop.send(twin, twin)
    assert (answer["duplicates"], list(warnings(answer))) == (1, ["identical_events"])
    assert warnings(shop.send(twin)) == {}
    shop.send({**twin, "id": "a"}, {**twin, "id": "b"}, {**twin, "id": "b"})
    assert revenue(shop) == 30
    assert shop.send(event("visit", "7", 1, id="a"))["accepted"] == 1


def test_an_event_with_no_time_or_id_is_new_unless_its_request_is_a_repeat(site):
    def accepted(body, **headers):
        return ok(site.client.post("/v1/events", json=body, headers=headers))["accepted"]

    body, key = [{"unit": "a", "event": "visit"}] * 2, {"Idempotency-Key": "k"}
    assert [accepted(body), accepted(body), accepted(body, **key), accepted(body, **key)] == [
        2,
        2,
        2,
        0,
    ]
    assert accepted(body[:1], **key) == 1


def test_a_time_that_is_missing_or_in_the_future_is_the_arrival(shop):
    answer = shop.send({"unit": "7", "event": "visit"}, event("purchase", "7", 99, id="e"))
    assert warnings(answer)["future_times"].startswith("1 event had")
    assert [e["time"][:19] for e in shop.unit("7")["events"]] == [at(0)[:19], *[at(50)[:19]] * 2]


@pytest.mark.parametrize(
    ("bad", "field", "reason"),
    [
        ({"unit": "7"}, "event", "needs a name"),
        ({"event": "visit"}, "unit", "anonymous_id"),
        ({"event": "visit", "unit": True}, "unit", "text or a number"),
        ({"event": "x" * 129, "unit": "7"}, "event", "at most 128"),
        ({"event": "a\0b", "unit": "7"}, "event", "control characters"),
        ({"event": "exposure", "unit": "7", "arm": "control"}, "experiment", "must name"),
        ({"event": "exposure", "unit": "7", "experiment": "test"}, "arm", "must name"),
        ({"event": "visit", "unit": "7", "time": "yesterday"}, "time", "not a number or a date"),
        ({"event": "visit", "unit": "7", "time": 46000}, "time", "Unix time"),
        ({"event": "visit", "unit": "7", "time": "09:30"}, "time", "date with its time"),
        ({"event": "visit", "unit": "7", "properties": [1]}, "properties", "an object"),
        ({"event": "visit", "unit": "7", "note": "x" * 40_000}, "properties", "32,768 bytes"),
        ({"event": "visit", "unit": "7", **{f"p{n}": 1 for n in range(501)}}, "properties", "500"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.slow
def test_a_bad_event_is_named_and_refuses_its_request(shop, bad, field, reason):
    body = json.dumps([event("purchase", "7", 1, total=5), bad])
    refusal = post(shop, body)
    [problem] = refusal.json()["errors"]
    assert (refusal.status_code, problem["row"], problem["field"]) == (422, 2, field)
    assert (reason in problem["message"], revenue(shop)) == (True, 0)
    answer = ok(post(shop, body, skip_invalid=True))
    assert (answer["accepted"], answer["skipped"], revenue(shop)) == (1, 1, 5)


@pytest.mark.parametrize(
    ("body", "advice", "total"),
    [
        ("unit,event,logged_at,total\n7,purchase,2026-01-05 01:00,5", {"time": "logged_at"}, 5),
        ("user_id,user,event,time,total\n7,x,purchase,2026-01-05 01:00,5", {"unit": "user_id"}, 5),
        (
            "anonymous_id,user_id,user,event,time,total\nd,7,x,purchase,2026-01-05 00:00,5",
            {"unit": "user_id"},
            5,
        ),
        ("unit,event,time,total\n7,purchase,05/01/2026 01:00,5", {"date_order": "dmy"}, 5),
        ('unit,event,time,total\n7,purchase,2026-01-05 00:00,"1,234"', {"decimal": "point"}, 1234),
    ],
)
@pytest.mark.slow
def test_what_could_be_misread_is_refused_with_advice_that_works(shop, body, advice, total):
    [option] = advice
    assert f"`{option}=" in post(shop, body).json()["detail"]
    ok(post(shop, body, **advice))
    assert revenue(shop) == total


def test_where_takes_text_as_it_is_and_numbers_and_truths_as_they_are_meant(site):
    def counting(**where):
        return {"event": "e", "aggregate": "count", "window": "1d", "where": where}

    fields = {"text": counting(version="1.10"), "number": counting(version=[1.1, 2])}
    site.clock.hour = 5
    site.create(simple(None, fields | {"truth": counting(paid=True, version="2")}))
    site.send(exposure("a", 0))
    rows = [("1.10", "no"), ("1.1", ""), ("2", "TRUE"), ("2", "false"), ("", "true")]
    lines = [f"a,e,{at(1)},{version},{paid}" for version, paid in rows]
    ok(post(site, "\n".join(["unit,event,time,version,paid", *lines])))
    assert site.unit("a")["fields"] == {"text": 1, "number": 4, "truth": 1}


@pytest.mark.parametrize(
    ("cells", "beside", "total"),
    [
        ("40,10%", ["5,20%", "5,WELCOME"], 40),
        ('"1,250.00",1.10', ["n/a,1.9", "5,1.10.1"], 1250),
    ],
)
def test_an_event_is_the_same_whatever_is_sent_beside_it(shop, cells, beside, total):
    for other in beside:
        lines = [f"7,purchase,{at(2)},{cells}", *(f"{u},purchase,{at(1)},{other}" for u in "ab")]
        ok(post(shop, "\n".join(["unit,event,time,total,code", *lines])))
        assert revenue(shop) == total
    assert shop.unit("7")["events"][1]["properties"]["code"] == cells.rpartition(",")[2]


@pytest.mark.parametrize(
    ("odd", "field"),
    [
        ({"unit": "7", "timestamp": at(1)}, "time"),
        ({"user_id": "7", "anonymous_id": "d", "time": at(1)}, "unit"),
    ],
)
def test_an_event_does_not_pass_because_its_neighbour_is_right(shop, odd, field):
    body = json.dumps([event("purchase", "7", 1), {"event": "purchase", **odd}])
    assert [(p["row"], p["field"]) for p in post(shop, body).json()["errors"]] == [(2, field)]
    assert ok(post(shop, body, **{field: field}))["accepted"] == 2


def test_a_time_too_large_for_any_number_skips_only_its_event(shop):
    batch = [{"event": "e", "userId": "7", "timestamp": time} for time in (at(1), 10**400)]
    ok(shop.client.post("/v1/batch", json={"batch": batch}))
    assert [each["event"] for each in shop.unit("7")["events"]] == ["exposure", "e", "$skipped"]


def test_one_busy_id_is_cut_off_for_the_day_and_nobody_else_is(site, monkeypatch):
    monkeypatch.setattr(busy_ids, "MOST_A_DAY", 50)
    site.clock.hour, answers = 50, []
    for batch in range(3):
        bot = [event("visit", "bot", 1, id=f"{batch}-{n}") for n in range(30)]
        others = [event("visit", f"u{n}", 1, id=f"u{batch}-{n}") for n in range(200)]
        answers.append(site.send(*bot, *others))
    assert [answer["skipped"] for answer in answers] == [0, 10, 30]
    assert answers[1]["problems"][0]["row"] == 21
    assert site.send(event("visit", "bot", 25))["accepted"] == 1


def test_names_are_listed_and_a_flood_of_them_pushes_out_only_its_own(shop, monkeypatch):
    monkeypatch.setattr("waitstream.store.events.names.MOST_NAMES", 3)
    shop.send(exposure("8", 2, "treatment"), *(event("purchase", "7", h, total=h) for h in (1, 3)))
    shop.send(*(event(f"noise{n}", "7", 1) for n in range(names.MOST_NAMES + 5)))
    seen = ok(shop.client.get("/v1/events/names"))
    assert len(seen["events"]) == 3
    assert {"name": "purchase", "count": 2, "last_time": at(3), "properties": {"total": 2}} in seen[
        "events"
    ]
    assert seen["experiments"] == [
        {"name": "test", "count": 2, "last_time": at(2), "arms": {"control": 1, "treatment": 1}}
    ]


def test_the_send_scope_adds_events_and_nothing_else(tmp_path):
    with open_site(sqlite_url(tmp_path / "keys.db")) as site:
        secrets = {s: keys.create_key(site.services.database, s).secret for s in keys.SCOPES}

        def statuses(method, path, body=None):
            headers = ({"Authorization": f"Bearer {secret}"} for secret in secrets.values())
            return [
                site.client.request(method, path, json=body, headers=h).status_code for h in headers
            ]

        assert statuses("POST", "/v1/events", event("visit", "a", 0)) == [200, 403, 200, 200]
        assert statuses("GET", "/v1/events/names") == [403, 200, 200, 200]
        assert statuses("POST", "/v1/plans", {}) == [403, 422, 422, 422]
        assert statuses("PUT", "/v1/streams/s", {}) == [403, 403, 201, 200]
        assert statuses("POST", "/v1/erasures", {"units": ["a"]}) == [403, 403, 403, 200]
        assert statuses("POST", "/v1/events/deletions", {"ids": ["a"]}) == [403, 403, 403, 200]
        assert statuses("POST", "/v1/events/replacements", []) == [403, 403, 403, 200]


@pytest.mark.parametrize("date", ["2026-01-13", "13 Jan 2026", "13.01.2026"])
def test_a_date_is_the_start_of_its_day(date):
    body = Body(f"unit,event,time\n7,purchase,{date}".encode())
    events = read_event_body(body, ReadOptions(), Limits())
    assert (events.frame["time"].item(), events.dated) == (1_768_262_400 * 10**6, {"purchase"})
