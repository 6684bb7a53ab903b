"""A short ECG, and writers of the binary formats for tests that need to break them."""

import subprocess
import sys
from functools import cache

import numpy as np

from simulators.readers import open_recording
from simulators.readers.ishne import HEADER
from simulators.synthetic import synthesize


@cache
def ecg(seconds=12, fs=250):
    """Leads II and V1 in mV, in whole microvolts."""
    samples = synthesize(seconds, fs=fs, seed=1).samples.astype(float).round(3)
    samples.flags.writeable = False
    return samples


def read(source, **options):
    """The recording, and all its samples: in mV unless they are counts."""
    recording = open_recording(source, **options)
    samples = np.concatenate(list(recording.blocks())).astype(float)
    return recording, samples * {"uV": 1e-3, "V": 1e3}.get(recording.unit, 1)


def holterd(*arguments, **options):
    command = [sys.executable, "-m", "holterd", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def csv_text(samples=None, fs=250):
    samples = ecg() if samples is None else samples
    rows = (f"{i / fs:.3f},{a:.3f},{b:.3f}\n" for i, (a, b) in enumerate(samples))
    return "time (s),II (mV),V1 (mV)\n" + "".join(rows)


def edf_bytes(onsets=None, count=None, seconds=12):
    """One-second records of an accelerometer and two leads in µV. With `onsets` it is EDF+D."""
    signals = [("Acc X", "mg", 25), ("ECG II", "µV", 250), ("ECG V1", "µV", 250)]
    signals += [("EDF Annotations", "", 30)] if onsets else []
    fields = [
        ("0", 8),
        ("X X X X", 80),
        ("Startdate 04-MAR-2026 X X X", 80),
        ("04.03.26", 8),
        ("09.30.00", 8),
    ]
    fields += [(256 * (len(signals) + 1), 8), ("EDF+D" if onsets else "", 44), (count or seconds, 8), (1, 8)]
    fields += [(len(signals), 4)]
    columns = [(name, "", unit, -32768, 32767, -32768, 32767, "", size, "") for name, unit, size in signals]
    for values, width in zip(zip(*columns, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        fields += [(value, width) for value in values]
    data = "".join(str(value).ljust(width) for value, width in fields).encode("latin-1")
    for i, second in enumerate(np.split(np.round(ecg(seconds) * 1000).astype("<i2"), seconds)):
        data += bytes(50) + second.T.tobytes()
        if onsets:
            note = f"+{onsets[i] + 0.5}\x152\x14dizzy\x14\0" * (i == 1)
            data += f"+{onsets[i]}\x14\x14\0{note}".encode().ljust(60, b"\0")
    return data


def ishne_bytes(**changes):
    header = np.zeros((), HEADER)
    fields = {"magic": b"ISHNE1.0", "samples": len(ecg()), "ecg_offset": 530, "leads": 2, "fs": 250}
    fields |= {"lead_codes": [6, 11] + [-9] * 10, "resolution_nv": 1000}
    fields |= {"day_month_year": (4, 3, 2026), "hour_minute_second": (9, 30, 0)}
    for name, value in (fields | changes).items():
        header[name] = value
    return header.tobytes() + b"comment." + np.round(ecg() * 1000).astype("<i2").tobytes()


def write_wfdb(folder, name="rec", length=None, samples=None):
    """A record in format 16. Returns its path without an extension."""
    samples = ecg() if samples is None else samples
    lines = [f"{name} 2 250 {length or len(samples)}"]
    lines += [f"{name}.dat 16 1000/mV 16 0 0 0 0 {lead}" for lead in ("II", "V1")]
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n")
    np.where(np.isnan(samples), -32768, np.round(samples * 1000)).astype("<i2").tofile(folder / f"{name}.dat")
    return folder / name
