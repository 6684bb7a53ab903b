"""The engine's MQTT transport."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from stream.mqtt.broker import Broker
from stream.mqtt.frames import Message
from stream.mqtt.link import Link
from stream.topics import ENGINE_STATUS, INBOUND, topic
from stream.transport import Delivery

log = logging.getLogger(__name__)

FAREWELL_S = 3.0
MOSQUITTO_WINDOW = 20  # its default, where the client has no say


class MqttTransport:
    """Two connections: a persistent session that takes packets, and a plain one that publishes.

    They are apart so that events and errors still leave while the intake is held up. The intake's
    connection carries the last will, since it is the one that `online` speaks of.
    """

    settled = True  # one broker keeps each device's order

    def __init__(self, broker: Broker, session: str, *, mqtt5: bool = True) -> None:
        will = (ENGINE_STATUS, b"offline")
        self._intake = Link(broker, session=session, mqtt5=mqtt5, will=will, patient=True)
        self._output = Link(broker, patient=True)
        self.publish = self._output.publish
        self.set_reading = self._intake.set_reading

    @property
    def connected(self) -> bool:
        return self._intake.connected and self._output.connected

    @property
    def backlog(self) -> int:
        return self._output.backlog

    @property
    def window(self) -> int:
        return self._intake.receive_window or MOSQUITTO_WINDOW

    @asynccontextmanager
    async def open(self, receive: Callable[[Delivery], None]) -> AsyncIterator[None]:
        intake = self._intake

        def deliver(message: Message) -> None:
            _, device, channel = message.topic.split("/")
            if message.retain:  # a copy that comes again with every subscription
                log.warning("ignored a retained message on %r", message.topic[:200])
                intake.acknowledger(message)()
            else:
                ack = intake.acknowledger(message)
                receive(Delivery(device, channel, message.payload, ack, message.dup))

        for channel in INBOUND:
            intake.subscribe(topic("+", channel), deliver)
        intake.on_connect.append(lambda: intake.publish(ENGINE_STATUS, b"online", retain=True))
        async with self._output, intake:
            try:
                yield
            finally:
                await self._say_farewell()

    async def _say_farewell(self) -> None:
        self._intake.on_connect.clear()
        if self.connected:
            with suppress(TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await self._output.drain()
        self._intake.publish(ENGINE_STATUS, b"offline", retain=True)
        self._intake.set_reading(True)
        if self._intake.connected:
            with suppress(TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await self._intake.drain()
