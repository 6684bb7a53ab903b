"""One device's recordings, and which of them each packet belongs to."""

import time
from collections.abc import Iterator

from msgspec.structs import replace

from stream.engine import watchdog
from stream.engine.clock import start_of
from stream.engine.context import Context
from stream.engine.continuity import NEAR_S, QUICK_RESTART_S, Verdict, compare, fits, judge, same_format
from stream.engine.device_alerts import LOW_BATTERY, DeviceAlerts
from stream.engine.notes import Notes
from stream.engine.numbering import Inferences, Numbering
from stream.engine.pace import Pace
from stream.engine.pipeline import Pipeline
from stream.messages import ErrorCode
from stream.packet import Packet
from stream.store import RecordingInfo, Recovery

REMEMBERED_PACKETS = 128
REPLAY_AFTER_S = 2.0  # an ended recording's first packet that comes again after this is no stray copy


class Recordings:
    """No packet waits here for analysis: a recording that is behind goes on beside the next one."""

    def __init__(
        self, context: Context, device: str, alerts: DeviceAlerts, dog: watchdog.Watchdog, now: float
    ) -> None:
        self._context, self._ledger, self._device = context, context.ledger, device
        self._alerts, self._watchdog = alerts, dog
        self.pipelines: list[Pipeline] = []  # those that are not done with, and last the latest
        self.numbering = Numbering(Inferences(), self._contradicts, now)
        self.heard = now  # when the latest one was last given something new
        self._digests: dict[int, int] = {}  # of recent packets, by `seq`
        self._parted = False  # the next packet begins a recording, whatever it says
        self._strays, self._strays_of = Pace(), 0  # new signal that the latest did not take, and its number

    @property
    def current(self) -> Pipeline | None:
        return self.pipelines[-1] if self.pipelines else None

    def load(self, recoveries: list[Recovery], now: float) -> None:
        self.pipelines = [Pipeline.recovered(self._context, recovery, now) for recovery in recoveries]
        for earlier, later in zip(self.pipelines, self.pipelines[1:], strict=False):
            earlier.retire()
            later.predecessor = earlier
        if current := self.current:
            recording, like = current.recording, None
            self.heard = now - max(time.time() - recording.updated, 0)
            if not (current.closed or recording.empty):
                end = current.order.furthest
                like = current.stored_packet(*current.notes.inferences.unconfirmed or (end, end))
            self.numbering = Numbering(current.notes.inferences, self._contradicts, self.heard, like)

    def begin_empty(self) -> Pipeline:
        """A recording without signal, for the alerts of a device that has sent none, or none of this patient.

        It remembers where the device's numbering stood, and what the device says only in its first packet.
        """
        old, recording = self.current, RecordingInfo.without_signal(self._device, self._next_number())
        if old:
            last = old.recording
            told = {name: getattr(last, name) for name in ("fs", "unit", "gain", "start", "name")}
            recording = replace(recording, **told, cut=old.order.furthest)
        recording = replace(recording, patient=self._context.care(self._device).patient)
        origin = time.time() - recording.cut / recording.fs
        self._append(Pipeline(self._context, recording, Notes(), recording.cut, origin))
        return self.pipelines[-1]

    def hand_over(self, now: float) -> None:
        """The device has another wearer, or none. Nothing that was learned goes on."""
        if old := self.current:
            self._alerts.end(old, "unmonitored", now, reason="recording ended")
        new = self.begin_empty()
        if old:
            self._alerts.move(old, new, new.position, now)
        if new.recording.patient is None:
            new.retire()  # so that its silence is no alert
        self._watchdog.reset()
        self.heard = now

    def drop_patient(self, patient: str) -> None:
        """Their recordings are being erased, so nothing more may be written of them."""
        self.pipelines[:-1] = [each for each in self.pipelines[:-1] if each.recording.patient != patient]
        for pipeline in self.pipelines:
            if pipeline.predecessor not in self.pipelines:
                pipeline.predecessor = None

    def _next_number(self) -> int:
        """An empty recording that was begun by a handover, and has no alert, gives way to the next."""
        old = self.current
        if old is None:
            return 1
        recording = old.recording
        unused = recording.empty and not (self._alerts or self._ledger.has_alerts(recording))
        return recording.number + (not unused)

    def _append(self, new: Pipeline) -> None:
        old = self.current
        if old and old.recording.number == new.recording.number:
            new.predecessor = self.pipelines.pop().predecessor
        elif old:
            old.retire()
            new.predecessor = old
        self._ledger.batch.renew(new.recording)
        self.pipelines.append(new)

    def save_notes(self) -> None:
        for pipeline in self.pipelines:
            latest = pipeline is self.pipelines[-1]
            pipeline.save_notes(self.numbering.state if latest else Inferences())

    def drop_finished(self) -> None:
        if len(self.pipelines) > 1:
            self.pipelines[:-1] = [
                each
                for each in self.pipelines[:-1]
                if not (each.closed and not each.backlog and self._ledger.is_written(each.recording))
            ]

    def part(self) -> None:
        self._parted = True

    def take(self, packet: Packet, redelivered: bool, now: float) -> None:
        """Store or refuse a packet whose `seq` is a sample's index."""
        current = self.current
        if not len(packet.samples) and not packet.end:
            return self._take_empty(packet, now)
        if current and packet.seq < current.recording.cut and self._take_from_before_the_cut(packet, now):
            return None
        if current is None or current.recording.empty or self._parted:
            return self._restart(packet, now)
        recording, frontier = current.recording, current.order.frontier or 0
        fitting = fits(recording, packet)
        if current.end is None and fitting:
            ahead = packet.seq - frontier
            # A copy from before a restart would look like a packet that is ahead.
            suspect = recording.number > 1 and (redelivered or ahead > NEAR_S * packet.fs)
            follows = packet.seq == current.order.furthest and not redelivered
            if ahead == 0 or (ahead > 0 and (follows or not suspect)):
                return self._accept(current, packet, now)
        anonymous_first = packet.seq == 0 and packet.recording is None and not redelivered
        if anonymous_first and current.end is not None and now - self.heard > REPLAY_AFTER_S:
            return self._restart(packet, now)
        hole = current.notes.holes.at(packet.seq, packet.stop)
        if fitting and self._digests.get(packet.seq) == _digest(packet):
            verdict = Verdict.DUPLICATE
        elif fitting and hole and hole[0] <= packet.seq and packet.stop <= hole[1]:
            verdict = Verdict.LATE
        else:
            read, extent = self._ledger.samples, current.extent()
            verdict, recording = judge(
                read, packet, extent, frontier, current.end, lambda: self._earlier(packet)
            )
        self._carry_out(verdict, packet, recording, now)

    def _take_from_before_the_cut(self, packet: Packet, now: float) -> bool:
        """A late packet of the previous wearer must never go to this one. False if it is no such packet."""
        latest = self.pipelines[-1].recording
        if self._parted or packet.recording not in (None, latest.name) or packet.fs != latest.fs:
            return False
        count = latest.cut - packet.seq
        before = replace(packet, samples=packet.samples[:count], end=False)
        owners = (each for each in self._earlier(packet) if each.cut <= packet.seq < each.end_sample)
        if owner := next((each for each in owners if fits(each, packet)), None):
            verdict = compare(self._ledger.samples, before, owner, owner.end_sample)
        elif packet.recording is None and (packet.seq == 0 or count > NEAR_S * packet.fs):
            verdict = Verdict.RESTART
        else:  # its recording has been erased
            verdict = Verdict.RESTART if self._is_the_live_one(packet, latest, now) else Verdict.DUPLICATE
        if verdict is Verdict.RESTART:
            self._restart(packet, now)
        elif count >= len(packet.samples) or verdict is Verdict.CONFLICT:
            self._carry_out(verdict, packet, owner or latest, now)
        else:
            self._carry_out(verdict, before, owner or latest, now)
            self.take(replace(packet, seq=latest.cut, samples=packet.samples[count:], time=None), False, now)
        return True

    def _carry_out(self, verdict: Verdict, packet: Packet, recording: RecordingInfo, now: float) -> None:
        current = self.pipelines[-1]
        if verdict is Verdict.ONWARD and not current.closed:
            return self._accept(current, packet, now)
        if verdict is Verdict.RESTART:
            return self._restart(packet, now)
        if verdict in (Verdict.CONFLICT, Verdict.LATE) and self._is_the_live_one(packet, recording, now):
            return self._restart(packet, now, at_once=True)
        if verdict is Verdict.CONFLICT:
            return self.refuse("conflict", "the packet differs from the samples already stored", now, packet)
        if verdict is Verdict.LATE:
            self._fill(packet, recording, now)
        else:
            self._context.metrics.duplicates.inc()
        if (
            packet.end
            and recording.number == current.recording.number
            and packet.stop == current.order.frontier
        ):
            current.set_end(packet.stop)

    def _take_empty(self, packet: Packet, now: float) -> None:
        self._watchdog.hear(now)
        off = watchdog.Cause("empty", "it reports that its leads are off, and sends no samples")
        self._watchdog.blame(off if packet.lead_off else watchdog.EMPTY, now)
        low = packet.battery is not None and packet.battery < LOW_BATTERY
        if current := self.current or (self.begin_empty() if packet.button or low else None):
            self._alerts.hear(current, replace(packet, seq=current.order.furthest), now, newest=True)

    def _earlier(self, packet: Packet) -> Iterator[RecordingInfo]:
        held = {each.recording.number: each.extent() for each in self.pipelines[:-1]}
        stored = self._context.store.recordings_before(self.pipelines[-1].recording, packet.recording)
        found = {each.number: each for each in stored} | held
        reach = self._context.settings.limits.jump_s * packet.fs
        for number in sorted(found, reverse=True):
            if packet.seq <= found[number].end_sample + reach:
                yield found[number]

    def _contradicts(self, packet: Packet) -> bool:
        current = self.current
        if not current or not fits(current.recording, packet):
            return False
        extent = current.extent()
        if packet.seq + NEAR_S * packet.fs < extent.first_sample:
            return True
        verdict = compare(self._ledger.samples, packet, extent, current.order.furthest)
        return verdict in (Verdict.CONFLICT, Verdict.RESTART)

    def _is_the_live_one(self, packet: Packet, recording: RecordingInfo, now: float) -> bool:
        """New signal at real rate is the patient's present, however wrong its numbers look.

        That is, unless the latest recording has a better claim. This ends every misjudgement in seconds.
        """
        current, first_s = self.pipelines[-1], packet.seq / packet.fs
        if recording.number != self._strays_of or not 0 <= first_s - self._strays.position_s + 1 <= NEAR_S:
            self._strays, self._strays_of = Pace(), recording.number
        self._strays.note(first_s, packet.stop / packet.fs, now)
        own = recording.number == current.recording.number
        claimed = current.pace.is_sending(now) if own else current.pace.is_live(now)
        return self._strays.is_live(now) and not claimed

    def _fill(self, packet: Packet, recording: RecordingInfo, now: float) -> None:
        pipeline = next((each for each in self.pipelines if each.recording.number == recording.number), None)
        if pipeline is None:
            pipeline = Pipeline.recovered(self._context, Recovery(recording, None, None, [], 0), now)
            self.pipelines.insert(0, pipeline)
        current = self.pipelines[-1]
        if not current.closed:
            self._watchdog.hear(now)
            self._watchdog.blame(watchdog.OLD, now)
        if not pipeline.fill(packet, now):
            text = "the packet fills an old gap: it is stored, and analyzed apart from live signal"
            self._context.complaints.report(self._device, "late", text, packet.seq)
        if pipeline is current:
            self._alerts.hear(current, packet, now, newest=False)

    def _accept(self, pipeline: Pipeline, packet: Packet, now: float) -> None:
        order, limit_s = pipeline.order, self._context.settings.limits.jump_s
        jump_s = (packet.seq - order.furthest) / packet.fs
        if jump_s > limit_s and order.furthest and jump_s > limit_s + now - self.heard:
            text = f"seq jumps {jump_s:.0f} s ahead and the limit is {limit_s:g} s: use a new recording id"
            return self.refuse("jump", text, now, packet)
        if order.frontier is None and (order.furthest - packet.seq) / packet.fs > limit_s:
            return self._restart(packet, now)  # or else what came first would become a jump
        newest = packet.stop > order.furthest
        if "offline" in self._alerts and (newest or packet.end):
            self._alerts.end(pipeline, "offline", now, packet.seq)
            self._watchdog.reset()
        pipeline.accept(packet, now)
        self._watchdog.hear(now)
        if packet.button or packet.battery is not None:
            self._alerts.hear(pipeline, packet, now, newest=newest)
        self._digests[packet.seq] = _digest(packet)
        if len(self._digests) > REMEMBERED_PACKETS:
            del self._digests[next(iter(self._digests))]
        self.heard = now

    def _restart(self, packet: Packet, now: float, *, at_once: bool = False) -> None:
        """Begin a new recording. Unless `at_once`, one that begins above 0 waits for earlier packets."""
        old = self.current
        if not len(packet.samples):
            if old and old.recording.empty and old.recording.cut:  # it has ended before any of this patient
                return old.retire()
            return self._take_empty(packet, now)
        recording = self._described(packet)
        quick = old is not None and old.end is None and now - self.heard < QUICK_RESTART_S
        if old and "offline" in self._alerts:
            self._watchdog.reset()
        if old and not old.recording.empty:
            self._blame_restart(old.extent(), packet, now)
        follows = old and packet.seq == (old.order.furthest if old.end is None else old.end)
        origin = time.time() - packet.stop / packet.fs
        new = Pipeline(self._context, recording, Notes(), packet.seq if at_once or follows else None, origin)
        self._append(new)
        if old:
            alike = same_format(old.recording, packet) and packet.replayed == old.recording.replayed
            old.has_heir = quick and alike and old.recording.patient == recording.patient
            self._alerts.move(old, new, packet.seq, now)
        self.numbering.doubt()
        self._digests.clear()
        self._parted, self._strays_of = False, 0
        self._accept(new, packet, now)

    def _described(self, packet: Packet) -> RecordingInfo:
        """The recording that a packet begins. After a handover, the device need not say anything again."""
        description = (packet.fs, packet.leads, packet.unit, packet.gain, start_of(packet), packet.recording)
        recording = RecordingInfo(self._device, self._next_number(), *description, replayed=packet.replayed)
        recording = replace(recording, patient=self._context.care(self._device).patient)
        last = self.current.recording if self.current else None
        if last and last.empty and 0 < last.cut <= packet.seq and packet.recording in (None, last.name):
            alike = (packet.fs, packet.unit) == (last.fs, last.unit)
            told = {
                name: getattr(recording, name) or getattr(last, name) for name in ("gain", "start", "name")
            }
            return replace(recording, **told, cut=last.cut) if alike else recording
        return recording

    def _blame_restart(self, old: RecordingInfo, packet: Packet, now: float) -> None:
        """A device that is down for longer than it was up shows too little, however well that reads."""
        up_s, down_s = (
            (old.end_sample - old.first_sample) / old.fs,
            now - self.heard - len(packet.samples) / packet.fs,
        )
        if 0 < up_s < down_s < NEAR_S:
            self._watchdog.unreadable(watchdog.RESTARTS, now, since=now - down_s - up_s)
        elif up_s:
            self._watchdog.blame(watchdog.RESTARTS, now)

    def refuse(self, code: ErrorCode, text: str, now: float, packet: Packet | None = None) -> None:
        self._context.complaints.report(self._device, code, text, packet.seq if packet else None)
        self._watchdog.hear(now)
        self._watchdog.blame(watchdog.refused(text), now)


def _digest(packet: Packet) -> int:
    return hash((packet.start, packet.samples.tobytes()))
