"""Alert episodes, and what people say of them."""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import msgspec

from detectors.errors import InputError
from stream.store.catalog import Catalog, span
from stream.store.database import Sql
from stream.store.errors import NotFoundError
from stream.store.log import ANYONE, add_entry
from stream.store.records import LAST_SAMPLE, Actor, Alarm, Alert, Event, Note, Page, RecordingInfo
from stream.store.requests import queue_for, queue_request
from stream.store.rows import pack
from stream.store.withdrawals import Withdrawals

Value = TypeVar("Value")

ALERTS = "alerts JOIN recordings ON recordings.id = alerts.recording"
LATCHED = "latched = 1 AND acknowledged_at IS NULL"  # word for word as in its index
MOST_NOTES = 200  # of one alert


def find_alerts(
    sql: Sql, conditions: Sequence[str], parameters: Sequence[Any], limit: int = LAST_SAMPLE
) -> list[Alert]:
    """Newest first."""
    rows = sql.execute(
        "SELECT alerts.id, device, number, episode, kind, priority, onset, ended, raised_at, "
        f"acknowledged_at, note, event, acknowledged_by, notes, outcome, patient, alarm FROM {ALERTS} "
        f"WHERE {' AND '.join(conditions)} ORDER BY alerts.id DESC LIMIT ?",
        (*parameters, limit),
    )
    return [_alert(*row) for row in rows]


def _alert(*row: Any) -> Alert:
    *fields, note, event, by, notes, outcome, patient, alarm = row
    fields += [None if note is None else note.decode(errors="replace"), {}, by]
    alert = Alert(*fields)
    alert.event, alert.patient = _raised_event(alert, _unpacked(event, Event)), patient
    alert.outcome, alert.alarm = _unpacked(outcome, dict[str, Any]), _unpacked(alarm, Alarm)
    alert.notes = _unpacked(notes, list[Note]) or []
    if alert.note and not alert.notes:  # release 0.1.0 kept one note, and not who wrote it
        alert.notes = [Note(alert.note, None, alert.acknowledged_at or alert.raised_at)]
    return alert


def _unpacked(packed: bytes | None, kind: type[Value]) -> Value | None:
    """None for a damaged value too."""
    with suppress(msgspec.DecodeError, UnicodeDecodeError):
        return None if packed is None else msgspec.msgpack.decode(packed, type=kind)
    return None


def _raised_event(alert: Alert, event: Event | None) -> Event:
    """If it is damaged, the row's other columns tell the most of it."""
    if event and event.get("episode", event.get("id")) == alert.episode:
        return event
    named = {name: getattr(alert, name) for name in ("device", "kind", "priority", "episode")}
    where = {"sample": alert.onset, "decided": alert.onset, "time": None, "strip": [alert.onset] * 2}
    return (
        {"type": "alert", "id": alert.episode, "state": "raised", "repeat": 0, "evidence": {}} | named | where
    )


class Alerts(Catalog):
    @cached_property
    def _withdrawals(self) -> Withdrawals:
        return Withdrawals()

    def _find(
        self, sql: Sql, conditions: Sequence[str], parameters: Sequence[Any], limit: int
    ) -> list[Alert]:
        alerts = find_alerts(sql, conditions, parameters, limit)
        self._withdrawals.mark(sql, alerts)
        return alerts

    def alerts(
        self,
        of: RecordingInfo | str | None = None,
        *,
        active: bool | None = None,
        acknowledged: bool | None = None,
        kind: str | None = None,
        priority: str | None = None,
        before: int | None = None,
        limit: int = 100,
        patient: str | None = None,
        latched: bool | None = None,
    ) -> Page[Alert]:
        """Episodes of a recording, a device or everyone, newest first. Pass a page's `next` as `before`."""
        filters: dict[str, Any] = {
            "alerts.id < ?": span(0, before)[1],
            "kind = ?": kind,
            "priority = ?": priority,
            "patient = ?": patient,
        }
        filters |= {"recording = ?": of.key} if isinstance(of, RecordingInfo) else {"device = ?": of}
        filters = {condition: value for condition, value in filters.items() if value is not None}
        if not all(str(value).isprintable() for value in filters.values()):
            return Page([], None)
        states = {"ended IS NULL": active, "acknowledged_at IS NOT NULL": acknowledged, LATCHED: latched}
        asked = [
            state if wanted else f"NOT ({state})" for state, wanted in states.items() if wanted is not None
        ]
        with self.database.read() as sql:
            found = self._find(sql, [*filters, *asked], list(filters.values()), limit + 1)
        return Page(found[:limit], found[limit].id + 1 if len(found) > limit else None)

    def alerts_during(self, recording: RecordingInfo, start: int, stop: int) -> list[Alert]:
        """The episodes that reach into a range of samples."""
        conditions = ["recording = ?", "onset < ?", "(ended IS NULL OR ended >= ?)"]
        with self.database.read() as sql:
            return find_alerts(sql, conditions, (recording.key, stop, start))

    def alert(self, recording: RecordingInfo, episode: str) -> Alert:
        """An episode of a recording. One that is about the device may have moved on to a later recording."""
        moved_on = ["device = ?", "number > ?", "episode = ?", "kind IN ('unmonitored', 'battery')"]
        if episode.isprintable():
            with self.database.read() as sql:
                for alert in self._find(sql, ["recording = ?", "episode = ?"], (recording.key, episode), 1):
                    return alert
                for alert in self._find(sql, moved_on, (recording.device, recording.number, episode), 1):
                    return alert
        raise NotFoundError(f"recording {recording.number} of {recording.device} has no alert {episode!r}")

    def find_alert(self, device: str, episode: str) -> Alert:
        """An episode of any of a device's recordings. A replay repeats its ids, so this is the latest."""
        if episode.isprintable() and device.isprintable():
            with self.database.read() as sql:
                for alert in self._find(sql, ["device = ?", "episode = ?"], (device, episode), 1):
                    return alert
        raise NotFoundError(f"{device} has no alert {episode!r}")

    def acknowledge(
        self, recording: RecordingInfo, episode: str, note: str | None = None, *, by: Actor = ANYONE
    ) -> Alert:
        """Acknowledge an episode, active or past, and release its latch. A second time only adds the note."""
        found = self.alert(recording, episode)
        with self.database.write() as sql:
            alert = _locked(sql, found)
            text = _add_note(sql, alert, note, by)
            if alert.acknowledged_at is None:
                seen = "UPDATE alerts SET acknowledged_at = ?, acknowledged_by = ? WHERE id = ?"
                sql.execute(seen, (time.time(), by.name, alert.id))
                add_entry(sql, by, "acknowledge", alert, kind=alert.kind, episode=episode)
            if alert.end is None or alert.alarm:
                own = RecordingInfo.without_signal(alert.device, alert.number)
                queue_request(sql, own, "acknowledge", {"episode": episode, "note": text, "by": by.name})
            moved_to = "SELECT device FROM care WHERE patient = ? AND device <> ?"
            for (device,) in sql.execute(moved_to, (alert.patient, alert.device)).fetchall():
                queue_for(sql, device, "care")
        return self.alert(recording, episode)

    def add_note(self, recording: RecordingInfo, episode: str, note: str, *, by: Actor = ANYONE) -> Alert:
        """Add to an episode's notes, whether or not it is acknowledged."""
        if not note.strip():
            raise InputError("a note needs some text")
        found = self.alert(recording, episode)
        with self.database.write() as sql:
            _add_note(sql, _locked(sql, found), note, by)
        return self.alert(recording, episode)


def _locked(sql: Sql, alert: Alert) -> Alert:
    """The alert as it is now, and as it stays until this transaction ends."""
    sql.execute("UPDATE alerts SET note = note WHERE id = ?", (alert.id,))
    for current in find_alerts(sql, ["alerts.id = ?"], (alert.id,)):
        return current
    raise NotFoundError(f"the alert {alert.episode!r} has just been erased")


def _add_note(sql: Sql, alert: Alert, note: str | None, by: Actor) -> str | None:
    """Returns the text as it is kept. The same person's same words again are taken for a second delivery."""
    text = note and note.encode(errors="replace").decode()
    if text and (text, by.name) not in [(last.text, last.by) for last in alert.notes[-1:]]:
        if len(alert.notes) >= MOST_NOTES:
            raise InputError(f"an alert takes at most {MOST_NOTES} notes")
        notes = pack([*alert.notes, Note(text, by.name, time.time())])
        sql.execute("UPDATE alerts SET note = ?, notes = ? WHERE id = ?", (text.encode(), notes, alert.id))
        add_entry(sql, by, "note", alert, kind=alert.kind, episode=alert.episode, note=text)
    return text
