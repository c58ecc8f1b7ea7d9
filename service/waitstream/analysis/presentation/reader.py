"""Turns a test's numbers into e-values, intervals and decisions, at one level of significance."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import cast

from waitstream.analysis.presentation.verdict import role_of
from waitstream.analysis.presentation.views import Deadline, Decision, Evidence, HistoryPoint, Split
from waitstream.analysis.state import ComparisonState, Decided, Moment, Track
from waitstream.stats.results import DataWarning, Direction, Effect, Guarantee, Interval
from waitstream.stats.running import finite
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.base import SequentialTest
from waitstream.stats.split import SplitState, totals_fit

LOG_LARGEST_FLOAT = 709.78


def e_values(log_m: float, reached: float | None = None) -> tuple[float | None, float | None]:
    """M and log M as JSON holds them. `reached` is an alpha at which M is known to reject."""
    # exp(log 20) falls short of 20, so the digits that are only rounding are dropped.
    m = float(f"{math.exp(log_m):.14g}") if log_m < LOG_LARGEST_FLOAT else math.inf
    if reached is not None:
        m, log_m = max(m, 1 / reached), max(log_m, math.log(1 / reached))
    return finite(m), finite(log_m)


@lru_cache(maxsize=4096)
def _e_values_at(
    schedule: Schedule, running_max: float, reached: float | None
) -> tuple[float | None, float | None]:
    return e_values(float(schedule.log_w(running_max)), reached)


class Reader:
    """Reads one test under one schedule. Its intervals first exclude the null when M ≥ 1/alpha."""

    def __init__(self, test: SequentialTest, schedule: Schedule, alpha: float) -> None:
        self.test, self.schedule, self.alpha = test, schedule, alpha
        self.threshold = schedule.threshold(alpha)
        self.moment_size = Moment.packed_size(test.traced)
        self.role, self._guarantee = role_of(test.side, test.null_effect), test.guarantee
        self._has_base, self._has_deadline = test.is_e_process, test.has_deadline
        self._first_level = float(schedule.thresholds(1))

    def e_values(self, running_max: float) -> tuple[float | None, float | None]:
        if running_max < self._first_level:
            return 0.0, None
        reached = self.alpha if running_max >= self.threshold else None
        return _e_values_at(self.schedule, running_max, reached)

    def present(self, track: Track) -> Moment:
        return Moment.of(track, self.test.traced)

    def latest(self, state: ComparisonState) -> Evidence:
        """How the test with this state stands."""
        track = state["track"]
        score = math.nan if track["score"] is None else track["score"]
        now = Moment(track["t"], score, track["running_max"], track["test"])
        return self._evidence(state, now, self._effect_at_deadline(state))

    def points(self, state: ComparisonState, moments: Iterable[Moment]) -> list[HistoryPoint]:
        """How it stood at each of these moments."""
        kept = self._effect_at_deadline(state)
        return [cast(HistoryPoint, self._evidence(state, moment, kept)) for moment in moments]

    def _evidence(
        self, state: ComparisonState, moment: Moment, at_deadline: Effect | None
    ) -> Evidence:
        t, score, running_max, traced = moment
        e_value, log_e_value = self.e_values(running_max)
        effect, deadline = self.effect(moment, _decides(state, moment)), None
        if self._has_deadline:
            n = self.test.deadline_row(traced)
            reached = n is not None and t >= n
            deadline = Deadline(n=n, reached=reached, effect=at_deadline if reached else None)
            if reached and t == n:
                effect = at_deadline
            elif reached:
                decided = state["decided"] and Moment.time_of(state["decided"]["moment"])
                effect = self._past_deadline(effect, at_deadline, (n or 0) < (decided or 0) <= t)
        return {
            "t": t,
            "score": finite(score),
            "running_max": running_max,
            "e_value": e_value,
            "log_e_value": log_e_value,
            "base_e_value": math.exp(score)
            if self._has_base and score < LOG_LARGEST_FLOAT
            else None,
            "effect": effect,
            "deadline": deadline,
        }

    def _effect_at_deadline(self, state: ComparisonState) -> Effect | None:
        if (packed := state["track"].get("at_deadline")) is None:
            return None
        moment = Moment.unpack(packed, self.test.traced)
        return self.effect(moment, _decides(state, moment))

    def _past_deadline(
        self, now: Effect | None, kept: Effect | None, is_decided_since: bool
    ) -> Effect | None:
        """The present estimate in the deadline's interval, until its own interval is narrower.

        A later decision is not shown beside an interval that contradicts it.
        """
        if now is None or kept is None or _reach(now) < _reach(kept):
            return now
        if is_decided_since and not self.excludes_null(kept):
            return now
        relative = (
            now["relative"] and kept["relative"] and _within(now["relative"], kept["relative"])
        )
        return {**now, **_within(now, kept), "relative": relative or now["relative"]}

    def _on_scale_of_null(self, effect: Effect) -> tuple[Interval, float]:
        """The interval and the null, as shares of control's mean if the margin is one."""
        if not self.test.has_relative_null:
            return effect, self.test.null_effect
        relative = effect["relative"]
        return (effect, 0.0) if relative is None else (relative, self.test.null_effect)

    def excludes_null(self, effect: Effect) -> bool:
        own, null = self._on_scale_of_null(effect)
        lower, upper = own["lower"], own["upper"]
        return (lower is not None and lower >= null) or (upper is not None and upper <= null)

    def effect(self, moment: Moment, decides: bool = False) -> Effect | None:
        """The effect at a moment. If that `decides`, its interval is made to agree."""
        threshold = None if math.isnan(moment.score) else finite(self.threshold)
        estimate = self.test.estimate(moment.traced, threshold)
        if estimate is None:
            return None
        rejected = moment.running_max >= self.threshold
        if not rejected or decides:
            estimate = self.test.agree(estimate, moment.traced, rejected)
        effect = cast(
            Effect, {**estimate.absolute, "relative": estimate.relative, "level": 1 - self.alpha}
        )
        self.test.add_observed(effect, moment.traced)
        return effect

    def decision(self, decided: Decided | None) -> Decision | None:
        """The view of a stored decision."""
        return None if decided is None else decided["view"]

    def direction(self, moment: Moment) -> Direction | None:
        """The side of the null for which the score at this moment is evidence."""
        return self._direction(self.effect(moment))

    def _direction(self, effect: Effect | None) -> Direction | None:
        if self.test.side is not None or effect is None or effect["estimate"] is None:
            return self.test.side
        own, null = self._on_scale_of_null(effect)
        return "greater" if (own["estimate"] or 0.0) > null else "less"

    def decide(
        self,
        moment: Moment,
        t: int,
        row: int,
        now: str | None,
        lead: Direction | None = None,
        track: Track | None = None,
    ) -> Decided:
        """A decision to store. Its view is kept whole, so that it can never change.

        `lead` is the direction of the evidence, if that dates from before this moment.
        """
        effect = self.effect(moment, decides=True)
        if track and "at_deadline" in track and Moment.time_of(track["at_deadline"]) < moment.t:
            kept = self.effect(Moment.unpack(track["at_deadline"], self.test.traced))
            effect = self._past_deadline(effect, kept, is_decided_since=True)
        direction = lead or self._direction(effect)
        view: Decision = {"t": t, "at": now, "direction": direction, "effect": effect}
        return {"view": view, "row": row, "moment": moment.pack()}

    def guarantee(self, suspect: bool) -> Guarantee:
        if suspect:
            return {"rejection": "suspect", "effect": "suspect"}
        return self._guarantee

    def since_decision(
        self, decision: Decision | None, now: Evidence, threshold: float
    ) -> list[DataWarning]:
        """Warnings that the present interval no longer says what the decision did.

        `threshold` is what the decision needs, which under `fdr` can be below the interval's own.
        """
        effect, null = now["effect"], self.test.null_effect
        if decision is None or effect is None:
            return []
        lower, upper = effect["lower"], effect["upper"]
        if lower is None and upper is None:
            return []
        excludes = self.excludes_null(effect)
        shown = f"{100 * null:g}%" if self.test.has_relative_null else f"{null:g}"
        if not excludes and (now["score"] is None or now["score"] < threshold):
            message = (
                f"The decision stands, but the interval on all the data covers {shown}. The "
                "effect may be small or passing, or the decision may be one of the false alarms "
                "that alpha allows."
            )
            return [{"code": "interval_covers_null", "message": message}]
        if decision["direction"] not in (None, self._direction(effect)):
            message = (
                "The effect now points the other way than it did at the decision. It has changed "
                "over time."
            )
            return [{"code": "effect_reversed", "message": message}]
        if excludes:
            return []
        if threshold < self.threshold:
            reason = (
                "it holds at a stricter level than the false discovery rate asks of this discovery"
            )
        else:
            reason = "it is more cautious than the test, whose evidence still passes the threshold"
        message = f"The interval covers {shown} only because {reason}."
        return [{"code": "interval_stricter", "message": message}]


def _reach(own: Interval) -> float:
    """How far an interval's ends are from its estimate, together."""
    ends = [end for end in (own["lower"], own["upper"]) if end is not None]
    return sum(abs(end - (own["estimate"] or 0.0)) for end in ends) if ends else math.inf


def _within(now: Interval, kept: Interval) -> Interval:
    """The present estimate between kept ends, which give way only if it has passed one."""
    estimate, lower, upper = now["estimate"], kept["lower"], kept["upper"]
    if estimate is None:
        return now
    return {
        "estimate": estimate,
        "lower": None if lower is None else min(lower, estimate),
        "upper": None if upper is None else max(upper, estimate),
    }


def _decides(state: ComparisonState, moment: Moment) -> bool:
    """Whether this is the moment of the test's decision."""
    decided = state["decided"]
    return decided is not None and Moment.time_of(decided["moment"]) == moment.t


def read_split(
    state: SplitState, arms: Sequence[str], counts: Sequence[int], shares: Sequence[float]
) -> Split:
    time = state["alarm_time"]
    if time is None:
        split: Split = {"alarm": False, "alarm_time": None}
        latest = state["tallies"][-1][0] if state["tallies"] else shares
        if not all(map(math.isclose, latest, shares)):
            split["latest"] = dict(zip(arms, latest, strict=True))
        return split
    return {"alarm": True, "alarm_time": time, "totals_fit": totals_fit(counts, shares)}


VOID: DataWarning = {
    "code": "decided_while_undefined",
    "message": "The test fired while an arm's denominator was 0 in every row, so it compared the "
    "outcomes and not their ratios. That cannot be taken back: send rows with the right "
    "denominators to a new test.",
}
