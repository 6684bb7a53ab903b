"""WFDB header files, including those of the PhysioNet Challenges, which bend the format."""

import math
import os
import re
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path, PurePosixPath

from detectors.errors import InputError
from simulators.readers.dates import find_moment

LARGEST_HEADER_BYTES = 1 << 24
DEFAULT_FS = 250.0
DEFAULT_GAIN = 200.0
ABSENT = "~"  # in place of a file or segment name

_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([-+\d.eE]+)(?:\((-?\d+)\))?(?:/(\S*))?")


@dataclass
class SignalLine:
    file: str
    format: int
    per_frame: int  # samples
    skew: int  # frames
    offset: int  # bytes
    gain: float  # counts per unit
    baseline: int
    unit: str
    initial: int
    name: str


@dataclass
class Header:
    path: Path
    fs: float  # frames a second
    frames: int  # 0 if not stated
    start: datetime | None
    signals: list[SignalLine] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)  # name and frames


def read_header(path: Path) -> Header:
    if path.stat().st_size > LARGEST_HEADER_BYTES:
        raise InputError(f"{path.name} is too large to be a WFDB header")
    lines = [line.strip() for line in path.read_text("utf-8-sig", errors="replace").splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if not lines:
        raise InputError("the WFDB header is empty")
    line = lines[0]
    try:
        header, signal_count, segment_count = _record_line(path, line)
        if len(lines) > 1 and not re.fullmatch(r"[^\s.]+\s+\d+", lines[1]):
            segment_count = 0  # a record in a folder, such as mitdb/100, is followed by signals
        for line in lines[1 : 1 + (segment_count or signal_count)]:
            if segment_count:
                name, frames = line.split()[:2]
                header.segments.append((_beside_header(path, name, ".hea"), _count(frames)))
            else:
                header.signals.append(_signal_line(path, line))
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"not a line of a WFDB header: {line[:60]!r}") from None
    claimed, found = segment_count or signal_count, len(header.segments or header.signals)
    if found < claimed or not claimed:
        kind = "segments" if segment_count else "signals"
        raise InputError(f"the WFDB header claims {claimed:,} {kind} and describes {found}")
    return header


def _record_line(path: Path, line: str) -> tuple[Header, int, int]:
    name, signals, *rest = line.split()
    fs = float(rest[0].split("/")[0]) if rest else DEFAULT_FS
    if not 0 < fs < math.inf:
        raise InputError(f"the WFDB header gives a sampling rate of {rest[0]}")
    frames = _count(rest[1]) if len(rest) > 1 else 0
    # The format puts the time before a day-first date; the Challenges put the date first.
    when = " ".join(sorted(rest[2:4], key=lambda part: ":" in part))
    header = Header(path, fs, frames, find_moment(when, day_first=True))
    segments = re.search(r"/(\d+)$", name)
    return header, _count(signals), _count(segments[1]) if segments else 0


def _signal_line(path: Path, line: str) -> SignalLine:
    fields = line.split(maxsplit=8)
    file, layout, scale, _, zero, initial, _, _, name = fields + [""] * (9 - len(fields))
    layout_match, scale_match = _FORMAT.fullmatch(layout), _GAIN.fullmatch(scale or "0")
    if not layout_match or not scale_match or not math.isfinite(float(scale_match[1])):
        raise ValueError(line)
    format_, per_frame, skew, offset = (_count(part or "0") for part in layout_match.groups())
    gain, baseline, unit = scale_match.groups()
    return SignalLine(
        file=_beside_header(path, file),
        format=format_,
        per_frame=per_frame or 1,
        skew=skew,
        offset=offset,
        gain=float(gain) or DEFAULT_GAIN,
        baseline=int(float(baseline or zero or 0)),
        unit=unit or "mV",
        initial=int(float(initial or zero or 0)),
        name=name,
    )


def _count(text: str) -> int:
    if not 0 <= int(text) < 10**30:
        raise ValueError(text)
    return int(text)


def _beside_header(header: Path, name: str, suffix: str = "") -> str:
    """A header may have been uploaded or downloaded, so it names no file outside its own folder.

    Some programs write the path under which they saved a file, though it lies beside the header.
    """
    path = PurePosixPath(name.replace("\\", "/"))
    is_plain = ".." not in path.parts and ":" not in path.name and name.isprintable()
    is_inside = is_plain and not path.is_absolute() and ":" not in name
    for candidate, is_safe in ((name, is_inside), (path.name, is_plain)):
        if is_safe and os.path.isfile(header.parent / f"{candidate}{suffix}"):
            return candidate
    if not is_inside:
        raise InputError(f"the WFDB header names a file outside its folder: {name[:60]!r}")
    return name
