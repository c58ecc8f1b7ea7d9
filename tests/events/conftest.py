import pytest

from tests.events.helpers import open_site
from tests.support.databases import sqlite_url
from waitstream.events import queue
from waitstream.store.events import segments


@pytest.fixture
def site(tmp_path):
    with open_site(sqlite_url(tmp_path / "waitstream.db")) as site:
        yield site


@pytest.fixture
def tiny_sizes(monkeypatch):
    """A small log then has many pages, segments, merges, chunks and steps."""
    monkeypatch.setattr(segments, "PAGE_RECORDS", 7)
    monkeypatch.setattr(segments, "LARGEST_SEGMENT", 300)
    monkeypatch.setattr(segments, "_SMALL_SEGMENT", 40)
    monkeypatch.setattr(segments, "_MERGED_AT_LEAST", 3)
    monkeypatch.setattr(queue, "CHUNK_ENTRIES", 16)
    monkeypatch.setattr("waitstream.server.events.feeding.CHUNK_ENTRIES", 16)
    monkeypatch.setattr("waitstream.server.events.feeding._STEP_BYTES", 8000)
    monkeypatch.setattr("waitstream.store.events.units._MOST_EVENTS", 300)
    monkeypatch.setattr("waitstream.store.events.units._FEWEST_CACHED", 56)


@pytest.fixture
def no_revisions(monkeypatch):
    """What late events do stays in sight, as it does between a day's revision and the next."""
    monkeypatch.setattr("waitstream.server.events.revisions.start_if_due", lambda *_: False)
