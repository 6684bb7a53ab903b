"""The gateway's own alerts, so that they outlast a restart and show at every worker's station."""

import time
from collections.abc import Iterable

from msgspec import Struct

from stream.store.catalog import Catalog
from stream.store.errors import NotFoundError
from stream.store.log import ANYONE, add_entry
from stream.store.records import Actor, Event
from stream.store.rows import pack, unpack

MOST_OPEN = 100


class Incident(Struct):
    episode: str
    event: Event  # that raised it
    raised_at: float
    seen_at: float  # when its process last found that it held
    ended_at: float | None = None
    acknowledged_at: float | None = None
    acknowledged_by: str | None = None


class Incidents(Catalog):
    def incidents(self) -> list[Incident]:
        """Those that are active or unacknowledged, newest first."""
        with self.database.connection() as sql:
            rows = sql.execute(
                "SELECT episode, event, raised_at, seen_at, ended_at, acknowledged_at, acknowledged_by "
                "FROM incidents WHERE ended_at IS NULL OR acknowledged_at IS NULL "
                "ORDER BY raised_at DESC LIMIT ?",
                (MOST_OPEN,),
            )
            return [Incident(episode, unpack(event), *rest) for episode, event, *rest in rows]

    def save_incidents(self, incidents: Iterable[Incident]) -> None:
        """An acknowledgement that is stored stays."""
        with self.database.write() as sql:
            sql.executemany(
                "INSERT INTO incidents (episode, event, raised_at, seen_at, ended_at) VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT (episode) DO UPDATE "
                "SET seen_at = excluded.seen_at, ended_at = excluded.ended_at",
                [
                    (each.episode, pack(each.event), each.raised_at, each.seen_at, each.ended_at)
                    for each in incidents
                ],
            )

    def acknowledge_incident(self, episode: str, *, by: Actor = ANYONE) -> None:
        with self.database.write() as sql:
            query = "SELECT event, acknowledged_at FROM incidents WHERE episode = ?"
            row = sql.execute(query, (episode,)).fetchone() if episode.isprintable() else None
            if row is None:
                raise NotFoundError(f"the gateway has no alert {episode[:200]!r}")
            if row[1] is None:
                seen = "UPDATE incidents SET acknowledged_at = ?, acknowledged_by = ? WHERE episode = ?"
                sql.execute(seen, (time.time(), by.name, episode))
                add_entry(sql, by, "acknowledge", None, kind=unpack(row[0])["kind"], episode=episode)
