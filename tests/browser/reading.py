"""Reading a page as its user would."""

from playwright.sync_api import expect

SET_HIDDEN = """(hidden) => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""


def verdict(page):
    return page.get_by_role("region", name="Verdict")


def advice(page):
    return page.get_by_role("region", name="Advice")


def section(page, title):
    return page.locator(".card", has=page.get_by_role("heading", name=title, exact=True))


def fill(scope, values):
    for label, value in values.items():
        control = scope.get_by_label(label).filter(visible=True)
        if control.evaluate("(control) => control.matches('select')"):
            control.select_option(value)
        else:
            control.fill(value)


def take_step(scope, name, values, button):
    """Open a step's dialog, fill it in and confirm it."""
    press(scope, name)
    dialog = getattr(scope, "page", scope).get_by_role("dialog")
    fill(dialog, values)
    press(dialog, button)
    expect(dialog).to_be_hidden()


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path().read_text()


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def row(page, table, text):
    return (
        page.get_by_role("table", name=table, exact=True).get_by_role("row").filter(has_text=text)
    )


def chart(page, title):
    """What a chart was given to draw, once it is drawn."""
    area = page.get_by_role("img", name=title, exact=True)
    expect(area.locator(".xtick").first).to_be_visible()
    return area.evaluate("({data, layout}) => ({data, shapes: layout.shapes})")
