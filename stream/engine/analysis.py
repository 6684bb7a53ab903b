"""Feeds a recording's `Monitor`, and brings it back to where it stood after a restart."""

import logging
import struct
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.rhythm.kinds import DEVICE_KINDS
from detectors.rhythm.settings import AlertSettings
from detectors.tables import Event
from stream.engine.catching_up import CatchUp
from stream.engine.context import Context
from stream.engine.ledger import signed
from stream.store import Action, Alert, RecordingInfo, Recovery, StoreError

if TYPE_CHECKING:
    from stream.engine.pipeline import Pipeline

log = logging.getLogger(__name__)

CONTEXT_S = (120, 3)  # of signal before and after an old beat, for learning from its correction
LOOK_BACK_S = 15  # for beats that were stored after the checkpoint, about signal before it
MIN_CHECKPOINT_GAP_S = 2.0  # by the clock, while catching up
_CHECKPOINT = struct.Struct("<Bd")  # version and the signal clock's origin; the Monitor's state follows
_VERSION = 1


class Analysis:
    """Records enough to bring the Monitor to the same state again.

    That is a checkpoint, the stored samples after it, and a log of actions: the gaps and corrections that
    the Monitor was told of, each at its position. `recover` repeats the three in silence, and then hands the
    Monitor the alerts that are active in the store. So the models may have changed meanwhile.
    """

    def __init__(self, context: Context, pipeline: "Pipeline") -> None:
        self._context, self._ledger, self._pipeline = context, context.ledger, pipeline
        alerts = context.alerts_for(pipeline.recording.device)
        self._options: dict[str, Any] = {
            "alerts": alerts,
            "models": context.models,
            "networks": context.networks,
        }
        self.monitor: Monitor | None = None
        self.position = 0  # analyzed so far
        self._beats_published_until = -1  # before a restart
        self._checkpoint_due = 0
        self._checkpoint_time = 0.0
        self._unsaved = False

    @property
    def recording(self) -> RecordingInfo:
        return self._pipeline.recording

    def begin(self, first: int, legacy: bytes | None) -> None:
        """Start at a sample: afresh, or from the saved state of the recording before."""
        self._begin(first, legacy)
        self._log("begin", {})
        if legacy:
            self._unsaved = True
            self.checkpoint()

    def leap(self, first: int, samples: np.ndarray) -> Monitor | None:
        """Go on after these samples, which yield no event. Returns the Monitor that is left behind."""
        self.score()
        left_behind = self.monitor
        self._begin(first, left_behind.save() if left_behind else None)
        assert self.monitor
        self.monitor.push(samples)
        self.monitor.resume([])
        self.position, self._unsaved = self.monitor.position, True
        self._ledger.batch.set_analyzed(self.recording, self.position)
        self.checkpoint()
        return left_behind

    def feed(self, count: int, samples: np.ndarray | None) -> int:
        """Analyze the next samples, or with None skip them. Count the events."""
        assert self.monitor
        if samples is None:
            self._log("skip", {"count": count})
        self.position, self._unsaved = self.position + count, True
        self._ledger.batch.set_analyzed(self.recording, self.position)
        monitor, scores = self.monitor, self._context.scores
        defer = scores.left <= 0
        events = self._run(
            lambda: monitor.skip(count) if samples is None else monitor.push(samples, defer_score=defer)
        )
        if monitor.owes_score:
            scores.add(self.recording.device)
        return events

    def score(self) -> None:
        """Give the score that a busy round deferred. Whatever saves or changes the Monitor calls this."""
        if self.monitor and self.monitor.owes_score:
            self._run(self.monitor.score_owed)

    def _run(self, step: Callable[[], list[Event]]) -> int:
        try:
            events = step()
        except Exception as error:  # a fault of ours must not stop other devices, nor this one for good
            self._start_afresh(error)
            return 0
        if events:
            self.emit(events)
            if any(event["type"] == "score" for event in events):
                self._context.scores.left -= 1
                self._checkpoint_if_due()  # the state is smallest just after a score
        return len(events)

    def emit(self, events: list[Event]) -> None:
        until = self._beats_published_until
        self._pipeline.emit([event for event in events if event["type"] != "beat" or event["sample"] > until])

    def obey(self, kind: str, data: dict[str, Any]) -> None:
        """Carry out an `acknowledge`, `correct` or `relearn` request, or raise InputError."""
        self.score()
        if self.monitor is None:
            return  # the recording has ended, and the store has the request's effect already
        if kind == "acknowledge":
            self.emit(signed(self.monitor.acknowledge(data["episode"], data["note"]), data.get("by")))
        else:
            if kind == "relearn":
                self.monitor.relearn()
            else:
                self._correct(data)
            self._log(kind, data)
        self._unsaved = True

    def set_alerts(self, alerts: AlertSettings) -> None:
        """A recovery runs under the new ones from the checkpoint on, and then takes up the stored alerts."""
        if alerts != self._options["alerts"]:
            self.score()
            self._options["alerts"] = alerts
            self.emit(self.monitor.set_alerts(alerts) if self.monitor else [])

    def _correct(self, data: dict[str, Any]) -> None:
        monitor = self.monitor
        assert monitor
        try:
            monitor.correct(data["label"], sample=data["sample"], template=data["template"])
        except InputError:
            if data["sample"] is None:
                raise
            before, after = (round(seconds * self.recording.fs) for seconds in CONTEXT_S)
            first, stop = max(data["sample"] - before, 0), min(data["sample"] + after, self.position)
            context = (first, self._pipeline.read(first, stop))
            monitor.correct(data["label"], sample=data["sample"], context=context)

    def _log(self, kind: str, data: dict[str, Any]) -> None:
        self._ledger.batch.log(self.recording, self.position, kind, data)

    def new_monitor(self, first: int) -> Monitor:
        recording = self.recording
        return Monitor(
            recording.fs,
            recording.leads,
            recording.unit,
            gain=recording.gain if recording.unit == "counts" else None,
            device=recording.device,
            start=recording.start,
            first_sample=first,
            number=recording.number,
            **self._options,
        )

    def _begin(self, first: int, legacy: bytes | None = None) -> None:
        recording = self.recording
        if legacy:
            self.monitor = Monitor.succeed(legacy, first, recording.start, recording.number, **self._options)
        else:
            self.monitor = self.new_monitor(first)
        self.position = first
        # Devices that began together should not all save their state in the same second.
        self._checkpoint_due = first + zlib.crc32(recording.device.encode()) % self._checkpoint_samples

    def _start_afresh(self, error: Exception) -> None:
        device = self.recording.device
        log.error("analysis failed", exc_info=error, extra={"device": device})
        text = f"analysis failed and starts afresh at sample {self.position}: {error!r}"
        self._context.complaints.report(device, "internal", text)
        self._clear_alerts()
        self._begin(self.position)
        self.checkpoint()

    def drop(self) -> None:
        self._clear_alerts()
        self.monitor = None

    def _clear_alerts(self) -> None:
        """End the alerts of a Monitor that is gone, since nothing else would."""
        moment = self._pipeline.clock.time_of(self.position)
        where = {"sample": self.position, "decided": self.position, "time": moment}
        for alert in self._stored_alerts():
            why = {"state": "cleared", "repeat": 0, "evidence": {"reason": "analysis restarted"}}
            self.emit([alert.event | where | why | {"id": f"{alert.episode}-cleared"}])

    def finish(self) -> dict[str, Any]:
        """End the Monitor's recording, and return its last status."""
        assert self.monitor
        try:
            self.emit(self.monitor.finish())
        except Exception as error:  # as in `_run`
            self._start_afresh(error)
        monitor, self.monitor = self.monitor, None
        self._ledger.batch.set_templates(self.recording, monitor.templates())
        return monitor.status()

    @property
    def _checkpoint_samples(self) -> int:
        return max(round(self._context.settings.timing.checkpoint_s * self.recording.fs), 1)

    def _checkpoint_if_due(self) -> None:
        rested = time.monotonic() - self._checkpoint_time >= MIN_CHECKPOINT_GAP_S
        if rested and self.position >= self._checkpoint_due:
            self.checkpoint()

    def checkpoint(self) -> None:
        self.score()
        if not (self.monitor and self._unsaved):
            return
        batch = self._ledger.batch
        state = _CHECKPOINT.pack(_VERSION, self._pipeline.clock.origin) + self.monitor.save()
        batch.checkpoint(self.recording, self.position, state)
        batch.set_templates(self.recording, self.monitor.templates())
        pipeline = self._pipeline
        if pipeline.end is not None:
            batch.log(self.recording, pipeline.end, "end", {})  # a checkpoint wipes the log
        if not pipeline.backlog:
            pipeline.notes.leads_off.forget_before(self.position - self.recording.minute)
        self._unsaved = False
        self._checkpoint_due = self.position + self._checkpoint_samples - round(10 * self.recording.fs)
        self._checkpoint_time = time.monotonic()

    def recover(self, recovery: Recovery) -> None:
        """Go through all that had been done before the restart, without telling of any of it."""
        actions = [action for action in recovery.actions if action.kind != "end"]
        if recovery.state is None and not actions and not recovery.analyzed and not recovery.damaged:
            return
        begun = actions.pop(0).position if actions and actions[0].kind == "begin" else None
        self.position = (begun or 0) if recovery.position is None else recovery.position
        done = recovery.analyzed or self._last_decided()
        try:
            if recovery.damaged or (recovery.state is None and begun is None):
                self.position = self.recording.first_sample
                raise InputError("its saved state is damaged")
            if recovery.state is None:
                self._begin(self.position)
            else:
                self._restore(recovery.state)
            self._catch_up(actions, done)
        except StoreError:
            raise
        except Exception as error:  # as in `_run`; or else the state is another release's
            self.position, self._unsaved = done if recovery.analyzed else max(self.position, done), True
            self._start_afresh(error)

    def _restore(self, state: bytes) -> None:
        version, origin = _CHECKPOINT.unpack_from(state)
        if version != _VERSION:
            raise InputError(f"the saved state has version {version}")
        self._pipeline.clock.origin = origin
        self.monitor = Monitor.restore(state[_CHECKPOINT.size :], **self._options)
        if self.monitor.position != self.position:
            raise InputError("its saved state is of another position")
        self._checkpoint_due = self.position + self._checkpoint_samples

    def _last_decided(self) -> int:
        """How far analysis must have come, to judge by its events."""
        store, since = self._context.store, self.position - round(LOOK_BACK_S * self.recording.fs)
        events = [
            *store.iter_events(self.recording, types=("alert",)),
            *store.iter_events(self.recording, since),
        ]
        return max((each["decided"] for each in events if each.get("kind") not in DEVICE_KINDS), default=0)

    def _catch_up(self, actions: list[Action], done: int) -> None:
        monitor, store, recording = self.monitor, self._context.store, self.recording
        assert monitor
        since = self.position - round(LOOK_BACK_S * recording.fs)
        stored = list(store.iter_events(recording, since, types=("beat", "score")))
        catch_up = CatchUp(monitor, (event for event in stored if event["type"] == "beat"))
        scores = (event for event in stored if event["type"] == "score")
        scored_until = max((score["decided"] for score in scores), default=0)  # a later one was still owed
        for action in [*actions, Action(done, "done", {})]:
            while self.position < action.position:
                until = min(action.position, self.position + recording.minute)
                samples = self._pipeline.read(self.position, until)
                catch_up.take(monitor.push(samples, defer_score=self.position >= scored_until))
                self.position, self._unsaved = until, True
            if action.kind == "skip":
                catch_up.take(monitor.skip(action.data["count"]))
                self.position += action.data["count"]
            elif action.kind == "correct":
                self._correct_again(action)
            elif action.kind == "relearn":
                monitor.relearn()
        for action in actions:  # other models may have come upon a template only after its correction
            if action.kind == "correct" and action.data["template"] is not None:
                self._correct_again(action)
        self._unsaved |= bool(actions)
        self._beats_published_until = catch_up.published_until
        monitor.resume(self._active_alerts())
        if monitor.owes_score:
            self._context.scores.add(recording.device)

    def _correct_again(self, action: Action) -> None:
        with suppress(InputError):  # other models may find no beat there
            self._correct(action.data)

    def _stored_alerts(self) -> list[Alert]:
        """The active alerts that this recording's own Monitor raised."""
        alerts, backlogs = (
            self._context.store.alerts(self.recording, active=True),
            self._pipeline.backlog.episodes,
        )
        return [
            each for each in alerts.items if each.kind not in DEVICE_KINDS and each.episode not in backlogs
        ]

    def _active_alerts(self) -> list[tuple[Event, bool]]:
        alerts = self._stored_alerts()
        seen = self._ledger.acknowledged(alerts)
        return [(alert.event, alert.episode in seen) for alert in alerts]
