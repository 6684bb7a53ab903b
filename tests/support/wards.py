"""A real engine and store under a clock that the test turns, with imitated devices at its beds."""

import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

import msgspec
import numpy as np
import pytest

from simulators.faults import Faults, Firmware, Imitation
from simulators.readers import open_recording
from stream.engine import (
    Engine,
    analysis,
    complaints,
    device,
    device_alerts,
    engine,
    pipeline,
    recordings,
    roster,
    vigil,
)
from stream.packet import Packet
from stream.settings import Settings
from stream.store import aging, open_store, upkeep, writer
from tests.support.packets import FS
from tests.support.rig import Line

STEP_S = 0.2
CLOCKED = (analysis, complaints, device, device_alerts, engine, pipeline, recordings, roster, vigil)
# Records of cudb, and the second at which their first VF begins.
VF_ONSETS_S = {"cu01": 214, "cu07": 182, "cu11": 371, "cu17": 382, "cu33": 405}


@cache
def real_vf(data, record):
    """One lead at 250 Hz, from 40 s before the onset of VF to 30 s after."""
    samples = np.concatenate(list(open_recording(data / "cudb" / record).blocks())).astype("f4")
    return samples[(VF_ONSETS_S[record] - 40) * FS : (VF_ONSETS_S[record] + 30) * FS]


class Clock:
    """Stands in for the module `time`."""

    perf_counter = staticmethod(time.perf_counter)

    def __init__(self):
        self.elapsed_s, self.unix_origin = 0.0, time.time()

    def monotonic(self):
        return 1000 + self.elapsed_s

    def time(self):
        return self.unix_origin + self.elapsed_s


@dataclass
class Bed:
    """A device that sends `samples` at real rate from when it is admitted. `steps` are faults by second."""

    samples: np.ndarray
    firmware: Firmware = field(default_factory=Firmware)
    steps: dict = field(default_factory=dict)
    size: int = 50
    fs: float = FS
    head_start_s: float = 0
    fields: dict = field(default_factory=dict)
    seed: int = 0
    position: int = 0

    def admit(self, clock):
        timeline = [Faults(round(at_s * self.fs), **faults) for at_s, faults in sorted(self.steps.items())]
        self.began_s = clock.elapsed_s - self.head_start_s
        self.device = Imitation(self.firmware, timeline, self.seed, clock.time() - self.head_start_s)

    def due(self, clock):
        leads, payloads = ("II", "V1")[: self.samples.shape[1]], []
        while self.position < len(self.samples):
            samples = self.samples[self.position : self.position + self.size]
            if (self.position + len(samples)) / self.fs > clock.elapsed_s - self.began_s + 1e-6:
                break
            fields = {"recording": "boot"} | self.fields
            payloads += self.device.send(Packet(self.position, self.fs, "mV", leads, samples, **fields))
            self.position += len(samples)
        return payloads


class Ward(Line):
    """Each alert that it hears gains `heard_s`, by the test's clock."""

    def __init__(self, folder, clock):
        super().__init__()
        self.folder, self.clock, self.beds, self.store = folder, clock, {}, None

    def start(self, **tables):
        """Start an engine. One that runs is left as a crash would leave it."""
        self.close()
        self.store = open_store(self.folder, engine=True)
        self.engine = Engine(self.store, self, msgspec.convert(tables, Settings))
        self.receive = self.engine.receive
        self.engine._resume()

    def close(self):
        if self.store:
            self.store.close()

    def publish(self, topic, payload, **options):
        super().publish(topic, payload, **options)
        if topic.endswith("/alerts"):
            self.messages[-1][1]["heard_s"] = round(self.clock.elapsed_s, 1)

    def admit(self, name, bed):
        self.beds[name] = bed
        bed.admit(self.clock)

    async def run(self, seconds, each_second=None):
        """`each_second` is a device and the message that it sends."""
        for step in range(round(seconds / STEP_S)):
            self.clock.elapsed_s = round(self.clock.elapsed_s + STEP_S, 6)
            for name, bed in self.beds.items():
                self.send(name, *bed.due(self.clock))
            if each_second and step % round(1 / STEP_S) == 0:
                self.send(*each_second)
            await self.engine._round()
            while self.engine._roster.packets_left or self.engine._roster.catching_up:
                await self.engine._round()

    def raised(self, name, *kinds_or_priorities):
        return [
            alert
            for alert in self.on(name, "alerts")
            if alert["state"] == "raised" and {alert["kind"], alert["priority"]} & set(kinds_or_priorities)
        ]

    def story(self, name, *kinds):
        return [(each["kind"], each["state"]) for each in self.on(name, "alerts") if each["kind"] in kinds]


@contextmanager
def ward(folder, **tables):
    clock = Clock()
    with pytest.MonkeyPatch.context() as patch:
        for module in (*CLOCKED, aging, upkeep, writer):
            patch.setattr(module, "time", clock)
        made = Ward(folder, clock)
        try:
            made.start(**tables)
            yield made
        finally:
            made.close()
