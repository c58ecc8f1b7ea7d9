from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import SET_HIDDEN, advice, pick, press
from tests.browser.uploading import analyse
from waitstream.server.access.keys import create_key
from waitstream.store.database import Database


def give_key(page, key):
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def test_a_server_with_keys_from_the_prompt_to_a_simulations_figures(page, own_server, failures):
    failures.update([401, 403])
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
    give_key(page, f"Bearer {reader}")
    expect(advice(page)).to_contain_text("Ship new")
    assert page.evaluate("localStorage.length") == 0

    page.goto(f"{own_server.url}/#/simulations")
    page.reload()
    expect(page.get_by_text("needs a key with the scope write, and yours has read")).to_be_visible()
    press(page, "Enter a key")
    give_key(page, "ws_mistyped")
    expect(page.get_by_role("dialog")).to_contain_text("unknown or was revoked")
    press(page.get_by_role("dialog"), "Cancel")
    assert page.evaluate("sessionStorage['waitstream.key']") == reader
    press(page, "Enter a key")
    give_key(page, reader)
    expect(page.get_by_role("dialog")).to_contain_text("has the scope read, which is not enough")
    give_key(page, writer)
    expect(page.get_by_text("and yours has read")).to_be_hidden()

    page.get_by_label("Test", exact=True).select_option(label="checkout")
    page.get_by_label("Changes to try").fill("2,5")
    press(page, "Calibrate")
    expect(page.get_by_text("Write 2.5 for one change")).to_be_visible()
    page.get_by_label("Changes to try").fill("50%")
    # Cancel is pressed on a page that has not yet heard that the job is done.
    with own_server.client(headers={"Authorization": f"Bearer {writer}"}) as client:
        press(page, "Calibrate")
        expect(page.get_by_role("button", name="Cancel")).to_be_visible()
        page.evaluate(SET_HIDDEN, True)
        path = "/v1/" + page.url.partition("#/")[2]
        while (job := client.get(path).json())["status"] in ("queued", "running"):
            page.wait_for_timeout(200)
    assert job["results"]["calibration"]["params"]["lifts"] == [0.5]
    press(page, "Cancel")
    expect(page.get_by_text("its results are kept")).to_be_visible()
    page.evaluate(SET_HIDDEN, False)
    expect(page.get_by_role("heading", level=1)).to_have_text("Calibration of checkout")
    status = page.get_by_role("region", name="Status")
    expect(status).to_contain_text(job["results"]["calibration"]["summary"])
    expect(page.get_by_role("table", name="Checks of calibration")).to_contain_text("Passed")
    figure = page.get_by_role("img", name="Figure: calibration false alarms")
    assert figure.evaluate("async (image) => (await image.decode(), image.naturalWidth)") > 100

    page.get_by_role("link", name="Simulations").first.click()
    page.get_by_text("Check the method's claims", exact=True).click()
    page.get_by_label("Study").select_option("e_power")
    press(page, "Start")
    page.get_by_role("button", name="Cancel").dblclick()
    expect(status).to_contain_text("Cancelled")

    # A key that may not delete data can still take back its own empty stream.
    failures.add(422)
    page.get_by_role("link", name="Upload").click()
    rows = {"arm": ["control", "new", "new", ""], "value": [1, 0, 1, 1]}
    pick(page, data.as_csv("refused", rows))
    analyse(page)
    press(page, "Skip bad rows")
    expect(page.get_by_text("Took 3 rows")).to_be_visible()
    press(page, "Delete…")
    expect(page.get_by_role("dialog")).to_contain_text("needs a key with the scope admin")
    press(page.get_by_role("dialog"), "Cancel")

    page.get_by_role("button", name="Forget key").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Enter a key")).to_be_visible()
    page.get_by_role("link", name="Upload").click()
    expect(page.get_by_role("dialog")).to_contain_text("needs a key with the scope write")
