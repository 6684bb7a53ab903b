"""What a reader must know of a recording before any figure, and what its patient reported."""

from typing import NamedTuple

import numpy as np

from detectors.reviewed.beats import Mark
from detectors.rhythm.kinds import DEVICE_KINDS, TITLES
from holterd.summary.summary import BY_BEATS, Summary
from holterd.wording import counted, duration
from stream.store import Sheet

BEFORE_S, AFTER_S = 30, 10  # around a symptom: people feel it first, and report it afterwards


class Symptom(NamedTuple):
    sample: int
    text: str
    source: str  # diary, button or file
    rhythm: str


def remarks(sheet: Sheet, length_s: float, analyzed_s: float | None = None) -> list[str]:
    """Whole sentences. `analyzed_s` is given only if it falls short."""
    told = []
    if sheet.unfinished:
        whole = f" of about {duration(sheet.expected_s)}" if sheet.expected_s else ""
        told.append(f"incomplete: only the first {duration(length_s)}{whole} of the file have been read")
    if analyzed_s is not None:
        told.append(f"incomplete: only {duration(analyzed_s)} of {duration(length_s)} have been analyzed")
    return [
        f"{text[:1].upper() if text[1:2].islower() else text[:1]}{text[1:]}." for text in told + sheet.remarks
    ]


def remarks_on(summary: Summary) -> list[str]:
    subject = summary.subject
    analyzed_s = None if subject.analyzed is None else (subject.analyzed - subject.first) / subject.fs
    return remarks(subject.sheet, (subject.end - subject.first) / subject.fs, analyzed_s)


def symptom_marks(summary: Summary) -> list[tuple[Mark, str]]:
    subject = summary.subject
    marks = [(mark, "diary") for mark in subject.review.symptoms]
    marks += [(mark, "file") for mark in subject.sheet.annotations]
    marks += [(Mark(episode.onset, "Button pressed"), "button") for episode in summary.of_kind("button")]
    return sorted(marks, key=lambda each: each[0].sample)


def symptoms(summary: Summary) -> list[Symptom]:
    spans = np.reshape([episode.span for episode in summary.episodes], (-1, 2))
    return [
        Symptom(mark.sample, mark.text, source, _rhythm(summary, spans, mark.sample))
        for mark, source in symptom_marks(summary)
    ]


def _rhythm(summary: Summary, spans: np.ndarray, sample: int) -> str:
    subject = summary.subject
    if not subject.first <= sample <= subject.end:
        return "Outside the recording"
    first, end = sample - BEFORE_S * subject.fs, sample + AFTER_S * subject.fs
    near = [summary.episodes[i] for i in np.flatnonzero((spans[:, 0] <= end) & (spans[:, 1] >= first))]
    kinds = {episode.kind for episode in near} - DEVICE_KINDS - set(BY_BEATS)
    parts = [title for kind, title in TITLES.items() if kind in kinds]
    period = summary.period([(max(round(first), subject.first), min(round(end), subject.end))])
    if pauses_s := [summary.length_s(episode) for episode in near if episode.kind == "pause"]:
        parts.append(f"pause of {max(pauses_s):.2f} s")
    parts.append(f"{period.mean_bpm:.0f} bpm" if period.mean_bpm else "no heart rate can be given")
    ectopic = [counted(period.counts[label], f"{label} beat") for label in "VS" if period.counts[label]]
    parts += ectopic or ["no ectopic beat"] * bool(period.mean_bpm)
    text = "; ".join(parts)
    return text[:1].upper() + text[1:]
