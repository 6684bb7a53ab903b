"""The log of what people have done."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from holterd.files.log import log_lines
from holterd.station.models import Page
from holterd.station.routes.context import After, Limit, Station

router = APIRouter(tags=["log"])


class Entry(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int
    at: float = Field(description="Unix seconds, by the gateway's clock")
    by: str | None = Field(description="Null with the shared password, with no login, or if MQTT did not say")
    via: str = Field(description="station, mqtt, command, signal or python")
    action: str
    device: str | None
    patient: str | None
    details: dict[str, Any]


@router.get("/log", response_model=Page[Entry])
def list_log(
    station: Station,
    device: str | None = None,
    patient: str | None = None,
    by: str | None = None,
    after: After = None,
    limit: Limit = 100,
) -> Any:
    """Who did what and when, newest first."""
    page = station.store.log(device=device, patient=patient, by=by, before=after, limit=limit)
    return {"items": page.items, "next": page.next}


@router.get("/log.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def export_log(
    station: Station, device: str | None = None, patient: str | None = None, by: str | None = None
) -> Response:
    """The same, whole, as CSV."""
    lines = log_lines(station.store.iter_log(device=device, patient=patient, by=by))
    headers = {"Content-Disposition": 'attachment; filename="holterd-log.csv"'}
    return StreamingResponse(lines, headers=headers, media_type="text/csv")
