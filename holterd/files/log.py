"""The log of what people have done, as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

import msgspec

from holterd.wording import as_cell
from stream.store import Entry

COLUMNS = ("time", "by", "via", "action", "device", "patient", "details")


def log_lines(entries: Iterable[Entry]) -> Iterator[str]:
    yield _line(COLUMNS)
    for entry in entries:
        moment = datetime.fromtimestamp(entry.at, UTC).isoformat(timespec="milliseconds")
        details = msgspec.json.encode(entry.details).decode()
        yield _line((moment, entry.by, entry.via, entry.action, entry.device, entry.patient, details))


def _line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(as_cell, cells))
    return text.getvalue()
