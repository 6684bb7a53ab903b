"""The JSON messages other than packets. `holterd schema` publishes these descriptions.

The engine builds events and statuses as plain dicts, for speed; the tests hold them to the types here.
Later releases may add fields, so a reader should ignore those that it does not know.
"""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from detectors.rhythm.kinds import KINDS, PRIORITIES
from stream.packet import JsonPacket

# The gateway's own failures, which are all of high priority, with their titles.
GATEWAY_KINDS = {
    "broker_lost": "Broker lost",
    "store_stalled": "Store stalled",
    "overload": "Gateway overloaded",
}
GATEWAY = "holterd"  # their `device`

Share = Annotated[float, Meta(ge=0, le=1)]
Sample = Annotated[int, Meta(ge=0, le=2**62)]
Name = Annotated[str, Meta(min_length=1, max_length=100, description="Of the person, for the log")]
Episode = Annotated[str, Meta(max_length=200)]
NoteText = Annotated[str, Meta(max_length=2000)]
Label = Literal["N", "S", "V", "Q"]
if TYPE_CHECKING:
    Priority = str
    AlertKind = str
else:
    Priority, AlertKind = Literal[PRIORITIES], Literal[(*KINDS, *GATEWAY_KINDS)]
ErrorCode = Literal[
    "bad_packet", "bad_device", "bad_request", "conflict", "jump", "late", "rate", "too_many_devices",
    "overloaded", "store_unavailable", "webhook", "internal", "broker", "lost", "inferred", "settings",
]  # fmt: skip


class _Event(Struct, tag_field="type", kw_only=True):
    device: str
    id: Annotated[str, Meta(description="The same on every delivery and every replay")]
    sample: Annotated[Sample, Meta(description="In the device's own numbering and rate")]
    decided: Annotated[Sample, Meta(description="How many samples had to arrive before this was known")]
    time: Annotated[str | None, Meta(description="ISO 8601 time of `sample`, if the device gave one")]


class Beat(_Event, tag="beat", kw_only=True):
    """One heartbeat, at its R peak."""

    label: Label
    confidence: Share
    rr_ms: float | None
    template: int | None
    paced: Annotated[bool, Meta(description="Only a Q can be. Beats stored by release 0.1.0 lack it")] = False


class Score(_Event, tag="score", kw_only=True):
    """The minute that ends at `sample`. docs/scores.md and docs/conditions.md give its further fields."""

    fragmentation: Share | None
    fibrosis: Share | None
    reason: str | None = None
    heart_rate: float | None
    af_burden: Share | None
    conditions: dict[str, Share | None]
    findings: list[str]
    intervals: dict[str, Any] = {}


class Alert(_Event, tag="alert", kw_only=True):
    """A change in an alert. `sample` is the onset when raised, and the end when cleared."""

    kind: AlertKind
    state: Literal["raised", "cleared", "acknowledged"]
    priority: Priority
    episode: Annotated[str, Meta(description="The id of the event that first raised this alert")]
    repeat: Annotated[int, Meta(description="Above 0 for a reminder")]
    evidence: dict[str, Any]
    strip: tuple[int, int]
    note: str | None = None
    late: Annotated[bool, Meta(description="Present if the signal that decided it was old")] = False
    late_s: float | None = None
    replayed: Annotated[bool, Meta(description="Present if the signal is recorded or synthetic")] = False
    patient: Annotated[str | None, Meta(description="Present if one is admitted: their id")] = None
    paused: Annotated[bool, Meta(description="Present if it began in a pause of alarms, or on standby")] = (
        False
    )
    by: Annotated[str | None, Meta(description="Present if an acknowledgement says who made it")] = None


class Alarm(Alert, tag="alert", kw_only=True):
    """An alert as webhooks and `holterd/alarms` have it. Each further field is there only if it is known."""

    bed: str | None = None
    ward: str | None = None
    link: Annotated[str | None, Meta(description="To the alert's strip in the station")] = None
    recording_number: int | None = None
    reminder: Annotated[int, Meta(description="Counts the reminders that come by the clock")] = 0
    active: Annotated[bool | None, Meta(description="In a reminder or an escalation: whether it goes on")] = (
        None
    )
    waited_s: Annotated[float | None, Meta(description="In the same: how long it is unacknowledged")] = None


class LeadQuality(Struct):
    lead: str
    state: str
    score: Share


class ActiveAlert(Struct):
    kind: AlertKind
    priority: Priority
    episode: str
    sample: Sample
    acknowledged: bool
    detail: Annotated[str, Meta(description="Of `unmonitored`: its cause in plain words")] = ""


class LatchedAlert(Struct):
    """A high alert that has ended unacknowledged. It may be of an earlier recording, patient or device."""

    kind: AlertKind
    priority: Priority
    episode: str
    device: str
    number: int
    sample: Sample
    patient: str | None
    raised_at: Annotated[float, Meta(description="Unix time")]


class Status(Struct):
    """Where a device stands. It follows the events that it tells of."""

    device: str
    recording: Annotated[str | None, Meta(description="The packets' own `recording`")]
    number: Annotated[int, Meta(description="1 for the device's first recording, then counting up")]
    fs: float
    leads: Annotated[list[str], Meta(description="Empty while the device has never sent a sample")]
    stored: Annotated[Sample, Meta(description="Every sample before this is on disk, or given up")]
    sample: Annotated[Sample, Meta(description="Every sample before this is analyzed")]
    time: Annotated[str | None, Meta(description="ISO 8601 time of `sample`, if the device gave one")]
    updated: Annotated[float, Meta(description="Unix time at which the engine wrote this")]
    ended: bool
    offline: bool
    heart_rate: float | None
    quality: list[LeadQuality]
    alerts: list[ActiveAlert]
    inferred: Annotated[dict[str, str], Meta(description="What the engine made of odd packets, in words")]
    replayed: bool
    latched: Annotated[list[LatchedAlert], Meta(description="The latest ten, newest first")]
    patient: Annotated[str | None, Meta(description="The id of the recording's patient")]
    limits: Annotated[dict[str, Any], Meta(description="The alert settings in force that are not defaults")]
    paused_until: Annotated[float | None, Meta(description="Unix time")]
    standby: bool


class Error(Struct, kw_only=True):
    """Why a message was refused, or what else is amiss."""

    device: str | None
    code: ErrorCode
    error: str
    seq: int | None
    suppressed: Annotated[int, Meta(description="Errors left unpublished since the previous one")]


class Ack(Struct, forbid_unknown_fields=True):
    """Acknowledges the alert with this `id` or `episode`, or the active and latched ones of a `kind`."""

    id: Episode | None = None
    episode: Episode | None = None
    kind: AlertKind | None = None
    note: NoteText | None = None
    by: Name | None = None


class Correction(Struct, forbid_unknown_fields=True):
    """Relabels the beat at `sample`, or a whole `template`. A null label withdraws the correction."""

    label: Label | None
    sample: Sample | None = None
    template: Sample | None = None
    by: Name | None = None


class _Control(Struct, tag_field="action", forbid_unknown_fields=True, kw_only=True):
    by: Name | None = None


class Admit(_Control, tag="admit", kw_only=True):
    """Begins a recording of this patient. For the one who is admitted already, it replaces the details."""

    id: str
    name: str | None = None
    birth_date: date | None = None
    bed: str | None = None
    ward: str | None = None
    paced: bool | None = None


class Discharge(_Control, tag="discharge", kw_only=True):
    standby: bool = False


class Move(_Control, tag="move", kw_only=True):
    """Takes the patient to the device `to`. `standby` is for the one that they leave."""

    to: str
    bed: str | None = None
    standby: bool = False


class SetLimits(_Control, tag="limits", kw_only=True):
    """Changes these keys of `[alerts]` for the patient. Null gives a key back to the settings file."""

    limits: dict[str, Any]


class Pause(_Control, tag="pause", kw_only=True):
    """Holds back new alarms for up to an hour. 0 ends a pause."""

    seconds: float


class Standby(_Control, tag="standby", kw_only=True):
    on: bool = True


class Relearn(_Control, tag="relearn", kw_only=True):
    pass


class AddNote(_Control, tag="note", kw_only=True):
    """Adds a note to an alert, without acknowledging it."""

    episode: Episode
    note: NoteText


Control = Admit | Discharge | Move | SetLimits | Pause | Standby | Relearn | AddNote


SCHEMAS: dict[str, Any] = {
    "packet": JsonPacket,
    "event": Beat | Score | Alert,
    "status": Status,
    "error": Error,
    "ack": Ack,
    "correction": Correction,
    "control": Control,
    "alarm": Alarm,
}


def schema(name: str) -> dict[str, Any]:
    """The JSON Schema of one kind of message.

    >>> schema("packet")["$defs"]["JsonPacket"]["required"]
    ['fs', 'unit', 'leads', 'samples']
    """
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | msgspec.json.schema(SCHEMAS[name])
