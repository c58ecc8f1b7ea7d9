"""Adds the models and the access rules that FastAPI leaves out of the OpenAPI document."""

from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter

from waitstream.analysis.event_config import AllocationChange, Completion, ErasureRequest
from waitstream.server.access.guard import document_access
from waitstream.server.analyses.copies import CopyRequest
from waitstream.server.analyses.schedule_routes import ProfileRequest
from waitstream.server.http.problems import ProblemDetails
from waitstream.server.notices.views import WebhookRequest
from waitstream.server.simulations.views import SimulationRequest
from waitstream.studies.planning import PlanRequest

_NAMED_ONLY: tuple[type, ...] = (
    ProblemDetails,
    ProfileRequest,
    PlanRequest,
    SimulationRequest,
    Completion,
    AllocationChange,
    CopyRequest,
    ErasureRequest,
    WebhookRequest,
)
"""Models that routes refer to by name, and that FastAPI therefore never sees."""


class DocumentedApi(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        schemas = document["components"]["schemas"]
        if "ProblemDetails" not in schemas:
            for model in _NAMED_ONLY:
                own = TypeAdapter(model).json_schema(ref_template="#/components/schemas/{model}")
                schemas |= own.pop("$defs", {}) | {model.__name__: own} | schemas
            for schema in schemas.values():
                if "description" in schema:  # A model's doctest means nothing over HTTP.
                    schema["description"] = schema["description"].partition(">>>")[0].strip()
        document_access(document)
        return document
