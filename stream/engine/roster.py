"""The devices in memory, and whose turn it is."""

import time
from collections.abc import Callable
from typing import Any

from stream.engine.complaints import Allowance
from stream.engine.context import Context
from stream.engine.device import Device
from stream.engine.dispatch import Dispatcher
from stream.store import Request, StoreError

SLOW_WORK_S = 0.02  # a round's time for backlogs, and again for loading devices and leaping
# All devices share one connection, so while an upload fills it, reading comes before analyzing backlogs.
UPLOAD_BYTES, UPLOAD_FIRST_S = 2**16, 1.0  # from one device in one round; the longest that backlogs give way
CHECKPOINT_BYTES = 16 * 2**20  # of saved states in one round


def _shielded(device: Device, step: Callable[..., Any], *arguments: object) -> Any:
    """Run a step for one device, so that a fault in it stops no other."""
    try:
        return step(device, *arguments)
    except StoreError:
        raise
    except Exception as error:
        device.abandon(error)
        return None


class Roster:
    """Shares each round among the devices, so that no device's backlog delays another's alerts."""

    def __init__(self, context: Context, dispatcher: Dispatcher) -> None:
        self._context, self._dispatcher = context, dispatcher
        self.devices: dict[str, Device] = {}
        self.active: dict[str, Device] = {}  # those with work to do, the longest waiting first
        self.catching_up = False  # so the next round should not wait
        self.packets_left = False  # a device had more than its turn could take
        self._strangers: set[str] = set()  # nothing of theirs is stored, so they do not count to the limit
        self._slow_s = self._backlogs_served = 0.0
        self._uploading = False
        per_s = context.settings.limits.backlog_events_per_s
        self._backlog_events = Allowance(per_s, per_s / 10, time.monotonic())

    def call_up(self, name: str) -> Device:
        """A device, which will have a turn in the next round."""
        device = self.devices.get(name)
        if device is None:
            device = self.devices[name] = Device(self._context, name, time.monotonic())
        self.active[name] = device
        self._strangers.discard(name)
        return device

    def has_room_for(self, name: str) -> bool:
        if name in self.devices and name not in self._strangers:
            return True
        return len(self.devices) - len(self._strangers) < self._context.settings.limits.devices

    def work(self, *, live: bool, backlogs: bool) -> None:
        """Store the packets that have come, and then analyze the `live` devices and some `backlogs`."""
        now = time.monotonic()
        self._give_owed_scores()
        turn = list(self.active.values())
        self._slow_s, self._uploading = 0.0, False
        # One step for all devices, and then the next, keeps each step's code in the processor's caches.
        ready = [device for device in turn if _shielded(device, self._take_packets, now)]
        behind = [device for device in ready if live and _shielded(device, self._analyze, now)]
        self.catching_up = self._slow_s >= SLOW_WORK_S or bool(self._context.scores)
        self.packets_left = any(device.inbox for device in turn)
        backlogs &= not self._uploading or now - self._backlogs_served >= UPLOAD_FIRST_S
        deadline = time.perf_counter() + SLOW_WORK_S
        for device in behind if backlogs else ():
            if time.perf_counter() > deadline or self._backlog_events.left(time.monotonic()) <= 0:
                break
            _shielded(device, self._catch_up, now)
        for device in turn:
            _shielded(device, Device.finish_turn, now)
            if not device.is_busy(now):
                del self.active[device.name]
                if not device.pipeline and not device.expected:
                    self._strangers.add(device.name)

    def _give_owed_scores(self) -> None:
        self._context.scores.begin_round()
        for name in self._context.scores.due():
            if name in self.devices:
                _shielded(self.call_up(name), Device.score)

    def _take_packets(self, device: Device, now: float) -> bool:
        """False if the device has yet to be loaded."""
        if not device.loaded and not self._slowly(device.load, now):
            return False
        self._uploading |= device.take_packets(now) >= UPLOAD_BYTES
        return True

    def _analyze(self, device: Device, now: float) -> bool:
        """True if the device has a backlog."""
        pipeline = device.pipeline
        if not pipeline or (pipeline.must_leap and not self._slowly(pipeline.leap, now)):
            return False
        return device.analyze_live(now)

    def _slowly(self, step: Callable[[float], None], now: float) -> bool:
        """Take a step that saves or restores a Monitor, if the round has time left for such steps."""
        if self._slow_s >= SLOW_WORK_S:
            return False
        began = time.perf_counter()
        step(now)
        self._slow_s += time.perf_counter() - began
        return True

    def _catch_up(self, device: Device, now: float) -> None:
        self.active[device.name] = self.active.pop(device.name)
        self._backlog_events.owe(device.catch_up(now))
        self.catching_up, self._backlogs_served = True, now

    def obey(self, request: Request) -> None:
        ledger, device = self._context.ledger, self.call_up(request.device)
        if request.kind == "forget":
            device.forget(time.monotonic())
            ledger.statuses.append((request.device, None))
        else:
            if not device.loaded:
                _shielded(device, Device.load, time.monotonic())
            _shielded(device, Device.obey, request)
        if request.kind not in ("correct", "relearn"):
            self._dispatcher.call(request.device)
        ledger.batch.handled(request.id)

    def reconsider(self) -> None:
        """The settings have changed."""
        for device in self.devices.values():
            _shielded(device, Device.reconsider, time.monotonic())

    def watch_clock(self, listening_since: float) -> None:
        """Do for each device what is due by the clock. Idle ones are put to disk, sooner if room is short."""
        now, settings = time.monotonic(), self._context.settings
        crowded = len(self.devices) >= 0.9 * settings.limits.devices
        idle_since = now - (0 if crowded else settings.timing.idle_s)
        batch = self._context.ledger.batch
        for device in [device for device in self.devices.values() if device.needs_a_look(now)]:
            _shielded(device, Device.watch_clock, now, listening_since)
            if device.pipeline and device.pipeline.alerted:
                self._strangers.discard(device.name)
                _shielded(device, Device.finish_turn, now)
            if device.status_stale or device.is_busy(now):
                self.active[device.name] = device
            elif device.heard <= idle_since and device.is_silent(now) and batch.size_bytes < CHECKPOINT_BYTES:
                self._put_to_disk(device)

    def _put_to_disk(self, device: Device) -> None:
        """Save a device in one round, and drop it in a later one, when the store has all of it."""
        _shielded(device, Device.save)
        if not all(self._context.ledger.is_written(each.recording) for each in device.pipelines):
            return
        del self.devices[device.name]
        self._context.cares.pop(device.name, None)
        self._dispatcher.drop(device.name)
        self._strangers.discard(device.name)
        self.active.pop(device.name, None)

    def save_some(self) -> bool:
        """Checkpoint as many devices as suit one round. False if there was none left to save."""
        batch = self._context.ledger.batch
        for device in self.devices.values():
            if batch.size_bytes < CHECKPOINT_BYTES:
                _shielded(device, Device.save)
        return bool(batch.size_bytes)

    def status(self, name: str) -> dict[str, Any] | None:
        device = self.devices.get(name)
        return device.status if device else None

    def backlog_s(self) -> float:
        pipelines = [each for device in self.active.values() for each in device.pipelines]
        return sum((each.behind + each.backlog.length) / each.recording.fs for each in pipelines)
