"""Cells of a table, and the numbers and times in them."""

import csv
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from enum import Enum

import numpy as np

from simulators.readers.dates import CLOCK, DATE, clock_seconds

SPACE = " "  # as a separator, any run of white space
COMMENT = ("#", "//", "%")
SPREADSHEET_ERRORS = ("#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!")
# "!" is what the usual Arduino sketch prints while an electrode is off.
MISSING = {
    "nan",
    "-nan",
    "na",
    "n/a",
    *SPREADSHEET_ERRORS,
    "null",
    "none",
    "nil",
    "-",
    "--",
    "?",
    "!",
    "inf",
    "-inf",
    "ovf",
}

_DIGITS = r"(?:\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?:[., '’]\d{3})+(?:[.,]\d+)?)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_DIGITS}|{_DIGITS}-|\({_DIGITS}\)", re.IGNORECASE)
_TIME = re.compile(rf"\[?(?:{DATE}[t_ ,]+)?{CLOCK}(?: {DATE})?\]?", re.IGNORECASE)
_DATE = re.compile(DATE, re.IGNORECASE)
_WORD = re.compile(r""""[^"]*"|'[^']*'|\S+""")
_EPOCH = datetime(1970, 1, 1)


class Kind(Enum):
    BLANK = "blank"
    MISSING = "missing"
    NUMBER = "number"
    TIME = "time"
    DATE = "date"
    TEXT = "text"


def split(line: str, separator: str | None) -> list[str]:
    """The cells of one line. None is the separator of a single column."""
    if separator is None:
        return [line.rstrip(",;\t| ")]
    if separator == SPACE:
        return _WORD.findall(line) if '"' in line or "'" in line else line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def bare(cell: str) -> str:
    return cell.strip().removeprefix("=").strip("\"' \t")


def kind_of(cell: str) -> Kind:
    """
    >>> [kind_of(cell).value for cell in ('"-1,5"', "'0:01.250'", "NaN", "II")]
    ['number', 'time', 'missing', 'text']
    """
    text = bare(cell)
    if not text:
        return Kind.BLANK
    if len(text) > 64:
        return Kind.TEXT
    for kind, pattern in ((Kind.NUMBER, _NUMBER), (Kind.TIME, _TIME), (Kind.DATE, _DATE)):
        if pattern.fullmatch(text):
            return kind
    return Kind.MISSING if text.lower() in MISSING else Kind.TEXT


def decimal_mark(cells: Sequence[str], *, whole: bool = False) -> str:
    """Whether a column's commas or its points are decimal. The other one groups thousands.

    Where every cell is like 1,250, it has decimals unless the column is of a kind that is usually `whole`.

    >>> decimal_mark(["0,004", "1,250"]), decimal_mark(["987", "1,250"]), decimal_mark(["1.250,5"])
    (',', '.', ',')
    """
    numbers = [bare(cell) for cell in cells if kind_of(cell) is Kind.NUMBER]
    for number in numbers:
        if "," in number and "." in number:
            return max(",.", key=number.rindex)
    for mark, other in (",.", ".,"):
        if marked := [number for number in numbers if mark in number]:
            grouped = all(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", number) for number in marked)
            small = [number for number in numbers if re.fullmatch(r"[-+]?\d{1,3}", number)]
            thousands = whole or small or any(number.count(mark) > 1 for number in marked)
            return other if grouped and thousands else mark
    return ""


def numbers(cells: Sequence[str], mark: str) -> np.ndarray:
    """NaN for a cell that holds no number."""
    text = "\n".join(cells)
    if mark:
        text = text.replace(".", "").replace(",", ".") if mark == "," else text.replace(",", "")
    plain = text.replace('"', "").replace("'", "").split("\n") if cells else []
    try:
        return np.array(list(map(float, plain)))
    except ValueError:
        return np.array([_number(cell) for cell in plain])


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        text = bare(cell).lower()
        if not _NUMBER.fullmatch(text):
            return math.nan
    try:
        value = float(re.sub("[ ’()]|-$", "", text).replace("d", "e").replace(",", "."))
        return -value if text[-1] in "-)" else value  # a spreadsheet's accounting formats
    except ValueError:
        return math.nan


def seconds(cells: Sequence[str]) -> np.ndarray:
    """Times as seconds: since 1970 where the date is in ISO form, else since midnight or the start."""
    return np.array([_seconds(bare(cell)) for cell in cells])


def _seconds(text: str) -> float:
    if text[4:5] == "-":
        try:
            moment = datetime.fromisoformat(text.upper())
            return (moment - (_EPOCH.replace(tzinfo=UTC) if moment.tzinfo else _EPOCH)).total_seconds()
        except ValueError:
            pass
    match = _TIME.fullmatch(text)
    return clock_seconds(match, dated=match.start("minutes") > 7) if match else math.nan
