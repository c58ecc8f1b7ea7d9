"""The dashboard's files and the API reference. They hold no data, so they need no key."""

import gzip
from functools import cache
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

# Plotly makes an empty <style> and fills it through the CSSOM. This is the hash of no text.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; "
    "img-src 'self' blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
    "Vary": "Accept-Encoding",
}

router = APIRouter(include_in_schema=False)


class _Packed(NamedTuple):
    body: bytes
    etag: str


@router.api_route("/", methods=["GET", "HEAD"])
def get_dashboard(request: Request) -> Response:
    return _answer(request, _FOLDER / "index.html")


@router.api_route("/assets/{name:path}", methods=["GET", "HEAD"])
def get_asset(request: Request, name: str) -> Response:
    if name not in _assets():
        raise NotFound("The dashboard has no such file.")
    return _answer(request, _assets()[name])


@cache
def _assets() -> dict[str, Path]:
    """Every file that may be served. A request's text never becomes a path."""
    own = (path for path in _FOLDER.rglob("*") if path.suffix in _TYPES)
    plotly = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    named = {path.relative_to(_FOLDER).as_posix(): path for path in own}
    return named | {"plotly.js": Path(str(plotly))}


@cache
def _packed(path: Path, _modified: int) -> _Packed:
    body = path.read_bytes()
    return _Packed(gzip.compress(body, 6), f'W/"{blake2b(body, digest_size=12).hexdigest()}"')


def _answer(request: Request, path: Path) -> Response:
    packed = _packed(path, path.stat().st_mtime_ns)
    headers = _HEADERS | {"ETag": packed.etag}
    if packed.etag in request.headers.get("if-none-match", ""):
        return Response(None, 304, headers)
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(path.read_bytes(), 200, headers, _TYPES[path.suffix])
    return Response(packed.body, 200, headers | {"Content-Encoding": "gzip"}, _TYPES[path.suffix])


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
