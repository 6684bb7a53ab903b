"""Samples: appended to a journal as they come, and later packed into one compressed block a slot."""

import logging
from collections.abc import Iterator

import numpy as np

from stream.store import codec
from stream.store.batch import SLOT
from stream.store.catalog import Catalog, span
from stream.store.database import Sql
from stream.store.errors import StoreError
from stream.store.records import RecordingInfo

log = logging.getLogger(__name__)


def first_slot(sql: Sql, recording: RecordingInfo, slot: int) -> int | None:
    """The first slot from `slot` on that holds samples."""
    return sql.execute(
        "SELECT min(slot) FROM ("
        "SELECT min(slot) AS slot FROM blocks WHERE recording = ? AND slot >= ? UNION ALL "
        "SELECT min(slot) FROM journal WHERE recording = ? AND slot >= ?) AS nearest",
        (recording.key, slot) * 2,
    ).fetchone()[0]


def read_slot(sql: Sql, recording: RecordingInfo, slot: int) -> tuple[np.ndarray, list[codec.Run]]:
    """A slot's samples, NaN where none came, and the runs that did come. The earliest copy wins."""
    where = (recording.key, slot)
    leads = len(recording.leads)
    samples = np.full((SLOT, leads), np.nan, "<f4")
    present = np.zeros(SLOT + 2, bool)  # with a margin on each side, so that every run has two edges
    pieces = sql.execute(
        "SELECT start, data FROM journal WHERE recording = ? AND slot = ? ORDER BY id DESC", where
    )
    for start, data in pieces:
        rows = np.frombuffer(data, "<f4").reshape(-1, leads)
        samples[start : start + len(rows)] = rows
        present[start + 1 : start + 1 + len(rows)] = True
    for (data,) in sql.execute("SELECT data FROM blocks WHERE recording = ? AND slot = ?", where):
        try:
            rows, runs = codec.decode(data)
        except StoreError as error:
            log.error("%s, from sample %d: %s, and reads as a gap", recording.device, slot * SLOT, error)
            continue
        for start, stop in runs:
            samples[start:stop], rows = rows[: stop - start], rows[stop - start :]
            present[start + 1 : stop + 1] = True
    edges = np.flatnonzero(present[1:] != present[:-1]).tolist()
    return samples, list(zip(edges[::2], edges[1::2], strict=True))


def pack_slot(sql: Sql, recording: RecordingInfo, slot: int, now: float) -> None:
    """Move a slot's journal rows into its block. A late fill leaves the block's age as it was."""
    samples, runs = read_slot(sql, recording, slot)
    if runs:
        data = codec.encode(np.concatenate([samples[start:stop] for start, stop in runs]), runs)
        sql.execute(
            "INSERT INTO blocks VALUES (?, ?, ?, ?) "
            "ON CONFLICT (recording, slot) DO UPDATE SET data = excluded.data",
            (recording.key, slot, now, data),
        )
        sql.execute("DELETE FROM journal WHERE recording = ? AND slot = ?", (recording.key, slot))


class Samples(Catalog):
    def segments(
        self, recording: RecordingInfo, start: int | None = None, stop: int | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The samples that were received, in order, as (first sample, (n, leads) float32) of bounded size."""
        start, stop = span(start, stop)
        slot = start // SLOT
        while slot * SLOT < stop:
            with self.database.read() as sql:
                found = first_slot(sql, recording, slot)
                if found is None or found * SLOT >= stop:
                    return
                slot = found
                samples, runs = read_slot(sql, recording, slot)
            base = slot * SLOT
            for low, high in runs:
                low, high = max(low, start - base), min(high, stop - base)
                if low < high:
                    yield base + low, samples[low:high]
            slot += 1

    def samples(self, recording: RecordingInfo, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop` as (n, leads) float32 in the device's unit, NaN where none came."""
        result = np.full((max(stop - start, 0), len(recording.leads)), np.nan, np.float32)
        for first, samples in self.segments(recording, start, stop):
            result[first - start : first - start + len(samples)] = samples
        return result
