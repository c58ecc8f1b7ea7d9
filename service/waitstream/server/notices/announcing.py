"""Writing notices in the transaction that causes them."""

from functools import partial
from typing import Any, Literal

from waitstream.analysis.advice.changes import Finding, changed_actions, new_findings
from waitstream.analysis.presentation.recommendation import near_deadline
from waitstream.analysis.state import State
from waitstream.server import clock
from waitstream.server.analyses.states import describe, engine_for
from waitstream.store import analyses, notices
from waitstream.store.bulk import Statement
from waitstream.store.notices import Payload
from waitstream.store.unit_of_work import UnitOfWork

NoticeType = Literal[
    "recommendation.changed", "comparison.decided", "deadline.near", "data.stalled"
]


class AnnouncedWork(UnitOfWork):
    """The unit of work for every change of a state. It adds the notices of that change."""

    def statements(self) -> list[Statement]:
        payloads: list[Payload] = []
        actions: dict[int, set[str]] = {}
        for key, before, after in self.changed_states():
            if (own := actions_of(after)) != actions_of(before):
                actions[key] = own
            payloads += self._payloads(key, before, after)
        statements = super().statements()
        if actions:
            statements.append(partial(analyses.set_actions, actions=actions))
        if payloads:
            statements.append(partial(notices.add, payloads=payloads))
        return statements

    def _payloads(self, key: int, before: State, after: State) -> list[Payload]:
        changes, findings = changed_actions(before, after), new_findings(before, after)
        is_nearer = after.get("near") != before.get("near")
        if not (changes or findings or is_nearer):
            return []
        if (analysis := analyses.by_key(self._connection, key)).kind == analyses.REVISION:
            return []
        view = describe(analysis, after)
        notice = partial(payload, analysis.kind, view)
        timed = [
            (each.t, notice("comparison.decided", **_finding(view, each))) for each in findings
        ]
        for change in changes:
            is_latest = change is changes[-1]
            message = view["recommendation"]["summary"] if is_latest else _passing(change)
            timed.append((change["t"], notice("recommendation.changed", message, change=change)))
        engine = engine_for(analysis.kind, analysis.config)
        if outlooks := engine.outlooks(before, after):
            message = near_deadline(outlooks, len(engine.arms) > 2)
            near = notice("deadline.near", message, deadline=view["deadline"], goals=outlooks)
            timed.append((after["rows"], near))
        return [each for _, each in sorted(timed, key=lambda pair: pair[0])]


def actions_of(state: State) -> set[str]:
    """The recommendation's action and each arm's, by any of which a list finds the analysis."""
    advice = state.get("recommendation")
    return set() if advice is None else {advice["action"], *advice["arms"].values()}


def payload(
    kind: str, view: dict[str, Any], type: NoticeType, message: str, **more: Any
) -> Payload:
    advice = view["recommendation"]
    advice = advice and {name: part for name, part in advice.items() if name != "history"}
    data = {"id": view["id"], "kind": kind, "message": message, "recommendation": advice, **more}
    return {"type": type, "timestamp": clock.now(), "data": data}


def _passing(change: Any) -> str:
    """One batch can bring several changes, and the state's summary is only of the last."""
    arms = "; ".join(
        f"{arm}: {action.replace('_', ' ')}" for arm, action in change["changed"].items()
    )
    return f"At {change['t']:,} units, {arms}. It has changed again since."


def _finding(view: dict[str, Any], finding: Finding) -> dict[str, Any]:
    test = view["comparisons"][finding.comparison] if "comparisons" in view else view
    shown = ("index", "arm", "metric", "segment", "role", "verdict", "effect")
    comparison = {name: test[name] for name in shown if name in test}
    about = (
        ", ".join([test["metric"], *(test["segment"] or {}).values()]) if "metric" in test else ""
    )
    return {
        "message": f"{about}: {test['headline']}" if about else test["headline"],
        "comparison": {**comparison, "test": finding.test, "t": finding.t},
    }
