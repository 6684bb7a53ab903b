"""A real engine and store in this process, with a direct line in place of the broker."""

import json
from contextlib import asynccontextmanager

import msgspec

from stream.engine import Engine
from stream.packet import Packet, encode_binary
from stream.settings import Settings
from stream.store import open_store
from stream.transport import Delivery
from tests.support.brokers import until


class Line:
    """A transport that keeps what is published, and counts what is acknowledged."""

    window = 1

    def __init__(self):
        self.connected = self.settled = self.reading = True
        self.messages, self.unconfirmed = [], []
        self.sent = self.acknowledged = 0

    @asynccontextmanager
    async def open(self, receive):
        self.receive = receive
        yield

    @property
    def backlog(self):
        return len(self.unconfirmed)

    def publish(self, topic, payload, *, retain=False, confirmed=None):
        if not self.connected:
            self.unconfirmed.append(topic)
            return
        self.messages.append((topic, json.loads(payload or "null")))
        if confirmed:
            confirmed()

    def set_reading(self, reading):
        self.reading = reading

    def _ack(self):
        self.acknowledged += 1

    def send(self, device, *messages, channel="samples", redelivered=False):
        for message in messages:
            if not isinstance(message, bytes):
                message = (
                    encode_binary(message) if isinstance(message, Packet) else json.dumps(message).encode()
                )
            self.sent += 1
            self.receive(Delivery(device, channel, message, self._ack, redelivered))

    def on(self, device, *names):
        topics = {f"holter/{device}/{name}" for name in names}
        return [message for topic, message in self.messages if topic in topics]

    def events(self, device):
        return self.on(device, "beats", "scores", "alerts")

    def alerts(self, device, kind):
        return [alert for alert in self.on(device, "alerts") if alert["kind"] == kind]

    def errors(self, device):
        return [error["code"] for error in self.on(device, "errors")]

    def alarms(self):
        return [message for topic, message in self.messages if topic == "holterd/alarms"]

    async def control(self, device, action, **fields):
        self.send(device, {"action": action, **fields}, channel="control")
        await self.stored()

    def status(self, device):
        return (self.on(device, "status") or [{}])[-1]

    async def stored(self):
        await until(lambda: self.acknowledged == self.sent)

    async def reached(self, device, **fields):
        """Wait until everything is acknowledged and the device's status has these values."""
        await self.stored()
        await until(lambda: fields.items() <= (self.status(device) or {}).items())


@asynccontextmanager
async def rig(folder, line=None, **tables):
    """Give the line to a running engine, which is `line.engine`. `tables` are as in the settings file."""
    line = line or Line()
    defaults = {
        "alerts": {"offline_s": 3600},
        "limits": {"backlog_events_per_s": 1e6},
        "timing": {"status_s": 0.05},
    }
    tables |= {name: values | tables.get(name, {}) for name, values in defaults.items()}
    with open_store(folder, engine=True) as line.store:
        line.engine = Engine(line.store, line, msgspec.convert(tables, Settings))
        async with line.engine.running():
            yield line
