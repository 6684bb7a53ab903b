"""Delivers the webhooks that wait in the store."""

import asyncio
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

import httpx

from stream.alarms.posting import UNREACHABLE, Poster
from stream.alarms.routing import queue_of
from stream.engine.complaints import Complaints
from stream.engine.metrics import Metrics
from stream.settings import WebhookSettings
from stream.store import StoreUnavailableError, Webhook, Writer

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 60.0
MAX_REFUSALS = 1440  # about a day
POLL_S = 0.5
LONGEST_ASKED_PAUSE_S = 900.0  # a mistaken Retry-After must not silence a pager for a day


def _back_off_s(failures: int) -> float:
    return min(FIRST_RETRY_S * 2 ** min(failures, 20), LONGEST_RETRY_S)


def asked_pause_s(response: httpx.Response) -> float | None:
    """What `Retry-After` says, in seconds or as a date.

    >>> asked_pause_s(httpx.Response(429, headers={"retry-after": "7"}))
    7.0
    """
    text = response.headers.get("retry-after", "")
    try:
        pause_s = float(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, OverflowError):
        return None
    return min(max(pause_s, 0.0), LONGEST_ASKED_PAUSE_S)


def _asks_for_pause(response: httpx.Response) -> bool:
    unavailable = (
        response.status_code == httpx.codes.SERVICE_UNAVAILABLE and "retry-after" in response.headers
    )
    return unavailable or response.status_code == httpx.codes.TOO_MANY_REQUESTS


class Webhooks:
    """Works through the store's queues, with one task a receiver, so that none can hold up anything else."""

    def __init__(
        self, hooks: tuple[WebhookSettings, ...], writer: Writer, metrics: Metrics, complaints: Complaints
    ) -> None:
        self._parts = (writer, metrics, complaints)
        self._changed = asyncio.Event()
        self.configure(hooks)

    def configure(self, hooks: tuple[WebhookSettings, ...]) -> None:
        """A receiver that stays keeps its queue. A request that is under way is made again."""
        self._receivers = [_Receiver(hook, *self._parts) for hook in hooks]
        self._changed.set()

    def wake(self) -> None:
        for receiver in self._receivers:
            receiver.news.set()

    async def run(self) -> None:
        while True:
            self._changed.clear()
            async with asyncio.TaskGroup() as tasks:
                serving = [tasks.create_task(receiver.serve()) for receiver in self._receivers]
                await self._changed.wait()
                for task in serving:
                    task.cancel()


class _Receiver:
    """One URL and its two queues. The urgent one is looked at before each request from the other.

    While the receiver cannot be reached, or asks for a pause, everything waits in order. A request that it
    answers with another error steps aside for the later ones, and is tried again by itself.
    """

    def __init__(
        self, hook: WebhookSettings, writer: Writer, metrics: Metrics, complaints: Complaints
    ) -> None:
        self.hook, self._writer, self._metrics, self._complaints = hook, writer, metrics, complaints
        self.queue, self.urgent_queue = queue_of(hook), queue_of(hook, urgent=True)
        self.news = asyncio.Event()
        self._poster = Poster(hook)
        self._failures = 0  # in a row, of the receiver as a whole
        self._gone = False

    async def serve(self) -> None:
        async with await asyncio.to_thread(self._poster.client) as client:
            while True:
                self.news.clear()
                try:
                    if webhook := await asyncio.to_thread(self._next):
                        await self._deliver(client, webhook)
                    else:
                        await self._await_news(POLL_S)
                except (*UNREACHABLE, StoreUnavailableError) as error:
                    self._tell("failed", f"was not served ({type(error).__name__}); trying again")
                    await self._back_off()

    def _first_due(self, queue: str) -> Webhook | None:
        return next(iter(self._writer.due_webhooks(time.time(), 1, target=queue)), None)

    def _next(self) -> Webhook | None:
        return self._first_due(self.urgent_queue) or self._first_due(self.queue)

    async def _await_news(self, timeout_s: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                return await self.news.wait()
        return False

    async def _back_off(self) -> None:
        """An urgent alert that is new does not wait for the long pauses: the receiver may be back."""
        deadline = time.monotonic() + _back_off_s(self._failures)
        self._failures += 1
        await asyncio.sleep(FIRST_RETRY_S)
        while await self._await_news(deadline - time.monotonic()) and time.monotonic() < deadline:
            self.news.clear()
            with suppress(StoreUnavailableError):
                if await asyncio.to_thread(self._first_due, self.urgent_queue):
                    return

    async def _deliver(self, client: httpx.AsyncClient, webhook: Webhook) -> None:
        retry_at = None
        response = None if self._gone else await self._poster.post(client, webhook.body)
        if response is None or response.status_code == httpx.codes.GONE:
            self._gone = True
            self._tell("abandoned", "has answered 410; it gets no alert until the engine starts again")
        elif response.is_success:
            self._metrics.webhooks.labels("delivered").inc()
        elif _asks_for_pause(response):
            pause_s = max(asked_pause_s(response) or _back_off_s(self._failures), FIRST_RETRY_S)
            self._failures += 1
            self._tell("failed", f"answered {response.status_code}; all of its alerts wait {pause_s:.1f} s")
            return await asyncio.sleep(pause_s)
        elif webhook.attempts < MAX_REFUSALS:
            retry_at = time.time() + _back_off_s(webhook.attempts)
            self._tell("failed", f"answered {response.status_code}; trying again")
        else:
            self._tell("abandoned", f"answered {response.status_code}; giving up on this alert")
        self._failures = 0
        await asyncio.to_thread(self._writer.settle_webhook, webhook.id, retry_at=retry_at)

    def _tell(self, outcome: str, text: str) -> None:
        self._metrics.webhooks.labels(outcome).inc()
        self._complaints.report(None, "webhook", f"{self.hook} {text}")
