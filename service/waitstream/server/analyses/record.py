"""What people write about a test: its description, and the decision with which they close it.

Both are kept in the state under `record`, and neither bears on any number.
"""

from typing import Annotated, Any, Literal

from pydantic import Field, StringConstraints
from typing_extensions import TypedDict

from waitstream.analysis.config import (
    MOST_COMPARISONS,
    DeadlineValue,
    ExperimentConfig,
    Metric,
    StreamConfig,
)
from waitstream.analysis.presentation.views import Recommendation
from waitstream.errors import InvalidConfig
from waitstream.server.errors import Conflict
from waitstream.server.metrics.definitions import EventsOfNewExperiment, UsedMetric
from waitstream.stats.spec import Spec
from waitstream.store.analyses import Labels

MOST_TAGS = 20
_NO_CONTROLS, _ONLY_BREAKS = r"^[^\x00-\x1f\x7f]*$", r"^[^\x00-\x08\x0b\x0c\x0e-\x1f\x7f]*$"

Line = Annotated[
    str,
    StringConstraints(strict=True, strip_whitespace=True, max_length=200, pattern=_NO_CONTROLS),
]
Paragraph = Annotated[
    str,
    StringConstraints(strict=True, strip_whitespace=True, max_length=2000, pattern=_ONLY_BREAKS),
]
Tag = Annotated[Line, StringConstraints(min_length=1, max_length=50)]
TakenAction = Literal["ship", "roll_back", "no_gain", "inconclusive", "broken"]


class Description(Spec):
    """What a test is about, and whose it is."""

    title: Line | None = None
    hypothesis: Paragraph | None = None
    owner: Line | None = None
    tags: list[Tag] | None = Field(None, max_length=MOST_TAGS)


class NewStream(StreamConfig, Description):
    """A stream's configuration, and its first description."""


class NewExperiment(ExperimentConfig, Description):
    """An experiment's configuration, and its first description."""

    metrics: list[Metric | UsedMetric] = Field(min_length=1, max_length=MOST_COMPARISONS)
    events: EventsOfNewExperiment | None = Field(None, description="Makes the rows from events.")


class ChangeRequest(Description):
    """The fields to change. One that is left out stays, and null clears one."""

    deadline: DeadlineValue | None = Field(
        None, description="A number of rows, a date or a duration."
    )


class ExperimentChange(ChangeRequest):
    """With events, any other part of the configuration too, as a JSON merge patch."""

    model_config = ChangeRequest.model_config | {"extra": "allow"}


class DecisionRequest(Spec):
    """What the team chose to do, whatever the advice was."""

    action: TakenAction
    arm: Line | None = Field(None, description="Needed to ship one of several arms.")
    note: Paragraph | None = None


class CloseRequest(Spec):
    decision: DecisionRequest | None = None


class Closing(TypedDict):
    """The decision with which a test was closed, beside the advice of that moment."""

    action: TakenAction
    arm: str | None
    note: str | None
    at: str
    by: Annotated[str | None, Field(description="The key's name, or else its id.")]
    advice: Recommendation | None


def split_description(body: Any) -> tuple[Description, Any]:
    """The description in a request to create a test, and the configuration that is left."""
    if not isinstance(body, dict):
        return Description(), body
    own = {name: body[name] for name in Description.model_fields if name in body}
    return Description.parse(own), {name: body[name] for name in body if name not in own}


def split_change(body: Any, kind: str) -> tuple[ChangeRequest, dict[str, Any]]:
    """A request to change a test, and apart from it the patch of an experiment's configuration."""
    if kind == "stream" or not isinstance(body, dict):
        return ChangeRequest.parse(body), {}
    editable = ExperimentConfig.model_fields.keys() - ChangeRequest.model_fields.keys()
    patch = {name: body[name] for name in body if name in editable}
    return ChangeRequest.parse({name: body[name] for name in body if name not in patch}), patch


def with_description(state: Any, description: Description) -> Any:
    """The state with the fields that were given. It is `state` itself if that changes nothing."""
    given = description.model_dump(include=set(Description.model_fields), exclude_unset=True)
    if given.get("tags"):
        given["tags"] = [*dict.fromkeys(given["tags"])]
    before = state.get("record", {})
    after = {name: value for name, value in (before | given).items() if value}
    return state if after == before else {**state, "record": after}


def with_decision(
    state: Any, asked: DecisionRequest, advice: Any, arms: tuple[str, ...], at: str, by: str | None
) -> Any:
    """`arms` starts with control. It is `state` itself if that has the same decision already."""
    decision = asked.model_dump()
    if asked.arm is None and asked.action == "ship" and len(arms) == 2:
        decision["arm"] = arms[1]
    if decision["arm"] not in arms and (asked.arm is not None or (arms and asked.action == "ship")):
        rule = f"must be one of the arms: {', '.join(arms)}" if arms else "this test has no arms"
        raise InvalidConfig.at("decision.arm", rule)
    record = state.get("record", {})
    if (earlier := record.get("closing")) is None:
        advice = advice and {**advice, "history": []}
        closing = {**decision, "at": at, "by": by, "advice": advice}
        return {**state, "record": {**record, "closing": closing}}
    if any(earlier[name] != value for name, value in decision.items()):
        raise Conflict("It was closed with another decision, which stays on record.")
    return state


def shown_record(state: Any) -> dict[str, Any]:
    """The fields of the API's state."""
    return {**_NO_RECORD, **state["record"]} if "record" in state else _NO_RECORD


_NO_RECORD = {"title": None, "hypothesis": None, "owner": None, "tags": (), "closing": None}


def labels_of(state: Any) -> Labels:
    record = shown_record(state)
    texts = [record["title"], record["hypothesis"], record["owner"], *record["tags"]]
    return Labels(" ".join(filter(None, texts)), record["owner"], record["tags"])
