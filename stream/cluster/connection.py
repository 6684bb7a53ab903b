"""A worker's connection to NATS."""

import asyncio
import logging
import secrets
import ssl
import threading
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar
from urllib.parse import urlsplit

import msgspec
import nats.errors
from nats.aio.client import Client

from detectors.errors import InputError
from stream.cluster.feed import API_TIMEOUT_S, consumer_config
from stream.cluster.layout import ANSWER, QUESTION, STREAM, Layout
from stream.cluster.servers import ClusterError
from stream.mqtt.broker import Broker

log = logging.getLogger(__name__)
Result = TypeVar("Result")

OLDEST_SERVER = (2, 14)  # the first that can reset a consumer
PATIENCE_S = 60.0
ELECTED = f"$JS.EVENT.ADVISORY.STREAM.LEADER_ELECTED.{STREAM}"
EVENTS_KEPT_S = 86_400.0  # for a subscriber that is away
EXPIRE_EVERY_S = 600.0
PUBLISHED = ("$MQTT.msgs.holter.>", "$MQTT.msgs.holterd.*")  # packets are mapped to holterd.in.>, and stay
NO_MESSAGE = 10037  # JetStream's error code
SETTLING_S = 30.0  # for the election, a write to time out, and the device to connect again


class Nats:
    """The nodes at `urls`, comma-separated `nats://` or `tls://`. One login serves for NATS and for MQTT.

    The login and certificates are those of `credentials`, or the user and password in the first URL.

    The client has a thread and a loop of its own, so that engines that are busy recovering do not lose
    their pins and pass the same work on to the next worker. Run its coroutines there, with `call`.
    """

    def __init__(self, urls: str, credentials: Broker) -> None:
        try:
            nodes = [urlsplit(url.strip()) for url in urls.split(",")]
            valid = all(node.scheme in ("nats", "tls") and node.hostname and node.port != 0 for node in nodes)
        except ValueError:
            valid = False
        if not valid:
            raise InputError("a cluster is nats://host:port or tls://host:port; put commas between several")
        self.client = Client()
        self._servers = [f"{node.scheme}://{node.netloc.rpartition('@')[2]}" for node in nodes]
        self._login = "".join(nodes[0].netloc.rpartition("@")[:2])
        self._scheme = "mqtts" if nodes[0].scheme == "tls" or credentials.ca_file else "mqtt"
        self._credentials = credentials
        self._error: Exception | None = None
        self._settled_at = 0.0

    @property
    def settled(self) -> bool:
        """False for a while after the stream may have changed its leader.

        The listener does not wait for one packet's write before it begins the next. So a packet that was
        sent while there was no leader is overtaken, and comes again only when its write has timed out.
        """
        return time.monotonic() >= self._settled_at

    async def _unsettle(self, *_: object) -> None:
        self._settled_at = time.monotonic() + SETTLING_S

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._loop = asyncio.new_event_loop()
        closed = self._loop.create_future()

        def run() -> None:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(asyncio.wait([closed]))

        thread = threading.Thread(target=run, name="nats", daemon=True)
        thread.start()
        try:
            yield
        finally:
            await self.call(self._close())
            self._loop.call_soon_threadsafe(closed.set_result, None)
            thread.join()

    async def call(self, coroutine: Coroutine[Any, Any, Result]) -> Result:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(coroutine, self._loop))

    def broker_at(self, host: str, port: int) -> Broker:
        host = f"[{host}]" if ":" in host else host
        return msgspec.structs.replace(self._credentials, url=f"{self._scheme}://{self._login}{host}:{port}")

    async def connect(self, on_reconnect: Callable[[], object]) -> None:
        """Wait for a node that is merely away, and from then on move between nodes without end."""
        credentials = self.broker_at("localhost", 1)
        user, password = credentials.login()
        refused = asyncio.get_running_loop().create_future()

        async def on_error(error: Exception) -> None:
            if repr(error) != repr(self._error):
                log.warning("NATS: %s", error or type(error).__name__)
            self._error = error
            if not refused.done() and (
                isinstance(error, ssl.SSLError) or "authorization" in str(error).lower()
            ):
                refused.set_result(error)

        async def on_reconnected() -> None:
            await self._unsettle()  # an election may have gone unheard
            on_reconnect()

        connecting = asyncio.create_task(
            self.client.connect(
                self._servers,
                name="holterd",
                user=user,
                password=password,
                tls=credentials.tls(),
                error_cb=on_error,
                reconnected_cb=on_reconnected,
                max_reconnect_attempts=-1,
                reconnect_time_wait=1,
                ping_interval=2,
                max_outstanding_pings=3,
                pending_size=0,  # a pull that waited out a lost connection would be stale
            )
        )
        try:
            await asyncio.wait([connecting, refused], timeout=PATIENCE_S, return_when=asyncio.FIRST_COMPLETED)
            if not connecting.done() or connecting.exception():
                failure = connecting.done() and connecting.exception()
                cause = refused.result() if refused.done() else failure or self._error or "no answer"
                raise ClusterError(f"cannot join NATS at {', '.join(self._servers)}: {cause}")
        finally:
            connecting.cancel()
        version = self.client.connected_server_version
        if (version.major, version.minor) < OLDEST_SERVER:
            raise ClusterError(
                f"NATS {version.major}.{version.minor} is too old: holterd needs 2.14 or later, "
                "such as the one that comes with `pip install '.[cluster]'`"
            )

    async def watch_elections(self) -> None:
        await self.client.subscribe(ELECTED, cb=self._unsettle)

    async def layout(self) -> tuple[Layout, Broker]:
        """The connected node's layout and MQTT listener. A mapping turns our question into the answer."""
        token = secrets.token_hex(8)
        subscription = await self.client.subscribe(f"{ANSWER}.{token}.*.*", max_msgs=1)
        await self.client.publish(f"{QUESTION}.{token}")
        try:
            answer = await subscription.next_msg(timeout=10)
        except nats.errors.TimeoutError:
            raise ClusterError(
                "NATS lacks holterd's subject mappings: see deploy/cluster/nats.conf"
            ) from None
        layout = Layout(*map(int, answer.subject.split(".")[-2:]))
        node = self.client.connected_url
        return layout, self.broker_at(str(node and node.hostname), layout.mqtt_port)

    async def add_consumers(self, partitions: int) -> None:
        """Make the consumers that are missing. The stream is there once any MQTT client has connected."""
        manager = self.client.jsm(timeout=2 * API_TIMEOUT_S)
        deadline = asyncio.get_running_loop().time() + PATIENCE_S

        async def add(partition: int) -> None:
            while True:
                try:
                    await manager.add_consumer(STREAM, consumer_config(partition))
                    return
                except (nats.errors.Error, TimeoutError) as error:  # as while the nodes elect a leader
                    if asyncio.get_running_loop().time() > deadline:
                        raise ClusterError(f"NATS would not make partition {partition}: {error}") from error
                    await asyncio.sleep(0.5)

        await asyncio.gather(*map(add, range(partitions)))

    async def expire_events(self) -> None:
        """NATS keeps messages for ever for a subscriber that has a session and never comes back."""
        while True:
            await asyncio.sleep(EXPIRE_EVERY_S)
            try:
                await self._purge_before(datetime.now(UTC) - timedelta(seconds=EVENTS_KEPT_S))
            except (nats.errors.Error, TimeoutError) as error:
                log.warning("could not delete the events that absent subscribers have left: %r", error)

    async def _purge_before(self, moment: datetime) -> None:
        manager = self.client.jsm(timeout=PATIENCE_S)
        state = (await manager.stream_info(STREAM)).state
        query = msgspec.json.encode({"start_time": moment})
        reply = await self.client.request(f"$JS.API.STREAM.MSG.GET.{STREAM}", query, timeout=PATIENCE_S)
        answer = msgspec.json.decode(reply.data)
        if "message" in answer:
            first_kept = answer["message"]["seq"]
        elif answer["error"]["err_code"] == NO_MESSAGE:
            first_kept = state.last_seq + 1
        else:
            raise nats.errors.Error(answer["error"]["description"])
        for subjects in PUBLISHED if first_kept > max(state.first_seq, 1) else ():
            await manager.purge_stream(STREAM, seq=first_kept, subject=subjects)

    async def _close(self) -> None:
        if self.client.is_connected or self.client.is_reconnecting:
            with suppress(nats.errors.Error, OSError):
                await self.client.close()
