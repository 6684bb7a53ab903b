"""Signed HTTP requests, in the manner of standardwebhooks.com."""

import asyncio
import base64
import binascii
import hmac
import logging
import time
from urllib.parse import urlsplit

import httpx
import msgspec

from detectors.errors import InputError
from stream.mqtt.broker import is_loopback
from stream.settings import WebhookSettings

UNREACHABLE = (httpx.HTTPError, httpx.InvalidURL, TimeoutError)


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


class Poster:
    """For one receiver. Making it reads the secret, and refuses a wrong one."""

    def __init__(self, hook: WebhookSettings) -> None:
        self._hook, self._secret = hook, hook.secret()
        signature(self._secret, "", 0, b"")
        logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log each URL

    def client(self) -> httpx.AsyncClient:
        """It reads the system's certificates, which takes a while."""
        remote = not is_loopback(urlsplit(self._hook.url).hostname or "")  # only then do proxy settings apply
        return httpx.AsyncClient(trust_env=remote, timeout=None)

    async def post(self, client: httpx.AsyncClient, body: bytes) -> httpx.Response:
        """Send a JSON object that has an `id`, or raise one of UNREACHABLE."""
        event_id, now = msgspec.json.decode(body)["id"], int(time.time())
        headers = {
            "content-type": "application/json",
            "webhook-id": event_id,
            "webhook-timestamp": str(now),
            "webhook-signature": signature(self._secret, event_id, now, body),
        }
        async with (
            asyncio.timeout(self._hook.timeout_s),
            client.stream("POST", self._hook.url, content=body, headers=headers) as response,
        ):
            return response
