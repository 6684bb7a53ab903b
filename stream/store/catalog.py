"""Devices and their recordings."""

from collections.abc import Sequence
from typing import Any

import msgspec

from stream.store.database import Database, Sql
from stream.store.errors import NotFoundError
from stream.store.records import LAST_SAMPLE, RecordingInfo

DESCRIPTION = ("fs", "leads", "unit", "gain", "start", "name")
LATEST = "number = (SELECT max(number) FROM recordings AS other WHERE other.device = recordings.device)"


def pack_description(recording: RecordingInfo) -> bytes:
    return msgspec.json.encode({name: getattr(recording, name) for name in DESCRIPTION})


def find_recordings(sql: Sql, condition: str, parameters: Sequence[Any] = ()) -> list[RecordingInfo]:
    rows = sql.execute(
        "SELECT device, number, description, first_sample, end_sample, created, updated, closed "
        f"FROM recordings WHERE {condition} ORDER BY device, number",
        parameters,
    )
    found = []
    for device, number, description, first, end, created, updated, closed in rows:
        fields = msgspec.json.decode(description)
        fields |= {"leads": tuple(fields["leads"]), "first_sample": min(first, end), "end_sample": end}
        found.append(
            RecordingInfo(device, number, **fields, created=created, updated=updated, closed=bool(closed))
        )
    return found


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

    def recording(self, device: str, number: int | None = None) -> RecordingInfo:
        """One recording as it stands now: by default the device's latest."""
        recordings = self.recordings(device)
        if not recordings:
            raise NotFoundError(f"the store at {self.database.name} has no device {device!r}")
        for recording in reversed(recordings):
            if number in (None, recording.number):
                return recording
        first, last = recordings[0].number, recordings[-1].number
        raise NotFoundError(f"{device} has no recording {number}; its recordings are {first} to {last}")
