"""The API reference at /docs. Its files come from an installed package, not from a CDN."""

from importlib.metadata import distribution
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse

router = APIRouter(prefix="/docs", include_in_schema=False)


@router.get("")
def get_reference() -> Response:
    return get_swagger_ui_html(
        openapi_url="./openapi.json",
        title="waitstream API",
        swagger_js_url="docs/swagger-ui-bundle.js",
        swagger_css_url="docs/swagger-ui.css",
        swagger_favicon_url="data:,",
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )


@router.get("/{name}")
def get_reference_file(name: Literal["swagger-ui-bundle.js", "swagger-ui.css"]) -> Response:
    package = distribution("fastapi-offline")
    return FileResponse(str(package.locate_file(f"fastapi_offline/static/{name}")))
