import re

import pytest
from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import advice, chart, verdict

# WCAG's contrast ratio of each text to the nearest background behind it.
FAINT_TEXTS = """() => {
    const channels = (colour) => colour.match(/[\\d.]+/g).map(Number);
    const linear = (c) => (c <= 10 ? c / 255 / 12.92 : ((c / 255 + 0.055) / 1.055) ** 2.4);
    const light = ([r, g, b]) => 0.2126 * linear(r) + 0.7152 * linear(g) + 0.0722 * linear(b);
    const behind = (element) => {
        const colour = channels(getComputedStyle(element).backgroundColor);
        return colour[3] === 0 ? behind(element.parentElement) : colour;
    };
    const hasText = (e) => [...e.childNodes].some((node) => node.nodeValue?.trim());
    return [...document.querySelectorAll("body *")]
        .filter((element) => hasText(element) && element.checkVisibility())
        .filter((element) => {
            const style = getComputedStyle(element);
            const ink = channels(element instanceof SVGElement ? style.fill : style.color);
            const pair = [light(ink) + 0.05, light(behind(element)) + 0.05];
            return Math.max(...pair) / Math.min(...pair) < 4.5;
        })
        .map((element) => element.textContent);
}"""
UNLABELLED = """() => [...document.querySelectorAll("input, select, textarea")]
    .filter((control) => !control.labels.length && !control.ariaLabel).map((e) => e.outerHTML)"""


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("(element) => element === document.activeElement"):
            assert target.evaluate("(element) => getComputedStyle(element).outlineStyle") == "solid"
            return
    pytest.fail("Tab never reached it")


def test_the_keyboard_alone_records_a_decision_and_reaches_a_comparison(page, client, new_id):
    name = new_id()
    data.experiment(client, name)
    page.goto("/")
    tab_to(page, page.get_by_role("button", name="Skip to content"))
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.type(name)
    expect(page.locator("tbody tr")).to_have_count(1)
    tab_to(page, page.get_by_role("link", name=name))
    page.keyboard.press("Enter")
    expect(page.locator("main")).to_be_focused()
    tab_to(page, page.get_by_role("button", name="Record the decision"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog").get_by_label("Decision")).to_be_focused()
    page.keyboard.type("Roll")
    page.keyboard.press("Tab")
    page.keyboard.type("big")
    tab_to(page, page.get_by_role("button", name="Record and end"))
    page.keyboard.press("Enter")
    expect(advice(page)).to_contain_text("Decided: Roll back big")
    tab_to(page, page.get_by_role("link", name="Details of big on errors"))
    page.keyboard.press("Enter")
    expect(verdict(page)).to_contain_text("big is worse than old")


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
        "webhooks": "Add one",
        f"streams/{name}/copy": "Ids to leave out",
        "upload": "Column of arms",
    }
    page.set_viewport_size({"width": 360, "height": 740})
    for address, words in pages.items():
        page.goto(f"/#/{address}")
        if address == "upload":
            file = data.as_csv("file", data.three_arm_rows(arms, ("m" * 128, "errors"), 30))
            page.get_by_label("File", exact=True).set_input_files(file)
        expect(page.locator("main")).to_contain_text(re.compile(words))
        has_charts = page.locator(".plot").count() > 0
        if has_charts:
            chart(page, "Effect over time")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, address
        assert page.evaluate(UNLABELLED) == [], address
        for theme, paper in (("dark", "rgb(24, 29, 39)"), ("light", "rgb(255, 255, 255)")):
            page.emulate_media(color_scheme=theme)
            for each in page.locator(".card:visible, .main-svg:first-child").all():
                expect(each).to_have_css("background-color", paper)
            assert page.evaluate(FAINT_TEXTS) == [], (address, theme)
