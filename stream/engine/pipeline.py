"""One recording's way from ordered samples to stored events, and its way back after a restart."""

import logging
import struct
import time
import zlib
from contextlib import suppress
from typing import Any

from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.tables import Event
from stream.engine.catching_up import CatchUp
from stream.engine.clock import SignalClock
from stream.engine.context import Context
from stream.engine.order import Reorderer, Span
from stream.packet import Packet
from stream.store import Action, RecordingInfo, Recovery, StoreError

log = logging.getLogger(__name__)

CONTEXT_S = (120, 3)  # of signal before and after an old beat, for learning from its correction
LOOK_BACK_S = 15  # for beats that were stored after the checkpoint, about signal before it
MIN_CHECKPOINT_GAP_S = 2.0  # by the clock, while catching up
_CHECKPOINT = struct.Struct("<Bd")  # version and the signal clock's origin; the Monitor's state follows
_VERSION = 1


class Pipeline:
    """Feeds a recording's `Monitor`, and records enough to bring it to the same state again.

    That is a checkpoint, the stored samples after it, and a log of actions: the gaps and corrections that
    the Monitor was told of, each at its position. `recover` repeats the three in silence, and then hands the
    Monitor the alerts that are active in the store. So the models may have changed meanwhile.
    """

    def __init__(
        self, context: Context, recording: RecordingInfo, frontier: int | None, origin: float
    ) -> None:
        self._context, self._ledger = context, context.ledger
        self.recording = recording
        self.order = Reorderer(frontier)
        self.clock = SignalClock(recording, origin)
        self.alert_settings = context.settings.alerts_for(recording.device)
        self.monitor: Monitor | None = None
        self.position = 0  # analyzed so far
        self.end: int | None = None
        self.closed = False
        self.alerted = False  # since the last status
        self.final_status: dict[str, Any] = {}  # the Monitor's status when the recording ended
        self._beats_published_until = -1  # before a restart
        self._checkpoint_due = 0
        self._checkpoint_time = 0.0
        self._unsaved = False

    @property
    def behind(self) -> int:
        """Samples that are in order and wait to be analyzed."""
        return self.order.ready[-1].stop - self.order.ready[0].first if self.order.ready else 0

    @property
    def busy(self) -> bool:
        return bool(self.order.ready) or (self.end is not None and not self.closed and not self.order.waiting)

    def accept(self, packet: Packet, now: float) -> None:
        self._ledger.batch.add_samples(self.recording, packet.seq, packet.samples)
        self.order.add(Span(packet.seq, packet.stop, packet.samples), now)
        self.clock.follow(packet.seq, packet.stop, time.time())
        if packet.end:
            self.set_end(packet.stop)

    def set_end(self, end: int) -> None:
        if self.end is None:
            self.end = end
            self._ledger.batch.log(self.recording, end, "end", {})

    def analyze(self, most: int) -> int:
        """Analyze up to `most` samples, close the recording if that was all, and count the events."""
        ready, count = self.order.ready, 0
        stop = ready[0].first + most if ready else 0
        while ready:
            if ready[0].samples is None and not ready[0].missing:
                stop = min(stop, ready[0].stop, self._ledger.written_until(self.recording))
                if stop <= ready[0].first:
                    break
                samples = self._context.store.samples(self.recording, ready[0].first, stop)
                span = self.order.take(stop)  # only now, in case the store was away
                assert span
                span.samples = samples
            elif not (span := self.order.take(stop)):
                break
            count += self._analyze(span)
        if self.end is not None and not (self.closed or ready or self.order.waiting):
            self._close()
        return count

    def _analyze(self, span: Span) -> int:
        if self.monitor is None:
            self._begin(span.first)
            self._log("begin", {})
        assert self.monitor
        if span.samples is None:
            self._log("skip", {"count": span.stop - span.first})
        self.position, self._unsaved = span.stop, True
        self._ledger.batch.set_analyzed(self.recording, self.position)
        try:
            if span.samples is None:
                events = self.monitor.skip(span.stop - span.first)
            else:
                events = self.monitor.push(span.samples)
        except Exception as error:  # a fault of ours must not stop other devices, nor this one for good
            self._start_afresh(error)
            return 0
        if events:
            self.emit(events)
            if self.position >= self._checkpoint_due and any(event["type"] == "score" for event in events):
                self._checkpoint_if_rested()  # the state is smallest just after a score
        return len(events)

    def emit(self, events: list[Event]) -> None:
        """Store and publish events. An alert about old signal is marked `late`."""
        until = self._beats_published_until
        events = [event for event in events if event["type"] != "beat" or event["sample"] > until]
        for event in events:
            if event["type"] == "alert":
                self.alerted = True
                age_s = self.clock.age_s(event["decided"], time.time())
                by_signal = event["kind"] != "offline" and event["state"] != "acknowledged"
                if by_signal and age_s > self._context.settings.timing.late_s:
                    event |= {"late": True, "late_s": round(age_s, 1)}
        if events:
            self._ledger.add_events(self.recording, events)

    def obey(self, kind: str, data: dict[str, Any]) -> None:
        """Carry out an `acknowledge` or a `correct` request, or raise InputError."""
        if self.monitor is None:
            return  # the recording has ended, and the store has the request's effect already
        if kind == "acknowledge":
            self.emit(self.monitor.acknowledge(data["episode"], data["note"]))
        else:
            self._correct(data)
            self._log(kind, data)
        self._unsaved = True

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
            context = (first, self._context.store.samples(self.recording, first, stop))
            monitor.correct(data["label"], sample=data["sample"], context=context)

    def _log(self, kind: str, data: dict[str, Any]) -> None:
        self._ledger.batch.log(self.recording, self.position, kind, data)

    def _begin(self, first: int) -> None:
        recording = self.recording
        self.monitor = Monitor(
            recording.fs,
            recording.leads,
            recording.unit,
            gain=recording.gain if recording.unit == "counts" else None,
            device=recording.device,
            start=recording.start,
            first_sample=first,
            alerts=self.alert_settings,
            models=self._context.models,
            networks=self._context.networks,
        )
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

    def abandon(self) -> None:
        self._clear_alerts()
        self.end = self.position = max(self.order.furthest, self.recording.end_sample)
        self.order, self.monitor = Reorderer(self.end), None
        self._close()

    def _clear_alerts(self) -> None:
        """End the alerts of a Monitor that is gone, since nothing else would."""
        moment = self.recording.time_of(self.position)
        where = {"sample": self.position, "decided": self.position, "time": moment and moment.isoformat()}
        for alert in self._context.store.alerts(self.recording, active=True).items:
            if alert.kind != "offline":
                why = {"state": "cleared", "repeat": 0, "evidence": {"reason": "analysis restarted"}}
                self.emit([alert.event | where | why | {"id": f"{alert.episode}-cleared"}])

    def _close(self) -> None:
        if self.monitor:
            try:
                self.emit(self.monitor.finish())
            except Exception as error:  # as in _analyze
                self._start_afresh(error)
            self.final_status = self.monitor.status()
            self._ledger.batch.set_templates(self.recording, self.monitor.templates())
        self._ledger.batch.close(self.recording)
        self.monitor, self.closed, self.alerted = None, True, True

    @property
    def _checkpoint_samples(self) -> int:
        return max(round(self._context.settings.timing.checkpoint_s * self.recording.fs), 1)

    def _checkpoint_if_rested(self) -> None:
        if time.monotonic() - self._checkpoint_time >= MIN_CHECKPOINT_GAP_S:
            self.checkpoint()

    def checkpoint(self) -> None:
        if not (self.monitor and self._unsaved):
            return
        batch = self._ledger.batch
        state = _CHECKPOINT.pack(_VERSION, self.clock.origin) + self.monitor.save()
        batch.checkpoint(self.recording, self.position, state)
        batch.set_templates(self.recording, self.monitor.templates())
        if self.end is not None:
            batch.log(self.recording, self.end, "end", {})  # a checkpoint wipes the log
        self._unsaved = False
        self._checkpoint_due = self.position + self._checkpoint_samples - round(10 * self.recording.fs)
        self._checkpoint_time = time.monotonic()

    def recover(self, recovery: Recovery, now: float) -> None:
        """Bring a new pipeline to where the stored one stood."""
        recording = self.recording
        if recording.closed:
            self.order, self.closed = Reorderer(recording.end_sample), True
            self.position = self.end = recording.end_sample
            return
        self.end = next((action.position for action in recovery.actions if action.kind == "end"), None)
        self._repeat(recovery)
        if self.monitor:
            self.order = Reorderer(self.position)
        for first, samples in self._context.store.segments(recording, self.position):
            self.order.add(Span(first, first + len(samples)), now)
        if self.end is not None:
            self.order.add(Span(self.end, self.end), now)

    def _repeat(self, recovery: Recovery) -> None:
        """Go through all that had been done before the restart, without telling of any of it."""
        actions = [action for action in recovery.actions if action.kind != "end"]
        if recovery.state is None and not actions:
            return
        self.position = actions.pop(0).position if recovery.position is None else recovery.position
        done = recovery.analyzed or self._last_decided()
        try:
            if recovery.state is None:
                self._begin(self.position)
            else:
                self._restore(recovery.state)
            self._catch_up(actions, done)
        except StoreError:
            raise
        except Exception as error:  # as in _analyze; or else the state is another release's
            self.position, self._unsaved = max(self.position, done), True
            self._start_afresh(error)

    def _restore(self, state: bytes) -> None:
        version, origin = _CHECKPOINT.unpack_from(state)
        if version != _VERSION:
            raise InputError(f"the saved state has version {version}")
        self.clock.origin = origin
        saved = state[_CHECKPOINT.size :]
        self.monitor = Monitor.restore(
            saved, alerts=self.alert_settings, models=self._context.models, networks=self._context.networks
        )
        self._checkpoint_due = self.position + self._checkpoint_samples

    def _last_decided(self) -> int:
        """How far analysis must have come, to judge by its events."""
        store, since = self._context.store, self.position - round(LOOK_BACK_S * self.recording.fs)
        events = [
            *store.iter_events(self.recording, types=("alert",)),
            *store.iter_events(self.recording, since),
        ]
        return max((event["decided"] for event in events if event.get("kind") != "offline"), default=0)

    def _catch_up(self, actions: list[Action], done: int) -> None:
        monitor, store, recording = self.monitor, self._context.store, self.recording
        assert monitor
        since = self.position - round(LOOK_BACK_S * recording.fs)
        catch_up = CatchUp(monitor, store.iter_events(recording, since, types=("beat",)))
        for action in [*actions, Action(done, "done", {})]:
            while self.position < action.position:
                until = min(action.position, self.position + recording.minute)
                catch_up.take(monitor.push(store.samples(recording, self.position, until)))
                self.position, self._unsaved = until, True
            if action.kind == "skip":
                catch_up.take(monitor.skip(action.data["count"]))
                self.position += action.data["count"]
            elif action.kind == "correct":
                self._correct_again(action)
        for action in actions:  # other models may have come upon a template only after its correction
            if action.kind == "correct" and action.data["template"] is not None:
                self._correct_again(action)
        self._unsaved |= bool(actions)
        self._beats_published_until = catch_up.published_until
        monitor.resume(self._active_alerts())

    def _correct_again(self, action: Action) -> None:
        with suppress(InputError):  # other models may find no beat there
            self._correct(action.data)

    def _active_alerts(self) -> list[tuple[Event, bool]]:
        """The Monitor's alerts as the store has them, and whether each was acknowledged to it."""
        alerts = self._context.store.alerts(self.recording, active=True).items
        seen = {alert.episode for alert in alerts if alert.acknowledged_at is not None}
        if seen:
            seen -= {request.data.get("episode") for request in self._ledger.writer.requests()}
        return [(alert.event, alert.episode in seen) for alert in alerts if alert.kind != "offline"]
