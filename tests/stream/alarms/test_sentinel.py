"""The gateway's own failure is an alarm."""

import signal as signals
import sqlite3
import threading
import time
from contextlib import closing, contextmanager

import httpx
import msgspec
import pytest

from simulators.synthetic import synthesize
from stream import messages
from stream.alarms import sentinel
from stream.alarms.sentinel import Sentinel
from stream.engine import pulse
from stream.store import Actor
from tests.support.bedside import Bedside
from tests.support.brokers import TIMEOUT_S, Listener, Mosquitto, Serve, until, wait_until
from tests.support.packets import FS, packets, signal
from tests.support.receivers import receiver
from tests.support.rig import rig

PROMISED_S = 30


def told(accepted, kind):
    return [each["state"] for each in accepted if each.get("kind") == kind and "reminder" not in each]


@pytest.fixture
def quick(monkeypatch):
    for name, seconds in {"LOOK_S": 0.02, "RAISE_AFTER_S": 0.2, "CLEAR_AFTER_S": 0.2, "SYNC_S": 0.05}.items():
        monkeypatch.setattr(sentinel, name, seconds)
    monkeypatch.setattr(pulse, "SLOW_S", 1.0)


@contextmanager
def watched(line):
    line.engine.metrics.started = True
    with Sentinel(line.store, line.engine.settings, line.engine.metrics, line).running() as watching:
        yield watching


@pytest.mark.parametrize("death", [signals.SIGKILL, signals.SIGSTOP], ids=["killed", "frozen"])
def test_the_brokers_death_reaches_a_receiver_and_the_api(tmp_path, death):
    with receiver() as (url, paged), Mosquitto() as broker:
        (tmp_path / "holterd.toml").write_text(f'[[webhooks]]\nurl = "{url}"\nwards = ["East"]\n')
        flags = ("--broker", broker.url, "--config", tmp_path / "holterd.toml")
        with (
            Serve(tmp_path / "data", *flags, web=True) as serve,
            Listener(broker.url) as mqtt,
            Bedside(mqtt) as bedside,
            httpx.Client(base_url=f"{serve.urls['station']}api/", timeout=TIMEOUT_S, trust_env=False) as api,
        ):
            bedside.admit("bed", synthesize(600, fs=FS), backlog_s=20)
            wait_until(lambda: api.get("devices/bed").json().get("heart_rate"))
            broker.process.send_signal(death)
            try:
                [alert] = wait_until(
                    lambda: [each for each in paged if each["kind"] == "broker_lost"], timeout_s=PROMISED_S
                )
                device = api.get("devices/bed").json()
                [shown] = [each for each in api.get("gateway").json()["alerts"] if each["active"]]
            finally:
                broker.process.send_signal(signals.SIGCONT)
                if death == signals.SIGKILL:
                    broker.process.wait()
                    broker.start()
            wait_until(lambda: told(paged, "broker_lost") == ["raised", "cleared"])
            wait_until(lambda: api.get("devices/bed").json()["state"] == "live")
    msgspec.convert(alert, messages.Alarm)
    assert (alert["priority"], alert["link"]) == ("high", f"{serve.urls['station']}#/alerts")
    assert (device["state"], device["heart_rate"], device["quality"]) == ("offline", None, [])
    assert (shown["kind"], shown["episode"]) == ("broker_lost", alert["episode"])


async def test_a_stalled_store_is_told_escalated_and_acknowledged_without_the_store(tmp_path, quick):
    with receiver() as (first, paged), receiver() as (second, escalated):
        hooks = [{"url": first, "reminders": True}, {"url": second, "after_s": 0.3}]
        async with rig(tmp_path, webhooks=hooks, alerts={"repeat_s": 1}) as line:
            with (
                watched(line) as watching,
                closing(sqlite3.connect(tmp_path / "holterd.sqlite", TIMEOUT_S)) as other,
            ):
                other.execute("BEGIN IMMEDIATE")
                line.send("bed", *packets(signal(10)))
                await until(
                    lambda: told(escalated, "store_stalled") and any("reminder" in each for each in paged)
                )
                episode = next(each["episode"] for each in escalated if each["kind"] == "store_stalled")
                assert watching.acknowledge(episode, Actor("Kim", "station"))
                await until(lambda: "acknowledged" in told(escalated, "store_stalled"))
                other.rollback()
                await until(lambda: told(paged, "store_stalled") == ["raised", "acknowledged", "cleared"])
                await until(lambda: [each.by for each in line.store.iter_log()] == ["Kim"])
                await until(lambda: episode not in str(watching.incidents() + line.store.incidents()))
            await line.reached("bed", ended=True)
            assert told(line.alarms(), "store_stalled") == ["raised", "acknowledged", "cleared"]


async def test_an_engine_that_is_held_up_is_overloaded_and_its_heartbeat_stops(tmp_path, quick, monkeypatch):
    monkeypatch.setattr(pulse, "STUCK_S", 1.0)
    with receiver() as (url, paged):
        async with rig(tmp_path, webhooks=[{"url": url, "heartbeat_s": 0.1}]) as line:
            with watched(line):
                await until(lambda: [each["type"] for each in paged].count("heartbeat") >= 2)
                wait_until(lambda: told(paged, "overload")[-1:] == ["raised"])  # which blocks the loop
                threading.Event().wait(0.3)
                count = len(paged)
                threading.Event().wait(0.5)
                assert len(paged) == count
                await until(
                    lambda: told(paged, "overload")[-1] == "cleared" and paged[-1]["type"] == "heartbeat"
                )


async def test_a_full_intake_is_overload(tmp_path, quick):
    def flood(reading):
        """As a broker with a queue does, however quick the engine is."""
        if reading and not told(line.alarms(), "overload"):
            line.send("bed", packets(signal())[0])

    async with rig(tmp_path, limits={"intake_mb": 1e-6}) as line:
        line.set_reading = flood
        with watched(line):
            flood(reading=True)
            await until(lambda: told(line.alarms(), "overload"))
            await until(lambda: told(line.alarms(), "overload")[-1] == "cleared")


async def test_an_incident_outlasts_its_engine_and_the_next_one_ends_it(location, quick, monkeypatch):
    monkeypatch.setattr(sentinel, "ORPHANED_S", 0.3)
    with receiver() as (url, paged):
        hooks = [{"url": url, "kinds": ["broker_lost"]}]
        async with rig(location, webhooks=hooks) as line:
            with watched(line):
                line.connected = False
                await until(lambda: paged and line.store.incidents())
        async with rig(location, webhooks=hooks) as line:
            with watched(line) as watching:
                await until(lambda: told(paged, "broker_lost") == ["raised", "cleared"])
                [incident] = [each for each in watching.incidents() if each.episode == paged[0]["episode"]]
                assert (
                    incident.ended_at <= time.time() and paged[1]["evidence"]["reason"] == "engine restarted"
                )
                line.send("holterd", {"kind": "broker_lost", "by": "Kim"}, channel="ack")
                await until(lambda: "broker_lost" not in str(watching.incidents()))
