import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.intake.helpers import AB, codes, experiment, read, refusal, stream, values
from waitstream.errors import InvalidInput, InvalidObservations
from waitstream.intake import Body, ReadOptions, read_body, read_python
from waitstream.intake.formats import json_text
from waitstream.stats.fields import Fault

ROWS = [{"arm": "control", "value": 1.5, "id": "a"}, {"arm": "treatment", "value": True, "id": 7}]
COLUMNS = {name: [row[name] for row in ROWS] for name in ROWS[0]}


@pytest.mark.parametrize(
    "body",
    [
        json.dumps(ROWS),
        json.dumps({"columns": COLUMNS}),
        json.dumps({"items": ROWS, "next": None}),
        "\r\n\r\n".join(map(json.dumps, ROWS)),
        "\n".join(json.dumps(row, indent=2) for row in ROWS),
        "\ufeff " + json.dumps(ROWS, indent=1),
        json.dumps(ROWS).encode("utf-16"),
        json.dumps([ROWS[0], {"Arm": " Treatment", "VALUE ": 1, "ID": 7.0, "more": [{}]}]),
    ],
)
def test_every_shape_gives_the_same_batch(body):
    batch = read(body)
    assert {name: values(batch, name) for name in batch.columns} == {
        "arm": [0, 1],
        "value": [1.5, 1.0],
        "treatment_share": [0.5, 0.5],
    }
    assert batch.ids == ["a", "7"]
    assert batch.columns["arm"].dtype == np.int16


@pytest.mark.parametrize(
    "bad",
    ["NaN", "Infinity", "-Infinity", "1e999", "1e200", '"1"', '"many"', "null", "[1]", "9" * 5000],
    ids=lambda text: text[:9],
)
@pytest.mark.parametrize(
    ("shape", "row"),
    [
        ('{"arm": "control", "value": %s}', 1),
        ('[{"arm": "control", "value": 1}, {"arm": "control", "value": %s}]', 2),
        ('{"columns": {"arm": ["control", "control"], "value": [1, %s]}}', 2),
        ('{"arm": "control", "value": 1}\n{"arm": "control", "value": %s}', 2),
    ],
)
def test_a_bad_value_is_refused_by_its_row(shape, row, bad):
    error = refusal(shape % bad)
    assert [(problem.row, problem.field) for problem in error.problems] == [(row, "value")]
    assert f"row {row}" in str(error)


def test_numbers_as_text_are_read_when_asked_for():
    body = '{"columns": {"arm": ["control", "control"], "value": ["12", 0.5]}}'
    assert "`decimal=point`" in str(refusal(body))
    assert values(read(body, decimal="point")) == [12, 0.5]


def test_wrong_names_list_the_right_ones():
    assert '"control" and "treatment"' in str(refusal('{"arm": "b", "value": 1}'))
    assert '"arm" and "revenue"' in str(refusal('{"arm": "control", "revenue": 1}'))
    assert 'Did you mean "shuffle"' in str(refusal(json.dumps(ROWS), shufle="true"))
    assert '"user"' in str(refusal(json.dumps(ROWS[0]), id="user"))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('[{"arm": "control",\n "value": }]', "line 2, column 11"),
        ('{"columns": {"arm": ["control"], "value": [1, 2]}}', "equally long"),
        ('{"columns": {"arm": "control", "value": 1}}', "must be a list"),
        ('{"columns": ["arm"], "data": [["control"]]}', "must be an object"),
        ("[1, 2]", "must be an object"),
        ("", "no data"),
        ('{"items": [{"arm": "control", "value": 1}], "next": "1"}', "cut short"),
        ('// March\n[{"arm": "control", "value": 1}]', "not valid JSON"),
        ('{"arm": "\\ud800", "value": 1}', "\\ud800"),
    ],
)
def test_a_malformed_body_is_explained(body, words):
    message = str(refusal(body))
    assert words in message
    assert message.encode()


TWICE = '{"arm": "control", "value": 1, "at": "12:30", "value": 2}'
ONCE = '{"arm": "control", "at": "1:2:3", "more": {"a\\u003ab": [{"c": 1}]}, "value": 2}'


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("shape", ["%s", "[%s]", '{"items": [%s]}', "%s\n" + ONCE, "%s " + ONCE])
def test_a_key_given_twice_keeps_its_last_value_with_a_warning(shape, is_long, monkeypatch):
    if is_long:
        monkeypatch.setattr(json_text, "PARSED_AT_ONCE", 0)
    batch = read(shape % TWICE)
    assert (values(batch)[0], set(codes(batch))) == (2, {"repeated_keys"})
    assert codes(read(shape % ONCE)) == []
    # The escaped colon makes up for the one that the repeat loses.
    assert codes(read(shape % ONCE.replace('"at"', '"value": 0, "at"'))) == ["repeated_keys"]


@pytest.mark.parametrize("is_long", [False, True])
def test_a_column_given_twice_gets_the_warning_too(is_long, monkeypatch):
    assert '"value" more than once' in read(TWICE).warnings[0]["message"]
    if is_long:
        monkeypatch.setattr(json_text, "PARSED_AT_ONCE", 0)
    batch = read('{"columns": {"value": [1], "arm": ["control"], "a:b": [":"], "value": [2]}}')
    assert (values(batch), codes(batch)) == ([2], ["repeated_keys"])
    assert codes(read('{"columns": {"arm": ["control"], "a:b": [":"], "value": [2]}}')) == []


def test_a_damaged_line_can_be_skipped():
    good = '{"arm": "control", "value": 1}\n'
    batch = read(good + "\n" + good[:-5] + "\n" + good, skip_invalid=True)
    assert (len(batch), batch.skipped, batch.problems[0].line) == (2, 1, 3)


def test_what_an_empty_value_means():
    body = json.dumps([{"arm": "control", "value": 2}, {"arm": "control"}])
    assert "`missing=skip`" in str(refusal(body))
    assert values(read(body, missing="zero")) == [2, 0]
    skipped = read(body, missing="skip")
    assert (values(skipped), skipped.skipped, codes(skipped)) == ([2], 1, ["rows_skipped"])


def test_a_misspelt_key_is_not_taken_for_an_empty_value():
    assert values(read('{"arm": "control"}', missing="zero")) == [0]
    assert 'mean "vale"' in str(refusal('{"arm": "control", "vale": 5}', missing="zero"))
    assert 'no column "spend"' in str(refusal('{"arm": "control"}', missing="zero", value="spend"))


def test_an_empty_metric_leaves_the_rest_of_its_row():
    engine = experiment(["a", "b"], "x", "y")
    batch = read('[{"arm": "a", "x": 1, "y": null}]', engine, missing="skip")
    assert (batch.skipped, values(batch, "x")) == (0, [1])
    assert np.isnan(batch.columns["y"][0])


def test_allocation_fills_only_the_rows_without_a_share():
    rows = [{"arm": "control", "value": 1}, {"arm": "control", "value": 1, "treatment_share": 0.3}]
    batch = read(json.dumps(rows), allocation="Control:9, treatment:1")
    assert values(batch, "treatment_share") == [0.1, 0.3]
    error = refusal('{"arm": "treatment", "value": 1}', allocation="control:1,treatment:0")
    assert error.problems[0].row == 1


def test_a_field_is_mapped_by_either_name():
    engine, body = stream(covariate="before"), '{"arm": "control", "value": 1, "x": 4}'
    assert values(read(body, engine, covariate="x"), "covariate") == [4]
    assert values(read(body, engine, before="x"), "covariate") == [4]


@pytest.mark.parametrize(
    "options",
    [
        {"missing": "drop"},
        {"shuffle": "maybe"},
        {"allocation": "9:1,1"},
        {"allocation": "control:nan,treatment:1"},
        {"delimiter": "ab"},
        {"encoding": "zlib"},
    ],
)
def test_a_bad_option_is_named(options):
    assert f"`{next(iter(options))}`" in str(refusal("[]", **options))


def test_later_faults_name_the_original_line():
    body = "arm,value,at\ncontrol,1,3\ncontrol,x,1\n\ncontrol,3,2\ncontrol,4,0\n"
    batch = read(body, time="at", skip_invalid=True)
    assert values(batch) == [4, 3, 1]
    faults = [Fault(np.array([1]), "value", "is too early")]
    with pytest.raises(InvalidObservations, match="row 3, line 5, value: is too early"):
        batch.without(faults, skip_invalid=False)
    rest = batch.without(faults, skip_invalid=True)
    assert (values(rest), rest.skipped, [p.line for p in rest.problems]) == ([4, 1], 2, [3, 5])


def test_only_the_first_hundred_problems_are_kept():
    batch = read("arm,value\n" + "x,y\n" * 250, skip_invalid=True)
    assert (len(batch), batch.skipped) == (0, 250)
    assert [problem.row for problem in batch.problems] == list(range(1, 101))


CELLS = st.none() | st.booleans() | st.integers(-(2**70), 2**70) | st.floats() | st.text(max_size=3)


@given(
    st.fixed_dictionaries(
        {"arm": st.sampled_from(["control", "treatment", "Control", 1]), "value": CELLS},
        optional={"id": CELLS, "treatment_share": st.sampled_from([0, 0.2, 1, 2, None])},
    )
)
def test_one_object_is_a_batch_of_one(row):
    def outcome(document):
        try:
            batch = read(json.dumps(document))
        except InvalidInput as error:
            return str(error)
        return batch.ids, [column.tobytes() for column in batch.columns.values()]

    assert outcome(row) == outcome([row])


@pytest.mark.parametrize(
    "data",
    [
        {"arm": ["control", "treatment"], "value": np.array([1, 0]), "id": (5, 6)},
        [
            {"arm": a, "value": np.int8(v), "id": i}
            for a, v, i in [("control", 1, 5), ("treatment", 0, 6)]
        ],
        pd.DataFrame({"arm": pd.Categorical(AB.arms), "value": [True, False], "id": [5, 6]}),
        pd.DataFrame({"arm": AB.arms, "value": [1, None], "id": [5, 6]}).convert_dtypes(),
        pl.DataFrame({"arm": AB.arms, "value": [1, None], "id": [5, 6]}),
    ],
)
def test_python_data(data):
    batch = read_python(data, AB, ReadOptions(missing="zero"))
    assert (values(batch, "arm"), values(batch), batch.ids) == ([0, 1], [1, 0], ["5", "6"])


def test_the_callers_array_is_left_alone():
    given = np.array([1.0, np.nan])
    read_python({"arm": AB.arms, "value": given}, AB, ReadOptions(missing="zero"))
    assert np.isnan(given[1])


def test_a_form_upload_and_a_declared_charset():
    form = (
        b'--x\r\nContent-Disposition: form-data; name="f"\r\n\r\narm,value\ncontrol,3\r\n--x--\r\n'
    )
    assert values(read_body(Body(form, "multipart/form-data; boundary=x"), AB)) == [3]
    body = "id,arm,value\nЖ,control,3".encode("cp1251")
    assert read_body(Body(body, "text/csv; charset=windows-1251"), AB).ids == ["Ж"]
