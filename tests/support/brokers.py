"""Real brokers and engines on free loopback ports, and a client that records what they say."""

import asyncio
import getpass
import json
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import Future, as_completed
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import paho.mqtt.client as paho
import pytest

from stream.mqtt.broker import Broker

TIMEOUT_S = 180  # generous: an engine's first start compiles its kernels


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", timeout_s=TIMEOUT_S):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return value


async def until(condition, timeout_s=TIMEOUT_S):
    """`wait_until` for a coroutine."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):
            await asyncio.sleep(0.01)
    return value


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    return path or pytest.skip(f"{name} is not installed")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """`with Mosquitto() as broker:` has Mosquitto's defaults, but for `extra` lines and persistence."""

    def __init__(self, extra="", *, config=None, port=None):
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._folder = tempfile.TemporaryDirectory(prefix="mosquitto-")
        self.folder = Path(self._folder.name)
        config = config or (
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            f"persistence true\npersistence_location {self.folder}/\n"
        )
        (self.folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{config}\n{extra}\n")

    def start(self):
        log = self.folder / "log"
        with log.open("a") as output:
            command = [program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        wait_until(lambda: self.process.poll() is not None or listening(self.port), "Mosquitto")
        assert self.process.poll() is None, log.read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(TIMEOUT_S)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()


@contextmanager
def in_thread(context):
    """Hold an async context manager open on a loop of its own, and give its value."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    entered, leave = Future(), asyncio.Event()

    async def hold():
        async with context as value:
            entered.set_result(value)
            await leave.wait()

    held = asyncio.run_coroutine_threadsafe(hold(), loop)
    try:
        yield next(as_completed([entered, held], TIMEOUT_S)).result()
    finally:
        loop.call_soon_threadsafe(leave.set)
        held.result(TIMEOUT_S)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def broker_url(kind):
    """The URL of a running "mosquitto" or "embedded" broker."""
    if kind == "mosquitto":
        with Mosquitto() as broker:
            yield broker.url
    else:
        from stream.mqtt.embedded import embedded_broker

        with in_thread(embedded_broker()) as broker:
            yield broker.url


class Serve:
    """`with Serve(data, "--broker", url) as engine:` runs `holterd serve` until it is ready.

    `engine.urls` then has its "broker", "metrics" and, with web=True, "station" addresses.
    """

    def __init__(self, data, *flags, web=False, **popen):
        ports = ["--mqtt-port", "0", "--metrics-port", "0", *(["--web-port", "0"] if web else ["--no-web"])]
        self.command = [sys.executable, "-m", "holterd", "serve", "--data", data, "--log-format", "json"]
        self.command += [*ports, *flags]
        self.lines, self.urls, self._popen = [], {}, popen

    def start(self, wait=True):
        self.urls = {}
        self.process = subprocess.Popen(
            list(map(str, self.command)),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            **self._popen,
        )
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()
        if wait:
            with suppress(AssertionError):
                wait_until(lambda: self.urls or not self._reader.is_alive())
            if not self.urls:
                self.stop(signal.SIGKILL)
            assert self.urls, "the engine did not come online:\n" + "".join(self.lines[-20:])

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        code = self.process.wait(TIMEOUT_S)
        self._reader.join()
        return code

    def _read_log(self):
        with self.process.stderr as log:
            for line in log:
                self.lines.append(line)
                if line.startswith("{") and "urls" in (record := json.loads(line)):
                    self.urls = record["urls"]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Listener:
    """A plain paho client that keeps every message. Its session outlives a restart of the broker."""

    def __init__(self, url, *filters):
        self._broker = url if isinstance(url, Broker) else Broker(url)
        self.messages = []  # (topic, payload)
        self._subscribed = threading.Event()
        filters = [(name, 1) for name in filters or ("holter/+/+", "holterd/status")]
        self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, f"test-{uuid4().hex}", clean_session=False
        )
        self.client.reconnect_delay_set(0.1, 0.5)
        self.client.username_pw_set(*self._broker.login())
        if tls := self._broker.tls():
            self.client.tls_set_context(tls)
        self.client.on_connect = lambda client, *_: client.subscribe(filters)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _client, _data, m: self.messages.append((m.topic, m.payload))

    def __enter__(self):
        self.client.connect(self._broker.host, self._broker.port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        assert self._subscribed.wait(TIMEOUT_S), "the broker did not take the subscription"
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload):
        body = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.client.publish(topic, body, qos=1).wait_for_publish(TIMEOUT_S)

    def on(self, device, *names):
        """The JSON messages so far on some of a device's topics, in order."""
        topics = {f"holter/{device}/{name}" for name in names}
        return [json.loads(payload) for topic, payload in self.messages[:] if topic in topics and payload]

    def events(self, device):
        """Each event once, however often it was delivered."""
        return list({event["id"]: event for event in self.on(device, "beats", "scores", "alerts")}.values())

    def status(self, device):
        topic = f"holter/{device}/status"
        return json.loads(next((body for name, body in self.messages[::-1] if name == topic), None) or "{}")

    def wait_for_end(self, device):
        """All the events of a recording. Its last status follows them."""
        wait_until(lambda: self.status(device).get("ended"), f"the end of {device}")
        return self.events(device)


def without_mark(event):
    return {name: value for name, value in event.items() if name != "replayed"}
