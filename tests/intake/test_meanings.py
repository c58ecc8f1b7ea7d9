"""Cells and options that must mean the same wherever they come from."""

import re
from decimal import Decimal
from uuid import UUID

import pandas as pd
import polars as pl
import pytest

from tests.intake.helpers import (
    AB,
    codes,
    column_csv,
    experiment,
    read,
    refusal,
    saved,
    stream,
    values,
)
from waitstream.intake import read_python
from waitstream.intake.limits import LOCAL_LIMITS

UUIDS = [UUID("0f2a9c01-b7de-4c1a-9f00-aabbccddee00"), UUID(int=1)]


@pytest.mark.parametrize(
    ("cells", "texts"),
    [
        ([u.bytes for u in UUIDS], list(map(str, UUIDS))),
        ([Decimal("70.00"), Decimal("7.50")], ["70", "7.5"]),
        (["70.0", "007.0"], ["70", "007.0"]),
        ([b"u1", b"sixteen letters!"], ["u1", "sixteen letters!"]),
    ],
)
def test_an_id_has_one_text_in_every_format(cells, texts):
    frame = pl.DataFrame({"id": cells, "arm": "control", "value": 1})
    batch = read(saved(frame, "parquet"), limits=LOCAL_LIMITS)
    assert batch.ids == texts
    assert read_python(pd.DataFrame(frame.to_dict(as_series=False)), AB).ids == texts
    assert read_python({"id": cells[0], "arm": "control", "value": 1}, AB).ids == texts[:1]


@pytest.mark.parametrize("word", ["N/A", "n/a", "none", "None", "-", "NULL", "nan", " nA "])
def test_one_rule_says_what_is_empty(word):
    rows = f"id,arm,value\n{word},control,{word}\nu1,{word},1\nu2,control,1\n"
    batch = read(rows, missing="skip", id="")
    assert (len(batch), batch.skipped) == (1, 2)
    assert read(f"id,arm,value\n{word},control,1\nu1,control,1\n").ids == [None, "u1"]
    assert "is empty" in str(refusal(f"arm,value,at\ncontrol,1,{word}\n", time="at"))


def test_an_arm_that_the_test_names_is_never_empty():
    engine = stream(control="none", treatment="email")
    assert values(read("arm,value\nNone,1\nemail,1\n", engine, missing="skip"), "arm") == [0, 1]


@pytest.mark.parametrize(
    "pair", ["oui non", "Ja Nein", "SÍ NO", "sim não", "Да Нет", "はい いいえ"]
)
def test_yes_and_no_in_other_languages(pair):
    assert values(read(column_csv(pair.split()))) == [1, 0]


def test_the_advice_for_other_words_works():
    rows = column_csv(["Won", "lost", "won"])
    message = str(refusal(rows))
    assert "`true=WORD`" in message
    assert "skip_invalid" not in message
    batch = read(rows, true="won")
    assert (values(batch), codes(batch)) == ([1, 0, 1], [])
    assert values(read('[{"arm": "control", "value": "won"}]', true="won")) == [1]


def test_true_hides_no_mistake():
    assert codes(read(column_csv(["won", "lost", "wno"]), true="won")) == ["words_as_zero"]
    assert "would count as 0" in str(refusal(column_csv(["won", "lost"]), true="wonn"))
    assert refusal(column_csv(["12.5", "error"]), true="won").problems[0].row == 2
    assert refusal(column_csv(["won", "1x"]), true="won").problems[0].row == 2
    assert refusal(column_csv(["won", "n/a"]), true="won").problems[0].row == 2


def test_a_field_that_is_named_like_an_option_can_be_mapped():
    engine, rows = experiment(["a", "b"], "time"), "variant,seconds,at\na,5,2\nb,7,1\n"
    assert "`column.time=COLUMN`" in str(refusal(rows, engine, arm="variant"))
    batch = read(rows, engine, time="at", **{"column.time": "seconds", "column.arm": "variant"})
    [metric] = [field.name for field in engine.fields if field.source == "time"]
    assert values(batch, metric) == [7, 5]
    assert "twice" in str(refusal(rows, arm="variant", **{"column.arm": "at"}))


def test_an_arm_of_weight_zero_is_left_out():
    split = {"control": 3, "treatment": 1, "paused": 0}
    assert stream(allocation=split).arms == ("control", "treatment")
    batch = read("arm,value\ncontrol,1\n", allocation=split)
    assert values(batch, "treatment_share") == [0.25]


def test_frames_of_every_kind_keep_whole_ids_and_gaps():
    columns = {"id": [2**60 + 1, None], "arm": ["control"] * 2, "value": [True, False]}
    nullable = pd.DataFrame(columns | {"id": pd.array(columns["id"], "Int64")})
    twice = pd.concat([nullable, pd.DataFrame([[1, 2]] * 2, columns=["x", "x"])], axis=1)
    arrays = {name: nullable[name].array for name in columns}
    for frame in (nullable, twice, arrays, pl.DataFrame(columns), pl.LazyFrame(columns)):
        batch = read_python(frame, AB)
        assert (batch.ids, values(batch)) == ([str(2**60 + 1), None], [1, 0])


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('[{"arm": "control", "value": "1,5"}]', [1.5]),
        ('[{"arm": "control", "value": "1.5"}]', [1.5]),
        ("arm,value\ncontrol,\ncontrol,\n", [0, 0]),
        ("arm,value\ncontrol,x1\ncontrol,2\n", [2]),
    ],
)
def test_the_one_option_that_a_refusal_advises_works(body, expected):
    [(name, setting)] = set(re.findall(r"`(\w+)=(\w+)`", str(refusal(body))))
    assert values(read(body, **{name: setting})) == expected
