"""`summary.csv`: a row for each recording that has been analyzed into a folder."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from filelock import SoftFileLock

from detectors.errors import InputError
from holterd.files.analysis import Outcome
from holterd.files.writing import whole_file
from holterd.summary.figures import COLUMNS, cells, write_rows

NAME = "summary.csv"
OWN_COLUMNS = ("events", "source")


def add_rows(folder: Path, outcomes: Iterable[Outcome]) -> None:
    """A recording that is analyzed again has its row replaced, as its events are."""
    path = folder / NAME
    new = [
        cells({"events": each.events_path.name, "source": each.source, **each.figures})
        for each in outcomes
        if each.figures
    ]
    if not new:
        return
    try:
        # Several commands may write to one folder at once.
        with SoftFileLock(folder / f".{NAME}.lock", timeout=60):
            rows = {row["events"]: row for row in (*_rows(path), *new)}
            write_rows(text := io.StringIO(), (rows[name] for name in sorted(rows)), OWN_COLUMNS)
            with whole_file(path) as file:
                file.write(text.getvalue().encode(errors="replace"))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _rows(path: Path) -> list[dict[str, str]]:
    if not path.exists():
        return []
    refusal = InputError(f"{path} is not as holterd wrote it: move it away, or give another --out")
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            table = csv.DictReader(file, restval="")
            if not {"events"} <= set(table.fieldnames or ()) <= {*OWN_COLUMNS, *COLUMNS}:
                raise refusal
            return list(table)
        except csv.Error:
            raise refusal from None
