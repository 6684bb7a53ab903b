"""Giving memory back between the stages of a long recording's summary."""

import ctypes
import platform

MANY_BEATS = 200_000


def release_memory(beats: int) -> None:
    """glibc keeps what large arrays have used, and the next stage's memory would come on top of it."""
    if beats > MANY_BEATS and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL("libc.so.6").malloc_trim(0)
