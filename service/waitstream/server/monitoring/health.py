"""The route that load balancers ask."""

from typing import Literal

from fastapi import APIRouter, Request
from typing_extensions import TypedDict

from waitstream.server.http.common import services_of

router = APIRouter(tags=["service"])


class Health(TypedDict):
    status: Literal["ok"]


@router.get("/health")
async def get_health(request: Request) -> Health:
    """200 while the database answers, and 503 otherwise."""
    await services_of(request).poller.ping()
    return {"status": "ok"}
