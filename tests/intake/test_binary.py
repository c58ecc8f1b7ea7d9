from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

from tests.intake.helpers import read, refusal, sample, saved, values, workbook
from waitstream.intake.limits import LOCAL_LIMITS

LOCAL = {"limits": LOCAL_LIMITS}
"""Decodes in this process, which is quicker."""


@pytest.mark.parametrize(
    "kind", ["csv", "tsv", "json", "ndjson", "parquet", "arrow", "arrows", "xlsx"]
)
@pytest.mark.parametrize("packing", ["", ".gz"])
def test_every_format_gives_the_same_batch(kind, packing):
    frame = sample(50)
    batch = read(saved(frame, kind + packing), **({} if packing else LOCAL))
    assert (batch.ids, values(batch)) == (frame["id"].to_list(), frame["value"].to_list())
    assert values(batch, "arm") == (frame["arm"] == "treatment").to_list()


def test_typed_columns():
    frame = pl.DataFrame(
        {
            "id": [2**62 + 1, None],
            "arm": pl.Series(["treatment", "control"], dtype=pl.Categorical),
            "value": [Decimal("1.25"), Decimal("2.50")],
            "day": [date(2026, 3, 2), date(2026, 3, 1)],
            "at": pl.Series([datetime(2026, 3, 2), datetime(2026, 3, 1)]).dt.replace_time_zone(
                "UTC"
            ),
        }
    )
    body = saved(frame, "parquet")
    for time in ("day", "at"):
        batch = read(body, time=time, **LOCAL)
        assert (batch.ids, values(batch)) == ([None, str(2**62 + 1)], [2.5, 1.25])
    assert "not a number" in str(refusal(body, value="day", **LOCAL))
    assert '"day" and "at"' in str(refusal(body, value="revenue", **LOCAL))


def test_a_sheet_with_a_title_keeps_every_digit_and_its_row_numbers():
    rows = [
        [],
        [None, "Checkout test"],
        [None, "ID", "Arm", "Value", "At"],
        [None, 116, "control", 0.1234567890123, datetime(2026, 3, 2, 9)],
        [],
        [None, "007", "treatment", 1e-12, datetime(2026, 3, 2)],
        [None, 8, "control", "1.234,5", datetime(2026, 3, 3)],
        [None, "Total", None, 1234.6],
    ]
    batch = read(workbook(notes=[["Read me"]], data=rows), time="at", skip_invalid=True, **LOCAL)
    assert (batch.ids, values(batch)) == (["007", "116", "8"], [1e-12, 0.1234567890123, 1234.5])
    assert [(problem.line, "totals" in problem.message) for problem in batch.problems] == [
        (8, True)
    ]


def test_several_sheets_of_data_need_a_choice():
    body = workbook(
        March=[["arm", "value"], ["control", 1]], May=[["arm", "value"], ["control", 2]]
    )
    assert "`sheet=NAME`" in str(refusal(body, **LOCAL))
    assert values(read(body, sheet="may", **LOCAL)) == [2]
    assert '"March" and "May"' in str(refusal(body, sheet="June", **LOCAL))


@pytest.mark.parametrize("kind", ["parquet", "arrow", "xlsx", "csv.gz"])
def test_a_file_that_is_cut_short_is_called_that(kind):
    assert "cut short" in str(refusal(saved(sample(200), kind)[:-30], **LOCAL))
