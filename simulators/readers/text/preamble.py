"""What the lines above a table say about it, in whatever language."""

import json
import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from simulators.readers.dates import find_moment
from simulators.readers.text.headings import Heading
from simulators.readers.units import MILLIVOLTS, voltage_unit

_NUMBER = r"(?<![\d.])(\d{1,6}(?:[.,]\d+)?)"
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
# The ECG sensor's input range in mV, by device: its supply voltage over its gain.
_SENSOR_RANGE_MV = {"bitalino": 3300 / 1100, "biosignalsplux": 3000 / 1000}


@dataclass
class Facts:
    device: str = ""
    fs: float | None = None
    unit: str = ""
    lead: str = ""  # of a table with one signal
    start: datetime | None = None
    headings: list[Heading] = field(default_factory=list)
    calibrations: dict[int, tuple[float, float]] = field(default_factory=dict)  # column: zero, mV a count


def read_preamble(lines: list[str]) -> Facts:
    lines = [line[:20_000] for line in lines]
    for line in lines:
        if '"column"' in line.lower() and (facts := _opensignals(line)):
            return facts
    lines = [line[:300] for line in lines]
    facts = Facts(
        fs=_rate([line.casefold() for line in lines]), unit=next(filter(None, map(_unit, lines)), "")
    )
    facts.lead = next((match[1] for match in map(_LEAD.search, lines) if match), "")
    dated = [line for line in lines if not re.search(r"(?i)birth|geburt|export|print|\bend|stop", line)]
    facts.start = next(filter(None, map(find_moment, dated)), None)
    if any(re.search(r"(?i)watch\d+,\d", line) for line in lines):
        facts.device, facts.lead, facts.unit = "Apple Watch", "I", facts.unit or "uV"
        facts.headings = [Heading("", "")]
        # In a language not listed here, the rate is still the only number in the 500s with a word after it.
        rates = [re.search(r"[,;\t\"](5[01]\d(?:[.,]\d+)?) ?[^\d,;.\"]", line) for line in lines]
        facts.fs = facts.fs or next((_value(match[1]) for match in rates if match), None)
    return facts


def _rate(lines: list[str]) -> float | None:
    """
    >>> _rate(["notch 50 hz", 'messrate,"512,5 hertz"']), _rate(["# fs=1 khz"])
    (512.5, 1000.0)
    """
    keyed = rf"(?:{_RATE_KEY})(?:\W*(?:in )?hz)?\W*{_NUMBER} ?(k(?=hz))?"
    for pattern in (keyed, rf"{_NUMBER} ?(k?)(?:{_HERTZ})"):
        for line in lines:
            for match in re.finditer(pattern, line):
                rate = _value(match[1])
                if match[2] or re.fullmatch(r"\d[.,]\d{3}", match[1]):  # 1 kHz, or 1,000 Hz
                    rate *= 1000
                before = line[max(match.start() - 20, 0) : match.start()]
                if rate > (0 if pattern == keyed else 60) and not _NOT_THE_RATE.search(before):
                    return rate
    # rdsamp puts the interval under its heading, on the next line.
    key = r"sampl\w*[ _](?:interval|period)|abtastintervall"
    interval = re.search(rf"(?:{key})(?:\W*|.*\n\W*){_NUMBER} ?(m?)s", "\n".join(lines))
    if interval and _value(interval[1]):
        return round((1000 if interval[2] else 1) / _value(interval[1]), 2)
    return None


def _value(text: str) -> float:
    whole, _, fraction = text.partition(",")
    return float(whole if whole == fraction else text.replace(",", "."))  # one rate a column: 250,250


def _unit(line: str) -> str:
    if (keyed := re.search(_UNIT_KEY, line, re.IGNORECASE)) and voltage_unit(keyed[1]):
        return keyed[1]
    last = re.search(r"[^\W\d]\)?[\s,;:=\"(\[]+([^\s,;:=\"(\[\])]+)\W*$", line)
    return last[1] if last and voltage_unit(last[1]) in MILLIVOLTS and len(last[1]) > 1 else ""


def _opensignals(line: str) -> Facts | None:
    """The JSON line of an OpenSignals file. With several devices, their columns stand side by side."""
    try:
        text = line[line.index("{") : line.rindex("}") + 1].lower()
        devices = list(json.loads(text.replace('""', '"') if text.startswith('{""') else text).values())
        facts = Facts("OpenSignals", float(devices[0]["sampling rate"]))
        facts.start = find_moment(f"{devices[0].get('date')} {devices[0].get('time')}")
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            _add_device(facts, device)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, ArithmeticError, RecursionError):
        return None
    return facts if 0 < (facts.fs or 0) < 1e6 else None


def _add_device(facts: Facts, device: dict[str, Any]) -> None:
    columns, sensors, bits = device["column"], device.get("sensor", []), device.get("resolution", [])
    range_mv = next((mv for name, mv in _SENSOR_RANGE_MV.items() if name in device.get("device", "")), None)
    converted = device.get("convertedvalues")
    for i, column in enumerate(columns):
        from_end = i - len(columns)  # the analogue channels come last
        sensor = sensors[from_end].upper() if -from_end <= len(sensors) else ""
        name = column.upper() if sensor in ("", "RAW") else f"{sensor} {column.upper()}"
        is_calibrated = sensor.startswith("ECG") and (converted or (range_mv and -from_end <= len(bits)))
        if is_calibrated and range_mv and not converted:
            levels = 2.0 ** bits[from_end]
            facts.calibrations[len(facts.headings)] = (levels / 2, range_mv / levels)
        is_analogue = sensor or re.match(r"(?i)a\d|ch\d", column)
        facts.headings.append(Heading(name, "mV" if is_calibrated else "counts" if is_analogue else "bit"))
