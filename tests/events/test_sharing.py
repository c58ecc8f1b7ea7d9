"""Work that is shared or done in bulk gives what it would one by one."""

import random

import pytest

from tests.events.helpers import event, exposure, ok, simple
from tests.events.test_replacement import SPENT, order
from waitstream.events import frames
from waitstream.intake import ReadOptions
from waitstream.intake.events import read_events
from waitstream.intake.formats.objects import document_chunk
from waitstream.intake.limits import Limits
from waitstream.intake.reader import Body, read_event_body
from waitstream.store import codec


@pytest.mark.parametrize(
    "cells",
    [
        ["a", " b ", "", "7.0", "007.0", "undefined", "NULL", "é", None],
        [1, 2**62, -3, None],
        [1, 2**70],
        [0.1, -0.0, 3.0, 1e-4, 123456789012345.6, 7, None],
        [1e-5, 2.5],
        [True, 1, "x"],
    ],
)
def test_a_long_column_is_read_as_its_cells_are_alone(cells):
    def read(times):
        rows = [{"unit": cell, "anonymous_id": "d", "event": "e", "p": cell} for cell in cells]
        chunk = document_chunk(rows * times, Limits())
        events = read_events(ReadOptions(skip_invalid=True), [chunk], Limits()).frame
        return events.filter(event="e").select("unit", "key", frames.PROPERTY + "p").rows()

    assert read(600) == read(1) * 600


def test_a_whole_number_is_one_id_however_a_file_writes_it():
    events = read_event_body(Body(b"unit,event\n7,a\n7.0,a\n7.05,a\n"), ReadOptions(), Limits())
    assert events.frame["unit"].to_list() == ["7", "7", "7.05"]


def test_experiments_unpack_the_log_once_and_see_its_changes(site, monkeypatch):
    monkeypatch.setattr("waitstream.store.events.segments.PAGE_RECORDS", 8)
    monkeypatch.setattr("waitstream.store.events.units._FEWEST_CACHED", 128)
    site.clock.hour, rng, names = 50, random.Random(1), ["a", "b", "c"]
    totals = {f"{name}{n}": rng.randrange(99) for name in names for n in range(60)}
    for name in names:
        site.create(simple(None, SPENT), name)
    site.send(
        *(exposure(unit, 0, experiment=unit[0]) for unit in totals),
        *(order(unit, total, unit=unit) for unit, total in totals.items()),
    )
    unpacked, expand = [], codec.expand

    def noting(blob):
        unpacked.append(expand(blob))
        return unpacked[-1]

    monkeypatch.setattr(codec, "expand", noting)
    monkeypatch.setattr("waitstream.events.step.Step._glances", lambda *_: False)
    site.work()
    assert sum(b'"id":"a0"' in page for page in unpacked) == 1
    for name in names:
        site.complete(48, name)
        assert {r["id"]: r["spent"] for r in site.rows(name)}.items() <= totals.items()
        if name == "b":
            assert sum(b'"id":"a0"' in page for page in unpacked) == 2
            totals["c5"] = 1000
            site.send(order("c5", 1000, unit="c5"))


def test_an_idle_experiment_waits_only_while_events_keep_coming(site):
    def patiently(*events):
        site.send(*events)
        site.services.events.upkeep.work(patiently=True)
        return ok(site.client.get("/v1/experiments/test"))["events"]["last_event_at"][11:13]

    site.clock.hour = 50
    site.create(simple(None))
    assert [patiently(event("purchase", "a", hour)) for hour in (1, 2)] == ["01", "01"]
    site.clock.hour += 0.01
    assert patiently(event("purchase", "a", 3)) == "03"
    assert patiently(exposure("a", 4)) == "04"
