"""The route that looks at a file before there is a test for it."""

from fastapi import APIRouter, Request, Response

from waitstream.api import examples
from waitstream.api.common import json_response, services_of
from waitstream.api.direct import direct
from waitstream.api.uploads import ReceivedUpload, option_parameters, request_body
from waitstream.intake import Preview

router = APIRouter(tags=["files"])


@router.post(
    "/v1/previews",
    response_model=Preview,
    openapi_extra={
        "parameters": option_parameters(["format", "sheet", "delimiter", "encoding"]),
        "requestBody": request_body(examples.ROWS["stream"]),
    },
)
@direct
async def preview_file(request: Request) -> Response:
    """A file's columns and first rows, and a guess at its arm and value. Nothing is stored."""
    async with ReceivedUpload(request, checks_query=False) as upload:
        return json_response(await services_of(request).uploads.preview(upload))
