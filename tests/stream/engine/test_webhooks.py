import base64
import threading
import time
from email.utils import formatdate

import httpx
import pytest

from detectors.errors import InputError
from stream.alarms.posting import signature
from stream.alarms.routing import is_urgent
from stream.engine import webhooks
from tests.support.brokers import TIMEOUT_S, free_port, until
from tests.support.packets import by_id, expected, packets, signal
from tests.support.receivers import SECRET, receiver
from tests.support.rig import rig


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setenv("HOLTERD_WEBHOOK_SECRET", SECRET)
    for name in ("FIRST_RETRY_S", "POLL_S"):
        monkeypatch.setattr(webhooks, name, 0.01)


def alerts():
    return [event for event in expected(signal(70, vt_at=25), "bed") if event["type"] == "alert"]


async def test_alerts_are_signed_filtered_and_tried_again(tmp_path, caplog):
    statuses = [500, 302, 404]
    with receiver(lambda: statuses.pop() if statuses else 200) as (url, accepted):
        hooks = [{"url": url, "priorities": ["high"]}, {"url": url + "-2", "kinds": ["asystole"]}]
        async with rig(tmp_path, webhooks=hooks, devices={"quiet": {"offline_s": 0.1}}) as line:
            line.send("quiet", packets(signal())[0])
            await until(lambda: line.alerts("quiet", "offline"))
            line.send("bed", *packets(signal(70, vt_at=25)))
            high = [alert for alert in alerts() if alert["priority"] == "high"]
            await until(lambda: len(accepted) == len(high))
    assert high and by_id(accepted) == by_id(high)
    assert "answered 500" in caplog.text and "token-in-path" not in caplog.text and SECRET not in caplog.text


async def test_a_slow_receiver_delays_neither_beats_nor_other_receivers(tmp_path):
    release = threading.Event()
    with receiver(lambda: release.wait(TIMEOUT_S) and 200) as (slow, waited), receiver() as (quick, accepted):
        async with rig(tmp_path, webhooks=[{"url": slow, "timeout_s": TIMEOUT_S}, {"url": quick}]) as line:
            line.send("bed", *packets(signal(70, vt_at=25)))
            await line.reached("bed", ended=True)
            await until(lambda: len(accepted) == len(alerts()))
            assert waited == []
            release.set()
            await until(lambda: waited == accepted)


async def test_the_queue_survives_a_restart_in_order(tmp_path):
    port = free_port()
    hooks = [{"url": f"http://127.0.0.1:{port}/"}]
    async with rig(tmp_path, webhooks=hooks) as line:
        line.send("bed", *packets(signal(70, vt_at=25)))
        await line.reached("bed", ended=True)
        await until(lambda: any(topic == "holterd/errors" for topic, _ in line.messages))
    with receiver(port=port) as (_, accepted):
        async with rig(tmp_path, webhooks=hooks):
            await until(lambda: len(accepted) == len(alerts()))
    assert accepted == sorted(alerts(), key=lambda alert: not is_urgent(alert))


async def test_a_live_high_alert_passes_the_queue_and_a_late_one_does_not(tmp_path):
    release = threading.Event()
    with receiver(lambda: release.wait(TIMEOUT_S) and 200) as (url, accepted):
        hooks = [{"url": url, "timeout_s": TIMEOUT_S}]
        async with rig(tmp_path, webhooks=hooks, devices={"quiet-*": {"offline_s": 0.1}}) as line:
            quiet = [f"quiet-{number}" for number in range(5)]
            for device in quiet:
                line.send(device, packets(signal())[0])
            await until(lambda: all(line.alerts(device, "offline") for device in quiet))
            for device, start in (("old", "2020-01-01T00:00:00Z"), ("bed", None)):
                line.send(device, *packets(signal(70, vt_at=25), start=start))
                await line.reached(device, ended=True)
            release.set()
            await until(lambda: len(accepted) == len(quiet) + 2 * len(alerts()))
    assert (accepted[1]["device"], accepted[1]["kind"], accepted[1]["state"]) == ("bed", "vt", "raised")
    others = [alert["device"] for alert in accepted if alert["device"] != "bed"]
    assert others[len(quiet) :] == ["old"] * len(alerts())


async def test_a_live_high_alert_does_not_wait_out_a_long_back_off(tmp_path, monkeypatch):
    monkeypatch.setattr(webhooks, "_back_off_s", lambda _: 3600)
    port = free_port()
    hooks = [{"url": f"http://127.0.0.1:{port}/"}]
    async with rig(tmp_path, webhooks=hooks, devices={"quiet": {"offline_s": 0.1}}) as line:
        line.send("quiet", packets(signal())[0])
        await until(lambda: any(topic == "holterd/errors" for topic, _ in line.messages))
        with receiver(port=port) as (_, accepted):
            line.send("bed", *packets(signal(70, vt_at=25)))
            assert (await until(lambda: accepted))[0]["kind"] == "vt"


@pytest.mark.parametrize("status", [429, 503])
async def test_a_receiver_that_asks_for_a_pause_gets_it_and_then_everything(tmp_path, status):
    asked = []

    def answer():
        asked.append(time.monotonic())
        return (status, {"Retry-After": "1"}) if len(asked) == 1 else 200

    with receiver(answer) as (url, accepted):
        async with rig(tmp_path, webhooks=[{"url": url}]) as line:
            line.send("bed", *packets(signal(70, vt_at=25)))
            await until(lambda: len(accepted) == len(alerts()))
    assert asked[1] - asked[0] > 0.99


def test_retry_after_may_be_a_date_or_nonsense():
    def pause_s(text):
        return webhooks.asked_pause_s(httpx.Response(429, headers={"retry-after": text.encode()}))

    assert 500 < pause_s(formatdate(time.time() + 600, usegmt=True)) <= 600
    assert pause_s("Wed, 21 Oct 2015 07:28:00 GMT") == 0
    assert [pause_s(text) for text in ("", "-1", "nan", "²", "9" * 5000)] == [None] * 4 + [900]


async def test_a_receiver_that_is_gone_is_asked_once_and_each_dropped_alert_is_told(tmp_path):
    asked = []
    with receiver(lambda: asked.append(1) or 410) as (url, _):
        async with rig(tmp_path, webhooks=[{"url": url}]) as line:
            line.send("bed", *packets(signal(70, vt_at=25)))
            await until(
                lambda: sum("410" in str(said.get("error")) for _, said in line.messages) == len(alerts())
            )
    assert len(asked) == 1


async def test_a_webhook_without_a_secret_is_refused(tmp_path, monkeypatch):
    monkeypatch.delenv("HOLTERD_WEBHOOK_SECRET")
    with pytest.raises(InputError, match="no secret"):
        async with rig(tmp_path, webhooks=[{"url": "http://127.0.0.1:9/"}]):
            pass


def test_a_whsec_secret_is_a_key_in_base64():
    coded = "whsec_" + base64.b64encode(b"key").decode()
    assert signature(coded, "id", 1, b"{}") == signature("key", "id", 1, b"{}")
