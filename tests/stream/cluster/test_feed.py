import asyncio

import pytest

from stream.cluster.local import LocalCluster
from stream.mqtt.link import Link
from tests.support.brokers import until

nats = pytest.importorskip("nats")


async def test_deliveries_stay_in_order_through_losses_and_a_handover(folder):
    from stream.cluster.connection import Nats
    from stream.cluster.feed import Feed

    class Lossy(Feed):
        """Loses two messages on their way, once each."""

        losses = None

        def _take(self, message):
            if message.data in self.losses:
                self.losses.remove(message.data)
                return True
            return super()._take(message)

    with LocalCluster(folder, partitions=1) as cluster:
        async with Link(cluster.broker_urls[0], patient=True) as link:
            connection = Nats(cluster.cluster_url, link.broker)
            async with connection.running():
                await connection.call(connection.connect(lambda: None))
                await connection.call(connection.add_consumers(1))
                feed, first, second = Lossy(connection.client, 0, lambda: True), [], []
                feed.losses = {b"3", b"17"}
                pulling = asyncio.create_task(connection.call(feed.run()))
                for number in range(30):
                    link.publish("holter/bed-1/samples", b"%d" % number)
                term = await feed.terms.get()
                term.attach(first.append)
                await until(lambda: len(first) >= 30)
                for delivery in first[:10]:
                    delivery.ack()
                manager = connection.client.jsm(timeout=60)
                while (await connection.call(manager.stream_info("$MQTT_msgs"))).state.messages > 20:
                    await asyncio.sleep(0.05)
                await connection.call(feed.start_over(term))
                (await feed.terms.get()).attach(second.append)
                await until(lambda: len(second) >= 20)
                pulling.cancel()
    assert not feed.losses
    assert [int(delivery.payload) for delivery in first] == list(range(30))
    assert [(int(each.payload), each.redelivered) for each in second] == [(n, True) for n in range(10, 30)]
