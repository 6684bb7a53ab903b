"""Alert episodes, and acknowledging them."""

from typing import Annotated, Any

from anyio import from_thread
from fastapi import APIRouter, Query
from pydantic import Field

from holterd.station.models import Alert, Input, Page, Priority
from holterd.station.routes.context import After, By, Limit, Station
from holterd.station.tail import alert_message
from holterd.station.ward import describe_alerts
from stream import store

Number = Annotated[int | None, Query(description="Of the recording; by default the latest with this episode")]

router = APIRouter(tags=["alerts"])


class Acknowledgement(Input):
    note: str | None = Field(None, max_length=500)


class NewNote(Input):
    note: str = Field(max_length=500)


@router.get("/alerts", response_model=Page[Alert])
def list_alerts(
    station: Station,
    device: str | None = None,
    active: bool | None = None,
    acknowledged: bool | None = None,
    kind: str | None = None,
    priority: Priority | None = None,
    patient: str | None = None,
    latched: bool | None = None,
    after: After = None,
    limit: Limit = 100,
) -> Any:
    """Episodes of a device, a patient or all, newest first."""
    page = station.store.alerts(
        device,
        active=active,
        acknowledged=acknowledged,
        kind=kind,
        priority=priority,
        patient=patient,
        latched=latched,
        before=after,
        limit=limit,
    )
    return {"items": describe_alerts(station.store, page.items), "next": page.next}


def _find(
    station: Station, device: str, number: int | None, episode: str
) -> tuple[store.RecordingInfo, store.Alert]:
    chosen = station.store.recording(device, number)
    alert = station.store.alert(chosen, episode) if number else station.store.find_alert(device, episode)
    return station.store.recording(device, alert.number), alert


def _announced(station: Station, stored: store.Alert) -> Alert:
    [alert] = describe_alerts(station.store, [stored])
    from_thread.run_sync(station.feed.announce, alert_message(alert))
    return alert


@router.get("/devices/{device}/alerts/{episode}")
def get_alert(station: Station, device: str, episode: str, recording: Number = None) -> Alert:
    """One episode."""
    _, alert = _find(station, device, recording, episode)
    return describe_alerts(station.store, [alert])[0]


@router.post("/devices/{device}/alerts/{episode}/acknowledge")
def acknowledge(
    station: Station,
    by: By,
    device: str,
    episode: str,
    recording: Number = None,
    body: Acknowledgement | None = None,
) -> Alert:
    """Acknowledge an episode, active or past, and add the note. An active one gets an event."""
    chosen, _ = _find(station, device, recording, episode)
    return _announced(station, station.store.acknowledge(chosen, episode, body.note if body else None, by=by))


@router.post("/devices/{device}/alerts/{episode}/notes", status_code=201)
def add_note(
    station: Station, by: By, device: str, episode: str, body: NewNote, recording: Number = None
) -> Alert:
    """Add a note, before or after acknowledging."""
    chosen, _ = _find(station, device, recording, episode)
    return _announced(station, station.store.add_note(chosen, episode, body.note, by=by))
