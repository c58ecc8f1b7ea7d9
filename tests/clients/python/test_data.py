"""What is sent is what is stored, or it is refused by name."""

import enum
import gzip
import io
import math
import uuid
from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from waitstream_client import InvalidRequest, UsageError

ARMS = ["control", "treatment", "control"]
BIG = [2**53 + 1, None, 2**63 - 1]
CSV = b"arm,value\ncontrol,0.1\ntreatment,2\ncontrol,0\n"
COLUMNS = {"arm": ARMS, "value": [0.1, 2, 0]}
ROWS = [{"arm": arm, "value": value} for arm, value in zip(*COLUMNS.values(), strict=True)]


@pytest.fixture
def stored(direct, stream):
    def stored(data, field, **options):
        direct.streams.add(stream, data, **options)
        return [row[field] for row in direct.streams.observations(stream)]

    return stored


SHAPES = {
    "rows": lambda: ROWS,
    "generator": lambda: (row for row in ROWS),
    "columns": lambda: COLUMNS,
    "wrapped columns": lambda: {"columns": COLUMNS},
    "arrays": lambda: {name: np.array(values) for name, values in COLUMNS.items()},
    "series": lambda: {"arm": pd.Series(ARMS), "value": pl.Series([0.1, 2, 0])},
    "pandas": lambda: pd.DataFrame(COLUMNS, index=[5, 5, 1]),
    "pandas categories": lambda: pd.DataFrame(COLUMNS).astype("category"),
    "pandas nullable": lambda: pd.DataFrame(COLUMNS).convert_dtypes(),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "polars categories": lambda: pl.DataFrame(COLUMNS, schema_overrides={"arm": pl.Categorical}),
    "polars decimals": lambda: pl.DataFrame(COLUMNS).cast({"value": pl.Decimal(9, 3)}),
    "bytes": lambda: CSV,
    "gzip": lambda: io.BytesIO(gzip.compress(CSV)),
    "text file": lambda: io.StringIO(CSV.decode()),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_rows(direct, stream, shape):
    direct.streams.add(stream, SHAPES[shape]())
    kept = [
        {"arm": row["arm"], "value": row["value"]} for row in direct.streams.observations(stream)
    ]
    assert kept == ROWS


def test_a_path_is_read(stored, tmp_path):
    (tmp_path / "rows.csv").write_bytes(CSV)
    assert stored(tmp_path / "rows.csv", "value") == [0.1, 2, 0]
    assert len(stored(str(tmp_path / "rows.csv"), "value", new_units=True)) == 6


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({**COLUMNS, "id": pd.array(BIG, "Int64")}),
        pd.DataFrame({**COLUMNS, "id": pd.Categorical(pd.array(BIG, "Int64"))}),
        pd.DataFrame({**COLUMNS, "id": pd.Categorical.from_codes([0, -1, 1], [BIG[0], BIG[2]])}),
        pd.DataFrame({**COLUMNS, "id": pd.Series(BIG, dtype=object)}),
        pl.DataFrame({**COLUMNS, "id": BIG}),
        {**COLUMNS, "id": np.ma.array([BIG[0], 0, BIG[2]], mask=[0, 1, 0])},
    ],
)
def test_big_ids_beside_a_gap_keep_their_digits(stored, frame):
    assert stored(frame, "id", skip_invalid=True) == ["9007199254740993", "9223372036854775807"]


def test_ids_of_any_size_and_kind(stored):
    ids = [2**64 - 1, 2**64, -(2**63) - 1, np.uint64(2**63 + 1), Decimal(10**30 + 1), "007"]
    ids.append(uuid.UUID(int=5))
    assert stored([{**ROWS[0], "id": id} for id in ids], "id") == [str(id) for id in ids]
    wide = [2**100, 2**100 + 1, 3]
    assert stored({**COLUMNS, "id": wide}, "id")[-3:] == [str(id) for id in wide]


def test_an_id_that_pandas_has_already_rounded_is_refused(stored):
    with pytest.raises(InvalidRequest, match="lost digits"):
        stored(pd.DataFrame({**COLUMNS, "id": BIG}), "id")


def test_scalars_keep_their_values(stored):
    class Group(enum.Enum):
        CONTROL = "control"

    values = [np.float32(0.1), np.float64(1 / 3), np.int8(-3), np.True_, Decimal("1.234"), 5e-324]
    data = [{"arm": Group.CONTROL, "value": value} for value in values]
    assert stored(data, "value") == [float(value) for value in values]
    assert stored({"arm": np.str_("treatment"), "value": np.array(4)}, "value")[-1] == 4


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"arm": ARMS, "value": [1, np.nan, 2]}),
        pd.DataFrame({"arm": ARMS, "value": pd.array([1, None, 2], "Int64")}),
        pl.DataFrame({"arm": ARMS, "value": [1.0, math.nan, 2.0]}),
        pl.DataFrame({"arm": ARMS, "value": [1, None, 2]}),
        {"arm": ARMS, "value": [1, None, 2]},
    ],
)
def test_an_empty_value_is_refused_until_told_what_it_means(stored, frame):
    with pytest.raises(InvalidRequest, match="missing=") as refusal:
        stored(frame, "value")
    assert [problem.row for problem in refusal.value.errors] == [2]
    assert stored(frame, "value", missing="zero") == [1, 0, 2]


@pytest.mark.parametrize("dtype", ["category", "str", "string", object])
def test_an_empty_arm_is_refused(stored, dtype):
    arms = pd.Series(["control", None, "control"], dtype=dtype)
    with pytest.raises(InvalidRequest, match="row 2, arm: is empty"):
        stored(pd.DataFrame({"arm": arms, "value": 1}), "arm")


@pytest.mark.parametrize("odd", [math.inf, -math.inf, Decimal("Infinity")])
def test_an_infinity_does_not_pass_as_empty(stored, odd):
    with pytest.raises(InvalidRequest, match="row 2"):
        stored({"arm": ARMS, "value": [1, odd, 2]}, "value", missing="zero")


def test_nan_does_not_pass_as_a_default(stored):
    with pytest.raises(InvalidRequest, match="NaN"):
        stored({**ROWS[0], "treatment_share": math.nan}, "value")


TIMES = [datetime(2026, 3, 3), datetime(2026, 3, 1, 12), datetime(2026, 3, 1, 0, 0, 0, 5)]


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({**COLUMNS, "at": pd.to_datetime(TIMES, utc=True), "unused": pd.NaT}),
        pl.DataFrame({**COLUMNS, "at": TIMES, "unused": [[1], [math.nan], None]}, strict=False),
        {**COLUMNS, "at": np.array(TIMES, "datetime64[ns]")},
    ],
)
def test_times_put_rows_in_order(stored, data):
    assert stored(data, "value", time="at") == [0, 2, 0.1]


def test_options_reach_the_server(direct, stream):
    data = {"a&b=c": ARMS, "é ?": [1, "x", 3], "user": [1, 2, 1]}
    receipt = direct.streams.add(
        stream,
        data,
        arm="a&b=c",
        value="é ?",
        id="user",
        allocation={"control": 9, "treatment": 1},
        skip_invalid=True,
        missing=None,
    )
    assert (receipt.accepted, receipt.conflicts, receipt.skipped) == (1, 1, 1)
    assert next(direct.streams.observations(stream))["treatment_share"] == 0.1


def test_a_row_may_have_fields_named_like_a_table(stored):
    assert stored({**ROWS[0], "columns": [1], "items": [2]}, "value") == [0.1]


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (pd.DataFrame([[1, 2]], columns=["value", "value"]), "Two columns are called 'value'"),
        (pl.DataFrame(COLUMNS).lazy(), "collect"),
        ([ROWS[0], {"value": 1j}], "Row 2 cannot be sent: in 'value', JSON has no complex"),
        ({"value": [b"1"]}, "The column 'value' cannot be sent"),
        ({"value": np.longdouble(1)}, "longdouble"),
        ({1: 1, "1": 2}, "two keys"),
        (pd.Series([1, 2]), "Row 1 must be a dict"),
        ("arm,value\ncontrol,1", "A str is a path"),
        (None, "not NoneType"),
    ],
)
def test_what_cannot_be_sent_is_named(direct, stream, data, why):
    with pytest.raises(UsageError, match=why):
        direct.streams.add(stream, data)
    assert direct.streams.get(stream).t == 0


def test_real_frames_give_what_their_file_gives(direct, new_id, real_data):
    path = real_data / "cookie_cats.csv"
    config = {"test": {"kind": "ab", "control": "gate_30", "treatment": "gate_40"}}
    states = []
    for data in (path, pd.read_csv(path), pl.read_csv(path)):
        id = direct.streams.create(new_id(), config).id
        states.append(direct.streams.add(id, data, arm="version", value="retention_7").stream)
    assert states[0].arms["gate_30"].n == 44_700
    assert len({(s.t, s.score, s.threshold_time, s.effect.estimate) for s in states}) == 1
