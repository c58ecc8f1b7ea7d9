"""Reading an answer as a result or as an error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any, TypeVar

import httpx

from . import errors
from ._parsing import parse
from .results import ProblemItem

T = TypeVar("T")

_LONGEST_RETRY_AFTER = 86_400.0
_KINDS: dict[int, type[errors.ApiError]] = {
    400: errors.InvalidRequest,
    401: errors.NotAllowed,
    403: errors.NotAllowed,
    404: errors.NotFound,
    408: errors.Unavailable,
    409: errors.Conflict,
    413: errors.InvalidRequest,
    422: errors.InvalidRequest,
    429: errors.Unavailable,
}


def result_of(response: httpx.Response, kind: type[T], **defaults: Any) -> T:
    """The answer as `kind`. `defaults` stand for fields that it lacks."""
    with _expecting(response):
        result: T = parse(defaults | response.json(), kind)
        return result


def page_of(response: httpx.Response, kind: type[T]) -> tuple[list[T], str | None]:
    """The items, and the cursor of the next page."""
    with _expecting(response):
        page = response.json()
        return [parse(item, kind) for item in page["items"]], page["next"]


@contextmanager
def _expecting(response: httpx.Response) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, KeyError) as cause:
        request = response.request
        error = errors.UnexpectedAnswer(
            f"The answer to {describe(request)} is not waitstream's ({cause}). Check the URL."
        )
        error.maybe_applied = request.method != "GET"
        error.idempotency_key = request.headers.get("Idempotency-Key")
        raise error from cause


def error_of(response: httpx.Response) -> errors.ApiError:
    status = response.status_code
    kind = _KINDS.get(status, errors.Unavailable if status >= 500 else errors.ApiError)
    wait = _retry_after(response.headers.get("Retry-After", ""))
    with suppress(TypeError, ValueError, KeyError):
        problem: Any = response.json()
        detail, code = str(problem["detail"]), str(problem["code"])
        return kind(detail, status, code, parse(problem.get("errors", []), list[ProblemItem]), wait)
    detail = f"{describe(response.request)} got {status} {response.reason_phrase}."
    if location := response.headers.get("Location"):
        detail += f" It points to {location}; give the client the server's own URL."
    elif text := " ".join(response.text[:1000].split()):
        detail += f" The answer starts {text[:200]!r}."
    return kind(detail, status, None, (), wait)


def describe(request: httpx.Request) -> str:
    """The method and URL, without the password that a URL may hold."""
    url = request.url
    return f"{request.method} {url.scheme}://{url.netloc.decode()}{url.path}"


def _retry_after(text: str) -> float | None:
    """The seconds that a Retry-After header asks for, as a number or as a date."""
    with suppress(ValueError, OverflowError):
        moment = parsedate_tz(text)
        seconds = mktime_tz(moment) - time.time() if moment else float(text)
        return min(max(0.0, seconds), _LONGEST_RETRY_AFTER)
    return None
