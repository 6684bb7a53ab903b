"""WFDB records of one segment or many.

The wfdb package refuses the Challenge headers and truncated files, and takes a second to import, so the
format is read here. The tests hold the samples equal to that package's.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from simulators.readers.recording import LONGEST_S, Channel, Contents, Piece, warn
from simulators.readers.units import unit_ratio
from simulators.readers.wfdb_header import ABSENT, Header, SignalLine, read_header
from simulators.readers.wfdb_signals import SignalFile, frames_per_block


def read_wfdb(path: Path) -> Contents:
    header = read_header(path)
    warnings: list[str] = []
    read: Callable[[Sequence[int]], Iterator[Piece]]
    if header.segments:
        signals, frames = _layout(header), sum(frames for _, frames in header.segments)
        read = partial(_read_segments, header, signals, warnings)
        format_ = f"WFDB, {sum(frames > 0 for _, frames in header.segments)} segments"
    else:
        signals, files = header.signals, _signal_files(header, warnings)
        frames = max(file.frames for file in files.values())
        read = partial(_read_signals, header, files, frames)
        format_ = f"WFDB, signal format {' and '.join(sorted({str(file.format) for file in files.values()}))}"
    channels = [Channel(s.name, s.unit, header.fs * s.per_frame, frames * s.per_frame) for s in signals]
    return Contents(format_, channels, read, header.start, warnings=warnings)


def _signal_files(header: Header, warnings: list[str]) -> dict[str, SignalFile]:
    names = dict.fromkeys(signal.file for signal in header.signals if signal.file != ABSENT)
    if not names:
        raise InputError("the WFDB header names no signal file")
    # A record can be used without the files of signals that are not asked for.
    present = [name for name in names if (header.path.parent / name).is_file()] or list(names)
    return {name: SignalFile(header, name, warnings) for name in present}


def _read_signals(
    header: Header, files: dict[str, SignalFile], frames: int, indices: Sequence[int]
) -> Iterator[np.ndarray]:
    signals = [header.signals[i] for i in indices]
    for signal in signals:
        if signal.file not in files:
            raise InputError(f"the signal file {signal.file} is missing")
    step = frames_per_block(header)
    if len({(signal.file, signal.skew) for signal in signals}) == 1:
        return files[signals[0].file].read(list(indices), frames, step)
    columns = [files[header.signals[i].file].read([i], frames, step) for i in indices]
    return (np.hstack(blocks) for blocks in zip(*columns, strict=True))


def _segment(header: Header, name: str) -> Header:
    path = header.path.with_name(f"{Path(name).name}.hea")
    if not path.is_file():
        raise InputError(f"the segment {path.name} is missing")
    segment = read_header(path)
    if segment.segments or segment.fs != header.fs:
        raise InputError(f"the segment {name} has another rate than its record, or segments of its own")
    return segment


def _layout(header: Header) -> list[SignalLine]:
    """The first segment lists every signal: it is either an empty layout segment, or like all the others."""
    frames = sum(frames for _, frames in header.segments)
    if frames / header.fs > LONGEST_S:
        raise InputError(f"the header claims a size of {frames / header.fs / 86400:,.0f} days")
    if header.frames not in (0, frames):
        raise InputError(
            f"the header claims {header.frames:,} samples, but its segments add up to {frames:,}"
        )
    names = [name for name, _ in header.segments if name != ABSENT]
    if not names:
        raise InputError("every segment of the record is empty")
    return _segment(header, names[0]).signals


def _read_segments(
    header: Header, layout: list[SignalLine], warnings: list[str], indices: Sequence[int]
) -> Iterator[Piece]:
    wanted = [layout[i] for i in indices]
    by_name = header.segments[0][1] == 0
    for name, frames in header.segments:
        if not frames:
            continue
        if name == ABSENT:
            yield frames * wanted[0].per_frame
            continue
        try:
            segment = _segment(header, name)
            files = _signal_files(segment, warnings)
        except InputError as error:
            warn(warnings, f"{error}; its time counts as a gap")
            yield frames * wanted[0].per_frame
            continue
        names = [signal.name for signal in segment.signals]
        places = (
            [names.index(s.name) if s.name in names else len(names) for s in wanted] if by_name else indices
        )
        found = {
            column: place
            for column, place in enumerate(places)
            if place < len(names) and segment.signals[place].per_frame == wanted[column].per_frame
        }
        if not found:
            yield frames * wanted[0].per_frame
            continue
        scales = [
            unit_ratio(segment.signals[place].unit, wanted[column].unit) for column, place in found.items()
        ]
        for values in _read_signals(segment, files, frames, list(found.values())):
            block = np.full((len(values), len(wanted)), np.nan)
            block[:, list(found)] = values * scales
            yield block
