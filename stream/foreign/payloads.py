"""The samples in one foreign message."""

import json
import math
import re
import struct
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from stream.foreign.source import POLAR_FS, Source
from stream.packet import MAX_BYTES, MAX_VALUES, PacketError

LEAD_OFF = "!"  # what the AD8232's example sketch prints in place of a sample
_POLAR_HEADER = struct.Struct("<BQB")  # kind of measurement, nanoseconds of the last sample, kind of frame
_POLAR_ECG = _POLAR_PLAIN = 0
_TYPES = {"int16": "<i2", "uint16": "<u2", "int32": "<i4", "float32": "<f4"}
_TICKS_PER_S = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_MISSING = ("", "null", LEAD_OFF)
_BETWEEN_CELLS = re.compile(r" *+[,\t] *+| ++")
_LAST_COMMA = re.compile(r",\s*+(?=[\]}])")  # which firmware that prints its own JSON often leaves
_ABSENT = object()


class Reading(NamedTuple):
    samples: np.ndarray  # float32, shaped (n, leads)
    clock_s: float | None = None  # of the first sample, by the device's own clock
    lead_off: bool = False


def read(source: Source, payload: bytes) -> Reading:
    """Raises PacketError, with the cause.

    >>> source = Source(topic="ecg/+", fs=250, unit="counts")
    >>> [read(source, each).samples.ravel().tolist() for each in (b"512", b"1,2,!", b'{"ecg": [3, null]}')]
    [[512.0], [1.0, 2.0, nan], [3.0, nan]]
    """
    if len(payload) > MAX_BYTES:
        raise _too_large()
    payload = payload[source.header_bytes :]
    if source.format == "polar":
        reading = read_polar(payload)
    elif source.format == "text":
        reading = _read_text(source, payload)
    else:
        reading = Reading(_by_lead(_read_binary(payload, str(source.format)), len(source.leads)))
    if reading.samples.size > MAX_VALUES:
        raise _too_large()
    return reading


def read_polar(frame: bytes) -> Reading:
    """An ECG frame of Polar's Measurement Data service, in microvolts.

    >>> read_polar(bytes.fromhex("00 0065cd1d00000000 00 680000 98ffff")).samples.ravel().tolist()
    [104.0, -104.0]
    """
    if len(frame) < _POLAR_HEADER.size:
        raise PacketError("the frame is shorter than Polar's header")
    measurement, last_ns, kind = _POLAR_HEADER.unpack_from(frame)
    if (measurement, kind) != (_POLAR_ECG, _POLAR_PLAIN):
        raise PacketError(f"not an H10's ECG frame: its measurement is {measurement} and its type {kind}")
    samples = _by_lead(_read_binary(frame[_POLAR_HEADER.size :], "int24"), 1)
    return Reading(samples, last_ns / 1e9 - (len(samples) - 1) / POLAR_FS)


def _read_binary(data: bytes, name: str) -> np.ndarray:
    width = 3 if name == "int24" else np.dtype(_TYPES[name]).itemsize
    if len(data) % width:
        raise PacketError(f"{len(data)} bytes are not a whole number of {name} samples")
    if name != "int24":
        return np.frombuffer(data, _TYPES[name])
    wide = np.zeros((len(data) // 3, 4), np.uint8)
    wide[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
    return wide.view("<i4").ravel() >> 8  # which carries the sign down


def _read_text(source: Source, payload: bytes) -> Reading:
    try:
        text = payload.decode("utf-8-sig").strip("\0 \r\n")  # C firmware often sends a string's last zero
    except UnicodeDecodeError:
        raise PacketError("the payload is not text: for binary samples, set format") from None
    if len(text) > MAX_VALUES and sum(map(text.count, ",;\t \n[{")) > 2 * MAX_VALUES:
        raise _too_large()  # counting is far cheaper than parsing
    try:
        if text[:1] in ("{", "["):
            cells, clock_s = _from_json(source, text)
        else:
            cells, clock_s = _cells(text, source.leads, source.columns), None
    except RecursionError:
        raise PacketError("the payload is nested too deeply") from None
    samples = _by_lead([_number(cell) for cell in cells], len(source.leads))
    return Reading(samples, clock_s, bool(cells) and all(cell == LEAD_OFF for cell in cells))


def _cells(text: str, names: tuple[str, ...], columns: tuple[int, ...]) -> list[str]:
    """The cells of delimited text that are samples, the leads interleaved."""
    if ";" in text:  # then a comma is a decimal point
        rows = [line.replace(",", ".").split(";") for line in _lines(text)]
    else:
        rows = [_BETWEEN_CELLS.split(line) for line in _lines(text)]
    rows = [[_unquoted(cell.strip()) for cell in row] for row in rows if any(row)]
    if len(rows) > 1 and all(cell[:1].isalpha() and not _is_number(cell) for cell in filter(None, rows[0])):
        heading = [cell.casefold() for cell in rows.pop(0)]
        if all(name.casefold() in heading for name in names):
            columns = tuple(heading.index(name.casefold()) + 1 for name in names)
    if not columns:  # firmware often prints a separator after each value, the last too
        rows = [row if row[-1] else row[:-1] for row in rows]
    leads = len(names)
    rows = [row * max(columns or [leads]) if row == [LEAD_OFF] else row for row in rows]
    if columns:
        if any(len(row) < max(columns) for row in rows):
            raise PacketError(f"a line has no column {max(columns)}")
        return [row[column - 1] for row in rows for column in columns]
    if len(rows) > 1 and (odd := next((row for row in rows if len(row) != leads), None)):
        raise PacketError(f"a line has {len(odd)} values where leads has {leads}: set columns")
    return [cell for row in rows for cell in row]


def _lines(text: str) -> list[str]:
    return [line for line in map(str.strip, text.splitlines()) if line]


def _unquoted(cell: str) -> str:
    return cell[1:-1] if cell[:1] == cell[-1:] == '"' else cell


def _from_json(source: Source, text: str) -> tuple[list[Any], float | None]:
    try:
        document = json.loads(_LAST_COMMA.sub("", text))
    except ValueError as error:
        raise PacketError(f"the payload is not JSON: {str(error)[:200]}") from None
    leads, paths = len(source.leads), [source.field] if isinstance(source.field, str) else source.field
    if isinstance(document, list) and not any(isinstance(each, dict) for each in document):
        return _interleaved(document, leads), None
    found = [_find(document, path) for path in paths]
    for path, value in zip(paths, found, strict=True):
        if value is _ABSENT:
            keys = f"; it has {', '.join(document)[:200]!r}" if isinstance(document, dict) else ""
            raise PacketError(f"the payload has no field {path}{keys}")
    names = [source.leads] if len(paths) == 1 else [(name,) for name in source.leads]
    found = [
        _cells(value, own, source.columns) if isinstance(value, str) else value
        for value, own in zip(found, names, strict=True)
    ]
    cells = _interleaved(found[0] if len(found) == 1 else [_flat(value) for value in found], leads)
    stamps = _flat(_find(document, source.timestamp)) if source.timestamp else []
    with suppress(PacketError):  # a clock is only a help
        if stamps and math.isfinite(stamp := _number(stamps[0])):
            return cells, stamp / _TICKS_PER_S[source.timestamp_unit]
    return cells, None


def _find(document: Any, paths: str) -> Any:
    """The first of `a.b|c` that exists."""
    found = (_follow(document, path.split(".")) for path in paths.split("|"))
    return next((value for value in found if value is not _ABSENT), _ABSENT)


def _follow(value: Any, keys: list[str]) -> Any:
    """In an array, a number picks an element, and a name is looked up in each."""
    if not keys:
        return value
    key, *rest = keys
    if isinstance(value, dict) and key in value:
        return _follow(value[key], rest)
    if isinstance(value, list) and key.isdecimal():
        return _follow(value[int(key)], rest) if int(key) < len(value) else _ABSENT
    if isinstance(value, list):
        found = [each for element in value if (each := _follow(element, keys)) is not _ABSENT]
        return found if found or not value else _ABSENT
    return _ABSENT


def _interleaved(value: Any, leads: int) -> list[Any]:
    """From one array a lead, one array a sample, or one flat array."""
    if leads > 1 and isinstance(value, list) and value and all(isinstance(each, list) for each in value):
        lengths = {len(each) for each in value}
        if len(value) == leads and len(lengths) == 1:
            return [cell for row in zip(*value, strict=True) for cell in row]
        if lengths != {leads}:
            raise PacketError(f"the arrays are neither {leads} of one length, nor each of {leads} values")
    return _flat(value)


def _flat(value: Any) -> list[Any]:
    if not isinstance(value, list):
        return [value]
    if not any(isinstance(each, list) for each in value):
        return value
    return [cell for each in value for cell in _flat(each)]


def _number(cell: Any) -> float:
    if cell is None or cell in _MISSING:
        return math.nan
    if not isinstance(cell, bool):
        with suppress(ValueError, TypeError, OverflowError):
            return float(cell)
    raise PacketError(f"{str(cell)[:40]!r} is not a number")


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except PacketError:
        return False
    return True


def _by_lead(values: list[float] | np.ndarray, leads: int) -> np.ndarray:
    if len(values) % leads:
        raise PacketError(f"{len(values)} values cannot be shared among {leads} leads")
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(values, np.float32).reshape(-1, leads)


def _too_large() -> PacketError:
    return PacketError(f"the payload is too large: the limits are {MAX_BYTES} bytes and {MAX_VALUES} samples")
