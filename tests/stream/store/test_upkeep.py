import fcntl
import json
import resource
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest

from detectors.errors import InputError
from stream.store import (
    Actor,
    Batch,
    Patient,
    RecordingInfo,
    StoreError,
    StoreUnavailableError,
    open_store,
    schema,
    upkeep,
)
from stream.store.batch import SLOT
from stream.store.rows import pack
from tests.support.brokers import wait_until
from tests.support.stores import BED, alert, beat, pack_all, score, wave, write

OTHER = RecordingInfo("bed-2", 1, 250.0, ("II", "V1"))


def fill(writer, slots, recording=BED):
    for slot in slots:
        first = slot * SLOT
        events = [beat(sample, recording=recording) for sample in range(first, first + SLOT, 512)]
        write(
            writer, recording, first=first, samples=wave(SLOT), events=[*events, score(first + 9, recording)]
        )
    pack_all(writer)


def checkpoint(writer, position):
    batch = Batch()
    batch.checkpoint(BED, position, b"state")
    writer.write(batch)


def holterd(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "holterd", *map(str, arguments)], capture_output=True, text=True
    )


def test_old_signal_goes_with_its_events_but_an_active_alert_stays(store, writer, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: 1e9)
        fill(writer, range(4))
        fill(writer, range(2), OTHER)
        write(writer, events=[alert(5), alert(6, kind="vt"), alert(7, "cleared", 6, "vt")])
    fill(writer, range(4, 6))
    checkpoint(writer, 6 * SLOT)
    store.prune(max_age_days=30)
    [info] = store.devices()
    assert info.first_sample == next(store.segments(BED))[0] == 4 * SLOT
    assert 4 * SLOT - BED.minute < store.events(BED).items[0]["sample"] <= 4 * SLOT
    assert store.label_counts(BED)["N"] == len(store.beats(BED))
    assert [each.kind for each in store.alerts().items] == ["af"]
    assert [(request.device, request.kind) for request in writer.requests()] == [("bed-2", "forget")]


def test_the_size_limit_takes_the_oldest_and_spares_what_recovery_needs(store, writer):
    fill(writer, range(70))
    checkpoint(writer, 65 * SLOT + 1)
    limit = store.used_bytes() * 0.7
    store.prune(max_bytes=limit)
    assert store.used_bytes() <= limit
    assert 0 < store.recording("bed-1").first_sample < 65 * SLOT
    store.prune(max_bytes=0)
    assert [first // SLOT for first, _ in store.segments(BED)] == [65, 66, 67, 68, 69]


def test_deleting_a_device_leaves_no_trace_and_spares_the_others(store, writer, location):
    private = RecordingInfo("private-id", 1, 250.0, ("PRIVATE-LEAD", "V1"))
    fill(writer, range(3), private)
    fill(writer, range(1))
    batch = Batch()
    batch.add_events(
        private,
        [alert(1, recording=private), alert(2, "acknowledged", 1, recording=private, note="PRIVATE-NOTE")],
    )
    batch.checkpoint(private, 0, b"PRIVATE-STATE" * 9999)
    batch.add_webhook(private, "pager", "event", b"PRIVATE-BODY")
    writer.write(batch)
    store.correct(private, "V", sample=0)
    store.delete_device("private-id")
    assert [info.device for info in store.devices()] == ["bed-1"]
    np.testing.assert_array_equal(store.samples(BED, 0, SLOT), wave(SLOT))
    assert {event["device"] for _, events in writer.owed() for event in events} == {"bed-1"}
    assert ([request.kind for request in writer.requests()], writer.due_webhooks(1)) == (["forget"], [])
    with store.database.read() as sql:
        for table in schema.RECORDING_TABLES:
            assert not sql.execute(f"SELECT 1 FROM {table} WHERE recording = ?", (private.key,)).fetchall()
    if not isinstance(location, str):
        assert not any(b"PRIVATE" in file.read_bytes() for file in location.iterdir())


def test_a_deletion_goes_in_steps_and_one_that_is_interrupted_can_be_finished(store, writer, monkeypatch):
    @contextmanager
    def between_steps():
        yield
        write(writer, OTHER, first=250 * len(left), samples=wave(250))
        left.append(len(store.beats(BED)))
        if len(left) == 2:
            raise KeyboardInterrupt

    left, later = [], RecordingInfo("bed-1", 2, 250.0, ("II", "V1"))
    fill(writer, range(3))
    fill(writer, range(1), later)
    monkeypatch.setattr(upkeep, "give_way", between_steps)
    monkeypatch.setattr(upkeep, "STEP_S", 0)
    monkeypatch.setitem(upkeep.BULK, "beats", ("sample", 10))
    with pytest.raises(KeyboardInterrupt):
        store.delete_device("bed-1")
    assert left == [86, 76] and len(store.recordings("bed-1")) == 2
    assert len(store.delete_device("bed-1")) == 2
    assert [(info.device, info.end_sample) for info in store.devices()] == [("bed-2", 250 * len(left))]
    with store.database.read() as sql:
        for table in schema.RECORDING_TABLES:
            assert not sql.execute(f"SELECT 1 FROM {table} WHERE recording <> ?", (OTHER.key,)).fetchall()


def test_a_deletion_waits_for_a_reader_and_lets_the_engine_write_meanwhile(tmp_path):
    with open_store(tmp_path, engine=True) as store:
        writer = store.claim()
        fill(writer, range(3), RecordingInfo("private-id", 1, 250.0, ("PRIVATE-LEAD", "V1")))
        deleting = threading.Thread(target=store.delete_device, args=("private-id",))
        with store.database.read() as sql:
            sql.execute("SELECT 1 FROM recordings").fetchall()
            deleting.start()
            wait_until(lambda: not store.devices())
            for first in range(0, 2500, 250):
                write(writer, first=first, samples=wave(250))
            assert deleting.is_alive()
        deleting.join()
        assert not any(b"PRIVATE" in file.read_bytes() for file in tmp_path.iterdir())


def test_a_backup_taken_under_load_is_one_moment(store, writer, location, tmp_path, request):
    done = threading.Event()

    def load():
        for first in range(0, 10**9, 250):
            write(writer, first=first, samples=wave(250), events=[beat(first)])
            if done.wait(0.002):
                return

    write(writer, samples=wave(250), events=[beat(0)])
    thread = threading.Thread(target=load)
    thread.start()
    copy = tmp_path / "copy"
    result = holterd("backup", "--store" if isinstance(location, str) else "--data", location, "--out", copy)
    done.set()
    thread.join()
    assert result.returncode == 0, result.stderr
    with pytest.raises(StoreError, match="in the way"):
        store.backup(copy)
    if isinstance(location, str):
        postgres = request.getfixturevalue("postgres")
        postgres.execute("CREATE DATABASE restored")
        subprocess.run(
            [shutil.which("pg_restore"), "-d", postgres.url("restored"), copy / "holterd.dump"], check=True
        )
        copy = location.replace("/postgres?", "/restored?")
    with open_store(copy, engine=True) as restored:
        beats = len(restored.beats(BED))
        assert restored.recording("bed-1").end_sample == 250 * beats
        np.testing.assert_array_equal(restored.samples(BED, 0, 250 * beats), np.tile(wave(250), (beats, 1)))


def test_an_older_format_is_migrated_whole_or_not_at_all(location, monkeypatch):
    with open_store(location, engine=True) as store:
        write(store.claim(), samples=wave(10))
    released, step = schema.MIGRATIONS, "ALTER TABLE recordings ADD COLUMN ward {text}"
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, f"{step}; not SQL"])
    with pytest.raises(StoreError):
        open_store(location, engine=True)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, step])
    with pytest.raises(StoreError, match="older format"):
        open_store(location)
    with open_store(location, engine=True) as store:
        np.testing.assert_array_equal(store.samples(BED, 0, 10), wave(10))
    monkeypatch.undo()
    with pytest.raises(StoreError, match="newer"):
        open_store(location, engine=True)


DESCRIPTION_1 = {"fs": 250, "leads": BED.leads, "unit": "mV", "gain": None, "start": None, "name": "boot-7"}


def test_the_alerts_of_version_1_keep_their_notes_and_lengths_and_are_not_latched(location, monkeypatch):
    raised = alert(5, kind="vt", priority="high", evidence={})
    cleared = alert(9, "cleared", onset=5, kind="vt", evidence={"duration_s": 20.0})
    with monkeypatch.context() as patch:
        patch.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:1])
        with open_store(location, engine=True) as store, store.database.write() as sql:
            row = (BED.key, BED.device, BED.number, json.dumps(DESCRIPTION_1).encode())
            sql.execute("INSERT INTO recordings VALUES (?, ?, ?, 0, ?, 0, 10, 0, 1.5, 2.5, 0)", row)
            for name, body in (("cleared", zlib.compress(pack(cleared))), ("damaged", b"rubbish")):
                sql.execute("INSERT INTO events VALUES (?, 'alert', 9, ?, NULL, ?)", (BED.key, name, body))
            for episode, seen, note in ((raised["episode"], 3.5, b"old note"), ("unseen", None, None)):
                sql.execute(
                    "INSERT INTO alerts (recording, episode, kind, priority, onset, ended, raised_at, "
                    "acknowledged_at, note, event) VALUES (?, ?, 'vt', 'high', 5, 9, 2.5, ?, ?, ?)",
                    (BED.key, episode, seen, note, pack(raised)),
                )
    with open_store(location, engine=True) as store:
        assert len(store.alerts().items) == 2 and not store.latched() and not store.alarms_due(0)
        kept = store.add_note(BED, raised["episode"], "new note", by=Actor("Kim"))
        assert (kept.note, kept.acknowledged_at, kept.outcome) == ("new note", 3.5, {"duration_s": 20.0})
        assert [(note.text, note.by) for note in kept.notes] == [("old note", None), ("new note", "Kim")]


def test_two_people_at_once_lose_no_note_and_admit_one_patient(store, writer):
    write(writer, events=[raised := alert(5)])

    def act(number):
        store.acknowledge(BED, raised["episode"], f"note {number}", by=Actor(f"user {number}"))
        with suppress(InputError):
            store.admit(BED.device, Patient(str(number)))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(act, range(8)))
    seen = store.alert(BED, raised["episode"])
    assert len(seen.notes) == 8 and seen.acknowledged_by == seen.notes[0].by
    assert [patient.device for patient in store.patients()] == [BED.device]
    assert Counter(entry.action for entry in store.iter_log()) == {"note": 8, "acknowledge": 1, "admit": 1}


def test_a_store_of_version_1_keeps_its_rows_and_learns_how_far_analysis_has_come(location, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:1])
        with open_store(location, engine=True) as store, store.database.write() as sql:
            row = (BED.key, BED.device, BED.number, json.dumps(DESCRIPTION_1).encode())
            sql.execute("INSERT INTO recordings VALUES (?, ?, ?, 0, ?, 0, 10, 0, 1.5, 2.5, 0)", row)
            sql.execute("INSERT INTO checkpoints VALUES (?, 7, ?)", (BED.key, b"state"))
            sql.execute(
                "INSERT INTO journal (recording, slot, start, data, stored) VALUES (?, 0, 0, ?, 2.5)",
                (BED.key, wave(10).astype("<f4").tobytes()),
            )
    with open_store(location, engine=True) as store:
        np.testing.assert_array_equal(store.samples(BED, 0, 10), wave(10))
        assert store.recordings_before(RecordingInfo(BED.device, 9, 250, ()), "boot-7")[0].number == 1
        writer = store.claim()
        [recovery] = writer.recover(BED.device)
        assert (recovery.position, recovery.state, recovery.analyzed) == (7, b"state", 0)
        assert (recovery.recording.end_sample, recovery.recording.created) == (10, 1.5)
        batch = Batch()
        batch.set_analyzed(BED, 9)
        writer.write(batch)
        write(writer, samples=wave(20))
        assert writer.recover(BED.device)[0].analyzed == 9


def test_a_newer_folder_is_refused_untouched(tmp_path):
    open_store(tmp_path, engine=True).close()
    with closing(sqlite3.connect(tmp_path / "holterd.sqlite")) as sql:
        sql.execute("PRAGMA user_version = 999")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(StoreError, match="version 999"):
        open_store(tmp_path, engine=True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_folder_takes_one_engine_and_any_readers(tmp_path):
    with open_store(tmp_path, engine=True):
        with pytest.raises(StoreError, match="another holterd engine"):
            open_store(tmp_path, engine=True)
        open_store(tmp_path).close()
    open_store(tmp_path, engine=True).close()


def test_an_engine_and_one_of_release_0_1_0_exclude_each_other(tmp_path):
    """That release takes `flock` on engine.lock."""
    with (tmp_path / "engine.lock").open("wb") as old:
        with open_store(tmp_path, engine=True), pytest.raises(BlockingIOError):
            fcntl.flock(old, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(old, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(StoreError, match="another holterd engine"):
            open_store(tmp_path, engine=True)


def test_what_is_not_a_store_is_named_and_left_alone(tmp_path):
    with pytest.raises(StoreError, match="no holterd store"):
        open_store(tmp_path / "missing")
    assert not (tmp_path / "missing").exists()
    (tmp_path / "holterd.sqlite").write_text("a letter" * 100)
    with pytest.raises(StoreError, match="not a database"):
        open_store(tmp_path, engine=True)
    assert (tmp_path / "holterd.sqlite").read_text() == "a letter" * 100


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_refuses_a_batch_and_takes_it_once_freed(tmp_path):
    samples = wave(100 * SLOT)
    with open_store(tmp_path, engine=True) as store:
        writer = store.claim()
        with files_limited_to(2**20), pytest.raises(StoreUnavailableError, match="full"):
            for first in range(0, len(samples), 5000):
                batch = Batch()
                batch.add_samples(BED, first, samples[first : first + 5000])
                writer.write(batch)
        assert store.recording("bed-1").end_sample == first > 0
        writer.write(batch)
    with open_store(tmp_path) as store, store.database.read() as sql:
        assert sql.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        np.testing.assert_array_equal(store.samples(BED, 0, first + 5000), samples[: first + 5000])


def test_the_commands_list_prune_and_delete(tmp_path):
    with open_store(tmp_path, engine=True) as store:
        writer = store.claim()
        fill(writer, range(2))
        fill(writer, range(1), OTHER)
        assert "II, V1 at 250 Hz" in holterd("devices", "--data", tmp_path).stdout
        assert holterd("delete", "bed-2", "--data", tmp_path, "--yes").returncode == 0
        assert [info.device for info in store.devices()] == ["bed-1"]
        assert holterd("prune", "--data", tmp_path, "--max-age-days", 0).returncode == 0
        assert store.devices() == []
