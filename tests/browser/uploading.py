"""The steps of the upload page."""

from tests.browser import data
from tests.browser.reading import pick, press


def choose(page, name, columns):
    page.goto("/#/upload")
    pick(page, data.as_csv(name, columns))
    page.get_by_label("Name").fill(name)


def analyse(page, size="open"):
    page.get_by_label("Was this size the plan?").select_option(size)
    press(page, "Analyse")
