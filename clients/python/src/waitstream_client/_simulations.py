"""Simulation jobs."""

from collections.abc import Mapping
from typing import Any, Literal

from ._calls import Call, idempotency, json_call, segment
from ._drivers import Pages
from ._flows import Flow, poll
from ._resource import Driver, Resource, listing, operation
from .errors import SimulationFailed
from .results import Simulation, SimulationSummary, StudyItem

_ROOT = "/v1/simulations"


class Simulations(Resource[Driver]):
    @operation
    def start(
        self,
        study: str,
        params: Mapping[str, Any] | None = None,
        *,
        seed: int | None = None,
        idempotency_key: str | None = None,
    ) -> Flow[Simulation]:
        """Queue a study. One job starts, however often this is retried."""
        body = {"study": study, "params": params or {}} | ({} if seed is None else {"seed": seed})
        call = json_call("POST", _ROOT, body, idempotency(idempotency_key))
        return self._result(call, Simulation)

    @operation
    def get(self, id: str) -> Flow[Simulation]:
        return self._result(Call("GET", _path(id)), Simulation)

    @operation
    def wait(
        self, id: str, *, timeout: float | None = None, interval: float = 0.5
    ) -> Flow[Simulation]:
        """The job once it is done, or else `SimulationFailed` or `WaitTimeout`."""
        job = yield from poll(_path(id), Simulation, _has_ended, self._policy, timeout, interval)
        if job.status != "done":
            message = f"The simulation {id} ended as {job.status}. {job.error or ''}"
            raise SimulationFailed(message.strip(), job)
        return job

    @listing
    def list(self, *, page_size: int = 100) -> Pages[SimulationSummary]:
        """Every job, newest first, without its results."""
        return self._pages(_ROOT, SimulationSummary, limit=page_size)

    @operation
    def cancel(self, id: str) -> Flow[Simulation]:
        """Cancel a job that is queued or running. One that has ended keeps its results."""
        return self._result(Call("POST", f"{_path(id)}/cancel"), Simulation)

    @operation
    def delete(self, id: str) -> Flow[None]:
        """Cancel a job that is queued or running. Remove one that has ended."""
        yield from self._send(Call("DELETE", _path(id)))

    @operation
    def figure(self, id: str, name: str, format: Literal["svg", "png"] = "svg") -> Flow[bytes]:
        """One figure of a job that is done. `name` is its name, or its path in `figures`."""
        file = f"{name.rpartition('/')[2].removesuffix('.svg')}.{format}"
        return (yield from self._send(Call("GET", f"{_path(id)}/figures/{segment(file)}"))).content

    @listing
    def studies(self) -> Pages[StudyItem]:
        """What a job can run, each with its parameters."""
        return self._pages("/v1/studies", StudyItem)


def _path(id: str) -> str:
    return f"{_ROOT}/{segment(id)}"


def _has_ended(job: Simulation) -> bool:
    """A status that is newer than this client has ended if the job says when."""
    return job.status in ("done", "failed", "cancelled") or job.finished_at is not None
