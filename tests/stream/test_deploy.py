"""The files in deploy/, as shipped but for their paths and ports."""

import configparser
import os
import re
import shlex
import socket
import subprocess
from pathlib import Path

import httpx
import pytest
import trustme

from detectors.errors import HolterdError, InputError
from stream import probes
from stream.engine.metrics import Metrics
from stream.mqtt.broker import Broker
from stream.mqtt.errors import BrokerError, BrokerRefusedError
from stream.mqtt.link import Link
from stream.mqtt.subscriber import Subscriber
from stream.sender import Sender
from stream.settings import MetricsSettings
from tests.support.brokers import Listener, Mosquitto, Serve, free_port, program, until, wait_until
from tests.support.packets import FS, LEADS, expected, signal

DEPLOY = Path(__file__).parents[2] / "deploy"
USERS = ("holterd", "reviewer", "bed-1")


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
    with Mosquitto(config=site.localize((DEPLOY / "mosquitto.conf").read_text()), port=site.ports["8884"]):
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
