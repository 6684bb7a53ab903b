"""Alerts as signed HTTP requests, in the manner of standardwebhooks.com."""

import asyncio
import base64
import binascii
import hashlib
import hmac
import logging
import time
from contextlib import suppress
from urllib.parse import urlsplit

import httpx
import msgspec

from detectors.errors import InputError
from detectors.tables import Event
from stream.engine.complaints import Complaints
from stream.engine.metrics import Metrics
from stream.mqtt.broker import is_loopback
from stream.settings import WebhookSettings
from stream.store import StoreUnavailableError, Webhook, Writer

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 60.0
MAX_REFUSALS = 1440  # about a day
POLL_S = 0.5


def signature(secret: str, event_id: str, timestamp: int, body: bytes) -> str:
    """The `webhook-signature` header. A secret that begins `whsec_` is a key in base64.

    >>> signature("s3cret", "bed-1-vt", 1700000000, b"{}")[:3]
    'v1,'
    """
    try:
        key = base64.b64decode(secret[6:], validate=True) if secret.startswith("whsec_") else secret.encode()
    except (binascii.Error, ValueError):
        raise InputError("a webhook secret that begins whsec_ must go on in base64") from None
    digest = hmac.digest(key, f"{event_id}.{timestamp}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


def _back_off_s(failures: int) -> float:
    return min(FIRST_RETRY_S * 2 ** min(failures, 20), LONGEST_RETRY_S)


class Webhooks:
    """Works through the store's queue, with one task a receiver, so that none can hold up anything else.

    While a receiver cannot be reached its whole queue waits, in order. A request that it answers
    with an error steps aside for the later ones, and is tried again by itself.
    """

    def __init__(
        self, hooks: tuple[WebhookSettings, ...], writer: Writer, metrics: Metrics, complaints: Complaints
    ) -> None:
        self._writer, self._metrics, self._complaints = writer, metrics, complaints
        self._hooks = {hashlib.sha256(hook.url.encode()).hexdigest()[:16]: hook for hook in hooks}
        self._secrets = {target: hook.secret() for target, hook in self._hooks.items()}
        self._wakers = {target: asyncio.Event() for target in self._hooks}
        for secret in self._secrets.values():
            signature(secret, "", 0, b"")
        logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log each URL

    def targets(self, alert: Event) -> list[str]:
        return [
            target
            for target, hook in self._hooks.items()
            if alert["priority"] in hook.priorities and alert["kind"] in hook.kinds
        ]

    def wake(self) -> None:
        for waker in self._wakers.values():
            waker.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for target in self._hooks:
                tasks.create_task(self._serve(target))

    async def _serve(self, target: str) -> None:
        hook, waker, failures = self._hooks[target], self._wakers[target], 0
        remote = not is_loopback(urlsplit(hook.url).hostname or "")  # only then do proxy settings apply
        async with await asyncio.to_thread(httpx.AsyncClient, trust_env=remote, timeout=None) as client:
            while True:
                waker.clear()
                try:
                    due = await asyncio.to_thread(self._writer.due_webhooks, time.time(), target=target)
                    for webhook in due:
                        await self._settle(webhook, await self._post(client, webhook))
                        failures = 0
                except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, StoreUnavailableError) as error:
                    self._metrics.webhooks.labels("failed").inc()
                    text = f"{hook} was not served ({type(error).__name__}); trying again"
                    self._complaints.report(None, "webhook", text)
                    await asyncio.sleep(_back_off_s(failures))
                    failures += 1
                    continue
                if not due:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(POLL_S):
                            await waker.wait()

    async def _post(self, client: httpx.AsyncClient, webhook: Webhook) -> int:
        hook, now = self._hooks[webhook.target], int(time.time())
        event_id = msgspec.json.decode(webhook.body)["id"]
        headers = {
            "content-type": "application/json",
            "webhook-id": event_id,
            "webhook-timestamp": str(now),
            "webhook-signature": signature(self._secrets[webhook.target], event_id, now, webhook.body),
        }
        async with (
            asyncio.timeout(hook.timeout_s),
            client.stream("POST", hook.url, content=webhook.body, headers=headers) as response,
        ):
            return response.status_code

    async def _settle(self, webhook: Webhook, status: int) -> None:
        outcome, retry_at = "delivered", None
        if not 200 <= status < 300:
            outcome = "failed" if webhook.attempts < MAX_REFUSALS else "abandoned"
            retry_at = time.time() + _back_off_s(webhook.attempts) if outcome == "failed" else None
            plan = "trying again" if retry_at else "giving up on this alert"
            self._complaints.report(
                None, "webhook", f"{self._hooks[webhook.target]} answered {status}; {plan}"
            )
        self._metrics.webhooks.labels(outcome).inc()
        await asyncio.to_thread(self._writer.settle_webhook, webhook.id, retry_at=retry_at)
