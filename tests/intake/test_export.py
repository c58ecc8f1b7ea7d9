import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.intake.helpers import experiment, read, stream
from waitstream.intake import Exporter
from waitstream.intake.cells.ids import read_id

FORMATS = ["csv", "ndjson", "json"]
HOSTILE = stream(control="=1+1", treatment='\'-b, "c"', covariate="@before")
NUMBERS = st.floats(-1e100, 1e100) | st.sampled_from([1.234, -0.0, 1e16, 3.0])
IDS = st.text("=+-@' \",;0aé.", max_size=5).map(lambda text: read_id(text, 256))


def exported(engine, kind, *parts):
    return b"".join(Exporter(engine, kind).file(parts))


def columns_of(arms, numbers):
    return {
        "arm": np.array(arms, np.int16),
        "value": np.array(numbers),
        "covariate": np.array(numbers[::-1]),
        "treatment_share": np.full(len(arms), 1 / 3),
    }


@pytest.mark.parametrize("kind", FORMATS)
@given(st.lists(st.tuples(IDS, st.integers(0, 1), NUMBERS), min_size=1, max_size=5))
@pytest.mark.slow
def test_an_export_reads_back_bit_for_bit(kind, rows):
    ids, arms, numbers = map(list, zip(*rows, strict=True))
    columns = columns_of(arms, numbers)
    batch = read(exported(HOSTILE, kind, (columns, None), (columns, ids)), HOSTILE, shuffle=False)
    assert (batch.ids or [None] * len(batch)) == [None] * len(ids) + ids
    for name, column in columns.items():
        assert batch.columns[name].tobytes() == column.tobytes() * 2


def test_no_cell_of_an_export_is_a_formula():
    ids = ["=cmd()", "+1", "-1", "@x", "a;=1"]
    text = exported(HOSTILE, "csv", (columns_of([0, 1, 0, 1, 0], [1.0] * 5), ids)).decode()
    for delimiter in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("engine", "body"),
    [
        (experiment(["a", "b"], "x", "y"), "arm,x,y\na,1,\nb,,2\n"),
        (stream(kind="black_box"), "t,fired\n1,\n5,1 3\n"),
        (stream(kind="external"), "value,t\n2,\n3,7\n"),
    ],
    ids=["gaps", "levels", "optional"],
)
def test_other_kinds_of_column_read_back(kind, engine, body):
    first = read(body, engine, missing="skip")
    again = read(exported(engine, kind, (first.columns, None)), engine, missing="skip")
    assert len(first) == 2
    np.testing.assert_equal(dict(again.columns), dict(first.columns))
