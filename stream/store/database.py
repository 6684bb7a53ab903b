"""What the store needs from a database, so that its SQL is written once."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, Protocol

from stream.store.errors import StoreError

STEP_S = 0.05  # for one transaction of a long chore, which the engine has to wait out


class Sql(Protocol):
    """A connection. Statements mark their parameters with `?`."""

    def execute(self, statement: str, parameters: Sequence[Any] = ..., /) -> Any: ...
    def executemany(self, statement: str, rows: Sequence[Sequence[Any]], /) -> Any: ...
    def close(self) -> None: ...


def copy_rows(sql: Sql, table: str, to: str, but_for: Collection[int]) -> None:
    """Recording by recording, so that no page is read that only the others lie on."""
    keys = [(key,) for (key,) in sql.execute("SELECT id FROM recordings").fetchall() if key not in but_for]
    sql.executemany(f"INSERT INTO {to} SELECT * FROM {table} WHERE recording = ?", keys)


@contextmanager
def give_way() -> Iterator[None]:
    """Rest as long as the block took. SQLite has no queue: a waiting writer only tries again now and then."""
    began = time.monotonic()
    yield
    time.sleep(time.monotonic() - began)


class Database(ABC):
    """A pool of connections that any thread may use."""

    name: str  # for messages; it holds no password
    types: ClassVar[dict[str, str]]  # the words of `schema` that differ between databases
    begin_read: ClassVar[str]
    begin_write: ClassVar[str]
    driver_error: ClassVar[type[Exception]]

    def __init__(self) -> None:
        self._idle: list[Sql] = []
        self._closed = False

    @abstractmethod
    def connect(self) -> Sql: ...

    @abstractmethod
    def explain(self, error: Exception) -> StoreError:
        """Turn the driver's error into one that says what to do."""

    @abstractmethod
    def version(self, sql: Sql) -> int:
        """The stored format's version, 0 if empty. In a write, no one else can migrate until it ends."""

    @abstractmethod
    def set_version(self, sql: Sql, version: int) -> None: ...

    @abstractmethod
    def abort_write(self, sql: Sql, partition: int) -> None:
        """End a write that the partition's last holder has left open, so that a claim need not wait."""

    @abstractmethod
    def used_bytes(self) -> int: ...

    @abstractmethod
    def erase_deleted(self) -> None:
        """Give the space of deleted rows back."""

    @abstractmethod
    def backup(self, folder: Path) -> None: ...

    @abstractmethod
    def drop_unreadable(self, table: str, lost: Collection[int]) -> None:
        """Rid a table of the rows of the `lost` recordings, without reading their damaged pages."""

    @contextmanager
    def connection(self) -> Iterator[Sql]:
        """Outside a transaction, which saves a single query two round trips."""
        sql = None
        try:
            try:
                sql = self._idle.pop()
            except IndexError:
                sql = self.connect()
            yield sql
        except self.driver_error as error:
            if sql is not None:
                self._idle.append(sql)
                sql = None
            self._drop_idle()  # whatever broke this connection may have broken the others
            raise self.explain(error) from error
        finally:
            if sql is not None:
                self._idle.append(sql)
            if self._closed:
                self._drop_idle()

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Sql]:
        with self.connection() as sql:
            sql.execute(begin)
            try:
                yield sql
                sql.execute("COMMIT")
            except BaseException:
                with suppress(self.driver_error):
                    sql.execute("ROLLBACK")
                raise

    def read(self) -> AbstractContextManager[Sql]:
        """One consistent view, which holds up no writer."""
        return self._transaction(self.begin_read)

    def write(self) -> AbstractContextManager[Sql]:
        """One transaction, on disk when the block ends."""
        return self._transaction(self.begin_write)

    def _drop_idle(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    def close(self) -> None:
        self._closed = True
        self._drop_idle()
