"""The warnings and look-ups that say why a number is what it is."""

from tests.events.helpers import BOUGHT, event, exposure, flag, posthog, simple, warnings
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
        w["message"].split(". ")[-1] for w in state["warnings"] if w["code"] == "field_unmatched"
    ] == [
        "The nearest name seen is 'Purchased'.",
        "Events named 'error' have come, so check its `where`.",
    ]
    assert "2 of 3 'order' events" in found["property_not_a_number"]
    assert "'variant_b'" in found["unknown_arm"]
    assert "no `unit`" in found["exposures_without_id"]
    assert "no_exposures" not in found
    assert site.unit("a")["fields"]["spent"] == 5


def test_arms_that_differ_in_log_ins_or_lateness_are_pointed_out(site):
    site.create(simple())
    site.send(*(exposure(f"u{n}", 0, ARMS[n % 2]) for n in range(200)))
    site.send(*(event("login", f"u{n}", 0, anonymous_id=f"d{n}") for n in range(1, 100, 2)))
    site.advance_to(30)
    site.send(*(event("purchase", f"u{n}", 1) for n in range(0, 60, 2)))
    found = warnings(site.state())
    assert "50.0% in treatment and 0.0% in control" in found["links_differ"]
    assert "0.0% in treatment and 30.0% in control" in found["lateness_differs"]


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
    assert "after 6 observations" in state["summary"]
