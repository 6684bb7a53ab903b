"""The promise that nothing is lost: store first, and only then acknowledge and publish."""

import asyncio
import time
from functools import partial
from typing import Any

import msgspec
import numpy as np

from detectors.tables import Event
from stream.engine.metrics import Metrics
from stream.engine.webhooks import Webhooks
from stream.settings import Settings
from stream.store import Alert, Batch, RecordingInfo, Store, Writer
from stream.topics import BATCHED_BEATS, ENGINE_ALARMS, OF_EVENT, topic
from stream.transport import Delivery, Transport

encode = msgspec.json.Encoder().encode


def signed(acknowledgements: list[Event], by: str | None) -> list[Event]:
    return [event | {"by": by} for event in acknowledgements] if by else acknowledgements


class Ledger:
    """Collects one round's changes to every device, and commits them as one transaction.

    Events go into the store as owed. They stop being so only after the broker has confirmed them,
    so a crash can repeat an event but never lose one.
    """

    def __init__(
        self,
        store: Store,
        writer: Writer,
        transport: Transport,
        settings: Settings,
        metrics: Metrics,
        webhooks: Webhooks,
    ) -> None:
        self._store, self.writer = store, writer
        self._transport, self._metrics, self._webhooks = transport, metrics, webhooks
        self._beats = settings.beats
        self._confirmed: list[int] = []
        self.batch = Batch()
        self.alerts: list[tuple[RecordingInfo, Event]] = []  # of the batch, until they are dispatched
        self.notices: list[bytes] = []  # for `holterd/alarms`
        self.deliveries: list[Delivery] = []  # to acknowledge
        self.statuses: list[tuple[str, dict[str, Any] | None]] = []  # None withdraws the retained one

    def add_events(self, recording: RecordingInfo, events: list[Event]) -> None:
        self.batch.add_events(recording, events)
        for event in events:
            if event["type"] == "alert":
                self._metrics.alerts.labels(event["kind"], event["state"]).inc()
                self.alerts.append((recording, event))

    def is_written(self, recording: RecordingInfo) -> bool:
        return recording.key not in self.batch.changes

    def has_alerts(self, recording: RecordingInfo) -> bool:
        """After this round."""
        fresh = any(key == recording.key for key, _ in self.batch.events)
        return fresh or bool(self._store.alerts(recording, limit=1).items)

    def samples(self, recording: RecordingInfo, first: int, stop: int) -> np.ndarray:
        """As `Store.samples` will give them after this round."""
        samples = self._store.samples(recording, first, stop)
        self.batch.fill_in(recording, first, samples)
        return samples

    def acknowledged(self, alerts: list[Alert]) -> set[str]:
        """The episodes among stored alerts whose acknowledgement has been published."""
        seen = {alert.episode for alert in alerts if alert.acknowledged_at is not None}
        return seen and seen - {request.data.get("episode") for request in self.writer.requests()}

    def record_confirmed(self) -> None:
        """Have the next commit record what the broker has confirmed."""
        for ticket in self._confirmed:
            self.batch.published(ticket)
        self._confirmed.clear()

    async def commit(self) -> list[Delivery]:
        """Return the deliveries acknowledged. After StoreUnavailableError, add nothing and call again."""
        batch, ticket = self.batch, None
        if batch:
            began = time.perf_counter()
            ticket = await asyncio.to_thread(self.writer.write, batch)
            self._metrics.commit_seconds.observe(time.perf_counter() - began)
            self._metrics.samples.inc(batch.sample_count)
            self.batch = Batch()
        deliveries, self.deliveries = self.deliveries, []
        for delivery in deliveries:
            delivery.ack()
        self.publish(ticket, batch.owed)
        if batch.webhooks:
            self._webhooks.wake()
        return deliveries

    def publish(self, ticket: int | None, events: list[Event]) -> None:
        """Publish stored events, and then the statuses that tell of them."""
        messages, beats = [], [event for event in events if event["type"] == "beat"]
        if beats and self._beats != "single":
            messages.append((BATCHED_BEATS, encode(beats), False))
        for event in events:
            if event["type"] != "beat" or self._beats != "batched":
                messages.append((topic(event["device"], OF_EVENT[event["type"]]), encode(event), False))
        for device, status in self.statuses:
            messages.append((topic(device, "status"), encode(status) if status else b"", True))
        self.statuses.clear()
        if self._transport.connected:  # or else reminders would pile up; the status has the latch
            messages += [(ENGINE_ALARMS, notice, False) for notice in self.notices]
        self.notices.clear()
        self._metrics.count_events(events, len(beats))
        settled = None if ticket is None else partial(self._confirmed.append, ticket)
        for count, (name, payload, retain) in enumerate(messages, 1):
            last = count == len(messages)
            self._transport.publish(name, payload, retain=retain, confirmed=settled if last else None)
        if settled and not messages:
            settled()
