"""The store in PostgreSQL, for many workers."""

import os
import shutil
import subprocess
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from stream.store.database import Database, Sql, copy_rows
from stream.store.errors import DamagedError, StoreError, StoreUnavailableError

DUMP_NAME = "holterd.dump"
MIGRATION_LOCK = 0x686F6C74  # an advisory lock's number: "holt"
SAMPLED_BYTES = 2**24
ROW_BYTES = {  # with their index entries; a tally stands for its rows of `beats`
    "blocks": "octet_length(data) + 150",
    "events": "octet_length(body) + 350",
    "tallies": "beats * 170",
}
DEFAULTS = {
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "application_name": "holterd",
}
SESSION = "SET idle_in_transaction_session_timeout = '20s'"  # frees whatever else a paused process has locked
PASSING = (
    psycopg.OperationalError,
    psycopg.errors.IdleInTransactionSessionTimeout,
    psycopg.errors.ReadOnlySqlTransaction,  # a replica that is about to be promoted
)
DAMAGE = (psycopg.errors.DataCorrupted, psycopg.errors.IndexCorrupted)
REFUSALS = ("authentication failed", "does not exist", "no pg_hba.conf entry", "no password", "certificate")


@lru_cache(256)
def _translate(statement: str) -> str:
    return statement.replace("%", "%%").replace("?", "%s")


class _Connection:
    def __init__(self, connection: psycopg.Connection) -> None:
        self._connection = connection
        self.close = connection.close

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> psycopg.Cursor:
        return self._connection.execute(_translate(statement), parameters)

    def executemany(self, statement: str, rows: Sequence[Sequence[Any]]) -> psycopg.Cursor:
        cursor = self._connection.cursor()
        cursor.executemany(_translate(statement), rows)
        return cursor


class Postgres(Database):
    types: ClassVar = {
        "key": "BIGINT PRIMARY KEY",
        "serial": "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
        "text": 'TEXT COLLATE "C"',
        "blob": "BYTEA",
        "real": "DOUBLE PRECISION",
        "clustered": "",
    }
    begin_read = (
        "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0"
    )
    begin_write = "BEGIN"
    driver_error = psycopg.Error

    def __init__(self, url: str) -> None:
        super().__init__()
        try:
            self._options: dict[str, Any] = DEFAULTS | conninfo_to_dict(url)
        except psycopg.Error:  # its text can quote the password
            raise StoreError(
                "the store's URL is malformed; write postgresql://user@host:port/database"
            ) from None
        host, port, database = (self._options.get(part, "") for part in ("host", "port", "dbname"))
        self.name = f"postgresql://{host}{port and f':{port}'}/{database}"

    def connect(self) -> Sql:
        connection = psycopg.connect(autocommit=True, **self._options)
        connection.execute(SESSION)
        return _Connection(connection)

    def explain(self, error: Exception) -> StoreError:
        cause = str(error).strip().partition("\n")[0]
        if isinstance(error, PASSING) and not any(refusal in cause for refusal in REFUSALS):
            return StoreUnavailableError(f"the store at {self.name} is unavailable: {cause}")
        kind = DamagedError if isinstance(error, DAMAGE) else StoreError
        return kind(f"the store at {self.name} cannot be used: {cause}")

    def version(self, sql: Sql) -> int:
        sql.execute("SELECT pg_advisory_xact_lock(?)", (MIGRATION_LOCK,))
        query = "SELECT 1 FROM pg_tables WHERE tablename = 'holterd_format' AND schemaname = current_schema()"
        if not sql.execute(query).fetchone():
            return 0
        return sql.execute("SELECT version FROM holterd_format").fetchone()[0]

    def set_version(self, sql: Sql, version: int) -> None:
        sql.execute("CREATE TABLE IF NOT EXISTS holterd_format (version INTEGER NOT NULL)")
        sql.execute("DELETE FROM holterd_format")
        sql.execute("INSERT INTO holterd_format VALUES (?)", (version,))

    def abort_write(self, sql: Sql, partition: int) -> None:
        sql.execute("SET LOCAL lock_timeout = '3s'")
        sql.execute(  # a row's xmax is the transaction that is changing it
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity, partitions "
            "WHERE part = ? AND backend_xid = partitions.xmax AND usename = current_user",
            (partition,),
        )

    def drop_unreadable(self, table: str, lost: Collection[int]) -> None:
        """TRUNCATE gives the table and its indexes new files, and reads none of the old."""
        with self.write() as sql:
            sql.execute(f"LOCK TABLE {table}")  # other workers must add nothing between the two copies
            sql.execute(f"CREATE TEMPORARY TABLE salvaged (LIKE {table}) ON COMMIT DROP")
            copy_rows(sql, table, "salvaged", but_for=lost)
            sql.execute(f"TRUNCATE {table}")
            sql.execute(f"INSERT INTO {table} OVERRIDING SYSTEM VALUE SELECT * FROM salvaged")

    def used_bytes(self) -> int:
        """The live signal and events, since the files do not shrink. Large tables are sampled."""
        total = 0.0
        with self.read() as sql:
            for table, row_bytes in ROW_BYTES.items():
                [(table_bytes,)] = sql.execute(f"SELECT pg_relation_size('{table}')")
                percent = min(100.0, 100 * SAMPLED_BYTES / max(table_bytes, 1))
                [(size,)] = sql.execute(
                    f"SELECT sum({row_bytes}) FROM {table} TABLESAMPLE SYSTEM (?)", (percent,)
                )
                total += int(size or 0) * 100 / percent
        return round(total)

    def erase_deleted(self) -> None:
        """Autovacuum does this."""

    def backup(self, folder: Path) -> None:
        program = shutil.which("pg_dump")
        if program is None:
            raise StoreError("a backup of PostgreSQL needs pg_dump on the PATH")
        options, environment = dict(self._options), dict(os.environ)
        if password := options.pop("password", None):
            environment["PGPASSWORD"] = password  # not on the command line, where others could read it
        partial = folder / f"{DUMP_NAME}.partial"
        partial.touch(mode=0o600)
        command = [program, "--format=custom", "--no-password", f"--file={partial}", make_conninfo(**options)]
        result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        if result.returncode:
            partial.unlink()
            raise StoreError(f"the backup failed: {' '.join(result.stderr.split())}")
        partial.rename(folder / DUMP_NAME)
