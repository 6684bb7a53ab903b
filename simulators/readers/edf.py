"""EDF, EDF+, BDF and BDF+ files, read a few data records at a time so that memory stays flat."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from simulators.readers.dates import find_moment
from simulators.readers.files import byte_count, first_bytes, records, whole_count
from simulators.readers.recording import (
    BLOCK,
    LONGEST_S,
    Annotation,
    Channel,
    Contents,
    Piece,
    Wearer,
    printable,
    warn,
)
from simulators.readers.wfdb_formats import little_endian_24

PART_BYTES = 256  # of the header: once for the file, and once for each signal
READ_BYTES = 1 << 22
LARGEST_RECORD_BYTES = 1 << 27
MOST_ANNOTATIONS = 10_000

_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples a record": 8,
}
_ANNOTATION = re.compile(rb"([-+]\d{1,15}(?:\.\d*)?)(?:\x15(\d{1,15}(?:\.\d*)?))?\x14([^\x00]*)")


@dataclass
class _Signal:
    fields: dict[str, str]
    samples: int  # a record
    span: slice  # its bytes in a record

    @property
    def holds_text(self) -> bool:
        return self.fields["label"].lower() in ("edf annotations", "bdf annotations")

    def calibration(self) -> tuple[float, float]:
        """The scale and offset that turn its integers into its unit."""
        low, high, digital_low, digital_high = (
            _number(self.fields[f"{kind} {end}"], f"{kind} {end} of {self.fields['label']}")
            for kind in ("physical", "digital")
            for end in ("minimum", "maximum")
        )
        if low == high or digital_low == digital_high:
            raise InputError(
                f"the header gives {self.fields['label']} a range with equal minimum and maximum"
            )
        scale = (high - low) / (digital_high - digital_low)
        return scale, low - scale * digital_low


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.annotations: list[Annotation] = []
        head = first_bytes(path, PART_BYTES).decode("latin-1")
        if len(head) < PART_BYTES:
            raise InputError("the file ends inside its EDF header")
        self.head = head
        self.width = 3 if head[0] == "\xff" else 2  # bytes a sample
        self.discontinuous = head[192:197] in ("EDF+D", "BDF+D")
        self.record_s = _number(head[244:252], "duration of a data record")
        self.signals = self._signals(int(_number(head[252:256], "number of signals")))
        self.texts = [signal for signal in self.signals if signal.holds_text]
        self.waves = [signal for signal in self.signals if signal.samples and not signal.holds_text]
        if not self.waves:
            raise InputError("the file holds only annotations, and no signal: open their recording instead")
        if self.record_s <= 0:
            raise InputError(f"the header gives data records a duration of {self.record_s:g} s")
        self.offset = PART_BYTES * (len(self.signals) + 1)
        if _number(head[184:192], "header size") != self.offset:
            stated = head[184:192].strip()
            raise InputError(f"a header size of {stated} bytes contradicts its {len(self.signals)} signals")
        self.record_bytes = self.signals[-1].span.stop
        if not 0 < self.record_bytes <= LARGEST_RECORD_BYTES:
            raise InputError(f"the header claims a size of {self.record_bytes:,} bytes for each data record")
        self.count = self._whole_records(int(_number(head[236:244], "number of data records")))
        first = next(records(path, self.offset, self.record_bytes, 1, 1))
        self.first_onset_s = self._onset(first) or 0.0

    def _signals(self, count: int) -> list[_Signal]:
        if count < 1:
            raise InputError(f"the header gives {count} as its number of signals")
        table = first_bytes(self.path, PART_BYTES * (count + 1))[PART_BYTES:]
        if len(table) < PART_BYTES * count:
            raise InputError(
                f"the header claims {count} signals, but the file ends before they are described"
            )
        signals, end = [], 0
        for i in range(count):
            fields, column = {}, 0
            for name, size in _SIGNAL_FIELDS.items():
                fields[name] = _text(table[column + i * size : column + (i + 1) * size])
                column += count * size
            samples = int(_number(fields["samples a record"], f"number of samples of signal {i + 1}"))
            if samples < 0:
                raise InputError(f"the header gives signal {i + 1} {samples} samples a record")
            signals.append(_Signal(fields, samples, slice(end, end + samples * self.width)))
            end += samples * self.width
        return signals

    def _whole_records(self, claimed: int) -> int:
        if claimed < -1:
            raise InputError(f"the header gives {claimed} as its number of data records")
        size = byte_count(self.path, self.warnings) - self.offset
        present, rest = divmod(size, self.record_bytes)
        if rest and not present:
            raise InputError(
                f"the header claims a size of {self.record_bytes:,} bytes a record; {size:,} follow it"
            )
        if claimed <= 0 and rest:
            warn(self.warnings, "truncated: the last data record is incomplete, and is left out")
        if 0 < claimed < present:
            warn(
                self.warnings,
                f"the header counts {claimed:,} data records; the {present - claimed:,} after are left out",
            )
        sizes = {"each_bytes": self.record_bytes, "each_s": self.record_s}
        return whole_count(max(claimed, 0), present, warnings=self.warnings, **sizes)

    def start(self) -> datetime | None:
        clock = re.sub(r"\D", ":", self.head[176:184])
        stated = self.head[88:168].split()
        if stated[:1] == ["Startdate"] and len(stated) > 1:
            moment = find_moment(f"{stated[1]} {clock}")
            if (
                stated[1] == "X" and self.head[168:176] == "01.01.85"
            ):  # how EDF+ says that the date is withheld
                return None
        else:
            moment = None
        if moment is None and (day := re.fullmatch(r"(\d\d)\D(\d\d)\D(\d\d)", self.head[168:176])):
            year = int(day[3]) + (1900 if int(day[3]) >= 85 else 2000)
            moment = find_moment(f"{year}-{day[2]}-{day[1]} {clock}")
        return moment and moment + timedelta(seconds=min(max(self.first_onset_s, -LONGEST_S), LONGEST_S))

    def wearer(self) -> Wearer:
        """EDF+ has code, sex, birth date and name, with X for an unknown one. Plain EDF has free text."""
        text = _text(self.head[8:88].encode("latin-1"))
        parts = [None if part == "X" else part for part in text.split()]
        if len(parts) < 4 or parts[1] not in (None, "F", "M"):
            return Wearer(name=text if any(parts) else None)
        born = parts[2] and find_moment(f"{parts[2]} 00:00:00")
        name, sex = parts[3] and parts[3].replace("_", " "), {"F": "female", "M": "male"}.get(parts[1] or "")
        return Wearer(parts[0], name, born.date() if born else None, sex)

    def read(self, indices: Sequence[int]) -> Iterator[Piece]:
        signals = [self.waves[i] for i in indices]
        calibrations = [signal.calibration() for signal in signals]
        samples = signals[0].samples
        at_once = max(min(BLOCK // samples, READ_BYTES // self.record_bytes), 1)
        self.annotations.clear()
        position = 0
        for data in records(self.path, self.offset, self.record_bytes, self.count, at_once):
            rows = np.frombuffer(data, np.uint8).reshape(-1, self.record_bytes)
            columns = zip(signals, calibrations, strict=True)
            block = np.column_stack(
                [self._integers(rows, s) * scale + offset for s, (scale, offset) in columns]
            )
            sent = 0
            for i, row in enumerate(rows if self.texts else ()):
                self._collect(row.data)
                if self.discontinuous and (gap := self._gap(row.data, position + i * samples, samples)):
                    yield block[sent : i * samples]
                    yield gap
                    sent, position = i * samples, position + gap
            yield block[sent:]
            position += len(block)

    def _integers(self, rows: np.ndarray, signal: _Signal) -> np.ndarray:
        data = np.ascontiguousarray(rows[:, signal.span]).reshape(-1, self.width)
        return little_endian_24(data) if self.width == 3 else data.view("<i2").ravel()

    def _onset(self, record: bytes | memoryview) -> float | None:
        """The time of a data record, which its first annotation gives."""
        match = _ANNOTATION.match(record[self.texts[0].span]) if self.texts else None
        return float(match[1]) if match else None

    def _gap(self, record: memoryview, position: int, samples: int) -> int:
        onset_s = self._onset(record)
        if onset_s is None:
            raise InputError("a data record of this discontinuous file does not say when it begins")
        gap = round((onset_s - self.first_onset_s) / self.record_s * samples) - position
        if gap < -samples / 2 or onset_s - self.first_onset_s > LONGEST_S:
            raise InputError(f"the data record at {onset_s:,.3f} s cannot follow the one before it")
        return gap if gap > 1 else 0  # one sample is within the rounding of an onset

    def _collect(self, record: memoryview) -> None:
        for signal in self.texts:
            for onset, duration, texts in _ANNOTATION.findall(record[signal.span]):
                for text in texts.split(b"\x14"):
                    if text and len(self.annotations) < MOST_ANNOTATIONS:
                        duration_s = float(duration) if duration else None
                        self.annotations.append(
                            Annotation(float(onset) - self.first_onset_s, duration_s, _text(text))
                        )


def read_edf(path: Path) -> Contents:
    file = _File(path)
    channels = [
        Channel(
            signal.fields["label"],
            signal.fields["unit"],
            round(signal.samples / file.record_s, 9),
            None if file.discontinuous else signal.samples * file.count,
        )
        for signal in file.waves
    ]
    variant = file.head[195:197] if file.head[195:197] in ("+C", "+D") else ""
    return Contents(
        ("BDF" if file.width == 3 else "EDF") + variant,
        channels,
        file.read,
        file.start(),
        warnings=file.warnings,
        annotations=file.annotations,
        wearer=file.wearer(),
    )


def _text(field: bytes) -> str:
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return printable(text) or ""


def _number(text: str, what: str) -> float:
    try:
        value = float(text.strip(" \0").replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise InputError(f"the EDF header's {what} is not a number: {text.strip()!r}")
    return value
