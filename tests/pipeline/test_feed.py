"""Feeding mistakes are noticed and kept, through the library's use of the append step."""

import json

import numpy as np
import polars as pl
import pytest

from tests.support.commands import run
from waitstream import Experiment, Stream
from waitstream.errors import InvalidObservations

SPELLINGS = {
    "numbers": lambda n: n,
    "long numbers": lambda n: 10**17 + n,
    "text": lambda n: f"u{n}",
    "mixed": lambda n: f"é{n}" if n % 2 else str(n),
}


def users(start, stop, column="user_id", spell=SPELLINGS["text"]):
    numbers = range(start, stop)
    return {
        column: [spell(n) for n in numbers],
        "arm": [("control", "treatment")[n % 2] for n in numbers],
        "value": [n % 5 for n in numbers],
    }


def codes(state):
    return [warning["code"] for warning in state["warnings"]]


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_daily_files_are_clean_until_one_is_sent_again(spell, tmp_path):
    stream = Stream()
    for day in range(6):
        state = stream.observe(users(day * 2000, (day + 1) * 2000, spell=spell))["stream"]
    assert (codes(state), state["guarantee"]["rejection"]) == ([], "exact")
    pl.DataFrame(users(2000, 4000, spell=spell)).write_csv(tmp_path / "again.csv")
    answer = stream.observe(tmp_path / "again.csv")
    state = answer["stream"]
    assert codes(answer) == codes(state) == ["repeated_units"]
    assert (state["t"], state["guarantee"]["rejection"]) == (14_000, "suspect")
    assert state["recommendation"]["action"] == "broken"
    assert codes(stream.observe(users(10**6, 10**6 + 10))["stream"]) == ["repeated_units"]


@pytest.mark.parametrize("format", ["csv", "parquet", "ipc", "ndjson"])
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_single_rows_and_files_are_sampled_alike(format, spell, tmp_path):
    stream, frame = Stream(), pl.DataFrame(users(0, 600, spell=spell))
    getattr(frame, f"write_{format}")(tmp_path / "day")
    assert codes(stream.observe(tmp_path / "day")) == []
    assert any(codes(stream.observe(row)) for row in frame.iter_rows(named=True))


@pytest.mark.parametrize("column", ["user_id", "User ID", "visitorId", "uuid", "session_id"])
def test_repeats_within_a_request_and_the_advice_about_them(column):
    twice = pl.concat([pl.DataFrame(users(0, 5000, column)), pl.DataFrame(users(0, 500, column))])
    config = {"metrics": [{"name": "value"}]}
    state = Experiment(config).observe(twice.to_dicts())["experiment"]
    assert state["comparisons"][0]["verdict"] == "suspect"
    with pytest.raises(InvalidObservations) as refusal:
        Experiment(config).observe(twice)
    advised = str(refusal.value).split("`id=")[1].split("`")[0]
    state = Experiment(config, require_ids=True).observe(twice, id=advised)["experiment"]
    assert (state["t"], codes(state), state["feed"]["duplicates"]) == (5000, [], 500)


@pytest.mark.parametrize("column", ["store_id", "product_id", "experiment_id", "visitor"])
def test_other_ids_may_repeat(column):
    stream = Stream()
    for _ in range(2):
        assert codes(stream.observe(users(0, 500, column))["stream"]) == []


@pytest.mark.parametrize("nobody", [None, "", "NULL", "anonymous", 0, -1, 1.2e17])
@pytest.mark.parametrize("size", [20, 2000])
def test_rows_without_a_unit_are_not_one_unit(nobody, size):
    rows = users(1, size, spell=lambda n: n if n % 2 else nobody)
    stream = Stream()
    assert codes(stream.observe(rows)) == []
    assert codes(stream.observe(rows)) == ["repeated_units"]


@pytest.mark.parametrize("ids", [("user_id", None), (None, "user_id")])
def test_units_that_come_once_with_their_id_and_once_without(ids):
    stream = Stream()
    assert [codes(stream.observe(users(0, 300), id=id, new_units=True)) for id in ids] == [
        [],
        ["repeated_units"],
    ]


def test_a_users_orders_are_repeats_but_a_shared_device_is_none():
    orders = users(0, 100, "order_id") | {"user_id": [n // 2 for n in range(100)]}
    assert codes(Stream().observe(orders, id="order_id")) == ["repeated_units"]
    people = users(0, 100, "id") | {"device_id": [n // 2 for n in range(100)]}
    assert codes(Stream().observe(people)) == []


def test_a_skipped_row_may_be_sent_again():
    stream, rows = Stream(), users(0, 40)
    stream.observe(rows | {"value": [None] * 20 + rows["value"][20:]}, missing="skip", shuffle=True)
    state = stream.observe(users(0, 20))["stream"]
    assert (codes(state), state["t"]) == (["skipped_rows"], 40)
    assert state["warnings"][0]["message"] == 'Skipped 20 of 60 rows. "value" is empty.'


def test_the_rows_that_repeat_never_recommend_shipping():
    rng = np.random.default_rng(1)
    treated = rng.random(2000) < 0.5
    rows = {"arm": np.where(treated, "treatment", "control"), "value": rng.random(2000) + treated}
    assert Stream().observe(rows)["stream"]["recommendation"]["action"] == "ship"
    state = Stream().observe(rows | {"user_id": np.arange(2000) % 500})["stream"]
    assert [change["action"] for change in state["recommendation"]["history"]] == ["broken"]


def test_required_ids():
    stream = Stream(require_ids=True)
    for rows in (users(0, 5), {"arm": "control", "value": 1, "user_id": 7}):
        with pytest.raises(InvalidObservations, match="`id=user_id`"):
            stream.observe(rows)
    gap = users(0, 3) | {"id": ["a", None, "c"]}
    with pytest.raises(InvalidObservations, match=r"row 2.*require_ids"):
        stream.observe(gap)
    assert stream.state["t"] == 0
    assert stream.observe(gap, skip_invalid=True)["accepted"] == 2


def test_summaries_of_single_days_leave_a_warning():
    stream = Stream(test={"kind": "ab_summary"})
    for n in (1000, 900, 950):
        day = {"n": n, "mean": 0.1, "variance": 0.09}
        stream.observe(
            {f"{arm}_{k}": v for arm in ("control", "treatment") for k, v in day.items()}
        )
    [warning], feed = stream.state["warnings"], stream.state["feed"]
    assert warning["code"] == "skipped_rows"
    assert "totals of single days" in warning["message"]
    assert (feed["accepted"], feed["skipped"], len(feed["problems"])) == (1, 2, 1)


@pytest.mark.parametrize(
    ("change", "code"),
    [({"value": 9}, "id_conflicts"), ({"arm": "treatment"}, "units_in_two_arms")],
)
def test_ids_that_come_again_otherwise_are_counted_once(change, code):
    stream, rows = Stream(), {"id": [f"u{n}" for n in range(40)], "arm": "control", "value": 1}
    stream.observe(**rows)
    for _ in range(2):
        warnings = stream.observe(**rows | change)["stream"]["warnings"]
        [message] = [each["message"] for each in warnings if each["code"] == code]
        assert message.startswith("40 of 40 ids")


def test_analyze_refuses_repeated_units_and_its_advice_works(tmp_path):
    path = tmp_path / "twice.csv"
    pl.concat([pl.DataFrame(users(0, 400, "User ID"))] * 2).write_csv(path)
    assert 'set --id "User ID"' in str(run("analyze", path).exception)
    state = json.loads(run("analyze", path, "--id", "User ID", "--json").stdout)
    assert (state["t"], codes(state)) == (400, [])
