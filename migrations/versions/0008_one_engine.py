"""A stream's state becomes that of an experiment of one comparison, and all gain what checks need.

Format 1 kept no advice. Its tests get the facts that their present sums show, and a task then
applies the rules to every test.
"""

import json
import math
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

GOOD_WAY = {"greater": "higher", "less": "lower"}
ALARM = math.log(1000)

subjects = sa.table("subjects", *map(sa.column, ("key", "config", "state", "closed")))
actions = sa.table("actions", *map(sa.column, ("subject", "action")))
tasks = sa.table("tasks", *map(sa.column, ("kind", "key", "due", "failures")))


def upgrade() -> None:
    connection = op.get_bind()
    connection.execute(tasks.delete().where(tasks.c.kind == "upgrade"))
    for key in connection.scalars(sa.select(subjects.c.key)).all():
        own = subjects.c.key == key
        _, config, state, closed = connection.execute(sa.select(subjects).where(own)).one()
        config, state = json.loads(config), json.loads(state)
        if "metrics" not in config:
            moved = ("track", "decided", "facts", "harm", "span")
            state["comparisons"] = [{name: state.pop(name) for name in moved if name in state}]
        for comparison in state["comparisons"]:
            comparison.setdefault("facts", {})
        if closed:
            state["closed"] = True
        if "metrics" in config or config["test"]["kind"] == "ab":
            if "recommendation" not in state:
                connection.execute(actions.insert().values(subject=key, action="continue"))
            _carry_over(config, state)
            task = {"kind": "readvise", "key": str(key), "due": 0, "failures": 0}
            connection.execute(tasks.insert().values(task))
        texts = {"config": _text(config), "state": _text(state)}
        connection.execute(subjects.update().where(own).values(texts))


def _text(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _carry_over(config: Any, state: Any) -> None:
    is_stream = "metrics" not in config
    metrics = [config["test"]] if is_stream else config["metrics"]
    arms = [config["test"]["treatment"]] if is_stream else _treatments(config)
    if holds := [*_holds(config, metrics, is_stream, state["rows"])]:
        state["holds"] = holds
    # Segments come after these, and have no facts.
    pairs = [(arm, metric) for arm in range(1, len(arms) + 1) for metric in metrics]
    harm_tests = len(arms) * sum(each["alternative"] != "two_sided" for each in metrics)
    for (arm, metric), comparison in zip(pairs, state["comparisons"], strict=False):
        if "recommendation" not in state:
            _find_facts(comparison, metric, config["alpha"] / max(harm_tests, 1), state["rows"])
        _renew_facts(comparison, metric, config, state["rows"])
        if not is_stream and _lacks_by_arm(state, comparison["track"], arm):
            comparison["facts"]["empty"] = state["rows"]
    first = {"action": "continue", "since": {"t": 0, "at": None}, "history": []}
    state.setdefault("recommendation", {**first, "arms": dict.fromkeys(arms, "continue")})
    if "events" in state:
        config["events"]["grace"] = "0s"
        state["events"] |= {"spellings": {}, "gone": {}, "early": {}, "alarms": [], "so_far": {}}
        state["events"] |= {"glanced_at": 0, "changed": True, "through": -1, "began_at": 0}
        state["events"] |= {"drift": {}, "delays": {}}
        _count_by_field(state["events"], config["events"]["fields"])


def _treatments(config: Any) -> list[str]:
    return [arm for arm in config["allocation"] if arm != config["control"]]


def _is_guardrail(metric: Any) -> bool:
    side, margin = metric["alternative"], metric["margin"]
    return bool(margin < 0 if side == "greater" else side == "less" and margin > 0)


def _holds(config: Any, metrics: list[Any], is_stream: bool, rows: int) -> Iterator[list[Any]]:
    """Make `better` follow each side, and hold the advice wherever the old result may mislead."""
    for metric in metrics:
        name, owner = (None, config) if is_stream else (metric["name"], metric)
        if metric.get("role") == "info":
            continue
        good = GOOD_WAY.get(metric["alternative"], owner["better"])
        if good != owner["better"] and not _is_guardrail(metric):
            message = (
                f'It tested only for "{metric["alternative"]}", which its `better` called the bad '
                f'way. `better` is now "{good}". If that is right, make a copy of this test.'
            )
            yield ["carried_over", name, message]
        owner["better"] = good
        is_capped_ratio = metric["denominator"] is not None and metric["cap"] is not None
        if is_capped_ratio and config["method_version"] == 1 and rows:
            message = (
                "Its earlier rows had their outcome capped and not their denominator, which "
                "favours the arm with smaller denominators. Make a copy of this test."
            )
            yield ["carried_over", name, message]


def _find_facts(comparison: Any, metric: Any, alpha: float, row: int) -> None:
    """Harm and a change of sign, as the present sums of a test of format 1 show them."""
    from scipy.special import log_ndtr

    sums, facts, decided = comparison["track"]["test"], comparison["facts"], comparison["decided"]
    sign = {"greater": 1, "less": -1}.get(decided and decided["view"]["direction"], 0)
    if sign * sums["s"] < 0 and not _is_guardrail(metric):
        facts["reversed"] = row
    gain = sums.get("gain", sums["g"])
    if metric["alternative"] == "two_sided" or comparison["track"]["score"] is None or not gain:
        return
    bad, direction = (1, "greater") if metric["alternative"] == "less" else (-1, "less")
    margin, spread = metric["margin"] * _is_guardrail(metric), sums["v"] + sums["kappa"]
    u = max(min(bad * (sums["s"] - margin * gain) / math.sqrt(spread), 1e50), -1e50)
    score = (u * u - math.log(spread / sums["kappa"])) / 2 + math.log(2) + float(log_ndtr(u))
    comparison["harm"] = {"score": score, "running_max": max(score, 0.0), "decision": None}
    if score >= -math.log(0.9 * alpha):
        ends = {"lower": None, "upper": None, "relative": None, "level": 1 - alpha}
        effect = {"estimate": sums["s"] / gain, **ends}
        decision = {"t": row, "at": None, "direction": direction, "effect": effect}
        comparison["harm"]["decision"], facts["harm"] = decision, row


def _renew_facts(comparison: Any, metric: Any, config: Any, row: int) -> None:
    sums, facts = comparison["track"]["test"], comparison["facts"]
    field = (
        config["events"]["fields"][metric["value"] or metric["name"]]
        if config.get("events")
        else {}
    )
    if metric.get("above") is None and field.get("aggregate") != "any":
        facts.pop("rare", None)
    if sums["binary"] and sums["n"] and abs(metric["margin"]) >= 0.25:
        facts["no_limit"] = row
    if "span" in comparison:
        start, latest = comparison["span"]
        comparison["span"] = {"start": start, "latest": latest, "landmarks": [[1, start]]}


def _lacks_by_arm(state: Any, track: Any, arm: int) -> bool:
    """Whether the rows with a metric, or those without it, fail the split check."""
    if len(tallies := state["split"]["tallies"]) != 1:
        return False
    weights, treated = (tallies[0][0][0], tallies[0][0][arm]), int(track["test"]["n_1"])
    scored = (track["t"] - treated, treated)
    rest = (state["counts"][0] - scored[0], state["counts"][arm] - scored[1])
    if "events" in state or not all(weights) or not any(rest):
        return False

    def score(counts: tuple[int, int]) -> float:
        total = math.lgamma(100) - math.lgamma(100 + sum(counts))
        for count, weight in zip(counts, weights, strict=True):
            share = weight / sum(weights)
            total += math.lgamma(100 * share + count) - math.lgamma(100 * share)
            total -= count * math.log(share)
        return total

    return max(score(scored), score(rest)) >= ALARM + math.log(2 * len(state["comparisons"]))


def _count_by_field(progress: Any, fields: Any) -> None:
    """Only totals were kept, so each field starts from those."""
    counts, units = progress["counts"], progress["units"]
    finished, linked = units.pop("finished"), units.pop("linked")
    applied, progress["in_force"] = counts.pop("applied_events", 0), 0
    if dropped := counts.pop("dropped_exposures", 0):
        progress["gone"][""] = [dropped, 0]
    for name in fields:
        own = {
            "applied": applied,
            "late": counts.get("late_events", 0),
            "through_links": sum(linked),
        }
        if matched := counts.get(f"matched:{name}"):
            own["unusable"] = applied * counts.get(f"no_number:{name}", 0) // matched
        own |= {f"scored:{arm}": count for arm, count in enumerate(finished)}
        own |= {f"linked:{arm}": count for arm, count in enumerate(linked)}
        counts |= {f"{what}:{name}": count for what, count in own.items() if count}
