"""One attempt at a delivery."""

import asyncio
import ssl
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import cache
from typing import NamedTuple

import httpx

from waitstream.server.notices import targets

TIMEOUT_SECONDS = 15.0
_CONNECT_SECONDS = 5.0


class Result(NamedTuple):
    status: int | None
    error: str | None = None
    """It never quotes the URL or the answer, either of which may be a secret."""
    retry_after: float = 0.0


def post(text: str, body: bytes, headers: Mapping[str, str], allowed: Collection[str]) -> Result:
    """It follows no redirect, uses no proxy, and reads no more of the answer than its head."""
    try:
        url = targets.parse_url(text)
        addresses = targets.addresses(url, allowed)
    except targets.RefusedTarget as refusal:
        return Result(None, f"Refused: {refusal.problems[0].message}.")
    except OSError:
        return Result(None, "The host's name is not known.")
    try:
        response = asyncio.run(_post(url, addresses, body, headers))
    except (TimeoutError, httpx.TimeoutException):
        return Result(None, f"No answer came within {TIMEOUT_SECONDS:g} seconds.")
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        is_tls = "CERTIFICATE_VERIFY_FAILED" in str(error)
        cause = "its certificate is not trusted" if is_tls else type(error).__name__
        return Result(None, f"The connection failed ({cause}).")
    if response.is_success:
        return Result(response.status_code)
    advice = " Redirects are not followed: give the final URL." if response.is_redirect else ""
    error_text = f"The receiver answered {response.status_code}.{advice}"
    return Result(response.status_code, error_text, _retry_after(response))


async def _post(
    url: httpx.URL, addresses: list[str], body: bytes, headers: Mapping[str, str]
) -> httpx.Response:
    # The transport alone, since a client would log the URL and parse a redirect's target.
    async with httpx.AsyncHTTPTransport(verify=_trusted()) as transport:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            for address in addresses[:-1]:
                with suppress(httpx.ConnectError, httpx.ConnectTimeout):
                    return await _exchange(transport, _request(url, address, body, headers))
            return await _exchange(transport, _request(url, addresses[-1], body, headers))


async def _exchange(transport: httpx.AsyncHTTPTransport, request: httpx.Request) -> httpx.Response:
    response = await transport.handle_async_request(request)
    await response.aclose()
    return response


def _request(
    url: httpx.URL, address: str, body: bytes, headers: Mapping[str, str]
) -> httpx.Request:
    request = httpx.Request(
        "POST",
        url.copy_with(host=address, userinfo=b""),
        content=body,
        headers={**headers, "Host": url.netloc.decode()},
        extensions={
            "sni_hostname": url.raw_host.decode(),
            "timeout": {"connect": _CONNECT_SECONDS},
        },
    )
    if url.userinfo:
        return next(httpx.BasicAuth(url.username, url.password).auth_flow(request))
    return request


@cache
def _trusted() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _retry_after(response: httpx.Response) -> float:
    text = response.headers.get("retry-after", "").strip()
    if text.isascii() and text.isdigit():
        return float(text[:12])
    try:
        return parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
