"""An experiment's comparisons, and the families that share an alpha."""

from typing import NamedTuple

from waitstream.analysis.advice.watch import Purpose
from waitstream.analysis.config import Contrast, ExperimentConfig
from waitstream.analysis.engines.comparison import ComparisonEngine
from waitstream.analysis.engines.corrections import schedule_and_level, step_up_thresholds
from waitstream.analysis.roles import has_harm_test
from waitstream.stats.fields import Floats


class Family(NamedTuple):
    indexes: list[int]
    step_up: Floats | None
    """Under `fdr`, the thresholds of e-BH."""


def comparisons_of(config: ExperimentConfig) -> tuple[list[ComparisonEngine], list[Family]]:
    """Goals and guardrails are one family, and `info` metrics and segments another."""
    contrasts, has_goals = config.contrasts(), bool(config.goals)

    def watches_harm(each: Contrast) -> bool:
        return has_harm_test(each.metric, each.role, each.metric.better)

    harm_tests = sum(map(watches_harm, contrasts))

    def purpose(each: Contrast) -> Purpose:
        metric, waits = each.metric, each.role == "goal" or not has_goals
        return Purpose(
            metric.name,
            each.role,
            metric.better,
            metric.worthwhile,
            config.not_before if waits else None,
            config.alpha / harm_tests if watches_harm(each) else None,
        )

    engines, families = {}, []
    for is_info in (False, True):
        own = {i: each for i, each in enumerate(contrasts) if (each.role == "info") == is_info}
        members = list(own.values())
        for index, each in own.items():
            schedule, alpha = schedule_and_level(config, each, members)
            engines[index] = ComparisonEngine(
                config, each, schedule, alpha, None if is_info else purpose(each)
            )
        if own:
            step_up = step_up_thresholds(schedule, len(own)) if config.correction == "fdr" else None
            families.append(Family(list(own), step_up))
    return [engines[index] for index in range(len(contrasts))], families
