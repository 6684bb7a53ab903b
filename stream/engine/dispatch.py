"""The last step of a round: takes its alerts, and those that are due, along their `Course`."""

import asyncio
import time
from collections import defaultdict
from typing import Any

import msgspec

from detectors.tables import Event
from stream.alarms.course import Course
from stream.alarms.routing import is_urgent, queue_of
from stream.engine.context import Context
from stream.store import Alert, RecordingInfo
from stream.store.alarms import MOST_SHOWN, Case

MOST_DUE = 50  # devices in one round
CLOCK_STEP_S = 1.0


class Dispatcher:
    """All that it keeps is read from the store: when each device is due, and what its status has latched."""

    def __init__(self, context: Context) -> None:
        self._context, self._ledger = context, context.ledger
        self.station_url: str | None = None  # where the settings give none
        self._due: dict[str, float] = {}
        self._latched: dict[str, list[Alert]] = {}  # of the devices in memory
        self._called: set[str] = set()
        self._looked = 0.0

    def resume(self) -> None:
        self._due = self._context.store.alarms_due(self._ledger.writer.partition)

    def call(self, device: str) -> None:
        """Its care or an acknowledgement has changed in the store."""
        self._called.add(device)

    def call_all(self) -> None:
        self._due = dict.fromkeys(self._due, 0.0)

    def drop(self, device: str) -> None:
        self._latched.pop(device, None)

    async def settle(self, *, tick: bool) -> None:
        """If the store is away this changes nothing, and can be called again."""
        ledger, now = self._ledger, time.time()
        if tick:
            if now < self._looked - CLOCK_STEP_S:
                self.call_all()
            self._looked = now
            self._called.update([device for device, due in self._due.items() if due <= now][:MOST_DUE])
        news: dict[str, list[tuple[RecordingInfo, Event]]] = defaultdict(list)
        for recording, event in ledger.alerts:
            news[recording.device].append((recording, event))
        unread = {device for device, status in ledger.statuses if status and device not in self._latched}
        if news or self._called or unread:
            wanted = {device: {each.patient for each, _ in news[device]} for device in {*news, *self._called}}
            cases, latched = await asyncio.to_thread(self._read, wanted, unread | self._called)
            self._latched |= {
                device: latched[device] for device in latched.keys() & {*self._latched, *unread}
            }
            for device, case in cases.items():
                self._follow(case, news[device])
            ledger.alerts.clear()
            self._called.clear()
        for device, status in ledger.statuses:
            if status:
                status["latched"] = self._ended(device, status) if self._latched[device] else []

    def _read(
        self, patients: dict[str, set[str | None]], shown: set[str]
    ) -> tuple[dict[str, Case], dict[str, list[Alert]]]:
        store = self._context.store
        cases = {device: store.case(device, wanted) for device, wanted in patients.items()}
        return cases, {device: store.latched(device).get(device, []) for device in shown}

    def _follow(self, case: Case, news: list[tuple[RecordingInfo, Event]]) -> None:
        device, settings, batch = case.care.device, self._context.settings, self._ledger.batch
        course = Course(case, settings, settings.station_url or self.station_url, time.time())
        for recording, event in news:
            course.take(recording, event)
        course.attend()
        batch.alarms += course.changed
        for alert, body, hooks, key, published in course.notices:
            encoded = msgspec.json.encode(body)
            for hook in hooks:
                batch.add_webhook(alert, queue_of(hook, urgent=is_urgent(body)), key, encoded)
            if published:
                self._ledger.notices.append(encoded)
        self._due.pop(device, None)
        if due := course.due:
            self._due[device] = due
        if device in self._latched:
            self._show(device, course.changed)

    def _show(self, device: str, changed: list[Alert]) -> None:
        """Add what the store does not have yet."""
        shown = {(each.device, each.number, each.episode): each for each in self._latched[device]}
        for alert in changed:
            if alert.latched and (alert.id == 0 or alert.end is None):
                shown[alert.device, alert.number, alert.episode] = alert
            elif not alert.latched:
                shown.pop((alert.device, alert.number, alert.episode), None)
        self._latched[device] = sorted(shown.values(), key=lambda alert: -alert.raised_at)[:MOST_SHOWN]

    def _ended(self, device: str, status: dict[str, Any]) -> list[dict[str, Any]]:
        active = {(device, status["number"], alert["episode"]) for alert in status["alerts"]}
        names = ("kind", "priority", "episode", "device", "number", "patient")
        return [
            {name: getattr(alert, name) for name in names}
            | {"sample": alert.onset, "raised_at": round(alert.raised_at, 3)}
            for alert in self._latched[device]
            if (alert.device, alert.number, alert.episode) not in active
        ]
