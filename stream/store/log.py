"""The log of what people have done. An entry is written in the same transaction as its change."""

import time
from collections.abc import Iterator
from typing import Any, Protocol

from msgspec import Struct

from stream.store.catalog import Catalog, span
from stream.store.database import Sql
from stream.store.records import Actor, Page
from stream.store.rows import pack, unpack

ANYONE = Actor()


class Entry(Struct):
    """It holds a patient's id, and never their name."""

    id: int
    at: float
    by: str | None
    via: str
    action: str
    device: str | None
    patient: str | None
    details: dict[str, Any]


class Concerned(Protocol):
    """A recording, an alert or a device's care."""

    @property
    def device(self) -> str: ...
    @property
    def patient(self) -> str | None: ...


def add_entry(sql: Sql, by: Actor, action: str, about: Concerned | None, **details: object) -> None:
    given = {"recording": getattr(about, "number", None)} | details
    sql.execute(
        "INSERT INTO log (at, actor, via, action, device, patient, details) VALUES (?, ?, ?, ?, ?, ?, ?)",
        (
            *(time.time(), by.name, by.via, action),
            *((about.device, about.patient) if about else (None, None)),
            pack({name: value for name, value in given.items() if value is not None}),
        ),
    )


class Log(Catalog):
    def log(
        self,
        *,
        device: str | None = None,
        patient: str | None = None,
        by: str | None = None,
        before: int | None = None,
        limit: int = 100,
    ) -> Page[Entry]:
        """Entries, newest first. Pass a page's `next` as `before`."""
        filters = {
            "id < ?": span(0, before)[1],
            "device = ?": device,
            "patient = ?": patient,
            "actor = ?": by,
        }
        given = {condition: value for condition, value in filters.items() if value is not None}
        if not all(str(value).isprintable() for value in given.values()):
            return Page([], None)
        with self.database.read() as sql:
            rows = sql.execute(
                "SELECT id, at, actor, via, action, device, patient, details FROM log "
                f"WHERE {' AND '.join(given)} ORDER BY id DESC LIMIT ?",
                (*given.values(), limit + 1),
            )
            found = [Entry(*row[:-1], details=unpack(row[-1])) for row in rows]  # type: ignore[misc]
        return Page(found[:limit], found[limit].id + 1 if len(found) > limit else None)

    def iter_log(
        self, *, device: str | None = None, patient: str | None = None, by: str | None = None
    ) -> Iterator[Entry]:
        """Every page of `log`, in bounded memory."""
        before = None
        while True:
            page = self.log(device=device, patient=patient, by=by, before=before, limit=1000)
            yield from page.items
            if (before := page.next) is None:
                return

    def add_to_log(self, by: Actor, action: str, **details: object) -> None:
        """For a change that is not made in the store."""
        with self.database.write() as sql:
            add_entry(sql, by, action, None, **details)
