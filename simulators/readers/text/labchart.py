"""LabChart's text export: blocks of rows, each under lines of `Key=` and a value for every channel."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from detectors.errors import InputError
from simulators.readers.placing import LONGEST_GAP_S
from simulators.readers.recording import Channel, Contents, Piece, warn
from simulators.readers.text.cells import Kind, bare, decimal_mark, numbers, split
from simulators.readers.text.layout import Layout, trimmed
from simulators.readers.text.rows import RowParser
from simulators.readers.timing import time_unit_s
from simulators.readers.units import unit_ratio

SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_KEY = re.compile(r'(?i)\s*"?([a-z]{4,20})="?[\t,;| ]?')
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(.*)")


@dataclass
class _Header:
    fs: float | None
    start: datetime | None
    titles: list[str]
    units: list[str]


def is_labchart(preamble: list[str]) -> bool:
    return {"interval", "channeltitle"} <= {match[1].lower() for match in map(_KEY.match, preamble) if match}


def read_labchart(
    head: list[str], lines_from: Callable[[int], Iterator[list[str]]], layout: Layout, warnings: list[str]
) -> Contents:
    """The rate is the header's, as the time column begins again with every block."""
    first = _header(head[: layout.first_row], layout)
    numeric = [i for i, kind in enumerate(layout.kinds) if kind is Kind.NUMBER]
    if not 0 < len(first.titles) <= len(numeric):
        raise InputError(f"the preamble names {len(first.titles)} channels, but the rows have {len(numeric)}")
    columns = numeric[-len(first.titles) :]
    rows = [line for line in head[layout.first_row :] if not _KEY.match(line)]
    sample = [layout.cells(line) for line in rows[:: len(rows) // 300 + 1]]
    layout.marks = {i: decimal_mark([cells[i] for cells in sample if len(cells) > i]) for i in numeric}

    def read(indices: Sequence[int]) -> Iterator[Piece]:
        parser = RowParser(layout, [columns[i] for i in indices])
        position, scales = 0, np.ones(len(indices))
        for header_lines, lines in _blocks(lines_from(layout.first_row)):
            if header_lines:
                block = _header(header_lines, layout)
                if (block.fs, block.titles) != (first.fs, first.titles):
                    warn(warnings, "a later block has another rate or other channels; read up to that block")
                    break
                scales = np.array([unit_ratio(block.units[i], first.units[i]) for i in indices])
                if gap := _gap(first, block, position, warnings):
                    position += gap
                    yield gap
            position += len(table := parser.parse(lines))
            yield table * scales
        parser.report(warnings)

    previews = RowParser(layout, columns).parse(rows).T
    channels = [
        Channel(title, unit, first.fs, preview=preview)
        for title, unit, preview in zip(first.titles, first.units, previews, strict=True)
    ]
    origins = dict.fromkeys(("fs", "unit", "start"), "the preamble")
    return Contents("LabChart text", channels, read, first.start, origins, warnings, rough_length=len(rows))


def _blocks(batches: Iterator[list[str]]) -> Iterator[tuple[list[str], list[str]]]:
    """Runs of rows, each with the header lines that stand right above it, if any do."""
    header: list[str] = []
    for batch in batches:
        runs = (
            groupby(batch, lambda line: bool(_KEY.match(line))) if "=" in "".join(batch) else [(False, batch)]
        )
        for is_header, lines in runs:
            if is_header:
                header = [*header, *lines][-100:]
            else:
                yield header, list(lines)
                header = []


def _header(lines: list[str], layout: Layout) -> _Header:
    values = {}
    for line in lines:
        if match := _KEY.match(line):
            rest = line[match.end() :]
            values[match[1].lower()] = trimmed(split(rest, layout.separator or "\t")) or [""]
    titles = values.get("channeltitle", [])
    # A channel whose units were converted has their name. Any other is in the unit of its range.
    named, ranges = (values.get(key, []) + [""] * len(titles) for key in ("unitname", "range"))
    units = [
        name.strip("*") or _quantity(span)[1] for name, span, _ in zip(named, ranges, titles, strict=False)
    ]
    interval, unit = _quantity(values.get("interval", [""])[0])
    interval_s, days = interval * (time_unit_s(unit) or 1), _quantity(values.get("exceldatetime", [""])[0])[0]
    start = SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86400, 3)) if 1 < days < 110_000 else None
    return _Header(round(1 / interval_s, 4) if 1e-7 < interval_s < 1e3 else None, start, titles, units)


def _quantity(text: str) -> tuple[float, str]:
    match = _QUANTITY.match(bare(text))
    return (float(numbers([match[1].replace(",", ".")], "")[0]), match[2]) if match else (np.nan, "")


def _gap(first: _Header, block: _Header, position: int, warnings: list[str]) -> int:
    """The samples that were not recorded between the rows so far and a block."""
    if first.start and block.start and first.fs:
        gap = round((block.start - first.start).total_seconds() * first.fs) - position
        if -1 <= gap <= LONGEST_GAP_S * first.fs:
            return gap if gap > 1 else 0
    warn(warnings, "the blocks' times do not show the pauses between them, so they are read end to end")
    return 0
