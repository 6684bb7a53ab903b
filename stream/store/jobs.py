"""The station's uploads, so that their ids never repeat and their jobs outlast a restart."""

import time
from typing import Any

from msgspec import Struct

from stream.store.catalog import Catalog, span
from stream.store.records import RecordingInfo
from stream.store.rows import pack, unpack


class JobRow(Struct):
    id: int
    updated: float
    data: dict[str, Any]  # the station's own


class Jobs(Catalog):
    def new_job(self) -> int:
        with self.database.write() as sql:
            query = "INSERT INTO jobs (updated, data) VALUES (?, ?) RETURNING id"
            [(id_,)] = sql.execute(query, (time.time(), pack({})))
        return id_

    def save_job(self, job: int, data: dict[str, Any], *, device: str | None, title: str | None) -> bool:
        """A job's row goes with the device's first recording. False if it has gone."""
        key = device and RecordingInfo.without_signal(device, 1).key
        with self.database.write() as sql:
            query = "UPDATE jobs SET updated = ?, data = ?, recording = ?, title = ? WHERE id = ?"
            return bool(sql.execute(query, (time.time(), pack(data), key, title, job)).rowcount)

    def drop_job(self, job: int) -> None:
        with self.database.write() as sql:
            sql.execute("DELETE FROM jobs WHERE id = ?", (job,))

    def jobs(self, job: int | None = None, *, limit: int = 100) -> list[JobRow]:
        """This one, or else the latest; oldest first."""
        low, high = span(None, None) if job is None else span(job, job + 1)
        with self.database.connection() as sql:
            query = "SELECT id, updated, data FROM jobs WHERE id >= ? AND id < ? ORDER BY id DESC LIMIT ?"
            rows = sql.execute(query, (low, high, limit)).fetchall()
        return [JobRow(id_, updated, unpack(data)) for id_, updated, data in reversed(rows)]

    def titles(self) -> dict[int, str]:
        """The names of uploaded files, by their recordings' keys."""
        with self.database.connection() as sql:
            return dict(sql.execute("SELECT recording, title FROM jobs WHERE title IS NOT NULL").fetchall())
