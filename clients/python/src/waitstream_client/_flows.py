"""Sending, retrying and polling, written once for both clients.

A flow is a generator that yields what it needs done, an `Attempt` or a `Pause`, and is sent the
outcome. A driver does the I/O, by blocking or by awaiting.
"""

import math
import random
import time
from collections.abc import Callable, Generator
from itertools import count
from typing import Any, NamedTuple, TypeVar

import httpx

from ._answers import describe, error_of, result_of
from ._calls import Call
from .errors import (
    ApiError,
    ConnectionFailed,
    RequestError,
    Unavailable,
    UsageError,
    WaitTimeout,
)

T = TypeVar("T")

TRANSIENT = (ConnectionFailed, Unavailable)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
_LONGEST_RETRY_WAIT = 60.0
"""Asked to wait longer than this, a call fails at once, with `retry_after` in its error."""
_SHORTEST_TIMEOUT = 5.0
"""The least time that a request gets, however near the deadline."""
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError)
_NOTHING_CHANGED = ("overloaded", "database_unavailable")
_NEVER_APPLIED = ("closed", "invalid_observations", "invalid_config")
"""Error codes which prove that no earlier attempt was applied."""
# The shared generator is the application's, which may have seeded it.
_JITTER = random.SystemRandom()


class Policy(NamedTuple):
    timeout: float
    retries: int


class Attempt(NamedTuple):
    """One HTTP request. Its outcome is an `httpx.Response` or an `httpx.RequestError`."""

    call: Call
    timeout: float


class Pause(NamedTuple):
    seconds: float


Flow = Generator[Attempt | Pause, Any, T]


def send(call: Call, policy: Policy, deadline: float = math.inf) -> Flow[httpx.Response]:
    """Send the call, with retries. Every attempt has the same idempotency key."""
    maybe_applied = False
    for failures in count(1):
        timeout = min(policy.timeout, max(deadline - time.monotonic(), _SHORTEST_TIMEOUT))
        try:
            return (yield from attempt(call, timeout, maybe_applied))
        except TRANSIENT as error:
            maybe_applied, pause = error.maybe_applied, backoff(failures, error)
            too_late = pause > min(_LONGEST_RETRY_WAIT, deadline - time.monotonic())
            if failures > policy.retries or too_late or (maybe_applied and not call.repeatable):
                raise
        yield Pause(pause)
    raise AssertionError


def attempt(call: Call, timeout: float, maybe_applied: bool) -> Flow[httpx.Response]:
    """Send the call once. `maybe_applied` says that an earlier attempt may have been applied."""
    outcome = yield Attempt(call, timeout)
    error: RequestError
    if isinstance(outcome, httpx.RequestError):
        cause = str(outcome).rstrip(".") or type(outcome).__name__
        error = ConnectionFailed(f"No answer to {describe(outcome.request)}: {cause}.")
        error.__cause__ = outcome
        maybe_applied = maybe_applied or not isinstance(outcome, _NEVER_SENT)
    elif outcome.is_success or outcome.status_code == 304:
        response: httpx.Response = outcome
        return response
    else:
        error = error_of(outcome)
        maybe_applied = maybe_applied and error.code not in _NEVER_APPLIED
        maybe_applied = maybe_applied or (
            error.status >= 500 and error.code not in _NOTHING_CHANGED
        )
    error.maybe_applied = maybe_applied and call.method != "GET"
    error.idempotency_key = call.headers.get("Idempotency-Key")
    raise error


def backoff(failures: int, error: RequestError) -> float:
    """Seconds before the next attempt: never fewer than the server asked for."""
    ceiling = min(_FIRST_PAUSE * 2.0 ** min(failures - 1, 30), _LONGEST_PAUSE)
    asked = error.retry_after if isinstance(error, ApiError) else None
    return (asked or 0.0) + ceiling * _JITTER.uniform(0.5, 1)


def poll(
    path: str,
    kind: type[T],
    is_over: Callable[[T], bool],
    policy: Policy,
    timeout: float | None,
    interval: float,
) -> Flow[T]:
    """GET the path until `is_over`. After the first answer, an outage does not end the wait."""
    check_seconds(interval=interval)
    deadline = time.monotonic() + time_limit(timeout)

    def timed_out(state: T | None, cause: RequestError | None) -> WaitTimeout:
        message = f"Still waiting for {path} after {timeout:g} seconds. {cause or ''}"
        return WaitTimeout(message.strip(), state)

    try:
        response = yield from send(Call("GET", path), policy, deadline)
    except TRANSIENT as error:
        if time.monotonic() < deadline:
            raise
        raise timed_out(None, error) from error
    state, etag = result_of(response, kind), response.headers.get("ETag")
    failure: RequestError | None = None
    failures = 0
    while not is_over(state):
        left = deadline - time.monotonic()
        pause = max(interval, backoff(failures, failure)) if failure else interval
        yield Pause(max(0.0, min(pause, left)))
        if left <= 0 or (failure and pause > left):
            raise timed_out(state, failure) from failure
        call = Call("GET", path, headers={"If-None-Match": etag} if etag else {})
        try:
            response = yield from send(call, policy._replace(retries=0), deadline)
        except TRANSIENT as error:
            failure, failures = error, failures + 1
            continue
        failure, failures = None, 0
        if response.status_code != 304:
            state, etag = result_of(response, kind), response.headers.get("ETag")
    return state


def time_limit(timeout: float | None) -> float:
    if timeout is not None and not timeout >= 0:
        raise UsageError(f"timeout must be 0 or more seconds, or None, not {timeout!r}.")
    return math.inf if timeout is None else timeout


def check_seconds(**given: float) -> None:
    for name, seconds in given.items():
        if seconds is None or not 0 < seconds <= 86_400:
            raise UsageError(f"{name} must be seconds, above 0 and up to a day, not {seconds!r}.")


def check_count(least: int, **given: int) -> None:
    for name, number in given.items():
        if not isinstance(number, int) or number < least:
            raise UsageError(f"{name} must be a whole number from {least} up, not {number!r}.")
