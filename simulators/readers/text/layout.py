"""Where the table begins, what separates its cells, and what each column holds."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest

from detectors.errors import InputError
from simulators.readers.text.cells import COMMENT, SPACE, SPREADSHEET_ERRORS, Kind, bare, kind_of, split
from simulators.readers.timing import is_time_name

SAMPLE_ROWS = 300
LONGEST_PREAMBLE = 2000  # lines
WIDEST = 1024  # columns
NO_TABLE = "the text holds no table of numbers"
_VALUES = (Kind.NUMBER, Kind.TIME, Kind.DATE)


@dataclass
class Layout:
    separator: str | None
    kinds: list[Kind]  # of each column that most rows have
    first_row: int  # index of the table's first line
    paired: bool = False  # commas both separate the cells and are their decimal marks
    marks: dict[int, str] = field(default_factory=dict)  # the decimal mark of each column that shows one

    def cells(self, line: str) -> list[str]:
        cells = split(line, self.separator)
        return list(map(",".join, zip(cells[::2], cells[1::2], strict=False))) if self.paired else cells


def find_layout(head: list[str]) -> Layout:
    body = [line for line in head[min(len(head) // 2, LONGEST_PREAMBLE) :] if _could_be_row(line)]
    sample = body[: SAMPLE_ROWS // 2] + body[SAMPLE_ROWS // 2 :: len(body) // SAMPLE_ROWS + 1 | 1]
    if not sample:
        raise InputError(NO_TABLE)
    layout = _with_separator(head, sample, _separator(sample))
    if layout.separator == "," and set(layout.kinds) == {Kind.NUMBER}:
        names = trimmed(split(head[layout.first_row - 1], ",")) if layout.first_row else []
        if _is_one_decimal_column(sample):
            return _with_separator(head, sample, None)
        if len(layout.kinds) == 2 * len(names) >= 4 and all(
            re.fullmatch(r"-?\d+,\d+(,-?\d+,\d+)+", s) for s in sample
        ):
            return Layout(",", [Kind.NUMBER] * len(names), layout.first_row, paired=True)
    return layout


def trimmed(cells: list[str]) -> list[str]:
    """Without quotes, and without the empty cells that a spreadsheet pads a row with."""
    cells = [bare(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(line: str) -> bool:
    return line.lstrip('" \t').startswith(COMMENT) and not line.lower().startswith(SPREADSHEET_ERRORS)


def _is_filler(line: str) -> bool:
    return is_comment(line) or not (any(map(str.isalnum, line)) or line.strip() == "!")


def _could_be_row(line: str) -> bool:
    return not is_comment(line) and any(map(str.isdigit, line))


def _separator(sample: list[str]) -> str | None:
    """The one that makes the most cells values. Ties go to the one least likely to be part of a value."""

    def merit(separator: str | None) -> float:
        rows = [trimmed(split(line, separator)) for line in sample[:: len(sample) // 40 + 1]]
        if separator and sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return -1
        kinds = [kind_of(cell) for row in rows for cell in row[:WIDEST] if cell]
        share = sum(kind is not Kind.TEXT for kind in kinds) / max(len(kinds), 1)
        return share + (0.7 if share and separator in ("\t", ";", "|") else 0)

    # Quoted as a whole, "1,5" is one cell to the comma as well, so the single column can come last.
    return max(("\t", ";", "|", ",", SPACE, None), key=lambda separator: round(merit(separator), 1))


def _with_separator(head: list[str], sample: list[str], separator: str | None) -> Layout:
    rows = [split(line, separator) for line in sample]
    width = min(Counter(map(len, rows)).most_common(1)[0][0], max(len(trimmed(row)) for row in rows))
    if width > WIDEST:
        raise InputError(f"the table has {width:,} columns, and at most {WIDEST:,} are read")
    columns = list(zip_longest(*rows, fillvalue=""))[:width]
    kinds = [_commonest_kind(column) for column in columns]
    if Kind.NUMBER not in kinds:
        raise InputError(NO_TABLE)

    def is_row(line: str) -> bool:
        cells = split(line, separator)
        found = [kind_of(cell) for cell, kind in zip(cells, kinds, strict=False) if kind in _VALUES]
        fits = len(cells) >= width and Kind.TEXT not in found and set(found) != {Kind.BLANK}
        return (
            fits and not _is_filler(line) and not re.match(r",0(,1|$)|0,1,2(,3|$)", line)
        )  # pandas' headings

    flags: list[bool] = []
    for line in head:
        flags.append(is_row(line))
        if sum(flags[-12:]) >= 10:
            break
    # A number in a title is followed by more text, and a first row by more rows, of which one may be garbled.
    lines = [(row, flag) for row, flag in enumerate(flags) if not _is_filler(head[row])]
    for i, (row, flag) in enumerate(lines[:-2]):
        others = [head[later] for later, is_one in lines[i : i + 4] if not is_one]
        if flag and len(others) <= 1 and all(_is_garbled_row(line, separator) for line in others):
            return Layout(separator, kinds, row - _garbled_first_rows(head[:row], separator, kinds))
    raise InputError(NO_TABLE)


def _garbled_first_rows(above: list[str], separator: str | None, kinds: list[Kind]) -> int:
    """How many lines below the heading are rows, though a cell such as their time holds text."""
    for count, line in enumerate(reversed(above[-4:])):
        cells = trimmed(split(line, separator))
        if len(cells) < max(len(kinds), 2) or is_comment(line):
            return 0
        if not holds_samples(cells):
            is_heading = len(kinds) > 2 or is_time_name(cells[0])  # and no pair of a key and its value
            return count if is_heading else 0
    return 0


def holds_samples(cells: list[str]) -> bool:
    """Whether most cells are numbers, and not such as number the columns."""
    numbers = [cell for cell in cells if kind_of(cell) is Kind.NUMBER]
    is_numbering = any(numbers == [str(first + i) for i in range(len(numbers))] for first in (0, 1))
    return len(numbers) >= max(len(cells) / 2, 1) and not is_numbering


def _is_garbled_row(line: str, separator: str | None) -> bool:
    return line.strip() == "!" or any(kind_of(cell) is Kind.NUMBER for cell in split(line, separator))


def _commonest_kind(cells: tuple[str, ...]) -> Kind:
    kinds = Counter(kind for kind in map(kind_of, cells) if kind not in (Kind.BLANK, Kind.MISSING))
    if kinds:
        return kinds.most_common(1)[0][0]
    return Kind.NUMBER if any(bare(cell).isalpha() for cell in cells) else Kind.BLANK


def _is_one_decimal_column(sample: list[str]) -> bool:
    """Whether `-12,045` is one number rather than two: whole numbers do not begin with a zero, or read -0."""
    matches = [re.fullmatch(r'\s*"?(-?\d+)"?(?:,"?(\d+(?:[eE]-?\d+)?)"?)?[,\s]*', line) for line in sample]
    pairs = [match.groups("") for match in matches if match]
    if len(pairs) < 0.95 * len(sample) or any(re.match(r"-?0\d", whole) for whole, _ in pairs):
        return False
    wholes = [int(whole[:18]) for whole, _ in pairs]
    fractions = {fraction for _, fraction in pairs}
    if wholes == sorted(wholes) and len(set(wholes)) > 2:  # a time or a counter
        return False
    padded = any(re.match(r"0\d", fraction) for fraction in fractions)
    return padded or any(whole == "-0" for whole, _ in pairs) or fractions - {"", "0"} == set("123456789")
