"""The append step, against a plain loop over the rows."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import waitstream
from tests.intake.helpers import AB, read
from waitstream.pipeline import append

ROWS = st.tuples(st.none() | st.sampled_from("abcde"), st.sampled_from(AB.arms), st.integers(0, 1))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.lists(ROWS, min_size=1, max_size=6), max_size=4))
def test_the_first_row_of_each_id_stands(batches):
    stream, firsts = waitstream.Stream(), {}
    for rows in batches:
        expected = {"accepted": 0, "duplicates": 0, "conflicts": 0}
        for id, *content in rows:
            if id is None or id not in firsts:
                firsts[id] = content
                expected["accepted"] += 1
            else:
                expected["duplicates" if firsts[id] == content else "conflicts"] += 1
        answer = stream.observe(
            [dict(zip(("id", "arm", "value"), r, strict=True)) for r in rows], new_units=True
        )
        assert {name: answer[name] for name in expected} == expected


def test_repeats_are_left_out_and_reported():
    rows = (
        "a,control,1\nb,control,2\na,control,1\nb,treatment,2\nb,control,3\n,control,1\n,control,1"
    )
    appended = append(AB, AB.start(), read("id,arm,value\n" + rows, new_units=True))
    assert appended.batch.ids == ["a", "b", None, None]
    assert appended.advance.state["rows"] == 4
    assert (appended.repeats.duplicates, appended.repeats.conflicts) == (1, 2)
    conflicts, crossed = appended.counts()["warnings"]
    assert (conflicts["code"], crossed["code"]) == ("id_conflicts", "users_in_both_arms")
    assert "1 user in both arms" in crossed["message"]
    assert appended.repeats.both_arms_example == "line 5 repeats line 3"


def test_a_user_in_another_arm_than_in_an_earlier_batch_is_reported():
    stream = waitstream.Stream()
    stream.observe(id=["a", "b"], arm="control", value=[1, 2])
    [other_value] = stream.observe(id="a", arm="control", value=5)["warnings"]
    assert other_value["code"] == "id_conflicts"
    _, crossed = stream.observe(id=["c", "b", "b"], arm="treatment", value=2)["warnings"]
    assert "1 user in both arms" in crossed["message"]


def test_the_id_of_a_row_that_the_state_ruled_out_may_come_again():
    stream = waitstream.Stream(test={"kind": "external"})
    stream.observe(id="a", t=10, value=1)
    answer = stream.observe(id=["a", "b", "c"], t=[10, 5, 11], value=1, skip_invalid=True)
    assert (answer["accepted"], answer["duplicates"], answer["skipped"]) == (1, 1, 1)
    answer = stream.observe(id=["b", "c"], t=[12, 11], value=1)
    assert (answer["accepted"], answer["duplicates"]) == (1, 1)


def test_reporting_progress_changes_no_result(monkeypatch):
    monkeypatch.setattr("waitstream.pipeline.step._ROWS_BETWEEN_REPORTS", 40)
    arms = np.random.default_rng(1).integers(2, size=100)
    batch = read("arm,value\n" + "".join(f"{AB.arms[arm]},{arm}\n" for arm in arms))
    shares = []
    whole = append(AB, AB.start(), batch).advance
    parted = append(AB, AB.start(), batch, on_progress=shares.append).advance
    assert shares == [0.4, 0.8, 1.0]
    assert list(parted.record_times) == list(whole.record_times) != []
    assert np.allclose(parted.record_heights, whole.record_heights)
