"""What the engine has said of each device, gathered from MQTT."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from detectors.errors import InputError
from detectors.rhythm.kinds import PRIORITIES
from holterd.wording import printable
from stream.mqtt.broker import Broker
from stream.mqtt.subscriber import Subscriber
from stream.topics import BATCHED_BEATS, ENGINE_STATUS, check_device, topic

MOST_FILTERED = 8  # devices; each filter costs the broker time, so more are picked from everyone's messages
LONGEST_TEXT = 300  # characters, of what came over the network
REMEMBERED = 128  # labels, and event ids, a device
REMEMBERED_BEATS = 512

Word = Annotated[str, Meta(pattern=r"^[\w -]{1,64}\Z")]
Sample = Annotated[int, Meta(ge=0, le=2**53)]
Priority = Literal["high", "medium", "low"]


class Event(Struct, tag_field="type"):
    id: str | int
    sample: Sample


class Beat(Event, tag="beat"):
    label: Literal["N", "S", "V", "Q"]


class Score(Event, tag="score"):
    fragmentation: float | None = None
    fibrosis: float | None = None
    reason: str | None = None
    heart_rate: float | None = None
    af_burden: float | None = None
    findings: list[Word] | None = None


class Evidence(Struct):
    rate_bpm: float | None = None
    duration_s: float | None = None
    ratio: float | None = None
    percent: float | None = None
    detail: str = ""

    def __str__(self) -> str:
        facts = (
            (self.rate_bpm, "{:.0f} bpm"),
            (self.duration_s, "{:.1f} s"),
            (self.ratio, "{:g} P waves a beat"),
        )
        told = [form.format(value) for value, form in facts if value]
        told += [] if self.percent is None else [f"{self.percent:g}% left"]
        return ", ".join(filter(None, [*told, printable(self.detail[:LONGEST_TEXT])]))


class Alert(Event, tag="alert"):
    kind: Word
    state: Literal["raised", "cleared", "acknowledged"]
    priority: Priority
    decided: Sample = 0
    episode: str | int = ""
    repeat: int = 0
    late: bool = False
    evidence: Evidence = msgspec.field(default_factory=Evidence)


class ActiveAlert(Struct):
    kind: Word
    priority: Priority
    sample: Sample = 0
    episode: str | int = ""
    acknowledged: bool = False
    detail: str = ""


class Quality(Struct):
    state: Word


class Status(Struct):
    recording: str | None = None
    fs: Annotated[float, Meta(ge=1)] | None = None
    sample: Sample = 0
    ended: bool = False
    offline: bool = False
    heart_rate: float | None = None
    quality: list[Quality] = []
    alerts: list[ActiveAlert] = []
    latched: list[ActiveAlert] = []

    @property
    def state(self) -> str:
        if any(alert.kind == "unmonitored" for alert in self.alerts):
            return "unmonitored"
        return "ended" if self.ended else "offline" if self.offline else "live"


class _Addressed(Struct):
    device: str


class Refusal(Struct):
    error: str
    code: str = ""


News = Beat | Score | Alert | Status | Refusal

_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError, InputError)
_DECODERS: dict[str, msgspec.json.Decoder] = {
    "beats": msgspec.json.Decoder(Beat),
    "scores": msgspec.json.Decoder(Score),
    "alerts": msgspec.json.Decoder(Alert),
    "status": msgspec.json.Decoder(Status),
    "errors": msgspec.json.Decoder(Refusal),
}


@dataclass
class Bed:
    """One device. `counts` and `labels` cover the beats heard here, which may not be all."""

    device: str
    source: str = ""  # where its signal comes from, if we send it
    fs: float | None = None
    session: str | None = None  # the only recording whose status counts, if we send it
    status: Status = field(default_factory=Status)
    alerts: dict[str | int, ActiveAlert] = field(default_factory=dict)
    labels: deque[str] = field(default_factory=lambda: deque(maxlen=REMEMBERED))
    counts: Counter[str] = field(default_factory=Counter)
    score: Score | None = None
    _beats: dict[str | int, None] = field(default_factory=dict)  # ids: a backlog's come after newer ones
    _seen: deque[str | int] = field(default_factory=lambda: deque(maxlen=REMEMBERED))

    @property
    def urgency(self) -> int:
        """0 with a high alert, up to 3 with none."""
        return min((PRIORITIES.index(alert.priority) for alert in self.alerts.values()), default=3)

    def clock(self, sample: int) -> str:
        """Time into the recording.

        >>> Bed("a", fs=250).clock(1_000_000)
        '01:06:40'
        """
        if not self.fs:
            return "--:--:--"
        minutes, seconds = divmod(int(sample / self.fs), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

    def take(self, news: News) -> bool:
        """Returns False for what is stale, or was delivered twice."""
        if isinstance(news, Status):
            return self._take_status(news)
        if isinstance(news, Refusal):
            return True
        if self.status.ended and self.session is None:  # the device has begun another recording
            self._start_over()
        if isinstance(news, Beat):
            return self._take_beat(news)
        if news.id in self._seen:
            return False
        self._seen.append(news.id)
        if isinstance(news, Score):
            self.score = news
        elif news.state == "cleared":
            self.alerts.pop(news.episode, None)
        else:
            active = ActiveAlert(
                news.kind, news.priority, news.sample, news.episode, detail=news.evidence.detail
            )
            self.alerts.setdefault(news.episode, active).acknowledged = news.state == "acknowledged"
        return True

    def _take_beat(self, beat: Beat) -> bool:
        if beat.id in self._beats:
            return False
        self._beats[beat.id] = None
        if len(self._beats) > REMEMBERED_BEATS:
            del self._beats[next(iter(self._beats))]
        self.labels.append(beat.label)
        self.counts[beat.label] += 1
        return True

    def _take_status(self, status: Status) -> bool:
        if self.session not in (None, status.recording):
            return False
        if self.status.recording not in (None, status.recording):
            self._start_over()
        self.status, self.fs = status, status.fs or self.fs
        self.alerts = {alert.episode: alert for alert in status.alerts}
        return True

    def _start_over(self) -> None:
        self.status, self.score = Status(), None
        for kept in (self.labels, self.counts, self._seen, self._beats):
            kept.clear()


class Ward:
    """Every device heard of. Each of `observers` is told the bed, its news and the message's bytes.

    >>> ward = Ward()
    >>> for _ in range(2):
    ...     ward.hear("holter/bed-1/beats", b'{"type": "beat", "id": "a", "sample": 9, "label": "V"}')
    >>> ward.beds["bed-1"].counts
    Counter({'V': 1})
    """

    def __init__(self, beds: Iterable[Bed] = ()) -> None:
        self.beds = {bed.device: bed for bed in beds}
        self.engine_online: bool | None = None  # None: never heard of
        self.history: deque[tuple[Bed, Alert]] = deque(maxlen=8)  # alerts that have cleared
        self.observers: list[Callable[[Bed, News, bytes], None]] = []
        self._subscriber: Subscriber | None = None
        self._only: set[str] = set()

    @property
    def connection(self) -> str:
        """`online` only when what we show can be trusted to be current."""
        if self._subscriber and not self._subscriber.connected:
            return "broker unreachable"
        return {True: "online", False: "engine offline", None: "no engine"}[self.engine_online]

    def following(self, broker: Broker, devices: Iterable[str] = ()) -> Subscriber:
        """Hear of some devices, or of all, within `async with` on the result."""
        self._only = set(devices)
        followed = self._only if 0 < len(self._only) <= MOST_FILTERED else ["+"]
        filters = [topic(device, name) for name in _DECODERS for device in followed]
        self._subscriber = Subscriber(
            broker, [ENGINE_STATUS, *filters], self._heard, optional=[BATCHED_BEATS]
        )
        return self._subscriber

    def hear(self, topic_name: str, payload: bytes) -> None:
        """Anyone can publish, so what is not one of the engine's messages is passed over."""
        device, _, name = topic_name.removeprefix("holter/").rpartition("/")
        if self._only and device not in self._only:
            return
        if name == "status" and not payload and device in self.beds and not self.beds[device].session:
            del self.beds[device]  # the engine has forgotten it
            return
        try:
            news = _DECODERS[name].decode(payload)
            if news == Status():  # any JSON object reads as a status that says nothing
                return
            bed = self.beds.get(device) or self.beds.setdefault(device, Bed(check_device(device)))
        except _UNREADABLE:
            return
        if bed.take(news):
            if isinstance(news, Alert) and news.state == "cleared":
                self.history.appendleft((bed, news))
            for observer in self.observers:
                observer(bed, news, payload)

    def hear_batch(self, payload: bytes) -> None:
        """An engine may be set to publish the beats of all its devices together."""
        with suppress(*_UNREADABLE):
            for beat in msgspec.json.decode(payload, type=list[msgspec.Raw]):
                device = msgspec.json.decode(beat, type=_Addressed).device
                self.hear(topic(device, "beats"), bytes(beat))

    def _heard(self, topic_name: str, payload: bytes) -> None:
        if topic_name == ENGINE_STATUS:
            self.engine_online = payload == b"online"
        elif topic_name == BATCHED_BEATS:
            self.hear_batch(payload)
        else:
            self.hear(topic_name, payload)
