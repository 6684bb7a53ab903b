"""One partition's messages, in order, for as long as NATS pins this worker to it."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import msgspec
import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig, PriorityPolicy

from stream.cluster.layout import GROUP, STREAM, consumer_name, partition_subjects
from stream.topics import INBOUND
from stream.transport import Delivery

log = logging.getLogger(__name__)

PIN_TIMEOUT_S = 5.0  # NATS pins another worker when it has had no pull from ours for this long
TICK_S = 2.0  # NATS pins a worker only when it has a message for it, so idle partitions get ticks
PULL_S, RETRY_S = 1.0, 0.2
PULL_MESSAGES = 500
UNANSWERED_MESSAGES = 2000  # NATS holds back the rest until the engine has stored some
API_TIMEOUT_S = 2.0
PIN_HEADER, PIN_MISMATCH, EXPIRED = "Nats-Pin-Id", "423", "408"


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
    """One engine's spell of serving a partition. Deliveries wait here while it is not taking any."""

    def __init__(self) -> None:
        self.over = asyncio.Event()
        self.last_sequence = 0  # in the stream, of the last message taken
        self.unanswered: dict[int, str] = {}  # the address for the answer, by stream sequence
        self._waiting: deque[Delivery] = deque()
        self._receive: Callable[[Delivery], None] | None = None

    def attach(self, receive: Callable[[Delivery], None] | None) -> None:
        self._receive = receive
        self._flush()

    def add(self, delivery: Delivery) -> None:
        self._waiting.append(delivery)
        self._flush()

    def _flush(self) -> None:
        while self._receive and self._waiting and not self.over.is_set():
            self._receive(self._waiting.popleft())


class Feed:
    """Keeps one pull waiting at a partition's consumer, and begins a term whenever it becomes pinned.

    Left alone, NATS would resend a lost or unanswered message only after later ones, and the engine might by
    then have given it up as a gap. So at the start of a term, and whenever the numbering of deliveries
    skips, the consumer is reset to its oldest unanswered message; what comes twice is dropped here.

    It is made on the engines' loop, where `terms` and each term belong. Its coroutines run on the client's.
    """

    def __init__(self, client: Client, partition: int, responsive: Callable[[], bool]) -> None:
        self.partition = partition
        self.terms: asyncio.Queue[Term] = asyncio.Queue()
        self._client, self._manager = client, client.jsm(timeout=API_TIMEOUT_S)
        self._name = consumer_name(partition)
        self._responsive = responsive
        self._to_engine = asyncio.get_running_loop().call_soon_threadsafe
        self._pin: str | None = None
        self._term: Term | None = None
        self._expected: int | None = None  # the next delivery's number; None until the consumer is reset
        self._resent_until = 0  # the stream's last sequence that an earlier holder may have seen
        self._away_s = 0.0
        self._heard = 0.0
        self._answers: asyncio.Queue[str] = asyncio.Queue()

    @property
    def flowing(self) -> bool:
        """Whether messages are getting through. Ticks see to it that there always are some."""
        return time.monotonic() - self._heard < 1.5 * TICK_S

    async def run(self) -> None:
        self._from_engine = asyncio.get_running_loop().call_soon_threadsafe
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._send_answers())
            while True:
                away_s, self._away_s = self._away_s, 0.0
                await asyncio.sleep(away_s)
                try:
                    await self._listen()
                except (nats.errors.Error, TimeoutError) as error:
                    log.debug("partition %d: %r", self.partition, error)
                    self._away_s = self._away_s or RETRY_S

    async def _listen(self) -> None:
        """Pull on a fresh inbox until the order is in doubt. What is still on its way there is lost."""
        if self._pin and self._expected is None:
            before = await self._manager.consumer_info(STREAM, self._name)
            self._resent_until = max(
                self._resent_until, before.delivered.stream_seq if before.delivered else 0
            )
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
        if not self._responsive():  # let the pin run out
            self._away_s = PULL_S
            return False
        request = {
            "batch": PULL_MESSAGES,
            "expires": int(PULL_S * 1e9),
            "group": GROUP,
            "id": self._pin or "",
        }
        subject = f"$JS.API.CONSUMER.MSG.NEXT.{STREAM}.{self._name}"
        await self._client.publish(subject, msgspec.json.encode(request), reply=inbox)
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
            self._pin = None
        elif status != EXPIRED:  # the consumer is between leaders
            self._away_s = RETRY_S
        return status == EXPIRED

    def _take(self, message: Msg) -> bool:
        pin, numbers = (message.headers or {}).get(PIN_HEADER), message.metadata.sequence
        if pin != self._pin:
            self._end_term()
            self._pin = pin
        if numbers.consumer != self._expected:
            self._expected = None
            return False
        self._expected, self._heard = numbers.consumer + 1, time.monotonic()
        if self._term is None:
            self._term = Term()
            self._to_engine(self.terms.put_nowait, self._term)
        term, sequence = self._term, numbers.stream
        device, _, channel = message.subject.split(".", 5)[5].rpartition(".")
        if sequence in term.unanswered:
            term.unanswered[sequence] = message.reply
        elif channel not in INBOUND or sequence <= term.last_sequence:
            self._answers.put_nowait(message.reply)
        else:
            term.last_sequence, term.unanswered[sequence] = sequence, message.reply
            answer = partial(self._from_engine, self._answer, term, sequence)
            resent = sequence <= self._resent_until
            self._to_engine(term.add, Delivery(device, channel, message.data, answer, resent))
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
        if self._term:
            self._to_engine(self._term.over.set)
        self._term = self._expected = None

    async def start_over(self, term: Term) -> None:
        """End a term whose engine failed. Another begins only if NATS shows that the pin is still ours."""
        if term is self._term:
            self._end_term()
            self._away_s = RETRY_S

    async def give_up(self, term: Term) -> None:
        """End a term, and let a standby in without waiting for the pin to run out."""
        if term is self._term:
            self._end_term()
            self._pin, self._away_s = None, 1.5 * TICK_S
            with suppress(nats.errors.Error, TimeoutError):
                await self._manager.unpin_consumer(STREAM, self._name, GROUP)

    async def count_workers(self) -> int:
        """Every live worker keeps a pull waiting here, so NATS knows how many there are."""
        try:
            return (await self._manager.consumer_info(STREAM, self._name)).num_waiting or 0
        except (nats.errors.Error, TimeoutError):
            return 0
