"""A text export, from a file or from a device that is still writing it."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain

import numpy as np

from detectors.errors import InputError
from simulators.readers.dates import DATE, find_moment
from simulators.readers.recording import Contents, warn
from simulators.readers.table import Column, table_contents
from simulators.readers.text.cells import SPACE, Kind, bare, decimal_mark
from simulators.readers.text.decoding import LONGEST_LINE, Lines
from simulators.readers.text.devices import read_facts
from simulators.readers.text.headings import Heading, find_headings
from simulators.readers.text.labchart import is_labchart, read_labchart
from simulators.readers.text.layout import LONGEST_PREAMBLE, Layout, find_layout, is_comment
from simulators.readers.text.preamble import Facts
from simulators.readers.text.rows import RowParser
from simulators.readers.text.shapes import find_rewrite
from simulators.readers.timing import time_unit_s
from simulators.readers.units import voltage_unit

# The layout and the rate are worked out from the head of the text, which is the first of these to be reached.
HEAD_LINES = 120_000
HEAD_BYTES = 6 << 20
LIVE_HEAD_S, LIVE_HEAD_LINES = 3.0, 200

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACE: "spaces"}


@dataclass
class _Text:
    lines: Lines
    head: list[str]
    rest: Iterator[list[str]] | None  # None if the head is all there is
    shape: str = ""


def read_text(
    open_chunks: Callable[[list[str]], Iterable[bytes]], fs: float | None, *, size: Callable[[], int] | None
) -> Contents:
    """`open_chunks` takes a list for its warnings. Without a `size`, the text is live, and read once."""
    warnings: list[str] = []
    text = _open(open_chunks(warnings), warnings, live=size is None)
    layout = find_layout(text.head)
    preamble = text.head[: layout.first_row]
    kept = None if size and text.rest else text  # a long file is opened again for each reading
    live = size is None and bool(text.rest)

    def lines_from(first: int) -> Iterator[list[str]]:
        source = kept or _open(open_chunks(warnings), warnings, live=False)
        return filter(None, chain([source.head[first:]], source.rest or ()))

    if is_labchart(preamble):
        contents = read_labchart(text.head, lines_from, layout, warnings)
    else:
        contents = _read_table(text, lines_from, layout, fs, warnings, live=live)
    contents.live = live
    if text.rest and contents.rough_length:
        contents.rough_length = contents.rough_length * size() // text.lines.bytes_read if size else None
    return contents


def _read_table(
    text: _Text,
    lines_from: Callable[[int], Iterator[list[str]]],
    layout: Layout,
    fs: float | None,
    warnings: list[str],
    *,
    live: bool,
) -> Contents:
    preamble = text.head[: layout.first_row]
    facts = read_facts(preamble[:LONGEST_PREAMBLE], text.head[layout.first_row], layout)
    first_row = layout.first_row + facts.skipped_rows
    body = text.head[first_row:]
    columns = _columns(layout, facts, preamble, body)
    if facts.is_even:
        columns = [column for column in columns if column.name != "time"]

    def read(indices: Sequence[int]) -> Iterator[np.ndarray]:
        parser = RowParser(layout, indices)
        zeros, scales = np.transpose([facts.calibrations.get(i, (0, 1)) for i in indices])
        for lines in lines_from(first_row):
            yield (parser.parse(lines) - zeros) * scales
        parser.report(warnings)

    contents = table_contents(columns, read, fs, facts.fs, warnings, live=live)
    contents.format = _describe(text, layout, facts)
    contents.origins = {"fs": "the preamble", "start": "the preamble"} | contents.origins
    contents.origins["unit"] = "the column heading" if columns[-1].unit or not facts.unit else "the preamble"
    if facts.headings:
        contents.origins["unit"] = "the preamble"
    if facts.calibrations:
        contents.origins["unit"] = "the sensor's published transfer function"
    if start := next(filter(None, (_first_moment(layout, line) for line in body[:2])), None):
        contents.start, contents.origins["start"] = start, "the first row"
    elif facts.start:
        contents.start, contents.origins["start"] = facts.start, "the preamble"
    elif not contents.start and (day := re.search(r"\d\d?/\d\d?/\d{2,4}(?=\W+\d+:)", body[0])):
        warn(warnings, f"{day[0]} could have its day or its month first, so the start is left unknown")
    return contents


def _open(chunks: Iterable[bytes], warnings: list[str], *, live: bool) -> _Text:
    lines = Lines(chunks)
    batches = _whole_lines(lines, warnings)
    text = _Text(lines, [], batches)
    began = None
    for batch in batches:
        text.head += batch
        began = began or (time.monotonic() if batch else None)
        if len(text.head) <= 32 and sum(map(len, text.head)) > 4 * LONGEST_LINE:
            raise InputError(
                f"its first lines hold over {4 * LONGEST_LINE:,} characters: save a sample a row"
            )
        waited = (
            live and began and time.monotonic() - began > LIVE_HEAD_S and len(text.head) > LIVE_HEAD_LINES
        )
        if waited or len(text.head) > HEAD_LINES or (lines.bytes_read > HEAD_BYTES and len(text.head) > 32):
            break
    else:
        text.rest = None
    if not text.head:
        raise InputError("the file is empty")
    if found := find_rewrite(text.head):
        text.shape, rewrite = found[0], found[1]()
        text.head, text.rest = rewrite(text.head), text.rest and map(rewrite, text.rest)
    return text


def _whole_lines(lines: Lines, warnings: list[str]) -> Iterator[list[str]]:
    """Leaves out a last line that has no line break, if it ends unlike any of the lines before it."""
    recent: list[str] = []
    for batch in lines:
        is_last = len(batch) == 1 and batch[0] is lines.unfinished and len(recent) >= 50
        if (
            is_last
            and batch[0][-1] in "0123456789-+.,;\t:"
            and _outline(batch[0]) not in map(_outline, recent)
        ):
            warn(warnings, "truncated: the last row is incomplete, and is left out")
            return
        recent = (recent + batch[-500:])[-500:]
        yield batch


def _outline(line: str) -> tuple[int, int, bool]:
    """How many cells a line has, how many digits it ends in, and whether those follow a point or a comma."""
    stem = line.rstrip().rstrip("0123456789")
    return len(re.findall(r"[^,;|\s]+", line)), len(line.rstrip()) - len(stem), stem.endswith((".", ","))


def _columns(layout: Layout, facts: Facts, preamble: list[str], body: list[str]) -> list[Column]:
    width = len(layout.kinds)
    if len(facts.headings) > width:
        raise InputError(f"the preamble names {len(facts.headings)} columns, but the rows have {width}")
    headings = (
        facts.headings + [Heading("", "")] * width if facts.headings else find_headings(preamble, layout)
    )
    indices = [i for i, kind in enumerate(layout.kinds) if kind in (Kind.NUMBER, Kind.TIME)]
    sample = [
        layout.cells(line) for line in body[:100] + body[:: len(body) // 300 + 1] if not is_comment(line)
    ]
    for i in indices:
        whole = voltage_unit(headings[i].unit) == "counts" or (time_unit_s(headings[i].unit) or 1) < 1
        layout.marks[i] = decimal_mark([cells[i] for cells in sample if len(cells) > i], whole=whole)
    table = RowParser(layout, indices).parse(body)
    columns = []
    for i, values in zip(indices, table.T, strict=True):
        zero, scale = facts.calibrations.get(i, (0, 1))
        is_clock = layout.kinds[i] is Kind.TIME
        name, unit = headings[i]
        columns.append(
            Column(i, name, "s" if is_clock else unit, (values - zero) * scale, is_clock, facts.unit)
        )
    if facts.lead and (width == 1 or (width == 2 and not columns[-1].name)):
        columns[-1].name = facts.lead
    return columns


def _first_moment(layout: Layout, line: str) -> datetime | None:
    """The date and time of the first row, from one cell or two."""
    cells = [
        bare(cell)
        for cell, kind in zip(layout.cells(line), layout.kinds, strict=False)
        if kind in (Kind.DATE, Kind.TIME)
    ]
    text = " ".join(cells)
    wfdb_style = re.search(rf"\[(\S+) ({DATE})\]", text)
    if wfdb_style:
        return find_moment(f"{wfdb_style[2]} {wfdb_style[1]}", day_first=True)
    return find_moment(text)


def _describe(text: _Text, layout: Layout, facts: Facts) -> str:
    parts = [text.lines.encoding, text.shape or _SEPARATORS.get(layout.separator or "", "one column")]
    if "," in layout.marks.values():
        parts.append("decimal commas")
    return f"{facts.device} text ({', '.join(parts)})".strip()
