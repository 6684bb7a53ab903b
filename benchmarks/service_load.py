"""The live service's CPU, memory and delay against the number of devices, beside two bare clients.

    python -m benchmarks.service_load --devices 1000               # one load, about 2 minutes
    python -m benchmarks.service_load --devices 100 --per-s 4
    python -m benchmarks.service_load --together --seconds 66      # all begin in one second
    python -m benchmarks.service_load --window 32                  # as behind EMQX or HiveMQ
    python -m benchmarks.service_load --devices 10 100 1000 3000 --plot cost.png

Devices send two leads at 250 Hz through Mosquitto at real rate, with the store on. They are spread
over the second and over the minute, as a ward's are. A delay runs from sending the packet that
decides an event to receiving the event. A bare client takes the same packets and publishes as many
messages as the engine did. The engine keeps to one core, and the rest to the others.

With `--together` the minutes of all devices end in the same second. Every tenth has VT, and those
alerts are decided before, in and after that second. `high ms` is the delay of the slowest.
"""

import argparse
import asyncio
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import psutil

from benchmarks.service_signal import FS, LEADS, patient, with_vt
from stream.mqtt.frames import Message
from stream.mqtt.link import Link
from stream.packet import Packet, encode_binary, encode_json
from tests.support.brokers import Mosquitto, Serve, until

MOSQUITTO = "set_tcp_nodelay true\nmax_inflight_messages 1000\nmax_queued_messages 1000000\n"
SETTLE_S = 3
CORES = sorted(os.sched_getaffinity(0))


class Cost(NamedTuple):
    cores: float
    messages_per_packet: float
    delays_ms: np.ndarray
    high_delays_ms: np.ndarray  # of the high-priority alerts among them
    rss_bytes: int


class _Event(msgspec.Struct):
    device: str
    decided: int
    priority: str = ""


class Ward:
    """Sends every device's packets on time, and times the events that come back."""

    def __init__(self, url: str, devices: int, options: argparse.Namespace) -> None:
        self.link = Link(url)
        self.devices, self.size = devices, FS // options.per_s
        self.encode = encode_json if options.json else encode_binary
        signal = patient()
        self.signals = [signal[997 * device % (len(signal) // 2) :] for device in range(devices)]
        self.head_start = [FS * (12 + 7 * device % 66) for device in range(devices)]
        self.together = options.together
        if self.together:
            self.head_start = [0] * devices
            self.signals[::10] = [with_vt(at_s=50 + device % 110 // 10) for device in range(0, devices, 10)]
        self.sent: list[list[float]] = [[] for _ in range(devices)]
        self.delays_s: list[float] = []
        self.high_delays_s: list[float] = []
        self.messages = 0
        self._last = (0, 0.0)  # a count of messages, and since when it has stood
        self.statuses: set[str] = set()
        for name in ("beats", "scores", "alerts", "status"):
            self.link.subscribe(f"holter/+/{name}", self._heard)
        self.link.subscribe("holterd/beats", self._heard)

    def _heard(self, message: Message) -> None:
        self.messages += 1
        if message.topic.endswith("status"):
            self.statuses.add(message.topic)
            return
        now, batched = time.monotonic(), message.topic == "holterd/beats"
        body = message.payload if batched else b"[%b]" % message.payload
        for event in msgspec.json.decode(body, type=list[_Event]):
            device = int(event.device)
            if event.decided > self.head_start[device]:
                packet = (event.decided - self.head_start[device] - 1) // self.size
                self.delays_s.append(now - self.sent[device][packet])
                self.high_delays_s += self.delays_s[-1:] if event.priority == "high" else []

    def _send(self, device: int, seq: int, count: int) -> None:
        packet = Packet(seq, FS, "mV", LEADS, self.signals[device][seq : seq + count])
        self.link.publish(f"holter/{device}/samples", self.encode(packet))

    async def begin(self) -> None:
        """Give each device a different length of past, so that their minutes do not end together."""
        for device in range(self.devices):
            self._send(device, 0, self.head_start[device])
            await self.link.drain(50)
        await until(lambda: len(self.statuses) == self.devices and self._quiet(), 600)

    async def stream(self, seconds: float) -> int:
        step_s, began = self.size / FS / self.devices, time.monotonic()
        count = round(seconds * FS / self.size) * self.devices
        for index in range(count):
            if (ahead_s := began + index * step_s - time.monotonic()) > 0 or index % 100 == 0:
                await asyncio.sleep(ahead_s)
            device = index % self.devices
            self._send(device, self.head_start[device] + len(self.sent[device]) * self.size, self.size)
            self.sent[device].append(time.monotonic())
        return count

    async def measure(self, pid: int, seconds: float, fresh: bool) -> Cost:
        process = psutil.Process(pid)
        async with self.link:
            if fresh and not self.together:
                await self.begin()
            await self.stream(SETTLE_S)
            self.delays_s, self.messages = [], 0
            cpu_s, began = sum(process.cpu_times()[:2]), time.monotonic()
            packets = await self.stream(seconds)
            cores = (sum(process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - began)
            per_packet = self.messages / packets
            await until(self._quiet, 600)  # the slowest events count too
        delays_ms, high_ms = (
            np.array(each or [np.nan]) * 1000 for each in (self.delays_s, self.high_delays_s)
        )
        return Cost(cores, per_packet, delays_ms, high_ms, process.memory_info().rss)

    def _quiet(self) -> bool:
        if self.messages != self._last[0]:
            self._last = (self.messages, time.monotonic())
        return time.monotonic() - self._last[1] > 0.5


def _pin(engine: int, broker: int) -> None:
    if len(CORES) > 1:
        for thread in psutil.Process(engine).threads():
            os.sched_setaffinity(thread.id, CORES[-1:])
        for pid in (broker, 0):
            os.sched_setaffinity(pid, CORES[:-1])


@contextmanager
def _narrowed(broker: Mosquitto, window: int | None) -> Iterator[str]:
    if window is None:
        yield broker.url
        return
    command = [sys.executable, "-m", "benchmarks.narrow_window", str(broker.port), str(window)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as relay:
        try:
            assert relay.stdout
            os.sched_setaffinity(relay.pid, CORES[:-1] or CORES)
            yield f"mqtt://127.0.0.1:{int(relay.stdout.readline())}"
        finally:
            relay.kill()


def measure_engine(devices: int, options: argparse.Namespace) -> tuple[Cost, float]:
    """The cost, and the megabytes that each device added."""
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as folder,
        Mosquitto(MOSQUITTO + f"max_inflight_messages {options.window or 1000}") as broker,
        _narrowed(broker, options.window) as url,
    ):
        config = Path(folder, "settings.toml")
        config.write_text(
            f'beats = "{"batched" if options.batched else "single"}"\n'
            "alerts.offline_s = 600\nlimits.backlog_events_per_s = 1e6\nlimits.devices = 100000\n"
        )
        with Serve(Path(folder, "data"), "--broker", url, "--config", config) as engine:
            pid = engine.process.pid
            _pin(pid, broker.process.pid)
            empty_bytes = psutil.Process(pid).memory_info().rss
            cost = asyncio.run(Ward(broker.url, devices, options).measure(pid, options.seconds, True))
    return cost, (cost.rss_bytes - empty_bytes) / devices / 1e6


def measure_bare(library: str, devices: int, per_packet: float, options: argparse.Namespace) -> Cost:
    with Mosquitto(MOSQUITTO) as broker:
        command = [
            sys.executable,
            "-m",
            "benchmarks.service_bare",
            library,
            str(broker.port),
            str(per_packet),
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as client:
            try:
                assert client.stdout and client.stdout.readline()
                _pin(client.pid, broker.process.pid)
                return asyncio.run(Ward(broker.url, devices, options).measure(client.pid, 10, False))
            finally:
                client.kill()


def plot(rows: list[tuple[float, ...]], path: Path) -> None:
    from matplotlib.figure import Figure

    devices, engine, aiomqtt, paho, median_ms, worst_ms = zip(*rows, strict=True)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    cpu, delay = figure.subplots(1, 2)
    for values, label in ((engine, "holterd, store on"), (aiomqtt, "bare aiomqtt"), (paho, "bare paho")):
        if np.isfinite(values).any():
            cpu.plot(devices, np.array(values) * 100, marker="o", label=label)
    cpu.set(xlabel="devices", ylabel="% of one core", ylim=(0, 105))
    delay.semilogy(devices, worst_ms, marker="o", label="99th percentile")
    delay.semilogy(devices, median_ms, marker="o", label="median")
    delay.axhline(250, color="grey", linestyle=":", label="250 ms")
    delay.set(xlabel="devices", ylabel="packet to event, ms")
    for axes in (cpu, delay):
        axes.legend(frameon=False)
        axes.grid(alpha=0.3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--devices", type=int, nargs="+", default=[1000])
    parser.add_argument("--per-s", type=int, default=1, help="packets a second from each device")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--json", action="store_true", help="send JSON packets, not binary ones")
    parser.add_argument("--batched", action="store_true", help="publish beats on the batched topic only")
    parser.add_argument("--together", action="store_true", help="begin all devices in the same second")
    parser.add_argument("--window", type=int, help="messages in flight to and from the engine")
    parser.add_argument("--no-bare", action="store_true", help="leave out the bare clients")
    parser.add_argument("--folder", help="where the store goes; it should be a real disk")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    print("devices  core %  x aiomqtt  x paho  median ms  p99 ms  in 250 ms  high ms  MB/device  out/packet")
    rows = []
    for devices in options.devices:
        cost, device_mb = measure_engine(devices, options)
        aiomqtt, paho = (
            np.nan
            if options.no_bare
            else measure_bare(name, devices, cost.messages_per_packet, options).cores
            for name in ("aiomqtt", "paho")
        )
        median_ms, worst_ms = np.percentile(cost.delays_ms, [50, 99])
        print(
            f"{devices:7} {cost.cores * 100:7.1f} {cost.cores / max(aiomqtt, 1e-3):10.2f} "
            f"{cost.cores / max(paho, 1e-3):7.2f} {median_ms:10.0f} {worst_ms:7.0f} "
            f"{np.mean(cost.delays_ms <= 250):10.2%} {cost.high_delays_ms.max():8.0f} "
            f"{device_mb:10.2f} {cost.messages_per_packet:11.2f}",
            flush=True,
        )
        rows.append((devices, cost.cores, aiomqtt, paho, median_ms, worst_ms))
    if options.plot:
        plot(rows, options.plot)


if __name__ == "__main__":
    main()
