"""DICOM waveforms, parsed by pydicom."""

import io
import re
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from detectors.errors import InputError
from simulators.readers.files import whole_bytes
from simulators.readers.libraries import damage_named, library
from simulators.readers.limits import check_whole, inflated
from simulators.readers.recording import Channel, Contents, Wearer, printable
from simulators.readers.signals import LEAD_CODES, Signal, compact_moment, contents_of

META_START = 144  # after the preamble, the magic and the element that holds the length of the rest
DEFLATED = b"1.2.840.10008.1.2.1.99"
SAMPLE_TYPES = {
    "SB": "i1",
    "UB": "u1",
    "SS": "i2",
    "US": "u2",
    "SL": "i4",
    "UL": "u4",
    "SV": "i8",
    "UV": "u8",
}


def read_dicom(path: Path) -> Contents:
    pydicom, warnings = library("pydicom", "DICOM"), list[str]()
    data = whole_bytes(path, "a DICOM file", warnings)
    _check_deflated(data)
    with damage_named("DICOM"):
        dataset = pydicom.dcmread(io.BytesIO(data))
        groups = list(dataset.get("WaveformSequence") or ())
        if not groups:
            kind = "a PDF" if "EncapsulatedDocument" in dataset else "a picture or a report"
            raise InputError(f"this DICOM file holds {kind}, and no waveform: export the samples instead")
        # A median beat is a short, derived group beside the rhythm.
        groups.sort(key=lambda group: -_seconds(group))
        groups = groups[:1] + [group for group in groups[1:] if _seconds(group) > 2]
        signals = [s for part, group in enumerate(groups) for s in _signals(dataset, group, part, warnings)]
        contents = contents_of("DICOM", signals, warnings)
        contents.wearer = _wearer(dataset)
    return contents


def _check_deflated(data: bytes) -> None:
    """pydicom would inflate it in one go."""
    if DEFLATED in data[:4096]:
        size, body = 0, META_START + int.from_bytes(data[META_START - 4 : META_START], "little")
        for piece in inflated([data[body:]], wbits=-15):
            check_whole(size := size + len(piece), len(data), "a DICOM file")


def _seconds(group: Any) -> float:
    return int(group.NumberOfWaveformSamples) / float(group.SamplingFrequency)


def _signals(dataset: Any, group: Any, part: int, warnings: list[str]) -> Iterator[Signal]:
    coding = str(group.WaveformSampleInterpretation)
    if coding not in SAMPLE_TYPES:
        raise InputError(f"the DICOM waveform's samples are coded as {coding[:8]!r}, which is for sound")
    dtype = np.dtype(("<" if dataset.original_encoding[1] else ">") + SAMPLE_TYPES[coding])
    width, claimed = int(group.NumberOfWaveformChannels), int(group.NumberOfWaveformSamples)
    length = min(claimed, len(group.WaveformData) // (dtype.itemsize * width))
    if length < claimed:
        warnings.append(f"truncated: the header promises {claimed:,} samples, and {length:,} are whole")
    table = np.frombuffer(group.WaveformData, dtype, length * width).reshape(length, width)
    padding = np.frombuffer((group.get("WaveformPaddingValue") or b"")[: dtype.itemsize], dtype)
    dated = dataset.get("AcquisitionDateTime") or f"{dataset.get('ContentDate')}{dataset.get('ContentTime')}"
    start = compact_moment(str(dated))
    start = start and start + timedelta(milliseconds=float(group.get("MultiplexGroupTimeOffset") or 0))

    def samples(counts: np.ndarray, scale: float, baseline: float) -> np.ndarray:
        return np.where(np.isin(counts, padding), np.nan, counts * scale + baseline)

    for counts, definition in zip(table.T, group.ChannelDefinitionSequence, strict=True):
        sensitivity = float(definition.get("ChannelSensitivity") or 0)
        scale = (sensitivity or 1) * float(definition.get("ChannelSensitivityCorrectionFactor") or 1)
        units = definition.get("ChannelSensitivityUnitsSequence")
        unit = str(units[0].get("CodeValue", "")) if sensitivity and units else "counts"
        unit = unit.replace("[", "").replace("]", "")  # mm[Hg]
        channel = Channel(_name(definition), unit, float(group.SamplingFrequency), length, None, part, start)
        yield channel, partial(samples, counts, scale, float(definition.get("ChannelBaseline") or 0))


def _name(definition: Any) -> str:
    """By its code, since the meaning beside it may be in any language."""
    source = (definition.get("ChannelSourceSequence") or [{}])[0]
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(source.get("CodeValue", "")))
    written = str(definition.get("ChannelLabel") or source.get("CodeMeaning") or "")
    return LEAD_CODES.get(int(code[1]), written or "ECG") if code else written


def _wearer(dataset: Any) -> Wearer:
    family, given, *_ = *str(dataset.get("PatientName") or "").partition("=")[0].split("^"), ""
    born = compact_moment(str(dataset.get("PatientBirthDate") or ""))
    return Wearer(
        printable(str(dataset.get("PatientID") or "")),
        printable(f"{given} {family}"),
        born.date() if born else None,
        {"F": "female", "M": "male"}.get(str(dataset.get("PatientSex"))),
    )
