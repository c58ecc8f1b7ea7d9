from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import SET_HIDDEN, advice, press, row, section, take_step, verdict


def test_an_update_leaves_focus_scroll_and_open_parts_alone(page, client, new_id):
    name = new_id()
    data.ab(client, name, data.conversions(0.2, 0.2, 1000))
    page.goto(f"/#/streams/{name}/details")
    levels = page.get_by_text("The schedule's levels")
    levels.press("Enter")
    expect(row(page, "Levels", "0.045")).to_contain_text("not yet")

    state = data.add(client, f"streams/{name}", data.conversions(0.2, 0.4, seed=1))
    expect(row(page, "Levels", "0.045")).to_contain_text(f"{state['threshold_time']:,}")
    expect(verdict(page)).to_contain_text("new is better than old")
    expect(levels).to_be_focused()
    expect(levels).to_be_in_viewport()
    page.goto(f"/#/streams/{name}")
    expect(page.get_by_role("status")).to_have_text("Ship")


def test_polling_uses_the_etag_and_rests_in_a_hidden_tab(fresh_page, client, new_id):
    page, name = fresh_page(), new_id()
    data.experiment(client, name)
    page.clock.install()
    page.goto(f"/#/experiments/{name}")
    expect(advice(page)).to_be_visible()
    with page.expect_response(lambda response: response.status == 304) as unchanged:
        page.clock.fast_forward(10_000)
    assert "if-none-match" in unchanged.value.request.headers

    page.evaluate(SET_HIDDEN, True)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    data.add(client, f"experiments/{name}", data.three_arm_rows(n=100))
    for _ in range(5):
        page.clock.fast_forward(20_000)
    assert requests == []
    page.evaluate(SET_HIDDEN, False)
    expect(section(page, "Progress")).to_contain_text("Units4,600")


def test_an_outage_is_said_and_ends_by_itself(page, client, new_id, failures):
    failures.add("ERR_INTERNET_DISCONNECTED")
    name = new_id()
    data.undecided(client, name)
    page.goto(f"/#/?q={name}")
    link = page.get_by_role("link", name=name)
    link.focus()
    page.context.set_offline(True)
    notice = page.get_by_text("The server cannot be reached. These figures are from")
    expect(notice).to_be_in_viewport()
    expect(row(page, "Tests", name)).to_contain_text("4,000")

    data.broken_split(client, f"{name}-0")
    data.undecided(client, f"0-{name}")
    page.context.set_offline(False)
    expect(row(page, "Tests", f"{name}-0")).to_contain_text("Broken")
    expect(notice).to_be_hidden()
    expect(page.get_by_role("link", name=name, exact=True)).to_be_focused()


def test_closing_and_deleting_ask_first_and_say_what_came_of_it(page, client, new_id, failures):
    failures.add(404)
    name = new_id()
    data.undecided(client, name)
    page.goto(f"/#/streams/{name}")
    for step, key in (("Delete…", "Enter"), ("Record the decision…", "Escape")):
        press(page, step)
        expect(page.get_by_role("dialog")).to_contain_text("This cannot be undone")
        page.keyboard.press(key)
        expect(page.get_by_role("dialog")).to_be_hidden()
    assert not client.get(f"/v1/streams/{name}").json()["closed"]
    take_step(page, "Record the decision…", {"Decision": "inconclusive"}, "Record and end the test")
    expect(row(page, "The outcome", "new")).to_contain_text("No decision")
    expect(advice(page)).to_contain_text("The advice was: Keep testing new")

    held = []
    page.route(
        f"**/streams/{name}",
        lambda route: held.append(route) if route.request.method == "DELETE" else route.fallback(),
    )
    take_step(page, "Delete…", {}, "Delete")
    expect(page.get_by_role("button", name="Deleting…")).to_be_visible()
    page.get_by_role("link", name="Planner").click()
    held[0].continue_()
    expect(page.get_by_text(f"{name} is deleted.")).to_be_visible()
    assert page.url.endswith("#/planner")

    page.go_back()
    expect(page.get_by_text(f"There is no stream '{name}'")).to_be_visible()
    data.winner(client, name)
    expect(advice(page)).to_contain_text("Ship new")
    expect(page.get_by_text("Not found")).to_be_hidden()
    take_step(page, "Delete…", {}, "Delete")
    expect(page.get_by_role("button", name="Deleting…")).to_be_visible()
    page.wait_for_timeout(50)
    held[1].continue_()
    expect(page.get_by_role("heading", name="Tests")).to_be_visible()
