"""The names and units of the columns, from the last lines above the table."""

import re
from typing import NamedTuple

from detectors.errors import InputError
from simulators.readers.channels import words
from simulators.readers.text.cells import SPACE, Kind, kind_of, split
from simulators.readers.text.layout import Layout, holds_samples, is_comment, trimmed
from simulators.readers.timing import is_time_name, time_unit_s
from simulators.readers.units import voltage_unit

SEARCHED_LINES = 8


class Heading(NamedTuple):
    name: str
    unit: str


def find_headings(preamble: list[str], layout: Layout) -> list[Heading]:
    width = len(layout.kinds)
    lines = [line for line in reversed(preamble) if re.search(r"\w", line)][
        : SEARCHED_LINES if width > 1 else 2
    ]
    lines = [line for line in lines if not _is_calibration_row(_cells(line, layout))]
    rows = [_cells(line, layout) for line in lines]
    fitting = [i for i, row in enumerate(rows) if _fits(row, width, lines[i])]
    if not fitting:
        return (
            _from_short_row(rows[0], width)
            if rows and not is_comment(lines[0])
            else [Heading("", "")] * width
        )
    plain = [i for i in fitting if not is_comment(lines[i])]
    # The last line that is not a comment, unless a comment looks more like a heading.
    candidates = plain[:1] + [i for i in fitting if i not in plain]
    best = next((i for i in candidates if _is_telling(rows[i])), candidates[0])
    if best + 1 in fitting and _is_unit_row(rows[best]):
        best += 1
    units = rows[best - 1] if best and _is_unit_row(rows[best - 1]) else []
    headings = [split_unit(name) for name in rows[best][:width]]
    for i, unit in enumerate(units[:width]):
        headings[i] = Heading(headings[i].name, unit.strip("()[]-") or headings[i].unit)
    return headings


def split_unit(heading: str) -> Heading:
    """
    >>> [tuple(split_unit(text)) for text in ("ecg [uV]", "time_ms", "V1", "millivolts")]
    [('ecg', 'uV'), ('time', 'ms'), ('V1', ''), ('millivolts', 'millivolts')]
    """
    if match := re.fullmatch(r"(.*?)\s*[(\[{](?:in )?([^()\[\]]*(?:\(.*\))?)[)\]}]\W*", heading):
        name, unit = match.groups()
        is_lead = re.fullmatch(r"(?i)(lead |ml)?(i{1,3}|v\d|av[rlf])", unit)
        return Heading(f"{name} {unit}", "") if is_lead else Heading(name, unit)
    if match := re.fullmatch(r"(.+?)(?: in |[ _/,.-]+)([^ _/,.-]+)", heading):
        name, unit = match.groups()
        is_lead_v = unit.upper() == "V" and not re.search("(?i)(ecg|ekg|volt\\w*|signal)$", name)
        if (voltage_unit(unit) and not is_lead_v) or (time_unit_s(unit) and is_time_name(name)):
            return Heading(name, unit)
    return Heading(heading, heading if _is_unit(heading) else "")


def _cells(line: str, layout: Layout) -> list[str]:
    text = re.sub(r"^\s*(#+|//|%+)(?![,;\t])\s*((?i:columns|fields|labels) ?:=? *)?", "", line)
    if layout.separator is None:
        return trimmed(re.split(r"[,;\t]", text))
    if layout.separator != SPACE:
        return trimmed(split(text, layout.separator))
    # Between spaces, a unit in brackets belongs to the name before it, and so does a lead's number.
    cells = trimmed(split(text, SPACE))
    if len(cells) <= len(layout.kinds):
        return cells
    if len(spread := re.split(r"\s{2,}|\t", text.strip())) == len(layout.kinds):
        return trimmed(spread)
    return re.findall(
        r"(?:(?i:lead|elapsed|phone|sensor) )?\S+(?: \d+\b)?(?: [(\[][^)\]]*[)\]])?", " ".join(cells)
    )


def _fits(row: list[str], width: int, line: str) -> bool:
    if width == 1:  # a title is not a name
        short = len(row) == 1 and len(split_unit(row[0]).name.split()) <= 3 and not re.search("[:=]", line)
        return short and (_is_telling(row) or not is_comment(line))
    is_fact = len(row) == 2 and (kind_of(row[1]) is Kind.NUMBER or re.match(r"(?i)unit|einheit", row[0]))
    is_fact = is_fact or holds_samples([re.sub(r"(?<=\d) \S+$", "", cell) for cell in row])  # or `10 mV`
    return len(row) >= width and not is_fact and any(kind_of(cell) is Kind.TEXT for cell in row)


def _is_telling(row: list[str]) -> bool:
    return any(
        is_time_name(cell) or _is_unit(cell) or re.search(r"ecg|ekg|\bi+\b", words(cell)) for cell in row
    )


def _is_unit(cell: str) -> bool:
    return bool(voltage_unit(cell) or time_unit_s(cell)) and cell.upper() != "V"


def _is_unit_row(row: list[str]) -> bool:
    named = any(re.search(r"ecg|ekg|time", cell.lower()) for cell in row)
    return not named and any(map(_is_unit, row))


def _is_calibration_row(row: list[str]) -> bool:
    """Shimmer's older exports say RAW or CAL under each name."""
    return len(row) > 1 and {cell.upper() for cell in row} <= {"RAW", "CAL", "UNCAL"}


def _from_short_row(row: list[str], width: int) -> list[Heading]:
    if len(row) < 2 or not is_time_name(row[0]) or any(kind_of(cell) is not Kind.TEXT for cell in row):
        return [Heading("", "")] * width
    raise InputError(f"the heading names {len(row)} columns, but the rows have {width}")
