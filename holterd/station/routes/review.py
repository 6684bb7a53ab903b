"""Templates and corrections."""

from typing import Annotated, Any

from anyio import from_thread
from fastapi import APIRouter, Path, Query

from holterd.station.models import Beat, Correction, Input, Label, Number, Page, Template
from holterd.station.routes.context import LARGEST, After, By, Chosen, Limit, Station, page_of
from holterd.station.signal import as_leads
from stream import store

BEFORE_S, AFTER_S = 0.35, 0.55  # of a beat's waveform, around its R peak

router = APIRouter(prefix="/devices/{device}", tags=["review"])


class NewCorrection(Input):
    """Give either `sample` or `template`."""

    label: Label
    sample: Number | None = None
    template: Number | None = None


class Undo(Input):
    """Without an `id`, the latest correction in force."""

    id: Number | None = None


@router.get("/templates", response_model=Page[Template])
def list_templates(station: Station, recording: Chosen, after: After = None, limit: Limit = 100) -> Any:
    """The recording's beat shapes, by id."""
    return page_of(station.store.templates(recording), lambda template: template["id"], after, limit)


@router.get("/templates/{template}/beats", response_model=Page[Beat])
def list_template_beats(
    station: Station,
    recording: Chosen,
    template: Annotated[int, Path(ge=0, le=LARGEST)],
    after: After = None,
    limit: Annotated[int, Query(ge=1, le=100)] = 25,
) -> Any:
    """A template's beats in order, each with its signal from 0.35 s before the R peak to 0.55 s after."""
    page = station.store.template_beats(recording, template, after, limit=limit)
    before, later = round(BEFORE_S * recording.fs), round(AFTER_S * recording.fs)
    for beat in page.items:
        samples = station.store.samples(recording, beat["sample"] - before, beat["sample"] + later)
        beat["waveform"] = as_leads(recording, samples)
    return {"items": page.items, "next": page.next}


@router.get("/corrections", response_model=Page[Correction])
def list_corrections(station: Station, recording: Chosen, after: After = None, limit: Limit = 100) -> Any:
    """Every correction, oldest first, the undone ones too."""
    return page_of(station.store.corrections(recording), lambda correction: correction.id, after, limit)


def _announced(station: Station, recording: store.RecordingInfo, stored: store.Correction) -> Correction:
    correction = Correction.model_validate(stored)
    message = {"type": "correction", "device": recording.device, "recording": recording.number}
    from_thread.run_sync(station.feed.announce, message | {"correction": correction.model_dump()})
    return correction


@router.post("/corrections", status_code=201)
def correct(station: Station, by: By, recording: Chosen, body: NewCorrection) -> Correction:
    """Relabel a beat or a template. The original labels are kept, and the patient's model learns."""
    stored = station.store.correct(recording, body.label, sample=body.sample, template=body.template, by=by)
    return _announced(station, recording, stored)


@router.post("/corrections/undo")
def undo(station: Station, by: By, recording: Chosen, body: Undo | None = None) -> Correction:
    """Withdraw a correction."""
    return _announced(station, recording, station.store.undo(recording, body.id if body else None, by=by))
