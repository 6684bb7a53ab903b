"""Admitting, moving and discharging; limits, pauses, standby and relearning."""

import time
from typing import Any

import msgspec
from fastapi import APIRouter
from pydantic import BaseModel, Field

from detectors.rhythm.kinds import KINDS
from detectors.rhythm.settings import RANGES, AlertSettings
from holterd.station.engine import settings_of
from holterd.station.models import Admission, Input, Patient
from holterd.station.routes.context import By, Station
from stream import store
from stream.alarms.limits import change_limits

ENGINE_WAIT_S = 2.0  # so that the next request, as a rule, finds the change made

router = APIRouter(prefix="/devices/{device}", tags=["care"])


class Care(BaseModel):
    """How a device is watched. The three sets of limits have the keys of the settings file's `[alerts]`."""

    device: str
    patient: Patient | None
    paused_s: float = Field(description="What is left of a pause of its alarms")
    standby: bool
    limits: dict[str, Any] = Field(description="In force, with the priority of every kind")
    own_limits: dict[str, Any] = Field(description="Set for this patient or, with none admitted, this device")
    usual_limits: dict[str, Any] = Field(description="As the settings file has them for this device")
    ranges: dict[str, tuple[float, float]]


class Discharge(Input):
    standby: bool = Field(False, description="Put the device that the patient leaves on standby")


class Move(Discharge):
    to: str
    bed: str | None = None


class Pause(Input):
    seconds: float = Field(description="Up to 3,600. 0 ends a pause")


class Standby(Input):
    on: bool = True


def _spelled_out(alerts: AlertSettings) -> dict[str, Any]:
    return msgspec.to_builtins(alerts) | {
        "priorities": {kind: alerts.priority(row) for kind, row in KINDS.items()}
    }


def _described(station: Station, care: store.Care) -> Care:
    settings = settings_of(station.engine)
    return Care(
        device=care.device,
        patient=Patient.of(station.store.patient(care.patient) if care.patient else None),
        paused_s=round(care.pause_left_s(time.time()), 1),
        standby=care.standby,
        limits=_spelled_out(settings.alerts_for(care.device, care.limits)),
        own_limits=care.limits,
        usual_limits=_spelled_out(settings.alerts_for(care.device)),
        ranges=RANGES,
    )


def _done(station: Station, care: store.Care) -> Care:
    station.store.await_requests([care.device], ENGINE_WAIT_S)
    return _described(station, care)


@router.get("/care")
def get_care(station: Station, device: str) -> Care:
    """The patient, the limits in force, and any pause or standby."""
    return _described(station, station.store.care(station.store.recording(device).device))


@router.post("/admit")
def admit(station: Station, by: By, device: str, body: Admission) -> Care:
    """Begin a recording of this patient, on any free device. For its own patient, replace the details."""
    return _done(station, station.store.admit(device, store.Patient(**body.model_dump()), by=by))


@router.post("/discharge")
def discharge(station: Station, by: By, device: str, body: Discharge | None = None) -> Care:
    """End the patient's recording."""
    return _done(station, station.store.discharge(device, standby=bool(body and body.standby), by=by))


@router.post("/move")
def move(station: Station, by: By, device: str, body: Move) -> Care:
    """Take the patient, with their limits and latched alerts, to another device."""
    return _done(station, station.store.move(device, body.to, bed=body.bed, standby=body.standby, by=by))


@router.post("/limits")
def set_limits(station: Station, by: By, device: str, body: dict[str, Any]) -> Care:
    """Change these keys of `[alerts]`, and kinds of `priorities`. Null gives one back to the file."""
    return _done(station, change_limits(station.store, settings_of(station.engine), device, body, by))


@router.post("/pause")
def pause(station: Station, by: By, device: str, body: Pause) -> Care:
    """Hold back the alarms that begin in this time. Those that outlast it then sound."""
    return _done(station, station.store.pause(device, body.seconds, by=by))


@router.post("/standby")
def standby(station: Station, by: By, device: str, body: Standby | None = None) -> Care:
    """Hold back alarms until further notice, and let the device be silent."""
    return _done(station, station.store.set_standby(device, body is None or body.on, by=by))


@router.post("/relearn")
def relearn(station: Station, by: By, device: str) -> Care:
    """Take the coming beats as the patient's normal ones."""
    return _done(station, station.store.relearn(device, by=by))
