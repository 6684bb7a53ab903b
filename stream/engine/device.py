"""One device: its packets, its turns at analysis, and its status."""

import logging
import time
from collections import deque
from typing import Any

from msgspec.structs import replace

from detectors.errors import InputError
from stream.engine import watchdog
from stream.engine.complaints import Allowance
from stream.engine.context import Context
from stream.engine.device_alerts import DeviceAlerts
from stream.engine.pipeline import Pipeline
from stream.engine.recordings import Recordings
from stream.engine.vigil import Vigil
from stream.packet import Packet, PacketError, decode
from stream.settings import changed_limits
from stream.store import Request
from stream.transport import Delivery

log = logging.getLogger(__name__)

TURN_PACKETS, TURN_BYTES, TURN_S = 200, 2**20, 0.02  # taken from one device in one round
LIVE_SPEED, LIVE_BURST_S = 2, 30  # signal that comes faster than this waits for the time that others leave
MOST_UNFINISHED = 64  # recordings of one device. Only then do its packets wait for analysis
LOOK_S = 1.0  # between looks at the clock, while all is well with a device
SLICE_S = 60  # of a backlog, in one turn
_UNKNOWN: dict[str, Any] = {"heart_rate": None, "quality": [], "alerts": []}


class Device:
    """Everything in memory about one device. All of it can be rebuilt from the store."""

    def __init__(self, context: Context, name: str, now: float) -> None:
        self._context, self._ledger = context, context.ledger
        self.name = name
        self.inbox: deque[Delivery] = deque()
        limits = context.settings.limits
        self._allowance = Allowance(limits.packets_per_s, limits.packet_burst, now)
        self._live_allowance_s = Allowance(LIVE_SPEED, LIVE_BURST_S, now)
        self._placed: deque[Packet | None] = deque()  # numbered, and about to be stored
        self._redelivered = False
        self.status_stale, self._status_time = False, 0.0
        self._looked = now
        self.forget(now)

    def forget(self, now: float) -> None:
        """Start again from what the store has, as after the device's data was deleted."""
        self._context.cares.pop(self.name, None)
        self._settings = self._context.alerts_for(self.name)
        self._alerts = DeviceAlerts(self._context, self._settings)
        self._watchdog = watchdog.Watchdog(self._settings)
        self._recordings = Recordings(self._context, self.name, self._alerts, self._watchdog, now)
        self._vigil = Vigil(self._settings, self._recordings, self._alerts, self._watchdog)
        self._called = now  # silence counts from here at the earliest
        self._inferred: dict[str, str] = {}  # as it has been told
        self._status_of: Pipeline | None = None
        self.status: dict[str, Any] | None = None
        self.loaded = False
        self.reconsider(now)

    def reconsider(self, now: float) -> None:
        """Go on under the settings and the care that hold now."""
        context, care, current = self._context, self._context.care(self.name), self.pipeline
        in_force = context.alerts_for(self.name)
        self._limits = changed_limits(in_force)
        excused = ("offline", "unmonitored") * care.standby
        self._settings = replace(in_force, disabled=(*in_force.disabled, *excused)) if excused else in_force
        self._look_s = min(LOOK_S, in_force.offline_s / 4, in_force.unmonitored_s / 4)
        self.expected = not care.standby and (self.name in context.expected or care.patient is not None)
        self._alerts.configure(self._settings, current, now, "standby" if care.standby else "disabled")
        self._watchdog.configure(self._settings)
        self._vigil.configure(self._settings, expected=self.expected)
        for pipeline in self.pipelines:
            if pipeline.recording.patient == care.patient:
                pipeline.set_alerts(in_force)
        self.status_stale = current is not None

    @property
    def pipeline(self) -> Pipeline | None:
        """Of the latest recording."""
        return self._recordings.current

    @property
    def pipelines(self) -> list[Pipeline]:
        return self._recordings.pipelines

    @property
    def heard(self) -> float:
        return max(self._recordings.heard, self._watchdog.heard, self._called)

    def is_busy(self, now: float) -> bool:
        if not self.loaded or self.inbox or self._placed:
            return True
        return any(each.busy or each.backlog.is_due(now) for each in self.pipelines)

    def is_silent(self, now: float) -> bool:
        """Whether nothing more is expected of it, so that it may be put to disk."""
        pipeline = self.pipeline
        if self.is_busy(now) or self.status_stale or self.expected or self._alerts.need_the_clock:
            return False
        if self._recordings.numbering.holding or any(
            each.order.waiting or each.backlog for each in self.pipelines
        ):
            return False
        return (
            not pipeline
            or pipeline.closed
            or "offline" in self._alerts
            or "offline" in self._settings.disabled
        )

    def load(self, now: float) -> None:
        self._context.cares[self.name] = self._context.store.care(self.name)
        self._recordings.load(self._ledger.writer.recover(self.name), now)
        if pipeline := self.pipeline:
            self._alerts.load(pipeline, now)
            self._inferred, self.status_stale = dict(self._recordings.numbering.state.found), True
            if "unmonitored" in self._alerts:
                self._watchdog.hear(now)
        self.reconsider(now)
        self.loaded = True

    def save(self) -> None:
        for pipeline in self.pipelines if self.loaded else ():
            pipeline.checkpoint()

    def abandon(self, error: Exception) -> None:
        """After a fault of ours, close the recordings as they stand. The next packet begins another."""
        log.error("a device's recording was cut short", exc_info=error, extra={"device": self.name})
        text, now = f"the recording was cut short: {error!r}", time.monotonic()
        if not self.loaded:  # whatever else is lost, the next recording must not take a stored one's number
            self._recordings.pipelines = [
                Pipeline.unrecovered(self._context, each) for each in self._context.store.latest(self.name)
            ]
        unfinished = [each for each in self.pipelines if not each.closed or each.backlog]
        for pipeline in unfinished:
            pipeline.abandon()
        if self.loaded and not unfinished:  # nothing was open, so the packet itself must be the cause
            if self._placed:
                self._placed.popleft()
            elif self.inbox:
                self._ledger.deliveries.append(self.inbox.popleft())
        self._recordings.refuse("internal", text, now)
        self.loaded = True

    def take_packets(self, now: float) -> int:
        """Store or refuse the packets at the head of the inbox, and count their bytes."""
        count, size, deadline = 0, 0, time.perf_counter() + TURN_S
        self._store_placed(now)
        while self.inbox and count < TURN_PACKETS and size < TURN_BYTES and time.perf_counter() < deadline:
            if sum(not each.closed for each in self.pipelines) > MOST_UNFINISHED:
                break
            delivery = self.inbox[0]
            if delivery.channel != "samples":  # it may change whose the next ones are, so the engine takes it
                break
            self._number(delivery, now)
            self._ledger.deliveries.append(self.inbox.popleft())
            self._store_placed(now)
            count, size = count + 1, size + len(delivery.payload)
            self.status_stale = self.pipeline is not None  # even after a copy: the sender may have missed one
        return size

    def _number(self, delivery: Delivery, now: float) -> None:
        recordings = self._recordings
        try:
            packet = decode(delivery.payload)
        except PacketError as error:
            return recordings.refuse("bad_packet", str(error), now)
        if not self._allowance.spend(now):
            per_s = self._context.settings.limits.packets_per_s
            return recordings.refuse(
                "rate", f"too many packets: the limit is {per_s:g} a second", now, packet
            )
        placed = recordings.numbering.place(packet, delivery.redelivered, now)
        if not placed and not recordings.numbering.holding:
            self._context.metrics.duplicates.inc()
        self._placed += placed
        self._redelivered = delivery.redelivered and not recordings.numbering.state.counter
        if (found := recordings.numbering.state.found) != self._inferred:
            for name in sorted(found.keys() - self._inferred.keys()):
                self._context.complaints.report(self.name, "inferred", found[name], packet.seq)
            self._inferred = dict(found)

    def _store_placed(self, now: float) -> None:
        """If the store is away meanwhile, the round is repeated, and goes on from here."""
        while self._placed:
            if (packet := self._placed[0]) is None:
                self._recordings.part()
            else:
                self._recordings.take(packet, self._redelivered, now)
            self._placed.popleft()

    def analyze_live(self, now: float) -> bool:
        """Analyze what has come at about real rate. True if more is left, for `catch_up`."""
        behind, deadline = False, time.perf_counter() + TURN_S
        for pipeline in self.pipelines:
            if pipeline.busy and not pipeline.must_wait(now):
                behind_s = pipeline.behind / pipeline.recording.fs
                allowed_s = self._live_allowance_s.left(now) if time.perf_counter() < deadline else -1
                if behind_s <= allowed_s or (behind_s <= LIVE_BURST_S and pipeline.pace.is_live(now)):
                    self._live_allowance_s.owe(min(behind_s, max(allowed_s, 0)))
                    pipeline.analyze(pipeline.behind)
                else:
                    behind = True
            behind = behind or pipeline.backlog.is_due(now)
        return behind

    def catch_up(self, now: float) -> int:
        """Analyze one slice of what is behind, the latest recording's own first. Count the events."""
        for pipeline in reversed(self.pipelines):
            if pipeline.busy and not pipeline.must_wait(now):
                return pipeline.analyze(int(SLICE_S * pipeline.recording.fs))
        for pipeline in self.pipelines:
            if pipeline.backlog.is_due(now):
                return pipeline.backlog.analyze(int(SLICE_S * pipeline.recording.fs), now)
        return 0

    def score(self) -> None:
        for pipeline in self.pipelines:
            pipeline.score()

    def obey(self, request: Request) -> None:
        """Carry out a user's request, which the store has checked and recorded."""
        now = time.monotonic()
        if request.kind in ("care", "handover"):
            self._take_care(now, hand_over=request.kind == "handover")
        elif request.kind == "erase":
            self._recordings.drop_patient(request.data["patient"])
        elif self.pipeline:
            self._review(self.pipeline, request, now)
        if self.pipeline:
            self.status_stale = self.pipeline.alerted = True

    def _take_care(self, now: float, *, hand_over: bool) -> None:
        before, care = self._context.care(self.name), self._context.store.care(self.name)
        self._context.cares[self.name] = care
        if hand_over:
            self._recordings.hand_over(now)
        if hand_over or before.standby != care.standby:
            self._called = now
            self._watchdog.reset()
        self.reconsider(now)

    def _review(self, current: Pipeline, request: Request, now: float) -> None:
        if request.kind == "acknowledge" and self._alerts.acknowledge(current, request.data, now):
            return
        for pipeline in self.pipelines:
            if pipeline.recording.number == (request.number or current.recording.number):
                try:
                    pipeline.obey(request.kind, request.data)
                except InputError as error:
                    if request.kind != "acknowledge":  # else the alert has ended, and the store has it all
                        self._context.complaints.report(self.name, "bad_request", str(error))

    def needs_a_look(self, now: float) -> bool:
        """Most devices are simply streaming, and a look at each on every tick would add up."""
        pipeline = self.pipeline
        if pipeline is None or pipeline.order.waiting or pipeline.order.ready:
            return True
        if self.status_stale and now - self._status_time >= self._context.settings.timing.status_s:
            return True
        failing_since = self._watchdog.failing_since or now
        troubled = now - min(self._recordings.heard, failing_since) > 3 * self._look_s
        return troubled or now - self._looked >= self._look_s

    def watch_clock(self, now: float, listening_since: float) -> None:
        """Do what is due by the clock. Only time spent listening counts."""
        if not self.loaded:
            return
        self._looked, listening_since = now, max(listening_since, self._called)
        signal_waits = bool(self.pipeline and self.pipeline.order.ready)
        if pipeline := self.pipeline:
            if not self.inbox and listening_since < now:
                self._placed += self._recordings.numbering.overdue(now)
                pipeline.watch_clock(now, listening_since)
            self._alerts.watch_button(pipeline, now)
        self._vigil.look(
            now, listening_since, packets_wait=bool(self.inbox or self._placed), signal_waits=signal_waits
        )
        self._recordings.drop_finished()

    def finish_turn(self, now: float) -> None:
        """Put the notes into the round's commit, and a status if one is due."""
        current, last = self.pipeline, self._status_of
        if not (current and self.loaded):
            return
        self._recordings.save_notes()
        if current.take_closing():
            self._vigil.see_end(current, now)
        shown = next(each for each in self.pipelines if each is current or self._leads(each))
        if last and last is not shown and last.closed and self.status and not self.status["ended"]:
            self._write_status(last, now)  # its sender may be waiting for this
        if last is not shown or current.alerted or self._is_status_due(shown, now):
            self._write_status(shown, now)
            current.alerted = False

    def _is_status_due(self, shown: Pipeline, now: float) -> bool:
        """After each second of signal or of the clock, and at once after an alert or the end."""
        assert self.status
        every_s, advanced = self._context.settings.timing.status_s, shown.position - self.status["sample"]
        if (
            shown.alerted
            or shown.finished != self.status["ended"]
            or advanced >= every_s * shown.recording.fs
        ):
            return True
        return bool(self.status_stale or advanced) and now - self._status_time >= every_s

    def _leads(self, earlier: Pipeline) -> bool:
        """Whether analysis is still at an earlier recording, so that the status is about that one."""
        return not earlier.closed and not self.pipelines[-1].begun

    def _write_status(self, pipeline: Pipeline, now: float) -> None:
        recording, offline = pipeline.recording, "offline" in self._alerts
        seen = pipeline.monitor.status() if pipeline.monitor else pipeline.final_status or _UNKNOWN
        care = self._context.care(self.name)
        blind = offline or care.standby or "unmonitored" in self._alerts
        self.status = {
            "device": self.name,
            "recording": recording.name,
            "number": recording.number,
            "fs": recording.fs,
            "leads": recording.leads,
            "stored": pipeline.stored,
            "sample": pipeline.position,
            "time": pipeline.clock.time_of(pipeline.position),
            "updated": round(time.time(), 3),
            "ended": pipeline.finished,
            "offline": offline,
            "heart_rate": None if blind else seen["heart_rate"],
            "quality": [] if blind and not offline and not pipeline.pace.is_sending(now) else seen["quality"],
            "alerts": [*seen["alerts"], *self._alerts.status()],
            "inferred": self._inferred,
            "replayed": recording.replayed,
            "latched": [],  # see `Dispatcher`
            "patient": recording.patient,
            "limits": self._limits,
            "paused_until": care.paused_until
            if care.paused_until and care.pause_left_s(time.time())
            else None,
            "standby": care.standby,
        }
        self._ledger.statuses.append((self.name, self.status))
        self._status_of, self._status_time, self.status_stale, pipeline.alerted = pipeline, now, False, False
