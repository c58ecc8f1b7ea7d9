import os
from contextlib import nullcontext

import pytest
from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import advice, fill, pick, press, row, section
from tests.browser.uploading import analyse, choose
from tests.support.databases import BACKENDS, new_database_url
from tests.support.servers import Server


def test_a_refusal_offers_its_remedies_and_leaves_nothing(page, client, new_id, failures):
    failures.add(422)
    name, rows = new_id(), data.conversions(0.2, 0.3, share=0.2)
    rows["value"][4] = rows["value"][8] = "7 or 8"
    choose(page, name, {"Variant": rows["arm"], "converted": rows["value"]})
    expect(page.get_by_role("heading", name="4,000 rows, 2 columns")).to_be_visible()
    analyse(page)
    expect(page.get_by_text("Choose the control")).to_be_visible()

    page.get_by_label("old is the control").check()
    page.get_by_label("Weight of old").fill("4")
    analyse(page)
    expect(row(page, "Rows at fault", "Line 6")).to_contain_text("converted")
    assert client.get(f"/v1/streams/{name}").status_code == 404

    press(page, "Skip bad rows")
    expect(advice(page)).to_contain_text("Ship new")
    expect(page.get_by_text("Took 3,998 rows; 2 skipped")).to_be_visible()
    state = client.get(f"/v1/streams/{name}").json()
    assert state["config"]["test"]["allocation"] == {"old": 4, "new": 1}


def test_several_arms_and_metrics_make_an_experiment(page, client, new_id):
    name = new_id()
    choose(page, name, data.three_arm_rows())
    page.get_by_label("old is the control").check()
    page.get_by_role("checkbox", name="orders").check()
    page.get_by_role("checkbox", name="errors").check()
    page.get_by_role("group", name="Metric errors").get_by_label("Direction").select_option("lower")
    expect(page.get_by_text("raises the bar for all of them. These 4 comparisons")).to_be_visible()
    analyse(page, "planned")
    expect(row(page, "orders", "big")).to_contain_text("Better")
    expect(row(page, "errors", "big")).to_contain_text("Worse")
    expect(section(page, "Progress")).to_contain_text("Deadline reached4,500 units")


def test_a_finished_file_with_repeats_row_numbers_an_unused_arm_and_a_typo(
    page, client, new_id, failures
):
    failures.add(422)
    name, rows = new_id(), data.three_arm_rows(("a_gone", "unused", "same"), ["orders"])
    rows["arm"] = [{"a_gone": "old", "unused": "a_gone"}.get(arm, arm) for arm in rows["arm"]]
    deals = ["won" if each else "lost" for each in rows["orders"]]
    rows = {"user_id": [f"u{n}" for n in range(4500)], "arm": rows["arm"], "deal": deals}
    choose(page, name, {"id": range(1, 4601), **{key: rows[key] + rows[key][:100] for key in rows}})
    expect(page.get_by_label("Column of ids")).to_have_value("user_id")
    page.get_by_label("old is the control").check()
    page.get_by_role("checkbox", name="deal", exact=True).check()
    fill(page, {"Weight of a_gone": "0", "Word for yes": "wonn"})
    analyse(page, "planned")
    expect(page.locator("main").get_by_role("alert")).to_contain_text("wonn")
    fill(page, {"Word for yes": "won"})
    expect(page.locator("main").get_by_role("alert")).to_be_hidden()
    press(page, "Analyse")
    expect(advice(page)).to_contain_text("Inconclusive for same")
    arms = client.get(f"/v1/streams/{name}").json()["arms"]
    assert {arm: arms[arm]["n"] for arm in arms} == {
        a: rows["arm"].count(a) for a in ("old", "same")
    }


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_overlapping_file_from_a_fresh_browser_counts_each_unit_once(
    fresh_page, live_server, new_id, backend, request
):
    name, rows = new_id(), data.conversions(0.2, 0.3, 3000)
    deals = ["won" if value else "lost" for value in rows["value"]]
    rows = {"customer": [f"c{n}" for n in range(3000)], "group": rows["arm"], "deal": deals}
    is_shared = backend == "sqlite"
    own = nullcontext(live_server) if is_shared else Server(new_database_url(backend, request))
    with own as server, server.client() as client:
        with fresh_page() as page:
            page.goto(f"{server.url}/#/upload")
            pick(page, data.as_csv("monday", {key: rows[key][:2000] for key in rows}))
            page.get_by_label("old is the control").check()
            page.get_by_role("checkbox", name="deal", exact=True).check()
            fill(page, {"Column of ids": "customer", "Word for yes": "won", "Name": name})
            analyse(page)
            expect(page.get_by_text("Took 2,000 rows")).to_be_visible()
        with fresh_page() as page:
            page.goto(f"{server.url}/#/streams/{name}/add")
            second = {"id": range(1, 2001), **{key: rows[key][1000:] for key in rows}}
            pick(page, data.as_csv("tuesday", second))
            press(page, "Add the rows")
            expect(page.get_by_text("Took 1,000 rows; 1,000 left out as repeats")).to_be_visible()
        arms = client.get(f"/v1/streams/{name}").json()["arms"].values()
    assert sum(arm["n"] for arm in arms) == 3000
    assert round(sum(arm["n"] * arm["mean"] for arm in arms)) == deals.count("won")


def test_a_stream_is_named_for_its_metric_and_takes_a_cap(page, client, new_id):
    name = new_id()
    rows = {"id": [1, 2, 3], "arm": ["control", "new", "new"], "value": [1, 0, 1]}
    page.goto("/#/upload")
    file = data.as_csv(name, rows | {"net spend": [3, 1, 900]})
    page.get_by_label("File", exact=True).set_input_files(file)
    expect(page.get_by_label("Name")).to_have_value(f"{name}-value")
    page.get_by_label("Column of ids").select_option("id")
    expect(page.get_by_role("checkbox")).to_have_count(2)
    page.get_by_role("checkbox", name="value").uncheck()
    page.get_by_role("checkbox", name="net spend").check()
    metric = page.get_by_role("group", name="Metric net spend")
    metric.get_by_text("More about this metric").click()
    metric.get_by_label("Cap").fill("9")
    metric.get_by_label("Size to tune for").fill("500")
    analyse(page)
    expect(section(page, "Metrics")).to_contain_text("net spend")
    expect(page.get_by_text("capped at 9")).to_be_visible()
    state = client.get(f"/v1/streams/{name}-net-spend").json()
    assert (state["arms"]["new"]["mean"], state["config"]["test"]["planned_n"]) == (5, 500)


def test_it_never_adds_to_what_is_there(page, client, new_id):
    name = new_id()
    config = {"test": {"control": "old", "treatment": "new"}}
    data.create(client, f"streams/{name}", config)
    choose(page, name, data.conversions(0.2, 0.3))
    page.get_by_label("old is the control").check()
    analyse(page)
    expect(page.get_by_text("That name is in use")).to_be_visible()
    assert client.get(f"/v1/streams/{name}").json()["t"] == 0


def test_rows_survive_a_lost_answer(page, client, new_id, failures):
    failures.update(["ERR_FAILED", 409])
    name, rows = new_id(), data.conversions(0.2, 0.3)

    def lose_the_answer(route):
        data.add(client, f"streams/{name}", rows)
        route.abort()

    page.route("**/observations?*", lose_the_answer)
    choose(page, name, rows)
    page.get_by_label("old is the control").check()
    analyse(page)
    expect(page.get_by_text("the rows were stored")).to_be_visible()
    assert client.get(f"/v1/streams/{name}").json()["t"] == 4000


def test_a_failure_follows_the_user_and_locks_no_name(page, client, new_id, failures):
    failures.add("ERR_FAILED")
    name, rows, held = new_id(), data.conversions(0.2, 0.3, 200, arms=("control", "new")), []
    page.route("**/observations?*", lambda route: held.append(route))
    page.route("**/*if_empty=true", lambda route: route.abort())
    choose(page, name, rows)
    with page.expect_request("**/observations?*"):
        analyse(page)
    page.get_by_role("link", name="Planner").click()
    held[0].abort()
    expect(page.locator(".toast")).to_contain_text(f"{name}.csv was not analysed")
    assert client.get(f"/v1/streams/{name}").json()["t"] == 0

    page.unroute_all()
    page.reload()
    choose(page, name, rows)
    analyse(page)
    expect(page.get_by_text("Took 200 rows")).to_be_visible()


def test_choices_outlast_a_new_reading_and_a_corrected_file(
    page, client, new_id, failures, tmp_path
):
    failures.update(["ERR_UPLOAD_FILE_CHANGED", "ERR_FAILED"])
    name, rows = new_id(), data.conversions(0.2, 0.3, 400)
    deals = ["won" if value else "lost" for value in rows["value"]]
    rows = {"arm": rows["arm"], "store_id": [n % 30 for n in range(400)], "deal": deals}
    path = data.write_csv(tmp_path / "deals.csv", {key: rows[key][:300] for key in rows})
    page.goto("/#/upload")
    pick(page, path)
    expect(page.get_by_label("Column of ids")).to_have_value("")
    page.get_by_label("old is the control").check()
    page.get_by_role("checkbox", name="deal", exact=True).check()
    page.get_by_label("Word for yes").fill("won")
    page.get_by_label("Name").fill(name)
    page.get_by_text("Encoding, sheet and delimiter").click()
    with page.expect_response("**/previews?delimiter=comma"):
        page.get_by_label("Delimiter").select_option("comma")
    expect(page.get_by_label("Word for yes")).to_have_value("won")

    data.write_csv(path, rows)
    os.utime(path, (1, 1))
    analyse(page)
    expect(page.get_by_text("The file has changed or moved.")).to_be_visible()
    with page.expect_file_chooser() as chooser:
        page.get_by_label("File", exact=True).click()
    chooser.value.set_files(path)
    expect(page.get_by_role("heading", name="400 rows")).to_be_visible()
    press(page, "Analyse")
    expect(page.get_by_text("Took 400 rows")).to_be_visible()
    arms = client.get(f"/v1/streams/{name}").json()["arms"].values()
    assert round(sum(arm["n"] * arm["mean"] for arm in arms)) == deals.count("won")


def test_a_file_that_cannot_be_read_says_why_and_offers_its_encoding(page, client, failures):
    failures.add(422)
    broken = b"<html><body>Please sign in</body></html>"
    page.goto("/#/upload")
    file = {"name": "export.csv", "mimeType": "text/csv", "buffer": broken}
    page.get_by_label("File", exact=True).set_input_files(file)
    detail = client.post("/v1/previews", content=broken).json()["detail"]
    expect(page.locator("main").get_by_role("alert")).to_contain_text(detail[:30])
    pick(page, file | {"buffer": "arm,value\ncontrôle,1\nnew,0".encode("cp1252")})
    press(page, "Read it as cp1252")
    expect(page.get_by_role("table", name="First rows")).to_contain_text("contrôle")


def test_a_real_file_with_a_stray_line_and_a_broken_split(page, new_id, real_data, failures):
    failures.add(422)
    page.goto("/#/upload")
    page.get_by_label("File", exact=True).set_input_files(real_data / "adsmart.csv")
    page.get_by_label("Name").fill(new_id())
    page.get_by_label("Sort by").select_option("date")
    page.get_by_label("Empty values").select_option("skip")
    analyse(page)
    page.get_by_role("button", name="Skip bad rows").click()
    expect(page.get_by_text("Took 8,077 rows; 1 skipped")).to_be_visible()
    expect(advice(page)).to_contain_text("Do not act on this test")
