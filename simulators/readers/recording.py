"""What a reader finds in a file, and the recording that is made of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

BLOCK = 1 << 16  # samples a block, at most
LONGEST_S = 366 * 86400  # a header or time stamp that reaches past this is wrong
LARGEST_VALUE = 1e25  # in a table; anything larger counts as missing

Piece = np.ndarray | int  # samples of shape (n, leads), or a count of missing ones


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float | None
    text: str


class Wearer(NamedTuple):
    """What a file's header says of its patient."""

    id: str | None = None
    name: str | None = None
    birth_date: date | None = None
    sex: str | None = None  # female or male
    paced: bool | None = None


@dataclass
class Channel:
    name: str  # empty where the file gives none
    unit: str = ""  # as the file spells it
    fs: float | None = None
    length: int | None = None
    preview: np.ndarray | None = None  # its first samples
    part: int = 0  # where a file holds several recordings, which one; the lowest is read by default
    start: datetime | None = None  # of its part


@dataclass
class Contents:
    """A whole file as its reader understood it, before any lead is chosen."""

    format: str
    channels: list[Channel]
    read: Callable[[Sequence[int]], Iterator[Piece]]  # the channels of these indices, which share a rate
    start: datetime | None = None
    origins: dict[str, str] = field(default_factory=dict)  # where `fs`, `unit` and `start` came from
    warnings: list[str] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)
    rough_length: int | None = None
    live: bool = False
    wearer: Wearer = field(default_factory=Wearer)


@dataclass
class Recording:
    """One or two ECG leads, ready for `Monitor`. `warnings` and `annotations` grow as it is read.

    >>> recording = Recording("flat", 250.0, ("II",), "mV", lambda: iter([np.zeros((3, 1), "f4"), 2]))
    >>> np.concatenate(list(recording.blocks())).ravel().tolist()
    [0.0, 0.0, 0.0, nan, nan]
    """

    name: str
    fs: float
    leads: tuple[str, ...]
    unit: str  # mV, uV, V or counts
    pieces: Callable[[], Iterator[Piece]]  # as `blocks`, but a gap may come as its length alone
    gain: float | None = None  # counts per mV
    start: datetime | None = None
    length: int | None = None  # None where only reading to the end can tell
    rough_length: int | None = None  # good enough for a progress bar
    live: bool = False  # samples come when their sender writes them, and can be read only once
    source: str = ""  # as the user gave it, for messages
    format: str = ""
    channels: tuple[str, ...] = ()  # every channel of the file
    origins: dict[str, str] = field(default_factory=dict)  # where `fs`, `unit`, `leads` and `start` came from
    warnings: list[str] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)
    with_all_leads: "Recording | None" = None  # if the file has more than two, and none were asked for
    wearer: Wearer = field(default_factory=Wearer)

    def blocks(self) -> Iterator[np.ndarray]:
        """Every sample from the first, as float32 arrays of shape (n, leads), with NaN in gaps."""
        for piece in self.pieces():
            if isinstance(piece, np.ndarray):
                yield piece
                continue
            for done in range(0, piece, BLOCK):
                yield np.full((min(BLOCK, piece - done), len(self.leads)), np.nan, np.float32)


def printable(text: str) -> str | None:
    """A header's text without its padding and control characters. None if nothing is left."""
    return "".join(filter(str.isprintable, text)).strip() or None


def warn(warnings: list[str], message: str) -> None:
    """Note a fault once, however often the file is read."""
    if message not in warnings:
        warnings.append(message)
