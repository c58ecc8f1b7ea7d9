import gzip
import io
import json
import multiprocessing.connection
import sys
import time
import tracemalloc
import zipfile
from functools import partial

import polars as pl
import pytest
import xlsxwriter

from tests.intake.helpers import read, refusal, sample, saved
from waitstream.errors import LimitExceeded
from waitstream.intake import Limits, isolation
from waitstream.intake.limits import Allowance, Interrupted

MEGABYTE = 10**6


def exceeded(body, words, **limits):
    """Assert the refusal, and give the most memory that Python took for it."""
    tracemalloc.start()
    try:
        error = refusal(body, limits=Limits(**limits))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert isinstance(error, LimitExceeded), error
    assert words in str(error)
    return peak


@pytest.mark.parametrize("kind", ["csv", "json", "ndjson", "parquet", "xlsx"])
@pytest.mark.slow
def test_the_row_limit_is_exact(kind):
    assert len(read(saved(sample(20), kind), limits=Limits(rows=20))) == 20
    exceeded(saved(sample(21), kind), "20 rows", rows=20)


@pytest.mark.parametrize(
    "body",
    [
        b"arm,value\n" + b"control,1\n" * 10**6,
        b'{"columns": {"arm": [' + b'"control",' * (10**6 - 1) + b'"control"], "value": ['
        + b"1," * (10**6 - 1) + b"1]}}",
    ],
    ids=["csv", "columns"],
)  # fmt: skip
@pytest.mark.slow
def test_a_million_rows_fit_in_one_request(body):
    assert len(read(body)) == 10**6


@pytest.mark.parametrize(
    ("start", "repeated", "end", "words"),
    [
        pytest.param(b"[", b"{},", b"{}]", "rows", marks=pytest.mark.slow),
        pytest.param(b'{"columns": {"value": [', b"0,", b"0]}}", "rows", marks=pytest.mark.slow),
        pytest.param(b"", b"[", b"", "nesting", marks=pytest.mark.slow),
        pytest.param(b'{"note": [', b"[],", b"[]]}", "in one row", marks=pytest.mark.slow),
        (b"", b"{}\n", b"", "rows"),
        (b"", b"a,", b"", "in one row"),
        (b"arm,value\ncontrol,1\n", b"\n", b"", "rows"),
    ],
)
def test_too_much_is_refused_before_it_is_built(start, repeated, end, words):
    body = start + repeated * (20 * MEGABYTE // len(repeated)) + end
    # As objects, each of these would take over ten times its size.
    assert exceeded(body, words, rows=10**5) < 5 * len(body)


def test_nesting_is_counted_outside_strings_only():
    def body(depth, padding):
        note = json.loads("[" * (depth - 1) + "]" * (depth - 1))
        return json.dumps({"text": '\\"[{' * padding, "arm": "control", "value": 1, "note": note})

    for padding in (0, 1000, 400_000):
        assert len(read(body(32, padding))) == 1
        exceeded(body(33, padding), "32 levels")


def test_a_gzip_bomb_is_never_held():
    bomb = gzip.compress(bytes(MEGABYTE)) * 2000
    assert exceeded(bomb, "unpacked", unpacked_bytes=30 * MEGABYTE) < 5 * MEGABYTE
    assert "several times" in str(refusal(gzip.compress(gzip.compress(gzip.compress(b"x")))))


@pytest.mark.slow
def test_a_workbook_bomb():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(5 * MEGABYTE))
    exceeded(data.getvalue(), "unpacked", unpacked_bytes=MEGABYTE)


@pytest.mark.slow
def test_a_tiny_workbook_that_spans_billions_of_cells():
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["arm", "value"])
        sheet.write(1_000_000, 16_000, 1)
    exceeded(data.getvalue(), "cells")


@pytest.mark.parametrize("kind", ["parquet", "arrow"])
@pytest.mark.slow
def test_one_long_text_that_a_dictionary_repeats(kind):
    ids = pl.Series(["x" * 10**5], dtype=pl.Categorical).gather([0] * 10**4)
    body = saved(pl.DataFrame({"id": ids, "value": 1}).with_columns(arm=pl.lit(0)), kind)
    assert len(body) < MEGABYTE
    assert exceeded(body, "unpack", unpacked_bytes=25 * MEGABYTE) < 5 * MEGABYTE


@pytest.mark.skipif(sys.platform != "linux", reason="the decoder's memory is limited on Linux only")
@pytest.mark.slow
def test_a_decoder_that_runs_out_of_memory_harms_no_later_request():
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["arm", "value"])
        sheet.write(90_000, 1000, 1)
    exceeded(data.getvalue(), "more memory", unpacked_bytes=50 * MEGABYTE)
    assert len(read(saved(sample(5), "xlsx"))) == 5


@pytest.mark.slow
def test_a_decoder_that_died_while_idle_is_replaced():
    body = saved(sample(5), "xlsx")
    read(body)
    [child] = isolation._idle[-1]._pool_manager.worker_manager.workers.values()
    child.kill()
    child.join()
    assert len(read(body)) == 5


@pytest.mark.slow
def test_a_read_that_is_cancelled_leaves_no_child_behind():
    body = saved(sample(5), "xlsx")
    read(body)
    [child] = isolation._idle[-1]._pool_manager.worker_manager.workers.values()
    with pytest.raises(Interrupted):
        Allowance(0).run(lambda: isolation.in_child(partial(time.sleep, 60), 0, "test"))
    assert multiprocessing.connection.wait([child.sentinel], 20)


def test_body_size_and_columns():
    exceeded(b"[" + b"0," * 2 * MEGABYTE, "cells", rows=10**5, cells=10**6)
    exceeded(b"arm,value\ncontrol,1\n", "10 bytes", body_bytes=10)
    exceeded(b"arm,value,a,b\ncontrol,1,,\n", "3 columns", columns=3)
    exceeded(b'{"arm": "control", "value": 1, "a": 0, "b": 0}', "3 columns", columns=3)
