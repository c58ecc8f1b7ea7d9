from datetime import UTC, datetime

import numpy as np
import pytest

from tests.intake.helpers import column_csv, read, refusal, stream, values
from waitstream.intake.cells.dates import read_moment


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["TRUE", "False", "yes", "No", "t", "WAHR"], [1, 0, 1, 0, 1, 1]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
        (["1.234", "7"], [1.234, 7]),
        (["1 234,5", "1\u202f234", "1'234"], [1234.5, 1234, 1234]),
        (["-$5", "$-5", "($5)", "$ (5)", "5-", "−5"], [-5] * 6),
        (["12 USD", "usd12.5"], [12, 12.5]),
        (["7%", "0.7 %"], [0.07, 0.007]),
        (["1,5E+03", "2e-2"], [1500, 0.02]),
    ],
)
def test_numbers_as_people_write_them(cells, expected):
    assert values(read(column_csv(cells))) == expected


@pytest.mark.parametrize(
    ("cell", "delimiter", "point", "comma"),
    [("1,234", ",", 1234, 1.234), ("1.234", ";", 1.234, 1234), ("€1.234", ",", 1.234, 1234)],
)
def test_an_ambiguous_number_names_the_option_that_settles_it(cell, delimiter, point, comma):
    body = column_csv(["5", cell], delimiter=delimiter)
    message = str(refusal(body, skip_invalid=True))
    assert all(words in message for words in ("line 3", cell, "`decimal=point`"))
    assert values(read(body, decimal="point")) == [5, point]
    assert values(read(body, decimal="comma")) == [5, comma]


def test_other_columns_settle_a_number_only_if_they_agree_with_the_delimiter():
    assert values(read('arm,value,price\ncontrol,"1,234",2.50\n')) == [1234]
    assert values(read("arm;value;price\ncontrol;1.234;2,50\n")) == [1234]
    assert "ambiguous" in str(refusal("arm;value;version\ncontrol;1,234;2.5\n"))
    assert "ambiguous" in str(refusal('arm,value,price\ncontrol,1.234,"2,50"\n'))


def test_a_column_of_two_conventions_is_refused():
    body = column_csv(["1.5", "2,5"])
    assert "different decimal marks" in str(refusal(body))
    assert values(read(body, decimal="comma", skip_invalid=True)) == [2.5]
    assert "different units" in str(refusal(column_csv(["$1", "€2"])))


@pytest.mark.parametrize(
    "cell",
    [
        *("1_000", "0x10", "1.2.3", "1,23,4", "12 34", "10²", "5k", "--5", "2026-03-04"),
        *("#DIV/0!", "NaN", "inf", "1e999", "1e200", "", "N/A"),
    ],
)
def test_what_is_not_a_number_is_not_guessed_at(cell):
    assert [problem.line for problem in refusal(column_csv(["0.5", cell])).problems] == [3]


def test_spellings_of_an_empty_value():
    cells = ["", " ", "NA", "#N/A", "null", "-", "NaN"]
    assert values(read(column_csv(cells), missing="zero")) == [0] * len(cells)


def test_arms_that_are_numbers_or_differ_only_in_case():
    numbered = stream(control="0", treatment="1")
    assert values(read("arm,value\n1.0,5\n0,5\n", numbered), "arm") == [1, 0]
    assert values(read('{"columns": {"arm": [1, 0.0], "value": [5, 5]}}', numbered), "arm") == [
        1,
        0,
    ]
    cased = stream(control="ab", treatment="AB")
    assert values(read("arm,value\nAB,5\nab ,5\n", cased), "arm") == [1, 0]
    assert "not an arm" in str(refusal("arm,value\nAb,5\n", cased))


def test_ids():
    body = "id,arm,value\n1.10,control,1\n,control,1\nNULL,control,1\n 01,control,1\n"
    assert read(body).ids == ["1.10", None, None, "01"]
    assert read(body, id="").ids is None
    assert read('{"id": 9007199254740993, "arm": "control", "value": 1}').ids == [str(2**53 + 1)]
    for bad in ("1e30", "true", '"a\\u0000"', "[1]"):
        assert refusal(f'{{"id": {bad}, "arm": "control", "value": 1}}').problems[0].field == "id"


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-14T15:30:00",
        "2026-03-14 16:30:00+01:00",
        "2026-03-14 15:30:00.000 UTC",
        "2026/03/14 15:30",
        "20260314T153000Z",
        "14.03.2026 15:30",
        "3/14/2026 3:30 PM",
        "14-Mar-26 15:30:00",
        "March 14th, 2026 at 3:30pm",
        "14. März 2026, 15:30",
        "Sat, 14 Mar 2026 10:30:00 -0500",
        "Sat Mar 14 15:30:00 2026",
        "Sat Mar 14 2026 16:30:00 GMT+0100 (Central European Standard Time)",
    ],
)
def test_spellings_of_a_moment(text):
    assert np.nanmax(read_moment(text)[1]) == datetime(2026, 3, 14, 15, 30, tzinfo=UTC).timestamp()


def order_by(times, **options):
    lines = [f'control,{number},"{time}"\n' for number, time in enumerate(times)]
    return values(read("arm,value,at\n" + "".join(lines), time="at", **options))


@pytest.mark.parametrize(
    "times",
    [
        ["10", "9", "100"],
        ["2.125", "1.5", "10"],
        ["2026-03-04T10:00:00.5", "2026-03-04 10:00:00", "2026-03-04T10:00:01"],
        ["2026-03-04T10:00:00Z", "2026-03-04T11:00:00+02:00", "2026-03-04T08:00:00-03:00"],
        ["01/04/2026", "31/03/2026", "02/04/2026"],
        ["7/9/2020", "7/3/2020", "7/10/2020"],
        ["12:05 PM", "12:05 AM", "1 pm"],
    ],
)
def test_rows_are_sorted_by_time_and_not_by_its_text(times):
    assert order_by(times) == [1, 0, 2]


def test_an_ambiguous_date_names_the_option_that_settles_it():
    dates = ["03/04/2026", "04/03/2026"]
    with pytest.raises(ValueError, match=r"line 2.*03/04/2026.*date_order=dmy.*date_order=mdy"):
        order_by(dates)
    assert order_by(dates, date_order="dmy") == [1, 0]
    assert order_by(dates, date_order="mdy") == [0, 1]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (["13/01/2026", "01/13/2026"], "no one order"),
        (["2026-03-04 10:00", "2026-03-04 10:00Z"], "different kinds"),
        (["2026-03-04", "2026-02-30"], "line 3"),
        (["2026-03-04", ""], "is empty"),
    ],
)
def test_times_that_cannot_be_ordered(times, words):
    with pytest.raises(ValueError, match=words):
        order_by(times)


def test_fired_levels_in_json_and_in_a_table():
    engine = stream(kind="black_box")
    assert values(read('{"t": 5, "fired": [2, 1]}', engine), "fired") == [(2, 1)]
    assert values(read('t,fired\n5,"[1, 2]"\n6,\n7,3\n', engine), "fired") == [(1, 2), (), (3,)]
    for bad in ("[0]", "[1.5]", "[true]", '{"k": 1}'):
        assert refusal(f'{{"t": 5, "fired": {bad}}}', engine).problems[0].field == "fired"


TOTALS = "control_n,control_mean,control_variance,treatment_n,treatment_mean,treatment_variance\n"


@pytest.mark.parametrize(
    ("test", "body"),
    [
        ({"kind": "external", "scale": "p_value"}, "t,value\n1,0.9\n2,\n"),
        ({"kind": "ab_summary"}, TOTALS + "200,1,1,200,1,1\n300,1,,300,1.1,1\n"),
        ({"kind": "ab_summary"}, TOTALS + "200,1,1,200,1,1\n300,1,1,300,,1\n"),
        ({"kind": "poisson", "rate": 0.01}, "value,exposure\n10,1000\n11,\n"),
        ({}, "arm,value,treatment_share\ncontrol,1,0.1\ncontrol,1,\n"),
    ],
    ids=["p-value", "variance", "mean", "exposure", "share"],
)
def test_a_gap_is_not_filled_with_what_would_count_as_evidence(test, body):
    for missing in (None, "zero"):
        (problem,) = refusal(body, stream(**test), missing=missing).problems
        assert problem.row == 2
        assert "missing=zero" not in problem.message
    batch = read(body, stream(**test), missing="skip")
    assert (len(batch), batch.skipped) == (1, 1)


def test_a_bare_number_among_percentages_is_not_guessed_at():
    assert "different units" in str(refusal(column_csv(["7%", "7"])))
    assert values(read(column_csv(["7%", "0", "0.07"]))) == [0.07, 0, 0.07]


@pytest.mark.parametrize("cells", [[" $ -   ", "$5"], ["-   €", "5 €"]])
def test_the_accounting_format_writes_zero_as_a_dash(cells):
    assert values(read(column_csv(cells))) == [0, 5]
