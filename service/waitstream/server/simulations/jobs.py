"""Submitting, reading and cancelling simulation jobs."""

import hashlib
import json
import re
import secrets
import time
from typing import Annotated, Any

import orjson
from pydantic import Field, Strict
from typing_extensions import TypedDict

from waitstream.server import clock
from waitstream.server.analyses.states import check_id
from waitstream.server.errors import IdempotencyKeyReused, NotFound, Overloaded
from waitstream.server.simulations.snapshot import with_outcomes
from waitstream.server.simulations.supervisor import Supervisor
from waitstream.server.simulations.worker import PARAMS, RESULTS
from waitstream.server.tasks import TaskRunner
from waitstream.settings import Settings
from waitstream.stats.spec import Spec
from waitstream.store import simulations
from waitstream.store.database import Connection, Database
from waitstream.store.simulations import SimulationJob, Status
from waitstream.studies.registry import NAMES
from waitstream.studies.results import Results
from waitstream.studies.runner import DEFAULT_SEED, LARGEST_SEED, prepare


class SimulationRequest(Spec):
    """A study to run. The same study, seed and parameters always give the same numbers."""

    study: Annotated[str, Strict()] = Field(json_schema_extra={"enum": list(NAMES)})
    seed: Annotated[int, Strict()] = Field(DEFAULT_SEED, ge=0, le=LARGEST_SEED)
    params: dict[str, Any] = Field({}, description="As GET /v1/studies describes them.")


class SimulationSummary(TypedDict):
    """A job, without its results."""

    id: str
    study: str
    seed: int
    params: Annotated[dict[str, Any], Field(description="As sent, less any `outcomes`.")]
    status: Status
    progress: Annotated[float, Field(description="From 0 to 1. It starts again with an attempt.")]
    attempts: int
    passed: Annotated[bool | None, Field(description="Whether every check passed, once done.")]
    error: Annotated[str | None, Field(description="Why it failed.")]
    created_at: str
    started_at: str | None
    finished_at: str | None


class Simulation(SimulationSummary):
    """A job. Once it is done, `results` has each study's series, checks and figures' paths."""

    results: Results | None


def summary(job: SimulationJob) -> SimulationSummary:
    request = json.loads(job.request)
    return {
        "id": job.id,
        "study": request["study"],
        "seed": request["seed"],
        "params": request["params"],
        "status": job.status,
        "progress": job.progress,
        "attempts": job.attempts,
        "passed": job.passed,
        "error": job.error,
        "created_at": job.created_at,
        "started_at": job.started_at,
        "finished_at": job.finished_at,
    }


def whole(job: SimulationJob, stored_results: bytes | None) -> Simulation:
    results: Results | None = None if stored_results is None else orjson.loads(stored_results)
    folder = f"/v1/simulations/{job.id}/figures"
    for result in (results or {}).values():
        result["figures"] = [f"{folder}/{name}.svg" for name in result["figures"]]
    return {**summary(job), "results": results}


_is_figure = re.compile(r"[\w.-]+\.(svg|png)", re.ASCII).fullmatch


class Simulations:
    """The queue of simulation jobs. Its methods block, so call them off the event loop."""

    def __init__(self, database: Database, settings: Settings, runner: TaskRunner) -> None:
        self._database, self._settings, self._runner = database, settings, runner
        runner.register(simulations.TASK, Supervisor(database, settings), one_per_machine=True)

    def submit(self, body: Any, key: str | None = None) -> Simulation:
        """Queue a job. While a job is kept, its idempotency `key` gives that job again."""
        request = SimulationRequest.parse(body)
        job = _new_job(request, key)
        with self._database.read() as connection:
            if earlier := self._admit(connection, job):
                return _with_results(connection, earlier)
        params = request.params
        if request.study == "calibration":
            params = with_outcomes(self._database, params)
        prepare(request.study, params)
        files = {PARAMS: json.dumps(params).encode()}
        with self._database.write() as connection:
            simulations.lock_queue(connection)
            if earlier := self._admit(connection, job):
                return _with_results(connection, earlier)
            simulations.add(connection, job)
            simulations.add_files(connection, job.id, files)
        self._runner.wake(simulations.TASK)
        return whole(job, None)

    def _admit(self, connection: Connection, job: SimulationJob) -> SimulationJob | None:
        """The job that this one repeats, or None if there is room for it."""
        if job.key_digest and (earlier := simulations.find(connection, key_digest=job.key_digest)):
            if earlier.request_digest != job.request_digest:
                raise IdempotencyKeyReused(
                    "This Idempotency-Key came earlier with another request. Use a new key."
                )
            return earlier
        limit = self._settings.max_queued_simulations
        if simulations.count_unfinished(connection) >= limit:
            raise Overloaded(
                f"The queue is at its limit of {limit:,} unfinished simulations, and nothing "
                "changed. Wait for one, or cancel one."
            )
        return None

    def get(self, id: str) -> Simulation:
        with self._database.read() as connection:
            return _with_results(connection, _require(connection, id))

    def page(self, after: str, limit: int) -> tuple[list[SimulationSummary], str | None]:
        """Jobs, newest first, and the cursor of the next page."""
        with self._database.read() as connection:
            found = simulations.page(connection, after, limit + 1)
        following = found[limit - 1].id if len(found) > limit else None
        return [summary(job) for job in found[:limit]], following

    def figure(self, id: str, file: str) -> bytes:
        with self._database.read() as connection:
            job = _require(connection, id)
            content = simulations.read_file(connection, id, file) if _is_figure(file) else None
        if content is not None:
            return content
        if job.status != "done":
            raise NotFound(f"The simulation is {job.status}, and has figures only once it is done.")
        raise NotFound(f"There is no figure {file[:80]!r}. The results list those that exist.")

    def cancel(self, id: str) -> Simulation:
        """Cancel a job that is unfinished, and leave one that is not."""
        with self._database.write() as connection:
            self._cancel(connection, id)
        return self.get(id)

    def delete(self, id: str) -> None:
        """Cancel a job that is unfinished, and remove one that is not."""
        with self._database.write() as connection:
            if not self._cancel(connection, id):
                simulations.remove(connection, id)

    def _cancel(self, connection: Connection, id: str) -> bool:
        simulations.lock_queue(connection)
        _require(connection, id)
        if cancelled := simulations.end(connection, id, "cancelled", clock.now()):
            simulations.keep_newest(connection, self._settings.kept_simulations)
        return cancelled


def _new_job(request: SimulationRequest, key: str | None) -> SimulationJob:
    shown = {name: value for name, value in request.params.items() if name != "outcomes"}
    return SimulationJob(
        id=f"{time.time_ns() // 1000:014x}{secrets.token_hex(5)}",
        request=json.dumps({"study": request.study, "seed": request.seed, "params": shown}),
        created_at=clock.now(),
        key_digest=None if key is None else _digest(key),
        request_digest=_digest(json.dumps(request.model_dump(), sort_keys=True)),
    )


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()


def _require(connection: Connection, id: str) -> SimulationJob:
    check_id(id)
    job = simulations.find(connection, id=id)
    if job is None:
        raise NotFound(f"There is no simulation '{id}'. It may have been removed, or be too old.")
    return job


def _with_results(connection: Connection, job: SimulationJob) -> Simulation:
    return whole(job, simulations.read_file(connection, job.id, RESULTS))
