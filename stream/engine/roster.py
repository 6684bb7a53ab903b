"""The devices in memory, and whose turn it is."""

import time
from collections.abc import Callable
from typing import Any

from stream.engine.complaints import Allowance
from stream.engine.context import Context
from stream.engine.device import Device
from stream.store import Request, StoreError

SLICE_S = 60  # of a backlog, in one turn
SLOW_WORK_S = 0.02  # a round's time for backlogs, and again for loading devices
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

    def __init__(self, context: Context) -> None:
        self._context = context
        self.devices: dict[str, Device] = {}
        self.active: dict[str, Device] = {}  # those with work to do, the longest waiting first
        self.catching_up = False  # so the next round should not wait
        self.packets_left = False  # a device had more than its turn could take
        self._loading_s = 0.0
        per_s = context.settings.limits.backlog_events_per_s
        self._backlog_events = Allowance(per_s, per_s / 10, time.monotonic())

    def call_up(self, name: str) -> Device:
        """A device, which will have a turn in the next round."""
        device = self.devices.get(name)
        if device is None:
            device = self.devices[name] = Device(self._context, name, time.monotonic())
        self.active[name] = device
        return device

    @property
    def full(self) -> bool:
        return len(self.devices) >= self._context.settings.limits.devices

    def work(self, *, live: bool, backlogs: bool) -> None:
        """Store the packets that have come, and then analyze the `live` devices and some `backlogs`."""
        now, behind = time.monotonic(), []
        turn = list(self.active.values())
        self._loading_s = 0.0
        for device in turn:
            if _shielded(device, self._serve, now, live):
                behind.append(device)
        self.catching_up = self._loading_s >= SLOW_WORK_S
        self.packets_left = any(device.inbox for device in turn)
        deadline = time.monotonic() + SLOW_WORK_S
        for device in behind if backlogs else ():
            if time.monotonic() > deadline or self._backlog_events.left(time.monotonic()) <= 0:
                break
            _shielded(device, self._catch_up)
        for device in turn:
            _shielded(device, Device.update_status, now)
            if not device.busy:
                del self.active[device.name]
                if not device.pipeline:
                    del self.devices[device.name]

    def _serve(self, device: Device, now: float, live: bool) -> bool:
        """Give a device its turn. True if it has a backlog."""
        if not device.loaded:
            if self._loading_s >= SLOW_WORK_S:
                return False
            began = time.monotonic()
            device.load(now)
            self._loading_s += time.monotonic() - began
        device.take_packets(now)
        pipeline = device.pipeline
        if not (pipeline and live):
            return False
        behind_s = pipeline.behind / pipeline.recording.fs
        if behind_s > device.live_allowance_s.left(now):
            return True
        device.live_allowance_s.owe(behind_s)
        pipeline.analyze(pipeline.behind)
        return False

    def _catch_up(self, device: Device) -> None:
        assert device.pipeline
        self.active[device.name] = self.active.pop(device.name)
        self._backlog_events.owe(device.pipeline.analyze(int(SLICE_S * device.pipeline.recording.fs)))
        self.catching_up = True

    def obey(self, request: Request) -> None:
        ledger = self._context.ledger
        if request.kind == "forget":
            self.call_up(request.device).forget()
            ledger.statuses[request.device] = None
        else:
            device = self.call_up(request.device)
            if not device.loaded:
                _shielded(device, Device.load, time.monotonic())
            _shielded(device, Device.obey, request)
        ledger.batch.handled(request.id)

    def watch_clock(self, listening_since: float) -> None:
        """Do for each device what is due by the clock. Idle ones are put to disk, sooner if room is short."""
        now, settings = time.monotonic(), self._context.settings
        crowded = len(self.devices) >= 0.9 * settings.limits.devices
        idle_since = now - (0 if crowded else settings.timing.idle_s)
        batch = self._context.ledger.batch
        for device in list(self.devices.values()):
            device.watch_clock(now, listening_since)
            if device.status_stale or device.busy:
                self.active[device.name] = device
            elif device.heard <= idle_since and device.silent and batch.size_bytes < CHECKPOINT_BYTES:
                self._put_to_disk(device)

    def _put_to_disk(self, device: Device) -> None:
        """Save a device in one round, and drop it in a later one, when the store has all of it."""
        if pipeline := device.pipeline:
            _shielded(device, Device.save)
            if not self._context.ledger.is_written(pipeline.recording):
                return
        del self.devices[device.name]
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
        pipelines = [device.pipeline for device in self.active.values()]
        return sum(pipeline.behind / pipeline.recording.fs for pipeline in pipelines if pipeline)
