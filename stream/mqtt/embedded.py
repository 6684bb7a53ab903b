"""The broker that needs no set-up: amqtt, on loopback, with everything in memory."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from typing import Any

import amqtt.broker
import amqtt.errors

from detectors.errors import HolterdError
from stream.mqtt.broker import Broker

HOST = "127.0.0.1"
SETTLE_S = 0.02  # for a message that is between two of amqtt's queues


class PortTakenError(HolterdError):
    """Another program listens on the port."""


class _Broker(amqtt.broker.Broker):
    """amqtt, with some faults mended."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._clients: set[asyncio.Task[Any]] = set()

    async def _create_server_instance(
        self, listener_name: str, listener_type: Any, address: str | None, port: int, ssl_context: Any
    ) -> asyncio.Server:
        # amqtt always sets SO_REUSEADDR, with which Windows lets it share another broker's port.
        connected = partial(self.stream_connected, listener_name=listener_name)
        return await asyncio.start_server(connected, address, port)

    async def shutdown(self) -> None:
        # amqtt leaves its clients' tasks running.
        await asyncio.sleep(SETTLE_S)
        for client in self._clients:
            client.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)
        await super().shutdown()

    async def stream_connected(self, reader: Any, writer: Any, listener_name: str) -> None:
        client = asyncio.current_task()
        assert client
        self._clients.add(client)
        client.add_done_callback(self._clients.discard)
        # amqtt lets the error of a client that vanished escape, and may leave its socket open.
        with suppress(OSError, asyncio.CancelledError), closing(writer):
            await super().stream_connected(reader, writer, listener_name)

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        # amqtt forgets the messages that it has confirmed but not passed on when their sender leaves.
        # So report the departure only when there are none.
        wait_disconnect, queue = handler.wait_disconnect, client_session.delivered_message_queue

        async def wait_until_all_is_passed_on() -> Any:
            farewell = await wait_disconnect()
            while True:
                await asyncio.sleep(SETTLE_S)
                if queue.empty():
                    return farewell

        handler.wait_disconnect = wait_until_all_is_passed_on
        await super()._client_message_loop(client_session, handler)

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        # amqtt sends a new client the retained messages of everyone else's subscriptions.
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@asynccontextmanager
async def embedded_broker(port: int = 0) -> AsyncIterator[Broker]:
    """Run a broker on `port`, or on a free one, and give its address."""
    for name in ("amqtt", "transitions"):  # they log each departure, and raise whatever matters
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = _Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    try:
        await broker.start()
    except amqtt.errors.BrokerError as error:
        cause = getattr(error.__cause__, "strerror", error)
        raise PortTakenError(f"the embedded broker cannot listen on port {port}: {cause}") from error
    try:
        (listener,) = broker._servers["default"].instance.sockets
        yield Broker(f"mqtt://{HOST}:{listener.getsockname()[1]}")
    finally:
        await broker.shutdown()
