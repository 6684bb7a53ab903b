"""Retention, deletion and backup. All are safe while an engine runs."""

import time
from collections.abc import Callable, Generator
from pathlib import Path

from stream.store.aging import Aging
from stream.store.alerts import LATCHED
from stream.store.batch import SLOT
from stream.store.catalog import find_recordings
from stream.store.database import STEP_S, Sql, give_way
from stream.store.errors import StoreError
from stream.store.log import ANYONE, add_entry
from stream.store.patients import Patients
from stream.store.records import Actor, Event, RecordingInfo
from stream.store.requests import queue_for, queue_request
from stream.store.rows import pack, unpack
from stream.store.samples import first_slot
from stream.store.schema import RECORDING_TABLES

STEP_BLOCKS = 20  # deleted in one transaction, which is as long as the engine has to wait

# The tables that grow with a recording: the rest of each one's key, and the rows that one statement deletes.
BULK = {
    "beats": ("sample", 2000),
    "tallies": ("sample, template, label", 2000),
    "events": ("type, sample, id", 500),
    "alerts": ("episode", 500),
    "journal": ("id", 500),
    "blocks": ("slot", STEP_BLOCKS),
}

# Recovery reads an open recording's samples from its checkpoint on, so those are never pruned.
PRUNABLE = (
    "(SELECT closed FROM recordings WHERE id = blocks.recording) = 1 OR "
    f"(slot + 1) * {SLOT} <= (SELECT position FROM checkpoints WHERE recording = blocks.recording)"
)

ENGINE_WAIT_S = 3.0  # for an engine to let go of what is to be erased; none may be running

UNUSED_PATIENTS = (
    "DELETE FROM patients WHERE NOT EXISTS (SELECT 1 FROM care WHERE patient = patients.id) "
    "AND NOT EXISTS (SELECT 1 FROM recordings WHERE patient = patients.id)"
)

Statement = tuple[str, tuple[int, ...]]


class Upkeep(Aging, Patients):
    def used_bytes(self) -> int:
        """The size that retention holds to."""
        return self.database.used_bytes()

    def prune(self, *, max_age_days: float | None = None, max_bytes: float | None = None) -> None:
        """Delete the oldest signal with its events until both limits hold. Age counts from its arrival."""
        if max_age_days is not None:
            cutoff = self.aged_before(max_age_days)
            while self._prune_blocks(cutoff):
                pass
            self._prune_recordings("updated < ?", cutoff)
            with self.database.write() as sql:
                sql.execute("DELETE FROM log WHERE at < ?", (cutoff,))
                sql.execute("DELETE FROM incidents WHERE ended_at < ?", (cutoff,))
                sql.execute(f"{UNUSED_PATIENTS} AND updated < ?", (cutoff,))
        while max_bytes is not None and (excess := self.used_bytes() - max_bytes) > 0:
            freed = 0
            # Events go with the signal, so measure again before the signal alone has made up the excess.
            while freed < excess / 4 and (step := self._prune_blocks(float("inf"))):
                freed += step
            self._prune_recordings("closed = 1 AND first_sample >= end_sample AND updated < ?", time.time())
            if not freed:
                return

    def _prune_blocks(self, cutoff: float) -> int:
        """Delete a few of the oldest blocks, and return their bytes."""
        with self.database.read() as sql:
            oldest = sql.execute(
                f"SELECT recording, slot, length(data) FROM blocks WHERE stored < ? AND ({PRUNABLE}) "
                "ORDER BY stored, slot LIMIT ?",
                (cutoff, STEP_BLOCKS),
            ).fetchall()
        for key in {key for key, _, _ in oldest}:
            with self.database.write() as sql:
                slots = [(key, slot) for owner, slot, _ in oldest if owner == key]
                sql.executemany("DELETE FROM blocks WHERE recording = ? AND slot = ?", slots)
                for recording in find_recordings(sql, "id = ?", (key,)):
                    _trim(sql, recording)
        return sum(size for _, _, size in oldest)

    def _prune_recordings(self, condition: str, cutoff: float) -> None:
        """Delete recordings that are done with. An engine that still holds one is told to forget it."""
        with self.database.read() as sql:
            recordings = find_recordings(sql, condition, (cutoff,))
        for recording in recordings:
            with self.database.write() as sql:
                if not find_recordings(sql, f"id = ? AND {condition}", (recording.key, cutoff)):
                    continue
                if not recording.closed:
                    queue_request(sql, recording, "forget", {})
                _delete_recording(sql, recording)

    def delete_device(self, device: str, *, by: Actor = ANYONE) -> list[RecordingInfo]:
        """Erase everything stored of a device, and return the recordings that went.

        It goes in short transactions, and the device stays listed until the last. So if this is
        interrupted, a second call finishes the job.
        """
        self.recording(device)
        recordings = self.recordings(device)
        patients = [(patient,) for patient in {each.patient for each in recordings} if patient]
        self._in_steps(_bulk_deletions(recordings))
        with self.database.write() as sql:
            remaining = find_recordings(sql, "device = ?", (device,))  # it may have begun another meanwhile
            for table in ("requests", "webhooks", "care", "log"):
                sql.execute(f"DELETE FROM {table} WHERE device = ?", (device,))
            queue_request(sql, (remaining or recordings)[-1], "forget", {})
            for recording in remaining:
                _delete_recording(sql, recording)
            sql.executemany(f"{UNUSED_PATIENTS} AND id = ?", patients)
            _withdraw_owed(sql, lambda event: event["device"] == device)
            add_entry(sql, by, "erase", None, recordings=len(recordings))
        self.database.erase_deleted()
        return recordings

    def delete_patient(self, patient: str, *, by: Actor = ANYONE) -> list[RecordingInfo]:
        """Discharge a patient, erase everything stored of them on any device, and return the recordings.

        As with `delete_device`, a second call finishes the job.
        """
        if device := self.patient(patient).device:
            self.discharge(device, by=by)
        gone: dict[int, RecordingInfo] = {}
        while recordings := self.recordings_of(patient):
            self._have_engines_drop(patient, {each.device for each in recordings})
            self._in_steps(_bulk_deletions(recordings))
            with self.database.write() as sql:
                for recording in recordings:
                    _delete_recording(sql, recording)
                    own = (recording.device, f"{recording.number}/%")
                    sql.execute("DELETE FROM webhooks WHERE device = ? AND event LIKE ?", own)
                    own_requests = "DELETE FROM requests WHERE device = ? AND number = ?"
                    sql.execute(own_requests, (recording.device, recording.number))
                    queue_for(sql, recording.device, "care")  # its status may hold a latched alert of these
            gone |= {each.key: each for each in recordings}
        with self.database.write() as sql:
            sql.execute("DELETE FROM log WHERE patient = ?", (patient,))
            sql.execute("DELETE FROM patients WHERE id = ?", (patient,))
            _withdraw_owed(sql, lambda event: event.get("patient") == patient)
            add_entry(sql, by, "erase", None, recordings=len(gone))
        self.database.erase_deleted()
        return list(gone.values())

    def _have_engines_drop(self, patient: str, devices: set[str]) -> None:
        with self.database.write() as sql:
            for device in sorted(devices):
                queue_for(sql, device, "erase", patient=patient)
        self.await_requests(devices, ENGINE_WAIT_S)

    def _in_steps(self, statements: Generator[Statement, int, None]) -> None:
        """Run statements, and tell each how many rows the last one took. Writers get a turn between steps."""
        statement: Statement | None = next(statements)
        while statement:
            with give_way(), self.database.write() as sql:
                deadline = time.monotonic() + STEP_S
                while statement:
                    try:
                        statement = statements.send(sql.execute(*statement).rowcount)
                    except StopIteration:
                        statement = None
                    if time.monotonic() > deadline:
                        break

    def backup(self, folder: Path) -> None:
        """Copy the store, as it is at one moment, into a new or empty folder."""
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise StoreError(f"{folder} is in the way: a backup goes into a new or empty folder")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.database.backup(folder)


def _bulk_deletions(recordings: list[RecordingInfo]) -> Generator[Statement, int, None]:
    """All but a little of the latest recording, which an engine may be writing to, and the others whole."""
    for recording in recordings:
        key = recording.key
        for table, (columns, rows) in BULK.items():
            some = f"SELECT {columns} FROM {table} WHERE recording = ? LIMIT {rows}"
            statement = f"DELETE FROM {table} WHERE recording = ? AND ({columns}) IN ({some})"
            while (yield statement, (key, key)) == rows:
                pass
        if recording is not recordings[-1]:
            for table in RECORDING_TABLES:
                yield f"DELETE FROM {table} WHERE recording = ?", (key,)
            yield "DELETE FROM recordings WHERE id = ?", (key,)


def _delete_recording(sql: Sql, recording: RecordingInfo) -> None:
    sql.execute("DELETE FROM recordings WHERE id = ?", (recording.key,))
    for table in RECORDING_TABLES:
        sql.execute(f"DELETE FROM {table} WHERE recording = ?", (recording.key,))


def _withdraw_owed(sql: Sql, is_erased: Callable[[Event], bool]) -> None:
    for ticket, packed in sql.execute("SELECT id, events FROM outbox").fetchall():
        events = unpack(packed)
        others = [event for event in events if not is_erased(event)]
        if len(others) < len(events):
            sql.execute("UPDATE outbox SET events = ? WHERE id = ?", (pack(others), ticket))


def _trim(sql: Sql, recording: RecordingInfo) -> None:
    """Delete what lies before the recording's first remaining sample. Active and latched alerts stay."""
    key = recording.key
    slot = first_slot(sql, recording, 0)
    first = recording.end_sample if slot is None else max(slot * SLOT, recording.first_sample)
    sql.execute("UPDATE recordings SET first_sample = ? WHERE id = ?", (first, key))
    whole_minutes = first - first % recording.minute  # so that the tallies still equal the beats
    for table in ("beats", "tallies", "corrections"):
        sql.execute(f"DELETE FROM {table} WHERE recording = ? AND sample < ?", (key, whole_minutes))
    sql.execute(
        "DELETE FROM events WHERE recording = ? AND type IN ('score', 'alert') AND sample < ?",
        (key, whole_minutes),
    )
    sql.execute(
        f"DELETE FROM alerts WHERE recording = ? AND ended < ? AND NOT ({LATCHED})", (key, whole_minutes)
    )
