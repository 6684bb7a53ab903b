"""The WebSocket."""

import json
import socket
from collections import defaultdict
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from holterd.station import feed
from simulators.synthetic import Segment, compose, synthesize
from tests.support.brokers import TIMEOUT_S, wait_until


class Client:
    def __init__(self, connection):
        self.connection, self.heard = connection, defaultdict(list)
        self.read()

    def read(self):
        for message in json.loads(self.connection.recv(TIMEOUT_S))["messages"]:
            self.heard[message["type"]].append(message)

    def until(self, type_, condition):
        wait_until(lambda: any(map(condition, self.heard[type_])) or self.read(), f"a {type_} message")
        return next(filter(condition, self.heard[type_]))


@contextmanager
def listen(url, query="", **options):
    with connect(
        f"ws{url.removeprefix('http')}api/live{query}", proxy=None, max_size=None, **options
    ) as link:
        yield Client(link)


@pytest.mark.parametrize("which", ["url", "other_url"])
def test_any_worker_passes_on_samples_beats_rate_and_alerts(station, holter, which):
    device = f"bed-{which}"
    signal = compose([Segment(24, heart_rate=80), Segment(8, "asystole")], fs=250, seed=2)
    with listen(getattr(station, which), f"?device={device}") as client:
        for stop in range(2000, 8001, 2000):
            station.bedside.send(device, signal, stop - 2000, stop)
            client.until("samples", lambda m, stop=stop: m["first"] + len(m["samples"][0]) == stop)
            if stop == 6000:
                client.until("device", lambda m: m["heart_rate"] == pytest.approx(80, abs=5))
        alert = client.until("alert", lambda m: m["alert"]["kind"] == "asystole")["alert"]
        client.until("device", lambda m: alert["episode"] in [each["episode"] for each in m["alerts"]])
        station.mqtt.publish(f"holter/{device}/ack", {"id": alert["episode"], "note": "over MQTT"})
        client.until("alert", lambda m: m["alert"]["note"] == "over MQTT")
        published = [event for event in station.mqtt.events(device) if event["type"] == "beat"]
        assert [message["event"] for message in client.heard["event"]] == published
        samples = np.hstack([message["samples"] for message in client.heard["samples"]])
        np.testing.assert_allclose(samples.T, signal.samples, atol=0.00051)
        assert {m["device"] for messages in client.heard.values() for m in messages} == {device}


def test_a_packet_that_comes_out_of_order_leaves_no_hole(station):
    signal = synthesize(2, fs=250, seed=3)
    with listen(station.url, "?device=shuffled") as client:
        for first, stop in ((0, 100), (150, 200), (100, 150)):
            station.bedside.send("shuffled", signal, first, stop)
            client.until("device", lambda m, stop=stop: m["recording"]["end"] >= stop)
        station.bedside.send("shuffled", signal, 200, 250)
        client.until("samples", lambda m: m["first"] + len(m["samples"][0]) == 250)
        samples = np.hstack([message["samples"] for message in client.heard["samples"]])
        np.testing.assert_allclose(samples.T, signal.samples[:250], atol=0.00051)


def test_a_client_that_stops_reading_is_dropped_and_holds_up_nobody(station, monkeypatch):
    monkeypatch.setattr(feed, "MAX_QUEUED_BYTES", 2_000_000)
    listeners, offer = set(), feed.Listener.offer
    monkeypatch.setattr(feed.Listener, "offer", lambda self, news: (listeners.add(self), offer(self, news)))
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", urlsplit(station.url).port))
    signal, devices = synthesize(600, fs=2000, seed=4), [f"flood-{n}" for n in range(4)]
    with (
        listen(station.url, sock=narrow, max_queue=1) as stalled,
        listen(station.url, "?device=flood-0") as reading,
    ):
        for stop in range(20_000, len(signal.samples), 20_000):
            for device in devices:
                station.bedside.send(device, signal, stop - 20_000, stop)
            reading.until("device", lambda m, stop=stop: m["recording"]["end"] == stop)
            if any(listener.overrun for listener in listeners):
                break
        assert sorted(listener.overrun for listener in listeners) == [False, True]
        wait_until(lambda: station.mqtt.status("flood-3").get("sample") == stop, "the engine")
        with pytest.raises(ConnectionClosed, match="1013"):
            stalled.until("never", bool)


def test_a_high_alert_that_nobody_saw_stays_until_it_is_acknowledged(api, station):
    signal = compose([Segment(20), Segment(6, "asystole"), Segment(30)], fs=250, seed=5)
    station.bedside.send("unseen", signal, 0, len(signal.samples))
    with listen(station.url, "?device=unseen") as client:
        over = client.until("device", lambda m: any(not alert["active"] for alert in m["alerts"]))
        [alert] = [alert for alert in over["alerts"] if not alert["active"]]
        assert alert["kind"] == "asystole"
        assert alert in api.get("devices/unseen").json()["alerts"]
        client.heard.clear()
        api.post(f"devices/unseen/alerts/{alert['episode']}/acknowledge").raise_for_status()
        client.until("device", lambda m: all(each["kind"] != "asystole" for each in m["alerts"]))


def test_a_newcomer_gets_every_beat_labelled_since(station):
    signal = synthesize(30, fs=250, seed=6, pac=0, pvc=0)
    joined = int(signal.beats[25]) + 10  # just after an R peak, and so before its label
    station.bedside.send("joined", signal, 0, joined)
    wait_until(lambda: station.mqtt.status("joined").get("sample") == joined)
    with listen(station.url, "?device=joined") as client:
        station.bedside.send("joined", signal, joined, len(signal.samples), end=True)
        beats = [event for event in station.mqtt.wait_for_end("joined") if event["type"] == "beat"]
        client.until("event", lambda m: m["event"] == beats[-1])
        heard = [m["event"] for m in client.heard["event"] if m["event"]["type"] == "beat"]
        assert heard == [beat for beat in beats if beat["decided"] > joined]
