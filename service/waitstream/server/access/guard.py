"""Access control: which key a request needs.

A server is open only while it listens on loopback and its database has never had a key. It then
keeps other sites' pages away, since a page can make its visitor's browser call localhost. That
shows in `Origin`, or, if the site pointed its own name at 127.0.0.1 (DNS rebinding), in `Host`.
Once it has keys, any site's page may post to the SDKs' routes, with a `send` key and no other.
"""

import base64
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from ipaddress import ip_address
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from typing_extensions import TypedDict

from waitstream.errors import WaitstreamError
from waitstream.server.access import keys
from waitstream.server.access.keys import SCOPES, Keyring
from waitstream.server.http.problems import MEDIA_TYPE, documented, problem_response, response_for
from waitstream.settings import Settings
from waitstream.store.database import Database

BATCH_PATHS = {"/v1/batch": "segment", "/batch/": "posthog", "/i/v1/analytics/events": "posthog"}
SEGMENT_TYPES = {
    f"/v1/{name}": kind
    for kind in ("track", "identify", "page", "screen", "group", "alias")
    for name in (kind, kind[0])
}
"""The routes that take one message, and its type."""
SDK_PATHS = {
    **BATCH_PATHS,
    **dict.fromkeys(["/v1/b", *SEGMENT_TYPES], "segment"),
    **dict.fromkeys(["/e/", "/i/v0/e/"], "posthog"),
}
"""Where other tools' SDKs post, and in which dialect."""
CHECK_KEY = "waitstream.check_key"
"""A key of the scope. If it is set, the route must await it with the keys that its body holds."""

_PAGE, _PREFLIGHT = "waitstream.page", "waitstream.preflight"
"""Keys of the scope: the site of a page that calls an SDK's route, and the headers it asks for."""
_GUARDED = ("/v1", "/metrics")
_CHANGE_NOTHING = frozenset(
    ["/v1/plans", "/v1/previews", "/v1/schedules/profile", "/v1/metrics/preview"]
)
_FOR_ADMINS = ("/v1/erasures", "/v1/webhooks", "/v1/events/deletions", "/v1/events/replacements")
_HOLD_OBSERVATIONS = ("/v1/streams", "/v1/experiments")
_ADD_EVENTS = frozenset(["/v1/events", *SDK_PATHS])
_ENOUGH_FOR = {scope: SCOPES[place:] for place, scope in enumerate(SCOPES)}
_ENOUGH_FOR["send"] = ("send", *_ENOUGH_FOR["write"])

router = APIRouter(prefix="/v1", tags=["service"])


class Access(TypedDict):
    scope: str


@router.get("/access")
async def get_access(request: Request) -> Access:
    """The scope of the key that was sent. A server that needs no key allows what `admin` does."""
    return {"scope": request.scope.get("key_scope", "admin")}


def scope_needed(method: str, path: str, query: bytes = b"") -> str | None:
    """The scope that a request needs, or None for /health, /docs and the dashboard's files."""
    if path.startswith(_FOR_ADMINS):
        return "admin"
    if method in ("GET", "HEAD"):
        return "read" if path.startswith(_GUARDED) else None
    if method == "DELETE" and path.startswith(_HOLD_OBSERVATIONS):
        return "write" if query == b"if_empty=true" else "admin"
    if method == "POST" and path in _ADD_EVENTS:
        return "send"
    return "read" if method == "POST" and path in _CHANGE_NOTHING else "write"


class AccessGuard:
    """Middleware that checks a request's key: before its body, unless an SDK puts the key there."""

    def __init__(self, app: ASGIApp, settings: Settings, database: Database) -> None:
        self._app = app
        self._keyring = Keyring(database)
        self._on_loopback = is_loopback(settings.host)
        self._allowed_hosts = frozenset(settings.allowed_hosts.lower().replace(",", " ").split())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None
        if scope["type"] == "http":
            try:
                refusal = await self._refusal(scope)
            except WaitstreamError as error:
                refusal = response_for(error)
            if refusal is not None and scope["path"] in SDK_PATHS:
                refusal = for_sdk(refusal)
            if _PAGE in scope:
                send = partial(_send_to_page, scope[_PAGE], send)
            if _PREFLIGHT in scope:
                refusal = _preflight(scope[_PREFLIGHT])
        await (refusal or self._app)(scope, receive, send)

    async def _refusal(self, scope: Scope) -> Response | None:
        needed = scope_needed(scope["method"], scope["path"], scope["query_string"])
        headers = dict(scope["headers"])
        # The peer is checked too, for an application that another server runs on any address.
        peer = scope.get("client")
        local = self._on_loopback and peer is not None and is_loopback(peer[0])
        if needed is None and not (local and foreign_site(headers, self._allowed_hosts)):
            return None
        await self._keyring.refresh()
        if local and not self._keyring.has_keys:
            reason = foreign_site(headers, self._allowed_hosts)
            return problem_response(403, "foreign_site", reason) if reason else None
        if needed is None:
            return None
        if scope["path"] in SDK_PATHS and (origin := _other_origin(headers)):
            scope[_PAGE] = origin
            if scope["method"] == "OPTIONS":
                scope[_PREFLIGHT] = headers.get(b"access-control-request-headers", b"")
                return None
        from_sdk = needed == "send" and scope["path"] in SDK_PATHS
        secret = _secret_in(headers.get(b"authorization", b""), from_sdk)
        if secret is None and from_sdk:
            scope[CHECK_KEY] = partial(self._check, scope, needed)
            return None
        return await self._check(scope, needed, [] if secret is None else [secret])

    async def _check(self, scope: Scope, needed: str, secrets: Sequence[bytes]) -> Response | None:
        """The refusal, unless the first of these that is a key has the scope needed."""
        if not secrets:
            return _unauthorized(
                "key_required", "This server needs an API key: send `Authorization: Bearer KEY`."
            )
        for secret in secrets:
            if (key := await self._keyring.find(secret.strip())) is not None:
                break
        else:
            return _unauthorized("invalid_key", "The API key is unknown or was revoked.")
        scope["key_id"], scope["key_name"], scope["key_scope"] = key.id, key.name, key.scope
        if _PAGE in scope and key.scope != "send":
            detail = f"A page's key is public, so its scope must be send, not {key.scope}."
            return problem_response(403, "insufficient_scope", detail)
        return refusal_without(scope, needed)


def refusal_without(scope: Scope, needed: str) -> Response | None:
    """The refusal of a request whose key, if the server asks for one, lacks this scope."""
    if (own := scope.get("key_scope", "admin")) in _ENOUGH_FOR[needed]:
        return None
    detail = f"This needs a key with the scope {needed}, and yours has {own}."
    return problem_response(403, "insufficient_scope", detail)


def _other_origin(headers: Mapping[bytes, bytes]) -> bytes | None:
    """The site of the page that made a request, unless that is ours."""
    origin = headers.get(b"origin")
    is_own = origin and origin.partition(b"://")[2].lower() == headers.get(b"host", b"").lower()
    return None if is_own else origin


def _preflight(asked_headers: bytes) -> Response:
    allowed = {
        "Access-Control-Allow-Methods": "POST",
        "Access-Control-Allow-Headers": asked_headers.decode("latin-1"),
        "Access-Control-Max-Age": "7200",
    }
    return Response(status_code=204, headers=allowed)


async def _send_to_page(origin: bytes, send: Send, message: Message) -> None:
    """Add CORS's headers. A beacon always has credentials, for which `*` is not enough."""
    if message["type"] == "http.response.start":
        added = [
            (b"access-control-allow-origin", origin),
            (b"access-control-allow-credentials", b"true"),
            (b"vary", b"Origin"),
        ]
        message = {**message, "headers": [*message["headers"], *added]}
    await send(message)


def _secret_in(authorization: bytes, from_sdk: bool) -> bytes | None:
    """Only SDKs may use Basic, since a browser repeats that on any site's behalf."""
    scheme, _, secret = authorization.partition(b" ")
    if scheme.lower() == b"basic" and from_sdk:
        try:
            return base64.b64decode(secret).partition(b":")[0]
        except ValueError:
            return secret
    return secret if scheme.lower() == b"bearer" else None


def for_sdk(refusal: Response) -> Response:
    """The refusal with a `message` too, without which RudderStack's SDK would retry it."""
    problem = orjson.loads(refusal.body)
    headers = {k: v for k, v in refusal.headers.items() if not k.startswith("content-")}
    body = orjson.dumps(problem | {"message": problem["detail"]})
    return Response(body, refusal.status_code, headers, MEDIA_TYPE)


def _unauthorized(code: str, detail: str) -> Response:
    detail += " On the server, `waitstream keys create` makes one."
    return problem_response(401, code, detail, headers={"WWW-Authenticate": "Bearer"})


def prepare_access(settings: Settings, database: Database) -> str:
    """Make the first key if one is required, and say how to get in. Show the text once."""
    local = is_loopback(settings.host)
    if not local and (first := keys.create_first_key(database, settings.first_key_file)):
        if settings.first_key_file:
            return f"by API key. The first admin key is in {settings.first_key_file}"
        return f"by API key. This admin key is shown only now, so save it:\n\n    {first.secret}\n"
    known = keys.list_keys(database)
    if any(key.revoked_at is None for key in known):
        return "by API key (see `waitstream keys list`)"
    if known or not local:
        return "by API key, and every key is revoked: run `waitstream keys create`"
    if settings.allowed_hosts:
        return f"open, with no key, to this machine and all who reach {settings.allowed_hosts}"
    return "open to this machine, with no key"


def document_access(document: dict[str, Any]) -> None:
    """Add the keys and their refusals to an OpenAPI document."""
    document["components"]["securitySchemes"] = {
        "key": {
            "type": "http",
            "scheme": "bearer",
            "description": "From `waitstream keys create`. Loopback is open until there is one.",
        }
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if needed := scope_needed(method.upper(), path):
                operation["security"] = [{"key": []}, {}]
                for status, meaning in (
                    (401, "The API key is missing, unknown or revoked."),
                    (403, f"The key lacks the scope `{needed}`, or another site's page called."),
                ):
                    answer = documented(status)[status] | {"description": meaning}
                    operation["responses"][str(status)] = answer


_AUTHORITY = re.compile(rb"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")
_FORWARDING = frozenset([b"forwarded", b"x-forwarded-for", b"x-forwarded-host", b"x-real-ip"])
_ADVICE = "Create a key with `waitstream keys create`, or name it in WAITSTREAM_ALLOWED_HOSTS."


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    """Whether this is localhost or a loopback address. No name is resolved."""
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


@lru_cache(maxsize=256)
def _name_in(authority: bytes) -> str:
    match = _AUTHORITY.fullmatch(authority.lower())
    return (match[1] or match[2]).decode() if match else ""


def foreign_site(headers: Mapping[bytes, bytes], allowed: frozenset[str]) -> str | None:
    """Why the request is taken for another site's, or None."""
    host = headers.get(b"host", b"localhost")
    name = _name_in(host)
    if not is_loopback(name) and name not in allowed:
        return f"This server has no key, so it refuses a Host that is not its own. {_ADVICE}"
    if not allowed and not _FORWARDING.isdisjoint(headers):
        return f"This server has no key, so it refuses a proxy's site. {_ADVICE}"
    origin, relation = headers.get(b"origin"), headers.get(b"sec-fetch-site")
    if origin == b"null":  # A sandbox or a file, or our own page keeping its address private.
        foreign = relation != b"same-origin"
    elif origin is not None:
        scheme, _, authority = origin.partition(b"://")
        own = authority.lower() == host.lower() or _name_in(authority) in allowed
        foreign = not own or scheme not in (b"http", b"https")
    else:
        # An image, script or frame has no Origin. Following a link here is fine.
        foreign = (
            relation in (b"cross-site", b"same-site")
            and headers.get(b"sec-fetch-dest") != b"document"
        )
    if foreign:
        return f"This server has no key, so it refuses another site's page. {_ADVICE}"
    return None
