"""A recording's summary, its episodes, the sheet that its reader signs, and the Holter report of them all."""

import tempfile
from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, BinaryIO, Literal, cast

import msgspec
from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from detectors.reviewed.episodes import CHOICES
from detectors.rhythm.kinds import DEVICE_KINDS, TITLES
from holterd.report import Format, write_report
from holterd.station.models import Input, Page, Priority
from holterd.station.routes.context import After, By, Chosen, Limit, Station
from holterd.summary.figures import Figures, figures
from holterd.summary.gathering import sheet_in, stopped_at
from holterd.summary.minutes import findings
from holterd.summary.remarks import remarks, symptoms
from stream import store

MEDIA_TYPES = {"html": "text/html", "pdf": "application/pdf"}
HTML_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"

router = APIRouter(prefix="/devices/{device}", tags=["review"])
Line = Annotated[str, Field(max_length=100)] | None


class Finding(BaseModel):
    code: str
    name: str
    minutes: int
    probability: float | None = Field(description="The median in those minutes")


class Symptom(BaseModel):
    sample: int
    text: str
    source: Literal["diary", "button", "file"]
    rhythm: str


class PickedStrip(BaseModel):
    sample: int
    text: str


class Summary(BaseModel):
    figures: Figures
    episodes: dict[str, int] = Field(description="How many there are of each kind, the gravest first")
    findings: list[Finding]
    symptoms: list[Symptom]
    strips: list[PickedStrip]


class Episode(BaseModel):
    id: str
    kind: str
    priority: Priority
    onset: int
    end: int
    duration_s: float
    rate_bpm: float | None
    source: Literal["alert", "beats", "review"]
    choices: list[str] = Field(description="The kinds that a reviewer can change it to")
    rejectable: bool


class Writing(Input):
    """A field that is left out stays. An admitted patient's own details outrank those given here."""

    patient_id: Line = None
    patient_name: Line = None
    birth_date: date | None = None
    sex: Line = None
    indication: Annotated[str, Field(max_length=500)] | None = None
    interpretation: Annotated[str, Field(max_length=4000)] | None = None
    signed_by: Line = Field(
        None, description="Signs it; a named user signs in their own name. Null unsigns it"
    )


class Sheet(BaseModel):
    patient_id: str | None
    patient_name: str | None
    birth_date: date | None
    sex: str | None
    indication: str | None
    interpretation: str | None
    signed_by: str | None
    signed_at: float | None = Field(description="Unix seconds")
    signed: bool = Field(description="False too if the review has changed since")
    title: str | None = Field(description="The name of the file that it was uploaded from")
    remarks: list[str] = Field(description="What is incomplete, or was guessed")


@router.get("/summary")
def get_summary(station: Station, recording: Chosen) -> Summary:
    """The figures of the report and of summary.csv, with the review applied."""
    summary = station.summaries.summary(recording)
    return Summary.model_validate(
        {
            "figures": figures(summary),
            "episodes": {kind: count for kind in TITLES if (count := len(summary.of_kind(kind)))},
            "findings": [each._asdict() for each in findings(summary)],
            "symptoms": [each._asdict() for each in symptoms(summary)],
            "strips": msgspec.to_builtins(summary.subject.review.strips),
        }
    )


@router.get("/episodes", response_model=Page[Episode])
def list_episodes(
    station: Station, recording: Chosen, kind: str | None = None, after: After = None, limit: Limit = 100
) -> Any:
    """Those that stand after the review, by onset."""
    summary, first = station.summaries.summary(recording), after or 0
    episodes = summary.of_kind(kind) if kind else summary.episodes
    items = [
        msgspec.structs.asdict(each)
        | {"duration_s": round(summary.length_s(each), 2), "rate_bpm": summary.rate_of(each)}
        | {"rejectable": each.kind not in DEVICE_KINDS}
        | {"choices": [other for other in CHOICES if other != each.kind and each.kind not in DEVICE_KINDS]}
        for each in episodes[first : first + limit]
    ]
    return {"items": items, "next": first + limit if first + limit < len(episodes) else None}


@router.get("/sheet")
def get_sheet(station: Station, recording: Chosen) -> Sheet:
    """Whose recording it is, what its reader says, and what must be known before its figures."""
    sheet, stopped = sheet_in(station.store, recording), stopped_at(station.store, recording)
    length_s = (recording.end_sample - recording.first_sample) / recording.fs
    told = remarks(
        sheet, length_s, None if stopped is None else (stopped - recording.first_sample) / recording.fs
    )
    signed = bool(sheet.signed_by) and sheet.signed_review == station.store.review_version(recording)
    return Sheet.model_validate(msgspec.structs.asdict(sheet) | {"remarks": told, "signed": signed})


@router.post("/sheet")
def write_sheet(station: Station, by: By, recording: Chosen, body: Writing) -> Sheet:
    """Any change takes an earlier signature off, and so does any later step of the review."""
    fields = body.model_dump(exclude_unset=True) | {
        "signed_by": body.signed_by and (by.name or body.signed_by)
    }
    station.store.write_sheet(recording, by=by, **fields)
    return get_sheet(station, recording)


def _written(station: Station, recording: store.RecordingInfo, format_: Format, full: bool) -> BinaryIO:
    file = cast(BinaryIO, tempfile.TemporaryFile())  # noqa: SIM115
    write_report(station.summaries.summary(recording), format_, file, full=full)
    file.seek(0)
    return file


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while chunk := file.read(2**20):
            yield chunk


@router.get(
    "/report",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def get_report(
    station: Station,
    recording: Chosen,
    format_: Annotated[Format, Query(alias="format")] = "html",
    full_disclosure: bool = False,
) -> Response:
    """The Holter report, with the review applied."""
    async with station.reporting:
        file = await run_in_threadpool(_written, station, recording, format_, full_disclosure)
    headers = {"Content-Disposition": f'inline; filename="{recording.device}-{recording.number}.{format_}"'}
    if format_ == "html":
        headers["Content-Security-Policy"] = HTML_POLICY
    return StreamingResponse(_chunks(file), headers=headers, media_type=MEDIA_TYPES[format_])
