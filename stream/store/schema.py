"""The stored format. To change it, append a migration; never edit one that has been released."""

import zlib
from contextlib import suppress

import msgspec

from stream.store.database import Database, Sql
from stream.store.errors import StoreError
from stream.store.rows import other_event, pack

MIGRATIONS = [
    """
    CREATE TABLE partitions (part BIGINT PRIMARY KEY, token BIGINT NOT NULL, batch BIGINT NOT NULL);
    CREATE TABLE recordings (
        id {key}, device {text} NOT NULL, number BIGINT NOT NULL, part BIGINT NOT NULL,
        description {blob} NOT NULL, first_sample BIGINT NOT NULL, end_sample BIGINT NOT NULL,
        tallied BIGINT NOT NULL, created {real} NOT NULL, updated {real} NOT NULL, closed SMALLINT NOT NULL,
        UNIQUE (device, number));
    CREATE TABLE journal (
        id {serial}, recording BIGINT NOT NULL, slot BIGINT NOT NULL, start INTEGER NOT NULL,
        stored {real} NOT NULL, data {blob} NOT NULL);
    CREATE INDEX journal_by_slot ON journal (recording, slot);
    CREATE TABLE blocks (
        recording BIGINT NOT NULL, slot BIGINT NOT NULL, stored {real} NOT NULL, data {blob} NOT NULL,
        PRIMARY KEY (recording, slot));
    CREATE INDEX blocks_by_age ON blocks (stored);
    CREATE TABLE beats (
        recording BIGINT NOT NULL, sample BIGINT NOT NULL, label {text} NOT NULL, template BIGINT,
        rr_ms {real}, rest {blob} NOT NULL, PRIMARY KEY (recording, sample)) {clustered};
    CREATE TABLE tallies (
        recording BIGINT NOT NULL, sample BIGINT NOT NULL, template BIGINT NOT NULL, label {text} NOT NULL,
        beats INTEGER NOT NULL, intervals INTEGER NOT NULL, total_ms {real} NOT NULL,
        PRIMARY KEY (recording, sample, template, label)) {clustered};
    CREATE TABLE events (
        recording BIGINT NOT NULL, type {text} NOT NULL, sample BIGINT NOT NULL, id {text} NOT NULL,
        numbers {blob}, body {blob} NOT NULL, PRIMARY KEY (recording, type, sample, id));
    CREATE TABLE alerts (
        id {serial}, recording BIGINT NOT NULL, episode {text} NOT NULL, kind {text} NOT NULL,
        priority {text} NOT NULL, onset BIGINT NOT NULL, ended BIGINT, raised_at {real} NOT NULL,
        acknowledged_at {real}, note {blob}, event {blob} NOT NULL, UNIQUE (recording, episode));
    CREATE INDEX active_alerts ON alerts (id) WHERE ended IS NULL;
    CREATE TABLE corrections (
        id {serial}, recording BIGINT NOT NULL, label {text} NOT NULL, sample BIGINT, template BIGINT,
        created {real} NOT NULL, undone SMALLINT NOT NULL);
    CREATE INDEX corrections_by_recording ON corrections (recording);
    CREATE TABLE templates (recording {key}, data {blob} NOT NULL);
    CREATE TABLE checkpoints (recording {key}, position BIGINT NOT NULL, state {blob} NOT NULL);
    CREATE TABLE actions (id {serial}, recording BIGINT NOT NULL, action {blob} NOT NULL);
    CREATE INDEX actions_by_recording ON actions (recording);
    CREATE TABLE outbox (id {serial}, part BIGINT NOT NULL, events {blob} NOT NULL);
    CREATE TABLE requests (
        id {serial}, part BIGINT NOT NULL, device {text} NOT NULL, number BIGINT NOT NULL,
        kind {text} NOT NULL, data {blob} NOT NULL);
    CREATE TABLE webhooks (
        id {serial}, part BIGINT NOT NULL, device {text} NOT NULL, event {text} NOT NULL,
        target {text} NOT NULL, body {blob} NOT NULL, attempts INTEGER NOT NULL, due {real} NOT NULL,
        UNIQUE (device, event, target));
    CREATE INDEX webhooks_by_due ON webhooks (part, due)
    """,
    "ALTER TABLE recordings ADD COLUMN analyzed BIGINT NOT NULL DEFAULT 0",
    """
    ALTER TABLE recordings ADD COLUMN name {text};
    CREATE INDEX recordings_by_name ON recordings (device, name, number);
    CREATE INDEX open_recordings ON recordings (device) WHERE closed = 0;
    CREATE TABLE notes (
        recording {key}, device {text} NOT NULL, pending SMALLINT NOT NULL, data {blob} NOT NULL);
    CREATE INDEX notes_by_device ON notes (device);
    ALTER TABLE partitions ADD COLUMN clock {real};
    CREATE TABLE clock_steps (id {serial}, part BIGINT NOT NULL, was {real} NOT NULL, became {real} NOT NULL)
    """,
    """
    ALTER TABLE recordings ADD COLUMN patient {text};
    CREATE INDEX recordings_by_patient ON recordings (patient) WHERE patient IS NOT NULL;
    ALTER TABLE alerts ADD COLUMN acknowledged_by {text};
    ALTER TABLE alerts ADD COLUMN notes {blob};
    ALTER TABLE alerts ADD COLUMN outcome {blob};
    ALTER TABLE alerts ADD COLUMN alarm {blob};
    ALTER TABLE alerts ADD COLUMN latched SMALLINT NOT NULL DEFAULT 0;
    ALTER TABLE alerts ADD COLUMN due {real};
    CREATE INDEX latched_alerts ON alerts (recording, id) WHERE latched = 1 AND acknowledged_at IS NULL;
    CREATE INDEX due_alerts ON alerts (due) WHERE due IS NOT NULL;
    CREATE INDEX attended_alerts ON alerts (recording)
        WHERE alarm IS NOT NULL AND (due IS NOT NULL OR ended IS NULL OR acknowledged_at IS NOT NULL);
    CREATE TABLE patients (
        id {text} PRIMARY KEY, details {blob} NOT NULL, limits {blob}, updated {real} NOT NULL);
    CREATE TABLE care (
        device {text} PRIMARY KEY, patient {text} UNIQUE, limits {blob}, paused_until {real},
        standby SMALLINT NOT NULL DEFAULT 0);
    CREATE TABLE log (
        id {serial}, at {real} NOT NULL, actor {text}, via {text} NOT NULL, action {text} NOT NULL,
        device {text}, patient {text}, details {blob} NOT NULL);
    CREATE INDEX log_by_device ON log (device, id);
    CREATE INDEX log_by_patient ON log (patient, id);
    CREATE INDEX log_by_age ON log (at);
    CREATE TABLE sessions (digest {text} PRIMARY KEY, expires {real} NOT NULL);
    CREATE TABLE incidents (
        episode {text} PRIMARY KEY, event {blob} NOT NULL, raised_at {real} NOT NULL, seen_at {real} NOT NULL,
        ended_at {real}, acknowledged_at {real}, acknowledged_by {text})
    """,
    """
    CREATE TABLE steps (
        id {serial}, recording BIGINT NOT NULL, owner {text}, actor {text}, text {text} NOT NULL, edit {blob},
        changed {real} NOT NULL, undone SMALLINT NOT NULL);
    CREATE INDEX steps_by_recording ON steps (recording, changed);
    ALTER TABLE corrections ADD COLUMN step BIGINT;
    ALTER TABLE corrections ADD COLUMN sparing SMALLINT NOT NULL DEFAULT 0;
    DROP INDEX corrections_by_recording;
    CREATE INDEX corrections_by_sample ON corrections (recording, sample);
    CREATE INDEX corrections_by_step ON corrections (step);
    CREATE TABLE sheets (recording {key}, data {blob} NOT NULL);
    CREATE TABLE jobs (
        id {serial}, recording BIGINT, title {text}, updated {real} NOT NULL, data {blob} NOT NULL
    );
    CREATE INDEX jobs_by_recording ON jobs (recording)
    """,
]


def _name_recordings(sql: Sql) -> None:
    for key, description in sql.execute("SELECT id, description FROM recordings").fetchall():
        with suppress(msgspec.DecodeError, TypeError, KeyError):
            name = msgspec.json.decode(description)["name"]
            sql.execute("UPDATE recordings SET name = ? WHERE id = ?", (name, key))


def _keep_outcomes(sql: Sql) -> None:
    for (key,) in sql.execute("SELECT id FROM recordings").fetchall():
        rows = sql.execute("SELECT body FROM events WHERE recording = ? AND type = 'alert'", (key,))
        for (body,) in rows.fetchall():
            with suppress(zlib.error, msgspec.DecodeError):  # a damaged event must not stop an upgrade
                if (event := other_event(body))["state"] == "cleared":
                    outcome = (pack(event.get("evidence")), key, event.get("episode"))
                    sql.execute("UPDATE alerts SET outcome = ? WHERE recording = ? AND episode = ?", outcome)


def _make_steps(sql: Sql) -> None:
    query = "SELECT id, recording, label, sample, template, created, undone FROM corrections ORDER BY id"
    for id_, key, label, sample, template, created, undone in sql.execute(query).fetchall():
        what = f"template {template}" if sample is None else f"the beat at sample {sample}"
        [(step,)] = sql.execute(
            "INSERT INTO steps (recording, text, changed, undone) VALUES (?, ?, ?, ?) RETURNING id",
            (key, f"Labelled {what} {label}", created, undone),
        )
        sql.execute("UPDATE corrections SET step = ? WHERE id = ?", (step, id_))


# What SQL that both databases know cannot do, by the version that it follows.
BACKFILLS = {3: _name_recordings, 4: _keep_outcomes, 5: _make_steps}

# The tables whose rows belong to one recording.
RECORDING_TABLES = (
    *("journal", "blocks", "beats", "tallies", "events", "alerts"),
    *("corrections", "templates", "checkpoints", "actions", "notes", "steps", "sheets", "jobs"),
)


def refuse_newer(name: str, version: int) -> None:
    if version > len(MIGRATIONS):
        raise StoreError(
            f"the store at {name} has format version {version}, which is newer than this holterd's "
            f"({len(MIGRATIONS)}); it was left untouched: upgrade holterd"
        )


def migrate(database: Database, *, allowed: bool) -> None:
    """Bring the format up to date in one transaction, so that a failure leaves the old one whole."""
    with database.read() as sql:
        version = database.version(sql)
    refuse_newer(database.name, version)
    if version == len(MIGRATIONS):
        return
    if not allowed:
        raise StoreError(
            f"the store at {database.name} has the older format version {version}: "
            "start `holterd serve` on it once to upgrade it"
            if version
            else f"there is no holterd store at {database.name}"
        )
    with database.write() as sql:
        version = database.version(sql)
        refuse_newer(database.name, version)
        for reached, migration in enumerate(MIGRATIONS[version:], version + 1):
            for statement in migration.format(**database.types).split(";"):
                sql.execute(statement)
            if reached in BACKFILLS:
                BACKFILLS[reached](sql)
        database.set_version(sql, len(MIGRATIONS))
