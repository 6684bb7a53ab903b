"""Rows and notices as the events that users see: in the device's own numbering, with ids and times."""

import zlib
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from detectors.runtime.compiled import exact_kernel
from detectors.runtime.records import RecordRef, blank, record
from detectors.runtime.stage import State
from detectors.signal.filters import Conditioner
from detectors.tables import LABELS, RATE, Event, Notice, Q

FINGERPRINT = 8  # samples
NO_SAMPLES = np.zeros((0, 1), np.float32)
MISSING_AS = np.float32(np.inf)  # in a checksum, since NaN has many forms
SCALE = record([("per_tick", "f8"), ("look_ahead", "i8"), ("first_sample", "i8"), ("salt", "i8")])


class Fingerprint(NamedTuple):
    checksum: int
    flat: bool  # all the samples are alike


@exact_kernel
def _all_finite(rows: np.ndarray) -> bool:
    values, finite = rows.ravel(), 0
    for i in range(len(values)):
        finite += abs(values[i]) < np.float32(np.inf)
    return finite == len(values)


@exact_kernel
def _stamp(
    scale_ref: RecordRef, signal_ref: RecordRef, bits: np.ndarray, received: int, position: float, known: int
) -> tuple[int, int, int]:
    """An event's `sample`, `decided` and checksum (FNV-1a over the bits of the unfiltered samples)."""
    scale, signal = scale_ref[0], signal_ref[0]
    sample = max(min(round(position * scale.per_tick), received - 1), 0)
    decided = min(int((known - 1) * scale.per_tick) + scale.look_ahead + 1, received)
    stop, checksum = int(known * signal.raw_per_tick) - signal.raw_start, scale.salt
    for i in range(max(stop - FINGERPRINT, 0), stop):
        for lead in range(signal.leads):
            word = np.int64(bits[lead, i])
            checksum = ((checksum ^ word ^ (word >> 16)) * 16777619) & 0xFFFFFFFF
    return int(scale.first_sample + sample), int(scale.first_sample + decided), int(checksum)


@exact_kernel
def _beat_numbers(
    scale_ref: RecordRef, signal_ref: RecordRef, bits: np.ndarray, received: int, beats: np.ndarray
) -> list:
    """Each beat's fields as whole numbers, which Python reads far quicker than records."""
    rows = []
    for beat in beats:
        if beat.phantom:
            continue
        sample, decided, checksum = _stamp(scale_ref, signal_ref, bits, received, beat.position, beat.known)
        thousandths, tenths = round(beat.confidence * 1000), round(beat.rr_s * 10_000) if beat.rr_s > 0 else 0
        numbers = (
            sample,
            decided,
            checksum,
            int(beat.label),
            thousandths,
            tenths,
            int(beat.template),
            int(beat.paced and beat.label == Q),
        )
        rows.append(numbers)
    return rows


class EventWriter:
    """Writes one recording's events.

    An id ends in a checksum of `start` and of the samples just before the event was known. So a replay
    gives the same ids, and a device that restarts its numbering gives new ones. An alert is often known
    in flat or missing signal, so its checksum covers every sample so far, and while all of those are
    alike, the recording's `number` too.
    """

    def __init__(
        self,
        conditioner: Conditioner,
        device: str,
        start: datetime | None,
        first_sample: int,
        number: int = 1,
    ) -> None:
        self._fs = float(conditioner.memory["fs"])
        self._device, self._start, self._first_sample = device, start, first_sample
        self._start_us = start.second * 1_000_000 + start.microsecond if start else 0  # into its minute
        self._minute, self._before_seconds, self._zone = -1, "", ""  # of the time last written
        scale = blank(SCALE)
        scale["per_tick"], scale["look_ahead"] = self._fs / RATE, conditioner.half
        scale["first_sample"], scale["salt"] = first_sample, zlib.crc32(str(start).encode())
        self._signal = scale.base, conditioner.signal.base, conditioner.raw.view(np.uint32)
        self.received = 0
        self.episodes: dict[str, str] = {}  # alert kind to the id of the event that raised it
        self._number = number
        self._checksum = 0  # of the samples before `_fresh`
        self._fresh = NO_SAMPLES
        self._level: bytes | None = b""  # the one row that all of those samples equal; None once two differ

    def receive(self, samples: np.ndarray) -> None:
        """Count the samples that are about to be analyzed. Call `settle` once their events are written."""
        self.received += len(samples)
        self._fresh = samples

    def settle(self) -> None:
        self._absorb(self._fresh)
        self._fresh = NO_SAMPLES

    def _absorb(self, rows: np.ndarray) -> None:
        """Take `_checksum` and `_level` on through these samples."""
        if not _all_finite(rows):
            rows = np.where(np.isfinite(rows), rows, MISSING_AS)
        if self._level is not None and len(rows):
            level = self._level or rows[0].tobytes()
            self._level = level if rows.tobytes() == level * len(rows) else None
        self._checksum = zlib.crc32(rows.data, self._checksum)

    def fingerprint(self, known: int) -> Fingerprint:
        """Of the samples that had come by this tick, which is no earlier than the one last asked for."""
        _, decided, _ = _stamp(*self._signal, self.received, 0.0, int(known))
        count = max(decided - (self._first_sample + self.received - len(self._fresh)), 0)
        self._absorb(self._fresh[:count])
        self._fresh = self._fresh[count:]
        return Fingerprint(self._checksum, self._level is not None)

    def sample(self, tick: float) -> int:
        return self._first_sample + max(round(tick * self._fs / RATE), 0)

    def event(self, kind: str, position: float, known: int, name: str | None = None) -> Event:
        sample, decided, checksum = _stamp(*self._signal, self.received, float(position), int(known))
        return {
            "type": kind,
            "device": self._device,
            "id": f"{self._device}-{name or kind}-{sample}-{checksum}",
            "sample": sample,
            "decided": decided,
            "time": self._time(sample),
        }

    def _time(self, sample: int) -> str | None:
        """As `isoformat` gives it, which is slow enough to be asked only once a minute."""
        if self._start is None:
            return None
        minute, into_us = divmod(self._start_us + round(sample / self._fs * 1e6), 60_000_000)
        if minute != self._minute:
            try:
                moment = self._start.replace(second=0, microsecond=0) + timedelta(minutes=minute)
            except OverflowError:
                return None
            text = moment.isoformat()
            self._minute, self._before_seconds, self._zone = minute, text[:17], text[19:]
        digits = str(100_000 + into_us // 1000)
        return f"{self._before_seconds}{digits[1:3]}.{digits[3:]}{self._zone}"

    def beats(self, beats: np.ndarray) -> list[Event]:
        device, timed = self._device, self._start is not None
        rows = _beat_numbers(*self._signal, self.received, beats)
        return [
            {
                "type": "beat",
                "device": device,
                "id": f"{device}-beat-{sample}-{checksum}",
                "sample": sample,
                "decided": decided,
                "time": self._time(sample) if timed else None,
                "label": LABELS[label],
                "confidence": thousandths / 1000,
                "rr_ms": tenths / 10 or None,
                "template": template if template >= 0 else None,
                "paced": paced == 1,
            }
            for sample, decided, checksum, label, thousandths, tenths, template, paced in rows
        ]

    def alert(self, notice: Notice, fingerprint: Fingerprint | None = None) -> Event:
        """An alert that is written after later samples have come needs the `fingerprint` of its own time."""
        name = f"{notice.kind}-{notice.state}{notice.repeat or ''}"
        event = self.event("alert", notice.position, notice.known, name)
        checksum, flat = fingerprint or self.fingerprint(notice.known)
        stem, _, own = event["id"].rpartition("-")
        salt = f"{own}/{self._number if flat else 1}"
        event["id"] = f"{stem}-{zlib.crc32(salt.encode(), checksum)}"
        if notice.state == "raised" and not notice.repeat:
            self.episodes[notice.kind] = event["id"]
        return event | {
            "kind": notice.kind,
            "state": notice.state,
            "priority": notice.priority,
            "episode": self.episodes[notice.kind],
            "repeat": notice.repeat,
            "evidence": notice.evidence,
            "strip": [self.sample(tick) for tick in notice.strip],
        }

    def state(self) -> State:
        signal = {"checksum": self._checksum, "level": self._level}
        return {"received": self.received, "episodes": self.episodes, **signal}

    def restore(self, state: State, changed: frozenset[str]) -> None:
        self.received, self.episodes = state["received"], dict(state["episodes"])
        self._checksum, self._level = state.get("checksum", 0), state.get("level")
