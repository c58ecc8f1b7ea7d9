"""No unit counts twice through files: by their values, or through a second file."""

import numpy as np
import polars as pl
import pytest

from tests.intake.helpers import saved
from waitstream import InvalidObservations, Stream


def players(start, stop):
    numbers = np.arange(start, stop)
    arms = np.where(np.random.default_rng(1).random(10_000) < 0.5, "control", "treatment")
    names = [f"p{number}" for number in numbers]
    return pl.DataFrame({"player": names, "arm": arms[numbers], "value": numbers % 3})


@pytest.fixture(params=["library", "server"])
def send(request, tmp_path, api, new_id):
    """Sends a frame as a file to one new stream. It gives the rows so far, or the refusal."""
    stream, path = Stream(), f"/v1/streams/{new_id()}"
    api.put(path, json={})

    def send(frame, **options):
        if request.param == "server":
            answer = api.post(f"{path}/observations", content=saved(frame, "csv"), params=options)
            return answer.json().get("detail") or answer.json()["stream"]["t"]
        frame.write_csv(tmp_path / "rows.csv")
        try:
            return stream.observe(tmp_path / "rows.csv", **options)["stream"]["t"]
        except InvalidObservations as error:
            return str(error)

    return send


def test_a_later_file_is_read_like_the_first(send):
    def export(start, stop):
        won = pl.when(pl.col("value") > 0).then(pl.lit("won")).otherwise(pl.lit("lost"))
        return players(start, stop).with_columns(deal=won)

    assert send(export(0, 300), id="player", value="deal", true="won") == 300
    assert send(export(200, 500)) == 500
    assert 'had the column "deal"' in send(players(500, 600))
    assert "`value=deal`" in send(export(500, 600), value="value")
    assert "`id=player`" in send(export(500, 600), id="")


def test_a_second_file_needs_ids_or_a_promise(send):
    assert send(players(0, 300)) == 300
    assert "`new_units=true`" in send(players(200, 500))
    assert "`new_units=true`" in send(players(200, 500), id="player")
    assert send(players(300, 500), new_units=True) == 500


def test_a_column_that_counts_the_rows_is_no_id(send):
    assert send(players(0, 300).with_row_index("id", 1)) == 300
    assert "`new_units=true`" in send(players(300, 500).with_row_index("id", 1))
    assert send(players(300, 500).with_row_index("id", 1), new_units=True) == 500


def test_rows_of_a_few_accounts_are_refused_unless_the_column_is_ignored(send):
    rows = players(0, 60).sample(900, with_replacement=True, seed=2).rename({"player": "shop"})
    assert '"shop" has 60 values' in send(rows)
    assert '"shop" has 60 values' in send(rows.sort("arm"))
    assert send(rows, ignore="shop") == 900


@pytest.mark.parametrize("values", [20, 300, 10**4, 10**6])
@pytest.mark.parametrize("share", [0.5, 0.02])
def test_a_column_that_is_free_of_the_arm_is_never_refused(values, share):
    random = np.random.default_rng(values)
    for _ in range(10):
        arms = np.sort(np.where(random.random(1000) < share, "treatment", "control"))
        rows = {"arm": arms, "value": random.random(1000), "x": random.integers(values, size=1000)}
        assert Stream().observe(rows)["accepted"] == 1000
