"""The route that looks at a file before there is a test for it."""

from fastapi import APIRouter, Request, Response

from waitstream.intake import Preview
from waitstream.server.http import examples
from waitstream.server.http.common import json_response, services_of
from waitstream.server.http.direct import direct
from waitstream.server.observations.receiving import ReceivedUpload, option_parameters, request_body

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
