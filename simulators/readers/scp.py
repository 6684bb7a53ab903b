"""SCP-ECG (EN 1064): numbered sections that hold the patient, the leads, a reference beat and the rhythm.

The rhythm may have had the reference beat subtracted, and may have been thinned out between the QRS
complexes, which the standard calls bimodal compression. Both are undone here.
"""

import binascii
import struct
from contextlib import suppress
from datetime import date, datetime
from functools import cache, partial
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from simulators.readers.files import whole_bytes
from simulators.readers.recording import Channel, Contents, Wearer, printable, warn
from simulators.readers.scp_huffman import decode, read_tables
from simulators.readers.signals import LEAD_CODES, contents_of

POINTERS, PATIENT, HUFFMAN, LEADS, COMPLEXES, REFERENCE_BEAT, RHYTHM = range(7)
LAST_NAME, FIRST_NAME, PATIENT_ID, BIRTH_DATE, SEX, DATE, TIME, END = 0, 1, 2, 5, 8, 25, 26, 255
FIRST_SECTION, SECTION_HEADER_BYTES, VERSION_AT = 6, 16, 15
MOST_SAMPLES = 1 << 21  # a lead has at most 65,535 bytes
_COMPLEX = np.dtype([("type", "<u2"), ("first", "<u4"), ("fiducial", "<u4"), ("last", "<u4")])


class _Coded:
    """The section of the reference beat or of the rhythm."""

    def __init__(self, section: bytes, leads: int) -> None:
        self.step_nv, self.period_us, self.differences, self.is_bimodal = struct.unpack_from("<HHBB", section)
        if not self.period_us or self.differences > 2:
            raise InputError("the SCP-ECG file gives no sampling interval, or an unknown coding")
        ends = np.cumsum([6 + 2 * leads, *struct.unpack_from(f"<{leads}H", section, 6)])
        self.leads = [section[ends[i] : ends[i + 1]] for i in range(leads)]


class _File:
    def __init__(self, data: bytes, warnings: list[str]) -> None:
        self.warnings = warnings
        self.sections = sections = _sections(data)
        if LEADS not in sections or RHYTHM not in sections:
            raise InputError(
                "the SCP-ECG file has no rhythm in its section 6; long-term sections are not read"
            )
        count, flags = struct.unpack_from("<BB", sections[LEADS])
        self.leads = [struct.unpack_from("<IIB", sections[LEADS], 2 + 9 * i) for i in range(count)]
        self.tables = read_tables(sections[HUFFMAN]) if HUFFMAN in sections else []
        self.rhythm = _Coded(sections[RHYTHM], count)
        self.period_us, self.is_subtracted = self.rhythm.period_us, bool(flags & 1)
        if self.rhythm.is_bimodal and data[VERSION_AT] >= 30:
            raise InputError("this coding of SCP-ECG version 3 is not read: export version 2, DICOM or aECG")
        if self.is_subtracted or self.rhythm.is_bimodal:
            self._read_complexes()
        self.first = min((first for first, _, _ in self.leads), default=1)
        if any(
            not 0 <= last - first < last - self.first + 1 <= MOST_SAMPLES for first, last, _ in self.leads
        ):
            raise InputError("the SCP-ECG file gives a lead an impossible first or last sample")

    def _read_complexes(self) -> None:
        if COMPLEXES not in self.sections or REFERENCE_BEAT not in self.sections:
            raise InputError("the SCP-ECG file lacks the reference beat that it was compressed with")
        section, self.beat = self.sections[COMPLEXES], _Coded(self.sections[REFERENCE_BEAT], len(self.leads))
        self.beat_ms, self.beat_fiducial, count = struct.unpack_from("<HHH", section)
        self.complexes = np.frombuffer(section, _COMPLEX, count, 6).tolist()
        if self.rhythm.is_bimodal:
            self.protected = np.frombuffer(section, "<u4", 2 * count, 6 + 14 * count).reshape(-1, 2).tolist()
            self.period_us = self.beat.period_us
        if self.rhythm.period_us % self.beat.period_us or self.period_us != self.beat.period_us:
            raise InputError("the SCP-ECG file's rhythm and reference beat have rates that do not fit")

    def microvolts(self, lead: int) -> np.ndarray:
        first, last, _ = self.leads[lead]
        places = self._places(first, last)
        values = decode(self.rhythm.leads[lead], len(places), self.tables, self.rhythm.differences)
        if len(values) < len(places) / 2:
            raise InputError(
                "the SCP-ECG file holds far fewer samples than it says, or codes them its own way"
            )
        if len(values) < len(places) - 1:
            warn(self.warnings, "truncated: a lead holds fewer samples than the header promises")
            last = int(places[len(values) - 1])
        samples = np.interp(np.arange(first, last + 1), places[: len(values)], values)
        samples = samples * (self.rhythm.step_nv / 1000 or 1.0)
        if self.is_subtracted:
            self._add_beats(samples, lead, first)
        return np.r_[np.full(first - self.first, np.nan), samples]

    def _places(self, first: int, last: int) -> np.ndarray:
        """The sample number of each stored value. Outside a protected QRS, one is the mean of several."""
        if not self.rhythm.is_bimodal:
            return np.arange(first, last + 1)
        factor, places, at = self.rhythm.period_us // self.period_us, [], first
        for begin, end in [*self.protected, (last + 1, last)]:
            begin, end = min(max(begin, at), last + 1), min(end, last)
            if end >= begin or begin > last:
                firsts = np.arange(at, begin, factor)  # the last group may be short
                places += [(firsts + np.minimum(firsts + factor, begin) - 1) / 2, np.arange(begin, end + 1)]
                at = max(end + 1, begin)
        return np.concatenate(places)

    def _add_beats(self, samples: np.ndarray, lead: int, first_sample: int) -> None:
        count = 1000 * self.beat_ms // self.beat.period_us
        beat = decode(self.beat.leads[lead], count, self.tables, self.beat.differences) * self.beat.step_nv
        for kind, first, fiducial, last in self.complexes:
            shift = self.beat_fiducial - fiducial - 1  # from a sample's number to its index in the beat
            first = max(first, first_sample, -shift)
            last = min(last, first_sample + len(samples) - 1, len(beat) - 1 - shift)
            if kind == 0 and first <= last:
                span = np.arange(first, last + 1)
                samples[span - first_sample] += beat[span + shift] / 1000


def read_scp(path: Path) -> Contents:
    warnings: list[str] = []
    data = whole_bytes(path, "an SCP-ECG file", warnings)
    try:
        checksum, size = struct.unpack_from("<HI", data)
        file = _File(data, warnings)
    except InputError:
        raise
    except (struct.error, ValueError):
        raise InputError("a section of the SCP-ECG file ends before its contents do") from None
    if binascii.crc_hqx(data[2:size], 0xFFFF) != checksum:
        warn(warnings, "the file's checksum is wrong, so its samples may be damaged")
    fs, unit = 1e6 / file.period_us, "uV" if file.rhythm.step_nv else "counts"
    if fs > 1 and abs(1e6 / round(fs) - file.period_us) < 1:  # 300 Hz is written as 3,333 µs
        fs = float(round(fs))
    signals = [
        (
            Channel(LEAD_CODES.get(code, "ECG"), unit, fs, last - file.first + 1),
            cache(partial(file.microvolts, i)),
        )
        for i, (_, last, code) in enumerate(file.leads)
    ]
    contents, tags = contents_of("SCP-ECG", signals, warnings), _tags(file.sections.get(PATIENT, b""))
    contents.wearer = _wearer(tags)
    with suppress(struct.error, ValueError):
        contents.start = datetime(
            *struct.unpack("<HBBBBB", tags.get(DATE, b"")[:4] + tags.get(TIME, b"")[:3])
        )
    return contents


def _sections(data: bytes) -> dict[int, bytes]:
    """Without their headers, as section 0 lists them."""
    (size,) = struct.unpack_from("<I", data, FIRST_SECTION + 4)
    pointers = data[FIRST_SECTION + SECTION_HEADER_BYTES : FIRST_SECTION + min(size, 20_000)]
    spans = {
        n: (at, size) for n, size, at in struct.iter_unpack("<HII", pointers[: len(pointers) // 10 * 10])
    }
    return {
        number: data[at - 1 + SECTION_HEADER_BYTES : at - 1 + size]
        for number, (at, size) in spans.items()
        if number <= RHYTHM and at and size > SECTION_HEADER_BYTES
    }


def _tags(section: bytes) -> dict[int, bytes]:
    tags, at = {}, 0
    while at + 3 <= min(len(section), 1 << 20) and section[at] != END:
        tag, size = struct.unpack_from("<BH", section, at)
        tags[tag] = section[at + 3 : at + 3 + size]
        at += 3 + size
    return tags


def _wearer(tags: dict[int, bytes]) -> Wearer:
    first, last, code = (
        tags.get(tag, b"").partition(b"\0")[0].decode("latin-1")
        for tag in (FIRST_NAME, LAST_NAME, PATIENT_ID)
    )
    born = None
    with suppress(struct.error, ValueError):  # unknown parts are written as 0
        born = date(*struct.unpack_from("<HBB", tags.get(BIRTH_DATE, b"")))
    sex = {b"\1": "male", b"\2": "female"}.get(tags.get(SEX, b"")[:1])
    return Wearer(printable(code), printable(f"{first} {last}"), born, sex)
