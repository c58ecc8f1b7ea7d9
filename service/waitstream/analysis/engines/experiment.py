"""An experiment: many comparisons, fed by the same rows, under one correction."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from waitstream.analysis.advice.advisor import Mark, Situation
from waitstream.analysis.advice.watch import Purpose, changes_of, empty_failure
from waitstream.analysis.checks.catalog import Failure, Note, Noticed, as_warnings
from waitstream.analysis.checks.events import about_events
from waitstream.analysis.checks.outcomes import Offered
from waitstream.analysis.config import (
    EXPOSED_AT,
    Contrast,
    ExperimentConfig,
    Metric,
    is_dated,
    share_column,
)
from waitstream.analysis.engines.base import Advance, Engine, Review, show_feed
from waitstream.analysis.engines.comparison import Monitor, Selection
from waitstream.analysis.engines.corrections import Family, schedule_and_level, step_up_thresholds
from waitstream.analysis.engines.deadlines import TIME_FIELD, Deadlines, MetricDeadline
from waitstream.analysis.engines.stages import Block, Part, Stage, stages_of
from waitstream.analysis.presentation.reader import read_split
from waitstream.analysis.presentation.recommendation import early_harm
from waitstream.analysis.presentation.summary import in_segment, is_decided, summarise_experiment
from waitstream.analysis.presentation.views import CheckCode, ExperimentView, Split
from waitstream.analysis.roles import has_harm_test
from waitstream.analysis.state import State
from waitstream.errors import InvalidObservations
from waitstream.stats.fields import (
    LARGEST_VALUE,
    Columns,
    Fault,
    Field,
    Ints,
    faults_where,
    row_count,
)
from waitstream.stats.running import Values, at, operations_for
from waitstream.stats.scores.base import Rows
from waitstream.stats.split import shares_of, update_split

SHARE_TOLERANCE = 0.02
"""Lets three shares be written as 0.33. They are then scaled to add up to 1."""
ROWS_WITHOUT_SEGMENT = 1000
"""A segment that has none of this many rows is probably misspelled."""

_OPEN_QUESTIONS = ("continue", "inconclusive")
"""With one of these actions and nothing decided, a summary says only that."""
_ROW_CHECKS: list[CheckCode] = ["repeated_units", "id_conflicts", "skipped_rows"]
_EVENT_CHECKS: list[CheckCode] = [
    "field_unmatched",
    "events_left_out",
    "late_events",
    "links_differ",
]


class _Pair(NamedTuple):
    """The rows of a stage's part that are in control or in one treatment arm."""

    rows: Rows
    """All the part's rows, from which `positions` picks these."""
    positions: Ints
    places: Ints
    treated: Values
    share: Values


class ExperimentEngine(Engine):
    """An engine whose rows have an arm, each arm's share, and the fields of the metrics.

    Its comparisons are in the order of the configuration's `contrasts`.
    """

    config: ExperimentConfig

    def __init__(self, config: ExperimentConfig) -> None:
        self.config, self.arms, self.contrasts = config, config.arms, config.contrasts()
        self.outcomes = tuple(dict.fromkeys(metric.column for metric in config.metrics))
        needs_times = any(is_dated(config.deadline_of(metric)) for metric in config.metrics)
        self._has_times = needs_times or config.events is not None
        self.fields = self._fields() + (TIME_FIELD,) * (needs_times and config.events is None)
        self._share_columns = [share_column(arm) for arm in self.arms]
        self._shares = shares_of(config.allocation, self.arms)
        checks: list[CheckCode] = ["split_alarm", "units_in_two_arms"]
        checks += _ROW_CHECKS if config.events is None else _EVENT_CHECKS
        checks += ["source_unavailable"] if config.events and config.events.source else []
        checks += ["rows_depend_on_arm", "metric_shifted"]
        checks += ["margin_too_wide"] if any(metric.margin for metric in config.metrics) else []
        (monitors, families), stages = self._monitors(), stages_of(config)
        super().__init__(monitors, families, stages, checks, self._deadlines(monitors, stages))
        self._columns = [each.metric.columns for each in self.contrasts]
        signed = {field.name for field in self.fields if field.low < 0}
        self._raised = [
            [name for name, column in own.items() if column in signed and not _lowest(metric, name)]
            for (_, metric, _), own in zip(self.contrasts, self._columns, strict=True)
        ]
        for index, watch in self._watches.items():
            if self._has_times and watch.needs_times:
                self._columns[index] |= {EXPOSED_AT: EXPOSED_AT}
        self._notes = list(self._about_correction())

    def _monitors(self) -> tuple[list[Monitor], list[Family]]:
        """Goals and guardrails are one family, and `info` metrics and segments another."""
        config, monitors, families = self.config, {}, []
        harm_tests = sum(has_harm_test(each.metric, each.role) for each in self.contrasts)
        for is_info in (False, True):
            own = {i: c for i, c in enumerate(self.contrasts) if (c.role == "info") == is_info}
            members = list(own.values())
            for index, each in own.items():
                schedule, alpha = schedule_and_level(config, each, members)
                test = config.test(self.arms[each.arm], each.metric)
                if each.segment is not None:
                    test = test.model_copy(update={"deadline": None})
                aimed = test.aimed_at(schedule.threshold(alpha))
                purpose = None if is_info else self._purpose(each, harm_tests)
                better = each.metric.better
                monitors[index] = Monitor(
                    aimed, schedule, alpha, better, each.role, purpose, config.alpha
                )
            if own:
                is_fdr = config.correction == "fdr"
                step_up = step_up_thresholds(schedule, len(own)) if is_fdr else None
                families.append(Family(list(own), step_up))
        return [monitors[index] for index in range(len(monitors))], families

    def _deadlines(self, monitors: list[Monitor], stages: Sequence[Stage]) -> Deadlines:
        config, metrics = self.config, []
        for number, stage in enumerate(stages):
            timed: dict[str, dict[int, Fraction]] = defaultdict(dict)
            for index in stage.comparisons:
                if monitors[index].test.has_deadline:
                    arm, metric = self.contrasts[index].arm, self.contrasts[index].metric
                    timed[metric.name][index] = config.pair_share(self.arms[arm])
            metrics += [
                MetricDeadline(
                    each.name,
                    number,
                    timed[each.name],
                    value,
                    bool(each.deadline),
                    each.purpose != "info",
                )
                for each in config.metrics
                if each.name in timed and (value := config.deadline_of(each))
            ]
        tests = [each.test for each in monitors]
        return Deadlines(config.deadline, metrics, tests, stages, self._has_times)

    def _purpose(self, contrast: Contrast, harm_tests: int) -> Purpose:
        config, metric, role = self.config, contrast.metric, contrast.role
        is_any = config.events is not None and config.events.is_binary(metric.column)
        return Purpose(
            metric.name,
            role,
            metric.better,
            metric.worthwhile,
            config.not_before if role == "goal" or not config.goals else None,
            config.alpha / harm_tests if has_harm_test(metric, role) else None,
            metric.binary or metric.above is not None or is_any,
            metric.column,
        )

    def _fields(self) -> tuple[Field, ...]:
        # What one metric needs of a field must not change it for another, so a field may go as low
        # as any of them allows. Each comparison raises what is too low for itself.
        lows: dict[str, float] = {}
        for metric in self.config.metrics:
            for field, column in metric.columns.items():
                low = -LARGEST_VALUE if self.config.events else _lowest(metric, field)
                lows[column] = min(lows.get(column, 0.0), low)
        shares = self.allocation_defaults(self.config.allocation)
        return (
            Field("arm", type="arm"),
            *(Field(column, low=low, sparse=True) for column, low in lows.items()),
            *(
                Field(column, type="segment", values=tuple(values))
                for column, values in self.config.segments.items()
            ),
            *(Field(column, default=share, low=0, high=1) for column, share in shares.items()),
        )

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        columns = map(share_column, self.arms)
        return dict(zip(columns, shares_of(allocation, self.arms), strict=True))

    def validate_rows(self, columns: Columns) -> list[Fault]:
        if len(columns["arm"]) == 1:  # A good row need not pay numpy's fixed cost.
            own = [columns[name].item() for name in self._share_columns]
            if own[columns["arm"].item()] and abs(sum(own) - 1) <= SHARE_TOLERANCE:
                return []
        shares = np.array([columns[name] for name in self._share_columns])
        unsummed = np.abs(shares.sum(axis=0) - 1) > SHARE_TOLERANCE
        own_share = shares[columns["arm"], np.arange(row_count(columns))]
        return faults_where(
            unsummed, share_column(self.arms[0]), "the arms' shares must add up to 1"
        ) + faults_where(
            (own_share == 0) & ~unsummed,
            "arm",
            "this row's arm had no share of the traffic; give the split that assigned it",
        )

    def start(self) -> State:
        return {**super().start(), "counts": [0] * len(self.arms)}

    def advance(self, state: State, columns: Columns, now: str | None = None) -> Advance:
        if self.config.events is not None:
            raise InvalidObservations(
                "This experiment makes its rows from events, and takes no others."
            )
        return super().advance(state, columns, now)

    def _select(self, block: Block) -> list[Selection | None]:
        pairs = {
            (stage, arm): self._pair(part, arm)
            for stage, part in block.items()
            if self.stages[stage].comparisons
            for arm in range(1, len(self.arms))
        }
        return [
            self._selection(index, pairs.get((self._stage_of[index], each.arm)))
            for index, each in enumerate(self.contrasts)
        ]

    def _pair(self, part: Part, arm: int) -> _Pair | None:
        rows, places = part
        codes, positions = rows["arm"], places
        control, treatment = rows[self._share_columns[0]], rows[self._share_columns[arm]]
        if isinstance(codes, np.ndarray):
            positions = np.flatnonzero((codes == 0) | (codes == arm))
            if not len(positions):
                return None
            places, codes = places[positions], codes[positions]
            control, treatment = at(control, positions), at(treatment, positions)
        elif codes not in (0, arm):
            return None
        share = treatment / (control + treatment)
        return _Pair(rows, positions, places, (codes == arm) * 1.0, share)

    def _selection(self, index: int, pair: _Pair | None) -> Selection | None:
        if pair is None:
            return None
        rows, positions, places, treated, share = pair
        own = {field: at(rows[column], positions) for field, column in self._columns[index].items()}
        # Values are finite or NaN, so their sum is NaN just where one is missing.
        total: Values = sum(own.values())
        present = total == total
        for field in self._raised[index]:
            own[field] = operations_for(total).maximum(own[field], 0.0)
        own |= {"arm": treated, "treatment_share": share}
        if (segment := self.contrasts[index].segment) is not None:
            present &= at(rows[segment.field], positions) == segment.code
        offered = Offered(treated, share, present, places)
        if not isinstance(present, np.ndarray):
            return Selection(own, places if present else places[:0], offered)
        if not present.all():
            own, places = {field: values[present] for field, values in own.items()}, places[present]
        return Selection(own, places, offered)

    def _count(self, before: State, after: State, part: Part) -> list[Mark]:
        assert before["split"] is not None
        arm, counts = part.rows["arm"], before["counts"].copy()
        if isinstance(arm, np.ndarray):
            counts = (np.bincount(arm, minlength=len(counts)) + counts).tolist()
        else:
            counts[arm] += 1
        shares = [part.rows[name] for name in self._share_columns]
        total = sum(shares)
        scaled = [share / total for share in shares]
        after["counts"] = counts
        after["split"] = update_split(before["split"], before["rows"], arm, scaled)
        if self.config.events is not None or len(self.arms) == 2:
            return []
        # Posted rows declare the split themselves. An arm's first comparison keeps the fact.
        firsts = {self.contrasts[index].arm: index for index in reversed(self._watches)}
        return [
            Mark(int(part.places[position]), index, "paused", holds)
            for own, index in firsts.items()
            for position, holds in changes_of(
                shares[own] == 0, "paused" in before["comparisons"][index]["facts"]
            )
        ]

    def _read_split(self, state: State) -> Split:
        assert state["split"] is not None
        return read_split(state["split"], self.arms, state["counts"], self._shares)

    def _notice(self, state: State) -> list[Noticed]:
        noticed = super()._notice(state)
        if "events" in state:
            noticed += about_events(self.config, state)
        return noticed + self._notes

    def _situation(self, state: State, failures: tuple[Failure, ...]) -> Situation:
        situation = super()._situation(state, failures)
        if "events" not in state:
            return situation
        progress, paused, alarms = state["events"], [], {}
        for change in progress["allocations"]:
            if change["start"] == progress["in_force"]:
                paused = [arm for arm in self.arms[1:] if not (change["weights"] or {}).get(arm)]
        for alarm in progress["alarms"]:
            index = alarm["comparison"]
            stage, (arm, metric, _) = self._stage_of[index], self.contrasts[index]
            frontier = progress["frontiers"][stage] or []
            if progress["units"]["waiting"][stage] and frontier < alarm["through"]:
                is_binary = self._watches[index].purpose.binary
                alarms[index] = early_harm(alarm, metric.name, self.arms[arm], is_binary)
        return situation._replace(paused=tuple(paused), alarms=tuple(alarms.items()))

    def _about_correction(self) -> Iterator[Note]:
        config = self.config
        if config.correction == "none" and len(self.comparisons) > 1:
            message = (
                f"Each of the {len(self.comparisons)} comparisons runs at alpha = "
                f"{config.alpha:g}, so the chance that one is a false alarm can be higher."
            )
            yield Note("uncorrected", message)
        if config.correction != "fwer" and len({metric.weight for metric in config.metrics}) > 1:
            message = f"Only fwer uses the metrics' weights; {config.correction} treats all alike."
            yield Note("weights_ignored", message)

    def describe(self, state: State) -> ExperimentView:
        assert self._advisor is not None
        review, tests = self.review(state), state["comparisons"]
        failures = list(review.situation.failures)
        comparisons: list[Any] = [None] * len(tests)
        for indexes, step_up in self._families:
            discovered = 0 if step_up is None else sum(bool(tests[i]["decided"]) for i in indexes)
            for index in indexes:
                reader = self.comparisons[index].reader
                threshold, alpha = reader.threshold, reader.alpha
                if step_up is not None:
                    others = discovered - (tests[index]["decided"] is not None)
                    threshold, alpha = float(step_up[others]), alpha * (others + 1)
                own = self._about_comparison(state, index)
                failures += [each for each in own if isinstance(each, Failure)]
                comparisons[index] = self._describe(state, index, threshold, alpha, review, own)
        recommendation, advice = self._advisor.describe(state, review.situation, comparisons)
        if recommendation["action"] in _OPEN_QUESTIONS and not any(map(is_decided, comparisons)):
            advice = []
        # With events, the split check takes a unit before any metric has scored it.
        scored = max(self.stage_rows(state, self._stage_of[i]) for i in range(len(tests)))
        pending = [each.code for each in review.noticed if each.code == "field_unmatched"]
        closed, lead = review.context.closed, review.context.lead
        wording, finding = summarise_experiment(scored, comparisons, closed, lead or advice)
        return {
            "config": self._config_view,
            "t": state["rows"],
            "counts": dict(zip(self.arms, state["counts"], strict=True)),
            "deadline": self.deadlines.describe(state),
            "split": self._read_split(state),
            "comparisons": comparisons,
            "feed": show_feed(state),
            "checks": self._show_checks(state, failures, pending),
            "warnings": as_warnings(review.noticed),
            "recommendation": recommendation,
            **wording,
            "finding": finding,
        }

    def _about_comparison(self, state: State, index: int) -> list[Noticed]:
        """A segment decides nothing, so what is wrong with it is only noted."""
        (arm, metric, segment), own = self.contrasts[index], state["comparisons"][index]
        if (watch := self._watches.get(index)) is not None:
            return [*watch.failures(own["facts"])]
        if "empty" in own["facts"]:
            failure = empty_failure(metric.name, self.arms[arm], segment and segment.field)
            return [failure if segment is None else Note(failure.code, failure.message)]
        rows = self.stage_rows(state, self._stage_of[index])
        if segment is not None and not own["track"]["t"] and rows >= ROWS_WITHOUT_SEGMENT:
            message = (
                f'No row with this metric has had "{segment.value}" as its {segment.field}. Check '
                "that the rows spell it as the configuration does."
            )
            return [Note("segment_empty", message)]
        return []

    def _describe(
        self,
        state: State,
        index: int,
        threshold: float,
        alpha: float,
        review: Review,
        noticed: list[Noticed],
    ) -> dict[str, Any]:
        (arm, metric, segment), own = self.contrasts[index], state["comparisons"][index]
        warnings = as_warnings([*review.situation.voiding, *noticed])
        scored = own["track"]["score"] is not None
        discovery = own["decided"] and own["decided"]["view"]
        view = self.comparisons[index].describe(
            own, threshold, review.context, warnings, scored=scored, is_whole=segment is None
        )
        return {
            "index": index,
            "arm": self.arms[arm],
            "metric": metric.name,
            "segment": None if segment is None else {segment.field: segment.value},
            **view,
            **({} if segment is None else in_segment(view, segment.field, segment.value)),
            "discovered": discovery is not None,
            "discovered_at": discovery["t"] if discovery else None,
            "discovery": discovery,
            "threshold": threshold,
            "alpha": alpha,
        }


def _lowest(metric: Metric, field: str) -> float:
    """The least value that a metric takes in one of its test's fields."""
    return {"value": metric.lowest_value, "denominator": 0.0}.get(field, -LARGEST_VALUE)
