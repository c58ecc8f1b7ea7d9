from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import verdict
from waitstream.app.keys import create_key
from waitstream.store.database import Database


def test_the_planner_gives_the_servers_plan(page, client, failures):
    failures.add(422)
    page.goto("/#/planner")
    page.get_by_label("Baseline rate").fill("0.7")
    page.get_by_label("Relative change").fill("20")
    page.get_by_label("Units a day").fill("9000")
    page.get_by_role("button", name="Plan").click()
    request = {"baseline": 0.007, "lift": 0.2, "daily_traffic": 9000}
    plan = client.post("/v1/plans", json=request).json()
    expect(page.locator(".headline")).to_have_text(f"Allow {plan['p80']['days']} days.")

    page.get_by_label("Outcome").select_option("mean")
    expect(page.locator(".headline")).to_be_hidden()
    page.get_by_label("Baseline mean").fill("0")
    page.get_by_label("Standard deviation").fill("30")
    page.get_by_role("button", name="Plan").click()
    expect(page.get_by_text("No plan for these figures")).to_be_visible()
    page.get_by_label("Baseline mean").fill("20")
    page.get_by_role("button", name="Plan").click()
    plan = client.post("/v1/plans", json=request | {"baseline": 20, "sd": 30}).json()
    expect(page.get_by_role("region", name="Plan")).to_contain_text(plan["summary"])


def give_key(page, key):
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def test_a_server_with_keys_from_the_prompt_to_a_simulations_figures(page, own_server, failures):
    failures.update([401, 403, 422])
    database = Database(own_server.database_url)
    reader, writer = (create_key(database, scope).secret for scope in ("read", "write"))
    database.close()
    with own_server.client(headers={"Authorization": f"Bearer {writer}"}) as client:
        data.winner(client, "checkout")
        while client.get("/v1/streams", headers={"Authorization": ""}).status_code != 401:
            page.wait_for_timeout(100)

    page.goto(f"{own_server.url}/#/streams/checkout")
    expect(page.get_by_label("API key")).to_be_focused()
    give_key(page, "ws_wrong")
    expect(page.get_by_role("dialog")).to_contain_text("unknown or was revoked")
    give_key(page, reader)
    expect(verdict(page)).to_contain_text("new is better than old")
    assert page.evaluate("localStorage.length") == 0

    page.goto(f"{own_server.url}/#/simulations")
    page.reload()
    page.get_by_label("Study").select_option("budget")
    page.get_by_label("levels").fill("1000")
    page.get_by_role("button", name="Start").click()
    expect(page.get_by_text("needs a key with the scope write")).to_be_visible()
    page.get_by_role("button", name="Enter a key").click()
    give_key(page, writer)
    expect(page.get_by_text("checks passed.")).to_be_visible(timeout=200_000)
    expect(page.get_by_role("table", name="Checks of budget")).to_contain_text("Passed")
    figure = page.get_by_role("img", name="Figure: budget")
    assert figure.evaluate("async (image) => (await image.decode(), image.naturalWidth)") > 100

    page.get_by_role("link", name="Simulations").first.click()
    page.get_by_label("Study").select_option("e_power")
    page.get_by_role("button", name="Start").click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("region", name="Status")).to_contain_text("Cancelled")

    # A key that may not delete data can still take back its own empty stream.
    page.get_by_role("link", name="Upload").click()
    rows = {"arm": ["control", "new", "new"], "value": [1, 0, ""]}
    page.get_by_label("File", exact=True).set_input_files(data.as_csv("refused", rows))
    page.get_by_role("button", name="Analyse").click()
    page.get_by_role("button", name="Count empty values as 0").click()
    expect(page.get_by_text("Took 3 rows")).to_be_visible()

    page.get_by_role("button", name="Forget key").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Enter a key")).to_be_visible()
