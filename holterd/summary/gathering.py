"""Subjects from a file's events as they come, and from the store."""

import dataclasses
import re
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from detectors.errors import InputError
from detectors.reviewed.beats import BEAT, Mark
from detectors.reviewed.episodes import CONTEXT_S, Episode
from detectors.reviewed.spans import Span
from detectors.rhythm.kinds import DEVICE_KINDS, KINDS
from detectors.scores.summary import SUMMARY_FIELDS
from detectors.tables import Event
from holterd.summary.subject import Subject
from simulators.readers import Recording
from simulators.readers.units import millivolts_per
from simulators.stored import stored_recording
from stream.store import Patient, RecordingInfo, Sheet, Store

SCORE_FIELDS = ("sample", *SUMMARY_FIELDS, "regions", "reversed_leads", "reason", "reasons", "intervals")
AVERAGE_STEP = 0.05  # of fragmentation: the least noisy averaged beat of each such step is kept
BEHIND_S = 10  # analysis that ends this far before the signal does is said to have stopped short
# Annotations that are a program's, and no patient's.
NOT_A_SYMPTOM = re.compile(
    r"\W?\w?|(recording|record) (starts?|ends?)|signal missing|"
    rf"({'|'.join(KINDS)}) (raised|cleared|acknowledged)",
    re.IGNORECASE,
)


class Gatherer:
    """Keeps what a summary needs of events, in memory that a fortnight's can afford."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._beats = bytearray()
        self._episodes: dict[str, Episode] = {}
        self._averages: dict[int | None, Event] = {}

    def take(self, events: Sequence[Event]) -> None:
        rows = [
            (
                *(event["sample"], event["label"], event["label"]),
                -1 if event["template"] is None else event["template"],
                *(event["rr_ms"] or np.nan, event.get("confidence", 1), event.get("paced", False)),
            )
            for event in events
            if event["type"] == "beat"
        ]
        self._beats += np.array(rows, BEAT).tobytes()
        for event in events:
            if event["type"] == "score":
                self._take_score(event)
            elif event["type"] == "alert":
                self._take_alert(event)

    def _take_score(self, event: Event) -> None:
        kept = {key: event.get(key) for key in SCORE_FIELDS}
        kept["reasons"], kept["reversed_leads"] = kept["reasons"] or None, kept["reversed_leads"] or None
        kept["findings"] = {
            code: event.get("conditions", {}).get(code) for code in event.get("findings") or ()
        }
        self._subject.scores.append(kept)
        if event.get("waveform") and event.get("leads"):
            step = None if event["fragmentation"] is None else round(event["fragmentation"] / AVERAGE_STEP)
            self._averages[step] = min(self._averages.get(step, event), event, key=_unfitness)

    def _take_alert(self, event: Event) -> None:
        name, sample = event["episode"], event["sample"]
        episode = self._episodes.get(name)
        if episode is None and event["state"] == "raised":
            self._episodes[name] = Episode(
                event["kind"], event["priority"], sample, sample, name, active=True
            )
        elif episode and event["state"] == "cleared":
            clock_s = event.get("evidence", {}).get("duration_s") if episode.kind in DEVICE_KINDS else None
            self._episodes[name] = replace(
                episode, end=max(sample, episode.onset), active=False, clock_s=clock_s
            )

    def finish(self) -> Subject:
        """An episode that is still active lasts to the end."""
        subject = self._subject
        if self._beats:
            subject.found = np.frombuffer(self._beats, BEAT)
        episodes = [
            replace(each, end=max(subject.end, each.onset)) if each.active else each
            for each in self._episodes.values()
        ]
        subject.published = sorted(episodes, key=lambda episode: episode.onset)
        subject.averages = list(self._averages.values())
        return subject


def _unfitness(score: Event) -> tuple[bool, float]:
    return not score.get("quiet"), score.get("noise_uv") or -score["beats_used"]


def of_recording(recording: Recording) -> Subject:
    """Without events as yet."""
    return Subject(
        recording.name,
        recording.format,
        recording.fs,
        recording.leads,
        millivolts_per(recording.unit, recording.gain),
        recording.start,
        partial(_excerpts, recording),
        recording.pieces,
        end=recording.length or 0,
    )


def sheet_of(recording: Recording) -> Sheet:
    """What a file has said of itself. Its warnings and annotations are whole only once it has been read."""
    wearer = recording.wearer
    return Sheet(
        patient_id=wearer.id,
        patient_name=wearer.name,
        birth_date=wearer.birth_date,
        paced=wearer.paced,
        sex=wearer.sex,
        remarks=list(recording.warnings),
        annotations=[
            Mark(max(round(each.onset_s * recording.fs), 0), each.text)
            for each in recording.annotations
            if not (each.text.isascii() and NOT_A_SYMPTOM.fullmatch(each.text))
        ],
    )


def from_events(
    recording: Recording, batches: Iterable[list[Event]], length: Callable[[], int] | None = None
) -> Subject:
    """`length` is asked afterwards, since not every file tells its own before it is read."""
    subject = of_recording(recording)
    gatherer = Gatherer(subject)
    for events in batches:
        gatherer.take(events)
    subject.end, subject.sheet = length() if length else subject.end, sheet_of(recording)
    return gatherer.finish()


def from_store(store: Store, info: RecordingInfo) -> Subject:
    return with_review(store, info, unreviewed(store, info))


def unreviewed(store: Store, info: RecordingInfo) -> Subject:
    """What the engine has stored, which is the slow part to read."""
    subject = _with_beats(store, info)
    subject.analyzed = stopped_at(store, info)
    gatherer = Gatherer(subject)
    for event in store.iter_events(info, types=("score", "alert")):
        gatherer.take([event])
    return gatherer.finish()


def around(store: Store, info: RecordingInfo, first: int, end: int) -> Subject:
    """With only the reviewed beats near a stretch, which is quick in a recording of any length."""
    span = (first - round(info.fs), end + round(info.fs))
    return dataclasses.replace(_with_beats(store, info, *span), review=store.review(info, *span))


def marks_of(store: Store, info: RecordingInfo, first: int, end: int) -> Subject:
    """With what a stretch's annotations need: the reviewed beats near it, and the alerts."""
    reach = round(2 * CONTEXT_S * info.fs)
    gatherer = Gatherer(_with_beats(store, info, first - reach, end + reach))
    gatherer.take([*store.iter_events(info, types=("alert",))])
    return with_review(store, info, gatherer.finish())


def stopped_at(store: Store, info: RecordingInfo) -> int | None:
    """Where analysis stands, if that is well short of the signal's end."""
    analyzed = store.analyzed(info)
    return analyzed if 0 < analyzed < info.end_sample - BEHIND_S * info.fs else None


def _with_beats(
    store: Store, info: RecordingInfo, start: int | None = None, stop: int | None = None
) -> Subject:
    found = store.found_beats(info, start, stop)
    first, end = info.first_sample, info.end_sample
    if len(found):
        first, end = min(first, int(found["sample"][0])), max(end, int(found["sample"][-1]) + 1)
    if info.empty or end <= first:
        raise InputError(f"recording {info.number} of {info.device} has no samples yet")
    return Subject(
        info.device,
        f"stored recording {info.number}" + ("" if info.closed else ", still open"),
        info.fs,
        info.leads,
        millivolts_per(info.unit, info.gain),
        info.time_of(0),
        lambda spans: [_stored(store, info, *span) for span in spans],
        stored_recording(store, info, first, end).pieces,
        first,
        end,
        found=found,
    )


def with_review(store: Store, info: RecordingInfo, subject: Subject) -> Subject:
    """A copy, with the review and the sheet as they are now."""
    version, patient = store.review_version(info), store.patient_of(info)
    sheet = _with_patient(store.sheet(info), patient)
    place = ", ".join(filter(None, (patient.ward, patient.bed))) if patient else ""
    steps = sum(not step.undone for step in store.steps(info))
    now = {"review": store.review(info), "review_version": version, "steps": steps, "sheet": sheet}
    return dataclasses.replace(subject, **now, place=place, name=sheet.title or subject.name)  # type: ignore[arg-type]


def sheet_in(store: Store, info: RecordingInfo) -> Sheet:
    """With the details of the patient who was admitted."""
    return _with_patient(store.sheet(info), store.patient_of(info))


def _with_patient(sheet: Sheet, patient: Patient | None) -> Sheet:
    if patient:
        own = {"patient_id": patient.id, "patient_name": patient.name, "birth_date": patient.birth_date}
        return replace(sheet, **own, paced=patient.paced)
    return sheet


def written_on(subject: Subject, **given: Any) -> Subject:
    """A copy with the fields of the sheet that are not None. Any of them takes an earlier signature off."""
    if fields := {name: value for name, value in given.items() if value is not None}:
        signature = {"signed_by": None, "signed_at": time.time(), "signed_review": subject.review_version}
        return dataclasses.replace(subject, sheet=replace(subject.sheet, **signature | fields))
    return subject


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
