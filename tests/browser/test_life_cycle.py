"""A test's whole life without a terminal, on rows, on the log and on a warehouse's tables."""

import csv
import re
import subprocess
from datetime import date, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import (
    DESKTOP,
    PHONE,
    advice,
    assert_legible,
    click,
    download,
    fill,
    follow,
    pick,
    press,
    row,
    section,
    take_step,
    unfold,
)


@pytest.fixture
def user(request, page):
    """The page, for a width, a theme and a way of working such as "phone dark keyboard"."""
    width, theme, hands = request.param.split()
    page.set_viewport_size(PHONE if width == "phone" else DESKTOP)
    page.emulate_media(color_scheme=theme)
    page.by_keyboard = hands == "keyboard"
    return page


def test_from_a_plan_of_three_arms_to_a_report(
    page, fresh_page, client, new_id, failures, tmp_path
):
    failures.add(422)
    name = new_id()
    page.goto("/#/planner")
    fill(page, {"Baseline rate": "20", "Relative change": "500", "Units a day": "0"})
    press(page, "Plan")
    expect(page.get_by_text("takes the rate from 20% to 120%")).to_be_visible()
    lift = page.get_by_label("Relative change")
    lift.clear()
    lift.press_sequentially("2,5")
    assert "no comma" in lift.evaluate("(input) => input.validationMessage")
    fill(page, {"Relative change": "20"})
    press(page, "Plan")
    expect(page.get_by_text("“Units a day”: Input should be greater than 0")).to_be_visible()
    fill(page, {"Units a day": "900", "Arms": "3", "Goals and guardrails": "2"})
    with page.expect_response("**/plans") as answer:
        press(page, "Plan")
    plan = answer.value.json()["with_deadline"]
    asked = {"baseline": 0.2, "lift": 0.2, "daily_traffic": 600, "comparisons": 4, "alpha": 0.05}
    assert answer.value.json()["request"].items() >= asked.items()
    expect(page.locator(".headline")).to_be_visible()
    page.reload()
    expect(page.locator(".headline")).to_have_text(f"Allow {plan['days']} days.")
    page.get_by_role("link", name="Start this test").click()
    expect(page.get_by_label("End date")).to_have_value(plan["date"])

    fill(page, {"Title": name, "Data comes as": "rows", "It ends": "units"})
    fill(page, {"Name of arm 1": "old", "Name of arm 2": "big", "Name of arm 3": "=same"})
    page.get_by_text("More options").click()
    fill(page, {"Metric's name": "orders", "Segments": "platform: phone, desk"})
    press(page, "Add a guardrail")
    guardrail = page.get_by_role("group", name="Metric 2")
    fill(guardrail, {"Metric's name": "errors", "Harm to tolerate": "24"})
    press(page, "Start the test")
    expect(page.get_by_role("heading", name="Waiting for rows")).to_be_visible()
    config = client.get(f"/v1/experiments/{name}").json()["config"]
    assert (plan["days"] - 1) * 900 < config["deadline"] <= plan["days"] * 900
    wanted = {"role": "guardrail", "alternative": "less", "margin": 0.24, "better": "lower"}
    assert config["metrics"][1].items() >= wanted.items()
    take_step(page, "Move the deadline…", {"New deadline": "90000"}, "Save")
    expect(section(page, "Timeline")).to_contain_text("Deadline: 90,000")

    rows = data.three_arm_rows(("old", "big", "=same"), ("Orders", "crashes"))
    rows |= {"user_id": [*range(4499), 0], "platform": ["phone", "desk"] * 2250}
    path = data.write_csv(tmp_path / "week.csv", {key: [*rows[key], rows[key][1]] for key in rows})
    for words in ("Took 4,499 rows; 1 left out as repeats", "This file was added before"):
        page.get_by_role("link", name="Add a file").first.click()
        pick(page, path)
        page.get_by_label("Column of errors").select_option("crashes")
        press(page, "Add the rows")
        expect(page.get_by_text(words)).to_be_visible()
    expect(section(page, "Details")).to_contain_text("Added4,499Repeated1left outIn conflict1")
    expect(advice(page)).to_contain_text("Ship big")
    page.get_by_text("By segment").click()
    expect(row(page, "orders in platform: phone", "big")).to_contain_text("Better")

    assert len(download(page, "Rows").splitlines()) == 4500
    history = list(csv.DictReader(download(page, "History").splitlines()))
    assert {point["arm"] for point in history} == {"big", "'=same"}
    arms = client.get(f"/v1/experiments/{name}").json()["comparisons"][0]["arms"]
    own = [p for p in history if (p["arm"], p["metric"], p["segment"]) == ("big", "orders", "")]
    assert float(own[-1]["estimate"]) == pytest.approx(arms["big"]["mean"] - arms["old"]["mean"])
    decision = {"action": "ship", "arm": "big", "note": "From another desk."}
    client.post(f"/v1/experiments/{name}/close", json={"decision": decision})
    report = download(page, "Report")
    assert "From another desk." in report
    assert not [tag for tag in ("<button", "<script", "href=") if tag in report]
    with fresh_page() as reader:
        reader.set_viewport_size(PHONE)
        reader.set_content(report)
        expect(reader.get_by_role("img", name="against old")).to_have_count(4)
        for theme, ink in (("dark", "rgb(138, 171, 255)"), ("light", "rgb(47, 91, 208)")):
            reader.emulate_media(color_scheme=theme)
            expect(reader.locator(".drawing .thick").first).to_have_css("stroke", ink)
            assert_legible(reader)

    page.get_by_role("link", name="Copy").click()
    fill(page, {"Rows to keep": "9000", "Ids to leave out": "3\n4\nnobody"})
    press(page, "Copy")
    expect(page.get_by_label("Rows to keep")).to_have_attribute("aria-invalid", "true")
    fill(page, {"Rows to keep": "1000"})
    press(page, "Copy")
    expect(page.get_by_text("Of the 3 ids to leave out, 1 matched none")).to_be_visible()
    assert client.get(f"/v1/experiments/{name}-copy").json()["t"] == 998


def test_an_arm_of_rows_is_dropped_and_stays_so(page, client, new_id, failures):
    failures.add(422)
    name, arms = new_id(), ("old", "bad", "same")
    config = {"allocation": dict.fromkeys(arms, 1), "control": "old"}
    config["metrics"] = [{"name": "value", "better": "lower"}]
    data.create(client, f"experiments/{name}", config, data.three_arm_rows(arms, ["value"]))
    page.goto(f"/#/experiments/{name}")
    take_step(advice(page), "Drop bad…", {}, "Add a file of this split")
    for week in (1, 2):
        rows = data.conversions(0.2, 0.2, 1000, arms=("old", "same"), seed=week)
        pick(page, data.as_csv(f"week{week}", rows))
        expect(page.get_by_label("Weight of bad")).to_have_value("0")
        press(page, "Add the rows")
        if week == 2:
            press(page, "All of these units are new")
        expect(page.get_by_text(f"From week{week}.csv")).to_be_visible()
        expect(advice(page).locator(".headline")).to_contain_text("Keep testing same")
        expect(row(page, "Arms", "bad").get_by_role("cell").last).to_have_text("0%")
        follow(page, "Add a file")


@pytest.mark.parametrize("user", ["phone dark pointer", "desktop light keyboard"], indirect=True)
def test_from_a_saved_metric_through_each_step_to_a_decision(user, client, new_id, failures):
    failures.update([404, 409])
    page, name, log = user, new_id(), data.shop_log({"off": 0.2, "on": 0.3, "bad": 0.08})
    log[0]["variant"][0], log[0]["variant"][1] = log[0]["variant"][0].upper(), "onn"
    people = [f"{name}-{number}" for number in range(4000)]
    for table in log:
        table["user_id"] = [people[number] for number in table["user_id"]]
    data.send_log(client, name, log)
    page.goto("/#/metrics")
    fill(page, {"Name": f"{name}-buyers", "=Event": name, "Window": "2 days"})
    press(page, "Save")
    saved = row(page, "Saved metrics", f"{name}-buyers")
    expect(saved).to_contain_text(f"Any {name} within 2 days")
    take_step(saved, "Edit…", {"Description": "Who orders.", "Window": "1 day"}, "Save")
    expect(saved).to_contain_text(f"Who orders.Any {name} within 1 day")

    with page.expect_response("**/events/names"):
        follow(page, "New")
    fill(page, {"Title": f"Buttons {name}", "Owner": "growth", "Data comes as": "exports"})
    fill(page, {"Weight of arm 1": "9", "Weight of arm 2": "9", "Experiment in the exp": name})
    page.keyboard.press("Tab")
    arms = page.get_by_role("textbox", name="Name of arm")
    expect(arms).to_have_count(3)
    names = [each.input_value() for each in arms.all()]
    assert sorted(names) == ["bad", "off", "on"]
    click(page.get_by_label(f"arm {names.index('off') + 1} is the control"), "Space")
    fill(page, {"=Metric": f"{name}-buyers"})
    press(page, "Add a guardrail")
    guardrail = page.get_by_role("group", name="Metric 2")
    fill(guardrail, {"Metric's name": "refunds", "=Event": f"{name} refnd", "Window": "1d"})
    fill(guardrail, {"Harm to tolerate": "5"})
    fill(page, {"Smallest change": "40", "Plan for the units that do": "exposure"})
    expect(page.get_by_text("chance of 80% to find a change of 40%")).to_be_visible()
    assert date.fromisoformat(page.get_by_label("End date").input_value()) > date.today()
    fill(page, {"End date": "2026-02-10"})
    assert_legible(page)
    press(page, "Start the test")
    expect(advice(page)).to_contain_text("Keep testing")
    expect(row(page, "Figures so far", "buyers")).to_contain_text(re.compile(r"\d%"))
    path = f"/v1/experiments/buttons-{name}"
    assert client.get(path).json()["config"]["allocation"] == dict.fromkeys(names, 9)

    # Its ids count from 1, as the orders' do, and two of its refunds share one.
    follow(page, "Add a file")
    days = [n // 144 for n in range(0, 4000, 50)]
    paris = [f"{date(2026, 1, 2) + timedelta(day)} 01:{day:02}" for day in days]
    refunds = {"id": [1] * len(paris), "customer_id": people[::50], "created_at": paris}
    pick(page, data.as_csv(f"{name} refund", refunds))
    expect(page.get_by_label("Column of units")).to_have_value("customer_id")
    fill(page, {"Column of events' ids": "", "Time zone": "Europe/Paris"})
    assert_legible(page)
    press(page, "Add the events")
    expect(page.get_by_text("Took 80 events")).to_be_visible()

    through = {"All events are sent up to": "2026-02-01T00:00"}
    take_step(advice(page), "Declare the events complete…", through, "Score")
    expect(advice(page)).to_contain_text("Roll back bad")
    take_step(advice(page), "Drop bad…", {}, "Declare")
    expect(advice(page)).to_contain_text("Review on: no event counts for refunds.")
    assert "may_be_absent" not in page.locator("main").inner_text()
    take_step(advice(page), "Mend refunds…", {"=Event": f"{name} refund"}, "Save")
    expect(advice(page).locator(".headline")).to_contain_text("Ship on")
    take_step(page, "Move the deadline…", {"New deadline": "2026-02-20T00:00"}, "Save")
    press(page, "Change the split…")
    expect(page.get_by_label("Weight of bad")).to_have_value("0")
    press(page, "Cancel")
    take_step(page, "Score again…", {}, "Score again")
    timeline = section(page, "Timeline")
    for words in ("Scored again, on request", f"refunds: event {name} refund", "bad 0"):
        expect(timeline).to_contain_text(words)

    unfold(page, "Look up a unit")
    fill(page, {"Unit's id": people[50]})
    press(page, "Look up")
    expect(page.get_by_text("refunds = 1")).to_be_visible()
    expect(row(page, "The unit's events", "refund")).to_contain_text("2 Jan 2026, 00:00")
    take_step(page, "Describe…", {"Tags": "web, q1"}, "Save")
    expect(advice(page).locator(".headline")).to_contain_text("Ship on")
    take_step(advice(page), "Record the decision…", {"Note": "Clear."}, "Record and end the test")
    expect(advice(page)).to_contain_text("Decided: Ship onClear.")
    state = client.get(path).json()
    assert (state["closed"], state["owner"], state["tags"]) == (True, "growth", ["web", "q1"])


@pytest.mark.parametrize("user", ["desktop dark pointer", "phone light keyboard"], indirect=True)
def test_from_a_sources_tables_to_a_decision(user, client, new_id, failures):
    failures.add(422)  # The arrow keys pass through other columns.
    page, name = user, new_id()
    assignments, orders = data.shop_log(data.SHOP_RATES)
    spent = np.bincount(orders["user_id"], orders["total"], len(assignments["user_id"]))
    page.goto("/#/new")
    fill(page, {"Title": name, "Data comes as": "source:shop", "Table of exposures": "assignments"})
    expect(page.get_by_text("Choose its column of arms")).to_be_visible()
    fill(page, {"Weight of arm 1": "9", "Column of arms in assignments": "cell"})
    expect(page.get_by_text(f"old {assignments['variant'].count('old'):,}")).to_be_visible()
    names = [each.input_value() for each in page.get_by_role("textbox", name="Name of arm").all()]
    assert [each.input_value() for each in page.get_by_label("Weight of").all()] == ["9", "1"]
    fill(page, {"Weight of arm 1": "1"})
    click(page.get_by_label(f"arm {names.index('old') + 1} is the control"), "Space")
    fill(page, {"Metric's name": "spend", "Measure": "sum", "Window": "1 day", "=Event": "orders"})
    fill(page, {"=Property": "total", "Smallest change": "40"})
    expect(page.get_by_text("About 144 new units a day")).to_be_visible()
    previewed = float(page.locator(".metric .preview-answer strong").inner_text())
    assert previewed == pytest.approx(spent[-15 * 144 : -144].mean(), rel=0.01)
    expect(page.get_by_text("to find a change of 40% in spend")).to_be_visible()
    assert date.fromisoformat(page.get_by_label("End date").input_value()) > date.today()
    fill(page, {"End date": "2026-02-10"})
    assert_legible(page)
    press(page, "Start the test")

    expect(advice(page)).to_contain_text("Ship new: it is better on spend")
    take_step(page, "Read the source now…", {}, "Read")
    unfold(page, "The SQL that it runs")
    expect(page.locator("pre", has_text="SELECT").last).to_contain_text("orders")
    unfold(page, "Look up a unit")
    fill(page, {"Unit's id": str(orders["user_id"][0])})
    press(page, "Look up")
    expect(page.get_by_text(f"spend = {orders['total'][0]}")).to_be_visible()
    take_step(advice(page), "Record the decision…", {}, "Record and end the test")
    expect(advice(page)).to_contain_text("Decided: Ship new")

    scored = client.get(f"/v1/experiments/{name}").json()["comparisons"][0]
    in_control = np.equal(assignments["variant"], "old")[: scored["t"]]
    assert scored["arms"]["old"]["mean"] == pytest.approx(spent[: scored["t"]][in_control].mean())


def test_the_example_on_an_empty_experiment_sends_what_it_needs(
    page, client, live_server, new_id, failures
):
    failures.add(409)  # A preview of an event that has never come.
    name, bought = new_id(), f"it's $(bought) {new_id()}"
    page.goto("/#/new")
    page.get_by_text("More about this metric").click()
    fill(page, {"Title": name, "Metric's name": "spend", "Measure": "sum", "It ends": "never"})
    page.get_by_label("Event", exact=True).fill(bought)
    page.get_by_label("Property", exact=True).fill("total")
    fill(page, {"Only events with": "paid: true; total > 0.5", "Adjust by the time": "2 weeks"})
    press(page, "Start the test")
    commands = page.locator("pre", has_text="curl").first.inner_text()
    environment = live_server.environment | {"no_proxy": "127.0.0.1"}
    subprocess.run(["sh", "-ec", commands], env=environment, check=True, capture_output=True)
    expect(section(page, "Progress")).to_contain_text("scored 1 hour after its window ends")
    event = {"unit": "u1", "event": bought, "total": 30, "paid": "True"}
    client.post("/v1/events", json=[event, event | {"total": 0.25}]).raise_for_status()
    unit = client.get(f"/v1/experiments/{name}/units/u1").json()
    assert unit["fields"] == {"spend": 31, "spend_before": 0}

    exposure = {"unit": "..", "event": "exposure", "experiment": name, "arm": "treatment"}
    client.post("/v1/events", json=[exposure]).raise_for_status()
    unfold(page, "Look up a unit")
    fill(page, {"Unit's id": ".."})
    press(page, "Look up")
    expect(page.get_by_text(".. was exposed to treatment")).to_be_visible()
