"""One WFDB signal file, read a block of frames at a time."""

from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from detectors.errors import InputError
from simulators.readers.files import first_bytes, whole_count
from simulators.readers.recording import BLOCK, warn
from simulators.readers.wfdb_formats import DIFFERENCES, FLAC_BITS, PACKINGS, unpack
from simulators.readers.wfdb_header import Header

LARGEST_FRAME = 1 << 16  # samples


class SignalFile:
    """The signals of a header that share the file `name`."""

    def __init__(self, header: Header, name: str, warnings: list[str]) -> None:
        self.path = header.path.parent / name
        self.members = [i for i, signal in enumerate(header.signals) if signal.file == name]
        self.signals = [header.signals[i] for i in self.members]
        self.format, self.offset = self.signals[0].format, self.signals[0].offset
        self.edges = np.cumsum([0] + [min(signal.per_frame, LARGEST_FRAME + 1) for signal in self.signals])
        self.width = int(self.edges[-1])
        self.warnings = warnings
        if self.format not in PACKINGS and self.format not in FLAC_BITS:
            raise InputError(f"{self.format} is not a WFDB signal format")
        if any(signal.format != self.format for signal in self.signals):
            raise InputError(f"the header gives {name} more than one signal format")
        if self.width > LARGEST_FRAME:
            raise InputError(f"the header claims a frame size of more than {LARGEST_FRAME:,} samples")
        if not self.path.is_file():
            raise InputError(f"the signal file {name} is missing")
        self.bits = FLAC_BITS.get(self.format) or PACKINGS[self.format].bits
        self.matrix = _matlab_5(self.path, self.width)
        self.frames = whole_count(
            header.frames,
            self._frames_present(),
            each_bytes=self.width * self.bits / 8,
            each_s=1 / header.fs,
            warnings=warnings,
        )

    def read(self, indices: list[int], frames: int, step: int) -> Iterator[np.ndarray]:
        """Physical values of the header's signals `indices`, which share a skew, `step` frames a block."""
        places = [self.members.index(i) for i in indices]
        skew = min(self.signals[places[0]].skew, self.frames)
        source = self._after(skew, step) if skew else self._digital(step)
        for done in range(0, frames, step):
            digital = next(source, np.empty((0, self.width), np.int32))[: frames - done]
            rows = min(step, frames - done) * self.signals[places[0]].per_frame
            block = np.full((rows, len(places)), np.nan)
            for column, place in enumerate(places):
                signal = self.signals[place]
                counts = digital[:, self.edges[place] : self.edges[place + 1]].ravel()
                values = block[: len(counts), column]
                values[:] = (counts - float(signal.baseline)) / signal.gain
                values[counts == -(1 << (self.bits - 1))] = np.nan
            yield block

    def _after(self, skew: int, step: int) -> Iterator[np.ndarray]:
        held = np.empty((0, self.width), np.int32)
        for block in self._digital(step):
            held, skew = np.concatenate([held, block[skew:]]), max(skew - len(block), 0)
            if len(held) >= step:
                yield held[:step]
                held = held[step:]
        yield held

    def _frames_present(self) -> int:
        if self.matrix is not None:
            return len(self.matrix)
        if self.format in FLAC_BITS:
            return self._flac_samples() // self.signals[0].per_frame
        packing = PACKINGS[self.format]
        return (self.path.stat().st_size - self.offset) * packing.samples // packing.size // self.width

    def _digital(self, step: int) -> Iterator[np.ndarray]:
        """Arrays of (frames, samples in a frame)."""
        if self.matrix is not None:
            return (self.matrix[done : done + step] for done in range(0, self.frames, step))
        return self._flac(step) if self.format in FLAC_BITS else self._packed(step)

    def _packed(self, step: int) -> Iterator[np.ndarray]:
        packing = PACKINGS[self.format]
        levels = [float(signal.initial) for signal in self.signals]
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for done in range(0, self.frames, step):
                values = unpack(file.read(step * self.width * packing.size // packing.samples), packing)
                count = min(len(values) // self.width, self.frames - done)
                block = values[: count * self.width].reshape(count, self.width)
                yield self._summed(block, levels) if self.format == DIFFERENCES and count else block

    def _summed(self, differences: np.ndarray, levels: list[float]) -> np.ndarray:
        parts = np.split(differences, self.edges[1:-1], axis=1)
        sums = [
            level + np.cumsum(part).reshape(part.shape) for level, part in zip(levels, parts, strict=True)
        ]
        levels[:] = [part[-1, -1] for part in sums]
        return np.hstack(sums)

    def _open_flac(self) -> Any:
        import soundfile

        try:
            file = soundfile.SoundFile(self.path)
        except soundfile.SoundFileError:
            raise InputError(f"{self.path.name} is not the FLAC file that its header says it is") from None
        if file.channels != len(self.signals) or len({signal.per_frame for signal in self.signals}) > 1:
            file.close()
            raise InputError(f"the channels of {self.path.name} are not those that its header describes")
        return file

    def _flac_samples(self) -> int:
        """A truncated stream still states its full length, so search for the last sample that is there."""
        with self._open_flac() as file:
            stated = min(file.frames, 1 << 40)
        if self._flac_reaches(stated - 1):
            return stated - self.offset
        return bisect_left(range(stated), True, key=lambda at: not self._flac_reaches(at)) - 1 - self.offset

    def _flac_reaches(self, sample: int) -> bool:
        with self._open_flac() as file:
            try:
                return bool(file.seek(sample) == sample)
            except RuntimeError:
                return False

    def _flac(self, step: int) -> Iterator[np.ndarray]:
        per_frame = self.signals[0].per_frame
        with self._open_flac() as file:
            try:
                file.seek(self.offset)
                for done in range(0, self.frames, step):
                    block = file.read(min(step, self.frames - done) * per_frame, "int32", always_2d=True)
                    frames = block[: len(block) - len(block) % per_frame].reshape(
                        -1, per_frame, file.channels
                    )
                    yield frames.transpose(0, 2, 1).reshape(-1, self.width) >> (32 - self.bits)
            except RuntimeError:
                warn(
                    self.warnings,
                    f"{self.path.name} is damaged part of the way in; the rest counts as missing",
                )


def frames_per_block(header: Header) -> int:
    """A multiple of 6, so that every packing ends a block on a whole group."""
    widest = max(signal.per_frame for signal in header.signals)
    return max(min(BLOCK // widest, 16 * BLOCK // (widest * len(header.signals))) // 6, 1) * 6


def _matlab_5(path: Path, width: int) -> np.ndarray | None:
    """The matrix of a modern .mat file. The Challenges' own are of version 4, and read as plain integers."""
    if path.suffix.lower() != ".mat" or first_bytes(path, 6) != b"MATLAB":
        return None
    from scipy.io import loadmat

    try:
        arrays = [value for value in loadmat(path).values() if isinstance(value, np.ndarray)]
    except Exception as error:  # scipy raises many kinds for a damaged file
        raise InputError(f"{path.name} is not a MATLAB file that can be read: {error}") from error
    for array in arrays:
        if array.ndim == 2 and width in array.shape and array.dtype.kind in "iuf":
            return array.T if array.shape[0] == width else array
    raise InputError(f"{path.name} holds no matrix of {width} signals")
