"""The client that only listens, against real brokers."""

import asyncio
import signal
import socket

import pytest

from stream.mqtt import subscriber as module
from stream.mqtt.broker import Broker
from stream.mqtt.errors import BrokerError
from stream.mqtt.link import Link
from stream.mqtt.subscriber import Subscriber
from tests.support.brokers import Mosquitto, broker_url, free_port, until


def subscribed_to(url):
    heard = []
    return Subscriber(Broker(url), ["a/+"], lambda *message: heard.append(message)), heard


async def publish(url, *payloads):
    async with Link(url) as link:
        for payload in payloads:
            link.publish("a/b", payload)
        await link.drain()


@pytest.mark.parametrize("kind", ["mosquitto", "embedded"])
async def test_a_burst_is_heard_whole_and_in_order(kind):
    payloads = [b"", *(b"%d" % number for number in range(3000))]
    with broker_url(kind) as url:
        subscriber, heard = subscribed_to(url)
        async with subscriber:
            await publish(url, *payloads)
            await until(lambda: len(heard) == len(payloads))
        assert heard == [("a/b", payload) for payload in payloads]
        assert not subscriber.connected


async def test_it_subscribes_again_when_the_broker_returns(caplog):
    with Mosquitto() as broker:
        subscriber, heard = subscribed_to(broker.url)
        async with subscriber:
            broker.stop(signal.SIGKILL)
            await until(lambda: caplog.messages)
            assert not subscriber.connected
            broker.start()
            await until(lambda: subscriber.connected)
            await publish(broker.url, b"again")
            assert await until(lambda: heard) == [("a/b", b"again")]
    assert caplog.messages[0] == f"lost the broker at {broker.url}"


async def test_a_message_that_its_handler_fails_on_does_not_end_the_listening(caplog):
    numbers = []
    with Mosquitto() as broker:
        async with Subscriber(Broker(broker.url), ["a/+"], lambda _, payload: numbers.append(int(payload))):
            await publish(broker.url, b"one", b"2")
            assert await until(lambda: numbers) == [2]
    assert caplog.messages == ["could not handle a message on 'a/b'"]


async def test_an_absent_broker_is_named():
    with pytest.raises(BrokerError, match="nothing is listening"):
        await subscribed_to(f"mqtt://127.0.0.1:{free_port()}")[0].__aenter__()


async def test_a_broker_that_never_answers_is_named_and_hung_up_on(monkeypatch):
    monkeypatch.setattr(module, "CONNECT_TIMEOUT_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        with pytest.raises(BrokerError, match="no answer"):
            await subscribed_to(f"mqtt://127.0.0.1:{mute.getsockname()[1]}")[0].__aenter__()
        reader, writer = await asyncio.open_connection(sock=mute.accept()[0])
        assert b"MQTT" in await asyncio.wait_for(reader.read(), module.KEEPALIVE_S / 2)
        writer.close()
