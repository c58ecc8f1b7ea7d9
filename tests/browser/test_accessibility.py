import re

from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import PHONE, assert_legible, click, follow, pick, press, verdict


def test_the_keyboard_alone_finds_a_test_and_reads_its_chart(page, client, new_id):
    name, page.by_keyboard = new_id(), True
    data.experiment(client, name)
    page.goto("/")
    press(page, "Skip to content")
    page.keyboard.press("Tab")
    page.keyboard.type(name)
    expect(page.locator("tbody tr")).to_have_count(1)
    follow(page, name)
    expect(page.locator("main")).to_be_focused()
    follow(page, "Details of big on errors")
    expect(verdict(page)).to_contain_text("big is worse than old")
    history = client.get(f"/v1/experiments/{name}/comparisons/1/history?points=300").json()["items"]
    figure = page.get_by_role("figure").filter(has_text="running max")
    for key, point in (("ArrowLeft", -2), ("Home", 0), ("ArrowLeft", 0), ("End", -1)):
        click(figure.get_by_role("slider"), key)
        expect(figure).to_contain_text(f"At {history[point]['t']:,} unit")


def test_every_page_fits_a_phone_and_is_legible_in_both_themes(page, client, new_id):
    name = new_id() + "x" * 90
    arms = ("c" * 128, "t" * 128, "same")
    data.experiment(client, name, arms, ("m" * 128, "errors"))
    data.broken_split(client, f"{name}-broken")
    data.faded(client, f"{name}-faded")
    data.ab(client, name, data.conversions(0.2, 0.3, arms=arms), arms=arms)
    pages = {
        f"?q={name}": "Do not act on",
        f"streams/{name}-broken": "A check failed",
        f"streams/{name}-faded": "since faded",
        f"experiments/{name}": "Timeline",
        f"streams/{name}/details": "Threshold times",
        "metrics": "None yet|Edit",
        "planner": "Baseline rate",
        "simulations": "Calibrate a test",
        "new": "Add a guardrail",
        "webhooks": "Add a webhook",
        f"streams/{name}/copy": "Ids to leave out",
        "upload": "Column of arms",
    }
    page.set_viewport_size(PHONE)
    for address, words in pages.items():
        page.goto(f"/#/{address}")
        if address == "upload":
            file = data.as_csv("file", data.three_arm_rows(arms, ("m" * 128, "errors"), 30))
            pick(page, file)
        expect(page.locator("main")).to_contain_text(re.compile(words))
        for theme, paper in (("dark", "rgb(24, 29, 39)"), ("light", "rgb(255, 255, 255)")):
            page.emulate_media(color_scheme=theme)
            expect(page.locator(".card:visible").first).to_have_css("background-color", paper)
            assert_legible(page)
