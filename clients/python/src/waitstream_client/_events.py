"""Raw events: exposures and outcomes, which the server turns into experiments' rows."""

import uuid
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

from ._calls import Call, json_call, moment, read_options, segment, upload_call
from ._encoding import encode_observations
from ._flows import Flow, poll
from ._recorder import Recorder
from ._reports import Undelivered
from ._resource import Driver, Resource, operation
from .errors import UsageError
from .results import Deletion, Erasure, EventNames, EventReceipt, ReplacementReceipt

Id = str | int | uuid.UUID

_PATH = "/v1/events"


class EventRecorder(Recorder):
    """A `Recorder` of events. Make one with `client.events.recorder()`.

    An event gets its id and its time when it is recorded, so neither a retry nor an outage changes
    what it counts for. `unit` may be None where there is an `anonymous_id`; giving both links them.
    """

    _receipt = EventReceipt

    def exposure(
        self,
        unit: Id | None,
        experiment: str,
        arm: str,
        properties: Mapping[str, Any] | None = None,
        *,
        anonymous_id: Id | None = None,
        id: Id | None = None,
        time: datetime | str | None = None,
    ) -> bool:
        """Record that the unit saw this arm. False if the buffer is full."""
        fields = {"unit": unit, "anonymous_id": anonymous_id, "id": id, "time": time}
        fields |= {"event": "exposure", "experiment": experiment, "arm": arm}
        return self.record({**fields, "properties": properties})

    def track(
        self,
        unit: Id | None,
        event: str,
        properties: Mapping[str, Any] | None = None,
        *,
        anonymous_id: Id | None = None,
        id: Id | None = None,
        time: datetime | str | None = None,
    ) -> bool:
        """Record that the unit did something, such as `purchase`. False if the buffer is full."""
        fields = {"unit": unit, "anonymous_id": anonymous_id, "id": id, "time": time}
        return self.record({**fields, "event": event, "properties": properties})

    def record(self, row: Mapping[str, Any]) -> bool:
        """Record an event in the API's own form, such as one that was undelivered."""
        id, time = row.get("id"), row.get("time")
        stamps = {
            "id": str(uuid.uuid4()) if id is None else id,
            "time": datetime.now(UTC) if time is None else moment(time, "time"),
        }
        return super().record({**row, **stamps})


class Events(Resource[Driver]):
    """Events belong to the server, and serve every experiment that has `events`."""

    @operation
    def add(
        self, data: Any, /, *, idempotency_key: str | None = None, **options: Any
    ) -> Flow[EventReceipt]:
        """Store events, all or none. They count once, however often this is retried.

        `data` is as for `streams.add`, and `options` are the route's query parameters, such as
        `unit="user_id"`.
        """
        body, media_type = encode_observations(data)
        call = upload_call(_PATH, body, media_type, read_options(options), idempotency_key)
        return self._result(call, EventReceipt)

    @operation
    def replace(self, data: Any, /, **options: Any) -> Flow[ReplacementReceipt]:
        """As `add`, and delete all other events of each name from its first time here to its last.

        It is one change, and needs an admin key.
        """
        body, media_type = encode_observations(data)
        call = upload_call(f"{_PATH}/replacements", body, media_type, read_options(options), None)
        return self._result(call, ReplacementReceipt)

    @operation
    def delete(
        self,
        ids: Iterable[Id] | None = None,
        *,
        event: str | None = None,
        experiment: str | None = None,
        start: datetime | str | None = None,
        end: datetime | str | None = None,
        dry_run: bool = False,
    ) -> Flow[Deletion]:
        """Delete events by their `ids`, or by `event` from `start` until just before `end`.

        `dry_run` only counts them. It needs an admin key.
        """
        if isinstance(ids, str | bytes):
            raise UsageError("Give a list of ids, even for one.")
        body = {
            "ids": None if ids is None else list(ids),
            "event": event,
            "experiment": experiment,
            "from": None if start is None else moment(start, "start"),
            "to": None if end is None else moment(end, "end"),
            "dry_run": dry_run,
        }
        return self._result(json_call("POST", f"{_PATH}/deletions", body), Deletion)

    @operation
    def names(self) -> Flow[EventNames]:
        """The events and experiments that the server has seen."""
        return self._result(Call("GET", f"{_PATH}/names"), EventNames)

    @operation
    def erase(self, units: Iterable[Id]) -> Flow[Erasure]:
        """Remove these units from everything, and wait for that. It needs an admin key."""
        if isinstance(units, str | bytes):
            raise UsageError("Give a list of units, even for one.")
        call = json_call("POST", "/v1/erasures", {"units": list(units)})
        erasure = yield from self._result(call, Erasure)
        if erasure.status != "running":
            return erasure
        path = f"/v1/erasures/{segment(erasure.id)}"
        return (yield from poll(path, Erasure, _has_ended, self._policy, None, 1.0))

    @operation
    def erasure(self, id: str) -> Flow[Erasure]:
        """How an erasure stands."""
        return self._result(Call("GET", f"/v1/erasures/{segment(id)}"), Erasure)

    def recorder(
        self,
        *,
        batch_size: int = 1000,
        interval: float = 1.0,
        capacity: int = 100_000,
        on_undelivered: Callable[[Undelivered], object] | None = None,
    ) -> EventRecorder:
        """A buffer with `exposure` and `track`. The arguments are those of `streams.recorder`."""
        return EventRecorder(
            self._driver.connection,
            _PATH,
            {},
            batch_size=batch_size,
            interval=interval,
            capacity=capacity,
            on_undelivered=on_undelivered,
        )


def _has_ended(erasure: Erasure) -> bool:
    return erasure.status != "running"
