"""The exception tree."""

from collections.abc import Sequence
from typing import Any

from ._reports import RecorderCounts
from .results import ProblemItem


class WaitstreamError(Exception):
    """Base of every error that this package raises."""


class UsageError(WaitstreamError, ValueError):
    """The call cannot be made as it is written."""


class RequestError(WaitstreamError):
    """A request failed, after any retries."""

    maybe_applied: bool = False
    """True if the server may have made the change all the same, as when its answer was lost."""
    idempotency_key: str | None = None
    """Pass it to the same call again, and the change is made at most once."""

    def __str__(self) -> str:
        if not self.maybe_applied:
            return super().__str__()
        text = f"{super().__str__()} The change may have been made."
        if self.idempotency_key:
            text += f" To make it once, repeat it with idempotency_key={self.idempotency_key!r}."
        return text


class ConnectionFailed(RequestError):
    """No whole answer came, or none in time."""


class UnexpectedAnswer(RequestError):
    """The answer is not one of waitstream's."""


class ApiError(RequestError):
    """The server answered with an error. Its text is the server's explanation."""

    def __init__(
        self,
        detail: str,
        status: int = 0,
        code: str | None = None,
        errors: Sequence[ProblemItem] = (),
        retry_after: float | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail, self.status = detail, status
        self.code = code
        """For programs, such as `closed`. None if the answer came from a proxy."""
        self.errors = list(errors)
        """Each field or row at fault, up to a hundred."""
        self.retry_after = retry_after


class InvalidRequest(ApiError):
    """400, 413 or 422: the input was refused."""


class NotAllowed(ApiError):
    """401 or 403: the API key is missing or wrong, or may not do this."""


class NotFound(ApiError):
    """404."""


class Conflict(ApiError):
    """409: the id has another configuration, or is closed."""


class Unavailable(ApiError):
    """408, 429 or 5xx: the server is busy, down or at fault."""


class WaitError(WaitstreamError):
    """What was waited for did not come. `state` is the last one seen, if any."""

    def __init__(self, message: str, state: Any = None) -> None:
        super().__init__(message)
        self.state = state


class WaitTimeout(WaitError, TimeoutError):
    """The time ran out."""


class ClosedWithoutDecision(WaitError):
    """The test was closed first."""


class SplitAlarm(WaitError):
    """The arms' sizes contradict the declared split, so no decision can be trusted."""


class SimulationFailed(WaitError):
    """The job failed or was cancelled."""


class DeliveryError(WaitstreamError):
    """A recorder closed with rows undelivered that no `on_undelivered` function had taken."""

    def __init__(self, message: str, counts: RecorderCounts | None = None) -> None:
        super().__init__(message)
        self.counts = counts
