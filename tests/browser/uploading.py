"""The steps of the upload page."""

from tests.browser import data
from tests.browser.reading import press


def pick(page, file):
    page.get_by_label("File", exact=True).set_input_files(file)


def choose(page, name, columns):
    page.goto("/#/upload")
    pick(page, data.as_csv(name, columns))
    page.get_by_label("Name").fill(name)


def analyse(page, size="open"):
    page.get_by_label("Was this size the plan?").select_option(size)
    press(page, "Analyse")
