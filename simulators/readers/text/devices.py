"""The preambles of particular programs, which name their columns in ways of their own."""

import json
import re
from typing import Any

from simulators.readers.dates import find_moment
from simulators.readers.text.cells import bare
from simulators.readers.text.headings import Heading, find_headings
from simulators.readers.text.layout import Layout, trimmed
from simulators.readers.text.preamble import Facts, number_in, read_preamble

# The ECG sensor's input range in mV, by device: its supply voltage over its gain.
_SENSOR_RANGE_MV = {"bitalino": 3300 / 1100, "biosignalsplux": 3000 / 1000}
OPENBCI_CHANNELS = (16, 8, 4)


def read_facts(preamble: list[str], first_row: str, layout: Layout) -> Facts:
    lines = [line[:20_000] for line in preamble]
    for line in lines:
        if '"column"' in line.lower() and (facts := _opensignals(line)):
            return _fitted(facts, first_row, layout)
    facts = read_preamble(lines)
    _apple_watch(facts, lines)
    _biopac(facts, lines, first_row, layout)
    _openbci(facts, lines, layout)
    return facts


def _apple_watch(facts: Facts, lines: list[str]) -> None:
    if any(re.search(r"(?i)watch\d+,\d", line) for line in lines):
        facts.device, facts.lead, facts.unit = "Apple Watch", "I", facts.unit or "uV"
        facts.headings = [Heading("", "")]
        # In a language not listed here, the rate is still the only number in the 500s with a word after it.
        rates = [re.search(r"[,;\t\"](5[01]\d(?:[.,]\d+)?) ?[^\d,;.\"]", line) for line in lines]
        facts.fs = facts.fs or next((number_in(match[1]) for match in rates if match), None)


def _biopac(facts: Facts, lines: list[str], first_row: str, layout: Layout) -> None:
    """`2 channels`, a line each for their titles and units, a heading of CH1 and CH2, and their lengths."""
    texts = [bare(re.sub(r'([,;\t ]|"")+$', "", line[:300])) for line in lines]
    counts = [re.fullmatch(r"(?i)(\d{1,3}) channels?", text) for text in texts]
    at, count = next(((i, int(match[1])) for i, match in enumerate(counts) if match), (0, 0))
    if not count or not facts.fs or "/sample" not in "".join(texts[:at]).lower():
        return
    rows = [trimmed(layout.cells(line)) for line in lines[at + 1 :]]
    places = [[i for i, cell in enumerate(row) if re.fullmatch(r"(?i)ch\d+", cell)] for row in rows]
    end = next((i for i in reversed(range(len(rows))) if len(places[i]) == count), None)
    channels = _titles_and_units(texts[at + 1 :][:end][: 2 * count], count)
    if end is None or len(channels) != count:
        return
    facts.device, facts.is_even, facts.unit = "Biopac", True, ""
    named = dict(zip(places[end], channels, strict=True))
    facts.headings = [named.get(i, Heading("time", "")) for i in range(len(rows[end]))]
    lengths = [bare(cell) for i, cell in enumerate(layout.cells(first_row)) if i in named]
    facts.skipped_rows = end == len(rows) - 1 and all(n.isdecimal() and n != "0" for n in lengths)


def _titles_and_units(lines: list[str], count: int) -> list[Heading]:
    """A channel without a unit has a blank line, which is gone by now. Units are single short words."""
    if len(lines) == 2 * count:
        return list(map(Heading, lines[::2], lines[1::2]))
    channels: list[Heading] = []
    for i, line in enumerate(lines):
        is_needed_as_title = len(lines) - i <= count - len(channels)
        is_unit = re.fullmatch(r"\S{1,12}", line) and not re.search("(?i)e[ck]g", line)
        if channels and not channels[-1].unit and is_unit and not is_needed_as_title:
            channels[-1] = Heading(channels[-1].name, line)
        else:
            channels.append(Heading(line, ""))
    return channels


def _openbci(facts: Facts, lines: list[str], layout: Layout) -> None:
    """A row counter, the electrodes in µV, then an accelerometer. Older versions write no heading."""
    if not any(re.search(r"(?i)%\s*openbci raw", line) for line in lines):
        return
    width = len(layout.kinds)
    stated = re.search(r"(?i)number of channels\W+(\d{1,3})", "\n".join(lines))
    count = int(stated[1]) if stated else next((n for n in OPENBCI_CHANNELS if n < width), width - 1)
    headings = find_headings([line for line in lines if "%" not in line], layout)
    if not any(heading.name for heading in headings):
        sensors = [Heading(f"Accel {axis}", "g") for axis in "XYZ"]
        headings = [Heading("Sample Index", ""), *headings[:count], *sensors, *headings][:width]
    facts.device, facts.unit = "OpenBCI", ""
    facts.headings = [
        Heading(name, unit or "uV" * (1 <= i <= count)) for i, (name, unit) in enumerate(headings)
    ]


def _fitted(facts: Facts, first_row: str, layout: Layout) -> Facts:
    """Someone who cuts a file down to one column keeps the ECG, and may have converted it."""
    if len(layout.kinds) == 1 and len(facts.headings) > 1:
        named = [i for i, heading in enumerate(facts.headings) if "ECG" in heading.name]
        kept = (named or [len(facts.headings) - 1])[0]
        is_raw = not re.search(r"-|[.,]\d*[1-9]", first_row)
        name, unit = facts.headings[kept]
        facts.headings = [Heading(name, unit if is_raw else "")]
        facts.calibrations = {0: facts.calibrations[kept]} if is_raw and kept in facts.calibrations else {}
    return facts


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
