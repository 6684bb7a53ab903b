import asyncio
import json
import signal as signals

import httpx
import pytest

from stream.cluster.local import LocalCluster
from stream.mqtt.link import Link
from stream.packet import encode_binary
from stream.topics import partition_of
from tests.support.brokers import TIMEOUT_S, until
from tests.support.packets import packets, signal
from tests.support.receivers import SECRET, receiver

pytest.importorskip("nats")

PARTITIONS = 3
FIRST, SECOND = "patch-1", "patch-2"


async def test_a_patient_their_latch_and_a_sign_in_outlast_their_worker(folder):
    assert partition_of(FIRST, PARTITIONS) != partition_of(SECOND, PARTITIONS)
    statuses = {}

    def hear(message):
        statuses[message.topic.split("/")[1]] = json.loads(message.payload)

    async def worker():
        started = cluster.start_worker("--config", str(folder / "holterd.toml"), "--web", "--web-port", "0")
        await asyncio.to_thread(started.wait_ready)
        return started

    with (
        receiver() as (url, escalated),
        LocalCluster(folder, partitions=PARTITIONS) as cluster,
        httpx.Client(timeout=TIMEOUT_S, trust_env=False) as client,
    ):
        (folder / "secret").write_text(SECRET)
        (folder / "holterd.toml").write_text(
            f'[[webhooks]]\nurl = "{url}"\nsecret_file = "secret"\nafter_s = 6\nreminders = true\n'
            '[alerts]\nrepeat_s = 2\n[[web.users]]\nname = "Kim"\npassword_file = "secret"\nrole = "act"\n'
        )
        first = await worker()
        token = client.post(
            f"{first.urls['station']}api/session", json={"user": "Kim", "password": SECRET}
        ).json()["token"]
        client.headers["Authorization"] = f"Bearer {token}"
        link = Link(cluster.broker_urls[0], patient=True)
        link.subscribe("holter/+/status", hear)
        async with link:
            link.publish(f"holter/{FIRST}/control", b'{"action": "admit", "id": "a", "bed": "12"}')
            for packet in packets(signal(70, vt_at=25)):
                link.publish(f"holter/{FIRST}/samples", encode_binary(packet))
            await until(lambda: statuses.get(FIRST, {}).get("latched"))
            link.publish(f"holter/{FIRST}/control", json.dumps({"action": "move", "to": SECOND}).encode())
            [alert] = await until(lambda: statuses.get(SECOND, {}).get("latched"))
            first.stop(signals.SIGKILL)
            escalated.clear()
            second = await worker()
            api = f"{second.urls['station']}api"
            await until(lambda: any(each["kind"] == "vt" and each.get("reminder") for each in escalated))
            answer = client.post(f"{api}/devices/{FIRST}/alerts/{alert['episode']}/acknowledge")
            assert answer.json()["acknowledged_by"] == "Kim"
            await until(lambda: statuses[SECOND]["latched"] == [] and statuses[SECOND]["patient"] == "a")
            await until(lambda: any((each.get("by"), each.get("bed")) == ("Kim", "12") for each in escalated))

        for node in cluster.nodes:
            node.stop(signals.SIGKILL)
        await until(lambda: any(each["active"] for each in client.get(f"{api}/gateway").json()["alerts"]), 30)
