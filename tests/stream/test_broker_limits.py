"""What brokers drop, refuse and forget, against a real Mosquitto wherever it can be made to."""

import asyncio
import json
import random
import signal as signals
from contextlib import asynccontextmanager

import numpy as np
import pytest

from stream.gateway import gateway
from stream.mqtt import frames, handshake, outbox
from stream.mqtt import link as link_module
from stream.mqtt.broker import Broker
from stream.mqtt.errors import BrokerRefusedError
from stream.mqtt.intake import Intake
from stream.mqtt.link import Link
from stream.mqtt.patience import FIRST_RETRY_S, GROWTH
from stream.packet import encode_binary
from stream.sender import Sender
from stream.settings import Limits, Settings, Timing
from stream.store import StoreUnavailableError
from tests.support.brokers import Listener, Mosquitto, until
from tests.support.packets import FS, LEADS, by_id, expected, packets, signal

PATIENT = Timing(reorder_s=3600, late_s=3600)


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(link_module, "RETRY_REFUSED_S", 0.05)


def errors(listener):
    return [json.loads(body) for topic, body in listener.messages[:] if topic == "holterd/errors"]


class Script:
    """A broker of MQTT 3.1.1 or 5 that does only what a test tells it."""

    def __init__(self, *, mqtt5=False, resumed=False, hangs_up_over=None):
        self.mqtt5, self.resumed, self.hangs_up_over = mqtt5, resumed, hangs_up_over
        self.grant, self.unanswered = 1, 0
        self.logins, self.pubacks, self.published = 0, [], []

    @asynccontextmanager
    async def running(self):
        async with await asyncio.start_server(self._serve, "127.0.0.1", 0) as server:
            yield Broker(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")

    def send(self, *mids):
        self._writer.write(b"".join(frames.publish("t", b"%d" % mid, False, mid, self.mqtt5) for mid in mids))

    async def _serve(self, reader, writer):
        self._writer, splitter, properties = writer, frames.Splitter(), b"\0" * self.mqtt5
        while not writer.is_closing() and (data := await reader.read(2**16)):
            for first, body in splitter.split(data):
                if first >> 4 == 1 and body[6] == 5 and not self.mqtt5:
                    writer.write(b"\x20\x02\0\x01")
                elif first >> 4 == 1:
                    self.logins += 1
                    writer.write(frames.frame(0x20, bytes([self.resumed, 0]) + properties))
                elif first >> 4 == 8:
                    filters = sum(body.count(end) for end in (b"t\x01", b"e\x01"))
                    writer.write(frames.frame(0x90, body[:2] + properties + bytes([self.grant] * filters)))
                elif first >> 4 == frames.PUBACK:
                    self.pubacks.append(int.from_bytes(body))
                elif first >> 4 == frames.PUBLISH and len(body) > (self.hangs_up_over or len(body)):
                    writer.close()
                    break
                elif first >> 4 == frames.PUBLISH:
                    self.published.append(message := frames.read_publish(first, body, self.mqtt5))
                    if len(self.published) > self.unanswered:
                        writer.write(frames.puback(message.mid))
                elif first == frames.PING[0]:
                    writer.write(b"\xd0\0")
        writer.close()


async def test_a_stalled_store_behind_mosquittos_defaults_loses_nothing(tmp_path, monkeypatch):
    samples = np.tile(signal(70), (100, 1))
    settings = Settings(timing=PATIENT, limits=Limits(intake_mb=1))

    def stalled(_):
        raise StoreUnavailableError("the disk is full")

    with Mosquitto() as broker, Listener(broker.url, "holterd/errors", "holterd/status") as listener:
        async with gateway(tmp_path, settings, broker=Broker(broker.url)) as (engine, _):
            with monkeypatch.context() as patch:
                patch.setattr(engine._writer, "write", stalled)
                async with Link(broker.url) as device:
                    for packet in packets(samples):
                        device.publish("holter/bed/samples", encode_binary(packet))
                    await device.drain()
            assert "are being dropped" in (broker.folder / "log").read_text()
            await until(lambda: (engine.status("bed") or {}).get("stored") == len(samples))
            await engine.submit("after", packets(signal())[0])  # a status is ahead of its commit
            stored = engine.store.samples(engine.store.recording("bed"), 0, len(samples))
            assert ("holterd/status", b"offline") not in listener.messages
    np.testing.assert_array_equal(stored, samples)
    assert "lost" not in [error["code"] for error in errors(listener)]


@pytest.mark.parametrize("away", [False, True])
async def test_what_overflows_mosquittos_queue_is_counted(away, monkeypatch):
    monkeypatch.setattr(handshake, "RECEIVE_WINDOW", 200)
    sent, received, held, losses = 3000, [], [], []

    def intake():
        link = Intake(Broker(broker.url), "s", losses.append)
        link.subscribe(
            "t", lambda message: (received.append(message), held.append(link.acknowledger(message)))
        )
        return link

    async def flood():
        async with Link(broker.url) as device:
            for _ in range(sent):
                device.publish("t", b"")
            await device.drain()

    def answer_all():
        while held:
            held.pop(0)()
        return losses

    with Mosquitto() as broker:
        if away:
            async with intake():
                pass
            await flood()
        async with intake():
            if not away:
                await flood()
            [loss] = await until(answer_all)
    assert f"dropped {sent - len(received):,} messages" in loss


async def test_a_broker_that_does_not_count_its_ids_is_not_accused():
    script, losses, received = Script(mqtt5=True), [], []
    mids = [1, 51, 101, 1, 2, 3, *range(1, 150), *range(1, 150), 1, 51, 4000]
    async with script.running() as broker:
        link = Intake(broker, "s", losses.append)
        link.subscribe("t", lambda message: (received.append(message.mid), link.acknowledger(message)()))
        async with link:
            script.send(*mids)
            await until(lambda: script.pubacks == mids)
    assert (received, losses, script.logins) == (mids, [], 1)


@pytest.mark.parametrize("seed", range(5))
async def test_pubacks_leave_in_the_order_of_arrival(seed):
    script, answers, mids = Script(), [], list(range(1, 41))
    async with script.running() as broker:
        link = Link(broker, session="s")
        link.subscribe("t", lambda message: answers.append((message.mid, link.acknowledger(message))))
        async with link:
            script.send(*mids)
            await until(lambda: len(answers) == len(mids))
            assert link.window_is_full
            *others, (withheld, last) = random.Random(seed).sample(answers, len(answers))
            for _, answer in others:
                answer()
            link.publish("t", b"")
            await link.drain()
            assert script.pubacks == mids[: withheld - 1]
            last()
            await until(lambda: script.pubacks == mids)
            assert not link.window_is_full


async def test_a_message_whose_puback_never_comes_is_sent_again(monkeypatch):
    monkeypatch.setattr(handshake, "KEEPALIVE_S", 1)
    script = Script()
    script.unanswered = 1
    async with script.running() as broker, Link(broker) as link:
        link.publish("t", b"once")
        await until(lambda: not link.backlog)
    assert [message.payload for message in script.published] == [b"once", b"once"]


async def test_a_message_on_a_filter_that_we_no_longer_want_holds_up_no_other():
    script = Script()
    async with script.running() as broker, Link(broker, session="s"):
        script.send(1, 2)
        await until(lambda: script.pubacks == [1, 2])


@pytest.mark.parametrize("mqtt5", [False, True])
@pytest.mark.parametrize("when", ["resumed", "later"])
async def test_a_refused_subscription_is_told_and_asked_for_again(when, mqtt5):
    script, told = Script(mqtt5=mqtt5, resumed=when == "resumed"), []
    script.grant = 0x80
    async with script.running() as broker:
        link = Link(broker, session="s")
        link.on_refusal = told.append
        if when == "resumed":
            link.subscribe("t", print)
        async with link:
            if when == "later":
                link.subscribe("t", print)
            assert "refused the subscription to t" in str(await until(link.refusal))
            script.grant = 1
            await until(lambda: not link.refusal())
    assert len(told) == 1


async def test_refused_alerts_make_the_engine_unready_and_leave_in_order_once_allowed(tmp_path):
    acl, samples = tmp_path / "acl", signal(70, vt_at=25)
    acl.write_text("topic readwrite #\ntopic deny holter/+/alerts\n")
    with Mosquitto(f"acl_file {acl}") as broker, Listener(broker.url, "holter/+/+", "holterd/#") as listener:
        async with gateway(tmp_path, Settings(timing=PATIENT), broker=Broker(broker.url)) as (engine, _):
            async with Sender(broker.url, "bed", fs=FS, leads=LEADS) as sender:
                await sender.send(samples)
            assert "holter/bed/alerts: Not authorized" in engine.metrics.trouble()
            assert [error["code"] for error in await until(lambda: errors(listener))] == ["broker"]
            assert "alert" in [event["type"] for _, events in engine._writer.owed() for event in events]
            acl.write_text("topic readwrite #\n")
            broker.process.send_signal(signals.SIGHUP)
            await until(lambda: by_id(listener.events("bed")) == by_id(expected(samples, "bed")))
            await until(lambda: not engine._writer.owed() and not engine.metrics.trouble())
    assert listener.on("bed", "alerts") == [each for each in expected(samples, "bed") if "kind" in each]


@pytest.mark.parametrize("limit", ["", "max_inflight_messages 32", "max_inflight_messages 1000"])
async def test_a_narrow_window_is_warned_of_at_the_start(limit, caplog):
    with Mosquitto(limit) as broker:
        async with Intake(Broker(broker.url), "s", print):
            assert ("messages in flight" in caplog.text) == limit.endswith(" 32")


async def test_a_broker_may_forbid_the_probe(tmp_path):
    (tmp_path / "acl").write_text("topic readwrite t\n")
    with Mosquitto(f"acl_file {tmp_path}/acl\nlog_type all") as broker:
        link = Intake(Broker(broker.url), "s", print)
        link.subscribe("t", lambda message: link.acknowledger(message)())
        async with link:
            for _ in range(200):
                link.publish("t", b"")
            await until(lambda: "Denied PUBLISH" in (broker.folder / "log").read_text())
            await link.drain()
            assert not link.refusal()


async def test_a_sender_that_may_not_publish_says_so(tmp_path):
    (tmp_path / "acl").write_text("topic read #\n")
    with Mosquitto(f"acl_file {tmp_path}/acl") as broker, pytest.raises(BrokerRefusedError, match="Not auth"):
        async with Sender(broker.url, "bed", fs=FS, leads=LEADS) as sender:
            await sender.send(signal())


@pytest.mark.parametrize("limit", ["max_packet_size 10000", "message_size_limit 10000"])
@pytest.mark.parametrize("binary", [False, True])
async def test_a_packet_over_the_brokers_limit_goes_in_parts(tmp_path, limit, binary, caplog):
    with Mosquitto(limit) as broker:
        async with gateway(tmp_path, Settings(timing=PATIENT), broker=Broker(broker.url)) as (engine, _):
            async with Sender(broker.url, "bed", fs=FS, leads=LEADS, binary=binary) as sender:
                await until(lambda: sender._engine.online)
                await sender.send(signal(), end=True)
            stored = by_id(engine.store.iter_events(engine.store.recording("bed")))
    assert stored == by_id(expected(signal(), "bed")) and "lost the broker" not in caplog.text


async def test_a_broker_that_only_hangs_up_gets_parts_or_else_ever_longer_pauses():
    script = Script(hangs_up_over=30_000)
    async with script.running() as broker:
        async with Sender(broker, "bed", fs=FS, leads=LEADS) as sender:
            await sender.send(signal())
        assert sum(len(message.payload) for message in script.published) > signal().nbytes
        script.logins, clock = 0, asyncio.get_running_loop().time
        async with Link(broker) as link:
            began = clock()
            link.publish("t", bytes(40_000))
            await until(lambda: script.logins == 8)
            assert clock() - began > sum(FIRST_RETRY_S * GROWTH**tries for tries in range(7)) / 2


async def test_only_a_session_that_an_outside_broker_has_lost_is_warned_of(tmp_path, caplog):
    for _ in range(2):
        async with gateway(tmp_path / "embedded"):
            pass
    with Mosquitto("persistence false") as broker:
        for _ in range(2):
            async with gateway(tmp_path, broker=Broker(broker.url)):
                pass
        assert "session" not in caplog.text
        broker.stop()
        broker.start()
        async with gateway(tmp_path, broker=Broker(broker.url)):
            assert caplog.text.count("has lost our session") == 1
            broker.stop()
            broker.start()
            await until(lambda: caplog.text.count("has lost our session") == 2)
    assert {record.levelname for record in caplog.records if "session" in record.message} == {"WARNING"}


@pytest.mark.parametrize("seed", range(30))
def test_through_refusals_and_cuts_each_topic_is_confirmed_only_once_it_is_whole(seed):
    draw, taken, confirmed = random.Random(seed), [], []
    box, forbidden, flying = outbox.Outbox(lambda *_: None), set(), []

    def exchange():
        flying.extend(box.sendable(4))
        if flying:
            mid, message = flying.pop(0)
            if message.topic not in forbidden:
                taken.append(int(message.payload))
            box.answer(mid, 0x87 if message.topic in forbidden else 0)

    def confirm(number):
        assert {number - 2, number - 1, number} <= set(taken)
        confirmed.append(number)

    for number in range(90):
        box.add(
            draw.choice("abc"),
            b"%d" % number,
            confirmed=(lambda n=number: confirm(n)) if number % 3 == 2 else None,
        )
        forbidden ^= {draw.choice("abc")} if draw.random() < 0.2 else set()
        if draw.random() < 0.1:
            flying.clear()
            box.recall()
        if draw.random() < 0.3:
            box.retry()
        for _ in range(draw.randrange(3)):
            exchange()
    forbidden.clear()
    for _ in range(200):
        box.retry()
        exchange()
    assert (sorted(taken), sorted(confirmed)) == (list(range(90)), list(range(2, 90, 3)))
    assert not box.refusals and not box
