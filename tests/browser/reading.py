"""Reading a page as its user would."""

from playwright.sync_api import expect


def verdict(page):
    return page.get_by_role("region", name="Verdict")


def row(page, table, text):
    return (
        page.get_by_role("table", name=table, exact=True).get_by_role("row").filter(has_text=text)
    )


def chart(page, title):
    """What a chart was given to draw, once it is drawn."""
    area = page.get_by_role("img", name=title, exact=True)
    expect(area.locator(".xtick").first).to_be_visible()
    return area.evaluate("({data, layout}) => ({data, shapes: layout.shapes})")
