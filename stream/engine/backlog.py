"""Analyzes stored signal that a recording's own Monitor has passed by: a backlog, or a gap filled late."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Protocol

import msgspec
import numpy as np

from detectors.monitor import Monitor
from detectors.tables import Event
from stream.engine.catching_up import SAME_BEAT_S
from stream.engine.context import Context
from stream.engine.ledger import signed
from stream.store import Alert, RecordingInfo

LEAD_IN_S = 30  # to learn the patient from. Stretches that lie closer than this are analyzed as one
RUN_OUT_S = 8  # so that what begins at a stretch's end is still decided
WORTH_STARTING_S = 60  # a shorter stretch waits until nothing more is added to it
MOST_STRETCHES = 256
LOOK_BACK_S = 120  # from a slice, for the stored events that its own might repeat


class Source(Protocol):
    """The pipeline, as its backlog sees it."""

    recording: RecordingInfo

    def read(self, first: int, stop: int) -> np.ndarray: ...
    def new_monitor(self, first: int) -> Monitor: ...
    def emit(self, events: list[Event], *, late: bool = False) -> None: ...


class Stretch(msgspec.Struct, array_like=True):
    first: int
    position: int  # analyzed so far
    stop: int
    episodes: list[str] = []  # of its alerts that are active


@dataclass(eq=False)
class _Pass:
    stretch: Stretch
    touched: float  # when it last grew
    monitor: Monitor | None = None
    templates: frozenset[int] = frozenset()  # the ids that mean the same to the recording's own Monitor
    told: set[str] = field(default_factory=set)  # episodes


class Backlog:
    """Each stretch has a Monitor of its own, which publishes only what the store does not have.

    So published events stand, and nothing needs saving but how far each stretch has come.
    """

    def __init__(self, context: Context, source: Source, stretches: list[Stretch]) -> None:
        self._context, self._source, self._fs = context, source, source.recording.fs
        self._passes = [_Pass(stretch, -np.inf) for stretch in stretches]

    def __bool__(self) -> bool:
        return bool(self._passes)

    @property
    def stretches(self) -> list[Stretch]:
        return [each.stretch for each in self._passes]

    @property
    def length(self) -> int:
        """Samples that are left."""
        return sum(each.stretch.stop - each.stretch.position for each in self._passes)

    @property
    def episodes(self) -> set[str]:
        return {episode for each in self._passes for episode in each.stretch.episodes}

    def inherit(self, monitor: Monitor, now: float) -> None:
        """Let a Monitor that has fallen behind go on where it is, with its active alerts."""
        episodes = [alert["episode"] for alert in monitor.status()["alerts"]]
        stretch = Stretch(monitor.position, monitor.position, monitor.position, episodes)
        self._passes.append(_Pass(stretch, now, monitor, frozenset(monitor.template_ids()), set(episodes)))

    def add(self, first: int, stop: int, now: float) -> None:
        near = LEAD_IN_S * self._fs if len(self._passes) < MOST_STRETCHES else np.inf
        added = _Pass(Stretch(first, first, stop), now)
        passes = sorted([*self._passes, added], key=lambda each: each.stretch.position)
        self._passes = passes[:1]
        for each in passes[1:]:
            last, stretch = self._passes[-1], each.stretch
            begun = each.monitor or stretch.episodes
            if begun or stretch.position > last.stretch.stop + near:
                self._passes.append(each)
            else:
                last.stretch.stop = max(last.stretch.stop, stretch.stop)
                last.touched = max(last.touched, each.touched)

    def hurry(self) -> None:
        """Wait for nothing more."""
        for each in self._passes:
            each.touched = -np.inf

    def is_due(self, now: float) -> bool:
        return self._due(now) is not None

    def _due(self, now: float) -> _Pass | None:
        quiet_since = now - self._context.settings.timing.reorder_s
        for each in self._passes:
            enough = 1 if each.monitor else WORTH_STARTING_S * self._fs
            if each.touched <= quiet_since or each.stretch.stop - each.stretch.position >= enough:
                return each
        return None

    def analyze(self, most: int, now: float) -> int:
        """Analyze up to `most` samples of the oldest stretch that is due, and count the events."""
        if not (current := self._due(now)):
            return 0
        stretch, finishing = current.stretch, current.stretch.position >= current.stretch.stop
        first = stretch.position
        stop = first + round(RUN_OUT_S * self._fs) if finishing else min(first + most, stretch.stop)
        samples = self._source.read(first, stop)  # the store may be away, so all reading comes first
        stored = _Stored(self._context, self._source.recording, first, stop)
        monitor = current.monitor or self._begin(current)
        if finishing:
            events = monitor.push(samples[: _present(samples).stop]) + monitor.finish()
            self._passes.remove(current)
        else:
            events, stretch.position = monitor.push(samples), stop
        self._source.emit([event for event in events if self._admit(current, event, stored)], late=True)
        return len(events)

    def _begin(self, current: _Pass) -> Monitor:
        stretch, recording = current.stretch, self._source.recording
        lead_in = self._source.read(max(stretch.position - round(LEAD_IN_S * self._fs), 0), stretch.position)
        lead_in = lead_in[_present(lead_in).start :]
        active = self._context.store.alerts(recording, active=True).items if stretch.episodes else []
        own = [alert for alert in active if alert.episode in stretch.episodes]
        current.monitor = monitor = self._source.new_monitor(stretch.position - len(lead_in))
        monitor.push(lead_in)
        monitor.resume((alert.event, alert.acknowledged_at is not None) for alert in own)
        current.told = set(stretch.episodes)
        return monitor

    def _admit(self, current: _Pass, event: Event, stored: "_Stored") -> bool:
        """Whether an event is news. One that is, is made fit to stand beside the recording's others."""
        stretch = current.stretch
        if event["type"] == "beat":
            if event["template"] not in current.templates:
                event["template"] = None
            return event["sample"] < stretch.stop and not stored.has_beat(event["sample"])
        if event["type"] == "score":
            whole = stretch.stop - stretch.first >= self._source.recording.minute
            return whole and event["sample"] < stretch.stop and not stored.has_score(event["sample"])
        episode = event["episode"]
        if event["state"] == "raised" and not event["repeat"]:
            if event["sample"] >= stretch.stop or stored.has_alert(event, but=current.told):
                return False
            stretch.episodes.append(episode)
            current.told.add(episode)
        elif episode not in stretch.episodes:
            return False
        elif event["state"] == "cleared":
            stretch.episodes.remove(episode)
            if event["evidence"].get("reason") == "recording ended":
                event["evidence"]["reason"] = "backlog ended"
        return True

    def acknowledge(self, episode: str, note: str | None, by: str | None) -> None:
        for each in self._passes:
            if each.monitor and episode in each.stretch.episodes:
                self._source.emit(signed(each.monitor.acknowledge(episode, note), by))

    def drop(self) -> None:
        self._passes.clear()


class _Stored:
    """The events around a slice that have been published already."""

    def __init__(self, context: Context, recording: RecordingInfo, first: int, stop: int) -> None:
        store, since = context.store, first - round(LOOK_BACK_S * recording.fs)
        self._reach, self._minute = round(SAME_BEAT_S * recording.fs), recording.minute
        self._beats = store.found_beats(recording, since, stop + self._reach)["sample"].tolist()
        scores = store.score_trend(recording, since, stop + recording.minute)
        self._scores = [score["sample"] or 0 for score in scores if score.get("heart_rate") is not None]
        self._alerts: list[Alert] = store.alerts_during(recording, since, stop)

    def has_beat(self, sample: int) -> bool:
        at = bisect_left(self._beats, sample - self._reach)
        return at < len(self._beats) and self._beats[at] <= sample + self._reach

    def has_score(self, sample: int) -> bool:
        return any(abs(sample - other) < self._minute / 2 for other in self._scores)

    def has_alert(self, raised: Event, but: set[str]) -> bool:
        return any(
            (alert.kind, alert.priority) == (raised["kind"], raised["priority"])
            and alert.episode not in but
            and alert.onset < raised["decided"]
            and (alert.end is None or alert.end > raised["sample"])
            for alert in self._alerts
        )


def _present(samples: np.ndarray) -> slice:
    """From the first sample that came to the last."""
    found = np.flatnonzero(np.isfinite(samples).any(axis=1))
    return slice(int(found[0]), int(found[-1]) + 1) if len(found) else slice(len(samples), 0)
