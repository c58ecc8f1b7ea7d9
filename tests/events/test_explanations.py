"""The warnings and look-ups that say why a number is what it is."""

import pytest

from tests.events.helpers import BOUGHT, event, exposure, flag, ok, posthog, simple, warnings
from tests.events.logs import at

SPENT = {"spent": {"event": "order", "aggregate": "sum", "property": "total", "window": "2h"}}
ARMS = ["control", "treatment"]


def test_a_healthy_feed_has_no_warnings(site):
    site.create(simple(fields=BOUGHT | SPENT))
    site.send(*(exposure(f"u{n}", 0, ARMS[n % 2].upper()) for n in range(50)))
    site.send(event("purchase", "u1", 0), event("order", "u1", 0, total=3))
    assert warnings(site.advance_to(30)) == {}


def test_warnings_name_the_likely_slip(site):
    fatal = {"fatal": {"event": "error", "aggregate": "any", "window": "1h", "where": {"a": "b"}}}
    site.create(simple(fields=BOUGHT | SPENT | fatal))
    site.send(exposure("a", 0, experiment="tests"))
    assert "The nearest name seen is 'tests'" in warnings(site.state())["no_exposures"]
    site.send(
        exposure("a", 0),
        exposure("b", 0, "variant_b"),
        exposure(None, 0, anonymous_id="d"),
        event("Purchased", "a", 0),
        event("error", "a", 0),
        *(event("order", "a", 0, total=total) for total in (5, "free", None)),
    )
    state = site.state()
    found = warnings(state)
    assert [
        w["message"].split(". ")[1] for w in state["warnings"] if w["code"] == "field_unmatched"
    ] == [
        "The nearest name seen is 'Purchased'",
        "Events named 'error' have come, so check its filter",
    ]
    assert "'variant_b'" in found["unknown_arm"]
    assert "no 'unit'" in found["exposures_without_id"]
    assert "no_exposures" not in found
    assert site.unit("a")["fields"]["spent"] == 5
    left_out = [
        w["message"] for w in site.advance_to(5)["warnings"] if w["code"] == "events_left_out"
    ]
    assert "2 of 3 'order' events" in left_out[-1]


def test_arms_that_differ_in_log_ins_or_lateness_are_pointed_out(site, no_revisions):
    site.create(simple())
    site.send(*(exposure(f"u{n}", 0, ARMS[n % 2]) for n in range(200)))
    site.send(*(event("login", f"u{n}", 0, anonymous_id=f"d{n}") for n in range(1, 100, 2)))
    site.advance_to(30)
    site.send(*(event("purchase", f"u{n}", 1) for n in range(0, 60, 2)))
    found = str(site.state()["warnings"])
    assert "50.0% in treatment and 0.0% in control" in found
    assert "0.0% in treatment and 30.0% in control" in found


def test_a_unit_shows_its_events_and_when_it_was_or_will_be_scored(site):
    site.clock.hour = 4
    site.create(simple(fields=BOUGHT | SPENT))
    site.send(
        exposure("a/1", 1, "treatment", anonymous_id="d"),
        event("order", None, 2, anonymous_id="d", total=7.5, id="e2"),
        event("order", "a/1", 3, total=1),
        event("purchase", "a/1", 4),
    )
    site.advance_to(6)
    unit = site.unit("a/1")
    assert (unit["arm"], unit["exposed_at"]) == ("treatment", at(1))
    assert unit["fields"] == {"bought": 1, "spent": 7.5}
    assert unit["metrics"] == {
        "bought": {"scored": False, "scored_at": None, "window_ends": at(25), "due_at": at(26)},
        "spent": {"scored": True, "scored_at": at(6), "window_ends": at(3), "due_at": None},
    }
    assert [each["fields"] for each in unit["events"]] == [[], ["spent"], [], ["bought"]]
    assert (unit["events"][1]["id"], unit["events"][1]["properties"]) == ("e2", {"total": "7.5"})
    assert site.client.get("/v1/experiments/test/units/b").status_code == 404


@pytest.mark.slow
def test_posthogs_one_id_is_not_taken_for_a_log_in(site):
    site.clock.hour = 100
    site.create(simple(None, events={"assigned_by": "anonymous_id"}))
    for n in range(20):
        login = ("$identify", f"user{n}", {"$anon_distinct_id": f"t{n}"})
        posthog(site, flag(f"c{n}", "control"), flag(f"t{n}", "treatment"), login)
    assert "100.0% in treatment and 0.0% in control" in warnings(site.complete(90))["links_differ"]


def test_the_summary_counts_only_units_that_were_scored(site):
    site.create(simple(fields=SPENT))
    site.send(*(exposure(f"u{n}", 0, ARMS[n % 2]) for n in range(6)))
    site.advance_to(2)
    site.send(*(exposure(f"u{n}", 2, ARMS[n % 2]) for n in range(6, 10)))
    state = site.advance_to(4)
    assert (state["t"], state["comparisons"][0]["t"]) == (10, 6)
    assert "after 6 units" in state["summary"]


def test_each_event_of_a_unit_says_why_it_does_not_count(site):
    paid = {"where": {"status": "paid"}, "once_per": "order", "after": "viewed"}
    viewed = {"viewed": {"event": "view", "aggregate": "any", "window": "2h"}}
    site.clock.hour = 4
    site.create(simple(fields={"spent": SPENT["spent"] | paid} | viewed))

    def order(hour, **changes):
        return event("order", "a", hour, **{"status": "paid", "order": hour, "total": 5, **changes})

    orders = {
        "before_window": order(0),
        "before_step": order(1.1),
        None: order(1.5),
        "repeat": order(1.6, order=1.5),
        "filter": order(1.7, status="void"),
        "unusable": order(1.8, total="free"),
        "late": order(1.9),
        "after_window": order(3),
    }
    site.send(
        exposure("a", 1), event("view", "a", 1.2), *(orders[c] for c in orders if c != "late")
    )
    site.advance_to(6)
    ok(site.client.post("/v1/experiments/test/close"))
    site.send(orders["late"], exposure("b", 5))
    unit = site.unit("a")
    shown = [each for each in unit["events"] if each["event"] == "order"]
    assert [next((miss["code"] for miss in each["missed"]), None) for each in shown] == [*orders]
    assert [each["fields"] for each in shown] == [["spent"] * (code is None) for code in orders]
    assert unit["fields"]["spent"] == 5
    assert site.unit("b")["reason"]["code"] == "after_close"


def test_a_unit_that_is_left_out_says_why(site):
    site.clock.hour = 9
    site.create(
        simple(events={"from": at(1), "allocations": [{"from": at(5), "allocation": None}]})
    )
    exposures = {
        "before_from": exposure("before_from", 0),
        "unknown_arm": exposure("unknown_arm", 2, "variant_b"),
        "without_id": exposure(None, 2, anonymous_id="without_id"),
        "no_share": exposure("no_share", 2, share_control=0, share_treatment=1),
        "after_enrolment": exposure("after_enrolment", 6),
    }
    site.send(*exposures.values())
    site.advance_to(12)
    for code in exposures:
        unit = site.unit(code)
        assert (unit["left_out"], unit["reason"]["code"]) == (True, code)
