"""What the formats of resting ECGs and hand-held devices share: short leads, held in memory."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from detectors.errors import InputError
from simulators.readers.recording import BLOCK, Channel, Contents

Signal = tuple[Channel, Callable[[], np.ndarray]]  # a channel, and what decodes its samples

# SCP-ECG's lead codes, which DICOM and IEEE 11073 use too.
LEAD_CODES = dict(enumerate(["I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7"], start=1))
LEAD_CODES |= dict(enumerate(["V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "ECG X", "ECG Y", "ECG Z"], start=10))
LEAD_CODES |= {19: "CC5", 20: "CM5", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF", 66: "V8", 67: "V9"}


def contents_of(format_: str, signals: Sequence[Signal], warnings: list[str]) -> Contents:
    """Leads that end before the longest one of their part are missing from there on."""
    channels = [channel for channel, _ in signals]
    if not any(channel.length for channel in channels):
        raise InputError(f"the {format_} file holds no samples")
    lengths: dict[tuple[int, float | None], int] = {}
    for channel in channels:
        if channel.fs is not None and not 1e-3 < channel.fs < 1e7:
            raise InputError(f"the {format_} file gives a sampling rate of {channel.fs:g} Hz")
        lengths[channel.part, channel.fs] = max(
            lengths.get((channel.part, channel.fs), 0), channel.length or 0
        )
    for channel in channels:
        channel.length = lengths[channel.part, channel.fs]

    def read(indices: Sequence[int]) -> Iterator[np.ndarray]:
        with np.errstate(over="ignore", invalid="ignore"):
            leads = [signals[i][1]() for i in indices]
        length = channels[indices[0]].length or 0
        for done in range(0, length, BLOCK):
            block = np.full((min(BLOCK, length - done), len(leads)), np.nan)
            for column, lead in zip(block.T, leads, strict=True):
                values = lead[done : done + len(block)]
                column[: len(values)] = values
            yield block

    return Contents(format_, channels, read, warnings=warnings)


def compact_moment(text: str) -> datetime | None:
    """A date or a time as HL7 and DICOM write them.

    >>> print(compact_moment("20260304093000.25+0100"), compact_moment("19530508"), compact_moment(""))
    2026-03-04 09:30:00.250000+01:00 1953-05-08 00:00:00 None
    """
    if match := re.fullmatch(r"((?:18|19|2[01])\d{6})([\d.]*)([-+]\d{4})?", text.strip()):
        with suppress(ValueError):
            return datetime.fromisoformat(f"{match[1]}T{match[2] or '00'}{match[3] or ''}")
    return None
