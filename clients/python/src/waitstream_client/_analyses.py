"""Streams and experiments, the two kinds of analysis."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import Any, ClassVar, Generic, Literal, TypeVar

from ._answers import result_of
from ._calls import Call, json_call, moment, read_options, segment, upload_call
from ._drivers import Pages
from ._encoding import encode_observations
from ._events import Id
from ._flows import Flow, poll
from ._recorder import Recorder
from ._reports import Undelivered
from ._resource import Driver, Resource, listing, operation
from .errors import ClosedWithoutDecision, SplitAlarm, UsageError
from .results import (
    ExperimentReceipt,
    ExperimentState,
    HistoryPoint,
    LevelItem,
    Revisions,
    RowReceipt,
    StreamReceipt,
    StreamState,
    ThresholdItem,
    UnitView,
)

State = TypeVar("State", bound=StreamState | ExperimentState)
Answer = TypeVar("Answer", bound=StreamReceipt | ExperimentReceipt)


class _Analyses(Resource[Driver], Generic[Driver, State, Answer]):
    """The calls that streams and experiments share."""

    _kind: ClassVar[str]
    _state: type[State]
    _receipt: type[Answer]

    def _path(self, id: str) -> str:
        return f"/v1/{self._kind}s/{segment(id)}"

    @operation
    def create(self, id: str, config: Mapping[str, Any] | None = None) -> Flow[State]:
        """Safe to repeat. Another configuration under the same id raises `Conflict`."""
        return self._result(json_call("PUT", self._path(id), config or {}), self._state)

    @operation
    def get(self, id: str) -> Flow[State]:
        """The state. Look as often as you like."""
        return self._result(Call("GET", self._path(id)), self._state)

    @listing
    def list(
        self,
        *,
        search: str | None = None,
        action: str | None = None,
        owner: str | None = None,
        tags: Sequence[str] = (),
        page_size: int = 100,
    ) -> Pages[State]:
        """Every state, in order of id. `search` has words of the id or the description."""
        filters = {"q": search, "action": action, "owner": owner, "tag": tags}
        return self._pages(f"/v1/{self._kind}s", self._state, limit=page_size, **filters)

    @operation
    def update(self, id: str, /, **description: Any) -> Flow[State]:
        """Change the `title`, `hypothesis`, `owner` or `tags`. None clears one."""
        return self._result(json_call("PATCH", self._path(id), description), self._state)

    @operation
    def move_deadline(self, id: str, deadline: int | str | date) -> Flow[State]:
        """Move it to a number of rows, a date or a duration such as "21d", until it is reached."""
        body = {"deadline": deadline.isoformat() if isinstance(deadline, date) else deadline}
        return self._result(json_call("PATCH", self._path(id), body), self._state)

    @operation
    def close(self, id: str, decision: Mapping[str, Any] | None = None) -> Flow[State]:
        """Take no more observations, for good. A `decision` has an `action`, `arm` and `note`."""
        call = json_call("POST", f"{self._path(id)}/close", {"decision": decision})
        return self._result(call, self._state)

    @operation
    def copy(
        self, id: str, new_id: str, *, through: int | None = None, without: Iterable[Id] = ()
    ) -> Flow[State]:
        """A new test with the rows up to the `t` of `through`, but for those of the ids `without`.

        Safe to repeat. It is valid only if the correction does not depend on the result.
        """
        if isinstance(without, str | bytes):
            raise UsageError("`without` takes a list of ids, not one.")
        body = {"id": new_id, "through": through, "without": list(without)}
        return self._result(json_call("POST", f"{self._path(id)}/copies", body), self._state)

    @operation
    def delete(self, id: str, *, if_empty: bool = False) -> Flow[None]:
        """Remove it, with its observations. With `if_empty`, having any raises `Conflict`."""
        yield from self._send(Call("DELETE", self._path(id), {"if_empty": if_empty or None}))

    @operation
    def add(
        self, id: str, data: Any, /, *, idempotency_key: str | None = None, **options: Any
    ) -> Flow[Answer]:
        """Store and score rows, all or none. They count once, however often this is retried.

        `data` is a row as a dict, a list of rows, a dict of columns, a pandas or polars frame,
        or a file as a path, bytes or an open file. `options` are the route's query parameters,
        such as `value="revenue"`, `id="user"`, `missing="zero"` or `allocation={"a": 9, "b": 1}`.
        """
        body, media_type = encode_observations(data)
        path, query = f"{self._path(id)}/observations", read_options(options)
        response = yield from self._send(
            upload_call(path, body, media_type, query, idempotency_key)
        )
        if self._kind in result_of(response, RowReceipt).raw:
            return result_of(response, self._receipt)
        # The repeat of a recorder's request gets that request's answer, which has no state.
        state = yield from self._result(Call("GET", self._path(id)), self._state)
        return result_of(response, self._receipt, **{self._kind: state.raw})

    @listing
    def observations(self, id: str, *, page_size: int = 10_000) -> Pages[dict[str, Any]]:
        """Every row, in the order scored."""
        return self._pages(f"{self._path(id)}/observations", dict[str, Any], limit=page_size)

    @operation
    def export(self, id: str, format: Literal["csv", "ndjson"] = "csv") -> Flow[bytes]:
        """Every row as one file, which `add` takes back with `shuffle=False`."""
        call = Call("GET", f"{self._path(id)}/observations", {"format": format})
        return (yield from self._send(call)).content

    def recorder(
        self,
        id: str,
        /,
        *,
        batch_size: int = 1000,
        interval: float = 1.0,
        capacity: int = 100_000,
        on_undelivered: Callable[[Undelivered], object] | None = None,
        **options: Any,
    ) -> Recorder:
        """A buffer that sends rows at `batch_size`, or once one has waited `interval` seconds.

        It holds at most `capacity` rows. `options` are those of `add`.
        """
        return Recorder(
            self._driver.connection,
            f"{self._path(id)}/observations",
            read_options(options),
            batch_size=batch_size,
            interval=interval,
            capacity=capacity,
            on_undelivered=on_undelivered,
        )

    @operation
    def wait_for_recommendation(
        self, id: str, *, timeout: float | None = None, interval: float = 1.0
    ) -> Flow[State]:
        """The state once its `recommendation.action` is not `continue`. The timeout raises.

        Check that action: it may be `roll_back` or `broken` as well as `ship`.
        """

        def is_over(state: State) -> bool:
            if state.recommendation is None:
                raise UsageError(f"{id!r} has no recommendation: only A/B tests have one.")
            return state.recommendation.action != "continue"

        return poll(self._path(id), self._state, is_over, self._policy, timeout, interval)

    def _wait(
        self, id: str, is_decided: Callable[[State], bool], timeout: float | None, interval: float
    ) -> Flow[State]:
        def is_over(state: State) -> bool:
            if state.split is not None and state.split.alarm:
                raise SplitAlarm(f"{id!r} has a split alarm. {state.summary}", state)
            return is_decided(state) or state.closed

        state = yield from poll(
            self._path(id), self._state, is_over, self._policy, timeout, interval
        )
        if not is_decided(state):
            raise ClosedWithoutDecision(f"{id!r} was closed before that decision.", state)
        return state


class Streams(_Analyses[Driver, StreamState, StreamReceipt]):
    """A stream is one test. `{}` configures an A/B test of `control` and `treatment`."""

    _kind, _state, _receipt = "stream", StreamState, StreamReceipt

    @operation
    def wait_for_decision(
        self, id: str, *, timeout: float | None = None, interval: float = 1.0
    ) -> Flow[StreamState]:
        """The state once it has rejected. A split alarm, closing or the timeout raises."""
        return self._wait(id, lambda state: state.rejected, timeout, interval)

    @operation
    def thresholds(self, id: str, *alphas: float) -> Flow[list[ThresholdItem]]:
        """When the e-value first reached 1/alpha, by default for the stream's own alpha."""
        path = f"{self._path(id)}/thresholds"
        return self._items(path, ThresholdItem, alpha=list(alphas) or None)

    @operation
    def levels(self, id: str, *, after: int = 0, limit: int = 100) -> Flow[list[LevelItem]]:
        """Some of the schedule's levels, which may have no end, and when each fired."""
        return self._items(f"{self._path(id)}/levels", LevelItem, after=after, limit=limit)

    @operation
    def history(self, id: str, *, points: int = 500) -> Flow[list[HistoryPoint]]:
        """Evenly spaced moments, with the decision and the present."""
        return self._items(f"{self._path(id)}/history", HistoryPoint, points=points)


class Experiments(_Analyses[Driver, ExperimentState, ExperimentReceipt]):
    """An experiment compares several arms with control on several metrics."""

    _kind, _state, _receipt = "experiment", ExperimentState, ExperimentReceipt

    @operation
    def wait_for_decision(
        self,
        id: str,
        *,
        metric: str | None = None,
        arm: str | None = None,
        timeout: float | None = None,
        interval: float = 1.0,
    ) -> Flow[ExperimentState]:
        """The state once any comparison is discovered, of this `metric` and `arm` if given.

        A split alarm, closing or the timeout raises.
        """

        def is_decided(state: ExperimentState) -> bool:
            every = state.comparisons
            watched = [c for c in every if metric in (None, c.metric) and arm in (None, c.arm)]
            if not watched:
                raise UsageError(
                    f"No comparison has metric={metric!r} and arm={arm!r}. The metrics are "
                    f"{sorted({c.metric for c in every})}, and the arms "
                    f"{sorted({c.arm for c in every})}."
                )
            return any(comparison.discovered for comparison in watched)

        return self._wait(id, is_decided, timeout, interval)

    @operation
    def history(self, id: str, index: int, *, points: int = 500) -> Flow[list[HistoryPoint]]:
        """Evenly spaced moments of the comparison with this `index`."""
        path = f"{self._path(id)}/comparisons/{segment(str(index))}/history"
        return self._items(path, HistoryPoint, points=points)

    @operation
    def complete(self, id: str, through: date | str) -> Flow[ExperimentState]:
        """Declare that all events before `through` are sent, and score the windows that end by it.

        Flush any recorder first. A date stands for its start, in UTC.
        """
        body = {"through": moment(through, "through")}
        return self._result(json_call("POST", f"{self._path(id)}/complete", body), ExperimentState)

    @operation
    def change_allocation(
        self, id: str, allocation: Mapping[str, float] | None, start: date | str
    ) -> Flow[ExperimentState]:
        """Declare the split for first exposures from `start` on. None ends enrolment."""
        body = {"from": moment(start, "start"), "allocation": allocation}
        call = json_call("POST", f"{self._path(id)}/allocations", body)
        return self._result(call, ExperimentState)

    @operation
    def withdraw_allocation(self, id: str, start: date | str) -> Flow[ExperimentState]:
        """Withdraw the change of the split that was declared for `start`."""
        time = moment(start, "start")
        query = {"from": time.isoformat() if isinstance(time, date) else time}
        return self._result(Call("DELETE", f"{self._path(id)}/allocations", query), ExperimentState)

    @operation
    def edit(self, id: str, patch: Mapping[str, Any]) -> Flow[ExperimentState]:
        """Merge a patch into the configuration of one that takes events. None removes a key."""
        return self._result(json_call("PATCH", self._path(id), patch), ExperimentState)

    @operation
    def revise(self, id: str) -> Flow[ExperimentState]:
        """Score it again from the log. The state is `revising` until that is done."""
        return self._result(Call("POST", f"{self._path(id)}/revisions"), ExperimentState)

    @operation
    def refresh(self, id: str) -> Flow[ExperimentState]:
        """Ask its source now. A refresh that takes over 20 seconds goes on after the answer."""
        return self._result(Call("POST", f"{self._path(id)}/refresh"), ExperimentState)

    @operation
    def revisions(self, id: str) -> Flow[Revisions]:
        """Each revision's cause, time and last advice, and every edit."""
        return self._result(Call("GET", f"{self._path(id)}/revisions"), Revisions)

    @operation
    def unit(self, id: str, unit: Id) -> Flow[UnitView]:
        """One unit's exposure, events and fields, and when each metric scored it or will."""
        return self._result(Call("GET", f"{self._path(id)}/units", {"unit": str(unit)}), UnitView)
