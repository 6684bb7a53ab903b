"""The three walk-throughs work as they are written, and show what they promise."""

import json

import httpx
from paho.mqtt import publish

from tests.support.brokers import program, wait_until
from tests.support.walkthroughs import MQTT, PAGER, WEB, WalkThrough


def is_watching(page):
    """`watch` prints its heading before it has subscribed, which only a program is quick enough to notice."""
    publish.single(
        "holter/probe/errors", '{"error": "heard"}', hostname="127.0.0.1", port=int(page.ports[MQTT])
    )
    return "probe  error  heard" in page.output


def test_connect_a_wearable(tmp_path):
    quicker = {"time.sleep(1)": "time.sleep(0.02)"}
    with WalkThrough("connect-a-wearable.md", tmp_path, quicker) as page:
        engine = page.start()
        page.see()
        page.start()  # watch
        page.see()
        wait_until(lambda: is_watching(page), "watch to subscribe")

        page.save()  # wearable.py
        page.run()
        page.see()
        page.run()  # devices
        page.see()

        page.save()  # the settings
        page.stop(engine)
        page.start()
        page.see()
        page.save()  # esp32.py
        esp32 = page.start()
        page.see()
        page.stop(esp32)
        page.see()


def test_get_alerts_to_a_person(tmp_path):
    program("curl"), program("mosquitto_pub")
    with WalkThrough("get-alerts-to-a-person.md", tmp_path, {"after_s = 10": "after_s = 1"}) as page:

        def latched():
            url = f"http://127.0.0.1:{page.ports[WEB]}/api/alerts?latched=true"
            return [alert["kind"] for alert in httpx.get(url, trust_env=False).json()["items"]]

        page.run()  # the secret
        page.save()  # pager.py
        page.start()
        page.see()
        pager = f"http://127.0.0.1:{page.ports[PAGER]}/nurse"
        assert httpx.post(pager, json={"kind": "unsigned"}, trust_env=False).status_code == 401

        page.save()  # the settings
        page.start()
        page.see()
        page.run()  # admit
        page.run()  # replay
        page.see()  # the nurse
        page.see()  # the doctor
        assert latched() == ["vf"]

        page.run()  # acknowledge
        page.see()
        assert latched() == []
        page.run()  # log
        page.see()


def test_test_with_replays(tmp_path):
    with WalkThrough("test-with-replays.md", tmp_path) as page:
        page.run()
        page.see()
        page.save()  # night.toml
        page.run()
        page.see()
        page.save()  # slow.toml
        page.run(status=1)
        page.see()

        page.start()  # serve
        page.see()
        page.save()  # my_system.py
        page.start()
        page.see()
        page.run()  # three devices
        page.see()
        page.run()  # from the store
        page.see()
    events = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    assert {event["type"] for event in events} == {"beat", "alert", "score"}
