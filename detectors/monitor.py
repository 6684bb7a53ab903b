"""The one engine: samples in, events out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from operator import itemgetter
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from detectors.beats.corrections import Corrections, Lesson
from detectors.beats.path import BeatPath, Rows
from detectors.conditions import Screen
from detectors.errors import InputError
from detectors.events import EventWriter, Fingerprint
from detectors.migrations import migrate
from detectors.minutes import RecentRows, heart_rate
from detectors.rhythm import AlertSettings, Rhythm
from detectors.rhythm.kinds import published_as
from detectors.rhythm.lifecycle import Published
from detectors.runtime.saving import dump_state, load_state
from detectors.runtime.stage import State
from detectors.runtime.weights import Networks, Weights
from detectors.scores import Scorer
from detectors.signal.others import OtherLeads
from detectors.signal.source import Source, parse_start
from detectors.tables import (
    BEAT,
    HISTORY,
    LABELS,
    MINUTE,
    QUALITIES,
    RATE,
    SECOND,
    Event,
    Notice,
)
from detectors.window import Window

OVERLAP = HISTORY - RATE  # a recording's last score reaches this far into the minute before
SEAM_S = 0.3  # of missing signal between two recordings, so that no interval is measured across it


class Monitor:
    """Turns one recording's samples into beat, alert and score events, as they arrive.

    The same samples give the same events however they are split. There is no clock and no I/O.

    Args:
        fs: Samples a second, from 100 to 2,048.
        leads: A name for each column of the samples. Of more than two, two are analyzed, and all are
            scored for fragmentation.
        unit: `mV`, `uV`, `V` or `counts`.
        gain: Counts per mV. Without it, whatever needs true voltage is withheld from raw counts.
        device: The name that events carry.
        start: Time of sample 0.
        first_sample: The device's number for the first sample pushed.
        alerts: Alert thresholds.
        models: Score models that replace the shipped ones, from `read_weights`.
        on_window: Called with the `Window` of each score. For training; not public.
        networks: A folder from `holterd train --out`, or the `Networks` read from one.
        number: Of the recording among its device's. It tells alerts in two flat signals apart. Not public.

    >>> pulse = np.exp(-(((np.arange(200) - 100) / 3) ** 2))
    >>> monitor = Monitor(fs=250, leads=("II",))
    >>> events = monitor.push(np.tile(pulse, 15)) + monitor.finish()
    >>> [event["sample"] for event in events if event["type"] == "beat"][:3]
    [100, 300, 500]
    """

    def __init__(
        self,
        fs: float,
        leads: Sequence[str] = ("ECG",),
        unit: str = "mV",
        *,
        gain: float | None = None,
        device: str = "local",
        start: datetime | str | None = None,
        first_sample: int = 0,
        alerts: AlertSettings | None = None,
        models: Sequence[Weights] = (),
        on_window: Callable[[Window], object] | None = None,
        networks: Networks | str | PathLike[str] | None = None,
        number: int = 1,
    ) -> None:
        networks = networks if isinstance(networks, Networks) else Networks(networks)
        self._source = source = Source(fs, leads, unit, gain)
        self.fs, self.leads, self.unit, self.gain = source.fs, source.leads, source.unit, source.gain
        self.device, self.start, self.first_sample = device, parse_start(start), int(first_sample)
        self._on_window, self._networks = on_window, networks
        self._path = BeatPath(self.fs, len(source.chosen), source.calibrated, networks)
        self._ecg, self._lost = self._path.signal["ecg"], self._path.signal["lost"]
        self._corrections = Corrections()
        self._rhythm = Rhythm(
            alerts or AlertSettings(), networks, leads=len(source.chosen), calibrated=source.calibrated
        )
        self._recent = RecentRows()
        self._others = OtherLeads(source.others, self._path.conditioner.thinning)
        self._scorer = Scorer(models, networks)
        self._screen = Screen(networks)
        self._writer = EventWriter(self._path.conditioner, device, self.start, self.first_sample, number)
        self._number, self._finished = number, False
        self._owed: tuple[Window, int, Fingerprint] | None = None  # a minute to score, and its end
        self._inherited = 0.0  # ticks that belong to an earlier recording: see `succeed`

    @property
    def position(self) -> int:
        """The device's number for the next sample expected."""
        return self.first_sample + self._writer.received

    def push(self, samples: ArrayLike, *, defer_score: bool = False) -> list[Event]:
        """Take samples of shape (n, leads), with NaN for a missing one; return what they decide.

        With `defer_score`, which is not public, a minute's score is left for `score_owed`. It comes by itself
        with the next minute's end, or the next call that does not defer.
        """
        self._refuse_if_finished()
        millivolts, others = self._source.millivolts(samples)
        if others is not None:
            self._others.add(self._writer.received, others)
        self._writer.receive(millivolts)
        events = [] if defer_score else self.score_owed()
        for rows in self._path.push(millivolts):
            events += self._take(rows, defer_score)
        self._writer.settle()
        return events

    def skip(self, count: int) -> list[Event]:
        """Push this many missing samples."""
        block = np.full((min(max(count, 0), 1 << 14), len(self.leads)), np.nan, np.float32)
        return [event for done in range(0, count, 1 << 14) for event in self.push(block[: count - done])]

    def finish(self) -> list[Event]:
        """End the recording: the last beats, the end of open alerts, and a last score."""
        owed, was_finished, self._finished = self.score_owed(), self._finished, True
        if was_finished or not self._writer.received:
            return []
        path, events = self._path, []
        for rows in path.finish():
            events += self._take(rows)
        events += map(self._alert, self._rhythm.finish(path.end))
        scored_until = path.minute_end - MINUTE
        if not scored_until or path.end >= scored_until + RATE:
            events += self._end_minute(
                max(scored_until - OVERLAP, path.end // RATE * RATE - MINUTE, 0), path.end
            )
        for event in events:
            event["decided"] = self.position
        return owed + events

    def _refuse_if_finished(self) -> None:
        if self._finished:
            raise InputError("this recording has finished: make a new Monitor for the next one")

    def _take(self, rows: Rows, defer_score: bool = False) -> list[Event]:
        path, beats = self._path, rows.beats
        if not (len(beats) or len(rows.seconds)):
            return []
        if len(beats):
            self._corrections.apply(beats, rows.summaries)
            self._corrections.remember(beats, rows.summaries)
        notices = self._rhythm.push(self._ecg, self._lost, path.start, path.end, beats, rows.seconds)
        self._recent.add(beats, rows.seconds)
        events = []
        if len(beats):
            path.templates.count_votes(beats)
            if self._inherited and beats["position"][0] < self._inherited:
                beats = beats[beats["position"] >= self._inherited]
            events = self._writer.beats(beats)
        if notices:
            knowns = beats["known"][~beats["phantom"]].tolist() + [notice.known for notice in notices]
            events += map(self._alert, notices)
            events = [event for _, event in sorted(zip(knowns, events, strict=True), key=itemgetter(0))]
        if path.end >= path.minute_end:
            events += self._end_minute(path.minute_end - MINUTE, path.minute_end, defer_score)
            self._recent.forget_before(path.minute_end - OVERLAP)
            self._others.forget_before(int((path.minute_end - OVERLAP) * path.conditioner.raw_fs / RATE))
        return events

    def _alert(self, notice: Notice, fingerprint: Fingerprint | None = None) -> Event:
        first, last = (float(max(tick, self._inherited)) for tick in notice.strip)
        position = max(notice.position, self._inherited)
        return self._writer.alert(notice._replace(position=position, strip=(first, last)), fingerprint)

    def _end_minute(self, start: int, end: int, defer: bool = False) -> list[Event]:
        events = self.score_owed()
        af_burden, alerts = self._rhythm.summarize(end)
        window = self._recent.window(self._path, self._source, self._others, start, end, af_burden, alerts)
        if self._on_window:
            self._on_window(window)
        self._owed = window.detached() if defer else window, end, self._writer.fingerprint(end)
        return events if defer else events + self.score_owed()

    @property
    def owes_score(self) -> bool:
        return self._owed is not None

    def score_owed(self) -> list[Event]:
        """The events of a score that `push` has deferred, as they would have been then. Not public."""
        if self._owed is None:
            return []
        (window, end, fingerprint), self._owed = self._owed, None
        scored = self._scorer.score(window)
        event = self._writer.event("score", max(end - RATE / self.fs, self._inherited), end)
        event |= {"heart_rate": heart_rate(window.beats), "af_burden": window.af_burden}
        event |= scored.fields | self._screen.screen(window, scored.average)
        if self._finished:
            return [event]
        notices = self._rhythm.report("score_change", scored.change is not None, end, scored.change or {})
        return [event, *(self._alert(notice, fingerprint) for notice in notices)]

    def acknowledge(self, episode: str, note: str | None = None) -> list[Event]:
        """Acknowledge an active alert, named by its `episode`. Doing so again gives no event."""
        for alert in self._rhythm.active():
            if self._writer.episodes[alert["kind"]] == episode:
                notices = self._rhythm.acknowledge(alert["kind"], self._path.end)
                return [self._alert(n) | {"decided": self.position, "note": note} for n in notices]
        raise InputError(f"no active alert has the episode {episode!r}")

    def set_alerts(self, alerts: AlertSettings) -> list[Event]:
        """Go on under other thresholds, priorities and disabled kinds, and return what that changes now."""
        notices = self._rhythm.configure(alerts, self._path.end)
        return [self._alert(notice) | {"decided": self.position} for notice in notices]

    def relearn(self) -> None:
        """Take the coming beats as the patient's normal ones, as after the electrodes were moved.

        Templates, the usual rhythm, corrections and the scores' baselines start afresh. Alerts go on.
        """
        self._path.relearn()
        self._corrections = Corrections()
        self._scorer.forget_trends()

    def correct(
        self,
        label: str | None,
        *,
        sample: int | None = None,
        template: int | None = None,
        context: tuple[int, ArrayLike] | None = None,
    ) -> None:
        """Give the beat at `sample`, or a whole `template`, a label that this patient's later beats follow.

        None withdraws a correction. The last 1,024 beats are remembered. For an older one, give as
        `context` the number of a first sample and the samples from there: two minutes before the beat
        and three seconds after it are enough.
        """
        if label not in (None, *LABELS):
            raise InputError(f"a label is one of {', '.join(LABELS)}, not {label!r}")
        if sample is not None and template is None:
            lesson = self._lesson(sample, LABELS.index(label), context) if label else None
            self._corrections.teach(self._tick(sample), lesson)
        elif template is not None and sample is None:
            self._path.templates.pin(template, label is not None)
            live = self._path.templates.ids()
            labels = self._corrections.template_labels | {template: LABELS.index(label) if label else -1}
            self._corrections.template_labels = {k: v for k, v in labels.items() if k in live and v >= 0}
        else:
            raise InputError("a correction names either a beat's sample or a template")

    def _tick(self, sample: int) -> float:
        return (sample - self.first_sample) * RATE / self.fs

    def _lesson(self, sample: int, label: int, context: tuple[int, ArrayLike] | None) -> Lesson:
        lesson = self._corrections.lesson(self._tick(sample), label)
        if lesson is None and context is not None:
            earlier = Monitor(
                self.fs,
                self.leads,
                self.unit,
                gain=self.gain,
                first_sample=context[0],
                networks=self._networks,
            )
            earlier.push(context[1])
            earlier.finish()
            lesson = earlier._corrections.lesson(earlier._tick(sample), label)
        if lesson is None:
            raise InputError(f"no beat is remembered at sample {sample}")
        return lesson._replace(position=self._tick(sample))

    def status(self) -> dict[str, Any]:
        """Heart rate, each lead's quality in the last second, and the active alerts."""
        active, seen = self._rhythm.active(), self._recent.glance(self._path.end)
        return {
            "sample": self.position,
            "heart_rate": seen.heart_rate(self._rhythm.active_rows()),
            "quality": [
                {"lead": lead, "state": QUALITIES[quality], "score": round(score, 2)}
                for lead, quality, score in zip(self._source.chosen, seen.faults, seen.scores, strict=False)
            ],
            "alerts": [
                {
                    "kind": alert["kind"],
                    "priority": alert["priority"],
                    "episode": self._writer.episodes[alert["kind"]],
                    "sample": self._writer.sample(max(alert["onset"], self._inherited)),
                    "acknowledged": alert["acknowledged"],
                }
                for alert in active
            ],
        }

    def outcome(self) -> str:
        """The last seconds: `readable`, `lead_off`, `missing`, `noise` or `learning`. Not public."""
        return self._recent.glance(self._path.end).outcome(self._rhythm.active_rows())

    def templates(self) -> list[dict[str, Any]]:
        """The patient's beat shapes, commonest first, each with a reviewer's label or else its usual one."""
        templates = self._path.templates.describe(len(self._source.chosen))
        for template in templates:
            if template["id"] in self._corrections.template_labels:
                template["label"] = LABELS[self._corrections.template_labels[template["id"]]]
        return templates

    def template_ids(self) -> list[int]:
        """For the engine after a restart, as are the next two; not public."""
        return self._path.templates.ids()

    def renumber_templates(self, ids: Mapping[int, int], made: int) -> None:
        self._path.templates.renumber(ids, made)

    def resume(self, active: Iterable[tuple[Event, bool]]) -> None:
        """Go on with these alerts: each one's latest `raised` event, and whether it was acknowledged."""
        published = []
        for event, acknowledged in active:
            name, onset = published_as(event["kind"], event["priority"]).name, self._tick(event["sample"])
            evidence = {key: value for key, value in event["evidence"].items() if key != "duration_s"}
            published.append(Published(name, onset, evidence, acknowledged, event["repeat"]))
            self._writer.episodes[event["kind"]] = event["episode"]
        self._rhythm.resume(self._path.end, published)

    def _parts(self) -> dict[str, Any]:
        names = ("path", "corrections", "rhythm", "recent", "others", "scorer", "screen", "writer")
        return {name: getattr(self, f"_{name}") for name in names}

    def save(self) -> bytes:
        """Everything needed to go on exactly from here, but for alert settings and models."""
        assert not self.owes_score
        names = ("fs", "leads", "unit", "gain", "device", "first_sample")
        options = {name: getattr(self, name) for name in names} | {
            "start": self.start and self.start.isoformat(),
            "number": self._number,
        }
        parts = {name: part.state() for name, part in self._parts().items()}
        own = {"options": options, "finished": self._finished, "inherited": self._inherited}
        return dump_state(own | {"networks": self._networks.checksums(), **parts})

    @classmethod
    def restore(
        cls,
        saved: bytes,
        *,
        alerts: AlertSettings | None = None,
        models: Sequence[Weights] = (),
        networks: Networks | str | PathLike[str] | None = None,
    ) -> Self:
        """The Monitor that `save` described. What only a network since replaced could read starts afresh."""
        return cls._from_state(migrate(*load_state(saved)), alerts=alerts, models=models, networks=networks)

    @classmethod
    def succeed(cls, saved: bytes, first_sample: int, start: str | None, number: int, **options: Any) -> Self:
        """A Monitor for signal that follows the saved one's after a break, and is numbered anew. Not public.

        It keeps what was learned and the last seconds of signal, so it sees a rhythm that spans the break.
        No event of it lies before `first_sample`. What still holds is raised anew, within a second.
        """
        state = migrate(*load_state(saved))
        fs = state["options"]["fs"]
        seam = round(SEAM_S * fs)
        before = state["writer"]["received"] + seam
        state["options"] |= {"first_sample": first_sample - before, "start": start, "number": number}
        monitor = cls._from_state(state, **options)
        monitor.skip(seam)
        monitor._inherited = before * RATE / fs
        monitor.resume([])
        return monitor

    @classmethod
    def _from_state(cls, state: State, **options: Any) -> Self:
        monitor = cls(**state["options"], **options)
        now = monitor._networks.checksums()
        changed = frozenset(name for name in now if state["networks"].get(name) != now[name])
        for name, part in monitor._parts().items():
            if name in state:
                part.restore(state[name], changed)
        monitor._finished, monitor._inherited = state["finished"], state.get("inherited", 0)
        return monitor


class Trace(NamedTuple):
    events: list[Event]
    beats: np.ndarray
    seconds: np.ndarray
    ecg: np.ndarray  # (2, ticks)


def trace(samples: ArrayLike, fs: float, leads: Sequence[str], unit: str = "mV", **options: Any) -> Trace:
    """Run a whole recording through a Monitor, and keep what passed between its stages."""
    beats, seconds, ecg = [b""], [b""], [np.zeros((2, 0), np.float32)]

    class Tracing(Monitor):
        done = 0

        def _take(self, rows: Rows, defer_score: bool = False) -> list[Event]:
            start = self._path.start
            ecg.append(self._ecg[:, self.done - start : self._path.end - start].copy())
            self.done = self._path.end
            events = super()._take(rows)
            beats.append(rows.beats.tobytes())
            seconds.append(rows.seconds.tobytes())
            return events

    monitor = Tracing(fs, leads, unit, **options)
    events = monitor.push(samples) + monitor.finish()
    beat_rows, second_rows = bytearray().join(beats), bytearray().join(seconds)
    return Trace(events, np.frombuffer(beat_rows, BEAT), np.frombuffer(second_rows, SECOND), np.hstack(ecg))
