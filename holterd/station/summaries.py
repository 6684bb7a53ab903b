"""The summaries of the recordings that are being reviewed, kept for as long as they hold."""

import threading
import time
from dataclasses import dataclass, field

from holterd.station.engine import Engine
from holterd.summary.choosing import Unlikeness
from holterd.summary.gathering import unreviewed, with_review
from holterd.summary.subject import Subject
from holterd.summary.summary import Summary
from stream.store import RecordingInfo

KEPT = 2
# A recording that still grows is read again only after so many times as long as that took, beyond QUICK_S.
REST, QUICK_S = 20, 0.2


@dataclass
class _Entry:
    lock: threading.RLock = field(default_factory=threading.RLock)
    unlikeness: Unlikeness = field(default_factory=Unlikeness)
    stored: object = None
    fresh_until: float = 0
    unreviewed: Subject | None = None
    reviewed: object = None
    subject: Subject | None = None
    summary: Summary | None = None


class Summaries:
    """Calls block, and may come from any thread."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._lock = engine, threading.Lock()
        self._entries: dict[tuple[int, float], _Entry] = {}

    def entry(self, info: RecordingInfo) -> _Entry:
        key = (info.key, info.created)  # a device that was erased may come again
        with self._lock:
            entry = self._entries.pop(key, None) or _Entry()
            self._entries = dict([*self._entries.items(), (key, entry)][-KEPT:])
        return entry

    def subject(self, info: RecordingInfo) -> Subject:
        return self._brought_up(self.entry(info), info)

    def summary(self, info: RecordingInfo) -> Summary:
        entry = self.entry(info)
        with entry.lock:
            subject = self._brought_up(entry, info)
            entry.summary = entry.summary or Summary(subject)
            return entry.summary

    def _brought_up(self, entry: _Entry, info: RecordingInfo) -> Subject:
        store = self._engine.store
        with entry.lock:
            stored, began = (info, store.analyzed(info)), time.monotonic()
            if not entry.unreviewed or (
                stored != entry.stored and (info.closed or began >= entry.fresh_until)
            ):
                entry.unreviewed, entry.stored, entry.subject = unreviewed(store, info), stored, None
                entry.fresh_until = began + REST * (time.monotonic() - began - QUICK_S)
            reviewed = (store.review_version(info), store.sheet(info), store.patient_of(info))
            if not entry.subject or reviewed != entry.reviewed:
                entry.subject, entry.summary = with_review(store, info, entry.unreviewed), None
                entry.reviewed = reviewed
            return entry.subject
