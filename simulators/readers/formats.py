"""Which format a file is, by its first bytes: the reader for it, or its name if there is none."""

import re
from collections.abc import Callable
from pathlib import Path

from detectors.errors import InputError
from simulators.readers.acq import read_acq
from simulators.readers.aecg import read_aecg
from simulators.readers.dicom import read_dicom
from simulators.readers.edf import read_edf
from simulators.readers.excel import read_xls, read_xlsx
from simulators.readers.ishne import read_ishne
from simulators.readers.kardia import read_kardia
from simulators.readers.markup import root_name
from simulators.readers.matlab import read_matlab
from simulators.readers.npy import read_npy
from simulators.readers.parquet import read_parquet
from simulators.readers.recording import Contents
from simulators.readers.scp import read_scp
from simulators.readers.text.decoding import encoding_of
from simulators.readers.withings import is_withings, read_withings

Reader = Callable[[Path, float | None], Contents]  # is given the user's rate, which only tables need

HEAD_BYTES = 8192


def _without_rate(read: Callable[[Path], Contents]) -> Reader:
    return lambda path, fs: read(path)


# A WFDB header may lie beside one of these and describe it, but the file's own header says more.
_SELF_DESCRIBED: dict[bytes, Reader] = {
    rb"ISHNE1\.0": _without_rate(read_ishne),
    rb"\xffBIOSEMI|0 {7}[^\r\n]{72}": _without_rate(read_edf),
    rb"\x93NUMPY": read_npy,
}
_READ: dict[bytes, Reader] = {
    rb"ALIVE\0\0\0": _without_rate(read_kardia),
    rb".{128}DICM": _without_rate(read_dicom),
    rb".{8}\0\0.{6}(SCPECG|.{6}\0\0.{4}\x07\0\0\0)": _without_rate(read_scp),
    rb"MATLAB.{120}(IM|MI)": read_matlab,
    rb"PK\x03\x04": read_xlsx,
    rb"\xd0\xcf\x11\xe0": read_xls,
    rb"PAR1\x15": read_parquet,
    # No magic: two bytes, the revision in either byte order, and a header's length.
    rb"..([\x1e-\x3c]\0\0\0..\0\0|\0\0\0[\x1e-\xff]\0\0..)": _without_rate(read_acq),
}

_EXPORT = "export it as EDF or text"
_UNREAD = {
    rb"%PDF": "a PDF: export the samples instead",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP": "a picture: export the samples instead",
    rb"\x1f\x8b\x08": "a gzip file inside another: unpack it",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ][0 ]": "an archive: unpack it",
    rb"RIFF....WAVE|fLaC|OggS": f"a sound file, which is not read: {_EXPORT}",
    rb"\x89HDF": f"an HDF5 file, which is not read: {_EXPORT}",
    rb"GDF \d": f"a GDF file, which is not read: {_EXPORT}",
    rb"@.MFR ": f"an MFER file, which is not read: {_EXPORT}",
    rb"XDF:": f"an XDF file, which is not read: {_EXPORT}",
    rb"TDS[mh].\0": f"a LabVIEW TDMS file, which is not read: {_EXPORT}",
    rb"CFWB": f"a LabChart binary file, which is not read: {_EXPORT}",
    rb"ABF[ 2].\0": f"an Axon file, which is not read: {_EXPORT}",
    rb"POLY SAMPLE FILE": f"a TMSi Poly5 file, which is not read: {_EXPORT}",
    rb".{0,3}Brain ?Vision (Data Exchange|Core)": f"a BrainVision file, which is not read: {_EXPORT}",
    rb".{8}\.FIT": "a Garmin FIT file, which is not read: export the ECG's samples as text",
    rb"ARROW1|FEA1": "an Arrow or Feather file, which is not read: save it as Parquet",
    rb"SQLite format 3": "an SQLite database: export its samples as CSV",
    rb"\x80[\x04\x05]\x95": "a Python pickle, which is never opened: save it as .npy or Parquet",
    rb"MSH\|": "an HL7 version 2 message, which is not read: export it as HL7 aECG",
    rb'[^"]{0,20}\{.*"resourceType"\s*:': "FHIR JSON, which is not read: export the samples as text",
}
_XML_DIALECTS = {
    "restingecg": "GE MUSE XML",
    "restingecgdata": "Philips XML",
    "cardiologyxml": "GE CardioSoft XML",
    "sapphire": "GE Sapphire XML",
    "ecg": "Mortara XML, or another maker's",
    "schilleredi": "Schiller XML",
    "healthdata": "Apple Health's export.xml, whose ECGs are in the folder electrocardiograms",
    "clinicaldocument": "an HL7 clinical document",
    "html": "a web page",
}


def self_described_reader(head: bytes) -> Reader | None:
    return next((read for magic, read in _SELF_DESCRIBED.items() if re.match(magic, head, re.DOTALL)), None)


def reader_for(head: bytes) -> Reader | None:
    """None for what may be a table of text. A format that is known but not read is refused by its name."""
    for magic, read in (_SELF_DESCRIBED | _READ).items():
        if re.match(magic, head, re.DOTALL):
            return read
    for magic, kind in _UNREAD.items():
        if re.match(magic, head, re.DOTALL):
            raise InputError(f"this is {kind}")
    root = root_name(head)
    if root in ("AnnotatedECG", ""):
        return _without_rate(read_aecg)
    if root:
        kind = _XML_DIALECTS.get(root.lower(), f"XML of the kind <{root}>")
        raise InputError(f"this is {kind}; of XML, only HL7 aECG is read")
    return _without_rate(read_withings) if is_withings(head.decode(encoding_of(head), "replace")) else None
