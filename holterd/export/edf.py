"""EDF+ with annotations. It is written as it is read, so any length fits."""

import math
from collections.abc import Iterator
from datetime import date, datetime
from heapq import merge
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from unicodedata import combining, normalize

import numpy as np

from detectors.errors import InputError
from holterd.export.excerpt import Excerpt, Levels
from holterd.export.text import plain_ascii
from holterd.files.annotations import beat_marks
from holterd.summary.remarks import symptom_marks
from holterd.summary.summary import Summary
from holterd.wording import printable
from stream.store import Patient

DIGITAL_MIN, DIGITAL_MAX = -32768, 32767
LARGEST = 9_999_999  # with its sign, it fills a header field
CLOCK_BYTES = 32  # room for the time stamp that opens each data record's annotations
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class _Signal(NamedTuple):
    """A signal's header fields, in the file's order."""

    label: str
    transducer: str
    unit: str
    physical_min: int
    physical_max: int
    digital_min: int
    digital_max: int
    filtering: str
    samples: int
    reserved: str = ""


SIGNAL_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


def record_shape(fs: float) -> tuple[int, float]:
    """Samples in a data record and its seconds, which have eight characters to give the rate back.

    >>> record_shape(250), record_shape(128.5), record_shape(1000 / 3)
    ((250, 1.0), (257, 2.0), (1000, 3.0))
    """
    whole = [(round(fs * seconds), float(seconds)) for seconds in range(1, 10)]
    other = [(count, round(count / fs, 6)) for count in range(math.ceil(fs), int(4 * fs))]
    return min(whole + other, key=lambda shape: round(abs(shape[0] / shape[1] / fs - 1), 12))


def _scale(levels: Levels) -> tuple[int, int, int]:
    """Physical minimum and maximum, and the steps between them: the device's own if 16 bits hold them."""
    low, high = math.floor(levels.low), math.floor(levels.high) + 1
    if max(-low, high) > LARGEST:
        raise InputError("the signal has values too large for EDF; export it as csv")
    steps = (high - low) * (levels.gain or math.inf)
    exact = steps <= DIGITAL_MAX - DIGITAL_MIN and steps % 1 == 0
    return low, high, int(steps) if exact else DIGITAL_MAX - DIGITAL_MIN


def _gaps(excerpt: Excerpt, padded_length: int) -> Iterator[tuple[int, int, str]]:
    """Runs in which a lead is missing, as (first, length, text). EDF has no value that means missing."""
    position, opened = 0, None
    for block in excerpt.raw_blocks():
        missing = ~np.isfinite(block).all(axis=1)
        for edge in np.flatnonzero(np.diff(missing, prepend=opened is not None)).tolist():
            if opened is None:
                opened = position + edge
            else:
                yield opened, position + edge - opened, "signal missing"
                opened = None
        position += len(block)
    opened = position if opened is None else opened
    if opened < padded_length:
        yield opened, padded_length - opened, "signal missing"


def _rare_marks(excerpt: Excerpt, summary: Summary) -> list[tuple[int, str]]:
    """The alerts that stand, the episodes that a review has made, and the symptoms."""
    alerts = (
        event for event in excerpt.events(("alert",)) if not event.get("repeat") and not event["withdrawn"]
    )
    marks = [(event["sample"], f"{event['kind']} {event['state']}") for event in alerts]
    for each in summary.episodes:
        if each.source == "review":
            marks += [(each.onset, f"{each.kind} raised"), (each.end, f"{each.kind} cleared")]
    marks += [
        (mark.sample, printable(mark.text)) for mark, source in symptom_marks(summary) if source != "button"
    ]
    inside = [mark for mark in marks if excerpt.holds(mark[0])]
    return sorted(
        ((min(max(at, excerpt.start), excerpt.stop - 1), text) for at, text in inside),
        key=lambda mark: mark[0],
    )


def _annotations(
    excerpt: Excerpt, summary: Summary, padded_length: int, origin_s: float
) -> Iterator[tuple[int, bytes]]:
    fs, beats = excerpt.info.fs, beat_marks(summary, excerpt.start, excerpt.stop)
    marks = (
        ((at - excerpt.start, 0, text) for at, text in each)
        for each in (beats, _rare_marks(excerpt, summary))
    )
    for offset, length, text in merge(*marks, _gaps(excerpt, padded_length), key=lambda mark: mark[0]):
        duration = f"\x15{length / fs:.6f}" if length else ""
        yield offset, f"+{origin_s + offset / fs:.6f}{duration}\x14{text}\x14\0".encode()


def _label(lead: str) -> str:
    return "ECG" if lead.startswith("EDF Annotations") else lead


def _date(day: date | None) -> str:
    return f"{day.day:02}-{MONTHS[day.month - 1]}-{day.year}" if day else "X"


def _patient(excerpt: Excerpt) -> str:
    """Code, sex, birth date and name. EDF+ has only ASCII, so accents are dropped."""
    patient = excerpt.patient or Patient(excerpt.info.device)
    name = "".join(c for c in normalize("NFKD", patient.name or "X") if not combining(c))
    return " ".join(part.replace(" ", "_") for part in (patient.id, "X", _date(patient.birth_date), name))


def _header(
    excerpt: Excerpt, start: datetime | None, records: int, seconds: float, signals: list[_Signal]
) -> bytes:
    fields: list[tuple[object, int]] = [
        (0, 8),
        (_patient(excerpt), 80),
        (f"Startdate {_date(start)} X X holterd", 80),
        (f"{start or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(signals) + 1), 8),
        ("EDF+C", 44),
        (records, 8),
        (f"{seconds:.7g}", 8),
        (len(signals), 4),
    ]
    fields += [(signal[index], width) for index, width in enumerate(SIGNAL_WIDTHS) for signal in signals]
    return "".join(plain_ascii(str(value))[:width].ljust(width) for value, width in fields).encode()


def write_edf(excerpt: Excerpt, path: Path) -> None:
    info, summary = excerpt.info, excerpt.summary()
    size, seconds = record_shape(info.fs)
    records = -(-excerpt.length // size)
    low, high, steps = _scale(excerpt.levels)
    start = info.time_of(excerpt.start)
    if start and not 1985 <= start.year <= 2084:  # the years that the header can hold
        start = None
    origin_s = start.microsecond / 1e6 if start else 0.0

    # Every record has the same room for annotations, so find what the busiest one needs.
    by_record = groupby(
        _annotations(excerpt, summary, records * size, origin_s), lambda mark: mark[0] // size
    )
    room = max((sum(len(text) for _, text in marks) for _, marks in by_record), default=0)
    room += CLOCK_BYTES + room % 2

    signals = [
        _Signal(
            _label(lead), "ECG electrode", excerpt.unit, low, high, DIGITAL_MIN, DIGITAL_MIN + steps, "", size
        )
        for lead in info.leads
    ]
    signals.append(_Signal("EDF Annotations", "", "", -1, 1, DIGITAL_MIN, DIGITAL_MAX, "", room // 2))
    annotations = _annotations(excerpt, summary, records * size, origin_s)
    upcoming = next(annotations, None)
    with path.open("wb") as file:
        file.write(_header(excerpt, start, records, seconds, signals))
        for record, frame in enumerate(excerpt.frames(size)):
            values = np.zeros((len(info.leads), size))
            values[:, : len(frame)] = np.where(np.isfinite(frame), frame, 0).T
            digital = np.rint((values.clip(low, high) - low) * (steps / (high - low))) + DIGITAL_MIN
            text = f"+{origin_s + record * seconds:.6f}\x14\x14\0".encode()
            # An annotation waits for the next record only if a live engine has stored a gap since the count.
            while upcoming and upcoming[0] < (record + 1) * size and len(text + upcoming[1]) <= room:
                text += upcoming[1]
                upcoming = next(annotations, None)
            file.write(digital.astype("<i2").tobytes() + text.ljust(room, b"\0"))
