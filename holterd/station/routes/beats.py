"""Beats as reviewed, and ways to find those that need a look."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from detectors.errors import InputError
from holterd.station.models import Counts, Input, Label, Leads, Number, Page
from holterd.station.routes.context import LARGEST, Chosen, From, Station, To, json_response
from holterd.station.signal import as_leads
from holterd.summary.choosing import (
    CELL_MS,
    USUAL_INTERVALS,
    Filter,
    Order,
    in_order,
    interval_cells,
    prematurity,
)

LONGEST_S = 3600
BEFORE_S, AFTER_S = 1.3, 0.5  # of a found beat's signal

router = APIRouter(prefix="/devices/{device}", tags=["review"])
Milliseconds = Annotated[float, Field(ge=0, le=1e9)]


class Where(Input):
    """A range includes its start, and not its end."""

    label: Label | None = None
    template: Annotated[int, Field(ge=-1, le=LARGEST, description="-1 for beats that have none")] | None = (
        None
    )
    doubtful: bool = Field(False, description="The engine was unsure of it, and no reviewer has labelled it")
    rr_from: Milliseconds | None = None
    rr_to: Milliseconds | None = None
    previous_from: Milliseconds | None = Field(None, description="Of the interval before its own")
    previous_to: Milliseconds | None = None
    start: Number | None = Field(None, description="A sample")
    stop: Number | None = None

    def filter(self) -> Filter:
        return Filter(**self.model_dump(include=set(Where.model_fields)))


class Among(Where):
    recording: int | None = Field(None, description="Its number; by default the latest")


class Search(Among):
    order: Order = "time"
    samples: str | None = Field(
        None, pattern=r"^\d{1,16}(,\d{1,16}){0,99}$", description="Only these, with commas"
    )
    after: Number = Field(0, description="How many to pass over")
    limit: Annotated[int, Field(ge=0, le=100)] = 24


class ReviewedBeat(BaseModel):
    sample: int
    label: Label
    original: Label | None = Field(description="The engine's label; null for a beat that a reviewer added")
    template: int | None
    rr_ms: float | None
    confidence: float
    paced: bool


class Stretch(BaseModel):
    beats: list[ReviewedBeat]
    artefacts: list[tuple[int, int]]


class FoundBeat(ReviewedBeat):
    prematurity: float | None = Field(
        description="The share by which its interval is shorter than the last eight"
    )
    waveform: Leads = Field(description=f"From {BEFORE_S} s before it to {AFTER_S} s after")


class Found(Page[FoundBeat], Counts):
    """`labels` counts all that were found, on every page."""

    end: int = Field(description="Of the signal that was searched")


class Intervals(BaseModel):
    cell_ms: int = Field(description="The last cell also holds every longer interval")
    histograms: dict[Label, list[int]]
    poincare: list[tuple[int, int, Label, int]] = Field(
        description="The previous cell, its own, label and count"
    )


def _described(beats: np.ndarray) -> list[dict[str, Any]]:
    described = [dict(zip(beats.dtype.names or (), row, strict=True)) for row in beats.tolist()]
    for beat in described:
        beat["original"], beat["confidence"] = beat["original"] or None, round(beat["confidence"], 3)
        beat["template"] = None if beat["template"] < 0 else beat["template"]
    return described


@router.get("/beats", response_model=Stretch)
def get_beats(station: Station, recording: Chosen, start: From, to: To) -> Response:
    """Up to an hour's beats, with the review applied, and what it has marked as artefact there."""
    if not 0 <= to - start <= LONGEST_S * recording.fs:
        raise InputError("`to` must lie between `from` and an hour after it")
    marked = station.store.review(recording, 0, 0).artefacts
    artefacts = [(first, end) for first, end in marked if first < to and end > start]
    return json_response(
        {"beats": _described(station.store.beats(recording, start, to)), "artefacts": artefacts}
    )


@router.get("/beats/search", response_model=Found)
def search_beats(station: Station, device: str, search: Annotated[Search, Query()]) -> Response:
    """Beats in a chosen order, each with its signal. The odd ones come first."""
    recording = station.store.recording(device, search.recording)
    subject, entry = station.summaries.subject(recording), station.summaries.entry(recording)
    beats, places = subject.beats, search.filter().places(subject)
    if search.samples:
        places = places[np.isin(beats["sample"][places], [*map(int, search.samples.split(","))])]
    counts, stop = (
        {label: int(np.sum(beats["label"][places] == label)) for label in "NSVQ"},
        search.after + search.limit,
    )
    with entry.lock:
        page = in_order(subject, places, search.order, entry.unlikeness)[search.after : stop]
    items = _described(beats[page])
    before, after = round(BEFORE_S * recording.fs), round(AFTER_S * recording.fs)
    for item, place in zip(items, page.tolist(), strict=True):
        [signal] = subject.read([(item["sample"] - before, item["sample"] + after)])
        early = prematurity(beats[max(place - USUAL_INTERVALS, 0) : place + 1])[-1]
        item["waveform"], item["prematurity"] = as_leads(recording, signal), round(float(early), 3)
    return json_response(
        {"items": items, "next": stop if stop < len(places) else None, "labels": counts, "end": subject.end}
    )


@router.get("/beats/next", response_model=ReviewedBeat | None)
def next_beat(
    station: Station, recording: Chosen, kind: Label | Literal["doubtful"], start: From, back: bool = False
) -> Response:
    """The nearest such beat after a sample, or with `back` before it. Null if there is none."""
    subject = station.summaries.subject(recording)
    wanted = {"doubtful": True} if kind == "doubtful" else {"label": kind}
    places = Filter(**wanted, **({"stop": start} if back else {"start": start + 1})).places(subject)  # type: ignore[arg-type]
    return json_response(next(iter(_described(subject.beats[places[-1:] if back else places[:1]])), None))


@router.get("/intervals")
def get_intervals(station: Station, device: str, among: Annotated[Among, Query()]) -> Intervals:
    """The RR histogram and the Poincaré plot."""
    subject = station.summaries.subject(station.store.recording(device, among.recording))
    histograms, cells = interval_cells(subject.beats, among.filter().places(subject))
    return Intervals.model_validate({"cell_ms": CELL_MS, "histograms": histograms, "poincare": cells})
