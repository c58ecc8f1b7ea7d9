"""What the SDKs' messages mean: joined ids, flags, clocks, context and large events."""

import random

import pytest

from tests.events.helpers import ok, simple
from tests.events.logs import at

SPENT = {"spent": {"event": "purchase", "aggregate": "sum", "property": "revenue", "window": "1d"}}


def message(name, id, hour, **properties):
    return {"event": name, "distinct_id": id, "timestamp": at(hour), "properties": properties}


def flag(id, hour, response="control", **others):
    properties = {"$feature_flag": "test", "$feature_flag_response": response, **others}
    return message("$feature_flag_called", id, hour, **properties)


def identify(visitor, user, hour):
    return message("$identify", user, hour, **{"$anon_distinct_id": visitor})


def paid(id, hour, revenue):
    return message("purchase", id, hour, revenue=revenue)


PEOPLE = [
    # Logs in, is exposed again, and pays under a third id.
    *(flag("a", 0), identify("a", "a2", 1), flag("a2", 2, "treatment"), paid("a", 0.5, 1)),
    *(message("$create_alias", "a3", 3, alias="a2"), paid("a2", 4, 2), paid("a3", 2, 4)),
    # Is exposed as a user, and pays on a new device before logging in.
    *(flag("b", 0), paid("b2", 1, 8), identify("b2", "b", 2)),
    # Is merged in time with one id, and too late with another.
    *(flag("c", 0), message("$merge_dangerously", "c2", 1, alias="c"), paid("c2", 2, 16)),
    *(message("$merge_dangerously", "c", 30, alias="c3"), paid("c3", 2, 32)),
    # Was exposed on two devices before logging in on either.
    *(flag("d", 0), flag("e", 1), identify("d", "f", 2), identify("e", "f", 3), paid("f", 4, 64)),
    paid("e", 2, 128),
]


@pytest.mark.slow
@pytest.mark.parametrize(("assigned_by", "seed"), [("unit", 0), ("unit", 1), ("anonymous_id", 2)])
def test_joined_ids_are_one_unit_in_any_order_of_arrival(site, assigned_by, seed):
    site.clock.hour = 100
    site.create(simple(None, SPENT, {"assigned_by": assigned_by}))
    shuffled = random.Random(seed).sample(PEOPLE, len(PEOPLE))
    for part in range(3):
        ok(site.client.post("/batch/", json={"batch": shuffled[part::3]}))
        site.work()
    state = site.complete(90)
    spent = {row["id"]: row["spent"] for row in site.rows()}
    assert spent == {"a": 7, "b": 8, "c": 16, "d": 64, "e": 128}
    assert state["events"]["arms"]["control"]["in_two_arms"] == 1
    assert site.unit("a")["fields"] == {"spent": 7}
    assert site.unit("a2")["reason"]["code"] == "joined"
    asked = {"fields": SPENT, "exposure": {"event": "exposure"}, "assigned_by": assigned_by}
    preview = ok(site.client.post("/v1/metrics/preview", json=asked))
    assert (preview["units"], preview["mean"]) == (5, sum(spent.values()) / 5)
    ok(site.client.post("/batch/", json={"batch": [paid("a3", 5, 1)]}))
    site.advance_to(102)  # A late event starts a revision.
    assert {row["id"]: row["spent"] for row in site.rows()} == spent | {"a": 8}


def test_which_messages_are_exposures(site):
    site.clock.hour = 100
    site.create(simple(None))
    newer = {"$feature_flag_config_version": 2}
    split = {"$feature_flag_variant_key": "treatment"}
    flags = [flag("a", 0, True, **newer, **split), flag("held out", 0, "control", **newer)]
    ok(site.client.post("/e/", json=[*flags, flag("b", 0, "other", arm="control")]))
    for unit, properties in {
        "c": {"experiment_name": "test", "variation_name": "treatment"},
        "d": {"experimentId": "test", "variationId": 0},
        "e": {"experimentId": "test", "variationId": "1"},
        "f": {"experiment": "test", "experiment_id": 7, "arm": "control", "variation_id": 8},
    }.items():
        viewed = {"userId": unit, "event": "Experiment Viewed", "timestamp": at(0)}
        ok(site.client.post("/v1/t", json=viewed | {"properties": properties}))
    site.complete(90)
    treated = {row["id"]: row["arm"] == "treatment" for row in site.rows()}
    assert treated == {"a": True, "b": False, "c": True, "d": False, "e": True, "f": False}


def test_clocks_context_and_large_events(site):
    site.clock.hour = 100
    site.create(simple(None, SPENT, segments={"context_os_name": ["iOS", "Android"]}))
    viewed = {"event": "Experiment Viewed", "properties": {"experiment": "test", "arm": "control"}}
    viewed |= {"userId": "a", "timestamp": at(500), "context": {"os": {"name": "iOS"}}}
    ok(site.client.post("/v1/b", json={"batch": [viewed], "sentAt": at(510)}))
    large = {"revenue": 1, "basket": "x" * 40_000, **{f"p{n}": 0 for n in range(600)}}
    slow = {**message("purchase", "a", 41, **large), "uuid": "1"}
    for site.clock.hour, sent in ((100, 50), (101, 50.5)):
        ok(site.client.post("/batch/", json={"batch": [slow], "sent_at": at(sent)}))
    exact = message("purchase", "a", 92, revenue=2, **{"$ignore_sent_at": True})
    ago = {"event": "purchase", "distinct_id": "a", "offset": 8 * 3_600_000}
    batch = [exact, ago | {"properties": {"revenue": 4}}]
    ok(site.client.post("/batch/", json={"batch": batch, "sent_at": at(0)}))
    view = site.unit("a")
    assert [each["time"][:16] for each in view["events"]] == [at(h)[:16] for h in (90, 91, 92, 93)]
    assert view["fields"] == {"spent": 7}
    site.advance_to(130)
    site.complete(130)
    assert site.rows()[0]["context_os_name"] == "iOS"
