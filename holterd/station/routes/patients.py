"""Patients, whichever devices they have been on."""

from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel

from holterd.station.models import Page, Patient, Recording
from holterd.station.routes.context import After, By, Limit, Station, page_of

router = APIRouter(prefix="/patients", tags=["patients"])


class Erased(BaseModel):
    recordings: int


@router.get("", response_model=Page[Patient])
def list_patients(
    station: Station, admitted: bool | None = None, after: str | None = None, limit: Limit = 100
) -> Any:
    """Those admitted and those discharged, by id."""
    return page_of(station.store.patients(admitted=admitted), lambda patient: patient.id, after, limit)


@router.get("/{patient}", response_model=Patient)
def get_patient(station: Station, patient: str) -> Any:
    """One patient."""
    return station.store.patient(patient)


@router.get("/{patient}/recordings", response_model=Page[Recording])
def list_patient_recordings(station: Station, patient: str, after: After = None, limit: Limit = 100) -> Any:
    """A patient's recordings on every device, oldest first."""
    recordings = station.store.choose(None, patient=patient)
    page = page_of(range(len(recordings)), int, after, limit)
    return page | {"items": [Recording.of(recordings[place]) for place in page["items"]]}


@router.delete("/{patient}")
def erase_patient(station: Station, by: By, patient: str) -> Erased:
    """Discharge a patient, and erase all that is stored of them. It cannot be undone."""
    return Erased(recordings=len(station.store.delete_patient(patient, by=by)))
