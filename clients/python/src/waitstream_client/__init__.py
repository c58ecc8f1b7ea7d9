"""A client for waitstream. The types of its answers are in `waitstream_client.results`."""

from ._client import AsyncClient, Client
from ._events import EventRecorder
from ._recorder import Recorder
from ._reports import RecorderCounts, Undelivered
from .errors import (
    ApiError,
    ClosedWithoutDecision,
    Conflict,
    ConnectionFailed,
    DeliveryError,
    InvalidRequest,
    NotAllowed,
    NotFound,
    RequestError,
    SimulationFailed,
    SplitAlarm,
    Unavailable,
    UnexpectedAnswer,
    UsageError,
    WaitError,
    WaitstreamError,
    WaitTimeout,
)

__all__ = [
    "ApiError",
    "AsyncClient",
    "Client",
    "ClosedWithoutDecision",
    "Conflict",
    "ConnectionFailed",
    "DeliveryError",
    "EventRecorder",
    "InvalidRequest",
    "NotAllowed",
    "NotFound",
    "Recorder",
    "RecorderCounts",
    "RequestError",
    "SimulationFailed",
    "SplitAlarm",
    "Unavailable",
    "Undelivered",
    "UnexpectedAnswer",
    "UsageError",
    "WaitError",
    "WaitTimeout",
    "WaitstreamError",
]
