import gzip
import io
import zipfile
from datetime import datetime

import polars as pl
import pytest
import xlsxwriter

from tests.intake.helpers import AB, codes, read, refusal, sample, saved, values, workbook
from waitstream.errors import InvalidInput, LimitExceeded
from waitstream.intake import Body, Limits, read_body
from waitstream.intake.limits import LOCAL_LIMITS

CSV = b"arm,value\ncontrol,1\ntreatment,2\n"
LOCAL = {"limits": LOCAL_LIMITS}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize("kind", ["csv", "csv.gz", "json", "parquet", "xlsx"])
def test_the_only_table_of_a_zip_archive_is_read(kind):
    frame, name = sample(20), f"rows.{kind}"
    files = {"a/": "", f"a/{name}": saved(frame, kind), f"__MACOSX/._{name}": "x", "README": "x"}
    assert values(read(zipped(files), **LOCAL)) == frame["value"].to_list()


def test_zip_archives_that_are_refused():
    assert '"a.csv" and "b.csv"' in str(refusal(zipped({"a.csv": CSV, "b.csv": CSV})))
    assert "Unzip" in str(refusal(zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2)))
    assert "too many files" in str(refusal(zipped(dict.fromkeys(map(str, range(10_001)), ""))))
    bomb = refusal(zipped({"a.csv": CSV * 10**5}), limits=Limits(unpacked_bytes=10**5))
    assert isinstance(bomb, LimitExceeded)


def test_no_damaged_byte_of_a_zip_archive_crashes_the_reader_or_changes_a_value():
    whole = zipped({"a.csv": CSV})
    for place in range(4, len(whole)):
        damaged = whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :]
        try:
            found = values(read(damaged))
        except InvalidInput:
            continue
        assert found == [1, 2]


@pytest.mark.parametrize(
    ("parts", "ending", "is_good"), [(1, b"--\r\n", True), (2, b"--\r\n", False), (1, None, False)]
)
def test_a_form_holds_one_whole_file(parts, ending, is_good):
    part = b'--a b\r\nContent-Disposition: form-data; name="f"\r\n\r\n%b\r\n' % gzip.compress(CSV)
    body = part * parts + (b"--a b" + ending if ending else b"")
    content_type = 'multipart/form-data; boundary="a b"'
    if is_good:
        assert values(read_body(Body(body, content_type), AB)) == [1, 2]
    else:
        with pytest.raises(InvalidInput, match="one file"):
            read_body(Body(body, content_type), AB)


def test_the_advice_for_an_arm_on_each_sheet_works():
    book = workbook(Control=[["value"], *[[1]] * 30], Treatment=[["Value"], *[[2]] * 30])
    assert "`sheet=all` and `arm=sheet`" in str(refusal(book, **LOCAL))
    batch = read(book, sheet="all", arm="sheet")
    assert (batch.columns["arm"] + 1).tolist() == values(batch)
    assert (len(batch), codes(batch)) == (60, ["shuffled"])


def with_formulas(results):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row(2, 2, ["arm", "value", "typed"])
        for row, result in enumerate(results, 3):
            sheet.write_row(row, 2, ["control", None, 7])
            sheet.write_formula(row, 3, "=2+3", value=result)
    return data.getvalue()


@pytest.mark.parametrize("results", [[0, 0], ["", ""], ["", 5]])
def test_formulas_that_were_never_calculated_are_refused_where_they_are_used(results):
    book = with_formulas(results)
    assert "no stored values, as in cell D4" in str(refusal(book, missing="zero", **LOCAL))
    assert values(read(book, value="typed", **LOCAL)) == [7, 7]


def test_calculated_formulas_are_read():
    assert values(read(with_formulas([0, 5]), **LOCAL)) == [0, 5]


def test_a_zone_that_is_an_offset():
    times = pl.Series([datetime(2026, 1, day) for day in (2, 1)]).dt.replace_time_zone("Israel")
    data = io.BytesIO()
    pl.DataFrame({"arm": "control", "value": [2, 1], "at": times}).write_ipc(data)
    body = data.getvalue().replace(b"Israel", b"+05:30")  # polars cannot write one.
    assert body != data.getvalue()
    assert values(read(body)) == [2, 1]
    assert values(read(body, time="at")) == [1, 2]


def test_a_stray_nul_is_read_and_binary_data_is_named():
    assert values(read(b"arm,value,note\ncontrol,1,a\0b\n")) == [1]
    assert refusal(b"arm,value\ncontrol,1\0\n").problems[0].line == 2
    assert "line 2 has the byte 0x00" in str(refusal(b"ab\n" + bytes(range(9)) * 20))
