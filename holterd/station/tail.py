"""What is new in the store since the last look, as the live feed's messages."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from holterd.station import models
from holterd.station.signal import as_leads
from holterd.station.ward import Standing, Ward, describe, describe_alerts
from stream.store import Alert, Incident, NotFoundError, RecordingInfo, Store

Message = dict[str, Any]

BACKLOG_S = 10  # of a device that sends faster than real time, only this much is passed on at a look
REORDER_S = 1  # how much later signal must have come before a hole counts as a gap
NEWEST_ALERTS = 20


def recent_samples(store: Store, recording: RecordingInfo, stop: int) -> Message:
    """The signal that fills a newcomer's screen."""
    first = max(recording.first_sample, stop - round(BACKLOG_S * recording.fs))
    return _samples_message(recording, first, as_leads(recording, store.samples(recording, first, stop)))


def _samples_message(recording: RecordingInfo, first: int, leads: list[Any]) -> Message:
    where = {"device": recording.device, "recording": recording.number}
    return {"type": "samples", **where, "first": first, "samples": leads}


def _identity(recording: RecordingInfo) -> tuple[int, float]:
    return recording.number, recording.created  # a deleted device starts again at number 1


class _Cursor:
    """How far one recording has been passed on."""

    def __init__(self, recording: RecordingInfo, start: int) -> None:
        self.recording = recording
        self.sample = start
        # Beats in the signal before `start` may be yet to be labelled.
        self.events = dict.fromkeys(("beat", "score"), start - round(BACKLOG_S * recording.fs))
        self.device: Message = {}
        self.seen: Standing | None = None

    def advance(self, store: Store, recording: RecordingInfo) -> Iterator[Message]:
        self.recording = recording
        end = recording.end_sample
        self.sample = max(self.sample, end - round(BACKLOG_S * recording.fs))
        for first, samples in store.segments(recording, self.sample, end):
            if first > self.sample and end - first < REORDER_S * recording.fs and not recording.closed:
                break
            yield _samples_message(recording, first, as_leads(recording, samples))
            self.sample = first + len(samples)
        for type_, start in self.events.items():
            start = max(start, end - 2 * recording.minute)
            for event in store.iter_events(recording, start, types=[type_]):
                yield {
                    "type": "event",
                    "device": recording.device,
                    "recording": recording.number,
                    "event": event,
                }
                self.events[type_] = event["sample"] + 1


class Tail:
    """Follows the store from the moment of its first `look`. Its calls block."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._cursors: dict[str, _Cursor] = {}
        self._alerts: dict[int, Alert] | None = None

    def look(
        self, recordings: list[RecordingInfo], statuses: Mapping[str, Any], incidents: Iterable[Incident]
    ) -> list[Message]:
        """`recordings` are every device's latest, and `statuses` what the engine says of each."""
        first_look = self._alerts is None
        ward = Ward(self._store, incidents)
        gone = self._cursors.keys() - {recording.device for recording in recordings}
        messages: list[Message] = [{"type": "removed", "device": device} for device in gone]
        for device in gone:
            del self._cursors[device]
        for recording in recordings:
            cursor = self._cursors.get(recording.device)
            if cursor is None or _identity(cursor.recording) != _identity(recording):
                cursor = _Cursor(recording, recording.end_sample if first_look else recording.first_sample)
                self._cursors[recording.device] = cursor
            standing = ward.standing(recording, statuses.get(recording.device))
            if cursor.seen == standing:
                continue
            cursor.seen = standing
            cursor.device = {"type": "device"} | describe(self._store, standing).model_dump()
            messages += [cursor.device, *cursor.advance(self._store, recording)]
        return messages + list(self._changed_alerts(ward))

    def welcome(self, now: float) -> list[Message]:
        """What a new listener needs: every device, and the last seconds of those that are sending."""
        messages = []
        for cursor in self._cursors.values():
            idle_s = round(max(now - cursor.recording.updated, 0), 1)
            paused_s = round(cursor.seen.care.pause_left_s(now), 1) if cursor.seen else 0
            messages.append(cursor.device | {"idle_s": idle_s, "paused_s": paused_s})
            if cursor.device["state"] == "live" and idle_s < 2 and not cursor.recording.empty:
                messages.append(recent_samples(self._store, cursor.recording, cursor.sample))
        return messages

    def _changed_alerts(self, ward: Ward) -> Iterator[Message]:
        latched = [alert for alerts in ward.latched.values() for alert in alerts]
        now = {
            alert.id: alert for alert in ward.active + latched + self._store.alerts(limit=NEWEST_ALERTS).items
        }
        before, self._alerts = self._alerts, now
        if before is None:
            return
        changed = [alert for alert in now.values() if _news(before.get(alert.id)) != _news(alert)]
        changed += [
            each for each in before.values() if each.id not in now and (each.end is None or each.latched)
        ]
        for alert in sorted(changed, key=lambda alert: alert.id):
            with suppress(NotFoundError):  # deleted with its device
                alert = self._store.alert(self._store.recording(alert.device, alert.number), alert.episode)
                [described] = describe_alerts(self._store, [alert])
                yield alert_message(described)
        for alert in now.values():
            if alert.id in before and _reminders(alert) > _reminders(before[alert.id]):
                with suppress(NotFoundError):
                    yield alert_message(*describe_alerts(self._store, [alert])) | {"type": "reminder"}


def _news(alert: Alert | None) -> object:
    """An alert without the engine's own timers."""
    return alert and (replace(alert, alarm=None), alert.latched, alert.held)


def _reminders(alert: Alert) -> int:
    return alert.alarm.reminders if alert.alarm else 0


def alert_message(alert: models.Alert) -> Message:
    return {"type": "alert", "device": alert.device, "alert": alert.model_dump()}
