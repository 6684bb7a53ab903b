"""Excel workbooks. A sheet's cells are written out as text, so that all that is known of tables applies."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path

from detectors.errors import InputError
from simulators.readers.files import CHUNK_BYTES, refuse_gzip, whole_bytes
from simulators.readers.libraries import damage_named, library, with_damage_named
from simulators.readers.limits import MIB, check_unpacked
from simulators.readers.markup import check_xml, root_name
from simulators.readers.recording import Contents, warn
from simulators.readers.text.layout import WIDEST
from simulators.readers.text.reader import read_text

MOST_MEMBERS = 2000
MOST_SHEETS = 16  # that are tried
MOST_ROWS = 1 << 20
LARGEST_SHARED_BYTES = 64 * MIB  # of strings and styles, which are held in memory
FEWEST_ROWS = 200  # fewer are notes or results

Rows = Callable[[], Iterable[Sequence[object]]]


def read_xlsx(path: Path, fs: float | None) -> Contents:
    refuse_gzip(path, "zip")
    with damage_named("zip"):
        _check_archive(path)
    openpyxl = library("openpyxl", "an Excel workbook")

    def rows(name: str) -> Iterator[Sequence[object]]:
        with path.open("rb") as file:
            sheet = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)[name]
            sheet.reset_dimensions()  # programs other than Excel often state them wrongly
            yield from islice(sheet.iter_rows(values_only=True), MOST_ROWS)

    with damage_named("Excel"), path.open("rb") as file:
        sheets = openpyxl.load_workbook(file, read_only=True, keep_links=False).worksheets
    return _best_sheet({s.title: (partial(rows, s.title), s.max_row or 0) for s in sheets}, fs)


def read_xls(path: Path, fs: float | None) -> Contents:
    xlrd, data = library("xlrd", "an Office document"), whole_bytes(path, "an Excel 97 file", [])
    if "Workbook".encode("utf-16-le") not in data and "Book".encode("utf-16-le") not in data:
        raise InputError("this is an Office document, and no workbook that can be read: save it as CSV")
    with damage_named("Excel"):
        book = xlrd.open_workbook(file_contents=data, ragged_rows=True, logfile=_Silent())

    def rows(number: int) -> Iterator[Sequence[object]]:
        for row in book.sheet_by_index(number).get_rows():
            yield [
                _moment(xlrd.xldate_as_datetime, cell.value, book.datemode)
                if cell.ctype == xlrd.XL_CELL_DATE
                else "#N/A"
                if cell.ctype == xlrd.XL_CELL_ERROR
                else cell.value
                for cell in row
            ]

    return _best_sheet({s.name: (partial(rows, s.number), s.nrows) for s in book.sheets()}, fs)


def _moment(convert: Callable[[float, int], object], days: float, mode: int) -> object:
    return convert(days, mode) if days >= 367 else timedelta(days=days)


class _Silent:
    def write(self, text: str) -> None:
        pass


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        names = {member.filename for member in members}
        if "xl/workbook.xml" not in names:
            if "xl/workbook.bin" in names or "content.xml" in names:
                raise InputError("this is an .xlsb or OpenDocument file: save it as .xlsx or CSV")
            raise InputError("this is a zip archive: unpack it")
        if len(members) > MOST_MEMBERS:
            raise InputError(f"the workbook has more than {MOST_MEMBERS:,} parts")
        # zipfile never gives more of a member than its stated size, if that is deflated or stored.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise InputError("the workbook is packed in a way that Excel does not use")
        check_unpacked(sum(member.file_size for member in members), path.stat().st_size)
        shared = [
            m for m in members if not re.match(r"xl/(worksheets/[^/]+|media/.*|calcChain.xml)$", m.filename)
        ]
        if sum(member.file_size for member in shared) > LARGEST_SHARED_BYTES:
            raise InputError(f"the workbook's strings and styles exceed {LARGEST_SHARED_BYTES // MIB} MiB")
        for member in members:
            with archive.open(member) as file:
                is_xml = member.filename.endswith((".xml", ".rels")) or root_name(file.read(4096)) is not None
                if is_xml and not member.filename.endswith(("calcChain.xml", ".vml", ".svg")):
                    file.seek(0)
                    check_xml(iter(partial(file.read, CHUNK_BYTES), b""), forgets="row")


def _best_sheet(sheets: dict[str, tuple[Rows, int]], fs: float | None) -> Contents:
    """The first that holds a table of samples. One with ECG in its name comes before the others."""
    names = sorted(
        sheets, key=lambda name: (0 < sheets[name][1] < FEWEST_ROWS, not re.search("(?i)e[ck]g", name))
    )
    errors = []
    for name in names[:MOST_SHEETS]:
        rows, count = sheets[name]
        try:
            contents = read_text(partial(_as_text, rows), fs, size=lambda: 0)
        except InputError as error:
            errors.append(InputError(f"sheet {name!r}: {error}"))
            continue
        contents.format, contents.rough_length = (
            f"Excel, sheet {name!r}",
            contents.rough_length or count or None,
        )
        if others := [other for other in names if other != name and sheets[other][1] >= FEWEST_ROWS]:
            warn(
                contents.warnings, f"only the sheet {name!r} is read; save {others[0]!r} as CSV to read that"
            )
        return contents
    raise errors[0] if errors else InputError("the workbook has no sheet of cells")


def _as_text(rows: Rows, warnings: list[str]) -> Iterator[bytes]:
    lines = map(_line, with_damage_named("Excel", iter(rows())))
    while batch := list(islice(lines, 2000)):
        yield "".join(batch).encode(errors="replace")


def _line(row: Sequence[object]) -> str:
    if len(row) > WIDEST and any(cell is not None for cell in row[WIDEST:]):
        raise InputError(f"the table has more than {WIDEST:,} columns")
    return "\t".join(map(_cell, row[:WIDEST]))[:10_000] + "\n"


def _cell(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, str):
        return " ".join(value[:1000].split())
    return "" if value is None else str(value)
