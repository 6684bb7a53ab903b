"""How a user's change reaches the engine that serves the device, which may be in another process."""

import time
from collections.abc import Iterable
from typing import Any

from stream.store.catalog import Catalog
from stream.store.database import Sql
from stream.store.records import RecordingInfo
from stream.store.rows import pack
from stream.topics import partition_of

LOOK_S = 0.05


def queue_request(sql: Sql, recording: RecordingInfo, kind: str, data: dict[str, Any]) -> None:
    sql.execute(
        "INSERT INTO requests (part, device, number, kind, data) "
        "SELECT part, device, number, ?, ? FROM recordings WHERE id = ?",
        (kind, pack(data), recording.key),
    )


def queue_for(sql: Sql, device: str, kind: str, **data: object) -> None:
    """A request about a device, which may never have sent anything."""
    [(partitions,)] = sql.execute("SELECT count(*) FROM partitions")
    sql.execute(
        "INSERT INTO requests (part, device, number, kind, data) VALUES (?, ?, 0, ?, ?)",
        (partition_of(device, max(partitions, 1)), device, kind, pack(data)),
    )


class Requests(Catalog):
    def await_requests(self, devices: Iterable[str], timeout_s: float) -> None:
        """Give the engines this long to carry out what has been asked about these devices."""
        deadline = time.monotonic() + timeout_s
        for device in devices:
            while self._is_asked(device) and time.monotonic() < deadline:
                time.sleep(LOOK_S)

    def _is_asked(self, device: str) -> bool:
        with self.database.connection() as sql:
            return bool(sql.execute("SELECT 1 FROM requests WHERE device = ? LIMIT 1", (device,)).fetchall())
