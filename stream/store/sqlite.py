"""The store as one SQLite file in a folder."""

import logging
import os
import shutil
import sqlite3
import time
from collections.abc import Collection
from contextlib import closing
from pathlib import Path
from typing import ClassVar

from filelock import lock_descriptor

from stream.store.database import STEP_S, Database, Sql, copy_rows, give_way
from stream.store.errors import DamagedError, StoreError, StoreUnavailableError
from stream.store.schema import refuse_newer

log = logging.getLogger(__name__)

FILE_NAME = "holterd.sqlite"
LOCK_NAME = "engine.lock"
BUSY_TIMEOUT_S = 10
FEW_PAGES = 50  # to move or copy these holds up no one
# Of SQLite's machine, in a backup: a few hundred rows. One sync at its end would hold up the engine's own.
SYNC_EVERY_STEPS = 5000
READERS_WAIT_S = 600.0  # for a backup to end
TRUNCATE_WAIT_MS = 100  # for readers, while holding up the engine
PRAGMAS = (
    "synchronous = FULL",  # a commit survives a power cut
    "secure_delete = FAST",
    "wal_autocheckpoint = 4000",
    "journal_size_limit = 33554432",
    "cache_size = -16384",
    "temp_store = MEMORY",
)
PASSING = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY, sqlite3.SQLITE_CANTOPEN)


class Sqlite(Database):
    types: ClassVar = {
        "key": "INTEGER PRIMARY KEY",
        "serial": "INTEGER PRIMARY KEY AUTOINCREMENT",
        "text": "TEXT",
        "blob": "BLOB",
        "real": "REAL",
        "clustered": "WITHOUT ROWID",
    }
    begin_read = "BEGIN"
    begin_write = "BEGIN IMMEDIATE"
    driver_error = sqlite3.Error

    def __init__(self, folder: Path, *, engine: bool) -> None:
        super().__init__()
        self.name = str(folder)
        self.path = folder.absolute() / FILE_NAME
        self._lock: int | None = None
        if self.path.exists():
            refuse_newer(self.name, self._peek_version())
        elif not engine:
            raise StoreError(f"there is no holterd store at {folder}")
        if engine:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = _lock_folder(folder)
            if not self.path.exists():
                self.path.touch(mode=0o600)

    def _peek_version(self) -> int:
        """Read the version in a way that cannot change a byte in the folder."""
        mode = "mode=ro" if Path(f"{self.path}-wal").exists() else "immutable=1"
        try:
            with closing(sqlite3.connect(f"{self.path.as_uri()}?{mode}", BUSY_TIMEOUT_S, uri=True)) as sql:
                return self.version(sql)
        except sqlite3.Error as error:
            raise self.explain(error) from error

    def connect(self) -> Sql:
        sql = sqlite3.connect(self.path, BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False)
        if self._lock is not None:  # these two stay with the file, which a reader must not change
            if self.version(sql) == 0:
                sql.execute("PRAGMA auto_vacuum = INCREMENTAL")
            sql.execute("PRAGMA journal_mode = WAL")
        for pragma in PRAGMAS:
            sql.execute(f"PRAGMA {pragma}")
        return sql

    def explain(self, error: Exception) -> StoreError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_IOERR:
            return StoreUnavailableError(
                f"the disk under the store at {self.name} is full or failing: {error}"
            )
        if code == sqlite3.SQLITE_CORRUPT:
            advice = "if an engine has dropped the damaged state, `holterd backup` writes a sound copy"
            return DamagedError(f"the store at {self.name} has a damaged page: {error}; {advice}")
        kind = StoreUnavailableError if code in PASSING else StoreError
        return kind(f"the store at {self.name} cannot be used: {error}")

    def version(self, sql: Sql) -> int:
        return sql.execute("PRAGMA user_version").fetchone()[0]

    def set_version(self, sql: Sql, version: int) -> None:
        sql.execute(f"PRAGMA user_version = {version:d}")

    def abort_write(self, sql: Sql, partition: int) -> None:
        """There is none: the folder's lock admits one engine."""

    def drop_unreadable(self, table: str, lost: Collection[int]) -> None:
        """Deleting a row or a table reads its pages. So the rest is copied, and the old table disowned."""
        with self.write() as sql:
            query = "SELECT sql FROM sqlite_master WHERE tbl_name = ? AND sql IS NOT NULL ORDER BY type DESC"
            creation, *indexes = (statement for (statement,) in sql.execute(query, (table,)))
            sql.execute(f"CREATE TABLE salvaged {creation[creation.index('(') :]}")
            copy_rows(sql, table, "salvaged", but_for=lost)
            sql.execute("PRAGMA writable_schema = ON")
            try:
                sql.execute("DELETE FROM sqlite_master WHERE tbl_name = ?", (table,))
            finally:
                sql.execute("PRAGMA writable_schema = RESET")
            sql.execute("DELETE FROM sqlite_sequence WHERE name = ?", (table,))
            sql.execute(f"ALTER TABLE salvaged RENAME TO {table}")
            for index in indexes:
                sql.execute(index)

    def used_bytes(self) -> int:
        with self.read() as sql:
            return sql.execute(
                "SELECT (page_count - freelist_count) * page_size "
                "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
            ).fetchone()[0]

    def erase_deleted(self) -> None:
        with self.connection() as sql:
            assert isinstance(sql, sqlite3.Connection)
            deadline = time.monotonic() + READERS_WAIT_S
            _empty_log(sql, deadline)  # or else all that follows would pile up in it
            _shrink(sql)
            if not _empty_log(sql, deadline):
                log.warning("a reader keeps deleted data in the files of %s until it ends", self.name)

    def backup(self, folder: Path) -> None:
        partial = folder / f"{FILE_NAME}.partial"
        partial.touch(mode=0o600)
        try:
            if shutil.disk_usage(folder).free < self.used_bytes():
                raise StoreError(f"{folder} has too little free space for the backup")
            # Windows syncs only what is open for writing.
            with self.connection() as sql, partial.open("r+b") as file:
                assert isinstance(sql, sqlite3.Connection)
                sql.set_progress_handler(lambda: os.fsync(file.fileno()), SYNC_EVERY_STEPS)
                try:
                    sql.execute("VACUUM INTO ?", (str(partial.absolute()),))
                finally:
                    sql.set_progress_handler(None, 0)
                os.fsync(file.fileno())
            partial.rename(folder / FILE_NAME)
        finally:
            partial.unlink(missing_ok=True)

    def close(self) -> None:
        super().close()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def _shrink(sql: sqlite3.Connection) -> None:
    """Give the free pages back. Each costs more the more there are, so the steps are sized by the clock."""
    left, pages = sql.execute("PRAGMA freelist_count").fetchone()[0], FEW_PAGES
    while left > 0:
        with give_way():
            began = time.monotonic()
            sql.executescript(f"PRAGMA incremental_vacuum({pages})")
            left -= pages
            pages = 2 * pages if time.monotonic() - began < STEP_S else max(pages // 2, FEW_PAGES)


def _empty_log(sql: Sql, deadline: float) -> bool:
    """Copy the write-ahead log into the file, and cut it to nothing. False if a reader outlasts the deadline.

    Truncating holds up writers while it copies and while it waits for readers. So the copying is done
    beforehand, and the wait is short and repeated.
    """
    sql.execute(f"PRAGMA busy_timeout = {TRUNCATE_WAIT_MS}")
    try:
        while True:
            busy, pages, copied = sql.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            nearly = not busy and pages - copied <= FEW_PAGES
            if nearly and not sql.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                return True
            if time.monotonic() > deadline:
                return False
            time.sleep(2 * TRUNCATE_WAIT_MS / 1000)
    finally:
        sql.execute(f"PRAGMA busy_timeout = {BUSY_TIMEOUT_S * 1000}")


def _lock_folder(folder: Path) -> int:
    """Take the lock that the system releases when the process ends, however it ends.

    On Unix it must stay a `flock` of this file, which is what an engine of release 0.1.0 takes.
    """
    descriptor = os.open(folder / LOCK_NAME, os.O_RDWR | os.O_CREAT, 0o600)
    if not lock_descriptor(descriptor, blocking=False):
        os.close(descriptor)
        raise StoreError(f"{folder} is in use by another holterd engine, which holds its lock")
    return descriptor
