"""One device: its packets, which recording they belong to, its status, and its silence."""

import logging
import time
from collections import deque
from typing import Any

from detectors.errors import InputError
from stream.engine.clock import offline_event
from stream.engine.complaints import Allowance
from stream.engine.context import Context
from stream.engine.continuity import NEAR_S, Verdict, fits, judge
from stream.engine.pipeline import Pipeline
from stream.messages import ErrorCode
from stream.packet import Packet, PacketError, decode
from stream.store import RecordingInfo, Request
from stream.transport import Delivery

log = logging.getLogger(__name__)

TURN_PACKETS, TURN_BYTES = 200, 2**20  # taken from one device in one round
LIVE_SPEED, LIVE_BURST_S = 2, 30  # signal that comes faster than this is a backlog
REMEMBERED_PACKETS = 128
REPLAY_AFTER_S = 2.0  # an ended recording's first packet that comes again after this is no stray copy
_UNKNOWN: dict[str, Any] = {"heart_rate": None, "quality": [], "alerts": []}


class Device:
    """Everything in memory about one device. All of it can be rebuilt from the store."""

    def __init__(self, context: Context, name: str, now: float) -> None:
        self._context, self._ledger = context, context.ledger
        self.name = name
        self.inbox: deque[Delivery] = deque()
        self.pipeline: Pipeline | None = None
        self.loaded = False
        self.heard = now  # when it last sent something new
        self.status: dict[str, Any] | None = None
        self.status_stale = False
        self._status_time = 0.0
        self._offline: dict[str, Any] | None = None  # the active alert, as `status` shows it
        self._digests: dict[int, int] = {}  # of recent packets, by `seq`
        self._heard_unix = time.time()
        limits = context.settings.limits
        self._allowance = Allowance(limits.packets_per_s, limits.packet_burst, now)
        self.live_allowance_s = Allowance(LIVE_SPEED, LIVE_BURST_S, now)

    @property
    def busy(self) -> bool:
        return not self.loaded or bool(self.inbox) or bool(self.pipeline and self.pipeline.busy)

    @property
    def silent(self) -> bool:
        """Whether nothing more is expected of it, so that it may be put to disk."""
        pipeline = self.pipeline
        if self.busy or self.status_stale or (pipeline and pipeline.order.waiting):
            return False
        return not pipeline or pipeline.closed or bool(self._offline) or not self._may_go_offline

    @property
    def _may_go_offline(self) -> bool:
        return bool(self.pipeline and "offline" not in self.pipeline.alert_settings.disabled)

    def load(self, now: float) -> None:
        store = self._context.store
        if recovery := self._ledger.writer.recover(self.name):
            recording = recovery.recording
            origin = recording.created - recording.first_sample / recording.fs
            self.pipeline = Pipeline(self._context, recording, None, origin)
            self.pipeline.recover(recovery, now)
            for alert in store.alerts(recording, kind="offline", active=True).items:
                told = store.events(recording, alert.onset, alert.onset + 1, types=("alert",)).items
                states = {event["state"] for event in told if event["episode"] == alert.episode}
                self._note_offline(alert.event, acknowledged="acknowledged" in states)
            self._heard_unix, self.status_stale = recording.updated, True
        self.loaded = True

    def save(self) -> None:
        if self.pipeline and self.loaded:
            self.pipeline.checkpoint()

    def forget(self) -> None:
        """Start again from what the store has, as after the device's data was deleted."""
        self.pipeline, self.status, self._offline, self.loaded = None, None, None, False
        self._digests.clear()

    def abandon(self, error: Exception) -> None:
        """After a fault of ours, close the recording as it stands. The next packet begins another."""
        log.error("a device's recording was cut short", exc_info=error, extra={"device": self.name})
        self._context.complaints.report(self.name, "internal", f"the recording was cut short: {error!r}")
        if self.pipeline and not self.pipeline.closed:
            self.pipeline.abandon()
        elif self.inbox:  # nothing was open, so the packet itself must be the cause
            self._ledger.deliveries.append(self.inbox.popleft())
        self.loaded, self._offline = True, None

    def take_packets(self, now: float) -> None:
        """Store or refuse the packets at the head of the inbox."""
        count = size = 0
        while self.inbox and count < TURN_PACKETS and size < TURN_BYTES:
            delivery = self.inbox[0]
            try:
                if not self._take(decode(delivery.payload), delivery, now):
                    break
            except PacketError as error:
                self._context.complaints.report(self.name, "bad_packet", str(error))
            self._ledger.deliveries.append(self.inbox.popleft())
            count, size = count + 1, size + len(delivery.payload)

    def _take(self, packet: Packet, delivery: Delivery, now: float) -> bool:
        """False if the packet must wait for the next round."""
        pipeline = self.pipeline
        if not self._allowance.spend(now):
            per_s = self._context.settings.limits.packets_per_s
            return self._refuse(packet, "rate", f"too many packets: the limit is {per_s:g} a second")
        if pipeline is None:
            return self._restart(packet, delivery, now)
        recording, frontier = pipeline.recording, pipeline.order.frontier
        if pipeline.end is None and fits(recording, packet):
            ahead = packet.seq - (frontier or 0)
            # A copy from before a restart would look like a packet that is ahead.
            suspect = recording.number > 1 and (delivery.redelivered or ahead > NEAR_S * packet.fs)
            if ahead == 0 or (ahead > 0 and not suspect):
                return self._accept(packet, delivery, now)
        anonymous_first = packet.seq == 0 and packet.recording is None and not delivery.redelivered
        if anonymous_first and pipeline.closed and time.time() - self._heard_unix > REPLAY_AFTER_S:
            return self._restart(packet, delivery, now)
        verdict = Verdict.DUPLICATE
        if self._digests.get(packet.seq) != hash(delivery.payload):
            if not self._ledger.is_written(recording):
                return False
            verdict, recording = judge(self._context.store, packet, recording, frontier or 0, pipeline.end)
        if verdict is Verdict.ONWARD and not pipeline.closed:
            return self._accept(packet, delivery, now)
        if verdict is Verdict.RESTART:
            return self._restart(packet, delivery, now)
        if verdict is Verdict.CONFLICT:
            return self._refuse(packet, "conflict", "the packet differs from the samples already stored")
        if verdict is Verdict.LATE:
            self._ledger.batch.add_samples(recording, packet.seq, packet.samples)
            self._refuse(packet, "late", "the packet fills an old gap: it is stored, but not analyzed")
        else:
            self._context.metrics.duplicates.inc()
        if packet.end and recording.number == pipeline.recording.number and packet.stop == frontier:
            pipeline.set_end(packet.stop)
        self.status_stale = True  # the sender may have missed the last one
        return True

    def _accept(self, packet: Packet, delivery: Delivery, now: float) -> bool:
        pipeline = self.pipeline
        assert pipeline
        order, limit_s = pipeline.order, self._context.settings.limits.jump_s
        jump_s = (packet.seq - order.furthest) / packet.fs
        if jump_s > limit_s and order.furthest and jump_s > limit_s + time.time() - self._heard_unix:
            text = f"seq jumps {jump_s:.0f} s ahead and the limit is {limit_s:g} s: use a new recording id"
            return self._refuse(packet, "jump", text)
        if order.frontier is None and (order.furthest - packet.seq) / packet.fs > limit_s:
            return self._restart(packet, delivery, now)  # or else what came first would become a jump
        if self._offline and (packet.stop > order.furthest or packet.end):
            self._clear_offline(packet.seq)
        pipeline.accept(packet, now)
        self._digests[packet.seq] = hash(delivery.payload)
        if len(self._digests) > REMEMBERED_PACKETS:
            del self._digests[next(iter(self._digests))]
        self.heard, self._heard_unix, self.status_stale = now, time.time(), True
        return True

    def _restart(self, packet: Packet, delivery: Delivery, now: float) -> bool:
        """Begin a new recording, once the old one has been analyzed to its end."""
        old = self.pipeline
        if not len(packet.samples):
            return True
        if old and not old.closed:
            old.set_end(old.order.furthest)
            self._clear_offline(old.position)
            return False
        number = old.recording.number + 1 if old else 1
        description = (packet.fs, packet.leads, packet.unit, packet.gain, packet.start, packet.recording)
        frontier = packet.seq if old and packet.seq == old.end else None
        origin = time.time() - packet.stop / packet.fs
        recording = RecordingInfo(self.name, number, *description)
        self.pipeline = Pipeline(self._context, recording, frontier, origin)
        self._digests.clear()
        return self._accept(packet, delivery, now)

    def _refuse(self, packet: Packet, code: ErrorCode, text: str) -> bool:
        self._context.complaints.report(self.name, code, text, packet.seq)
        return True

    def obey(self, request: Request) -> None:
        """Carry out a reviewer's request, which the store has checked and recorded."""
        pipeline, offline = self.pipeline, self._offline
        if not pipeline or pipeline.recording.number != request.number:
            return
        if not (offline and request.data.get("episode") == offline["episode"]):
            try:
                pipeline.obey(request.kind, request.data)
            except InputError as error:
                self._context.complaints.report(self.name, "bad_request", str(error))
        elif not offline["acknowledged"]:
            offline["acknowledged"] = True
            self._tell_offline(
                "acknowledged", offline["sample"], offline["sample"], note=request.data["note"]
            )
        self.status_stale = True

    def watch_clock(self, now: float, listening_since: float) -> None:
        """Give up on packets that are overdue, and raise `offline`. Only time spent listening counts."""
        pipeline = self.pipeline
        if not (pipeline and self.loaded) or pipeline.closed or self.inbox:
            return
        if pipeline.order.waiting:
            overdue = now - self._context.settings.timing.reorder_s
            if listening_since < overdue:
                pipeline.order.give_up(overdue)
        elif now - max(self.heard, listening_since) > pipeline.alert_settings.offline_s:
            self._raise_offline(pipeline)

    def _raise_offline(self, pipeline: Pipeline) -> None:
        if not self._offline and not pipeline.busy and self._may_go_offline:
            self._note_offline(self._tell_offline("raised", pipeline.position, pipeline.position))
            self.status_stale = True

    def _tell_offline(self, state: str, onset: int, position: int, **more: Any) -> dict[str, Any]:
        assert self.pipeline
        silent_s = time.time() - self._heard_unix
        event = offline_event(self.pipeline.recording, state, onset, position, silent_s) | more
        self.pipeline.emit([event])
        return event

    def _note_offline(self, raised: dict[str, Any], *, acknowledged: bool = False) -> None:
        self._offline = {name: raised[name] for name in ("kind", "priority", "episode", "sample")}
        self._offline["acknowledged"] = acknowledged

    def _clear_offline(self, position: int) -> None:
        if self._offline:
            onset = self._offline["sample"]
            self._tell_offline("cleared", onset, max(position, onset))
            self._offline = None

    def update_status(self, now: float) -> None:
        """Write a status after each second of signal or of the clock, and at once after an alert."""
        pipeline, last = self.pipeline, self.status
        if not (pipeline and self.loaded):
            return
        recording, every_s = pipeline.recording, self._context.settings.timing.status_s
        if last and not pipeline.alerted and last["number"] == recording.number:
            advanced = pipeline.position - last["sample"]
            overdue = (self.status_stale or advanced) and now - self._status_time >= every_s
            if not overdue and advanced < every_s * recording.fs:
                return
        seen = pipeline.monitor.status() if pipeline.monitor else pipeline.final_status or _UNKNOWN
        moment = recording.time_of(pipeline.position)
        self.status = self._ledger.statuses[self.name] = {
            "device": self.name,
            "recording": recording.name,
            "number": recording.number,
            "fs": recording.fs,
            "leads": recording.leads,
            "stored": pipeline.order.frontier or 0,
            "sample": pipeline.position,
            "time": moment and moment.isoformat(timespec="milliseconds"),
            "updated": round(time.time(), 3),
            "ended": pipeline.closed,
            "offline": bool(self._offline),
            "heart_rate": None if self._offline else seen["heart_rate"],
            "quality": seen["quality"],
            "alerts": [*seen["alerts"], dict(self._offline)] if self._offline else seen["alerts"],
        }
        self._status_time, self.status_stale, pipeline.alerted = now, False, False
