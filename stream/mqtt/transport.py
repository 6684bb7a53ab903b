"""The engine's MQTT transport."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Literal

from stream.mqtt.broker import Broker
from stream.mqtt.frames import Message
from stream.mqtt.handshake import RECEIVE_WINDOW
from stream.mqtt.intake import Intake
from stream.mqtt.link import Link
from stream.topics import ENGINE_STATUS, INBOUND, topic
from stream.transport import Delivery

log = logging.getLogger(__name__)

FAREWELL_S = 3.0

Report = Callable[[str | None, Literal["bad_packet", "broker", "lost"], str], None]  # device, code, text


class MqttTransport:
    """Two connections: a persistent session that takes packets, and a plain one that publishes.

    They are apart so that events and errors still leave while the intake is held up. The intake's
    connection carries the last will, since it is the one that `online` speaks of.

    `known` says that the broker ought to have the session. Set `report` to hear what it loses or refuses.
    """

    def __init__(self, broker: Broker, session: str, *, mqtt5: bool = True, known: bool = False) -> None:
        self.report: Report = lambda _device, _code, text: log.warning("%s", text)
        will = (ENGINE_STATUS, b"offline")
        self._intake = Intake(
            broker, session, lambda text: self.report(None, "lost", text), known=known, mqtt5=mqtt5, will=will
        )
        self._output = Link(broker, mqtt5=mqtt5, patient=True, sounding=True)
        for link in (self._intake, self._output):
            link.on_refusal = lambda error: self.report(None, "broker", str(error))
        self.publish = self._output.publish
        self.set_reading = self._intake.set_reading

    @property
    def connected(self) -> bool:
        return self._intake.connected and self._output.is_answering()

    @property
    def settled(self) -> bool:
        return not self._intake.refetching

    def trouble(self) -> str | None:
        error = self._intake.refusal() or self._output.refusal()
        return str(error) if error else None

    @property
    def backlog(self) -> int:
        return self._output.backlog

    @property
    def window(self) -> int:
        return 1 if self._intake.window_is_full else RECEIVE_WINDOW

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
            # A broker's rights may date from a release without `control`.
            intake.subscribe(topic("+", channel), deliver, optional=channel == "control")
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
