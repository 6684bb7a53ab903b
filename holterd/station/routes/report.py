"""The Holter report of a stored recording."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from starlette.concurrency import run_in_threadpool

from holterd.report import Format, device_report
from holterd.station.routes.context import Chosen, Station

MEDIA_TYPES = {"html": "text/html", "pdf": "application/pdf"}
HTML_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"

router = APIRouter(tags=["review"])


@router.get(
    "/devices/{device}/report",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def get_report(
    station: Station, recording: Chosen, format_: Annotated[Format, Query(alias="format")] = "html"
) -> Response:
    """The Holter report, with corrections applied."""
    async with station.reporting:
        body = await run_in_threadpool(
            device_report, station.store, recording.device, recording.number, format_
        )
    headers = {"Content-Disposition": f'inline; filename="{recording.device}-{recording.number}.{format_}"'}
    if format_ == "html":
        headers["Content-Security-Policy"] = HTML_POLICY
    return Response(body, headers=headers, media_type=MEDIA_TYPES[format_])
