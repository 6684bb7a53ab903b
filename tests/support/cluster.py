"""Devices that stream into a local cluster while its parts are made to fail."""

import asyncio
import json
import signal
import time
from contextlib import asynccontextmanager
from functools import partial
from itertools import count, cycle

import httpx
import nats
import numpy as np

from stream.cluster.layout import STREAM
from stream.mqtt.broker import Broker
from stream.mqtt.link import Link
from stream.packet import Packet, encode_binary
from stream.store import open_store
from tests.support import packets
from tests.support.brokers import until

FS = packets.FS


async def metric(worker, name):
    async with httpx.AsyncClient(trust_env=False, verify=False, timeout=60) as client:
        text = (await client.get(f"{worker.urls['metrics']}/metrics")).text
    return next(float(line.split()[1]) for line in text.splitlines() if line.startswith(f"{name} "))


@asynccontextmanager
async def roaming(link, urls):
    """An open link that tries the next node whenever it is without one, as behind a load balancer."""

    async def roam():
        for url in cycle(urls):
            if not link.connected:
                link.broker = Broker(url)
            await asyncio.sleep(0.2)

    async with link:
        task = asyncio.create_task(roam())
        try:
            yield link
        finally:
            task.cancel()


class Trial:
    """The devices are plain MQTT clients: what NATS has confirmed, they never send again."""

    def __init__(self, cluster, devices, partitions):
        self.cluster, self.partitions = cluster, partitions
        self.signals = {f"bed-{n}": packets.signal(600, n % 3, vt_at=20 + n % 3) for n in range(devices)}
        self.heard = {device: {} for device in self.signals}
        self.status = {device: {"sample": 0, "ended": False} for device in self.signals}
        self.errors = []
        self.sent = 0
        self._ending = False
        self._overtake = None  # takes the next packet of the first device, in place of the link

    @asynccontextmanager
    async def running(self):
        urls = self.cluster.broker_urls
        listener = Link(urls[0], session="trial", patient=True)

        def hear(message):
            listener.acknowledger(message)()
            _, device, name = message.topic.split("/")
            body = json.loads(message.payload)
            if name == "status":
                self.status[device] = max(body, self.status[device], key=lambda s: (s["sample"], s["ended"]))
            elif name == "errors":
                self.errors.append(body)
            else:
                assert self.heard[device].setdefault(body["id"], body) == body

        listener.subscribe("holter/+/+", hear)
        async with roaming(listener, urls), roaming(Link(urls[1], patient=True), urls) as link:
            streaming = asyncio.create_task(self._stream(link))
            try:
                yield self
                self._ending = True
                await streaming
                await until(lambda: all(status["ended"] for status in self.status.values()))
                await self._hear_stragglers()
            finally:
                streaming.cancel()

    async def _stream(self, link):
        began = time.monotonic()
        for second in count():
            end = self._ending or second == 599
            for index, (device, samples) in enumerate(self.signals.items()):
                await asyncio.sleep(began + second + index / len(self.signals) - time.monotonic())
                packet = Packet(second * FS, FS, "mV", packets.LEADS, samples[second * FS :][:FS], end=end)
                send = partial(link.publish, f"holter/{device}/samples", encode_binary(packet))
                if index == 0 and self._overtake and not self._overtake.done():
                    self._overtake.set_result(send)
                else:
                    send()
            self.sent = (second + 1) * FS
            if end:
                return

    async def _hear_stragglers(self):
        """NATS sends again, after a while, what a dead node had on its way to a subscriber."""
        with open_store(self.cluster.store_url) as store:
            self.stored = {
                device: packets.by_id(store.iter_events(store.recording(device))) for device in self.signals
            }
        await until(
            lambda: all(self.heard[device].keys() >= self.stored[device].keys() for device in self.signals)
        )

    async def served(self):
        """Wait until every device has been analyzed past all that it has sent by now."""
        target = self.sent + FS
        await until(lambda: all(status["sample"] > target for status in self.status.values()))

    def live_workers(self):
        return [worker for worker in self.cluster.workers if worker.process]

    async def shares(self):
        return [int(await metric(worker, "holterd_partitions")) for worker in self.live_workers()]

    async def balanced(self):
        async with asyncio.timeout(180):
            while True:
                shares = await self.shares()
                if sum(shares) == self.partitions and max(shares) == -(-self.partitions // len(shares)):
                    return shares
                await asyncio.sleep(0.5)

    async def _timed(self):
        began = time.monotonic()
        await self.served()
        return time.monotonic() - began

    # Each fault returns the seconds until every device was served again, and leaves two workers running.

    async def pause_a_worker(self):
        worker = self.live_workers()[0]
        worker.send(signal.SIGSTOP)
        try:
            return await self._timed()
        finally:
            worker.send(signal.SIGCONT)

    async def add_a_worker(self):
        await asyncio.to_thread(self.cluster.start_worker(*self.flags).wait_ready)
        await self.balanced()
        return await self._timed()

    async def kill_a_worker(self):
        self.live_workers()[0].stop(signal.SIGKILL)
        return await self._timed()

    async def kill_a_nats_node(self):
        """The one that leads the stream."""
        async with await nats.connect(self.cluster.cluster_url.split(",")) as client:
            leader = (await client.jsm(timeout=60).stream_info(STREAM)).cluster.leader
        node = self.cluster.nodes[int(leader[-1]) - 1]
        node.stop(signal.SIGKILL)
        seconds = await self._timed()
        node.start()
        return seconds

    async def overtake_a_packet(self):
        """What an election can do to a packet, made certain: it comes 7 s after its successors."""
        async with await nats.connect(self.cluster.cluster_url.split(",")) as client:
            answer = await client.request(f"$JS.API.STREAM.LEADER.STEPDOWN.{STREAM}", timeout=60)
        assert json.loads(answer.data).get("success"), answer.data
        self._overtake = asyncio.get_running_loop().create_future()
        send = await self._overtake
        overtaken_until = self.sent + 8 * FS
        await until(lambda: self.status["bed-1"]["sample"] >= overtaken_until)
        send()
        return await self._timed()

    async def restart_postgresql(self):
        """An immediate stop, so that it has to recover as from a crash."""
        began, postgres = time.monotonic(), self.cluster.postgres
        await asyncio.to_thread(postgres.stop, signal.SIGQUIT)
        await asyncio.sleep(2)
        postgres.start()
        await self.served()
        return time.monotonic() - began

    def check(self):
        """Compare events and samples with an unbroken Monitor's, and count the events."""
        with open_store(self.cluster.store_url) as store:
            for device, samples in self.signals.items():
                [recording] = store.recordings(device)
                np.testing.assert_array_equal(store.samples(recording, 0, self.sent), samples[: self.sent])
                expected = packets.by_id(packets.expected(samples[: self.sent], device))
                stored = self.stored[device]
                odd = sorted(key for key in stored | expected if stored.get(key) != expected.get(key))
                errors = [error for error in self.errors if error["device"] == device]
                assert not odd, f"{len(odd)} stored events of {device} differ: {odd[:6]}; errors {errors[:2]}"
                assert self.heard[device] == expected, f"the published events of {device} differ"
        return sum(map(len, self.stored.values()))


FAULTS = (
    "pause_a_worker",
    "add_a_worker",
    "kill_a_worker",
    "restart_postgresql",
    "overtake_a_packet",
    "kill_a_nats_node",
)


async def run_faults(cluster, devices, partitions, *flags, faults=FAULTS, report=print):
    """Start two workers, and put the cluster through one fault after another."""
    trial = Trial(cluster, devices, partitions)
    trial.flags = flags
    for worker in [cluster.start_worker(*flags) for _ in range(2)]:
        worker.wait_ready()
    async with trial.running():
        for fault in faults:
            shares = await trial.balanced()
            seconds = await getattr(trial, fault)()
            report(f"{fault.replace('_', ' '):20} from shares {shares}: all served after {seconds:.1f} s")
    events = trial.check()
    report(f"{events:,} events of {devices} devices equal an unbroken engine's")
    return events
