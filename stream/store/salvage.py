"""Gets past a damaged page of saved state, which the samples can stand in for."""

import logging
from collections import deque

from stream.store.database import Database
from stream.store.errors import DamagedError

log = logging.getLogger(__name__)

STATE_TABLES = ("checkpoints", "actions", "notes", "templates")


def salvage(database: Database) -> bool:
    """Drop the saved state that cannot be read. False if none of it is damaged."""
    with database.read() as sql:
        devices = dict(sql.execute("SELECT id, device FROM recordings").fetchall())
    mended = False
    for table in STATE_TABLES:
        own = f"SELECT * FROM {table} WHERE recording = ?"
        lost = {key for key in devices if not _is_readable(database, own, key)}
        if lost or not _is_readable(database, f"SELECT * FROM {table}"):
            database.drop_unreadable(table, lost)
            if table == "actions":  # a state without the gaps that followed it would be another's
                with database.write() as sql:
                    sql.executemany("DELETE FROM checkpoints WHERE recording = ?", [(key,) for key in lost])
            names = sorted({devices[key] for key in lost})
            log.error(
                "the store's %s had a damaged page; dropped those of: %s", table, ", ".join(names) or "none"
            )
            mended = True
    return mended


def _is_readable(database: Database, query: str, *parameters: int) -> bool:
    try:
        with database.connection() as sql:
            deque(sql.execute(query, parameters), maxlen=0)
    except DamagedError:
        return False
    return True
