"""Checksums of what a folder holds, which do not depend on the format of its signal files."""

import hashlib
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from holterd.research.data.sets import SETS, annotation_files
from simulators.readers.wfdb_record import read_wfdb

DIGITS = 16


def checksum(root: Path, name: str, record: str) -> str:
    """Of a record's rate, leads, millivolts and annotations. One that cannot be read whole raises."""
    digest, header = hashlib.sha256(), root / name / f"{record}.hea"
    if SETS[name].cut is None:
        digest.update(header.read_bytes())
    else:
        contents = read_wfdb(header)
        digest.update(" ".join(f"{lead.name} {lead.fs:g}" for lead in contents.channels).encode())
        for block in contents.read(range(len(contents.channels))):
            digest.update(np.nan_to_num(block, nan=np.inf).astype("<f4").tobytes())
        if contents.warnings:
            raise InputError(f"{header}: {contents.warnings[0]}")
    for file in annotation_files(name, record):
        digest.update((root / name / file).read_bytes())
    return digest.hexdigest()[:DIGITS]
