"""A client that only receives packets and publishes fixed messages: the yardstick of service_load."""

import asyncio
import socket
import sys
from collections.abc import Iterator

import aiomqtt
import paho.mqtt.client as paho

SAMPLES = "holter/+/samples"
BODY = b"x" * 250  # about the mean of a beat and a status
NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def counts(per_packet: float) -> Iterator[int]:
    """Whole numbers with this mean."""
    owed = 0.0
    while True:
        count, owed = divmod(owed + per_packet, 1)
        yield int(count)


async def with_aiomqtt(port: int, per_packet: float) -> None:
    async with aiomqtt.Client("127.0.0.1", port, socket_options=[NO_DELAY]) as client:
        await client.subscribe(SAMPLES, qos=1)
        print("ready", flush=True)
        replies = counts(per_packet)
        async for message in client.messages:
            for _ in range(next(replies)):
                await client.publish(message.topic.value.replace("samples", "status"), BODY, qos=1)


def with_paho(port: int, per_packet: float) -> None:
    replies = counts(per_packet)

    def reply(client: paho.Client, _: object, message: paho.MQTTMessage) -> None:
        for _ in range(next(replies)):
            client.publish(message.topic.replace("samples", "status"), BODY, qos=1)

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 0
    client.on_socket_open = lambda _client, _data, opened: opened.setsockopt(*NO_DELAY)
    client.on_connect = lambda *_: client.subscribe(SAMPLES, qos=1)
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.on_message = reply
    client.connect("127.0.0.1", port)
    client.loop_forever()


if __name__ == "__main__":
    library, port, per_packet = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
    if library == "aiomqtt":
        asyncio.run(with_aiomqtt(port, per_packet))
    else:
        with_paho(port, per_packet)
