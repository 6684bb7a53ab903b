"""The station's sessions, so that they outlast a restart and hold at every worker. No token is kept."""

import time
from collections.abc import Mapping

from stream.store.catalog import Catalog


class SignIns(Catalog):
    def sign_ins(self) -> dict[str, float]:
        """When each session expires, by the digest of its token."""
        with self.database.connection() as sql:
            return dict(sql.execute("SELECT digest, expires FROM sessions").fetchall())

    def save_sign_ins(self, begun: Mapping[str, float], renewed: Mapping[str, float]) -> None:
        """Renewing with 0 ends a session. One that has ended is not brought back by a renewal."""
        with self.database.write() as sql:
            sql.executemany("INSERT INTO sessions VALUES (?, ?) ON CONFLICT DO NOTHING", list(begun.items()))
            renewals = [(expires, digest) for digest, expires in renewed.items()]
            sql.executemany("UPDATE sessions SET expires = ? WHERE digest = ?", renewals)
            sql.execute("DELETE FROM sessions WHERE expires < ?", (time.time(),))
