"""What the lines above a table say about it, in whatever language."""

import re
from dataclasses import dataclass, field
from datetime import datetime

from simulators.readers.dates import find_moment
from simulators.readers.text.headings import Heading
from simulators.readers.units import MILLIVOLTS, voltage_unit

NUMBER = r"(?<![\d.])(\d{1,6}(?:[.,]\d+)?)"
_HERTZ = r"hz|her[tcz]\w*|h[ée]rcios|гц|герц|赫|ヘルツ|헤르츠|هرتز|הרץ|sps|samples?(?:/| per )s"
_RATE_KEY = (
    r"sampl\w*[ _-]?(?:rate|fre\w+)|\b(?:fs|srate)(?![a-z])|abtast(?:rate|frequenz)|messrate|échantillonnage"
    r"|muestreo|campionamento|amostragem|дискретизации|采样率|サンプ\w+|^\W*(?:rate|frequency)"
)
_NOT_THE_RATE = re.compile(r"filter|notch|mains|pass|cut|band|netz|line|power|acc|gyro|ppg|resp|imu|heart")
_UNIT_KEY = r"(?:\bunits?|einheit|unit[éà]|unidade?|eenheid|enhet)\W+(\w+)"
_LEAD = re.compile(
    r"(?i)^\W*(?:lead|ableitung|d[ée]riva\w+|afleiding|channel)\b.*\b((?:ml)?i{1,3}|v\d|av[rlf])\W*$"
)


@dataclass
class Facts:
    device: str = ""
    fs: float | None = None
    unit: str = ""
    lead: str = ""  # of a table with one signal
    start: datetime | None = None
    headings: list[Heading] = field(default_factory=list)
    calibrations: dict[int, tuple[float, float]] = field(default_factory=dict)  # column: zero, mV a count
    is_even: bool = False  # the program loses no rows, and its time column is only rounded arithmetic
    skipped_rows: int = 0  # below the heading, that look like samples and are not


def read_preamble(lines: list[str]) -> Facts:
    """What any preamble may say. `devices` adds what only some programs write."""
    lines = [line[:300] for line in lines]
    facts = Facts(
        fs=_rate([line.casefold() for line in lines]), unit=next(filter(None, map(_unit, lines)), "")
    )
    facts.lead = next((match[1] for match in map(_LEAD.search, lines) if match), "")
    dated = [line for line in lines if not re.search(r"(?i)birth|geburt|export|print|\bend|stop", line)]
    facts.start = next(filter(None, map(find_moment, dated)), None)
    return facts


def _rate(lines: list[str]) -> float | None:
    """
    >>> _rate(["notch 50 hz", 'messrate,"512,5 hertz"']), _rate(["# fs=1 khz"])
    (512.5, 1000.0)
    """
    keyed = rf"(?:{_RATE_KEY})(?:\W*(?:in )?hz)?\W*{NUMBER} ?(k(?=hz))?"
    for pattern in (keyed, rf"{NUMBER} ?(k?)(?:{_HERTZ})"):
        for line in lines:
            for match in re.finditer(pattern, line):
                rate = number_in(match[1])
                if match[2] or re.fullmatch(r"\d[.,]\d{3}", match[1]):  # 1 kHz, or 1,000 Hz
                    rate *= 1000
                before = line[max(match.start() - 20, 0) : match.start()]
                if rate > (0 if pattern == keyed else 60) and not _NOT_THE_RATE.search(before):
                    return rate
    # rdsamp puts the interval under its heading, on the next line.
    key, text = r"sampl\w*[ _](?:interval|period)|abtastintervall", "\n".join(lines)
    interval = re.search(rf"(?:{key})(?:\W*|.*\n\W*){NUMBER} ?(m?)s", text)
    interval = re.search(rf"{NUMBER} ?(m?)s\w* ?(?:/|per) ?sample", text) or interval
    if interval and number_in(interval[1]):
        return round((1000 if interval[2] else 1) / number_in(interval[1]), 2)
    return None


def number_in(text: str) -> float:
    whole, _, fraction = text.partition(",")
    return float(whole if whole == fraction else text.replace(",", "."))  # one rate a column: 250,250


def _unit(line: str) -> str:
    if (keyed := re.search(_UNIT_KEY, line, re.IGNORECASE)) and voltage_unit(keyed[1]):
        return keyed[1]
    last = re.search(r"[^\W\d]\)?[\s,;:=\"(\[]+([^\s,;:=\"(\[\])]+)\W*$", line)
    return last[1] if last and voltage_unit(last[1]) in MILLIVOLTS and len(last[1]) > 1 else ""
