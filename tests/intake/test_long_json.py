"""A long document is read in runs of rows, and must give what parsing it whole does."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.intake.helpers import read, refusal, values
from waitstream.errors import InvalidInput
from waitstream.intake.formats import json_text

TEXT = st.text('a"\\,:[]{}é', max_size=6)
NOTES = st.recursive(
    TEXT | st.none(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=4,
)
ROW = {"arm": st.sampled_from(["control", "treatment"]), "value": st.integers(0, 9), "note": NOTES}
ROWS = st.lists(st.fixed_dictionaries(ROW), min_size=2, max_size=9)
SHAPES = {
    "array": json.dumps,
    "page": lambda rows: json.dumps({"items": rows, "next": None}, indent=1),
    "columns": lambda rows: json.dumps({"columns": {k: [row[k] for row in rows] for k in ROW}}),
    "documents": lambda rows: "\n".join(json.dumps(row, indent=1) for row in rows),
}


def in_runs(patch):
    patch.setattr(json_text, "PARSED_AT_ONCE", 0)
    patch.setattr(json_text, "_RUN_BYTES", 20)


def is_json(text):
    try:
        return json.loads(text) is not None
    except ValueError:
        return False


def outcome(text):
    try:
        return values(read(text, format="json"))
    except InvalidInput:
        return None


@pytest.mark.parametrize("shape", SHAPES)
@given(rows=ROWS, place=st.floats(0, 1), damage=st.sampled_from(["", *',]}[{":']))
@pytest.mark.slow
def test_runs_agree_with_the_whole_also_on_damaged_text(shape, rows, place, damage):
    text = SHAPES[shape](rows)
    cut = int(place * len(text))
    damaged = text[:cut] + damage + text[cut + (not damage) :]
    whole = outcome(damaged)
    with pytest.MonkeyPatch.context() as patch:
        in_runs(patch)
        assert outcome(text) == [row["value"] for row in rows]
        # In a column that is not read, damage that leaves valid JSON goes unseen.
        assert outcome(damaged) == whole or (
            shape == "columns" and whole is None and is_json(damaged)
        )


@pytest.mark.parametrize(
    "text",
    [
        '[{"arm": "control", "value": 1},\n{"arm": "control", "value": 1},\n{"arm": x}]',
        '{"columns": {"arm": ["control", "control"],\n "value" [1, 2]}}',
        '{"columns": {"arm": ["control", "control"],\n "value": [1, 2 3]}}',
        '{"columns": {"arm": ["control", "control"], "value": [1]}}',
    ],
)
def test_an_error_has_the_same_place_in_runs(text, monkeypatch):
    [place] = re.findall(r"line \d+|equally long", str(refusal(text)))
    in_runs(monkeypatch)
    assert place in str(refusal(text))


def test_nan_is_an_empty_value_in_runs_too(monkeypatch):
    in_runs(monkeypatch)
    rows = [{"id": "NaNcy", "arm": "control", "value": float("nan")}]
    batch = read(json.dumps(rows), missing="zero")
    assert (batch.ids, values(batch)) == (["NaNcy"], [0])
