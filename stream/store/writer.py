"""The engine's side of the store."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import msgspec

from stream.store import codec
from stream.store.aging import ClockLog
from stream.store.alarms import save_alarms
from stream.store.batch import SLOT, Batch, Change
from stream.store.catalog import LATEST_OF, find_recordings, pack_description
from stream.store.database import Database, Sql
from stream.store.errors import DamagedError, FencedError
from stream.store.records import Action, Event, RecordingInfo, Recovery, Request, Webhook
from stream.store.rows import insert_events, pack, unpack
from stream.store.salvage import salvage
from stream.store.samples import pack_slot
from stream.store.tallies import extend_tallies

log = logging.getLogger(__name__)
Result = TypeVar("Result")

STALE_S = 180.0  # a slot that has waited this long is packed even though it is not full


class Writer:
    """The one writer of a partition's devices, until another claims it. Call `write` and `compact` in turn.

    Claiming raises the partition's token. Every write checks the token inside its own transaction,
    so a worker that wakes from a pause gets `FencedError` and changes nothing.
    """

    def __init__(self, database: Database, partition: int, clock: ClockLog | None = None) -> None:
        codec.warm_up()
        self.database = database
        self.partition, self._clock = partition, clock
        self._filled: deque[tuple[int, int]] = deque()
        self._credit = 0  # samples written that have not yet paid for packing
        self._ticket: int | None = None  # of the latest write
        with database.write() as sql:
            database.abort_write(sql, partition)
            [(self.token,)] = sql.execute(
                "INSERT INTO partitions (part, token, batch) VALUES (?, 1, 0) "
                "ON CONFLICT (part) DO UPDATE SET token = partitions.token + 1 RETURNING token",
                (partition,),
            )

    @contextmanager
    def _fenced(self) -> Iterator[Sql]:
        with self.database.write() as sql:
            held = sql.execute(  # an update, so that the row stays locked against a claim
                "UPDATE partitions SET token = token WHERE part = ? AND token = ?",
                (self.partition, self.token),
            )
            if not held.rowcount:
                raise FencedError(f"another worker has taken over partition {self.partition}")
            reading = self._clock.due() if self._clock else None
            if self._clock and reading:  # with whatever the clock stamps
                self._clock.note(sql, reading)
            yield sql
        if self._clock and reading:
            self._clock.last = reading

    def _mending(self, step: Callable[[], Result]) -> Result:
        """Take a step. If it comes upon a damaged page of saved state, give that up and take it again."""
        try:
            return step()
        except DamagedError:
            if not salvage(self.database):
                raise
        return step()

    def write(self, batch: Batch) -> int | None:
        """Store a batch durably, and return the ticket of the events that it owes, if any.

        After `StoreUnavailableError`, write the same batch again. Each call also packs a few full slots,
        in step with the samples that it adds, so that no call is slow and the journal stays short.
        """
        return self._mending(lambda: self._write(batch))

    def _write(self, batch: Batch) -> int | None:
        now, ticket = time.time(), None
        credit = self._credit + 2 * batch.sample_count
        waiting = [*self._filled, *batch.filled] if credit >= SLOT else []
        packing = waiting[: credit // SLOT]
        with self._fenced() as sql:
            if not self._first_attempt(sql, batch):
                return self._ticket
            self._write_recordings(sql, list(batch.changes.values()), now)
            if batch.pieces:
                sql.executemany(
                    "INSERT INTO journal (recording, slot, start, data, stored) VALUES (?, ?, ?, ?, ?)",
                    [(*piece, now) for piece in batch.pieces],
                )
            insert_events(sql, batch.events, now)
            save_alarms(sql, batch.alarms)
            if batch.owed:
                [(ticket,)] = sql.execute(
                    "INSERT INTO outbox (part, events) VALUES (?, ?) RETURNING id",
                    (self.partition, pack(batch.owed)),
                )
            if batch.webhooks:
                sql.executemany(
                    "INSERT INTO webhooks (part, device, event, target, body, attempts, due) "
                    "VALUES (?, ?, ?, ?, ?, 0, 0) ON CONFLICT DO NOTHING",
                    [(self.partition, *webhook) for webhook in batch.webhooks],
                )
            for table, ids in (("outbox", batch.tickets), ("requests", batch.requests)):
                if ids:
                    sql.executemany(f"DELETE FROM {table} WHERE id = ?", [(id_,) for id_ in ids])
            for key, slot in packing:
                _pack(sql, key, slot, now)
            self._ticket = ticket
        self._filled.extend(batch.filled)
        for _ in packing:
            self._filled.popleft()
        self._credit = credit % SLOT
        return ticket

    def _first_attempt(self, sql: Sql, batch: Batch) -> bool:
        """False if the batch was committed after all, and only the database's answer was lost."""
        query = "UPDATE partitions SET batch = ? WHERE part = ? AND batch <> ?"
        return bool(sql.execute(query, (batch.id, self.partition, batch.id)).rowcount)

    def _write_recordings(self, sql: Sql, changes: list[Change], now: float) -> None:
        if not changes:
            return
        for key in [(change.recording.key,) for change in changes if change.renewed]:
            if sql.execute("DELETE FROM recordings WHERE id = ? AND end_sample = 0", key).rowcount:
                sql.execute("DELETE FROM notes WHERE recording = ?", key)
                sql.execute("DELETE FROM actions WHERE recording = ?", key)
        update = (
            "UPDATE recordings SET updated = ?, "
            "first_sample = CASE WHEN first_sample < ? THEN first_sample ELSE ? END, "
            "end_sample = CASE WHEN end_sample > ? THEN end_sample ELSE ? END, "
            "analyzed = CASE WHEN analyzed > ? THEN analyzed ELSE ? END, "
            "tallied = CASE WHEN tallied < ? THEN tallied ELSE ? END WHERE id = ?"
        )
        rows = []
        for change in changes:
            first, end, beat = change.first_sample, change.end_sample, change.first_beat
            analyzed = change.analyzed
            beat -= beat % change.recording.minute
            rows.append((now, first, first, end, end, analyzed, analyzed, beat, beat, change.recording.key))
        if sql.executemany(update, rows).rowcount < len(rows):
            sql.executemany(
                "INSERT INTO recordings VALUES (?, ?, ?, ?, ?, ?, ?, 0, ?, ?, 0, ?, ?, ?) "
                "ON CONFLICT DO NOTHING",
                [self._new_recording(change, now) for change in changes],
            )
        for change in changes:
            _write_state(sql, change)

    def _new_recording(self, change: Change, now: float) -> tuple[object, ...]:
        recording = change.recording
        identity = (recording.key, recording.device, recording.number, self.partition)
        return (
            *identity,
            pack_description(recording),
            change.first_sample,
            change.end_sample,
            now,
            now,
            change.analyzed,
            recording.name,
            recording.patient,
        )

    def compact(self, *, older_than_s: float = STALE_S, limit: int = 20) -> bool:
        """Pack up to `limit` slots that have waited too long. Call it each second; True if it packed any."""
        now = time.time()
        with self.database.connection() as sql:
            oldest = sql.execute(
                "SELECT recording, slot, stored FROM journal WHERE "
                "(SELECT part FROM recordings WHERE id = recording) = ? ORDER BY id LIMIT ?",
                (self.partition, limit),
            )
            stale = {(key, slot) for key, slot, stored in oldest if stored <= now - older_than_s}
        if stale or (self._clock and self._clock.due()):
            with self._fenced() as sql:
                for key, slot in sorted(stale):
                    _pack(sql, key, slot, now)
            self._filled = deque(each for each in self._filled if each not in stale)
        return bool(stale)

    def unfinished(self) -> set[str]:
        """The partition's devices that an engine has to look after, even if they send nothing."""
        query = (
            "SELECT device FROM recordings WHERE closed = 0 AND part = ? AND id NOT IN "
            "(SELECT recording FROM alerts WHERE ended IS NULL AND kind = 'offline') "
            "UNION SELECT device FROM recordings WHERE part = ? AND id IN ("
            "SELECT recording FROM alerts WHERE ended IS NULL AND kind IN ('unmonitored', 'button') "
            "UNION SELECT recording FROM notes WHERE pending = 1) "
            "UNION SELECT device FROM recordings WHERE part = ? AND device IN "
            "(SELECT device FROM care WHERE patient IS NOT NULL AND standby = 0)"
        )

        def read() -> set[str]:
            with self.database.read() as sql:
                return {device for (device,) in sql.execute(query, (self.partition,) * 3)}

        return self._mending(read)

    def recover(self, device: str) -> list[Recovery]:
        """Where the device's unfinished recordings stand, and last its latest. Empty if the device is new."""
        condition = (
            f"id IN (SELECT id FROM recordings WHERE {LATEST_OF} "
            "UNION SELECT id FROM recordings WHERE device = ? AND closed = 0 "
            "UNION SELECT recording FROM notes WHERE device = ? AND pending = 1)"
        )

        def read() -> list[Recovery]:
            with self.database.read() as sql:
                return [_recovery(sql, each) for each in find_recordings(sql, condition, (device,) * 4)]

        return self._mending(read)

    def owed(self) -> list[tuple[int, list[Event]]]:
        """Tickets and their events that were stored but not yet marked `Batch.published`, oldest first."""
        with self.database.read() as sql:
            rows = sql.execute("SELECT id, events FROM outbox WHERE part = ? ORDER BY id", (self.partition,))
            return [(ticket, _owed_events(events)) for ticket, events in rows]

    def requests(self) -> list[Request]:
        """What users have asked of the partition's devices and is not yet `Batch.handled`, oldest first."""
        with self.database.connection() as sql:
            rows = sql.execute(
                "SELECT id, device, number, kind, data FROM requests WHERE part = ? ORDER BY id",
                (self.partition,),
            )
            return [
                Request(id_, device, number, kind, unpack(data)) for id_, device, number, kind, data in rows
            ]

    def due_webhooks(self, now: float, limit: int = 100, *, target: str | None = None) -> list[Webhook]:
        with self.database.connection() as sql:
            rows = sql.execute(
                "SELECT id, target, body, attempts FROM webhooks "
                "WHERE part = ? AND due <= ? AND target = coalesce(?, target) ORDER BY due, id LIMIT ?",
                (self.partition, now, target, limit),
            )
            return [Webhook(*row) for row in rows]

    def settle_webhook(self, webhook_id: int, *, retry_at: float | None = None) -> None:
        """Remove a delivery from the queue, or count a failed attempt and put it off until `retry_at`."""
        with self._fenced() as sql:
            if retry_at is None:
                sql.execute("DELETE FROM webhooks WHERE id = ?", (webhook_id,))
            else:
                sql.execute(
                    "UPDATE webhooks SET attempts = attempts + 1, due = ? WHERE id = ?",
                    (retry_at, webhook_id),
                )


def _recovery(sql: Sql, recording: RecordingInfo) -> Recovery:
    key = (recording.key,)
    saved = sql.execute("SELECT position, state FROM checkpoints WHERE recording = ?", key).fetchone()
    [(analyzed,)] = sql.execute("SELECT analyzed FROM recordings WHERE id = ?", key)
    position, state = saved or (None, None)
    [notes] = sql.execute("SELECT data FROM notes WHERE recording = ?", key).fetchone() or [None]
    recovery = Recovery(recording, position, state, [], analyzed, notes)
    for (action,) in sql.execute("SELECT action FROM actions WHERE recording = ? ORDER BY id", key):
        try:
            recovery.actions.append(msgspec.msgpack.decode(action, type=Action))
        except (msgspec.DecodeError, UnicodeDecodeError, TypeError):
            recovery.damaged = True
    return recovery


def _owed_events(packed: bytes) -> list[Event]:
    try:
        return msgspec.msgpack.decode(packed, type=list[Event])
    except (msgspec.DecodeError, UnicodeDecodeError, TypeError):
        log.error("a row of events that were owed to the broker is damaged; the store still has the events")
        return []


def _pack(sql: Sql, key: int, slot: int, now: float) -> None:
    for recording in find_recordings(sql, "id = ?", (key,)):
        pack_slot(sql, recording, slot, now)
        extend_tallies(sql, recording)


def _write_state(sql: Sql, change: Change) -> None:
    key = change.recording.key
    if change.described:
        sql.execute(
            "UPDATE recordings SET description = ? WHERE id = ?", (pack_description(change.recording), key)
        )
    if change.closed:
        sql.execute("UPDATE recordings SET closed = 1 WHERE id = ?", (key,))
    if change.closed or change.checkpoint:
        sql.execute("DELETE FROM actions WHERE recording = ?", (key,))
        sql.execute("DELETE FROM checkpoints WHERE recording = ?", (key,))
    if change.checkpoint:
        sql.execute("INSERT INTO checkpoints VALUES (?, ?, ?)", (key, *change.checkpoint))
    if change.templates is not None:
        sql.execute(
            "INSERT INTO templates VALUES (?, ?) ON CONFLICT (recording) DO UPDATE SET data = excluded.data",
            (key, pack(change.templates)),
        )
    if change.notes:
        data, pending = change.notes
        sql.execute("DELETE FROM notes WHERE recording = ?", (key,))
        if data is not None:
            sql.execute(
                "INSERT INTO notes VALUES (?, ?, ?, ?)", (key, change.recording.device, int(pending), data)
            )
    for action in change.actions:
        sql.execute("INSERT INTO actions (recording, action) VALUES (?, ?)", (key, pack(action)))
