"""Revisions and edits: an experiment is a view of its log."""

from contextlib import closing

import pytest

from tests.events.helpers import BOUGHT, event, ok, open_site, simple
from tests.events.logs import at
from tests.events.test_checks import ERRORS, GUARDRAIL, SPENT, outcome, shop
from tests.events.test_rows import without_clock
from waitstream.server.verify import verify_database
from waitstream.store.database import Database

URL = "/v1/experiments/test"
FIELDS = {**BOUGHT, "spent": SPENT, "failed": ERRORS}
METRICS = [{"name": "bought"}, GUARDRAIL]


def timeline(site):
    return ok(site.client.get(f"{URL}/revisions"))


def shipped(site, fields=FIELDS, **others):
    people, log = shop(3000)
    site.clock.hour = 100
    site.send(*log, *(event("error", unit, hour) for unit, _, hour in people[::25]))
    site.create(simple(None, fields, metrics=METRICS, **others))
    return site.complete(100)


def assert_like_a_new_one(site, state, hour):
    config = state["config"]
    site.create({**config, "events": {**config["events"], "experiment": "test"}}, "new")
    new = site.complete(hour, "new")
    for each in state["comparisons"]:
        each.pop("added_later", None)
    assert without_clock(state) == without_clock(new)
    assert site.rows() == site.rows("new")


@pytest.mark.slow
def test_events_that_come_late_in_one_arm_are_taken_in_by_a_revision(database_url):
    people, log = shop(rates=(0.2, 0.2))
    control = {unit for unit, arm, _ in people if not arm}
    late = [each for each in log if each["event"] == "purchase" and each["unit"] in control]
    with open_site(database_url, 73) as site:
        site.send(*(each for each in log if each not in late[::3] + late[1::3]))
        site.create({**simple(), "title": "Checkout"})
        assert site.advance_to(75.5)["recommendation"]["action"] == "ship"
        site.send(*late)
        state = site.state()
        assert (state["revision"], state["title"], outcome(state)) == (2, "Checkout", ([], []))
        assert state["config"]["events"]["lateness"] == "3h"
        first, second = timeline(site)["items"]
        assert (first["action"], second["cause"]) == ("review", "late_events")
        notices = ok(site.client.get("/v1/notices"))["items"]
        changes = [each["data"]["change"]["action"] for each in notices if "change" in each["data"]]
        assert changes == ["ship", "review", "continue"]
        assert site.client.put(URL, json=simple()).status_code == 200
        assert [each["id"] for each in ok(site.client.get("/v1/experiments"))["items"]] == ["test"]
        assert_like_a_new_one(site, site.advance_to(300), 300)
    with closing(Database(database_url)) as database:
        assert [report.differences for report in verify_database(database)] == [[], []]


@pytest.mark.slow
def test_at_most_one_revision_a_day_starts_by_itself(site):
    shipped(site)
    for hour, revision, action in ((101, 2, "ship"), (102, 2, "review")):
        site.clock.hour = hour
        site.send(*(event("purchase", f"u{n}", 2) for n in range(hour % 2, 100, 2)))
        state = site.state()
        assert (state["revision"], state["recommendation"]["action"]) == (revision, action)
    state = site.advance_to(126)
    assert (state["revision"], state["recommendation"]["action"]) == (3, "ship")


@pytest.mark.slow
def test_one_large_late_order_starts_a_revision(site):
    site.clock.hour = 100
    site.send(*shop()[1])
    site.create(simple(None, {"spent": SPENT}))
    site.complete(100)
    for total, revision in ((20, 1), (500, 2)):
        site.send(event("purchase", "u0", 1, total=total))
        assert site.state()["revision"] == revision


def test_the_old_revision_answers_until_the_new_one_is_whole(site):
    before = shipped(site)
    answer = site.client.post(f"{URL}/revisions")
    held = answer.json()
    assert (answer.status_code, held["revising"], held["revision"]) == (202, True, 1)
    assert held["comparisons"] == before["comparisons"]
    assert outcome(held) == (["ship", "review"], [("revising", None)])
    assert [each["status"] for each in timeline(site)["items"]] == ["current", "running"]
    after = site.state()
    assert (after["revising"], after["revision"], outcome(after)) == (False, 2, (["ship"], []))
    assert without_clock(after) == without_clock(before)
    assert timeline(site)["items"][0]["action"] == "ship"


def patch(**fields):
    return {"events": {"fields": fields}}


@pytest.mark.parametrize(
    ("edit", "action"),
    [
        ({"metrics": [*METRICS, {"name": "spent", "role": "info"}]}, "ship"),
        ({"segments": {"os": ["web"]}}, "ship"),
        ({"metrics": [METRICS[0], GUARDRAIL | {"margin": 0.04}]}, "ship"),
        ({"events": {"allocations": [{"from": at(40), "allocation": None}]}}, "ship"),
        ({"metrics": [METRICS[0], GUARDRAIL | {"margin": 0.06}]}, "review"),
        ({"metrics": METRICS[:1]}, "review"),
        ({"metrics": [{"name": "spent"}, GUARDRAIL]}, "review"),
        (patch(bought={"window": "12h"}), "review"),
        ({"alpha": 0.1}, "review"),
        ({"events": {"from": at(1)}}, "review"),
    ],
)
@pytest.mark.slow
def test_an_edit_that_the_result_may_have_chosen_cannot_ship(site, edit, action):
    shipped(site)
    ok(site.client.patch(URL, json=edit))
    state = site.state()
    assert outcome(state) == ([action], [("edited", None)] * (action == "review"))
    [kept] = timeline(site)["edits"]
    assert (kept["changes"], kept["effect"]) == (edit, {"ship": "none"}.get(action, action))
    for each in state["comparisons"]:
        assert ("added_later" in each) == (each["metric"] == "spent" or each["segment"] is not None)
    assert_like_a_new_one(site, state, 100)


def test_a_typo_is_mended_freely_and_an_edit_can_be_undone(site):
    typo = FIELDS | {"failed": ERRORS | {"event": "eror"}}
    assert shipped(site, typo)["recommendation"]["action"] == "review"
    edits = [patch(failed={"event": "error"}), {"alpha": 0.2}, {"alpha": None}]
    for edit, action in zip(edits, ["ship", "review", "ship"], strict=True):
        ok(site.client.patch(URL, json=edit))
        assert site.state()["recommendation"]["action"] == action


def test_an_edit_before_any_unit_is_scored_is_free(site):
    site.clock.hour = 100
    site.send(*shop()[1])
    site.create(simple(None))
    for edit in ({"alpha": 0.1}, patch(bought={"window": "2d"})):
        ok(site.client.patch(URL, json=edit))
    config = site.state()["config"]
    assert (config["alpha"], config["events"]["fields"]["bought"]["window"]) == (0.1, "2d")
    assert outcome(site.complete(100)) == (["ship"], [])


def test_a_refused_edit_changes_nothing(site):
    before = shipped(site, deadline=9000)
    edit = {"title": "New", "deadline": 9999, **patch(bought={"window": "soon"})}
    answer = site.client.patch(URL, json=edit)
    assert (answer.status_code, site.state()) == (422, before)
    assert "events.fields.bought.window" in answer.text


def test_a_revision_moves_the_deadline_after_the_same_units(site):
    site.clock.hour = 100
    site.send(*shop(rates=(0.2, 0.22))[1])
    site.create(simple(None, deadline=1000))
    site.complete(45)
    ok(site.client.patch(URL, json={"deadline": 1400}))
    before = site.complete(100)
    ok(site.client.post(f"{URL}/revisions"))
    after = site.state()
    assert (after["revision"], after["deadline"]) == (2, before["deadline"])
    assert without_clock(after) == without_clock(before)


def test_a_split_that_is_declared_afterwards_mends_its_alarm(site):
    site.clock.hour = 100
    site.send(
        *(e for n, e in enumerate(shop()[1]) if e.get("arm") != "control" or n < 750 or n % 4 == 0)
    )
    site.create(simple(None))
    assert site.complete(100)["recommendation"]["action"] == "broken"
    change = {"from": at(24), "allocation": {"control": 1, "treatment": 4}}
    ok(site.client.post(f"{URL}/allocations", json=change))
    assert outcome(site.state()) == (["ship"], [])


@pytest.mark.slow
def test_closing_or_deleting_drops_a_revision_under_way(site):
    shipped(site)
    ok(site.client.post(f"{URL}/revisions"))
    ok(site.client.post(f"{URL}/close"))
    state = site.state()
    assert (state["revising"], state["recommendation"]["action"]) == (False, "review")
    site.client.delete(URL)
    site.create(simple(None))
    ok(site.client.post(f"{URL}/revisions"))
    site.client.delete(URL)
    site.create(simple(None))
    assert site.state()["revision"] == 1


def test_a_completed_export_is_revised_at_once_on_a_server_that_has_just_started(tmp_path):
    with open_site(f"sqlite:///{tmp_path / 'db'}", 100) as site:
        site.send(*shop(200)[1])
        site.create(simple())
        site.complete(100)
        ok(site.client.post(f"{URL}/revisions"))
        state = site.state()
    assert (state["revision"], state["comparisons"][0]["t"]) == (2, 200)


def test_a_typo_on_the_way_does_not_free_an_edit(site):
    shipped(site)
    for name in ("purchse", "error", "purchase"):
        ok(site.client.patch(URL, json=patch(bought={"event": name})))
        assert (("edited", None) in outcome(site.state())[1]) == (name != "purchase")


def test_harm_cannot_be_cut_out_by_ending_enrolment_before_it(site):
    people, log = shop(4500)
    log += [event("error", unit, hour) for unit, _, hour in people[::25]]
    log += [event("error", unit, hour + 0.1) for unit, arm, hour in people if arm and hour > 36]
    site.clock.hour = 100
    site.send(*log)
    site.create(simple(None, FIELDS, metrics=METRICS))
    assert site.complete(100)["recommendation"]["action"] == "roll_back"
    ok(site.client.post(f"{URL}/allocations", json={"from": at(36), "allocation": None}))
    assert outcome(site.state()) == (["review"], [("edited", None)])
    assert timeline(site)["edits"][0]["effect"] == "review"


def test_enrolment_may_end_in_the_past_where_nothing_showed_harm(site):
    shipped(site)
    ok(site.client.post(f"{URL}/allocations", json={"from": at(40), "allocation": None}))
    assert outcome(site.state()) == (["ship"], [])


def test_a_move_that_a_backfill_overtakes_is_reported(site):
    people, log = shop(rates=(0.2, 0.2))
    late = {unit for unit, _, _ in people[::4]}
    site.clock.hour = 100
    site.send(*(each for each in log if each["unit"] not in late))
    site.create(simple(None, deadline=800))
    site.complete(56)
    assert not ok(site.client.patch(URL, json={"deadline": 1400}))["warnings"]
    site.send(*(each for each in log if each["unit"] in late))
    state = site.state()
    assert (state["revision"], state["deadline"]["value"]) == (2, 800)
    assert [each["code"] for each in state["warnings"]] == ["move_undone"]


def test_a_slow_info_metric_does_not_keep_the_deadline_open(site):
    site.clock.hour = 100
    site.send(*shop(rates=(0.2, 0.2))[1])
    fields = {**BOUGHT, "spent": SPENT | {"window": "3d"}}
    metrics = [{"name": "bought"}, {"name": "spent", "role": "info"}]
    site.create(simple(None, fields, metrics=metrics, deadline=1000))
    assert site.complete(80)["deadline"]["reached"]
    assert site.client.patch(URL, json={"deadline": 1400}).status_code == 409
