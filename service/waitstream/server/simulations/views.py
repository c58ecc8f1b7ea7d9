"""The API's request and response types for simulation jobs."""

import json
from typing import Annotated, Any

import orjson
from pydantic import Field, Strict
from typing_extensions import TypedDict

from waitstream.stats.spec import Spec
from waitstream.store.simulations import Job, Status
from waitstream.studies.registry import NAMES
from waitstream.studies.results import Results
from waitstream.studies.runner import DEFAULT_SEED, LARGEST_SEED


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


def summary(job: Job) -> SimulationSummary:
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


def whole(job: Job, stored_results: bytes | None) -> Simulation:
    results: Results | None = None if stored_results is None else orjson.loads(stored_results)
    folder = f"/v1/simulations/{job.id}/figures"
    for result in (results or {}).values():
        result["figures"] = [f"{folder}/{name}.svg" for name in result["figures"]]
    return {**summary(job), "results": results}
