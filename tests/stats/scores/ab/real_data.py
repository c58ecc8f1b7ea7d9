"""Two arms of a published experiment, as columns."""

import csv
from functools import cache

CATS = ("cookie_cats.csv", "version", "gate_30", "gate_40")
MAIL = ("hillstrom.csv", "segment", "No E-Mail", "Mens E-Mail")
WOMENS_MAIL = ("hillstrom.csv", "segment", "No E-Mail", "Womens E-Mail")


@cache
def _rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def arms_and_values(folder, source, column):
    file, arm, control, treatment = source
    rows = [row for row in _rows_of(folder / file) if row[arm] in (control, treatment)]
    values = [float({"TRUE": 1, "FALSE": 0}.get(row[column], row[column])) for row in rows]
    return [row[arm] == treatment for row in rows], values
