"""Reading and working a page as its user would: by pointer, or if it has `by_keyboard` by Tab."""

from datetime import datetime

import pytest
from playwright.sync_api import expect

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 720}
SET_HIDDEN = """(hidden) => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""
# WCAG's contrast ratio of each text to the nearest background behind it.
FAULTS_OF_LAYOUT = """() => {
    const channels = (colour) => colour.match(/[\\d.]+/g).map(Number);
    const linear = (c) => (c <= 10 ? c / 255 / 12.92 : ((c / 255 + 0.055) / 1.055) ** 2.4);
    const light = ([r, g, b]) => 0.2126 * linear(r) + 0.7152 * linear(g) + 0.0722 * linear(b);
    const behind = (element) => {
        const colour = channels(getComputedStyle(element).backgroundColor);
        return colour[3] === 0 ? behind(element.parentElement) : colour;
    };
    const hasText = (e) => [...e.childNodes].some((node) => node.nodeValue?.trim());
    const isFaint = (element) => {
        const style = getComputedStyle(element);
        const ink = channels(element instanceof SVGElement ? style.fill : style.color);
        const pair = [light(ink) + 0.05, light(behind(element)) + 0.05];
        return Math.max(...pair) / Math.min(...pair) < 4.5;
    };
    const isClipped = (element) => {
        const {left, right} = element.getBoundingClientRect();
        return !element.closest(".scroll, .unseen, #skip") && (left < 0 || right > innerWidth);
    };
    const all = (selector) => [...document.querySelectorAll(selector)];
    const texts = all("body *").filter((element) => hasText(element) && element.checkVisibility());
    return [
        ...texts.filter(isFaint).map((each) => `Faint: ${each.textContent}`),
        ...texts.filter(isClipped).map((each) => `Clipped: ${each.textContent}`),
        ...all("input, select, textarea")
            .filter((control) => !control.labels.length && !control.ariaLabel)
            .map((control) => `Unlabelled: ${control.outerHTML}`),
        ...(document.documentElement.scrollWidth > innerWidth ? ["It scrolls sideways."] : []),
    ];
}"""
_WAY_TO = """(target, last) => {
    const here = document.activeElement;
    if (here === target) return target.matches(":focus-visible, [type^=date]") && "";
    // Tab stops at one radio button of a group, and the arrows lead on from there.
    const group = target.type === "radio" ? [...target.form.elements[target.name]] : [target];
    if (group.includes(here)) return "ArrowDown";
    const isAhead = (own) => here.compareDocumentPosition(own) & Node.DOCUMENT_POSITION_FOLLOWING;
    return group.every(isAhead) ? "Tab" : group.some(isAhead) ? last : "Shift+Tab";
}"""


def verdict(page):
    return page.get_by_role("region", name="Verdict")


def advice(page):
    return page.get_by_role("region", name="Advice")


def section(page, title):
    return page.locator(".card", has=page.get_by_role("heading", name=title, exact=True))


def row(page, table, text):
    return (
        page.get_by_role("table", name=table, exact=True).get_by_role("row").filter(has_text=text)
    )


def assert_legible(page):
    assert page.evaluate(FAULTS_OF_LAYOUT) == [], page.url


def by_keyboard(target):
    """If its page is worked so, this moves the focus to the target, and gives the keyboard."""
    if not getattr(target.page, "by_keyboard", False):
        return None
    expect(target).to_be_visible()
    element, keyboard, key = target.element_handle(), target.page.keyboard, "Tab"
    for _ in range(150):
        if not (key := element.evaluate(_WAY_TO, key)):
            assert key == "", "The focus does not show."
            return keyboard
        keyboard.press(key)
    pytest.fail(f"Tab never reached {target}")


def click(target, key="Enter"):
    if keyboard := by_keyboard(target):
        keyboard.press(key)
    else:
        target.click()


def press(scope, name):
    click(scope.get_by_role("button", name=name, exact=True))


def follow(scope, name):
    click(scope.get_by_role("link", name=name, exact=True))


def unfold(scope, title):
    click(scope.locator("summary", has_text=title))


def fill(scope, values):
    """Each key is the start of a label, or with a leading = all of it."""
    for label, value in values.items():
        found = scope.get_by_label(label.removeprefix("="), exact=label.startswith("="))
        control = found.filter(visible=True)
        kind = control.evaluate("(control) => control.type")
        if keyboard := by_keyboard(control):
            _type(keyboard, control, kind, value)
        elif kind == "select-one":
            control.select_option(value)
        else:
            control.fill(value)


def _type(keyboard, control, kind, value):
    if kind == "select-one":
        option = control.locator(f"option[value='{value}']")
        steps = option.evaluate("(own) => own.index - own.parentElement.selectedIndex")
        for _ in range(abs(steps)):
            keyboard.press("ArrowDown" if steps > 0 else "ArrowUp")
    elif kind.startswith("date"):
        while control.evaluate("(own) => own === document.activeElement"):
            keyboard.press("Shift+Tab")
        form = "\t%m%d%Y" if kind == "date" else "\t%m%d%Y\t%I%M%p"
        for key in datetime.fromisoformat(value).strftime(form):
            keyboard.press("Tab" if key == "\t" else key)
    else:
        keyboard.press("ControlOrMeta+a")
        keyboard.insert_text(value)
    expect(control).to_have_value(value)


def take_step(scope, name, values, button):
    """Open a step's dialog, fill it in and confirm it."""
    press(scope, name)
    dialog = getattr(scope, "page", scope).get_by_role("dialog")
    fill(dialog, values)
    expect(dialog).to_be_visible()
    assert_legible(dialog.page)
    press(dialog, button)
    expect(dialog).to_be_hidden()


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path().read_text()


def chart(page, title):
    return page.get_by_role("slider", name=title, exact=True)


def last_reading(page, title):
    """The values in words at a chart's last point."""
    return chart(page, title).get_attribute("aria-valuetext").partition(": ")[2]


def pick(page, file):
    chooser = page.get_by_label("File", exact=True)
    if keyboard := by_keyboard(chooser):
        with page.expect_file_chooser() as opened:
            keyboard.press("Space")
        opened.value.set_files(file)
    else:
        chooser.set_input_files(file)
