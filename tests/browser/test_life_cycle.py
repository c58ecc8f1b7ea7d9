"""A test's whole life without a terminal: planned, started, fed, downloaded and copied."""

import csv
import subprocess

import pytest
from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import press, recommendation, row
from tests.browser.uploading import pick


def fill(scope, values):
    for label, value in values.items():
        scope.get_by_label(label).fill(value)


def run_snippet(page, server):
    commands = page.locator("pre", has_text="curl").first.inner_text()
    environment = server.environment | {"no_proxy": "127.0.0.1"}
    subprocess.run(["sh", "-ec", commands], env=environment, check=True, capture_output=True)


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path().read_text()


def test_from_a_plan_to_a_report(page, client, new_id, failures, tmp_path):
    failures.add(422)
    name = new_id()
    page.goto("/#/planner")
    fill(page, {"Baseline rate": "20", "Relative change": "500", "Units a day": "0"})
    press(page, "Plan")
    expect(page.get_by_text("takes the rate from 20% to 120%")).to_be_visible()
    fill(page, {"Relative change": "20"})
    press(page, "Plan")
    expect(page.get_by_text("“Units a day”: must be greater than 0.")).to_be_visible()
    fill(page, {"Units a day": "900"})
    with page.expect_response("**/plans") as answer:
        press(page, "Plan")
    plan = answer.value.json()["with_deadline"]
    asked = {"baseline": 0.2, "lift": 0.2, "daily_traffic": 900, "power": 0.8, "alpha": 0.05}
    assert answer.value.json()["request"].items() >= asked.items()
    page.get_by_role("link", name="Start this test").click()
    expect(page.get_by_label("Deadline (units")).to_have_value(str(plan["n"]))
    page.go_back()
    expect(page.get_by_label("Units a day")).to_have_value("900")
    expect(page.locator(".headline")).to_have_text(f"Allow {plan['days']} days.")
    page.go_forward()

    page.get_by_label("Name", exact=True).fill(name)
    press(page, "Add an arm")
    fill(page, {"Name of arm 1": "old", "Name of arm 2": "big", "Name of arm 3": "=same"})
    fill(page, {"Metric's name": "orders", "Segments": "platform: phone, desk"})
    press(page, "Add a guardrail")
    guardrail = page.get_by_role("group", name="Metric 2")
    fill(guardrail, {"Metric's name": "errors", "Harm to tolerate (percentage points)": "25"})
    press(page, "Start the test")
    expect(page.get_by_role("heading", name="Waiting for rows")).to_be_visible()
    config = client.get(f"/v1/experiments/{name}").json()["config"]
    assert config["deadline"] == (3 * plan["n"] + 1) // 2
    wanted = {"role": "guardrail", "alternative": "less", "margin": 0.25, "better": "lower"}
    assert config["metrics"][1].items() >= wanted.items()

    rows = data.three_arm_rows(("old", "big", "=same"), ("Orders", "crashes"))
    rows |= {"user_id": [*range(4499), 0], "platform": ["phone", "desk"] * 2250}
    path = data.write_csv(tmp_path / "week.csv", {key: [*rows[key], rows[key][1]] for key in rows})
    for words in ("Took 4,499 rows; 1 left out as repeats", "This file was added before"):
        page.get_by_role("link", name="Add a file").click()
        pick(page, path)
        page.get_by_label("Column of errors").select_option("crashes")
        press(page, "Add the rows")
        expect(page.get_by_text(words)).to_be_visible()
    page.reload()
    expect(page.get_by_text("Took 4,499 rows; 1 left out as repeats")).to_be_visible()
    expect(page.get_by_text("Added4,499Repeated1left outIn conflict1")).to_be_visible()
    expect(recommendation(page)).to_contain_text("Ship big")
    expect(row(page, "orders in platform: phone", "big")).to_contain_text("Better")

    assert len(download(page, "Rows").splitlines()) == 4500
    history = list(csv.DictReader(download(page, "History").splitlines()))
    assert {point["arm"] for point in history} == {"big", "'=same"}
    first = client.get(f"/v1/experiments/{name}").json()["comparisons"][0]
    last = [p for p in history if (p["arm"], p["metric"], p["segment"]) == ("big", "orders", "")][
        -1
    ]
    difference = first["arms"]["big"]["mean"] - first["arms"]["old"]["mean"]
    assert float(last["estimate"]) == pytest.approx(difference)
    report = download(page, "Report")
    assert "Ship big" in report
    assert not [tag for tag in ("<button", "<script", "href=") if tag in report]

    page.get_by_role("link", name="Copy").click()
    fill(page, {"Rows to keep": "9000", "Ids to leave out": "3\n4"})
    press(page, "Copy")
    expect(page.get_by_label("Rows to keep")).to_have_attribute("aria-invalid", "true")
    fill(page, {"Rows to keep": "1000"})
    press(page, "Copy")
    expect(page.get_by_text(f"copied from {name}")).to_be_visible()
    assert client.get(f"/v1/experiments/{name}-copy").json()["t"] == 998


def test_from_names_seen_to_a_scored_unit(page, client, live_server, new_id, tmp_path):
    name, bought = new_id(), f"it's $(bought) {new_id()}"
    exposures = [
        {"unit": f"u{n}", "event": "exposure", "experiment": name, "arm": arm, "time": 1767225600}
        for n, arm in enumerate(["off", "on"] * 5)
    ]
    seen = [*exposures, {"unit": "nobody", "event": bought, "total": 1}]
    client.post("/v1/events", json=seen).raise_for_status()
    with page.expect_response("**/events/names"):
        page.goto("/#/new")
    page.get_by_label("Name", exact=True).fill(f"{name}-spend")
    page.get_by_label("Data will come as").select_option("exports")
    fill(page, {"Experiment in the exposures": name, "Metric's name": "spend"})
    page.get_by_label("Event", exact=True).fill(bought)
    assert bought in page.locator("datalist option").evaluate_all(
        "(all) => all.map((o) => o.value)"
    )
    expect(page.get_by_label("Name of arm 2")).to_have_value("on")
    page.get_by_label("arm 1 is the control").check()
    page.get_by_label("Measure").select_option("sum")
    page.get_by_text("More about this metric").click()
    fill(page, {"Property": "total", "Adjust by the time before": "14d"})
    press(page, "Start the test")
    expect(page.get_by_role("heading", name="Waiting for outcomes to be final")).to_be_visible()
    expect(row(page, "Units", "off")).to_have_text("off500")
    run_snippet(page, live_server)
    events = client.get("/v1/events/names").json()["events"]
    assert [each["properties"] for each in events if each["name"] == bought] == [{"total": 2}]

    page.get_by_role("link", name="Add a file").click()
    export = {"user": ["u3"], "event": [bought], "time": ["2026-01-02 09:00"], "total": [31.5]}
    pick(page, data.write_csv(tmp_path / "orders.csv", export))
    page.get_by_label("Column of units").select_option("user")
    press(page, "Add the events")
    expect(page.get_by_text("Took 1 event")).to_be_visible()
    page.get_by_text("Declare a change of the split").click()
    fill(page, {"From (UTC)": "2026-01-20T00:00", "Weight of on": "3"})
    press(page, "Declare")
    expect(page.get_by_text("off 1, on 3.")).to_be_visible()
    page.get_by_text("Declare the events complete", exact=True).click()
    fill(page, {"All are sent up to": "2026-01-09T00:00"})
    press(page, "Score")
    expect(row(page, "spend", "on").last).to_contain_text("6.3")
    page.get_by_text("Look up a unit").click()
    fill(page, {"Unit's id": "u3"})
    press(page, "Look up")
    expect(page.get_by_text("spend = 31.5")).to_be_visible()
    expect(row(page, "The unit's metrics", "spend")).to_contain_text("Scored")
