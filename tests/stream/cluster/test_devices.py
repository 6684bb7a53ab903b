import asyncio
import json
import signal as signals

import pytest
from msgspec.structs import replace

from stream.cluster.local import LocalCluster
from stream.mqtt.link import Link
from stream.packet import encode_binary
from stream.store import open_store
from stream.topics import partition_of
from tests.support.brokers import until
from tests.support.packets import FS, by_id, expected, packets, signal

pytest.importorskip("nats")

PARTITIONS = 3
EXPECTED = [f"bed-{number}" for number in range(6)]


async def test_the_rule_and_inferred_numbering_hold_when_another_worker_takes_over(folder):
    settings = folder / "holterd.toml"
    settings.write_text(f"expected = {EXPECTED}\n[alerts]\nunmonitored_s = 2\ndisabled = ['offline']\n")
    statuses = {}

    def hear(message):
        statuses[message.topic.split("/")[1]] = json.loads(message.payload)

    def unmonitored():
        return {device for device, status in statuses.items() if "unmonitored" in str(status["alerts"])}

    counted = [replace(packet, seq=packet.seq // FS) for packet in packets(signal(70, vt_at=25))]
    with (
        LocalCluster(folder, partitions=PARTITIONS) as cluster,
        open_store(cluster.store_url, engine=True) as store,
    ):
        first = cluster.start_worker("--config", str(settings))
        await asyncio.to_thread(first.wait_ready)
        link = Link(cluster.broker_urls[0], patient=True)
        link.subscribe("holter/+/status", hear)
        async with link:
            async with asyncio.timeout(120):
                while unmonitored() != {*EXPECTED, "junk"}:
                    link.publish("holter/junk/samples", b"rubbish")
                    await asyncio.sleep(0.1)
            for packet in counted[:30]:
                link.publish("holter/counter/samples", encode_binary(packet))
            await until(lambda: statuses.get("counter", {}).get("sample") == 30 * FS)
            first.stop(signals.SIGKILL)
            await asyncio.to_thread(cluster.start_worker("--config", str(settings)).wait_ready)
            for packet in counted[30:]:
                link.publish("holter/counter/samples", encode_binary(packet))
            for device in EXPECTED:  # each must come to the engine that has missed it
                link.publish(
                    f"holter/{device}/samples", encode_binary(packets(signal(), 40 * FS, end=False)[0])
                )
            await until(lambda: statuses["counter"]["ended"] and unmonitored() == {"junk"})
        stored = by_id(store.iter_events(store.recording("counter")))
        assert stored == by_id(expected(signal(70, vt_at=25), "counter"))
        with store.database.read() as sql:
            placed = set(sql.execute("SELECT device, part FROM recordings"))
        assert placed == {(device, partition_of(device, PARTITIONS)) for device in statuses}
        assert len(store.alerts(kind="unmonitored").items) == len(EXPECTED) + 1
