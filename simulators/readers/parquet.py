"""Parquet tables, read a batch of rows at a time by pyarrow."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from detectors.errors import InputError
from simulators.readers.files import refuse_gzip
from simulators.readers.libraries import damage_named, library, with_damage_named
from simulators.readers.limits import check_unpacked
from simulators.readers.recording import BLOCK, Contents
from simulators.readers.table import Column, as_table, table_contents
from simulators.readers.text.headings import split_unit
from simulators.readers.text.layout import WIDEST
from simulators.readers.text.preamble import read_preamble

HEAD_VALUES = 1 << 22
SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def read_parquet(path: Path, fs: float | None) -> Contents:
    arrow, parquet = library("pyarrow", "Parquet"), library("pyarrow.parquet", "Parquet")
    refuse_gzip(path, "Parquet")
    with damage_named("Parquet"), parquet.ParquetFile(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
        unpacked = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        check_unpacked(max(unpacked, metadata.num_rows), path.stat().st_size)
        is_number = (arrow.types.is_integer, arrow.types.is_floating, arrow.types.is_decimal)
        fields = [f for f in schema if any(test(f.type) for test in is_number) or _is_time(f.type)]
        notes = [f"{key.decode()}: {value[:300].decode(errors='replace')}" for key, value in _notes(schema)]
    if not fields or not metadata.num_rows:
        raise InputError("the table has no column of samples")
    if len(fields) > WIDEST:
        raise InputError(f"the table has {len(fields):,} columns, and at most {WIDEST:,} are read")

    def tables(indices: Sequence[int], rows: int) -> Iterator[np.ndarray]:
        names = [fields[i].name for i in indices]
        with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(rows, columns=names, use_threads=False):
                yield as_table([_values(batch.column(name)) for name in names])

    def read(indices: Sequence[int], rows: int = BLOCK) -> Iterator[np.ndarray]:
        return with_damage_named("Parquet", tables(indices, rows))

    head = next(read(range(len(fields)), min(BLOCK, HEAD_VALUES // len(fields))), np.empty((0, len(fields))))
    facts, columns = read_preamble(notes), []
    for i, field in enumerate(fields):
        name, unit = split_unit("index" if field.name.startswith("__index_level") else field.name)
        is_clock = _is_time(field.type)
        columns.append(Column(i, name, "s" if is_clock else unit, head[:, i], is_clock, facts.unit))
    contents = table_contents(columns, read, fs, facts.fs, [])
    contents.format, contents.rough_length = "Parquet", metadata.num_rows
    for field, column in zip(fields, columns, strict=True):
        if arrow.types.is_timestamp(field.type) and 1e8 < column.head[0] < 1e10:
            epoch = datetime(1970, 1, 1, tzinfo=UTC if field.type.tz else None)
            contents.start = epoch + timedelta(seconds=round(column.head[0], 3))
            contents.origins["start"] = column.title
    return contents


def _notes(schema: Any) -> list[tuple[bytes, bytes]]:
    """Where a writer may have put the rate and the unit. `pandas` is that library's own bookkeeping."""
    return [(key, value) for key, value in (schema.metadata or {}).items() if key != b"pandas"][:100]


def _is_time(kind: Any) -> bool:
    return hasattr(kind, "unit")


def _values(column: Any) -> np.ndarray:
    if not _is_time(column.type):
        return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
    return _values(column.view(f"int{column.type.bit_width}")) * SECONDS[column.type.unit]
