"""Turns any family of sequential tests, one for each α, into the WAIT e-process."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.black_box import BlackBoxEngine
from waitstream.analysis.presentation.views import StreamView
from waitstream.errors import InvalidConfig
from waitstream.stats.schedules.anchored import MOST_LEVELS

Test = Callable[[Any], bool]
"""Takes the next observation, and says whether the test fires on it."""

LEVELS_AHEAD = 8
LARGEST_THRESHOLD = 690.0
"""A level beyond this has an α that is too small to pass as a float."""


class Report(TypedDict):
    """A row of a `black_box` stream."""

    t: int
    fired: list[int]


class BlackBoxRunner:
    """Runs `make_test(α)` at each level of a schedule, and weighs the levels that fire.

    `make_test(α)` returns a new test: a function that takes one observation at a time and returns
    true when it fires. Under the null it must ever do so with probability at most α.

    Levels start as they are needed: up to 8 + log₂ t beyond the highest that has fired, and
    `most_levels` in all. A level that starts late is first shown every earlier observation, so it
    fires just when it would have from the start. M is then never above that of all the levels
    together, and stays valid although the data decide what is started. The runner therefore keeps
    the observations, and a test must not change them.

    >>> def run_of_heads(alpha):  # A fair coin starts with n heads with probability 2^-n.
    ...     flips = []
    ...     return lambda heads: flips.append(heads) or all(flips) and 2.0 ** -len(flips) <= alpha
    >>> runner = BlackBoxRunner(run_of_heads)
    >>> runner.update([True] * 6)
    [{'t': 5, 'fired': [1]}, {'t': 6, 'fired': [2]}]
    >>> runner.state["threshold_time"]
    5
    """

    def __init__(
        self,
        make_test: Callable[[float], Test],
        *,
        schedule: Mapping[str, Any] | str = "anchored",
        alpha: float = 0.05,
        most_levels: int = 1000,
    ) -> None:
        if not 1 <= most_levels <= MOST_LEVELS:
            raise InvalidConfig(f"most_levels must be from 1 to {MOST_LEVELS:,}, not {most_levels}")
        schedule = {"kind": schedule} if isinstance(schedule, str) else schedule
        config = {"test": {"kind": "black_box"}, "schedule": schedule, "alpha": alpha}
        self._engine = BlackBoxEngine(StreamConfig.parse(config))
        levels = np.arange(1, min(most_levels, self._engine.last_level) + 1)
        heights = self._engine.schedule.thresholds(levels).tolist()
        self._alphas = [_alpha(height) for height in heights if height <= LARGEST_THRESHOLD]
        self._make_test = make_test
        self._observations: list[Any] = []
        self._running: dict[int, Test] = {}
        self._state = self._engine.start()

    @property
    def config(self) -> dict[str, Any]:
        """The configuration of a stream that takes this runner's reports."""
        return self._engine.config.model_dump(mode="json")

    @property
    def state(self) -> StreamView:
        """What such a stream would show."""
        return self._engine.describe(self._state)

    def update(self, observations: Iterable[Any]) -> list[Report]:
        """Show observations to the tests, and return the rows that tell a stream what happened.

        If a test raises an exception, none of these observations count.
        """
        before = len(self._observations)
        fired = set(self._state["comparisons"][0]["track"]["test"]["levels"])
        reports: list[Report] = []
        try:
            for observation in observations:
                self._observations.append(observation)
                reports += self._observe(fired)
        except BaseException:
            del self._observations[before:]
            self._running.clear()
            raise
        t = len(self._observations)
        if t > before and all(report["t"] < t for report in reports):
            reports.append({"t": t, "fired": []})
        if reports:
            levels = np.fromiter((tuple(report["fired"]) for report in reports), dtype=object)
            times = np.array([report["t"] for report in reports], dtype=np.float64)
            self._state = self._engine.advance(self._state, {"t": times, "fired": levels}).state
        return reports

    def _observe(self, fired: set[int]) -> list[Report]:
        """Run the levels on the latest observation, and start those that are now needed."""
        t, latest = len(self._observations), self._observations[-1]
        by_time: dict[int, list[int]] = defaultdict(list)
        for k in [k for k, test in self._running.items() if test(latest)]:
            del self._running[k]
            fired.add(k)
            by_time[t].append(k)
        while (wanted := self._levels_wanted(fired)) > len(fired) + len(self._running):
            for k in sorted(set(range(1, wanted + 1)) - fired - self._running.keys()):
                if (time := self._start(k)) is not None:
                    fired.add(k)
                    by_time[time].append(k)
        return [{"t": time, "fired": sorted(by_time[time])} for time in sorted(by_time)]

    def _levels_wanted(self, fired: set[int]) -> int:
        # Growing with time gets past any number of levels that will never fire.
        ahead = LEVELS_AHEAD + len(self._observations).bit_length()
        return min(max(fired, default=0) + ahead, len(self._alphas))

    def _start(self, k: int) -> int | None:
        """Catch level k up. Gives the time at which it fires, or leaves it running."""
        test = self._make_test(self._alphas[k - 1])
        if not callable(test):
            raise InvalidConfig(
                "make_test(alpha) must return a function of one observation, "
                f"not {type(test).__name__}"
            )
        for t, observation in enumerate(self._observations, 1):
            if test(observation):
                return t
        self._running[k] = test
        return None


def _alpha(threshold: float) -> float:
    """e^-threshold, as the power of two or short decimal that it stands for, if there is one."""
    alpha = math.exp(-threshold)
    for neat in (2.0 ** round(math.log2(alpha)), float(f"{alpha:.12g}")):
        if math.isclose(-math.log(neat), threshold, rel_tol=4e-16):
            return neat
    return alpha
