"""Changes that are stored together or not at all."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stream.store.records import LAST_SAMPLE, MOVE, Action, Alert, Event, RecordingInfo

SLOT = 16384  # samples a lead in one stored block: about a minute at 250 Hz
STORED = np.dtype("<f4")


@dataclass(slots=True)
class Change:
    """A batch's news of one recording, beyond its samples and events."""

    recording: RecordingInfo
    first_sample: int = LAST_SAMPLE
    end_sample: int = 0
    first_beat: int = LAST_SAMPLE
    analyzed: int = 0
    described: bool = False
    renewed: bool = False
    closed: bool = False
    checkpoint: tuple[int, bytes] | None = None
    templates: list[dict[str, Any]] | None = None
    notes: tuple[bytes | None, bool] | None = None  # see `set_notes`
    actions: list[Action] = field(default_factory=list)


class Batch:
    """Collects changes in memory for `Writer.write`. Once that has been tried, add nothing more.

    >>> batch = Batch()
    >>> batch.add_samples(RecordingInfo("bed-1", 1, 250, ("II",)), 0, np.zeros((250, 1)))
    >>> bool(batch), batch.size_bytes
    (True, 1000)
    """

    def __init__(self) -> None:
        self.id = secrets.randbits(63)
        self.changes: dict[int, Change] = {}
        self.pieces: list[tuple[int, int, int, bytes]] = []  # recording, slot, offset, float32 rows
        self.filled: list[tuple[int, int]] = []  # recording and slot, where a piece reached the slot's end
        self.events: list[tuple[int, Event]] = []
        self.owed: list[Event] = []
        self.webhooks: list[tuple[str, str, str, bytes]] = []
        self.alarms: list[Alert] = []  # whose `alarm` has changed
        self.tickets: list[int] = []
        self.requests: list[int] = []
        self.size_bytes = 0
        self.sample_count = 0

    def __bool__(self) -> bool:
        return bool(self.changes or self.webhooks or self.alarms or self.tickets or self.requests)

    def _change(self, recording: RecordingInfo) -> Change:
        change = self.changes.get(recording.key)
        if change is None:
            change = self.changes[recording.key] = Change(recording)
        return change

    def describe(self, recording: RecordingInfo) -> None:
        """Replace the stored description, as when `start` is learned late. A new recording needs no call."""
        change = self._change(recording)
        change.recording, change.described = recording, True

    def renew(self, recording: RecordingInfo) -> None:
        """Begin a recording, even with no signal. It replaces an empty one of the same number."""
        self.changes[recording.key] = Change(recording, renewed=True)

    def add_samples(self, recording: RecordingInfo, first: int, samples: np.ndarray) -> None:
        """Add (n, leads) samples as float32, in any order. Where two overlap, the earlier is kept."""
        count = len(samples)
        if count and samples.shape[1:] != (len(recording.leads),):
            raise ValueError(f"samples of shape {samples.shape} do not fit the leads {recording.leads}")
        change = self._change(recording)
        if not count:
            return
        change.first_sample = min(change.first_sample, first)
        change.end_sample = max(change.end_sample, first + count)
        data = samples.astype(STORED, copy=False).tobytes()
        self.size_bytes += len(data)
        self.sample_count += count
        row_bytes, done = len(data) // count, 0
        while done < count:
            slot, offset = divmod(first + done, SLOT)
            stop = min(count, done + SLOT - offset)
            self.pieces.append((recording.key, slot, offset, data[done * row_bytes : stop * row_bytes]))
            if (first + stop) % SLOT == 0:
                self.filled.append((recording.key, slot))
            done = stop

    def fill_in(self, recording: RecordingInfo, first: int, samples: np.ndarray) -> None:
        """Put this batch's samples in place of those that are missing from a stretch of stored ones."""
        change, stop = self.changes.get(recording.key), first + len(samples)
        if change is None or change.first_sample >= stop or change.end_sample <= first:
            return
        for key, slot, offset, data in self.pieces:
            if key == recording.key and (at := slot * SLOT + offset) < stop:
                rows = np.frombuffer(data, "<f4").reshape(-1, samples.shape[1])[
                    max(first - at, 0) : stop - at
                ]
                part = samples[max(at - first, 0) :][: len(rows)]
                np.copyto(part, rows, where=np.isnan(part))

    def move_alert(self, old: RecordingInfo, new: RecordingInfo, episode: str, onset: int) -> None:
        """Let an active episode go on in the device's next recording."""
        self._change(new)
        self.events.append((old.key, {"type": MOVE, "to": new.key, "episode": episode, "onset": onset}))

    def add_events(self, recording: RecordingInfo, events: Iterable[Event], *, owed: bool = True) -> None:
        """Add events; those already stored stay as they are. If `owed`, they wait to be `published`."""
        change = self._change(recording)
        for event in events:
            self.events.append((recording.key, event))
            if event["type"] == "beat" and event["sample"] < change.first_beat:
                change.first_beat = event["sample"]
            if owed:
                self.owed.append(event)

    def set_analyzed(self, recording: RecordingInfo, position: int) -> None:
        """Every event that the samples before `position` decide is in this batch, or in an earlier one."""
        self._change(recording).analyzed = position

    def log(self, recording: RecordingInfo, position: int, kind: str, data: dict[str, Any]) -> None:
        """Note what recovery has to repeat at `position`: a gap given up, or a correction."""
        self._change(recording).actions.append(Action(position, kind, data))

    def checkpoint(self, recording: RecordingInfo, position: int, state: bytes) -> None:
        """Replace the saved state, and forget the actions logged before this call."""
        change = self._change(recording)
        change.checkpoint = (position, state)
        change.actions.clear()
        self.size_bytes += len(state)

    def set_templates(self, recording: RecordingInfo, templates: list[dict[str, Any]]) -> None:
        """Keep `Monitor.templates()` for review."""
        self._change(recording).templates = templates

    def set_notes(self, recording: RecordingInfo, data: bytes | None, *, pending: bool) -> None:
        """Replace the engine's notes, or with None drop them. If work is `pending`, a restart takes it up."""
        self._change(recording).notes = (data, pending)

    def close(self, recording: RecordingInfo) -> None:
        """Mark the recording as ended, and drop its saved state and actions. It still takes late samples."""
        change = self._change(recording)
        change.closed, change.checkpoint = True, None
        change.actions.clear()

    def add_webhook(self, recording: RecordingInfo | Alert, target: str, event_id: str, body: bytes) -> None:
        """Queue a delivery, unless the same one is waiting. `target` names the hook; it is no secret URL."""
        self.webhooks.append((recording.device, f"{recording.number}/{event_id}", target, body))

    def published(self, ticket: int) -> None:
        """The events behind a ticket of `Writer.write` or `Writer.owed` have all reached the broker."""
        self.tickets.append(ticket)

    def handled(self, request_id: int) -> None:
        """A request of `Writer.requests` has been carried out or refused."""
        self.requests.append(request_id)
