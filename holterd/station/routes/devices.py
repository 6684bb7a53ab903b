"""Devices, and what is stored of their recordings."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from starlette.concurrency import run_in_threadpool

from detectors.errors import InputError
from detectors.scores.summary import summarize_scores
from holterd.station.engine import incidents_of
from holterd.station.models import Counts, Device, Event, Page, Recording, ScoreSummary, Signal, Trends
from holterd.station.routes.context import (
    LARGEST,
    After,
    Chosen,
    From,
    Limit,
    Station,
    To,
    json_response,
    page_of,
)
from holterd.station.signal import as_leads
from holterd.station.trends import reviewed_scores, trend_points
from holterd.station.ward import Ward, describe
from stream.store import RecordingInfo
from stream.store.records import EVENT_TYPES

MOST_SAMPLES = 120_000

router = APIRouter(prefix="/devices", tags=["devices"])


async def _described(station: Station, recordings: list[RecordingInfo]) -> list[Device]:
    statuses = {recording.device: station.engine.status(recording.device) for recording in recordings}

    def read() -> list[Device]:
        ward = Ward(station.store, incidents_of(station.engine))
        return [describe(station.store, ward.standing(each, statuses[each.device])) for each in recordings]

    return await run_in_threadpool(read)


@router.get("", response_model=Page[Device])
async def list_devices(station: Station, after: str | None = None, limit: Limit = 100) -> Any:
    """Every device in the store, by id."""
    page = page_of(await run_in_threadpool(station.store.devices), lambda each: each.device, after, limit)
    return page | {"items": await _described(station, page["items"])}


@router.get("/{device}")
async def get_device(station: Station, device: str) -> Device:
    """One device as it is now."""
    [described] = await _described(station, [await run_in_threadpool(station.store.recording, device)])
    return described


@router.get("/{device}/recordings", response_model=Page[Recording])
def list_recordings(station: Station, device: str, after: After = None, limit: Limit = 100) -> Any:
    """A device's recordings, oldest first."""
    stored = station.store.recordings(device) or [station.store.recording(device)]  # which raises
    return page_of([Recording.of(each) for each in stored], lambda each: each.number, after, limit)


@router.get("/{device}/samples", response_model=Signal)
def get_samples(station: Station, recording: Chosen, start: From, to: To) -> Response:
    """The signal as it was received, unfiltered: at most 120,000 samples a lead."""
    if not 0 <= to - start <= MOST_SAMPLES:
        raise InputError(f"`to` must lie between `from` and {MOST_SAMPLES} samples after it")
    leads = as_leads(recording, station.store.samples(recording, start, to))
    return json_response({"first": start, "samples": leads})


@router.get("/{device}/events", response_model=Page[Event])
def list_events(
    station: Station,
    recording: Chosen,
    types: Annotated[list[Literal["beat", "score", "alert"]] | None, Query(alias="type")] = None,
    start: From = 0,
    to: To = LARGEST,
    after: After = None,
    limit: Limit = 100,
) -> Response:
    """Events in the order of their samples. Those of one sample stay on one page, even past `limit`."""
    page = station.store.events(
        recording, max(start, after or 0), to, types=types or EVENT_TYPES, limit=limit
    )
    return json_response(page)


@router.get("/{device}/score", response_model=Event | None)
def get_score(
    station: Station,
    recording: Chosen,
    at: Annotated[int, Query(ge=0, le=LARGEST, description="A sample; by default the last")] = LARGEST,
) -> Any:
    """The score event of the minute around a sample, or else the last before it. Null if there is none."""
    covering = station.store.events(recording, at, at + recording.minute + 1, types=["score"], limit=1).items
    return covering[0] if covering else station.store.latest_score(recording, at)


@router.get("/{device}/score-summary", response_model=dict[str, ScoreSummary])
def get_score_summary(station: Station, recording: Chosen) -> Any:
    """Fragmentation and fibrosis over the recording's quiet minutes."""
    return summarize_scores(reviewed_scores(station.store, recording))


@router.get("/{device}/trends")
def get_trends(
    station: Station, recording: Chosen, start: From = 0, to: To = LARGEST, points: Limit = 240
) -> Trends:
    """Heart rate, ectopy, AF burden and the scores, in at most `points` spans of whole minutes."""
    return Trends(points=trend_points(station.store, recording, start, to, points))


@router.get("/{device}/counts", response_model=Counts)
def get_counts(station: Station, recording: Chosen) -> Any:
    """How many beats have each label."""
    return {"labels": station.store.label_counts(recording)}
