"""One recording's way from packets to stored events: the newest signal first, and then the rest."""

import math
import time
from typing import Any, Self

import numpy as np
from msgspec.structs import replace

from detectors.monitor import Monitor
from detectors.rhythm.kinds import DEVICE_KINDS
from detectors.rhythm.settings import AlertSettings
from detectors.tables import Event
from stream.engine.analysis import Analysis
from stream.engine.backlog import Backlog
from stream.engine.clock import SignalClock, start_of
from stream.engine.context import Context
from stream.engine.continuity import NEAR_S
from stream.engine.notes import BLANK, Notes, read_notes, write_notes
from stream.engine.numbering import Inferences
from stream.engine.order import Reorderer, Span
from stream.engine.pace import Pace
from stream.packet import Packet
from stream.store import RecordingInfo, Recovery

LAG_S, LAG_FOR_S = 30, 1.0  # live signal that is this far from analysis, for this long, is leapt to
LEAP_TO_S = 10  # before the newest sample. The rest of `LAG_S` only lets the Monitor settle


class Pipeline:
    """Orders a recording's samples for its `Analysis`, and leaves to its `Backlog` what that cannot take."""

    def __init__(
        self, context: Context, recording: RecordingInfo, notes: Notes, frontier: int | None, origin: float
    ) -> None:
        self._context, self._ledger = context, context.ledger
        self.recording, self.notes = recording, notes
        self.order, self.pace = Reorderer(frontier), Pace()
        self.clock = SignalClock(recording, notes.anchors, origin)
        self.backlog = Backlog(context, self, notes.stretches)
        self._analysis = Analysis(context, self)
        self.end: int | None = None
        self.closed = False
        self.predecessor: Pipeline | None = None  # until this one's analysis begins
        self.has_heir = False  # the next recording is to go on from what this one has learned
        self.must_leap = False
        self.alerted = False  # since the last status
        self.outcome: str | None = None  # see `Monitor.outcome`
        self.final_status: dict[str, Any] = {}  # the Monitor's status when the recording ended
        self._legacy: bytes | None = None  # for the heir
        self._first = recording.first_sample if recording.end_sample else None
        self._filled_until = recording.end_sample
        self._closing = self._finished = False
        self._analyzed = 0  # samples, since `take_analyzed_s`
        self._lagging_since: float | None = None
        self._filled = time.monotonic()
        self._saved_notes = BLANK
        if recording.empty:
            self._analysis.position = recording.cut

    @classmethod
    def unrecovered(cls, context: Context, recording: RecordingInfo, notes: Notes | None = None) -> Self:
        origin = recording.created - recording.first_sample / recording.fs
        pipeline = cls(context, recording, notes or Notes(), None, origin)
        if recording.closed or recording.empty:
            pipeline.order = Reorderer(max(recording.end_sample, recording.cut))
        if recording.closed:
            pipeline.closed, pipeline._finished = True, not pipeline.backlog
            pipeline._analysis.position = pipeline.end = pipeline.order.furthest
        return pipeline

    @classmethod
    def recovered(cls, context: Context, recovery: Recovery, now: float) -> Self:
        """A pipeline that stands where the stored one stood."""
        recording, notes = recovery.recording, None
        try:
            notes = read_notes(recovery.notes) if recovery.notes else None
        except ValueError as error:
            text = f"its saved numbering and backlog are damaged, and start afresh: {error}"
            context.complaints.report(recording.device, "internal", text)
        pipeline = cls.unrecovered(context, recording, notes)
        pipeline._saved_notes = recovery.notes or BLANK
        if not recording.closed:
            pipeline.end = next((each.position for each in recovery.actions if each.kind == "end"), None)
            pipeline._analysis.recover(recovery)
            if pipeline.monitor:
                pipeline.order = Reorderer(pipeline.position)
            for first, samples in context.store.segments(recording, pipeline.position):
                pipeline.order.add(Span(first, first + len(samples)), now)
            if pipeline.end is not None:
                pipeline.order.add(Span(pipeline.end, pipeline.end), now)
        return pipeline

    @property
    def monitor(self) -> Monitor | None:
        return self._analysis.monitor

    @property
    def position(self) -> int:
        """Analyzed so far, but for the backlog."""
        return self._analysis.position

    @property
    def stored(self) -> int:
        """A sender may forget the samples before this one."""
        return (self.order.frontier or 0) if self.notes.awaited is None else self.notes.awaited

    @property
    def behind(self) -> int:
        """Samples that are in order and wait to be analyzed."""
        return self.order.ready[-1].stop - self.order.ready[0].first if self.order.ready else 0

    @property
    def busy(self) -> bool:
        return bool(self.order.ready) or (self.end is not None and not self.closed and not self.order.waiting)

    @property
    def begun(self) -> bool:
        return self.closed or self.monitor is not None

    @property
    def finished(self) -> bool:
        """Ended, with all events out. A gap that is filled after that does not undo it."""
        self._finished |= self.closed and not self.backlog
        return self._finished

    def must_wait(self, now: float) -> bool:
        """Recordings are analyzed in turn, unless that would hold up live signal."""
        earlier = self.predecessor
        return earlier is not None and not earlier.closed and not self.pace.is_live(now)

    def extent(self) -> RecordingInfo:
        """The recording as the store will have it after this round."""
        end = max(self.order.furthest, self._filled_until)
        return replace(self.recording, first_sample=self._first or 0, end_sample=end)

    def stored_packet(self, first: int, stop: int) -> Packet:
        own, samples = self.recording, self._ledger.samples(self.recording, first, stop)
        return Packet(first, own.fs, own.unit, own.leads, samples, own.gain, recording=own.name)

    def accept(self, packet: Packet, now: float) -> None:
        self._store(packet)
        self.order.add(Span(packet.seq, packet.stop, packet.samples), now)
        self.pace.note(packet.seq / packet.fs, packet.stop / packet.fs, now)
        if packet.end:
            self.set_end(packet.stop)

    def fill(self, packet: Packet, now: float) -> bool:
        """Take samples that analysis has passed by. True if they were waited for."""
        notes = self.notes
        self._store(packet)
        self.backlog.add(packet.seq, packet.stop, now)
        notes.holes.fill(packet.seq, packet.stop)
        self._filled, self._filled_until = now, max(self._filled_until, packet.stop)
        if notes.awaited is None:
            return False
        notes.awaited = min(
            (first for first, stop in notes.holes.spans if stop > notes.awaited), default=None
        )
        return True

    def _store(self, packet: Packet) -> None:
        if packet.time is not None:
            self.clock.hear(packet)
            if self.recording.start is None and (start := start_of(packet)):
                self.recording = replace(self.recording, start=start)
                self._ledger.batch.describe(self.recording)
        if packet.lead_off:
            self.notes.leads_off.hear(packet)
        self._ledger.batch.add_samples(self.recording, packet.seq, packet.samples)
        if self._first is None or packet.seq < self._first:
            self._first = packet.seq

    def set_end(self, end: int) -> None:
        if self.end is None:
            self.end = end
            self._ledger.batch.log(self.recording, end, "end", {})

    def retire(self) -> None:
        """The device has begun another recording, so nothing more is waited for."""
        if not self.closed:
            self.set_end(self.order.furthest)
            self._give_up(math.inf)

    def watch_clock(self, now: float, listening_since: float) -> None:
        """Give up on packets that are overdue, and see whether live signal is being kept waiting."""
        overdue, fs = now - self._context.settings.timing.reorder_s, self.recording.fs
        if self.notes.awaited is not None and max(self._filled, listening_since) < overdue:
            self.notes.awaited, self.alerted = None, True
        live = self.end is None and self.pace.is_live(now)
        if live:
            self.clock.see_live(self.pace.position_s, time.time() - (now - self.pace.arrived))
        if self.order.waiting and listening_since < overdue:
            frontier, filling = self.order.frontier, self.order.is_filling(overdue)
            longest = self._give_up(overdue, even_if_filling=live)
            if filling and longest:  # a backlog comes beside the live signal
                self.notes.awaited, self._filled = frontier, now
                self.must_leap = longest >= NEAR_S * fs
        if self.behind <= LAG_S * fs:
            self._lagging_since = None
        elif self._lagging_since is None:
            self._lagging_since = now
        elif live and now - self._lagging_since >= LAG_FOR_S:
            self.must_leap = True

    def _give_up(self, arrived_before: float, *, even_if_filling: bool = False) -> int:
        """Returns the length of the longest gap."""
        gaps = self.order.give_up(arrived_before, even_if_filling=even_if_filling)
        for gap in gaps:
            self.notes.holes.add(gap.first, gap.stop)
        return max((gap.stop - gap.first for gap in gaps), default=0)

    def leap(self, now: float) -> None:
        """Go on with the newest signal, and leave what lies between to the backlog."""
        ready, fs = self.order.ready, self.recording.fs
        if ready:
            gaps = [span.stop for span in ready if span.missing and span.stop - span.first >= NEAR_S * fs]
            settle_from = max(ready[-1].stop - round(LAG_S * fs), ready[0].first, *gaps)
            first = max(ready[-1].stop - round(LEAP_TO_S * fs), settle_from)
            samples = self.read(settle_from, first)
            if left_behind := self._analysis.leap(settle_from, samples):
                self.backlog.inherit(left_behind, now)
            while span := self.order.take(first):
                if not span.missing:
                    self.backlog.add(span.first, span.stop, now)
            self.predecessor = None
        self.must_leap, self._lagging_since = False, None

    def read(self, first: int, stop: int) -> np.ndarray:
        """Samples as analysis sees them."""
        return self.notes.leads_off.apply(first, self._ledger.samples(self.recording, first, stop))

    def new_monitor(self, first: int) -> Monitor:
        return self._analysis.new_monitor(first)

    def analyze(self, most: int) -> int:
        """Analyze up to `most` samples, close the recording if that was all, and count the events."""
        ready, count = self.order.ready, 0
        stop = ready[0].first + most if ready else 0
        while ready and ready[0].first < stop:
            stored = None
            if ready[0].samples is None and not ready[0].missing:  # read first, in case the store is away
                stored = self.read(ready[0].first, min(stop, ready[0].stop))
            span = self.order.take(stop)
            assert span
            if span.samples is not None and self.notes.leads_off.spells:
                span.samples = self.notes.leads_off.apply(span.first, span.samples)
            if self.monitor is None:
                self._analysis.begin(span.first, self.predecessor._legacy if self.predecessor else None)
                self.predecessor = None
            count += self._analysis.feed(span.stop - span.first, span.samples if stored is None else stored)
            self._analyzed += span.stop - span.first
        if self.end is not None and not (self.closed or ready or self.order.waiting):
            self._close()
        return count

    def take_analyzed_s(self) -> float:
        """The signal that was analyzed since the last call. It brings `outcome` up to date."""
        analyzed, self._analyzed = self._analyzed, 0
        if analyzed and self.monitor:
            self.outcome = self.monitor.outcome()
        return analyzed / self.recording.fs

    def take_closing(self) -> bool:
        """True once, after the recording has been closed."""
        closing, self._closing = self._closing, False
        return closing

    def emit(self, events: list[Event], *, late: bool = False) -> None:
        """Store and publish events. An alert about old signal is marked `late`."""
        for event in events:
            if self.notes.anchors.told:
                event["time"] = self.clock.time_of(event["sample"])
            if event["type"] == "alert":
                self.alerted = True
                age_s = self.clock.age_s(event["decided"], time.time())
                if event["state"] != "acknowledged" and (late or self._is_late(event, age_s)):
                    event |= {"late": True, "late_s": round(max(age_s, 0), 1)}
                if self.recording.replayed:
                    event["replayed"] = True
                if self.recording.patient:
                    event["patient"] = self.recording.patient
        if events:
            self._ledger.add_events(self.recording, events)

    def _is_late(self, alert: Event, age_s: float) -> bool:
        late_s = self._context.settings.timing.late_s
        if age_s <= late_s or alert["kind"] in DEVICE_KINDS - {"button"}:
            return False
        newest = self.order.furthest - alert["decided"] <= late_s * self.recording.fs
        return not (newest and self.end is None and self.pace.is_calm(time.monotonic()))

    def obey(self, kind: str, data: dict[str, Any]) -> None:
        """Carry out an `acknowledge`, `correct` or `relearn` request, or raise InputError."""
        if data.get("episode") in self.backlog.episodes:
            self.backlog.acknowledge(data["episode"], data["note"], data.get("by"))
        else:
            self._analysis.obey(kind, data)

    def set_alerts(self, alerts: AlertSettings) -> None:
        self._analysis.set_alerts(alerts)

    def abandon(self) -> None:
        self.backlog.drop()
        self._analysis.drop()
        self.end = self._analysis.position = max(self.order.furthest, self.recording.end_sample)
        self.order = Reorderer(self.end)
        self._close()

    def _close(self) -> None:
        self.score()
        if self.monitor:
            self.outcome = self.monitor.outcome()
            self._legacy = self.monitor.save() if self.has_heir else None
            self.final_status = self._analysis.finish()
        self._ledger.batch.close(self.recording)
        self.backlog.hurry()
        self.notes.awaited = self.predecessor = None
        self.closed = self.alerted = self._closing = True

    def score(self) -> None:
        self._analysis.score()

    def checkpoint(self) -> None:
        self._analysis.checkpoint()

    def save_notes(self, inferences: Inferences) -> None:
        """Add them to the round's commit, if they have changed."""
        notes, backlog = self.notes, bool(self.backlog)
        notes.stretches, notes.inferences = self.backlog.stretches, inferences
        data = write_notes(
            Notes(inferences=Inferences(counter=inferences.counter)) if self.closed and not backlog else notes
        )
        if data != self._saved_notes:
            self._ledger.batch.set_notes(self.recording, None if data == BLANK else data, pending=backlog)
            self._saved_notes = data
