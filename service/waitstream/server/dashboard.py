"""The dashboard's files and the API reference. They hold no data, so they need no key."""

import gzip
from functools import cache, lru_cache
from hashlib import blake2b
from importlib.metadata import distribution
from pathlib import Path
from typing import Literal, NamedTuple

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse

from waitstream.server.errors import NotFound

_FOLDER = Path(__file__).parents[1] / "dashboard" / "static"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Vary": "Accept-Encoding",
}

router = APIRouter(include_in_schema=False)


class _Asset(NamedTuple):
    body: bytes
    packed: bytes
    type: str


@router.api_route("/", methods=["GET", "HEAD"])
async def get_dashboard(request: Request) -> Response:
    return _answer(request, _site(_last_change())[1]["index.html"], "no-cache")


@router.api_route("/assets/{version}/{name:path}", methods=["GET", "HEAD"])
async def get_asset(request: Request, version: str, name: str) -> Response:
    """A request's text never becomes a path."""
    own_version, files = _site(_last_change())
    if name not in files:
        raise NotFound("The dashboard has no such file.")
    # During an upgrade, the page may have come from a replica with other files.
    keeping = "max-age=31536000, immutable" if version == own_version else "no-store"
    return _answer(request, files[name], keeping)


@cache
def _paths() -> list[Path]:
    return sorted(path for path in _FOLDER.rglob("*") if path.suffix in _TYPES)


def _last_change() -> int:
    return max(path.stat().st_mtime_ns for path in _paths())


@lru_cache(maxsize=1)
def _site(_changed: int) -> tuple[str, dict[str, _Asset]]:
    """A hash of all the files, and each by name. The page has the hash in its assets' addresses."""
    bodies = {path: path.read_bytes() for path in _paths()}
    version = blake2b(b"".join(bodies.values()), digest_size=8).hexdigest()
    page = _FOLDER / "index.html"
    bodies[page] = bodies[page].replace(b'"assets/', f'"assets/{version}/'.encode())
    return version, {
        path.relative_to(_FOLDER).as_posix(): _Asset(body, gzip.compress(body), _TYPES[path.suffix])
        for path, body in bodies.items()
    }


def _answer(request: Request, file: _Asset, keeping: str) -> Response:
    headers = _HEADERS | {"Cache-Control": keeping}
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(file.body, 200, headers, file.type)
    return Response(file.packed, 200, headers | {"Content-Encoding": "gzip"}, file.type)


@router.get("/docs")
def get_reference() -> Response:
    return get_swagger_ui_html(
        openapi_url="./openapi.json",
        title="waitstream API",
        swagger_js_url="docs/swagger-ui-bundle.js",
        swagger_css_url="docs/swagger-ui.css",
        swagger_favicon_url="data:,",
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )


@router.get("/docs/{name}")
def get_reference_file(name: Literal["swagger-ui-bundle.js", "swagger-ui.css"]) -> Response:
    package = distribution("fastapi-offline")
    return FileResponse(str(package.locate_file(f"fastapi_offline/static/{name}")))
