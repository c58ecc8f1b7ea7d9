"""A large request is read and stored in parts, and comes out as it would whole."""

import io
import json
import pickle
import random
import tempfile
from dataclasses import replace
from datetime import UTC, datetime

import polars as pl
import pytest

from tests.events.helpers import event, exposure, ok, simple, warnings
from tests.events.test_replacement import SPENT, names, order, outcomes, spent
from waitstream.errors import InvalidObservations
from waitstream.intake import ReadOptions, scratch
from waitstream.intake.events import read_events
from waitstream.intake.formats import json_text
from waitstream.intake.formats.objects import document_chunk
from waitstream.intake.limits import Limits
from waitstream.intake.reader import Body, read_event_body

SMALL = Limits(part_cells=40, isolate=False)


def read_in_runs(rows, limits, **options):
    chunks = [document_chunk(rows[start : start + 5], limits) for start in range(0, len(rows), 5)]
    return read_events(ReadOptions.of(**options), chunks, limits)


def whole(events):
    frame = pl.concat(events.parts, how="diagonal")
    return frame.select(sorted(frame.columns)).rows(), events.report.problems, events.dated


def test_what_a_late_part_shows_holds_for_the_early_ones():
    rows = [{"unit": n % 3, "event": "a", "time": "03/04/2026", "v": "1.234 €"} for n in range(30)]
    rows[7]["unit"] = None
    rows[12] |= {"id": True}
    rows[-1] |= {"time": "25/04/2026", "v": "2,50 €", "late": "x"}
    parts = read_in_runs(rows, SMALL, skip_invalid=True)
    assert len(parts.parts) > 4
    assert whole(parts) == whole(read_in_runs(rows, Limits(), skip_invalid=True))
    first = next(iter(parts.parts)).row(0, named=True)
    assert (first["time"], first["n:v"]) == (
        datetime(2026, 4, 3, tzinfo=UTC).timestamp() * 1e6,
        "1234.0",
    )
    assert [problem.row for problem in parts.report.problems] == [8, 13]
    assert pl.concat(parts.parts, how="diagonal")["p:$occurrence"].cast(int).max() == 10
    with pytest.raises(InvalidObservations, match="2 rows cannot be used"):
        read_in_runs(rows, SMALL)


@pytest.mark.parametrize("nested", [False, True])
def test_sparse_events_are_never_held_as_one_wide_table(nested):
    def read(limits):
        chunks = [document_chunk(rows[:20], limits), document_chunk(rows[20:], limits)]
        return read_events(ReadOptions(skip_invalid=True), chunks, limits)

    own = [{f"p{n}": n} if n >= 20 else {} for n in range(50)]
    rows = [{"unit": "u", "event": "e", **({"properties": p} if nested else p)} for p in own]
    rows[41] = "no object"
    events = read(replace(SMALL, part_cells=100))
    assert max(part.height * part.width for part in events.parts) < 500
    assert whole(events) == whole(read(Limits()))
    assert [problem.row for problem in events.report.problems] == [42]


@pytest.fixture
def in_parts(site, monkeypatch):
    """Every body goes to a file, and a few events make a part."""
    monkeypatch.setattr(scratch, "IN_MEMORY", 100)
    monkeypatch.setattr(json_text, "PARSED_AT_ONCE", 100)
    monkeypatch.setattr(json_text, "_RUN_BYTES", 500)
    monkeypatch.setattr("waitstream.store.ids.index._IDS_AT_ONCE", 3)
    reader = site.services.events._reader
    reader.limits = replace(reader.limits, part_cells=40)
    site.clock.hour = 50
    site.create(simple(None, SPENT))
    return [e for n in range(20) for e in (exposure(n, n / 100), order(n, n, unit=n))]


@pytest.mark.parametrize("unlocked_from", [1, 10**9])
def test_parts_replace_what_is_stored_and_each_other(site, in_parts, monkeypatch, unlocked_from):
    monkeypatch.setattr("waitstream.server.events.commit._WORKED_OUT_UNLOCKED", unlocked_from)
    site.send(*in_parts[:19])
    changed = [each | {"total": 100} if each.get("id") in (2, 8) else each for each in in_parts]
    assert outcomes(site.send(*changed)) == (21, 2, 17)
    answer = site.send(order("x", 1, unit=0), *changed, order("x", 50, unit=0), changed[0])
    assert outcomes(answer) == (1, 1, 41)
    assert warnings(answer).keys() == {"ids_repeated", "identical_events"}
    assert spent(site) == [50, 1, 100, *range(3, 8), 100, *range(9, 20)]


@pytest.mark.parametrize("last", [order(0, 5, unit="other"), event("purchase", None, 1)])
def test_a_fault_in_the_last_part_stores_nothing(site, in_parts, last):
    refusal = site.client.post("/v1/events", json=[*in_parts, last])
    assert (refusal.status_code, refusal.json()["errors"][0]["row"], names(site)) == (422, 41, [])
    assert site.send(*in_parts, last, skip_invalid=True)["accepted"] == 40


def test_events_with_no_id_or_time_are_known_by_their_place_in_the_whole(site, in_parts):
    def send():
        clicks = [{"unit": "a", "event": "click"}] * 60
        return ok(site.client.post("/v1/events", json=clicks, headers={"Idempotency-Key": "k"}))

    assert [outcomes(send()), outcomes(send())] == [(60, 0, 0), (0, 0, 60)]


def test_a_range_is_replaced_by_all_its_parts(site, in_parts):
    site.send(*in_parts, order("gone", 7, unit=3))
    assert ok(site.client.post("/v1/events/replacements", json=in_parts))["deleted"] == 1
    assert spent(site) == list(range(20))


def test_a_body_with_no_room_on_disk_is_refused(site, in_parts, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    refusal = site.client.post("/v1/events", json=in_parts)
    assert (refusal.status_code, "temporary folder" in refusal.text) == (413, True)
    assert site.client.app.state.body_budget.held == 0


def test_a_spool_can_be_handed_over():
    spool = scratch.SpooledList(["a", "b" * 10_000, "c"])
    assert list(pickle.loads(pickle.dumps(spool))) == ["a", "b" * 10_000, "c"]


@pytest.mark.slow
@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_a_child_hands_over_parts_whose_typed_times_equal_their_text(zone):
    times = pl.Series([1_767_225_600_123_456 + n * 10**9 for n in range(99)] + [None])
    frame = pl.DataFrame({"unit": "u", "event": "e", "time": times.cast(pl.Datetime("us", zone))})
    options, body = ReadOptions.of(time_zone="Europe/Paris"), scratch.ScratchFile()
    (frame := pl.concat([frame] * 20)).write_parquet(file := io.BytesIO())
    body.write(file.getvalue())
    events = read_event_body(Body(body), options, Limits(part_cells=1000))
    text = read_event_body(Body(frame.head(100).write_csv().encode()), options, Limits())
    assert (len(events.parts) > 1, len(events)) == (True, len(frame))
    assert pl.concat(events.parts)["time"].tail(100).to_list() == text.frame["time"].to_list()


@pytest.mark.parametrize("method", ["write_parquet", "write_ipc", "write_ipc_stream", "write_csv"])
def test_a_body_in_a_file_is_read_as_one_in_memory(method):
    frame, body = pl.DataFrame({"unit": range(3000), "event": "e"}), scratch.ScratchFile()
    getattr(frame, method)(file := io.BytesIO())
    body.write(file.getvalue())
    events = read_event_body(Body(body), ReadOptions(), Limits(isolate=False))
    assert events.frame["unit"].cast(int).to_list() == list(range(3000))


CELLS = [
    '"a"',
    '"x:y"',
    '"null"',
    "null",
    "1",
    "-0",
    "2.50",
    "1e3",
    "true",
    str(2**70),
    "NaN",
    "[1]",
]


@pytest.mark.parametrize("seed", range(30))
def test_flat_json_is_read_as_any_other(seed, monkeypatch):
    def read():
        [chunk] = json_text.json_chunks([text], Limits())
        return chunk.names, repr(chunk.read(range(len(chunk.names)))), list(chunk.warnings)

    rng = random.Random(seed)
    cells, keys = (
        CELLS[: rng.choice([3, 9, 12])],
        ["a", "b", "é", "c:d", "A", "e\\\\"][: 3 + seed % 4],
    )
    rows = [
        [f'"{k}": {rng.choice(cells)}' for k in rng.sample(keys, rng.randrange(4))]
        for _ in range(300)
    ]
    rows[-1] += ['"b": 1', '"b": 2'] * (seed % 5 == 0)
    text = ("[" + ",".join("{" + ",".join(row) + "}" for row in rows) + "]").encode()
    quickly = read()
    monkeypatch.setattr(json_text, "_flat_rows", lambda *_: None)
    assert quickly == read()


def test_long_json_columns_are_read_in_runs(monkeypatch):
    monkeypatch.setattr(json_text, "PARSED_AT_ONCE", 10)
    monkeypatch.setattr(json_text, "_COLUMNS_BYTES", 100)
    columns = {"a": list(range(23)), "b": [f"],{n}" if n % 3 else None for n in range(23)]}
    text = json.dumps({"columns": columns}, indent=1).encode()
    runs = [chunk.read([0, 1]) for chunk in json_text.json_chunks([text], Limits())]
    assert len(runs) > 3
    assert [[cell for run in runs for cell in run[n]] for n in (0, 1)] == list(columns.values())
