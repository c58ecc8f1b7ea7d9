import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.intake.helpers import ONE_SAMPLE, codes, read, refusal, sample, saved, stream, values
from waitstream.intake.formats import detect

CLEAN = "id,arm,value\n007,control,1234.5\nZoë,treatment,-2\n7,control,0.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
AS_SAVED = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\r\n" + SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "euros": SEMICOLONS.replace("1234,5", "1.234,50\xa0€").replace("-2", "-2 €"),
    "dollars": CLEAN.replace("1234.5", '"$1,234.50"').replace("-2", "($2.00)"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line ending": CLEAN.strip(),
    "title": "Checkout test, March\nExported 2026-03-04,,\n\n" + CLEAN,
    "title over semicolons": "Kasse, März, 2026\n;;\n" + SEMICOLONS,
    "blank rows": CLEAN.replace("\n", "\n,,\n \n"),
    "index": ",id,arm,value\n0,007,control,1234.5\n1,Zoë,treatment,-2\n2,7,control,0.25\n",
    "case and spaces": CLEAN.replace("arm,value", " Arm ,VALUE").replace("control", "CONTROL "),
    "spaces after commas": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + '", "'.join(line.split(",")) + '" \n' for line in CLEAN.splitlines()),
    "trailing delimiter": CLEAN.replace("\n", ",\n").replace("value,", "value"),
    "line breaks in a cell": CLEAN.replace("\n", ',"two\n\nlines, ""quoted"""\n'),
}


@pytest.mark.parametrize("name", AS_SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(name):
    batch = read(AS_SAVED[name])
    assert batch.ids == ["007", "Zoë", "7"]
    assert (values(batch, "arm"), values(batch)) == ([0, 1, 0], [1234.5, -2, 0.25])
    assert (batch.skipped, batch.warnings) == (0, ())


def test_row_numbers_without_a_header_of_their_own():
    batch = read('"arm","value"\n"1","control",5\n"2","treatment",6\n')
    assert (values(batch), codes(batch)) == ([5, 6], ["index_column"])


def test_one_column_with_decimal_commas():
    assert values(read("value\n1,5\n2\n", ONE_SAMPLE)) == [1.5, 2]


def test_a_blank_line_in_one_column_is_not_dropped_in_silence():
    assert codes(read("value\n1\n\n2\n\n", ONE_SAMPLE)) == ["blank_lines"]
    assert values(read("value\n1\n\n2\n\n", ONE_SAMPLE, missing="zero")) == [1, 0, 2]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("x,control,1,5", "4 cells"),
        ('"x,control,1', "quotation mark"),
        ("id,arm,value", "not an arm"),
        (">>>>>>> 46d2623,,", "is empty"),
        ("1.23457E+15,control,1", "rounded the id"),
        ("x" * 257 + ",control,1", "longer than 256"),
    ],
)
def test_a_bad_line_is_named_and_costs_no_other(line, words):
    body = f'Title\n\nid,arm,value\na,control,1\n{line}\nb,control,2\n"c",control,3\n'
    error = refusal(body)
    assert [(problem.row, problem.line) for problem in error.problems] == [(2, 5)]
    assert words in str(error)
    assert read(body, skip_invalid=True).ids == ["a", "b", "c"]


def test_a_row_of_totals_is_not_an_observation():
    assert "totals" in str(refusal("day,value\n1,5\n2,6\nTotal,11\n", ONE_SAMPLE))
    engine = stream(control="mean", treatment="sum")
    assert len(read("arm,value\nsum,1\nmean,1\nsum,2", engine)) == 3


def test_short_rows_and_rows_above_the_header_are_mentioned():
    assert codes(read("arm,value,note\ncontrol,1\n")) == ["short_rows"]
    assert codes(read("control,1\narm,value\ncontrol,1\n")) == ["rows_above_header"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("\n<!DOCTYPE html>\n<html><body>Sign in", "web page"),
        ("<html lang=en>".encode("utf-16"), "web page"),
        (b"%PDF-1.7", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
        (bytes(range(256)), "not text"),
        ("arm,value,value\ncontrol,1,2", '2 columns are called "value"'),
        ("Report\n\ngroup;revenue\nA;1\nB;2", 'The columns are "group" and "revenue"'),
    ],
)
def test_what_is_not_the_expected_table_is_called_by_its_name(body, words):
    assert words in str(refusal(body))


@pytest.mark.parametrize("name", ["utf-16", "euros", "line breaks in a cell", "doubled returns"])
def test_where_blocks_end_does_not_matter(name, monkeypatch):
    whole = read(AS_SAVED[name])
    for size in range(44, 70):
        monkeypatch.setattr(detect, "BLOCK_BYTES", size)
        batch = read(AS_SAVED[name])
        assert (batch.ids, values(batch)) == (whole.ids, values(whole))
        assert batch.lines.tolist() == whole.lines.tolist()


def test_a_late_cell_settles_an_early_one(monkeypatch):
    monkeypatch.setattr(detect, "BLOCK_BYTES", 64)
    body = "arm;value\ncontrol;1.234\n" + "control;1\n" * 50 + "control;2,5\n"
    assert values(read(body)) == [1234] + [1] * 50 + [2.5]


def test_a_long_file_keeps_its_line_numbers():
    frame = sample(8000)
    body = saved(frame, "csv")
    assert values(read(body)) == frame["value"].to_list()
    assert refusal(body + b"x,control,oops\n").problems[0].line == 8002


CELLS = st.text(" a\"',;\t=\n0", max_size=4)


@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.booleans(),
)
@pytest.mark.slow
def test_cells_are_those_that_the_csv_module_wrote(notes, delimiter, quote_all):
    file = io.StringIO()
    quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    rows = [(before, "control", number, after) for number, (before, after) in enumerate(notes)]
    writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
    writer.writerows([("before", "arm", "value", "after"), *rows])
    # A mark within bare text sends the same rows through the mending of quotation marks.
    for ending in ("", delimiter.join(['5" disk', "control", "9", ""])):
        batch = read(file.getvalue() + ending)
        assert values(batch) == [*range(len(rows)), *[9] * bool(ending)]
        spans = [1 + "".join(pair).count("\n") for pair in notes]
        assert batch.lines.tolist() == [2 + sum(spans[:row]) for row in range(len(batch))]


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16-le"])
def test_another_encoding_must_be_named(encoding):
    body = "id,arm,value\nЖук,control,1\n".encode(encoding)
    assert "`encoding=" in str(refusal(body))
    assert read(body, encoding=encoding).ids == ["Жук"]


def test_a_file_that_ends_within_a_row_is_cut_short():
    assert "cut short" in str(refusal("arm,value,note\ncontrol,12.5,a\ncontrol,1"))


def test_the_stray_last_line_of_a_real_file(real_data):
    body, engine = (real_data / "adsmart.csv").read_bytes(), stream(treatment="exposed")
    columns = {"arm": "experiment", "value": "yes"}
    assert "line 8079" in str(refusal(body, engine, **columns))
    batch = read(body, engine, **columns, skip_invalid=True, time="date")
    view = engine.describe(engine.advance(engine.start(), batch.columns).state)
    assert (view["t"], batch.skipped, view["split"]["alarm"]) == (8077, 1, True)


@pytest.mark.parametrize("end", ["", ","], ids=["plain", "trailing delimiter"])
def test_an_unquoted_thousand_before_an_empty_cell_is_not_read_as_one(end):
    body = f"arm,value,note\ncontrol,12,{end}\ncontrol,1,234,{end}\n"
    assert [problem.line for problem in refusal(body).problems] == [3]
    assert values(read("arm,value\ncontrol,12\ncontrol,1,\n")) == [12, 1]


def test_a_version_number_does_not_settle_the_decimal_mark_beside_semicolons():
    assert "ambiguous" in str(refusal("arm;value;app\ncontrol;1.234;2.1\n"))
