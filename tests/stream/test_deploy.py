"""The files in deploy/, as shipped but for their paths and ports."""

import configparser
import os
import re
import resource
import shlex
import signal as signals
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import httpx
import paho.mqtt.publish
import pytest
import trustme

from detectors.errors import HolterdError, InputError
from holterd.service import systemd
from stream import probes
from stream.engine.metrics import Metrics
from stream.mqtt.broker import Broker
from stream.mqtt.errors import BrokerError, BrokerRefusedError
from stream.mqtt.link import Link
from stream.mqtt.subscriber import Subscriber
from stream.sender import Sender
from stream.settings import MetricsSettings
from stream.topics import ENGINE_PROBE
from tests.support.brokers import Listener, Mosquitto, Serve, free_port, program, until, wait_until
from tests.support.packets import FS, LEADS, expected, signal
from tests.support.recordings import holterd

DEPLOY = Path(__file__).parents[2] / "deploy"
USERS = ("holterd", "reviewer", "test", "bed-1")


class Site:
    def __init__(self, folder):
        self.folder, self.ports = folder, {name: free_port() for name in ("1883", "8883", "8884")}
        authority = trustme.CA()
        authority.cert_pem.write_to_path(folder / "ca.crt")
        trustme.CA().cert_pem.write_to_path(folder / "other-ca.crt")
        for name, identity in (("server", "127.0.0.1"), ("bed-2", "bed-2.invalid")):
            issued = authority.issue_cert(identity, common_name=name)
            issued.cert_chain_pems[0].write_to_path(folder / f"{name}.crt")
            issued.private_key_pem.write_to_path(folder / f"{name}.key")
        (folder / "holterd.passwords").touch()
        for user in USERS:
            (folder / user).write_text(f"hush-{user}\n")
            command = [program("mosquitto_passwd"), "-b", folder / "holterd.passwords", user, f"hush-{user}"]
            subprocess.run(command, check=True)
        (folder / "holterd.acl").write_text((DEPLOY / "holterd.acl").read_text())

    def localize(self, text):
        text = re.sub(r"listener (888\d)", r"listener \1 127.0.0.1", text)
        text = re.sub(r"\b(1883|888\d)\b", lambda port: str(self.ports[port[0]]), text)
        return re.sub(r"/etc/mosquitto(/certs)?|/(var/lib|etc)/(mosquitto|holterd)", str(self.folder), text)

    def broker(self, port, user=None, *, host="127.0.0.1", **files):
        files = (
            ({} if port == "1883" else {"ca_file": "ca.crt"})
            | ({"password_file": user} if user else {})
            | files
        )
        url = f"{'mqtt' if port == '1883' else 'mqtts'}://{host}:{self.ports[port]}"
        return Broker(url, user, **{name: str(self.folder / file) for name, file in files.items()})


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    config = site.localize((DEPLOY / "mosquitto.conf").read_text())
    with Mosquitto(config=config, port=site.ports["8884"]) as site.mosquitto:
        yield site


async def test_the_units_command_serves_devices_with_passwords_and_certificates(site):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(DEPLOY / "holterd.service")
    command = site.localize(unit["Service"]["ExecStart"].replace("${CREDENTIALS_DIRECTORY}", "/etc/holterd"))
    _, verb, *flags = shlex.split(command)
    (site.folder / "holterd.toml").write_text(site.localize((DEPLOY / "holterd.toml").read_text()))
    (site.folder / "broker-password").write_text("hush-holterd\n")
    devices = {
        "bed-1": site.broker("8883", "bed-1"),
        "bed-2": site.broker("8884", cert_file="bed-2.crt", key_file="bed-2.key"),
    }
    with Listener(site.broker("1883", "reviewer")) as listener, Serve(site.folder, *flags) as engine:
        for device, broker in devices.items():
            async with Sender(broker, device, fs=FS, leads=LEADS) as sender:
                await sender.send(signal())
            assert listener.wait_for_end(device) == expected(signal(), device)
        listener.publish("holter/bed-1/ack", {"id": "none"})
        assert wait_until(lambda: listener.on("bed-1", "errors"))[0]["code"] == "bad_request"
    assert verb == "serve" and "hush" not in "".join(engine.lines)


def test_a_device_can_publish_only_its_own_samples_and_read_no_one_else(site):
    reviewer, device = site.broker("1883", "reviewer"), site.broker("8883", "bed-1")
    with Listener(reviewer, "#") as everything, Listener(device, "#") as own:
        forbidden = [f"holter/bed-1/{name}" for name in ("beats", "alerts", "status", "ack", "corrections")]
        for topic in (*forbidden, "holter/bed-2/samples", "holterd/status", "holter/bed-1/samples"):
            own.publish(topic, b"probe")
        wait_until(lambda: ("holter/bed-1/samples", b"probe") in everything.messages)
        assert [topic for topic, body in everything.messages if body == b"probe"] == ["holter/bed-1/samples"]
        with Listener(site.broker("1883", "holterd")) as engine:
            for topic in ("holter/bed-2/alerts", "holter/bed-2/status", "holter/bed-1/errors"):
                engine.publish(topic, b"reply")
        wait_until(lambda: ("holter/bed-1/errors", b"reply") in own.messages)
        assert [topic for topic, body in own.messages if body == b"reply"] == ["holter/bed-1/errors"]


async def test_strangers_and_untrusted_brokers_are_refused_by_name(site):
    refusals = [
        (site.broker("1883"), "refused the login"),
        (site.broker("8883", "bed-1", password_file="reviewer"), "refused the login"),
        (site.broker("8883", "bed-1", ca_file="other-ca.crt"), "TLS .* certificate"),
        (site.broker("8883", "bed-1", host="localhost"), "TLS .* mismatch"),
    ]
    for broker, cause in refusals:
        with pytest.raises(BrokerRefusedError, match=cause):
            await Link(broker, patient=True, session="s", mqtt5=True).__aenter__()
        with pytest.raises(BrokerRefusedError, match=cause):
            await Subscriber(broker, ["#"], print).__aenter__()
    without_tls = Broker(f"mqtt://127.0.0.1:{site.ports['8883']}")
    for broker in (site.broker("8884"), without_tls):
        for client in (Link(broker), Subscriber(broker, ["#"], print)):
            with pytest.raises(BrokerError, match=r"TLS|reset|pipe"):
                await client.__aenter__()


async def test_a_subscriber_logs_in_by_password_or_certificate(site):
    by_certificate = site.broker("8884", cert_file="bed-2.crt", key_file="bed-2.key")
    heard = []
    for broker in (site.broker("8883", "reviewer"), by_certificate):
        subscriber = Subscriber(broker, ["holter/bed-2/errors"], lambda _, payload: heard.append(payload))
        async with subscriber, Link(site.broker("1883", "holterd")) as engine:
            engine.publish("holter/bed-2/errors", b"hello")
            assert await until(lambda: heard) == [b"hello"]
        heard.clear()


async def test_the_engine_hears_its_own_probe(site):
    heard, engine = [], Link(site.broker("1883", "holterd"))
    for topic in (ENGINE_PROBE, "holterd/status"):
        engine.subscribe(topic, lambda message: message.retain or heard.append(message.topic))
    async with engine:
        for topic in (ENGINE_PROBE, "holterd/status"):
            engine.publish(topic, b"")
        await until(lambda: "holterd/status" in heard)
    assert heard == [ENGINE_PROBE, "holterd/status"]


async def test_samples_at_qos_0_wait_for_an_absent_engine(site):
    received = []
    before, after = (Link(site.broker("1883", "holterd"), session="away") for _ in range(2))
    for link in (before, after):
        link.subscribe("holter/+/samples", received.append)
    async with before:
        pass
    login = {"username": "bed-1", "password": "hush-bed-1"}
    sent = [("holter/bed-1/samples", b"%d" % number, 0) for number in range(50)]
    with Listener(site.broker("1883", "reviewer"), "holter/+/samples") as witness:
        paho.mqtt.publish.multiple(sent, "127.0.0.1", site.ports["1883"], auth=login)
        await until(lambda: len(witness.messages) == 50)
    async with after:
        await until(lambda: len(received) == 50)
    assert all(message.mid for message in received), "they are kept until the engine has stored them"


async def test_a_device_is_added_and_revoked_while_the_broker_runs(site):
    async def change_passwords(*arguments):
        subprocess.run([program("mosquitto_passwd"), *arguments], check=True)
        await reload()

    async def reload():
        log = site.mosquitto.folder / "log"
        before = log.read_text().count("Reloading config")
        site.mosquitto.process.send_signal(signals.SIGHUP)
        await until(lambda: log.read_text().count("Reloading config") > before)

    passwords, acl = site.folder / "holterd.passwords", site.folder / "holterd.acl"
    (site.folder / "bed-3").write_text("hush")
    await change_passwords("-b", passwords, "bed-3", "hush")
    by_certificate = site.broker("8884", cert_file="bed-2.crt", key_file="bed-2.key")
    async with Link(site.broker("8883", "bed-3")) as revoked, Link(by_certificate) as other:
        await change_passwords("-D", passwords, "bed-3")
        await until(lambda: not revoked.connected)
        with pytest.raises(BrokerRefusedError):
            await Link(revoked.broker).__aenter__()
        shipped = acl.read_text()
        acl.write_text(f"{shipped}\nuser bed-2\ntopic deny #\n")
        await reload()
        other.publish("holter/bed-2/samples", b"")
        await until(lambda: other.refusal())
        acl.write_text(shipped)
        await reload()


def test_a_scenario_is_judged_only_by_a_login_that_can_hear_its_alerts(site, tmp_path):
    def replay(scenario, user):
        login = ["--username", user, "--password-file", site.folder / user, "--device", user]
        result = holterd("replay", scenario, "--broker", url, *login, "--speed", "max", "--show", "none")
        return result.returncode, [
            line for line in result.stdout.splitlines() if line[:4] in ("PASS", "FAIL")
        ]

    url, forbidden = site.broker("1883").url, tmp_path / "forbidden.toml"
    forbidden.write_text('forbid = ["high"]\n[[step]]\nseconds = 20\n[[step]]\nrhythm = "vf"\nseconds = 20')
    with Serve(
        tmp_path, "--broker", url, "--username", "holterd", "--password-file", site.folder / "holterd"
    ):
        code, [verdict] = replay(forbidden, "bed-1")
        assert code == 1 and "could not be heard: its status showed v" in verdict
        code, [verdict] = replay("scenario:sinus", "bed-1")
        assert code == 1 and "could not be heard" in verdict
        code, verdicts = replay(forbidden, "test")
        assert code == 1 and "vf" in "".join(verdicts) and "could not be heard" not in "".join(verdicts)
        assert replay("scenario:vf", "test")[0] == 0


def test_the_drop_in_lets_mosquitto_take_more_devices_than_systemd_would():
    unit = configparser.ConfigParser()
    unit.read(DEPLOY / "mosquitto-limits.conf")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (min(unit.getint("Service", "LimitNOFILE"), limits[1]), limits[1])
    )
    try:
        with Mosquitto() as broker, ExitStack() as devices:
            for _ in range(1100):
                device = devices.enter_context(socket.create_connection(("127.0.0.1", broker.port), 60))
                device.sendall(b"\x10\x0c\0\x04MQTT\x04\x02\0\0\0\0")  # CONNECT
                assert device.recv(4) == b"\x20\x02\0\0"
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_systemd_hears_of_a_sound_engine_and_not_of_a_stuck_one(tmp_path, monkeypatch):
    assert "WatchdogSec=" in (DEPLOY / "holterd.service").read_text()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(180)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        monkeypatch.setenv("WATCHDOG_USEC", "30000")
        answers = [True, True, False, True, True]
        with systemd.watchdog(lambda: answers.pop() if answers else True):
            wait_until(lambda: not answers)
        systemd.notify("END")
        assert [manager.recv(99), manager.recv(99)] == [b"WATCHDOG=1", b"END"]
        engine = Serve(tmp_path / "data")
        engine.start(wait=False)
        try:
            heard = list(iter(lambda: manager.recv(99), b"READY=1"))
            assert set(heard) == {b"WATCHDOG=1"} == {manager.recv(99)}
        finally:
            engine.stop()


def test_every_labelled_series_exists_from_the_start():
    value = Metrics().registry.get_sample_value
    assert value("holterd_alerts_total", {"kind": "vf", "state": "raised"}) == 0
    assert value("holterd_errors_total", {"code": "store_unavailable"}) == 0
    assert value("holterd_events_total", {"type": "alert"}) == 0
    assert value("holterd_webhooks_total", {"outcome": "abandoned"}) == 0


def test_metrics_need_a_token_off_loopback(monkeypatch):
    monkeypatch.delenv("HOLTERD_METRICS_TOKEN", raising=False)
    with pytest.raises(InputError, match="token"):
        MetricsSettings(host="0.0.0.0").token()
    monkeypatch.setitem(os.environ, "HOLTERD_METRICS_TOKEN", "open-sesame")
    with (
        probes.serve_probes(Metrics(), MetricsSettings(port=0)) as url,
        httpx.Client(trust_env=False) as client,
    ):
        assert client.get(f"{url}/metrics").status_code == 401
        assert client.get(f"{url}/readyz", headers={"authorization": "Bearer open-sesame"}).status_code == 503


def test_only_the_default_metrics_port_gives_way(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(probes, "DEFAULT_PORT", port)
        with probes.serve_probes(Metrics(), MetricsSettings()) as url:
            assert not url.endswith(f":{port}")
        with pytest.raises(HolterdError, match="cannot listen"):
            probes.serve_probes(Metrics(), MetricsSettings(port=port)).__enter__()
