"""An engine's deadlines: rows, dates or durations, and their moves.

The accounts only ever know a number of rows. For a date they are told how much of its time has
passed, and their betting is ended when it has. Whatever changes a deadline and is not in the rows
is kept in the state's `moves`, so that a replay can make it again.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from waitstream.analysis.advice.advisor import Mark
from waitstream.analysis.config import ALL, EXPOSED_AT, is_dated
from waitstream.analysis.engines.comparison import Run, Selection
from waitstream.analysis.engines.stages import Block, Part, Stage, stage_rows
from waitstream.analysis.presentation.views import Outlook, WholeDeadline
from waitstream.analysis.state import ComparisonState, Moment, Move, State
from waitstream.analysis.times import is_duration, microseconds, parse_time, show_time
from waitstream.errors import InvalidConfig, InvalidInput
from waitstream.stats.fields import Field, take
from waitstream.stats.running import Values, at, finite, first_true, operations_for
from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.ab.deadline import UNKNOWN_SIZE, expected_size
from waitstream.stats.span import SpanState, update_span

NEAR = 0.8
"""The share of a deadline at which to think about moving it."""
LONGER = 1.5
MOST_MOVES = 100
HEAD_SHARE = 1 / 2
"""A bet that is misled by stray rows is lost for good, so they are set aside at the first sign."""
FEWEST_ROWS = 128
"""A duration does not run out on fewer, which may be testers' visits before the launch."""

TIME_FIELD = Field(EXPOSED_AT, type="time", low=0, zero_fills=False)
"""What posted rows need under a date or a duration."""


class FixedDeadline(InvalidInput):
    """The test has no deadline that can still be moved."""


class MetricDeadline(NamedTuple):
    """The deadline that one metric's comparisons share."""

    metric: str | None
    stage: int
    shares: dict[int, Fraction]
    """Under each comparison's index, its two arms' share of the rows."""
    configured: int | str
    is_own: bool
    """Whether it is the metric's own, and so does not move with the experiment's."""
    decides: bool = True
    """False for an `info` metric."""


class Deadlines:
    """`configured` is the deadline of the whole test, and `tests` are all its comparisons'."""

    def __init__(
        self,
        configured: int | str | None,
        metrics: Sequence[MetricDeadline],
        tests: Sequence[Any],
        stages: Sequence[Stage],
        has_times: bool,
    ) -> None:
        self._configured, self.metrics, self._stages = configured, metrics, stages
        self._tests: Sequence[AB] = tests
        self._movable = [each for each in metrics if not each.is_own]
        self.has_times = has_times and bool(metrics)
        self._has_all = any(each.configured == ALL for each in metrics)
        self._timed_stages = {0, *(each.stage for each in metrics)}

    def value(self, state: State, metric: MetricDeadline | None = None) -> Any:
        """The deadline in force: a metric's, or the whole test's."""
        if metric is not None and metric.is_own:
            return metric.configured
        for move in reversed(state.get("moves", ())):
            if "deadline" in move:
                return move["deadline"]
        return self._configured

    def _is_open(self, state: State, metric: MetricDeadline) -> bool:
        return any(self._bets(index, state["comparisons"][index]) for index in metric.shares)

    def _bets(self, index: int, own: ComparisonState) -> bool:
        track = own["track"]
        return "ended" not in own["facts"] and track["t"] < track["test"]["deadline_n"]

    def _dated(self, state: State) -> Iterator[tuple[MetricDeadline, str]]:
        """The metrics whose deadline is a date or a duration, and has not been reached."""
        for metric in self.metrics:
            if is_dated(value := self.value(state, metric)) and self._is_open(state, metric):
                yield metric, value

    def split(self, state: State, block: Block) -> tuple[Block, Block, list[MetricDeadline]]:
        """A block's rows before the first that is past a date, the rest, and whose date it is."""
        passed: dict[int, list[MetricDeadline]] = {}
        for metric, value in self._dated(state):
            if (part := block.get(metric.stage)) is None:
                continue
            done, times = stage_rows(state)[metric.stage], part.rows[EXPOSED_AT]
            _, starts, latest = update_span(_span(state, metric.stage), done, times, HEAD_SHARE)
            is_past = latest >= _end(value, starts)
            if is_duration(value):
                is_past &= operations_for(times).count(done, times) >= FEWEST_ROWS
            if (position := first_true(is_past)) is not None:
                passed.setdefault(int(part.places[position]), []).append(metric)
        if not passed:
            return block, {}, []
        return *_cut(block, min(passed)), passed[min(passed)]

    def with_elapsed(
        self, before: State, after: State, block: Block, selections: Sequence[Selection | None]
    ) -> Sequence[Selection | None]:
        """Add a block's times to `after`, a new state, and tell the comparisons that have dates."""
        done, spanned = stage_rows(before), {}
        after["spans"] = spans = list(before.get("spans") or [None] * len(done))
        for stage in self._timed_stages & block.keys():
            times = block[stage].rows[EXPOSED_AT]
            spanned[stage] = update_span(spans[stage], done[stage], times, HEAD_SHARE)
            spans[stage] = spanned[stage].state
        told = list(selections)
        for metric, value in self._dated(before):
            if metric.stage not in block:
                continue
            elapsed = _elapsed(value, *spanned[metric.stage][1:])
            for index in metric.shares:
                if (own := told[index]) and self._bets(index, before["comparisons"][index]):
                    positions = block[metric.stage].places.searchsorted(own.places)
                    told[index] = own._replace(rows={**own.rows, "elapsed": at(elapsed, positions)})
        return told

    def reached(self, before: State, after: State, runs: Sequence[Run]) -> Iterator[Mark]:
        """The places in a block at which deadlines that count rows were reached."""
        old, new = before["comparisons"], after["comparisons"]
        for metric in self.metrics:
            value, indexes = self.value(before, metric), list(metric.shares)
            if value == ALL:
                for index in indexes:
                    if "at_deadline" in new[index]["track"] and self._bets(index, old[index]):
                        left = old[index]["track"]["test"]["deadline_n"] - old[index]["track"]["t"]
                        yield Mark(int(runs[index].places[int(left) - 1]), index, "ended")
            elif isinstance(value, int) and _metric_rows(new, indexes) >= value:
                left = value - _metric_rows(old, indexes)
                if left > 0 and "ended" not in old[indexes[0]]["facts"]:
                    places = np.unique(np.concatenate([runs[index].places for index in indexes]))
                    yield from (Mark(int(places[left - 1]), index, "ended") for index in indexes)

    def ended(self, state: State, metrics: Sequence[MetricDeadline]) -> State:
        """The state once these metrics' dates have passed."""
        comparisons, rows = state["comparisons"].copy(), stage_rows(state)
        for metric in metrics:
            for index in metric.shares:
                own, test = comparisons[index], self._tests[index]
                track = own["track"].copy()
                if self._bets(index, own):
                    track["at_deadline"] = list(map(finite, Moment.of(track, test.traced).pack()))
                    track["test"] = test.with_betting_ended(track["test"])
                facts = {**own["facts"], "ended": rows[metric.stage]}
                comparisons[index] = {**own, "track": track, "facts": facts}
        return {**state, "comparisons": comparisons}

    def awaiting_file(self, state: State) -> list[MetricDeadline]:
        """The metrics whose deadline is "all", and that have had no rows to count yet."""
        if not self._has_all:
            return []
        tests, rows = state["comparisons"], stage_rows(state)
        return [
            each
            for each in self.metrics
            if not rows[each.stage]
            and self.value(state, each) == ALL
            and tests[min(each.shares)]["track"]["test"]["deadline_n"] == UNKNOWN_SIZE
        ]

    def expiry(self, state: State, final: Mapping[int, int]) -> Move | None:
        """For dates that have passed with no later row. A stage has all rows before its `final`."""
        rows, expired = stage_rows(state), []
        for metric, value in self._dated(state):
            span, enough = _span(state, metric.stage), FEWEST_ROWS if is_duration(value) else 1
            if span is None or rows[metric.stage] < enough:
                continue
            if _end(value, span["start"]) <= final.get(metric.stage, -1):
                expired.append(self.metrics.index(metric))
        return {"rows": rows, "expired": expired} if expired else None

    def requested(self, state: State, deadline: int | str, now: str | None) -> Move | None:
        """A user's move; None if it changes nothing. Raises `FixedDeadline` or `InvalidConfig`."""
        if not self._movable:
            raise FixedDeadline(
                "Only the deadline that the whole test was created with can be moved, and no "
                "comparison here has one. Start a new test with a deadline."
            )
        if deadline == self.value(state):
            return None
        metrics = [each for each in self._movable if self._is_open(state, each)]
        shown = self.describe(state)
        if not metrics or (shown is not None and shown["reached"]):
            raise FixedDeadline(
                "The deadline has been reached, so its alpha is spent, and moving it would recover "
                "nothing. The test can still decide slowly; for full power start a new one."
            )
        if len(state.get("moves", ())) >= MOST_MOVES:
            raise FixedDeadline(f"A deadline can be moved at most {MOST_MOVES} times.")
        for metric in metrics:
            if (fault := self._fault(state, metric, deadline)) is not None:
                raise InvalidConfig.at("deadline", fault)
        return {"rows": stage_rows(state), "deadline": deadline, "at": now}

    def _fault(self, state: State, metric: MetricDeadline, deadline: int | str) -> str | None:
        if isinstance(deadline, int):
            rows = _metric_rows(state["comparisons"], list(metric.shares))
            return f"must be more than the {rows:,} rows so far" if deadline <= rows else None
        if deadline == ALL:
            return "a deadline moves to a number of rows, a date or a duration"
        if not self.has_times:
            return "this test's rows have no times, so give a number of rows"
        span = _span(state, metric.stage)
        if span is not None and _end(deadline, span["start"]) <= span["latest"]:
            return f"must end after the last exposure scored, {show_time(span['latest'])}"
        return None

    def applied(self, state: State, move: Move) -> State:
        """The state after a move, which is now among its `moves`."""
        sizes, comparisons = dict(move.get("sizes", ())), state["comparisons"].copy()
        if "deadline" in move:
            for metric in self._movable:
                sizes |= self._sizes(state, metric, move["deadline"])
        for index, size in sizes.items():
            own = comparisons[index]
            moved = self._tests[index].moved(
                own["track"]["test"], size, is_dated(move.get("deadline"))
            )
            facts = own["facts"] if size else {**own["facts"], "ended": 0}
            comparisons[index] = {**own, "track": {**own["track"], "test": moved}, "facts": facts}
        state = {**state, "comparisons": comparisons, "moves": [*state.get("moves", ()), move]}
        expired = [self.metrics[number] for number in move.get("expired", ())]
        return self.with_near(self.ended(state, expired))

    def _sizes(self, state: State, metric: MetricDeadline, deadline: int | str) -> dict[int, int]:
        """N under a new deadline, for each of a metric's comparisons that still bets."""
        sizes, elapsed = {}, _elapsed_now(state, metric.stage, deadline)
        for index, share in metric.shares.items():
            if self._bets(index, own := state["comparisons"][index]):
                t = own["track"]["t"]
                sizes[index] = (
                    max(math.ceil(deadline * share), t + 1)
                    if isinstance(deadline, int)
                    else expected_size(t, elapsed)
                )
        return sizes

    def _progress(self, state: State, metric: MetricDeadline) -> float:
        value = self.value(state, metric)
        if isinstance(value, int):
            return _metric_rows(state["comparisons"], list(metric.shares)) / value
        is_known = stage_rows(state)[metric.stage] >= FEWEST_ROWS
        return _elapsed_now(state, metric.stage, value) if is_known else 0.0

    def with_near(self, state: State) -> State:
        """The state with `near` up to date, so that its changes show without an engine."""
        near = [n for n, each in enumerate(self.metrics) if self._progress(state, each) >= NEAR]
        if near == state.get("near", []):
            return state
        state = {**state, "near": near}
        if not near:
            del state["near"]
        return state

    def outlooks(self, before: State, after: State, goals: Sequence[int]) -> Iterator[Outlook]:
        """For each undecided one of these comparisons whose deadline has just come near."""
        for number in sorted({*after.get("near", ())} - {*before.get("near", ())}):
            metric = self.metrics[number]
            for index in sorted(metric.shares.keys() & goals):
                own, test = after["comparisons"][index], self._tests[index]
                if own["decided"] or "harm" in own["facts"] or not self._bets(index, own):
                    continue
                sums = own["track"]["test"]
                yield {
                    "index": index,
                    "arm": test.treatment,
                    "metric": metric.metric,
                    "chance": test.chance_by(sums, sums["deadline_n"]),
                    "chance_if_longer": test.chance_by(sums, LONGER * sums["deadline_n"]),
                    "longer": None if metric.is_own else self._longer(after, metric),
                }

    def _longer(self, state: State, metric: MetricDeadline) -> int | str:
        """The deadline that would make the test half as long again."""
        value, span = self.value(state, metric), _span(state, metric.stage)
        if isinstance(value, int):
            return math.ceil(LONGER * value)
        assert span is not None
        end = span["start"] + LONGER * (_end(value, span["start"]) - span["start"])
        return show_time(math.ceil(end / microseconds("1h")) * microseconds("1h"))

    def describe(self, state: State) -> WholeDeadline | None:
        """The deadline of the whole test. Its rows are those of the slowest stage that decides."""
        if (value := self.value(state)) is None:
            return None
        moves, rows = state.get("moves", ()), stage_rows(state)
        deciding = [each for each in self._movable if each.decides] or self._movable
        slowest = max((each.stage for each in deciding), default=len(rows) - 1)
        n, time, closes = value, None, None
        if value == ALL:
            n = next((move["n"] for move in reversed(moves) if "n" in move), None)
        elif is_dated(value):
            n, time = self._rows_by_date(state, slowest, value), _end_now(state, value)
            if time is not None and len(self._stages) > 1:
                closes = time + self._stages[slowest].horizon
        return {
            "n": n,
            "reached": n is not None and rows[slowest] >= n,
            "effect": None,
            "value": value,
            "time": None if time is None else show_time(time),
            "last_window_closes": None if closes is None else show_time(closes),
            "moves": [
                {"t": move["rows"][0], "at": move["at"], "deadline": move["deadline"]}
                for move in moves
                if "deadline" in move
            ],
        }

    def _rows_by_date(self, state: State, stage: int, value: str) -> int | None:
        """The rows that came before the date or, until then, that are expected to."""
        for metric in self._movable:
            facts = state["comparisons"][min(metric.shares)]["facts"]
            if metric.stage == stage and "ended" in facts:
                return facts["ended"]
        size = expected_size(stage_rows(state)[stage], _elapsed_now(state, stage, value))
        return None if size == UNKNOWN_SIZE else size


def _span(state: State, stage: int) -> SpanState | None:
    return state["spans"][stage] if "spans" in state else None


def _end(deadline: str, start: Values) -> Values:
    return start + microseconds(deadline) if is_duration(deadline) else parse_time(deadline)


def _end_now(state: State, deadline: str) -> int | None:
    span = _span(state, 0)
    if span is None and is_duration(deadline):
        return None
    return int(_end(deadline, span["start"] if span else 0))


def _elapsed(deadline: str, start: Values, latest: Values) -> Values:
    """The share of the time that has passed; 0 where that is all, on too few rows to believe."""
    ops = operations_for(latest)
    share = ops.ratio(latest - start, _end(deadline, start) - start)
    return ops.where((share >= 0) & (share < 1), share, 0.0)


def _elapsed_now(state: State, stage: int, deadline: int | str) -> float:
    span = _span(state, stage)
    if span is None or not is_dated(deadline):
        return 0.0
    return float(_elapsed(str(deadline), span["start"], span["latest"]))


def _cut(block: Block, place: int) -> tuple[Block, Block]:
    """The rows before a place, and those from it on."""
    halves: tuple[dict[int, Part], dict[int, Part]] = ({}, {})
    for stage, part in block.items():
        earlier = int(part.places.searchsorted(place))
        if earlier in (0, len(part.places)):
            halves[earlier == 0][stage] = part
        else:
            for half, own in zip(halves, (slice(earlier), slice(earlier, None)), strict=True):
                half[stage] = Part(take(part.rows, own), part.places[own])
    return halves


def _metric_rows(tests: Sequence[ComparisonState], indexes: Sequence[int]) -> int:
    """The rows of all arms that one metric has had, from its comparisons. They share control's."""
    rows = tests[indexes[0]]["track"]["t"]
    for index in indexes[1:]:
        rows += int(tests[index]["track"]["test"]["n_1"])
    return rows
