"""AliveCor Kardia's .atc files: tagged blocks, one for each lead. See its ATC Specification 1.7."""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from detectors.signal.leads import STANDARD
from simulators.readers.dates import find_moment
from simulators.readers.files import whole_bytes
from simulators.readers.recording import Channel, Contents, warn
from simulators.readers.signals import contents_of

FIRST_BLOCK = 12
SIXTEEN_BITS = 1
MOST_BLOCKS = 1000
LEAD_TAGS = {f"ecg{mark}".encode(): lead for mark, lead in zip(" 23456789abc", STANDARD, strict=True)}


def read_kardia(path: Path) -> Contents:
    warnings: list[str] = []
    blocks = _blocks(whole_bytes(path, "a Kardia file", warnings), warnings)
    if len(blocks.get(b"fmt ", b"")) < 5:
        raise InputError("the Kardia file lacks the block that gives its rate")
    coding, fs, resolution_nv = struct.unpack_from("<BHH", blocks[b"fmt "])
    if coding != SIXTEEN_BITS:
        raise InputError(f"the Kardia file's samples are in coding {coding}, and only 1 is defined")

    def samples(data: bytes) -> np.ndarray:
        return np.frombuffer(data, "<i2", len(data) // 2) * (resolution_nv / 1000 or 1.0)

    unit = "uV" if resolution_nv else "counts"
    signals = [
        (Channel(lead, unit, fs, len(blocks[tag]) // 2), partial(samples, blocks[tag]))
        for tag, lead in LEAD_TAGS.items()
        if blocks.get(tag)
    ]
    contents = contents_of("Kardia", signals, warnings)
    contents.start = find_moment(blocks.get(b"info", b"")[:32].decode("latin-1"))
    return contents


def _blocks(data: bytes, warnings: list[str]) -> dict[bytes, bytes]:
    blocks, at = {}, FIRST_BLOCK
    for _ in range(MOST_BLOCKS):
        if at + 8 > len(data):
            break
        tag, size = struct.unpack_from("<4sI", data, at)
        end = at + 8 + size
        blocks[tag] = data[at + 8 : end]
        if end + 4 > len(data):
            warn(warnings, "truncated: the file ends inside a block, which is read up to that point")
        elif np.frombuffer(data[at:end], np.uint8).sum(dtype=np.uint32) != _checksum(data, end):
            warn(warnings, "a block's checksum is wrong, so its samples may be damaged")
        at = end + 4
    return blocks


def _checksum(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 4], "little")
