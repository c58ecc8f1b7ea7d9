"""Turns a test's numbers into e-values, intervals and decisions, at one level of significance."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import cast

from waitstream.analysis.presentation.verdict import role_of
from waitstream.analysis.presentation.views import Deadline, Decision, Evidence, HistoryPoint, Split
from waitstream.analysis.state import ComparisonState, Decided, Moment, Track
from waitstream.stats.results import DataWarning, Direction, Effect, Guarantee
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
        self._has_base, self._deadline = test.is_e_process, test.deadline_n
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
        t, score, running_max, _ = moment
        e_value, log_e_value = self.e_values(running_max)
        deadline: Deadline | None = None
        if (n := self._deadline) is not None:
            deadline = {"n": n, "reached": t >= n, "effect": at_deadline if t >= n else None}
        return {
            "t": t,
            "score": finite(score),
            "running_max": running_max,
            "e_value": e_value,
            "log_e_value": log_e_value,
            "base_e_value": math.exp(score)
            if self._has_base and score < LOG_LARGEST_FLOAT
            else None,
            "effect": self._effect(moment, _decides(state, moment)),
            "deadline": deadline,
        }

    def _effect_at_deadline(self, state: ComparisonState) -> Effect | None:
        if (packed := state["track"].get("at_deadline")) is None:
            return None
        moment = Moment.unpack(packed, self.test.traced)
        return self._effect(moment, _decides(state, moment))

    def _effect(self, moment: Moment, decides: bool = False) -> Effect | None:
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
        return self._direction(self._effect(moment))

    def _direction(self, effect: Effect | None) -> Direction | None:
        if self.test.side is not None or effect is None or effect["estimate"] is None:
            return self.test.side
        return "greater" if effect["estimate"] > self.test.null_effect else "less"

    def decide(
        self, moment: Moment, t: int, row: int, now: str | None, lead: Direction | None = None
    ) -> Decided:
        """A decision to store. Its view is kept whole, so that it can never change.

        `lead` is the direction of the evidence, if that dates from before this moment.
        """
        effect = self._effect(moment, decides=True)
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
        excludes = (lower is not None and lower >= null) or (upper is not None and upper <= null)
        if not excludes and (now["score"] is None or now["score"] < threshold):
            message = (
                f"The decision stands, but the interval on all the data covers {null:g}. The "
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
        if now["deadline"] is not None and now["t"] > now["deadline"]["n"]:
            reason = "it widens past the deadline. The evidence still passes the threshold"
        elif threshold < self.threshold:
            reason = (
                "it holds at a stricter level than the false discovery rate asks of this discovery"
            )
        else:
            reason = "it is more cautious than the test, whose evidence still passes the threshold"
        message = f"The interval covers {null:g} only because {reason}."
        return [{"code": "interval_stricter", "message": message}]


def _decides(state: ComparisonState, moment: Moment) -> bool:
    """Whether this is the moment of the test's decision."""
    decided = state["decided"]
    return decided is not None and Moment.time_of(decided["moment"]) == moment.t


def read_split(state: SplitState, counts: Sequence[int], shares: Sequence[float]) -> Split:
    time = state["alarm_time"]
    if time is None:
        return {"alarm": False, "alarm_time": None}
    return {"alarm": True, "alarm_time": time, "totals_fit": totals_fit(counts, shares)}


VOID: DataWarning = {
    "code": "decided_while_undefined",
    "message": "The test fired while an arm's denominator was 0 in every row, so it compared the "
    "outcomes and not their ratios. That cannot be taken back: send rows with the right "
    "denominators to a new test.",
}
