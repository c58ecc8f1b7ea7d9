"""The steps of `send`: check everything, post the batches in turn, and only then complete."""

import json
import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import typer

from waitstream.analysis.times import parse_time
from waitstream.cli._client import client, connected, explained
from waitstream.cli._send import events, rows
from waitstream.cli._send.report import Tally, reading
from waitstream.cli._send.sources import File, Query, Source
from waitstream.cli._send.spool import Spool, read_parts
from waitstream.cli._terminal import progress_bar
from waitstream.errors import InvalidConfig, InvalidInput, WaitstreamError
from waitstream.intake.options import ReadOptions
from waitstream.reading_options import COLUMN_PREFIX
from waitstream.server.analyses.states import engine_for, takes_events
from waitstream.store.analyses import Kind


@dataclass(frozen=True)
class Job:
    files: list[str]
    queries: list[str]
    source: str | None
    url: str | None
    stream: str | None
    experiment: str | None
    complete: list[str]
    through: str | None
    replace: bool
    batch_size: int
    reading: dict[str, Any]
    columns: list[str]


def run(job: Job) -> None:
    sources, options = _sources(job), _options(job)
    _check_flags(job, sources)
    with connected(job.url) as server:
        if job.stream is not None:
            _send_rows(server, "stream", job.stream, sources[0], options, job.batch_size)
        elif job.experiment is not None:
            _send_rows(server, "experiment", job.experiment, sources[0], options, job.batch_size)
        else:
            _send_events(server, job, sources, options)


def _sources(job: Job) -> list[Source]:
    if job.queries and not job.source:
        raise InvalidConfig("--sql needs the database's URL, as --source or WAITSTREAM_SOURCE.")
    queries = (Query(f"Query {n}", job.source or "", sql) for n, sql in enumerate(job.queries, 1))
    return [*map(File, job.files), *queries]


def _options(job: Job) -> ReadOptions:
    given = dict(job.reading)
    for pair in job.columns:
        field, equals, column = pair.partition("=")
        if not equals:
            raise InvalidConfig(f"--column takes FIELD=COLUMN, not {pair!r}.")
        given[COLUMN_PREFIX + field] = column
    with reading("Flags"):
        return ReadOptions.of(**given)


def _check_flags(job: Job, sources: list[Source]) -> None:
    targets = (job.stream is not None) + (job.experiment is not None)
    for is_wrong, message in (
        (not sources, "Give a file, or a query with --sql."),
        (targets > 1, "Give --stream or --experiment, not both."),
        (targets and job.complete, "--complete is for events; --stream and --experiment for rows."),
        (targets and job.replace, "--replace is for events; --stream and --experiment for rows."),
        (targets and len(sources) > 1, "Rows are ordered as a whole, so give one file or query."),
        (bool(job.complete) != bool(job.through), "--complete ID and --through TIME go together."),
    ):
        if is_wrong:
            raise InvalidConfig(message)
    try:
        if job.through and parse_time(job.through) > time.time() * 1e6:
            raise ValueError("is in the future, so not all events before it can have been sent")
    except ValueError as error:
        raise InvalidConfig(f"--through {error}.") from None


def _send_events(
    server: client.Client, job: Job, sources: list[Source], options: ReadOptions
) -> None:
    for id in job.complete:
        if server.experiments.get(id).config.get("events") is None:
            raise InvalidConfig(f"The experiment {id!r} takes rows, so it has nothing to complete.")
    tally = Tally("event")
    with tempfile.TemporaryDirectory(prefix="waitstream-") as folder:
        spool = Spool(Path(folder), options.time_zone)
        for source in sources:
            before = spool.size
            with reading(source.name):
                for part in read_parts(source, options):
                    tally.note_reading(source.name, part.report)
                    spool.add(part)
                if job.complete and spool.size == before:
                    raise InvalidInput(
                        "There are no events. If they are yet to be loaded, completing would score "
                        "units without them, for good."
                    )
        if spool.size:
            (_replace if job.replace else _post_batches)(server, job, spool, tally)
    typer.echo(tally)
    if job.through:
        _complete(server, job.complete, job.through)


def _post_batches(server: client.Client, job: Job, spool: Spool, tally: Tally) -> None:
    """Those that an earlier run got through are passed over, once the server shows it has them."""
    url, zone = job.url or os.environ.get("WAITSTREAM_URL"), job.reading["time_zone"]
    journal = events.Journal(url, zone, job.files, job.queries)
    with _saying_how_far(tally, spool.size), progress_bar("Sending", spool.size) as advance:
        for size, body in events.batches(spool.in_sending_order(), job.batch_size):
            if (is_stored := journal.has(body)) and tally.sent:
                tally.note_repeat(size)
            else:
                tally.note_receipt(size, receipt := server.events.add(body, time_zone=zone))
                if is_stored and (receipt.accepted or not receipt.duplicates):
                    journal.discard()  # It is another database, or they were deleted.
                journal.note_stored()
            advance(tally.sent)
    journal.discard()


def _replace(server: client.Client, job: Job, spool: Spool, tally: Tally) -> None:
    body, zone = events.body(pl.concat(spool.in_sending_order())), job.reading["time_zone"]
    try:
        tally.note_receipt(spool.size, server.events.replace(body, time_zone=zone))
    except client.ApiError as error:
        if error.status != 413:
            raise
        advice = "--replace is one request, so send a shorter range at a time. Nothing changed."
        raise WaitstreamError(f"{explained(error)} {advice}") from None


def _complete(server: client.Client, ids: Iterable[str], through: str) -> None:
    """One experiment that was closed must not hold up the others."""
    failures = []
    for id in ids:
        try:
            typer.echo(f"{id}: {server.experiments.complete(id, through).summary}")
        except client.Conflict as error:
            failures.append(explained(error))
    if failures:
        raise WaitstreamError(" ".join(failures))


def _send_rows(
    server: client.Client, kind: Kind, id: str, source: Source, options: ReadOptions, size: int
) -> None:
    analyses = server.streams if kind == "stream" else server.experiments
    before = analyses.get(id)
    engine = engine_for(kind, json.dumps(before.config))
    if takes_events(engine):
        raise InvalidConfig(f"The experiment {id!r} takes events. Leave --experiment out.")
    with reading(source.name):
        batch = rows.read(source, engine, options, before.feed.first_file or {})
    if engine.deadlines.awaiting_file(engine.start()):
        size = max(len(batch), 1)  # A deadline of "all" is the size of the first request.
    tally = Tally("row")
    tally.note_reading(source.name, batch)
    with _saying_how_far(tally, len(batch)), progress_bar("Sending", len(batch)) as advance:
        for count, body, key in rows.batches(batch, engine, size):
            query = rows.query(batch, options, is_first=not tally.sent)
            receipt = analyses.add(id, body, idempotency_key=key, **query)
            # A repeated key gets its first answer, whose state is from before this run.
            if key is not None and receipt.accepted and getattr(receipt, kind).t <= before.t:
                tally.note_repeat(count)
            else:
                tally.note_receipt(count, receipt)
            advance(tally.sent)
    typer.echo(tally)
    typer.echo(f"{id}: {analyses.get(id).summary}")


@contextmanager
def _saying_how_far(tally: Tally, total: int) -> Iterator[None]:
    try:
        yield
    except client.RequestError as error:
        raise WaitstreamError(f"Stopped after {tally.sent:,} of {total:,}. {_why(error)}") from None


def _why(error: client.RequestError) -> str:
    if isinstance(error, client.ApiError) and error.code == "idempotency_key_reused":
        return (
            "The same rows were sent before, in another order or with another --batch-size. To "
            "resume, repeat that command. If these are other units, give them ids."
        )
    if isinstance(error, client.ApiError) and error.status == 413:
        return f"{explained(error)} Try a smaller --batch-size."
    if isinstance(error, client.ConnectionFailed | client.Unavailable):
        return f"{explained(error)} Run the same command again to resume; nothing counts twice."
    return explained(error)
