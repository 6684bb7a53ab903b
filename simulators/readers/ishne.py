"""ISHNE 1.0 Holter files: a fixed header, then 16-bit samples with the leads interleaved."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from simulators.readers.files import byte_count, first_bytes, records, whole_count
from simulators.readers.recording import BLOCK, Channel, Contents, Wearer, printable, warn

LEAD_FAULT = -32768
# By lead code. Codes 0 and 1 are an unknown and a generic bipolar lead.
LEAD_NAMES = (
    *("ECG", "ECG", "ECG X", "ECG Y", "ECG Z", "I", "II", "III", "aVR", "aVL", "aVF"),
    *("V1", "V2", "V3", "V4", "V5", "V6", "ES", "AS", "AI"),
)
HEADER = np.dtype(
    [
        ("magic", "S8"),
        ("checksum", "<u2"),
        ("comment_bytes", "<i4"),
        ("samples", "<u4"),
        ("comment_offset", "<i4"),
        ("ecg_offset", "<i4"),
        ("version", "<i2"),
        ("first_name", "S40"),
        ("last_name", "S40"),
        ("patient_id", "S20"),
        ("sex", "<i2"),
        ("race", "<i2"),
        ("birth_day_month_year", "<i2", 3),
        ("day_month_year", "<i2", 3),
        ("file_date", "<i2", 3),
        ("hour_minute_second", "<i2", 3),
        ("leads", "<i2"),
        ("lead_codes", "<i2", 12),
        ("lead_quality", "<i2", 12),
        ("resolution_nv", "<i2", 12),
        ("pacemaker", "<i2"),
        ("recorder", "S40"),
        ("fs", "<i2"),
        ("rest", "V248"),
    ]
)


def read_ishne(path: Path) -> Contents:
    head = first_bytes(path, HEADER.itemsize)
    if len(head) < HEADER.itemsize:
        raise InputError("the file ends inside its ISHNE header")
    header = np.frombuffer(head, HEADER)[0]
    leads, fs, offset = int(header["leads"]), int(header["fs"]), int(header["ecg_offset"])
    warnings: list[str] = []
    size = byte_count(path, warnings)
    if not 1 <= leads <= 12:
        raise InputError(f"the ISHNE header claims {leads} leads, and the format allows 1 to 12")
    if fs <= 0:
        raise InputError(f"the ISHNE header gives a sampling rate of {fs}")
    if not HEADER.itemsize <= offset <= size:
        raise InputError(f"the ISHNE header puts the samples at byte {offset:,}, in a file of {size:,}")
    claimed, present = int(header["samples"]), (size - offset) // (2 * leads)
    if claimed == present * leads:  # some recorders count the samples of all leads together
        claimed = present
    length = whole_count(claimed, present, each_bytes=2 * leads, each_s=1 / fs, warnings=warnings)
    if length < present - fs:
        warn(warnings, f"the header counts {length:,} samples; the {present - length:,} after are left out")
    resolutions_nv = header["resolution_nv"][:leads]
    scales = np.where(resolutions_nv > 0, resolutions_nv / 1e6, 1)

    def read(indices: Sequence[int]) -> Iterator[np.ndarray]:
        for data in records(path, offset, 2 * leads, length, BLOCK):
            counts = np.frombuffer(data, "<i2").reshape(-1, leads)[:, indices]
            yield np.where(counts == LEAD_FAULT, np.nan, counts * scales[list(indices)])

    channels = [
        Channel(
            LEAD_NAMES[code if 0 <= code < len(LEAD_NAMES) else 0], "mV" if nv > 0 else "counts", fs, length
        )
        for code, nv in zip(header["lead_codes"][:leads], resolutions_nv, strict=True)
    ]
    return Contents("ISHNE", channels, read, _start(header), warnings=warnings, wearer=_wearer(header))


def _wearer(header: np.void) -> Wearer:
    first, last, code = (
        printable(header[name].partition(b"\0")[0].decode("latin-1")) or ""
        for name in ("first_name", "last_name", "patient_id")
    )
    born = None
    with suppress(ValueError):  # unknown parts are written as -9 or 0
        born = date(*header["birth_day_month_year"].tolist()[::-1])
    sex, pacemaker = {1: "male", 2: "female"}.get(int(header["sex"])), int(header["pacemaker"])
    # Recorders that know nothing of a pacemaker write 0 as well, so that is not taken for "none".
    return Wearer(code or None, f"{first} {last}".strip() or None, born, sex, pacemaker > 0 or None)


def _start(header: np.void) -> datetime | None:
    day, month, year = header["day_month_year"].tolist()
    hour, minute, second = header["hour_minute_second"].tolist()
    try:
        return datetime(year, month, day, hour, minute, second) if 1900 <= year <= 2200 else None
    except ValueError:  # unknown parts are written as -9
        return None
