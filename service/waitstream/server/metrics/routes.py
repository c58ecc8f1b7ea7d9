"""The routes of saved metrics."""

import json
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field
from typing_extensions import TypedDict

from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.event_config import (
    MOST_FIELDS,
    MOST_TABLES,
    AnyField,
    Exposure,
    SourceTable,
    Time,
)
from waitstream.analysis.times import parse_time
from waitstream.server import clock
from waitstream.server.access.guard import refusal_without
from waitstream.server.analyses.states import ID_PATTERN, check_id
from waitstream.server.errors import NotFound
from waitstream.server.http.common import (
    PlainJson,
    json_request,
    json_response,
    page_response,
    services_of,
)
from waitstream.server.http.problems import documented
from waitstream.server.http.schemas import Page
from waitstream.server.metrics.definitions import MetricDefinition, alone, look_up, overridden
from waitstream.stats.spec import Count, Name, Spec
from waitstream.store import saved_metrics
from waitstream.store.saved_metrics import StoredMetric

router = APIRouter(prefix="/v1/metrics", tags=["metrics"])

MetricName = Annotated[
    str,
    Path(
        description="A name of your choice.",
        json_schema_extra={"pattern": f"^{ID_PATTERN}$"},
        openapi_examples={"revenue": {"value": "revenue"}},
    ),
]
_PAID = {"event": "purchase", "aggregate": "sum", "property": "revenue", "window": "7d"}
_REVENUE = {"description": "What a user pays in a week.", "fields": {"revenue": _PAID}, "cap": 400}
_PREVIEWS = {
    "saved": {"value": {"use": "revenue", "exposure": {"event": "view"}}},
    "new": {"value": {"fields": {"revenue": _PAID}}},
}


class SavedMetric(TypedDict):
    name: str
    description: str | None
    definition: Annotated[dict[str, Any], Field(description="As it was saved. PUT takes it back.")]
    updated_at: str


class SavedMetricPage(Page):
    items: list[SavedMetric]


class Population(Spec):
    """The units that a preview is of."""

    exposure: Exposure | None = Field(
        None,
        description="The event at which a unit's windows start. By default any event, unless there "
        "is an `experiment` or a table of exposures.",
    )
    experiment: Name | None = Field(None, description="Only its exposures let units enter.")
    source: Name | None = Field(None, description="A warehouse to read. It needs a `write` key.")
    tables: dict[Name, SourceTable] = Field({}, max_length=MOST_TABLES)
    assigned_by: Name = "unit"
    days: Annotated[Count, Field(le=90)] = Field(14, description="For how long units enter.")
    through: Time | None = Field(None, description="When all windows have ended; the last event.")

    def entry(self) -> Exposure | None:
        """The events of the log by which units enter, if not any."""
        if self.experiment is None:
            return self.exposure
        exposure = self.exposure or Exposure()
        return exposure.model_copy(
            update={"where": exposure.where | {"experiment": self.experiment}}
        )


class MetricPreviewRequest(MetricDefinition, Population):
    """A metric's definition, or `use` with any overrides, and the units to work it out for."""

    use: Name | None = None
    fields: dict[Name, AnyField] = Field({}, max_length=MOST_FIELDS)


class MetricPreview(TypedDict):
    mean: float
    sd: Annotated[float, Field(description="Of one unit, after any cap and before any covariate.")]
    daily_units: Annotated[float, Field(description="New units a day that have a value.")]
    units: Annotated[int, Field(description="How many the mean is of. Past 50,000, a sample.")]
    first_entry_at: str
    last_entry_at: str
    plan: Annotated[
        dict[str, Any] | None,
        Field(description="For POST /v1/plans, with a `lift`. Null if all units are alike."),
    ]
    notes: list[str]


def _shown(stored: StoredMetric) -> SavedMetric:
    definition = json.loads(stored.definition)
    return {
        "name": stored.name,
        "description": definition.get("description"),
        "definition": definition,
        "updated_at": stored.updated_at,
    }


def _not_found(name: str) -> NotFound:
    return NotFound(f"There is no saved metric '{name}'. Save it with PUT /v1/metrics/{name}.")


@router.put(
    "/{name}",
    response_model=SavedMetric,
    response_description="It replaced the one of this name.",
    responses={201: {"model": SavedMetric, "description": "Created."}},
    openapi_extra=json_request(MetricDefinition, {"revenue": {"value": _REVENUE}}),
)
def save_metric(request: Request, name: MetricName, body: PlainJson) -> Response:
    """Save a metric for experiments to `use`. Those that use it already keep their copies."""
    check_id(name)
    alone(body, name)
    with services_of(request).database.write() as connection:
        is_new = saved_metrics.put(connection, StoredMetric(name, json.dumps(body), clock.now()))
        stored = saved_metrics.find(connection, name)
    if stored is None:  # Another request has deleted it.
        raise _not_found(name)
    return json_response(_shown(stored), 201 if is_new else 200)


@router.get("", response_model=SavedMetricPage)
def list_saved_metrics(
    request: Request,
    after: Annotated[str, Query(pattern=f"^({ID_PATTERN})?$")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """In order of name."""
    with services_of(request).database.read() as connection:
        found = saved_metrics.page(connection, after, limit + 1)
    following = found[limit - 1].name if len(found) > limit else None
    return page_response([*map(_shown, found[:limit])], following)


@router.get("/{name}", response_model=SavedMetric, responses=documented(404))
def get_saved_metric(request: Request, name: MetricName) -> Response:
    """Its definition, as it was saved."""
    check_id(name)
    with services_of(request).database.read() as connection:
        stored = saved_metrics.find(connection, name)
    if stored is None:
        raise _not_found(name)
    return json_response(_shown(stored))


@router.delete("/{name}", status_code=204, responses=documented(404))
def delete_saved_metric(request: Request, name: MetricName) -> Response:
    """Remove it. Experiments that use it keep their copies."""
    check_id(name)
    with services_of(request).database.write() as connection:
        if not saved_metrics.remove(connection, name):
            raise _not_found(name)
    return Response(status_code=204)


@router.post(
    "/preview",
    response_model=MetricPreview,
    responses=documented(409),
    openapi_extra=json_request(MetricPreviewRequest, _PREVIEWS),
)
def preview_metric(request: Request, body: PlainJson) -> Response:
    """A metric's mean, spread and daily units over recent events. Nothing is stored."""
    from waitstream.events.plan import EventPlan  # Only events need polars.
    from waitstream.server.metrics import preview

    if not isinstance(body, dict):
        Population.parse(body)
    of_units = {key: body.pop(key) for key in Population.model_fields if key in body}
    asked, services = Population.parse(of_units), services_of(request)
    if "use" in body:
        with services.database.read() as connection:
            body = overridden(look_up(connection, body["use"], "use"), body)
    events = asked.model_dump(exclude={"days", "through"}, exclude_none=True)
    plan = EventPlan(ExperimentEngine(alone(body, "value", **events)), "")
    now = clock.microseconds()
    period = preview.Period(
        asked.days, min(parse_time(asked.through), now) if asked.through else now
    )
    if not asked.tables:
        return json_response(preview.from_log(services.database, plan, asked.entry(), period))
    # Otherwise a key that may only read experiments could query any table.
    if refusal := refusal_without(request.scope, "write"):
        return refusal
    figures = partial(preview.from_source, plan=plan, period=period)
    return json_response(services.sources.ask(asked.source, figures))
