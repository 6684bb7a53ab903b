"""What goes into a store and comes out of it. Wall-clock times are Unix seconds."""

from datetime import datetime, timedelta
from functools import cached_property
from hashlib import blake2b
from typing import Any, Generic, NamedTuple, TypeVar

from msgspec import Struct

Event = dict[str, Any]
Item = TypeVar("Item")

LABELS = ("N", "S", "V", "Q")
EVENT_TYPES = ("beat", "score", "alert")
MOVE = "move"  # in place of a type, among a batch's events: see `Batch.move_alert`
LAST_SAMPLE = 2**62  # beyond every sample number
PLACEHOLDER_FS = 250.0
FILE_NAME = "holterd-file"  # as a recording's name: it is a file being analyzed, and nobody's present


class RecordingInfo(Struct, frozen=True, dict=True):
    """One unbroken numbering of a device's samples, at one rate and on one set of leads.

    >>> RecordingInfo("bed-1", 1, 250, ("II",), start="2026-01-01T00:00:00Z").time_of(500).isoformat()
    '2026-01-01T00:00:02+00:00'
    """

    device: str
    number: int  # 1 for the device's first recording, then counting up
    fs: float
    leads: tuple[str, ...]
    unit: str = "mV"
    gain: float | None = None
    start: str | None = None  # ISO 8601 time of sample 0
    name: str | None = None  # the packets' own `recording`
    # The store keeps the next five up to date, and ignores them in a batch.
    first_sample: int = 0
    end_sample: int = 0  # one past the last sample stored
    created: float = 0.0
    updated: float = 0.0
    closed: bool = False
    replayed: bool = False  # part of the description: the packets say that the signal is not live
    patient: str | None = None  # the id of whoever was admitted to the device
    cut: int = 0  # the device's numbering goes on from earlier recordings, which have the samples before this

    @classmethod
    def without_signal(cls, device: str, number: int) -> "RecordingInfo":
        """What holds the alerts of a device that has never sent a sample. Its rate is a mere placeholder."""
        return cls(device, number, PLACEHOLDER_FS, ())

    @property
    def empty(self) -> bool:
        return not self.leads

    @cached_property
    def key(self) -> int:
        """The recording's id in every table. It is a hash, so that no writer has to ask for one."""
        digest = blake2b(f"{self.device}/{self.number}".encode(), digest_size=8).digest()
        return int.from_bytes(digest, "big", signed=True)

    @property
    def minute(self) -> int:
        """Samples in a minute."""
        return round(60 * self.fs)

    def time_of(self, sample: int) -> datetime | None:
        if self.start is None:
            return None
        return datetime.fromisoformat(self.start) + timedelta(seconds=sample / self.fs)


class Page(Struct, Generic[Item]):
    items: list[Item]
    next: int | None  # where the next page starts, or None after the last


class Action(Struct):
    """Something other than samples that a device's pipeline was told, when it stood at `position`."""

    position: int
    kind: str
    data: dict[str, Any]


class Recovery(Struct):
    """What a pipeline restarts from. The samples past `position` come from `Store.segments`."""

    recording: RecordingInfo
    position: int | None  # of the checkpoint; None if there is none
    state: bytes | None
    actions: list[Action]  # logged since the checkpoint, in order
    analyzed: int  # how far analysis had come; 0 where release 0.1.0 did it, which did not say
    notes: bytes | None = None
    damaged: bool = False  # an action could not be read


class Request(Struct):
    """A user's wish, waiting for the engine that serves the device.

    `kind` is `acknowledge` (data: episode, note, by), `correct` (label or None, sample, template), `relearn`,
    `care` (read it again), `handover` (the same, and begin a recording), `erase` (patient) or `forget`.
    """

    id: int
    device: str
    number: int
    kind: str
    data: dict[str, Any]


class Webhook(Struct):
    id: int
    target: str
    body: bytes
    attempts: int


class Actor(NamedTuple):
    """Who does something, as the log will say."""

    name: str | None = None
    via: str = "python"  # or station, mqtt, command, signal
    screen: str | None = None  # tells people apart who have no name

    @property
    def owner(self) -> str:
        """Whose steps of a review are their own."""
        return f"user {self.name}" if self.name else f"{self.via} {self.screen or ''}"


class Note(Struct):
    text: str
    by: str | None
    at: float


class Alarm(Struct, omit_defaults=True):
    """How far an alert has come on its way to a person. This is stored format: fields may only be added."""

    since: float  # when it was announced
    told: float  # its reminder counts from this
    due: float | None = None  # when the engine has to look at it next
    held: bool = False  # it began while alarms were paused, and is not announced yet
    latched: bool = False
    reminders: int = 0
    escalated: list[str] = []  # the receivers that it has reached by waiting


class Alert(Struct):
    """One episode, from all of its events."""

    id: int  # rises with each episode stored
    device: str
    number: int
    episode: str
    kind: str
    priority: str
    onset: int
    end: int | None  # None while it is active
    raised_at: float
    acknowledged_at: float | None
    note: str | None  # the latest of `notes`
    event: Event  # the latest `raised` event, with its evidence and strip
    acknowledged_by: str | None = None
    notes: list[Note] = []
    outcome: dict[str, Any] | None = None  # the evidence of its `cleared` event
    patient: str | None = None
    alarm: Alarm | None = None  # None if nothing is left to do for it
    withdrawn: bool = (
        False  # by a review: it is rejected, of another kind, or no longer borne out by its beats
    )

    @property
    def latched(self) -> bool:
        return bool(self.alarm and self.alarm.latched and self.acknowledged_at is None)

    @property
    def held(self) -> bool:
        return bool(self.alarm and self.alarm.held)


class Correction(Struct):
    """A reviewer's label for one beat (`sample`) or for every beat of a template."""

    id: int
    label: str
    sample: int | None
    template: int | None
    created: float
    undone: bool


class Minute(Struct):
    """The beats of one minute, by corrected label."""

    sample: int
    counts: dict[str, int]
    heart_rate: float | None
