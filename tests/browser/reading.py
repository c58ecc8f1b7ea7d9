"""Reading a page as its user would."""

from playwright.sync_api import expect

SET_HIDDEN = """(hidden) => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""


def verdict(page):
    return page.get_by_role("region", name="Verdict")


def recommendation(page):
    return page.get_by_role("region", name="Recommendation")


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
