"""How long a bed waits while another device, or its own backlog, makes work for the engine.

    python -m benchmarks.isolation uploads      # a patch uploads two 12 h recordings
    python -m benchmarks.isolation recordings   # a device with many recordings resends 200 packets
    python -m benchmarks.isolation damage       # another device's saved state is damaged
    python -m benchmarks.isolation backlog      # the bed itself returns with 12 h of backlog

The bed sends ten packets a second through Mosquitto. A wait runs from a packet to the status that covers it,
and each stands beside the same measure without the trouble, from the same run.
"""

import asyncio
import json
import sqlite3
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing, contextmanager
from pathlib import Path

import numpy as np
import typer

from simulators.synthetic import Segment, compose
from stream.mqtt.link import Link
from stream.packet import Packet, encode_binary
from stream.store import Batch, RecordingInfo, open_store
from tests.support.brokers import Mosquitto, Serve, until
from tests.support.stores import damage_page

FS, LEADS = 250, ("II", "V1")
LIVE_PACKET, UPLOAD_PACKET = FS // 10, 10 * FS
CALM_S = 12
PATIENCE_S = 900

app = typer.Typer(add_completion=False)


def microvolts(*segments: Segment) -> np.ndarray:
    return np.round(1000 * compose(segments, fs=FS, seed=4).samples).astype("f4")


def hours_of(hours: float) -> np.ndarray:
    return np.resize(microvolts(Segment(600)), (round(hours * 3600 * FS), len(LEADS)))


def payloads(samples: np.ndarray, size: int, *, end: bool = False, **fields: str) -> Iterator[bytes]:
    for first in range(0, len(samples), size):
        last = end and first + size >= len(samples)
        yield encode_binary(Packet(first, FS, "uV", LEADS, samples[first : first + size], end=last, **fields))


@contextmanager
def serving(folder: Path) -> Iterator[str]:
    config = folder / "settings.toml"
    config.write_text("timing.status_s = 0.01\n")
    with (
        Mosquitto("max_queued_messages 1000000\nset_tcp_nodelay true") as broker,
        Serve(folder / "data", "--broker", broker.url, "--config", config),
    ):
        yield broker.url


class Bed:
    """Streams sinus rhythm from sample `first`, and VF from `vf_at_s`."""

    def __init__(self, url: str, vf_at_s: float = 600, first: int = 0) -> None:
        self.link, self.first, self.vf_at_s = Link(url), first, vf_at_s
        self.samples = microvolts(Segment(vf_at_s), Segment(600, "vf"))
        self.sent: list[float] = []
        self.waits_s: list[float] = []
        self.vf_wait_s: float | None = None  # from the packet that decided it
        self.vf_after_s = 0.0  # from the onset
        self.statuses: dict[str, dict] = {}
        self.link.subscribe("holter/+/status", lambda message: self._status(json.loads(message.payload)))
        self.link.subscribe("holter/bed/alerts", lambda message: self._alert(json.loads(message.payload)))

    def _status(self, status: dict) -> None:
        self.statuses[status["device"]] = status
        if status["device"] == "bed":
            analyzed = max(status["sample"] - self.first, 0) // LIVE_PACKET
            self.waits_s.extend(time.monotonic() - then for then in self.sent[len(self.waits_s) : analyzed])

    def _alert(self, alert: dict) -> None:
        if alert["kind"] == "vf" and self.vf_wait_s is None:
            self.vf_wait_s = time.monotonic() - self.sent[(alert["decided"] - self.first - 1) // LIVE_PACKET]
            self.vf_after_s = time.monotonic() - self.sent[0] - self.vf_at_s

    async def _stream(self) -> None:
        began = time.monotonic()
        for at in range(0, len(self.samples), LIVE_PACKET):
            await asyncio.sleep(began + at / FS - time.monotonic())
            packet = Packet(self.first + at, FS, "uV", LEADS, self.samples[at : at + LIVE_PACKET])
            self.link.publish("holter/bed/samples", encode_binary(packet))
            self.sent.append(time.monotonic())

    @asynccontextmanager
    async def streaming(self) -> AsyncIterator[None]:
        async with self.link:
            task = asyncio.create_task(self._stream())
            try:
                yield
            finally:
                task.cancel()

    async def longest_wait_s(self, since: int, more_s: float) -> float:
        """Among the packets from number `since` to those of the next seconds."""
        last = len(self.sent) + round(more_s * FS / LIVE_PACKET)
        await until(lambda: len(self.waits_s) > last, PATIENCE_S)
        return max(self.waits_s[since:last])


async def upload(url: str, device: str, packets: list[bytes], mbit_s: float) -> None:
    async with Link(url) as link:
        due = time.monotonic()
        for payload in packets:
            link.publish(f"holter/{device}/samples", payload)
            due += 8e-6 * len(payload) / mbit_s
            await asyncio.sleep(due - time.monotonic())
        await link.drain()


@app.command()
def uploads(hours: float = 12, mbit_s: float = 2000) -> None:
    """The bed goes into VF as the second recording arrives, over a link of this speed."""
    samples = hours_of(hours)
    packets = [each for name in "ab" for each in payloads(samples, UPLOAD_PACKET, end=True, recording=name)]
    upload_s = 8e-6 * sum(map(len, packets)) / mbit_s

    async def run(url: str) -> None:
        bed = Bed(url, vf_at_s=CALM_S + upload_s / 2)
        async with bed.streaming():
            calm_s, since = await bed.longest_wait_s(20, CALM_S), len(bed.sent)
            await upload(url, "patch", packets, mbit_s)
            done = {"recording": "b", "ended": True}.items()
            await until(lambda: done <= bed.statuses.get("patch", {}).items(), PATIENCE_S)
            wait_s = await bed.longest_wait_s(since, 1)
            await until(lambda: bed.vf_wait_s is not None)
        print(
            f"longest wait {calm_s:.2f} s, and {wait_s:.2f} s during the uploads; VF's {bed.vf_wait_s:.2f} s"
        )

    with tempfile.TemporaryDirectory() as folder, serving(Path(folder)) as url:
        asyncio.run(run(url))


@app.command()
def recordings(resent: int = 200) -> None:
    """The packets are of the device's first recording, the hardest one to find."""
    samples = microvolts(Segment(resent))

    async def run(url: str, count: int) -> None:
        bed = Bed(url)
        async with bed.streaming():
            calm_s, since = await bed.longest_wait_s(20, 5), len(bed.sent)
            await upload(url, "old", list(payloads(samples, FS, recording="1")), np.inf)
            wait_s = await bed.longest_wait_s(since, 5)
        assert bed.statuses["old"]["number"] == count, "the copies began a recording"
        print(f"{count:6,} recordings: longest wait {calm_s:.2f} s, and {wait_s:.2f} s during the resending")

    for count in (10, 1000, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            batch = Batch()
            for number in range(1, count + 1):
                recording = RecordingInfo("old", number, FS, LEADS, "uV", name=str(number))
                batch.add_samples(recording, 0, samples[: len(samples) if number == 1 else 10])
                batch.close(recording)
            with open_store(Path(folder, "data"), engine=True) as store:
                store.claim().write(batch)
            with serving(Path(folder)) as url:
                asyncio.run(run(url, count))


@app.command()
def damage() -> None:
    """After a restart, an idle device with damaged state sends the second half of its recording."""
    samples = microvolts(Segment(120, pvc=0.1))
    packets = list(payloads(samples, FS, end=True))

    async def before(url: str) -> None:
        bed = Bed(url)
        async with bed.link:
            await upload(url, "odd", packets[:60], np.inf)
            await until(lambda: bed.statuses.get("odd", {}).get("offline"))

    async def after(url: str, kind: str) -> None:
        bed = Bed(url)
        async with bed.streaming():
            calm_s, since = await bed.longest_wait_s(20, 5), len(bed.sent)
            await upload(url, "odd", packets[60:], np.inf)
            await until(lambda: bed.statuses.get("odd", {}).get("ended"))
            wait_s = await bed.longest_wait_s(since, 1)
        print(f"damaged {kind}: longest wait {calm_s:.2f} s, and {wait_s:.2f} s as it returns", end="; ")

    for kind in ("page", "row"):
        with tempfile.TemporaryDirectory() as folder:
            data, recording = Path(folder, "data"), RecordingInfo("odd", 1, FS, LEADS)
            with serving(Path(folder)) as url:
                asyncio.run(before(url))
            if kind == "page":
                damage_page(data, recording.key)
            else:
                with closing(sqlite3.connect(data / "holterd.sqlite")) as sql, sql:
                    sql.execute("INSERT INTO actions (recording, action) VALUES (?, x'c1')", (recording.key,))
            with serving(Path(folder)) as url:
                asyncio.run(after(url, kind))
            with open_store(data) as store:
                lost = (store.samples(recording, 0, len(samples)) != samples).any(axis=1).sum()
            print(f"{lost} of {len(samples):,} samples lost")


@app.command()
def backlog(hours: float = 12, mbit_s: float = 50) -> None:
    """VF begins with the live signal. The backlog comes just before that, or beside it."""
    samples = hours_of(hours)
    packets = list(payloads(samples, UPLOAD_PACKET))

    async def run(url: str, order: str, first: int) -> None:
        bed = Bed(url, vf_at_s=1, first=first)
        await upload(url, "bed", packets[: {"none": 0, "oldest first": None, "beside": 3}[order]], mbit_s)
        async with bed.streaming():
            await upload(url, "bed", packets[3:] if order == "beside" else [], mbit_s)
            await until(lambda: bed.vf_wait_s is not None, PATIENCE_S)
        print(f"backlog {order}: VF is raised {bed.vf_after_s:.1f} s after its onset")

    for order in ("none", "oldest first", "beside"):
        with tempfile.TemporaryDirectory() as folder, serving(Path(folder)) as url:
            asyncio.run(run(url, order, 0 if order == "none" else len(samples)))


if __name__ == "__main__":
    app()
