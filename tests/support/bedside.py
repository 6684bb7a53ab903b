"""Devices that publish to a broker in real time, from a thread, while a test or a benchmark looks on."""

import tempfile
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

from stream.packet import Packet, encode_binary
from tests.support.brokers import Listener, Mosquitto, Serve, free_port

PACKET_S = 0.25
BACKLOG_PACKET_S = 10


class Bedside:
    """`with Bedside(listener) as bedside:` sends each admitted signal in four packets a second."""

    def __init__(self, listener):
        self._listener = listener
        self._beds = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def send(self, device, signal, first, stop, **fields):
        """Publish a stretch at once. `signal` has `samples`, `fs` and `leads`."""
        step = round(BACKLOG_PACKET_S * signal.fs)
        end = fields.pop("end", False)
        for seq in range(first, stop, step):
            samples = signal.samples[seq : min(seq + step, stop)]
            last = end and seq + step >= stop
            packet = Packet(seq, signal.fs, "mV", tuple(signal.leads), samples, end=last, **fields)
            self._listener.publish(f"holter/{device}/samples", encode_binary(packet))

    def record(self, device, signal, **fields):
        """Publish a whole recording, and return its events."""
        self.send(device, signal, 0, len(signal.samples), end=True, **fields)
        return self._listener.wait_for_end(device)

    def admit(self, device, signal, backlog_s=0, **fields):
        """Publish the first `backlog_s` at once, and the rest in real time."""
        position = round(backlog_s * signal.fs)
        self.send(device, signal, 0, position, **fields)
        self._beds[device] = (signal, position, time.monotonic(), fields)

    def unplug(self, device):
        self._beds.pop(device, None)

    def _run(self):
        sent = {}
        while not self._closing.wait(PACKET_S):
            for device, (signal, origin, began, fields) in list(self._beds.items()):
                first = sent.get((device, began), origin)
                stop = min(origin + round((time.monotonic() - began) * signal.fs), len(signal.samples))
                if stop > first:
                    packet = Packet(
                        first, signal.fs, "mV", tuple(signal.leads), signal.samples[first:stop], **fields
                    )
                    self._listener.client.publish(f"holter/{device}/samples", encode_binary(packet), qos=1)
                    sent[device, began] = stop

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()


@contextmanager
def running_ward(*filters, flags=()):
    """Mosquitto, `holterd serve` with a station that keeps its port over a restart, and a `Bedside`."""
    with (
        tempfile.TemporaryDirectory() as data,
        Mosquitto() as broker,
        Serve(data, "--broker", broker.url, "--web-port", free_port(), *flags, web=True) as engine,
        Listener(broker.url, *filters) as mqtt,
        Bedside(mqtt) as bedside,
    ):
        yield SimpleNamespace(
            engine=engine, broker=broker, data=data, url=engine.urls["station"], mqtt=mqtt, bedside=bedside
        )
