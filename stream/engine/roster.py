"""The devices in memory, and whose turn it is."""

import time
from typing import Any

from stream.engine.complaints import Allowance
from stream.engine.context import Context
from stream.engine.device import Device
from stream.store import Request

LIVE_S = 5  # a device that is no further behind than this goes before every backlog
SLICE_S = 60  # of a backlog, in one turn
SLOW_WORK_S = 0.02  # a round's time for backlogs, and again for loading devices
CHECKPOINT_BYTES = 16 * 2**20  # of saved states in one round


class Roster:
    """Shares each round among the devices, so that no device's backlog delays another's alerts."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.devices: dict[str, Device] = {}
        self.active: dict[str, Device] = {}  # those with work to do, the longest waiting first
        self.catching_up = False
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
        now, loading_s, behind = time.monotonic(), 0.0, []
        turn = list(self.active.values())
        for device in turn:
            if not device.loaded and loading_s < SLOW_WORK_S:
                began = time.monotonic()
                device.load(now)
                loading_s += time.monotonic() - began
            if device.loaded and device.inbox:
                device.take_packets(now)
            if pipeline := device.pipeline:
                most = int(LIVE_S * pipeline.recording.fs)
                if pipeline.behind > most:
                    behind.append(device)
                elif live:
                    pipeline.analyze(most)
        self.catching_up = bool(behind) or loading_s >= SLOW_WORK_S
        if backlogs:
            self._catch_up(behind)
        for device in turn:
            device.update_status(now)
            if not device.busy:
                del self.active[device.name]
                if not device.pipeline:
                    del self.devices[device.name]

    def _catch_up(self, behind: list[Device]) -> None:
        deadline = time.monotonic() + SLOW_WORK_S
        for device in behind:
            now = time.monotonic()
            if now > deadline or self._backlog_events.left(now) <= 0:
                return
            assert device.pipeline
            self._backlog_events.owe(device.pipeline.analyze(int(SLICE_S * device.pipeline.recording.fs)))
            self.active[device.name] = self.active.pop(device.name)

    def obey(self, request: Request) -> None:
        ledger = self._context.ledger
        if request.kind == "forget":
            self.call_up(request.device).forget()
            ledger.statuses[request.device] = None
        else:
            device = self.call_up(request.device)
            if not device.loaded:
                device.load(time.monotonic())
            device.obey(request)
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
            pipeline.checkpoint()
            if not self._context.ledger.is_written(pipeline.recording):
                return
        del self.devices[device.name]
        self.active.pop(device.name, None)

    def save_some(self) -> bool:
        """Checkpoint as many devices as suit one round. False if there was none left to save."""
        batch = self._context.ledger.batch
        for device in self.devices.values():
            if device.pipeline and batch.size_bytes < CHECKPOINT_BYTES:
                device.pipeline.checkpoint()
        return bool(batch.size_bytes)

    def status(self, name: str) -> dict[str, Any] | None:
        device = self.devices.get(name)
        return device.status if device else None

    def backlog_s(self) -> float:
        pipelines = [device.pipeline for device in self.active.values()]
        return sum(pipeline.behind / pipeline.recording.fs for pipeline in pipelines if pipeline)
