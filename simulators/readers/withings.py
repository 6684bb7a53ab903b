"""Withings' signal.csv: a row for each recording, with all its samples in one cell."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from simulators.readers.dates import find_moment
from simulators.readers.files import whole_chunks
from simulators.readers.recording import Channel, Contents, warn
from simulators.readers.signals import Signal, contents_of
from simulators.readers.text.cells import bare, numbers
from simulators.readers.text.decoding import Lines

FASTEST_ECG_HZ = 1000  # the stethoscope's sound is in the same file, at a higher rate
MOST_RECORDINGS = 5000
_HEADING = re.compile(r"(?im)^(?=.*\bfrequency\b)(?=.*\bwear.?position\b)(?=.*\bsignal\b).*?([,;\t|])")


def is_withings(text: str) -> bool:
    return bool(_HEADING.search(text))


def read_withings(path: Path) -> Contents:
    warnings: list[str] = []
    signals: list[Signal] = []
    names, separator = list[str](), ","
    for line in (line for lines in Lines(whole_chunks(path, "a Withings file", warnings)) for line in lines):
        if heading := _HEADING.search(line[:1000]):
            separator = heading[1]
            names = [bare(name).lower() for name in line.split(separator)]
        elif "signal" in names and len(signals) < MOST_RECORDINGS:
            row = dict(zip(names, _cells(line, separator, len(names)), strict=False))
            signals += filter(None, [_signal(row, warnings)])
    signals.sort(key=lambda signal: signal[0].start.isoformat() if signal[0].start else "", reverse=True)
    for part, (channel, _) in enumerate(signals):
        channel.part = part
        if len(signals) > 1 and channel.start:
            channel.name = f"I ({channel.start:%Y-%m-%d %H:%M:%S})"
    contents = contents_of("Withings", signals, warnings)
    contents.origins = {"fs": "the column 'frequency'", "unit": "the format", "start": "the column 'date'"}
    return contents


def _cells(line: str, separator: str, count: int) -> Iterator[str]:
    """With their quotes. The csv module limits a cell's length, by a setting of the whole process."""
    cell, at = re.compile(rf' *(?:"[^"]*"?|\[[^]]*\]?|[^{separator}]*)'), 0
    for _ in range(count - 1):
        end = match.end() if (match := cell.match(line, at)) else at
        yield line[at:end]
        at = end + 1
    yield line[at:]


def _signal(row: dict[str, str], warnings: list[str]) -> Signal | None:
    (fs,) = numbers([bare(row.get("frequency", "")).replace(",", ".")], "")
    cell = row.get("signal", "").lstrip()
    samples, closed, _ = cell.lstrip('"[').partition('"')
    samples = samples.rstrip("],;\t ")
    if not 0 < fs <= FASTEST_ECG_HZ or not samples:
        return None
    if cell.startswith('"') and not closed:
        warn(warnings, "truncated: the file ends inside a recording, which is read up to that point")
        samples = samples.rpartition(",")[0]
    samples = re.sub(r"[;\t|]", ",", samples)
    channel = Channel("I", "uV", float(fs), samples.count(",") + 1, start=find_moment(row.get("date", "")))
    return channel, partial(_samples, samples)


def _samples(text: str) -> np.ndarray:
    return numbers(text.split(","), "")
