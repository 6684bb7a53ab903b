"""The store, and how to open one."""

from pathlib import Path
from typing import Self

from stream.store.aging import ClockLog
from stream.store.alarms import Alarms
from stream.store.database import Database
from stream.store.errors import StoreError
from stream.store.events import Events
from stream.store.incidents import Incidents
from stream.store.jobs import Jobs
from stream.store.log import Log
from stream.store.review import Reviews
from stream.store.samples import Samples
from stream.store.schema import migrate
from stream.store.sheets import Sheets
from stream.store.sign_ins import SignIns
from stream.store.sqlite import Sqlite
from stream.store.tallies import Tallies
from stream.store.upkeep import Upkeep
from stream.store.writer import Writer


class Store(Samples, Events, Tallies, Alarms, Reviews, Sheets, Upkeep, Log, Incidents, SignIns, Jobs):
    """Everything that is kept of the devices, in SQLite or PostgreSQL.

    Calls block, and may come from any thread or process. Reading never holds up the engine.

    >>> import numpy as np, tempfile
    >>> from stream.store import Batch, RecordingInfo
    >>> batch = Batch()
    >>> batch.add_samples(RecordingInfo("bed-1", 1, 250, ("II",)), 1, np.array([[0.5], [0.25]]))
    >>> with tempfile.TemporaryDirectory() as folder, open_store(folder, engine=True) as store:
    ...     store.claim().write(batch)
    ...     store.samples(store.recording("bed-1"), 0, 3).ravel().tolist()
    [nan, 0.5, 0.25]
    """

    def claim(self, partition: int = 0, *, keep_time: bool = False) -> Writer:
        """Become the writer of a partition, and fence out the previous one. A lone engine has partition 0.

        With `keep_time` it logs the clock's steps, which retention needs.
        """
        self.serving |= keep_time
        return Writer(self.database, partition, ClockLog(partition) if keep_time else None)

    def divide(self, partitions: int) -> None:
        """Fix the number of partitions, or check it. Two counts would put one device under two writers."""
        with self.database.write() as sql:
            [(known,)] = sql.execute("SELECT count(*) FROM partitions")
            if not known:
                rows = [(partition,) for partition in range(partitions)]
                sql.executemany(
                    "INSERT INTO partitions (part, token, batch) VALUES (?, 0, 0) ON CONFLICT DO NOTHING",
                    rows,
                )
            elif known != partitions:
                owner = "a lone engine" if known == 1 else f"a cluster of {known} partitions"
                raise StoreError(
                    f"the store at {self.database.name} belongs to {owner}, and cannot be divided anew"
                )

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_store(location: str | Path, *, engine: bool = False) -> Store:
    """Open the store in a folder, or at a `postgresql://` URL.

    An `engine` creates or upgrades it, and locks a folder against a second engine.
    """
    database = _open_database(str(location), engine)
    try:
        migrate(database, allowed=engine)
    except BaseException:
        database.close()
        raise
    return Store(database)


def _open_database(location: str, engine: bool) -> Database:
    scheme, is_url, _ = location.partition("://")
    if not is_url:
        return Sqlite(Path(location), engine=engine)
    if scheme not in ("postgresql", "postgres"):
        raise StoreError(f"a store is a folder or a postgresql:// URL, not {scheme}://")
    try:
        from stream.store.postgres import Postgres
    except ImportError as error:
        raise StoreError("PostgreSQL needs the cluster extra: pip install '.[cluster]'") from error
    return Postgres(location)
