"""What a report is about: the events of one recording, and a way to its samples."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from detectors.errors import InputError
from detectors.scores.summary import SUMMARY_FIELDS
from detectors.tables import Event
from simulators.readers import Recording
from simulators.readers.units import millivolts_per
from stream.store import Patient, RecordingInfo, Store
from stream.store.events import BEAT

if TYPE_CHECKING:
    from holterd.files.analysis import OnProgress, Options

Span = tuple[int, int]  # first sample, and one past the last
SCORE_FIELDS = (
    "sample",
    "af_burden",
    *SUMMARY_FIELDS,
    "regions",
    "reversed_leads",
    "reason",
    "reasons",
    "findings",
    "intervals",
)


@dataclass
class Episode:
    kind: str
    priority: str
    onset: int
    end: int


@dataclass
class Subject:
    name: str
    source: str
    fs: float
    leads: tuple[str, ...]
    mv_per_unit: float | None  # None for raw counts
    start: datetime | None  # of sample 0
    read: Callable[[Sequence[Span]], list[np.ndarray]]  # in the device's unit, NaN outside the recording
    first: int = 0
    end: int = 0
    beats: np.ndarray = field(default_factory=lambda: np.empty(0, BEAT))  # `label` is the corrected one
    scores: list[Event] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)
    corrections: int = 0
    notes: list[str] = field(default_factory=list)
    patient: Patient | None = None

    def clock(self, sample: float, *, seconds: bool = True) -> str:
        """The time of day, with the date in a recording of over a day; without a start, the time elapsed."""
        if self.start is None:
            minutes, second = divmod(int((sample - self.first) / self.fs + 1e-6), 60)
            return f"{minutes // 60}:{minutes % 60:02}" + (f":{second:02}" if seconds else "")
        moment = self.start + timedelta(seconds=sample / self.fs + 1e-5)
        day = f"{moment.day} {moment:%b} " if self.end - self.first > 86400 * self.fs else ""
        return day + moment.strftime("%H:%M:%S" if seconds else "%H:%M")


def from_recording(
    recording: Recording, options: "Options | None" = None, progress: "OnProgress | None" = None
) -> Subject:
    """Analyze a file, exactly as `holterd analyze` does."""
    from holterd.files.analysis import monitor_for, run

    if recording.live:
        raise InputError(
            f"{recording.source}: a report reads its recording twice, so save it to a file first"
        )
    monitor = monitor_for(recording, options)
    subject = from_events(recording, run(recording, monitor, progress))
    subject.end = monitor.position
    _close_episodes(subject)
    return subject


def from_events(recording: Recording, batches: Iterable[list[Event]]) -> Subject:
    subject = Subject(
        recording.name,
        recording.format,
        recording.fs,
        recording.leads,
        millivolts_per(recording.unit, recording.gain),
        recording.start,
        partial(_excerpts, recording),
        end=recording.length or 0,
        notes=recording.warnings,
    )
    beats, episodes = [subject.beats], dict[str, Episode]()
    for events in batches:
        beats.append(np.array([_beat_row(event) for event in events if event["type"] == "beat"], BEAT))
        _take(subject, episodes, events)
    subject.beats = np.concatenate(beats)
    return subject


def from_store(store: Store, info: RecordingInfo) -> Subject:
    subject = Subject(
        info.device,
        f"stored recording {info.number}" + ("" if info.closed else ", still open"),
        info.fs,
        info.leads,
        millivolts_per(info.unit, info.gain),
        info.time_of(0),
        lambda spans: [_stored(store, info, *span) for span in spans],
        first=info.first_sample,
        end=info.end_sample,
        beats=store.beats(info),
        corrections=sum(not correction.undone for correction in store.corrections(info)),
        patient=store.patient_of(info),
    )
    if len(subject.beats):
        subject.first = min(subject.first, int(subject.beats["sample"][0]))
        subject.end = max(subject.end, int(subject.beats["sample"][-1]) + 1)
    if subject.end <= subject.first:
        raise InputError(f"recording {info.number} of {info.device} has no samples yet")
    _take(subject, {}, store.iter_events(info, types=("score", "alert")))
    _close_episodes(subject)
    return subject


def _beat_row(event: Event) -> tuple[int, str, str, int, float]:
    template, rr_ms = event.get("template"), event["rr_ms"]
    return (
        event["sample"],
        event["label"],
        event["label"],
        -1 if template is None else template,
        rr_ms or np.nan,
    )


def _take(subject: Subject, episodes: dict[str, Episode], events: Iterable[Event]) -> None:
    for event in events:
        if event["type"] == "score":
            subject.scores.append({key: event.get(key) for key in SCORE_FIELDS})
        elif event["type"] == "alert":
            episode = episodes.get(event["episode"])
            if episode is None and event["state"] == "raised":
                episodes[event["episode"]] = Episode(
                    event["kind"], event["priority"], event["sample"], end=-1
                )
                subject.episodes.append(episodes[event["episode"]])
            elif episode and event["state"] == "cleared":
                episode.end = max(event["sample"], episode.onset)


def _close_episodes(subject: Subject) -> None:
    """One that is still active lasts to the end."""
    for episode in subject.episodes:
        if episode.end < 0:
            episode.end = max(subject.end, episode.onset)
    subject.episodes.sort(key=lambda episode: episode.onset)


def _stored(store: Store, info: RecordingInfo, first: int, end: int) -> np.ndarray:
    before = np.full((max(-first, 0), len(info.leads)), np.nan)
    return np.concatenate([before, store.samples(info, max(first, 0), end)])


def _excerpts(recording: Recording, spans: Sequence[Span]) -> list[np.ndarray]:
    """All the spans in one pass through the file."""
    excerpts = [np.full((end - first, len(recording.leads)), np.nan) for first, end in spans]
    firsts, ends = np.reshape(spans, (-1, 2)).T
    position = 0
    for piece in recording.pieces():
        if position >= ends.max(initial=0):
            break
        if not isinstance(piece, np.ndarray):
            position += piece
            continue
        for i in np.flatnonzero((firsts < position + len(piece)) & (ends > position)):
            low, high = max(firsts[i], position), min(ends[i], position + len(piece))
            excerpts[i][low - firsts[i] : high - firsts[i]] = piece[low - position : high - position]
        position += len(piece)
    return excerpts
