"""The API's types. They are public: fields may be added, but none changes its meaning."""

from datetime import date
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from detectors.rhythm.kinds import DEVICE_KINDS
from detectors.signal.leads import choose_leads
from simulators.readers.units import millivolts_per
from stream import store

Item = TypeVar("Item")
Label = Literal["N", "S", "V", "Q"]
Priority = Literal["high", "medium", "low"]
Number = Annotated[int, Field(ge=0, le=2**53)]
Leads = Annotated[list[list[float | None]], Field(description="One array a lead; null is a missing sample")]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Problem(BaseModel):
    detail: str


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: int | str | None = Field(description="Pass it as `after` for the next page; null after the last")


class Admission(Input):
    id: str
    name: str | None = None
    birth_date: date | None = None
    bed: str | None = None
    ward: str | None = None
    paced: bool | None = None


class Patient(Admission):
    model_config = ConfigDict(from_attributes=True, extra="ignore")

    device: str | None = Field(description="That they are on now; null once discharged")

    @classmethod
    def of(cls, patient: store.Patient | None) -> Self | None:
        return cls.model_validate(patient) if patient else None


class Recording(BaseModel):
    """One unbroken numbering of a device's samples."""

    number: int = Field(description="1 for a device's first recording, then counting up")
    fs: float
    leads: list[str] = Field(
        description="The one or two that are analyzed. None, for a device without signal"
    )
    calibrated: bool = Field(description="Samples are in mV if so, and otherwise in the device's counts")
    start: str | None = Field(description="ISO 8601 time of sample 0")
    first: int = Field(description="The first sample stored")
    end: int = Field(description="One past the last sample stored")
    replayed: bool = Field(description="The signal is recorded or synthetic, and not a patient's present one")
    device: str
    patient: str | None = Field(description="The id of whoever was admitted to the device")
    created: float = Field(description="Unix seconds, by the gateway's clock")

    @classmethod
    def of(cls, recording: store.RecordingInfo) -> Self:
        return cls(
            number=recording.number,
            fs=recording.fs,
            leads=[recording.leads[lead] for lead in choose_leads(recording.leads)],
            calibrated=millivolts_per(recording.unit, recording.gain) is not None,
            start=start.isoformat() if (start := recording.time_of(0)) else None,
            first=recording.first_sample,
            end=recording.end_sample,
            replayed=recording.replayed,
            device=recording.device,
            patient=recording.patient,
            created=recording.created,
        )


class Quality(BaseModel):
    lead: str
    state: str = Field(description="good, hum, muscle, motion, saturated, flat or missing")
    score: float | None = Field(description="0 unreadable to 1 clean")


class ShownAlert(BaseModel):
    """An active alert, or a latched one. That may be of an earlier recording, patient or device."""

    kind: str
    priority: Priority
    episode: str
    active: bool
    acknowledged: bool
    detail: str | None = Field(description="Of `unmonitored`: its cause in plain words")
    latched: bool
    paused: bool = Field(description="It began in a pause or on standby, and nobody is called")
    device: str
    recording: int
    patient: str | None


class Device(BaseModel):
    """A device as it is now, with its latest recording."""

    device: str
    state: Literal["live", "offline", "ended"]
    idle_s: float = Field(description="Seconds since the store last heard of it")
    recording: Recording
    heart_rate: float | None
    quality: list[Quality]
    alerts: list[ShownAlert]
    inferred: dict[str, str] = Field(
        description="What the engine made of odd packets, if this engine holds it"
    )
    patient: Patient | None = Field(description="Who is admitted now")
    paused_s: float = Field(description="What is left of a pause of its alarms")
    standby: bool
    title: str | None = Field(None, description="The name of the file that it was uploaded from")


class Signal(BaseModel):
    first: int
    samples: Leads


class Event(BaseModel):
    """An event as it was published over MQTT, with all its fields. A relabelled beat gains `corrected`."""

    model_config = ConfigDict(extra="allow")

    type: Literal["beat", "score", "alert"]
    device: str
    id: str
    sample: int
    decided: int
    time: str | None


class Beat(Event):
    """A beat event with the signal around it."""

    waveform: Leads


class Note(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    text: str
    by: str | None
    at: float = Field(description="Unix seconds")


class Alert(BaseModel):
    """One episode, from its onset to its end."""

    device: str
    recording: Recording
    episode: str
    kind: str
    priority: Priority
    sample: int = Field(description="The onset")
    end: int | None = Field(description="Null while it is active")
    active: bool
    acknowledged: bool
    raised_at: float = Field(description="Unix seconds, by the gateway's clock")
    late: bool = Field(description="Whether it was found in signal that arrived late")
    note: str | None = Field(description="The latest of `notes`")
    strip: tuple[int, int] | None = Field(description="The samples between which the evidence lies")
    evidence: dict[str, Any] = Field(description="As it was when the alert was last raised")
    outcome: dict[str, Any] | None = Field(description="The evidence when it ended")
    duration_s: float | None = Field(
        description="Once it has ended: of signal, or by the clock for `offline` and the like"
    )
    notes: list[Note]
    acknowledged_at: float | None
    acknowledged_by: str | None
    latched: bool = Field(description="High, and waiting to be acknowledged whether or not it has ended")
    paused: bool = Field(description="It began in a pause or on standby, and nobody is called")
    reminders: int
    patient: Patient | None
    withdrawn: bool = Field(description="A review has taken it out of the recording's episodes")

    @classmethod
    def of(cls, alert: store.Alert, recording: store.RecordingInfo, patient: store.Patient | None) -> Self:
        same = ("device", "episode", "kind", "priority", "end", "note", "notes", "outcome", "latched")
        length_s = None if alert.end is None else round(max(alert.end - alert.onset, 0) / recording.fs, 2)
        if alert.kind in DEVICE_KINDS:
            length_s = (alert.outcome or {}).get("duration_s")
        return cls.model_validate(
            {
                name: getattr(alert, name)
                for name in (*same, "acknowledged_at", "acknowledged_by", "withdrawn")
            }
            | {
                "duration_s": length_s,
                "paused": alert.held,
                "reminders": alert.alarm.reminders if alert.alarm else 0,
                "patient": Patient.of(patient),
                "recording": Recording.of(recording),
                "sample": alert.onset,
                "active": alert.end is None,
                "acknowledged": alert.acknowledged_at is not None,
                "raised_at": alert.raised_at,
                "late": bool(alert.event.get("late")),
                "strip": alert.event.get("strip"),
                "evidence": alert.event.get("evidence") or {},
            }
        )


class GatewayAlert(BaseModel):
    """A failure of the gateway itself. It is of high priority, and is on show until it is acknowledged."""

    episode: str
    kind: str = Field(description="broker_lost, store_stalled or overload")
    detail: str
    active: bool
    acknowledged: bool
    raised_at: float = Field(description="Unix seconds, when the fault began")
    duration_s: float

    @classmethod
    def of(cls, incident: store.Incident) -> Self:
        return cls(
            episode=incident.episode,
            kind=incident.event["kind"],
            detail=incident.event["evidence"]["detail"],
            active=incident.ended_at is None,
            acknowledged=incident.acknowledged_at is not None,
            raised_at=incident.raised_at,
            duration_s=round(incident.seen_at - incident.raised_at, 1),
        )


class TrendPoint(BaseModel):
    """One or more whole minutes. A null was not measured."""

    first: int
    end: int
    heart_rate: float | None
    heart_rate_min: float | None = Field(description="Of the slowest minute")
    heart_rate_max: float | None = Field(description="Of the fastest minute")
    beats: int
    s: int
    v: int
    af_burden: float | None
    fragmentation: float | None
    fibrosis: float | None


class Trends(BaseModel):
    points: list[TrendPoint]


class ScoreSummary(BaseModel):
    median: float | None
    interval: tuple[float, float] | None = Field(description="95%, of the median")
    quiet_minutes: int = Field(description="That have this score")
    minutes: int


class Counts(BaseModel):
    labels: dict[Label, int] = Field(description="Beats by label, with corrections applied")


class Template(Counts):
    """The beats of one shape."""

    id: int
    count: int
    label: Label = Field(description="The commonest among them")
    corrected: Label | None


class Correction(BaseModel):
    """A reviewer's label for one beat or for a template. A beat's own outranks its template's."""

    model_config = ConfigDict(from_attributes=True)

    id: int
    label: Label
    sample: int | None
    template: int | None
    created: float = Field(description="Unix seconds")
    undone: bool


class UploadOptions(Input):
    """What to do with an upload. The optional fields supply what the file does not say."""

    mode: Literal["analyze", "replay"] = Field("analyze", description="At full speed, or in real time")
    device: str | None = Field(None, description="A new device id; by default made from the file's name")
    fs: float | None = None
    unit: str | None = None
    gain: float | None = Field(None, description="Counts per mV")
    leads: list[str] | None = None


class Upload(BaseModel):
    """The files of one recording, and the job that feeds them to the engine."""

    id: int
    state: Literal["open", "running", "done", "stopped", "failed"] = "open"
    files: list[str] = []
    mode: Literal["analyze", "replay"] | None = None
    device: str | None = None
    done_s: float = 0
    length_s: float | None = None
    warnings: list[str] = []
    error: str | None = None
    title: str | None = Field(default=None, description="The recording's own name, in any script")
    recording: int | None = Field(default=None, description="The device's recording, once it has samples")
