"""A mistake in a column's name is refused, and never read as something else."""

import json

import pytest

from tests.intake.helpers import AB, experiment, read, refusal, stream, values

POISSON = stream(kind="poisson", rate=1)
EXPERIMENT = experiment(["old", "new"], "value")


def shapes(row):
    """One row as each way through the reader meets it."""
    csv = f"{','.join(row)}\n{','.join(map(str, row.values()))}\n"
    columns = {"columns": {name: [cell] for name, cell in row.items()}}
    return [csv, *map(json.dumps, (row, [row, row], columns))]


@pytest.mark.parametrize(
    ("engine", "row", "slip", "field"),
    [
        (POISSON, {"value": 3}, "exposures", "exposure"),
        (POISSON, {"value": 3}, "Expsoure", "exposure"),
        (AB, {"arm": "control", "value": 3}, "treatmentShare", "treatment_share"),
        (AB, {"arm": "control", "value": 3}, "share_treatment", "treatment_share"),
        (EXPERIMENT, {"arm": "old", "value": 3}, "shares_new", "share_new"),
        (EXPERIMENT, {"arm": "old", "value": 3}, "treatment_share", "share_old"),
    ],
)
def test_a_misnamed_optional_field_does_not_take_its_default(engine, row, slip, field):
    for body in shapes({**row, slip: 0.25}):
        message = str(refusal(body, engine))
        assert f'"{slip}" would be ignored' in message
        assert f'"{field}"' in message


def test_the_column_is_read_once_it_is_named():
    for body in shapes({"value": 3, "exposures": 10}):
        assert values(read(body, POISSON, exposure="exposures"), "exposure")[0] == 10


def test_it_is_just_another_column_beside_the_field_itself():
    for body in shapes({"value": 3, "exposure": 2, "exposures": 10}):
        assert values(read(body, POISSON), "exposure")[0] == 2


@pytest.mark.parametrize("other", ["exposed", "exposure_id", "exposure_2", "treatment_phase"])
def test_a_column_of_another_meaning_is_ignored(other):
    body = json.dumps({"arm": "control", "value": 3, other: 0.25})
    assert values(read(body, POISSON), "exposure") == [1]
    assert values(read(body), "treatment_share") == [0.5]


def test_a_slip_in_only_some_json_rows_is_found():
    rows = [{"value": 3, "exposure": 10}, {"value": 3, "exposures": 10}]
    assert [problem.row for problem in refusal(json.dumps(rows), POISSON).problems] == [2]
    rest = read(json.dumps(rows), POISSON, skip_invalid=True)
    assert (values(rest, "exposure"), rest.skipped) == ([10], 1)
    rows = [{"arm": "control", "value": 3}, {"arm": "control", "vaule": 4}]
    assert '"vaule"' in str(refusal(json.dumps(rows), missing="zero"))


def test_rows_may_leave_out_one_of_several_numbered_metrics():
    rows = [{"arm": "control", "retention_7": 1}, {"arm": "control", "retention_1": 1}]
    assert values(read(json.dumps(rows), value="retention_7", missing="zero")) == [1, 0]


@pytest.mark.parametrize("option", ["arm", "value", "time", "treatment_share"])
@pytest.mark.parametrize("name", ["", " "])
def test_an_empty_name_does_not_pick_the_index_column(option, name):
    body = ",arm,value\n0,control,5\n1,treatment,7\n"
    assert "name is empty" in str(refusal(body, **{option: name}))
