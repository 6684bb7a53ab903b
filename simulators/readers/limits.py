"""How much a file may unpack to, so that a small one cannot use up the memory or the day."""

import zlib
from collections.abc import Iterable, Iterator

from detectors.errors import InputError

MIB = 1 << 20
LARGEST_WHOLE_BYTES = 128 * MIB  # of a format that is read whole and not streamed
MOST_PACKED = 200  # times; samples pack to about a tenth
# A flat line packs to nothing, so any file may unpack to this much, if it is streamed or if it is held.
ALWAYS_UNPACKED_BYTES, ALWAYS_HELD_BYTES = 256 * MIB, 16 * MIB
DEEPEST = 64  # levels of XML elements or MATLAB structures


def unpacked_limit(packed_bytes: int, always_bytes: int | None = None) -> int:
    return max(always_bytes or ALWAYS_UNPACKED_BYTES, MOST_PACKED * packed_bytes)


def check_unpacked(unpacked_bytes: int, packed_bytes: int, always_bytes: int | None = None) -> None:
    if unpacked_bytes > (limit := unpacked_limit(packed_bytes, always_bytes)):
        raise InputError(
            f"it unpacks to over {limit // MIB:,} MiB and {MOST_PACKED} times its size, unlike any recording"
        )


def check_whole(size_bytes: int, packed_bytes: int, what: str) -> None:
    check_unpacked(size_bytes, packed_bytes, ALWAYS_HELD_BYTES)
    if size_bytes > LARGEST_WHOLE_BYTES:
        raise InputError(f"{what} is read whole, and may be at most {LARGEST_WHOLE_BYTES // MIB} MiB")


def inflated(packed: Iterable[bytes], wbits: int = zlib.MAX_WBITS) -> Iterator[bytes]:
    """A deflated stream in pieces of at most 1 MiB, up to its end or to where it is cut short."""
    inflater, read, written = zlib.decompressobj(wbits), 0, 0
    for chunk in packed:
        read += len(chunk)
        while not inflater.eof:
            try:
                piece = inflater.decompress(chunk, MIB)
            except zlib.error:
                raise InputError("the compressed data is damaged") from None
            if not piece:
                break
            check_unpacked(written := written + len(piece), read)
            chunk = inflater.unconsumed_tail
            yield piece
