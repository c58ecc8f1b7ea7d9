"""The errors for requests that are well formed but refused."""

from waitstream.errors import InvalidInput, WaitstreamError


class NotFound(WaitstreamError):
    """There is no such thing."""


class Conflict(WaitstreamError):
    """The request does not fit how the thing now stands."""


class Closed(Conflict):
    """The stream or experiment takes no more observations."""


class IdempotencyKeyReused(InvalidInput):
    """The key came earlier with another request."""


class BodyStalled(WaitstreamError):
    """The client stopped sending in the middle of its body."""


class Overloaded(WaitstreamError):
    """Too much work is waiting. Nothing changed, and the same request may work later."""
