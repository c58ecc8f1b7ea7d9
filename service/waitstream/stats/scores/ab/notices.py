"""Warnings about the data of an `ab` test."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from waitstream.stats.results import DataWarning
from waitstream.stats.scores.ab import effect, residuals

if TYPE_CHECKING:
    from waitstream.stats.scores.ab.kind import AB, ABState

LONG_WARM_UP = 1000
SMALL_SHARE = 0.1
"""Of `planned_n`. A test that ends with fewer rows has lost much of its power to its tuning."""
FEWEST_ROWS = 10
"""In each arm, before anything is said about denominators."""
TOTAL_DENOMINATOR = 100
"""A mean denominator from which a row looks like the total of many units."""


def about_data(test: "AB", state: "ABState") -> list[DataWarning]:
    found = [*_about_outcomes(test, state)]
    if test.denominator is not None:
        found += _about_ratio(test, state)
    return [{"code": code, "message": message} for code, message in found]


def about_size(test: "AB", t: int) -> list[DataWarning]:
    if test.deadline is not None or not test.planned_n or not 0 < t < SMALL_SHARE * test.planned_n:
        return []
    message = (
        f"The test is tuned for {test.planned_n:,} units and has {t:,}, so it is far less "
        "sensitive than one tuned for this size. If the size was fixed in advance, analyse the "
        "rows with the planned total of all arms, or all, as the deadline."
    )
    return [{"code": "tuned_for_more", "message": message}]


def _about_outcomes(test: "AB", state: "ABState") -> Iterator[tuple[str, str]]:
    if not state["kappa"]:
        if state["n"] >= LONG_WARM_UP:
            yield (
                "few_changes",
                f"The outcome has changed {len(state['runs']) - 1} times in {state['n']:,.0f} "
                f"rows, and scoring starts at {residuals.CHANGES} changes. It is constant or very "
                "rare, or the rows are sorted by it.",
            )
        return
    if state["largest_b"] > state["b"] / 2:
        yield (
            "outlier_dominates",
            f"One unit makes up {state['largest_b'] / state['b']:.0%} of the variance, "
            f"which slows the test and widens its interval. Before the next test, {_limit(test)}.",
        )
    if effect.ramp_distorts_means(state, test.effect_sum(state)):
        yield (
            "means_not_comparable",
            "The split changed while the outcome drifted, so the arms' plain means cannot be "
            "compared. The effect allows for that: read it instead.",
        )


def _limit(test: "AB") -> str:
    if test.denominator is not None:
        return "choose a cap, which limits high values only"
    if test.cap is None:
        return "choose a cap for high values" + " or a floor for low ones" * (test.floor is None)
    if test.floor is None:
        return "choose a floor, since the cap does not limit low values, or else a lower cap"
    return "choose a higher floor or a lower cap"


def _about_ratio(test: "AB", state: "ABState") -> Iterator[tuple[str, str]]:
    sizes, totals = effect.arm_sizes(state), (state["d_0"], state["d_1"])
    for arm, size, total in zip(test.arms, sizes, totals, strict=True):
        if size >= FEWEST_ROWS and not total:
            yield (
                "ratio_undefined",
                f"The ratio of {arm} is undefined, since its denominator is 0 in every row. No "
                "result here compares the ratios: check how the denominator is recorded.",
            )
    is_total = min(sizes) >= 2 and sum(totals) >= TOTAL_DENOMINATOR * state["n"]
    if is_total and not state["kappa"]:
        yield (
            "rows_look_like_totals",
            f"Each row counts as one unit, but {state['n']:,.0f} rows with a denominator of "
            f"{sum(totals):,.0f} look like totals. If so, send one row for each unit, or use a "
            "test of kind `ab_summary`, whose rows are running totals: control_n, control_mean, "
            "control_variance and the same for treatment. A rate p has the variance p(1 - p).",
        )
