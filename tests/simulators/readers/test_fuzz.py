"""A damaged file gives samples or an InputError of one line, and nothing else."""

import gzip
import io
import json
import os
import random
import re

import numpy as np
import pytest

from detectors.errors import InputError
from simulators.readers import open_recording
from simulators.readers.recording import BLOCK
from tests.support import formats as made
from tests.support.recordings import csv_text, ecg, edf_bytes, ishne_bytes, write_wfdb

ROUNDS = int(os.environ.get("HOLTERD_FUZZ_ROUNDS", 60))
HOSTILE = [
    b"",
    b"0",
    b"-1",
    b"99999999",
    b"9" * 40,
    b"1e308",
    b"1e-300",
    b"nan",
    b"inf",
    b'"',
    b"\n",
    b",",
    b";",
]
HOSTILE += [b"\0", b"\xff", b"[", b"{", b":", b"~", b"/", b"\xc2\xb2", b" ", b"#", b"\x14", b"x9", b"+9"]
SHORT = ecg()[:150]
LABCHART = "Interval=\t0.004 s\nExcelDateTime=\t4.6e+004\nChannelTitle=\tECG\nRange=\t10.0 mV\n"
MATLAB = {"rec": {"fs": 250, "leads": np.array(["II", "V1"], object), "ecg": SHORT}}
DEVICE = {
    "sensor": ["ECG"],
    "column": ["nSeq", "A1"],
    "sampling rate": 100,
    "resolution": [4, 10],
    "device": "bitalino",
}


def rows(heading, row):
    return (heading + "".join(row(i, round(a * 1000)) + "\n" for i, a in enumerate(SHORT[:, 0]))).encode()


def npy():
    np.save(buffer := io.BytesIO(), np.column_stack([np.arange(150) / 250, SHORT]))
    return buffer.getvalue()


SEEDS = {
    "x.edf": lambda: edf_bytes(onsets=[0, 1, 5], seconds=3),
    "x.ecg": ishne_bytes,
    "x.npy": npy,
    "x.hea": lambda: (
        b"x 2 250 1000 9:30:00 4/3/2026\n"
        b"rec.dat 212x2:1+4 200(5)/mV 12 0 0 0 0 I\nrec.dat 212x2 200 12 0 0 0 0 II\n"
    ),
    "segments.hea": lambda: b"x/3 2 250\nrec 3000\n~ 100\nrec 3000\n",
    "x.csv": lambda: csv_text(SHORT).encode(),
    "x.csv.gz": lambda: gzip.compress(csv_text(SHORT).encode(), mtime=0),
    "watch.csv": lambda: rows(
        'Date,2026-03-04 09:30:00 +0100\nDevice,"Watch5,1"\nRate,512 Hz\nUnit,µV\n', lambda i, a: f"{a},0{i}"
    ),
    "dates.txt": lambda: rows("time;ecg\n", lambda i, a: f"2026-03-04T09:30:00.{i // 4 * 16:03}Z;{a}"),
    "opensignals.txt": lambda: rows(f"# {json.dumps({'a': DEVICE})}\n", lambda i, a: f"{i % 16}\t{a}"),
    "monitor.log": lambda: rows("", lambda i, a: f"09:30:00.{i * 4:03} -> ecg:{a}"),
    "batches.csv": lambda: rows("t,samples\n", lambda i, a: f'{i * 16},"[{a}, {a + 1}, {a}, 3]"'),
    "x.json": lambda: rows("[", lambda i, a: json.dumps({"Timestamp": i * 8, "Samples": [a, a + 1]})),
    "biopac.txt": lambda: rows(
        "4 msec/sample\n1 channels\nECG\nmV\nsec\tCH1\n\t150\n", lambda i, a: f"{i / 250}\t{a}"
    ),
    "labchart.txt": lambda: 2 * rows(LABCHART, lambda i, a: f"{i / 250}\t{a}"),
    "openbci.txt": lambda: rows(
        "%OpenBCI Raw EEG Data\n%Sample Rate = 250 Hz\n", lambda i, a: f"{i},{a},0,0,0,1"
    ),
    "withings.csv": lambda: made.withings_bytes([("2026-03-04 09:30:00", 250, range(150))] * 2),
    "x.atc": lambda: made.kardia_bytes(SHORT),
    "x.xml": lambda: made.aecg_bytes(SHORT),
    "x.dcm": lambda: made.dicom_bytes(SHORT),
    "x.scp": lambda: made.scp_bytes(ecg()[:400], beats=[100, 250], thinning=4),
    "tables.scp": lambda: made.scp_bytes(SHORT, code=made.own_code),
    "x.acq": lambda: made.acq_bytes(SHORT),
    "packed.acq": lambda: made.acq_bytes(SHORT, compressed=True),
    "x.mat": lambda: made.matlab_bytes(MATLAB, compressed=False),
    "packed.mat": lambda: made.matlab_bytes(MATLAB),
    "hdf.mat": lambda: made.matlab_73_bytes(SHORT),
    "x.xlsx": lambda: made.xlsx_bytes({"A": made.table_rows(SHORT)}),
    "x.xls": lambda: made.xls_bytes(SHORT),
    "x.parquet": lambda: made.parquet_bytes(SHORT),
}


def damage(data, chance):
    for _ in range(chance.choice([1, 1, 2, 6])):
        reach = chance.choice([60, 300, 1300, len(data)])
        at = chance.randrange(min(reach, len(data)) + 1)
        token = chance.choice([*HOSTILE, chance.randbytes(2)])
        match chance.randrange(8):
            case 0:
                data = data[:at]
            case 1:
                data = data[:at] + token + data[at:]
            case 2 | 3 | 4:
                data = data[:at] + token + data[at + len(token) :]
            case _:
                data = data[:at] + re.sub(rb"[\d.]+", lambda _, token=token: token, data[at:], count=1)
    return data


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_damage_never_crashes(tmp_path, name):
    write_wfdb(tmp_path)
    path, chance, original, opened = tmp_path / name, random.Random(name), SEEDS[name](), 0
    for round_ in range(ROUNDS):
        path.write_bytes(damage(original, chance) if round_ else original)
        try:
            recording = open_recording(path)
            assert recording.fs > 0 and 1 <= len(recording.leads) <= 2
            for _, piece in zip(range(50), recording.pieces(), strict=False):
                if isinstance(piece, np.ndarray):
                    assert piece.dtype == np.float32 and not np.isinf(piece).any()
                    assert len(piece) <= BLOCK and piece.shape[1] == len(recording.leads)
                else:
                    assert piece > 0
            opened += 1
        except InputError as error:
            assert round_ and len(str(error).splitlines()) == 1
    assert 0 < opened < ROUNDS
