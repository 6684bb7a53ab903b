"""Devices and their recordings."""

import logging
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec
from msgspec.structs import replace

from stream.store.database import Database, Sql
from stream.store.errors import NotFoundError
from stream.store.records import LAST_SAMPLE, RecordingInfo

log = logging.getLogger(__name__)

DESCRIPTION = ("fs", "leads", "unit", "gain", "start", "name", "replayed", "cut")
LATEST = "(device, number) IN (SELECT device, max(number) FROM recordings GROUP BY device)"
LATEST_OF = "device = ? AND number = (SELECT max(number) FROM recordings WHERE device = ?)"
NAMESAKES = 4  # earlier recordings of one name that a straggler is compared with


def pack_description(recording: RecordingInfo) -> bytes:
    return msgspec.json.encode({name: getattr(recording, name) for name in DESCRIPTION})


def find_recordings(sql: Sql, condition: str, parameters: Sequence[Any] = ()) -> list[RecordingInfo]:
    rows = sql.execute(
        "SELECT device, number, description, first_sample, end_sample, created, updated, closed, patient "
        f"FROM recordings WHERE {condition} ORDER BY device, number",
        parameters,
    )
    found = []
    for device, number, description, first, end, created, updated, closed, patient in rows:
        kept = {"first_sample": min(first, end), "end_sample": end, "created": created, "updated": updated}
        try:
            fields = msgspec.json.decode(description)
            fields["leads"] = tuple(fields["leads"])
            found.append(
                RecordingInfo(device, number, **fields, **kept, closed=bool(closed), patient=patient)
            )
        except (ValueError, TypeError, KeyError, msgspec.DecodeError):
            _tell_damaged(device, number)
            blank = RecordingInfo.without_signal(device, number)
            found.append(replace(blank, updated=updated, closed=True, patient=patient))
    return found


@lru_cache(1024)  # once, and not at every look
def _tell_damaged(device: str, number: int) -> None:
    log.error("the description of recording %d of %s is damaged, so it reads as empty", number, device)


def span(start: int | None, stop: int | None) -> tuple[int, int]:
    """A range of samples, open ends filled in, that fits the database's integers."""
    start, stop = start or 0, LAST_SAMPLE if stop is None else stop
    return min(max(int(start), 0), LAST_SAMPLE), min(max(int(stop), 0), LAST_SAMPLE)


class Catalog:
    """The part of `Store` that the others build on."""

    def __init__(self, database: Database) -> None:
        self.database = database

    def devices(self) -> list[RecordingInfo]:
        """The latest recording of every device, by device id."""
        with self.database.read() as sql:
            return find_recordings(sql, LATEST)

    def recordings(self, device: str) -> list[RecordingInfo]:
        """A device's recordings, oldest first; none if it is unknown."""
        if not device.isprintable():
            return []
        with self.database.read() as sql:
            return find_recordings(sql, "device = ?", (device,))

    def latest(self, device: str) -> list[RecordingInfo]:
        """The last of `recordings`, or none, without reading the others."""
        if not device.isprintable():
            return []
        with self.database.read() as sql:
            return find_recordings(sql, LATEST_OF, (device, device))

    def recordings_before(self, recording: RecordingInfo, name: str | None) -> list[RecordingInfo]:
        """The recording before this one, and the last few of this name."""
        device, number = recording.device, recording.number
        with self.database.read() as sql:
            found = find_recordings(sql, "device = ? AND number = ?", (device, number - 1))
            namesakes = (
                "id IN (SELECT id FROM recordings WHERE device = ? AND name = ? AND number < ? "
                "ORDER BY number DESC LIMIT ?)"
            )
            return found + (
                find_recordings(sql, namesakes, (device, name, number - 1, NAMESAKES)) if name else []
            )

    def recording(self, device: str, number: int | None = None) -> RecordingInfo:
        """One recording as it stands now: by default the device's latest."""
        for latest in self.latest(device):
            if number in (None, latest.number):
                return latest
            with self.database.read() as sql:
                for recording in find_recordings(
                    sql, "device = ? AND number = ?", (device, span(number, None)[0])
                ):
                    return recording
                [(first,)] = sql.execute("SELECT min(number) FROM recordings WHERE device = ?", (device,))
            raise NotFoundError(
                f"{device} has no recording {number}; its recordings are {first} to {latest.number}"
            )
        raise NotFoundError(f"the store has no device {device!r}")
