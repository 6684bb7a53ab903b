"""Bytes from a file, gzipped or not, and the checks that every binary header needs."""

import gzip
import io
import os
import select
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from simulators.readers.limits import check_unpacked, check_whole, unpacked_limit
from simulators.readers.recording import LONGEST_S, warn

GZIP_MAGIC = b"\x1f\x8b\x08"
GZIP_FAULTS = (EOFError, zlib.error, gzip.BadGzipFile)
CHUNK_BYTES = 1 << 18
SILENCE_S = 0.5


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == GZIP_MAGIC


def open_bytes(path: Path) -> io.BufferedIOBase:
    return gzip.open(path) if is_gzip(path) else path.open("rb")


def chunks(file: io.BufferedIOBase, warnings: list[str]) -> Iterator[bytes]:
    """Bytes as they become available, up to the end or to where a gzip stream breaks."""
    try:
        while chunk := file.read1(CHUNK_BYTES):
            yield chunk
    except GZIP_FAULTS:
        warn(warnings, "the gzip stream is truncated or damaged; read up to that point")


def file_chunks(path: Path, warnings: list[str]) -> Iterator[bytes]:
    packed, unpacked = path.stat().st_size, 0
    with open_bytes(path) as file:
        for chunk in chunks(file, warnings):
            check_unpacked(unpacked := unpacked + len(chunk), packed)
            yield chunk


def whole_chunks(path: Path, what: str, warnings: list[str]) -> Iterator[bytes]:
    """Of a format that is held in memory. Its size is checked before any of it is."""
    size = 0
    for count in map(len, file_chunks(path, [])) if is_gzip(path) else [path.stat().st_size]:
        check_whole(size := size + count, path.stat().st_size, what)
    return file_chunks(path, warnings)


def whole_bytes(path: Path, what: str, warnings: list[str]) -> bytes:
    return b"".join(whole_chunks(path, what, warnings))


def check_packing(path: Path) -> None:
    """Refuse a gzip bomb before its contents are parsed, which is far slower than unpacking them."""
    if is_gzip(path) and rough_size(path) > unpacked_limit(path.stat().st_size):
        byte_count(path, [])


def refuse_gzip(path: Path, format_: str) -> None:
    """For a format that is not read from front to back."""
    if is_gzip(path):
        raise InputError(f"this is a {format_} file inside a gzip file: unpack it")


def byte_range(path: Path, offset: int, count: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(offset)
        while count > 0 and (chunk := file.read(min(count, CHUNK_BYTES))):
            count -= len(chunk)
            yield chunk


class ByteStream:
    """Chunks of any size, read forwards like a file."""

    def __init__(self, source: Iterator[bytes]) -> None:
        self.source, self.held, self.position = source, memoryview(b""), 0

    def read(self, count: int) -> bytes:
        return b"".join(self._take(count))

    def skip(self, count: int) -> None:
        for _ in self._take(count):
            pass

    def _take(self, count: int) -> Iterator[memoryview]:
        while count > 0 and (held := self.held or memoryview(next(self.source, b""))):
            taken, self.held = held[:count], held[count:]
            count, self.position = count - len(taken), self.position + len(taken)
            yield taken

    def arrays(self, dtype: np.dtype, count: int, at_once: int) -> Iterator[np.ndarray]:
        """The next `count` values, or as many as there are."""
        for done in range(0, count, at_once):
            data = self.read(min(at_once, count - done) * dtype.itemsize)
            if len(data) < dtype.itemsize:
                return
            yield np.frombuffer(data, dtype, len(data) // dtype.itemsize)


def stream_chunks(source: Path | int, warnings: list[str]) -> Iterator[bytes]:
    """From a pipe or a serial port, with an empty chunk now and then while it is silent. Ctrl-C ends it.

    Not through sys.stdin, whose lock would stop Python from exiting while a thread waits here.
    """
    with open(source, "rb", closefd=isinstance(source, Path)) as file:
        if file.peek(3).startswith(GZIP_MAGIC):
            yield from chunks(gzip.GzipFile(fileobj=file), warnings)
            return
        with suppress(KeyboardInterrupt):
            for chunk in chunks(file, warnings):
                yield chunk
                while os.name == "posix" and not select.select([file], [], [], SILENCE_S)[0]:
                    yield b""


def first_bytes(path: Path, count: int) -> bytes:
    head = b""
    with open_bytes(path) as file:
        for chunk in chunks(file, []):
            head += chunk
            if len(head) >= count:
                break
    return head[:count]


def byte_count(path: Path, warnings: list[str]) -> int:
    """The size of the contents, which for gzip takes a pass through them."""
    if not is_gzip(path):
        return path.stat().st_size
    return sum(map(len, file_chunks(path, warnings)))


def rough_size(path: Path) -> int:
    """The size of the contents, which for gzip is judged from how well their first part was packed."""
    size = path.stat().st_size
    if not is_gzip(path):
        return size
    with path.open("rb") as file:
        packed = file.read(CHUNK_BYTES)
    inflater = zlib.decompressobj(wbits=31)
    try:
        unpacked = len(inflater.decompress(packed, 64 * CHUNK_BYTES))
    except zlib.error:
        return size
    return size * unpacked // max(len(packed) - len(inflater.unconsumed_tail), 1)


def records(path: Path, offset: int, record_bytes: int, count: int, at_once: int) -> Iterator[bytes]:
    """`count` records of equal size from `offset` on, several at a time."""
    with open_bytes(path) as file:
        file.seek(offset)
        for done in range(0, count, at_once):
            wanted = min(at_once, count - done) * record_bytes
            data = file.read(wanted)
            if len(data) < wanted:
                raise InputError("the file shrank while it was being read")
            yield data


def whole_count(claimed: int, present: int, *, each_bytes: float, each_s: float, warnings: list[str]) -> int:
    """How many records to read, given what the header claims (0 for unknown) and what the file holds."""
    claimed_s, present_s = claimed * each_s, present * each_s
    beyond_truncation = claimed * each_bytes > 1e9 and claimed > 1000 * present
    if claimed > present and (claimed_s > LONGEST_S or beyond_truncation):
        raise InputError(
            f"the header claims a size of {claimed * each_bytes / 1e9:,.1f} GB, or "
            f"{claimed_s / 86400:,.0f} days, but the file holds {max(present_s, 0):,.1f} s"
        )
    if present <= 0:
        raise InputError("the file has a header but no samples")
    if claimed > present:
        warn(warnings, f"truncated: the header promises {claimed_s:,.1f} s, and {present_s:,.1f} s are whole")
    return min(claimed, present) if claimed else present
