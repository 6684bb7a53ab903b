"""Beat labels and rhythms as a WFDB annotation file."""

import struct
from collections.abc import Iterator
from heapq import merge
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

if TYPE_CHECKING:
    from holterd.summary.summary import Summary

CODES = {"N": 1, "V": 5, "S": 9, "Q": 13}
NOTE, RHYTHM, SKIP, AUX = 22, 28, 59, 63
LONGEST_STEP, LONGEST_SKIP = 1023, 2**31 - 1
# As PhysioNet's databases spell them. Of episodes that overlap, the one that comes first here is written.
RHYTHMS = {
    **{"asystole": "(ASYS", "vf": "(VF", "vt": "(VT", "nsvt": "(VT", "noise": "(NOISE", "svt": "(SVTA"},
    **{"af": "(AFIB", "flutter": "(AFL", "av_block": "(BII", "bigeminy": "(B", "trigeminy": "(T"},
    "bradycardia": "(SBR",
}
BEATS_AT_ONCE = 10_000


class AnnotationWriter:
    """Each annotation is a 16-bit word: its code above 10 bits that count samples since the last one.

    >>> import io
    >>> writer = AnnotationWriter(file := io.BytesIO(), fs=360)
    >>> writer.add(77, "N")
    >>> writer.close()
    >>> file.getvalue()[-4:].hex(" ")
    '4d 04 00 00'
    """

    def __init__(self, file: BinaryIO, fs: float) -> None:
        self.file = file
        self.sample = 0
        file.write(struct.pack("<H", NOTE << 10))
        self._text(f"## time resolution: {fs:.10g}")

    def add(self, sample: int, label: str) -> None:
        """A beat's label, or a rhythm's name."""
        step, self.sample = sample - self.sample, sample
        while not 0 <= step <= LONGEST_STEP:
            skip = min(step, LONGEST_SKIP)
            self.file.write(struct.pack("<HhH", SKIP << 10, skip >> 16, skip & 0xFFFF))
            step -= skip
        self.file.write(struct.pack("<H", CODES.get(label, RHYTHM) << 10 | step))
        if label not in CODES:
            self._text(label)

    def _text(self, text: str) -> None:
        self.file.write(struct.pack("<H", AUX << 10 | len(text)) + text.encode() + bytes(len(text) % 2))

    def close(self) -> None:
        self.file.write(bytes(2))


def rhythm_marks(summary: "Summary", first: int, end: int) -> list[tuple[int, str]]:
    """The rhythm at `first`, and each change of it before `end`. None if there is only sinus rhythm."""
    edges = np.unique([first, *(edge for each in summary.of_kind(*RHYTHMS) for edge in each.span)])
    edges = edges[(edges >= first) & (edges < end)]
    names = np.select([summary.coverage(kind).holds(edges) for kind in RHYTHMS], [*RHYTHMS.values()], "(N")
    changes = np.r_[(names != "(N").any(), names[1:] != names[:-1]][: len(edges)]
    return list(zip(edges[changes].tolist(), names[changes].tolist(), strict=True))


def beat_marks(summary: "Summary", first: int, end: int) -> Iterator[tuple[int, str]]:
    beats = summary.beats[summary.between(first, end)][["sample", "label"]]
    for start in range(0, len(beats), BEATS_AT_ONCE):
        yield from beats[start : start + BEATS_AT_ONCE].tolist()


def write_annotations(file: BinaryIO, summary: "Summary", first: int = 0, end: int = 2**62) -> None:
    """Samples count from `first`."""
    writer, rhythms = (
        AnnotationWriter(file, summary.subject.fs),
        rhythm_marks(summary, first, min(end, summary.subject.end)),
    )
    for sample, label in merge(rhythms, beat_marks(summary, first, end)):
        writer.add(sample - first, label)
    writer.close()
