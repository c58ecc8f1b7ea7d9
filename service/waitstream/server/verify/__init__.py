"""Checking what is stored against a replay of the stored observations. It only reads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from waitstream.server.analyses.states import check_id, engine_for, takes_events
from waitstream.server.errors import NotFound
from waitstream.server.verify.replay import Replay
from waitstream.store import analyses, queries
from waitstream.store.analyses import Analysis, Kind
from waitstream.store.database import Database


@dataclass(frozen=True)
class VerifyReport:
    """What `verify` found for one analysis."""

    kind: str
    id: str
    rows: int
    differences: list[str]


def verify_database(database: Database, names: Sequence[str] = ()) -> Iterator[VerifyReport]:
    """Report on the analyses of these names, or on all. Each is read at one moment."""
    every = ((each.kind, each.name) for page in analyses.pages(database) for each in page)
    for kind, name in _named(database, names) if names else every:
        with database.read() as connection:
            analysis = analyses.find(connection, kind, name)
            if analysis is None:  # Deleted since it was listed.
                continue
            replay = _replay_type(analysis)(database, connection, analysis)
            differences = replay.differences()
        yield VerifyReport(kind, name, replay.rows, differences)
    if not names:
        with database.read() as connection:
            lost = queries.orphans(connection)
        for key in lost:
            yield VerifyReport(
                "unknown", str(key), 0, ["rows: their stream or experiment is missing"]
            )


def _replay_type(analysis: Analysis) -> type[Replay]:
    try:
        if not takes_events(engine_for(analysis.kind, analysis.config)):
            return Replay
    except ValueError:  # The replay reports a damaged configuration.
        return Replay
    from waitstream.server.verify.stages import StagedReplay

    return StagedReplay


def _named(database: Database, names: Sequence[str]) -> list[tuple[Kind, str]]:
    for name in names:
        check_id(name)
    with database.read() as connection:
        found = analyses.find_many(
            connection, {(k, name) for k in analyses.KINDS for name in names}
        )
    if unknown := sorted({*names} - {name for _, name in found}):
        raise NotFound(f"There is no stream or experiment '{unknown[0]}' in {database}.")
    return sorted(found)
