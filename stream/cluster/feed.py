"""One partition's messages, in order, for as long as NATS pins this worker to it."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import msgspec
import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig, PriorityPolicy

from stream.cluster.layout import GROUP, STREAM, TICK, consumer_name, partition_subjects

log = logging.getLogger(__name__)

PIN_TIMEOUT_S = 4.0  # NATS pins another worker when it has had no pull from ours for this long
PULL_S = 1.0
PULL_MESSAGES = 500
UNANSWERED_MESSAGES = 2000  # NATS holds back the rest until the engine has stored some
API_TIMEOUT_S = 2.0
PIN_HEADER, PIN_MISMATCH = "Nats-Pin-Id", "423"

Deliver = Callable[[str, str, bytes, Callable[[], None]], None]  # device, topic name, payload, acknowledge


def consumer_config(partition: int) -> ConsumerConfig:
    return ConsumerConfig(
        durable_name=consumer_name(partition),
        filter_subject=partition_subjects(partition),
        ack_policy=AckPolicy.EXPLICIT,
        ack_wait=60,
        max_ack_pending=UNANSWERED_MESSAGES,
        priority_policy=PriorityPolicy.PINNED,
        priority_groups=[GROUP],
        priority_timeout=PIN_TIMEOUT_S,
    )


class Term:
    """One spell of holding a partition. Messages wait here until an engine is attached."""

    def __init__(self, pin: str) -> None:
        self.pin = pin
        self.over = asyncio.Event()
        self.last_sequence = 0  # in the stream, of the last message taken
        self.unanswered: dict[int, str] = {}  # the address for the answer, by stream sequence
        self.waiting: deque[tuple[str, str, bytes, Callable[[], None]]] = deque()
        self._deliver: Deliver | None = None

    def attach(self, deliver: Deliver | None) -> None:
        self._deliver = deliver
        self.flush()

    def flush(self) -> None:
        while self._deliver and self.waiting:
            self._deliver(*self.waiting.popleft())


class Feed:
    """Keeps one pull waiting at a partition's consumer, and calls `on_term` whenever it becomes pinned.

    Left alone, NATS would resend a lost or unanswered message only after later ones, and the engine might by
    then have given it up as a gap. So at the start of a term, and whenever the numbering of deliveries
    skips, the consumer is reset to its oldest unanswered message; what comes twice is dropped here.
    """

    def __init__(self, client: Client, partition: int, on_term: Callable[[Term], None]) -> None:
        self.partition = partition
        self.term: Term | None = None
        self._client, self._on_term = client, on_term
        self._name = consumer_name(partition)
        self._manager = client.jsm(timeout=API_TIMEOUT_S)
        self._expected: int | None = None  # the next delivery's number; None until the consumer is reset
        self._away_s = 0.0
        self._answers: asyncio.Queue[str] = asyncio.Queue()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._send_answers())
            while True:
                away_s, self._away_s = self._away_s, 0.0
                await asyncio.sleep(away_s)
                try:
                    await self._listen()
                except (nats.errors.Error, TimeoutError) as error:
                    log.debug("partition %d: %r", self.partition, error)
                    self._away_s = self._away_s or 0.2

    async def _listen(self) -> None:
        """Pull on a fresh inbox until the order is in doubt. What is still on its way there is lost."""
        if self.term and self._expected is None:
            await self._manager.reset_consumer(STREAM, self._name)
            self._expected = 1
        inbox = self._client.new_inbox()
        messages: asyncio.Queue[Msg] = asyncio.Queue()
        subscription = await self._client.subscribe(inbox, cb=messages.put)
        try:
            while await self._pull(inbox, messages):
                pass
        finally:
            with suppress(nats.errors.Error):
                await subscription.unsubscribe()

    async def _pull(self, inbox: str, messages: asyncio.Queue[Msg]) -> bool:
        """One request and its messages. False if the next needs a fresh inbox."""
        request = {"batch": PULL_MESSAGES, "expires": int(PULL_S * 1e9), "group": GROUP}
        body = msgspec.json.encode(request | ({"id": self.term.pin} if self.term else {}))
        await self._client.publish(f"$JS.API.CONSUMER.MSG.NEXT.{STREAM}.{self._name}", body, reply=inbox)
        async with asyncio.timeout(PULL_S + 1):
            for _ in range(PULL_MESSAGES):
                message = await messages.get()
                if self._away_s:
                    return False
                if not message.reply:
                    return self._heed_status((message.headers or {}).get("Status"))
                if not self._take(message):
                    return False
        return True

    def _heed_status(self, status: str | None) -> bool:
        if status == PIN_MISMATCH:
            self._end_term()
        elif status != "408":  # anything but a pull that ran out: the consumer is between leaders
            self._away_s = 0.2
        return status == "408"

    def _take(self, message: Msg) -> bool:
        pin = (message.headers or {}).get(PIN_HEADER, "")
        if self.term is None or pin != self.term.pin:
            self._end_term()
            self.term = Term(pin)
            self._on_term(self.term)
        term, numbers = self.term, message.metadata.sequence
        if numbers.consumer != self._expected:
            self._expected = None
            return False
        self._expected = numbers.consumer + 1
        device, _, name = message.subject.split(".", 5)[5].rpartition(".")
        if numbers.stream in term.unanswered:
            term.unanswered[numbers.stream] = message.reply
        elif name == TICK or numbers.stream <= term.last_sequence:
            self._answers.put_nowait(message.reply)
        else:
            term.last_sequence = numbers.stream
            term.unanswered[numbers.stream] = message.reply
            term.waiting.append((device, name, message.data, partial(self._answer, term, numbers.stream)))
            term.flush()
        return True

    def _answer(self, term: Term, sequence: int) -> None:
        if reply := term.unanswered.pop(sequence, None):
            self._answers.put_nowait(reply)

    async def _send_answers(self) -> None:
        while True:
            reply = await self._answers.get()
            with suppress(nats.errors.Error):  # then the message comes again, and is answered then
                await self._client.publish(reply)

    def _end_term(self) -> None:
        if self.term:
            self.term.attach(None)
            self.term.over.set()
        self.term, self._expected = None, None

    async def give_up(self, term: Term, away_s: float) -> None:
        """End a term, so that a standby need not wait for the pin to run out, and stay away for a while."""
        if term is self.term:
            self._end_term()
            self._away_s = away_s
            with suppress(nats.errors.Error, TimeoutError):
                await self._manager.unpin_consumer(STREAM, self._name, GROUP)

    async def count_workers(self) -> int:
        """Every live worker keeps a pull waiting here, so NATS knows how many there are."""
        try:
            return (await self._manager.consumer_info(STREAM, self._name)).num_waiting or 0
        except (nats.errors.Error, TimeoutError):
            return 0
