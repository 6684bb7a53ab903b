"""Rows and notices as the events that users see: in the device's own numbering, with ids and times."""

import zlib
from datetime import datetime, timedelta

import numpy as np

from detectors.filters import Conditioner
from detectors.tables import LABELS, RATE, Event, Notice, State

FINGERPRINT = 8  # samples


class EventWriter:
    """Writes one recording's events.

    An id ends in a checksum of `start` and of the samples just before the event was known. So a replay
    gives the same ids, and a device that restarts its numbering gives new ones.
    """

    def __init__(
        self, conditioner: Conditioner, device: str, start: datetime | None, first_sample: int
    ) -> None:
        self._conditioner = conditioner
        self._fs = float(conditioner.memory["fs"])
        self._device, self._start, self._first_sample = device, start, first_sample
        self._salt = zlib.crc32(start.isoformat().encode()) if start else 0
        self.received = 0
        self.episodes: dict[str, str] = {}  # alert kind to the id of the event that raised it

    def sample(self, tick: float) -> int:
        return self._first_sample + max(min(round(tick * self._fs / RATE), self.received - 1), 0)

    def event(self, kind: str, position: float, known: int, name: str | None = None) -> Event:
        sample = self.sample(position)
        checksum = zlib.crc32(self._conditioner.raw_before(known, FINGERPRINT), self._salt)
        return {
            "type": kind,
            "device": self._device,
            "id": f"{self._device}-{name or kind}-{sample}-{checksum:08x}",
            "sample": sample,
            "decided": self._first_sample + min(self._conditioner.needed(known), self.received),
            "time": self._time(sample) if self._start else None,
        }

    def _time(self, sample: int) -> str | None:
        try:
            moment = self._start and self._start + timedelta(seconds=sample / self._fs)
        except OverflowError:
            return None
        return moment.isoformat(timespec="milliseconds") if moment else None

    def beats(self, beats: np.ndarray) -> list[Event]:
        events = []
        columns = ("known", "position", "label", "confidence", "rr_s", "template")
        for known, position, label, confidence, rr_s, template in zip(
            *[beats[name].tolist() for name in columns], strict=True
        ):
            event = self.event("beat", position, known)
            event["label"] = LABELS[label]
            event["confidence"] = round(confidence * 1000) / 1000
            event["rr_ms"] = round(rr_s * 10_000) / 10 if rr_s > 0 else None
            event["template"] = template if template >= 0 else None
            events.append(event)
        return events

    def alert(self, notice: Notice) -> Event:
        name = f"{notice.kind}-{notice.state}{notice.repeat or ''}"
        event = self.event("alert", notice.position, notice.known, name)
        if notice.state == "raised" and not notice.repeat:
            self.episodes[notice.kind] = event["id"]
        return event | {
            "kind": notice.kind,
            "state": notice.state,
            "priority": notice.priority,
            "episode": self.episodes[notice.kind],
            "repeat": notice.repeat,
            "evidence": notice.evidence,
            "strip": [self._first_sample + max(round(tick * self._fs / RATE), 0) for tick in notice.strip],
        }

    def state(self) -> State:
        return {"received": self.received, "episodes": self.episodes}

    def restore(self, state: State) -> None:
        self.received, self.episodes = state["received"], dict(state["episodes"])
