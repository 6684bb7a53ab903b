"""Streams devices through Mosquitto while something goes wrong, and checks that nothing was lost."""

import asyncio
import random
import signal as signals
import socket
import threading
import time
from contextlib import ExitStack, suppress

import numpy as np

from stream.mqtt.link import Link
from stream.packet import Packet, encode_binary
from stream.store import open_store
from tests.support.brokers import Listener, Mosquitto, Serve, wait_until
from tests.support.packets import FS, LEADS, by_id, expected

QUEUE = "max_queued_messages 1000000\nset_tcp_nodelay true"
# However slow the machine, the clock must add nothing to the events.
SETTINGS = "alerts.offline_s = 3600\n[timing]\nreorder_s = 3600\nlate_s = 3600\ncheckpoint_s = 60\n"


def differences(events, wanted):
    """The first few pairs of events that have one id and differ, with None for one that is absent."""
    events, wanted = by_id(events), by_id(wanted)
    pairs = [(events.get(name), wanted.get(name)) for name in wanted | events]
    return [pair for pair in pairs if pair[0] != pair[1]][:3]


class Cable:
    """A loopback TCP relay whose connections can be cut."""

    def __init__(self, port):
        self._server, self._port, self._sockets = socket.create_server(("127.0.0.1", 0)), port, []
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._server.accept()[0]:
                far = socket.socket()
                self._sockets += [near, far]
                far.connect_ex(("127.0.0.1", self._port))
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._relay, args=pair, daemon=True).start()

    def _relay(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with suppress(OSError), each:
                each.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.cut()
        with suppress(OSError), self._server:
            self._server.shutdown(socket.SHUT_RDWR)


class Trial(ExitStack):
    """These devices never resend what the broker has confirmed, so whatever the engine loses stays lost."""

    def __init__(self, folder, samples, *, devices=3, packets_per_s=60, seed=0):
        super().__init__()
        self.data, self.samples, self.random = folder / "data", samples, random.Random(seed)
        self.devices, self._packets_per_s = [f"bed-{index}" for index in range(devices)], packets_per_s
        self._config = folder / "settings.toml"
        self._config.write_text(SETTINGS)
        self._enough = threading.Event()
        self.length = 0

    def __enter__(self):
        self.broker = self.enter_context(Mosquitto(QUEUE))
        self.cable = Cable(self.broker.port)
        self.callback(self.cable.close)
        filters = [f"holter/+/{name}" for name in ("beats", "scores", "alerts", "status", "errors")]
        self.listener = self.enter_context(Listener(self.broker.url, *filters, "holterd/#"))
        self.engine = self.enter_context(
            Serve(self.data, "--broker", self.cable.url, "--config", self._config)
        )
        self._sending = threading.Thread(target=lambda: asyncio.run(self._send()), daemon=True)
        self._sending.start()
        self.callback(self._enough.set)
        return self

    def _signal(self, index, first, stop):
        return self.samples.take(np.arange(first, stop) + 7919 * index, axis=0, mode="wrap")

    async def _send(self):
        async with Link(self.broker.url) as link:
            end = False
            while not end:
                first, end = self.length, self._enough.is_set()
                self.length += FS
                for index, device in enumerate(self.devices):
                    packet = Packet(first, FS, "mV", LEADS, self._signal(index, first, self.length), end=end)
                    link.publish(f"holter/{device}/samples", encode_binary(packet))
                await asyncio.sleep(len(self.devices) / self._packets_per_s)
            await link.drain()

    def progress(self):
        """Wait until the engine has analyzed more, and then for a random moment."""
        before = self.listener.status(self.devices[0]).get("sample", 0)
        wait_until(lambda: self.listener.status(self.devices[0]).get("sample", 0) > before, "progress")
        time.sleep(self.random.uniform(0, 0.4))

    def kill_engine(self):
        if self.random.random() < 0.7:
            self.progress()
        else:
            time.sleep(self.random.uniform(0, 0.1))  # perhaps in the middle of recovering
        self.engine.stop(signals.SIGKILL)
        self.engine.start()

    def restart_broker(self):
        self.progress()
        self.broker.stop()
        self.broker.start()

    def cut_connections(self):
        self.progress()
        self.cable.cut()

    def fill_disk(self, fill, free):
        self.progress()
        told = len(self.listener.on(self.devices[0], "errors"))
        fill()
        errors = wait_until(lambda: self.listener.on(self.devices[0], "errors")[told:], "the error")
        assert errors[0]["code"] == "store_unavailable"
        free()

    def verify(self):
        """End the streams, and compare all that was published and stored with an unbroken run."""
        self._enough.set()
        self._sending.join()
        published = {device: self.listener.wait_for_end(device) for device in self.devices}
        assert self.engine.stop() == 0, "".join(self.engine.lines)
        count = 0
        with open_store(self.data) as store:
            with store.database.read() as sql:
                assert sql.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            for index, device in enumerate(self.devices):
                samples = self._signal(index, 0, self.length)
                unbroken = expected(samples, device)
                (recording,) = store.recordings(device)
                stored = list(store.iter_events(recording))
                assert np.array_equal(store.samples(recording, 0, self.length), samples), "samples were lost"
                assert not (wrong := differences(published[device], unbroken)), f"published: {wrong}"
                assert not (wrong := differences(stored, unbroken)), f"stored: {wrong}"
                assert len(stored) == len(unbroken)
                count += len(unbroken)
        deliveries = sum(
            len(self.listener.on(device, "beats", "scores", "alerts")) for device in self.devices
        )
        return {
            "packets": self.length // FS * len(self.devices),
            "events": count,
            "repeated": deliveries - count,
        }
