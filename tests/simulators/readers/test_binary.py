"""EDF, BDF, ISHNE and NumPy files."""

import gzip
import io
import tracemalloc
from datetime import datetime

import numpy as np
import pyedflib
import pytest

from detectors.errors import InputError
from tests.support.recordings import ecg, edf_bytes, ishne_bytes, read

START = datetime(2026, 3, 4, 9, 30)


def npy_bytes(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def patched(data, at, text):
    return data[:at] + text + data[at + len(text) :]


@pytest.mark.parametrize("kind", ["EDF", "EDFPLUS", "BDF", "BDFPLUS"])
def test_edf_and_bdf_agree_with_pyedflib(tmp_path, kind):
    path, top = str(tmp_path / "x.edf"), 2 ** (23 if "BDF" in kind else 15)
    channels = [("Pulse", "bpm", 1), ("EEG Fz", "uV", 100), ("ECG II", "uV", 250), ("EKG V1", "mV", 250)]
    ranges = {"physical_min": -3000, "physical_max": 4000, "digital_min": -top, "digital_max": top - 1}
    with pyedflib.EdfWriter(path, 4, getattr(pyedflib, f"FILETYPE_{kind}")) as writer:
        writer.setSignalHeaders(
            [{"label": n, "dimension": u, "sample_frequency": fs} | ranges for n, u, fs in channels]
        )
        writer.setStartdatetime(START)
        writer.writeSamples([np.zeros(12), np.zeros(1200), ecg()[:, 0] * 1000, ecg()[:, 1].copy()])
        if "PLUS" in kind:
            writer.writeAnnotation(3.5, 2, "Schwindel ü")
    recording, samples = read(path)
    assert (recording.fs, recording.leads, recording.start) == (250, ("ECG II", "EKG V1"), START)
    assert recording.annotations == [(3.5, 2, "Schwindel ü")] * ("PLUS" in kind)
    with pyedflib.EdfReader(path) as reader:
        expected = np.column_stack([reader.readSignal(2) / 1000, reader.readSignal(3)])
    np.testing.assert_allclose(samples, expected, atol=1e-5)


def test_discontinuous_edf_has_gaps(load):
    recording, samples = load(edf_bytes(onsets=[0.25 + i + 2.5 * (i >= 4) for i in range(12)]))
    assert (recording.format, recording.start) == ("EDF+D", START.replace(microsecond=250_000))
    assert recording.annotations == [(1.5, 2, "dizzy")]
    np.testing.assert_allclose(samples, np.insert(ecg(), [1000] * 625, np.nan, axis=0), atol=1e-6)


WHOLE = {
    "edf": edf_bytes,
    "edf with a record count of -1": lambda: edf_bytes(count=-1),
    "ishne": ishne_bytes,
    "ishne counting all leads": lambda: ishne_bytes(samples=6000),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", WHOLE)
def test_whole_files(load, kind, pack):
    recording, samples = load(pack(WHOLE[kind]()))
    assert (recording.fs, recording.length, recording.start, recording.warnings) == (250, 3000, START, [])
    np.testing.assert_allclose(samples, ecg(), atol=1e-6)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "make", [edf_bytes, lambda: edf_bytes(count=-1), ishne_bytes, lambda: npy_bytes(ecg())]
)
def test_truncated_files_give_what_is_whole(load, make, pack):
    data = pack(make())
    recording, samples = load(data[: len(data) * 3 // 4 + 1], fs=250)
    assert 1750 <= len(samples) < 2500 and "truncated" in recording.warnings[0]
    np.testing.assert_allclose(samples, ecg()[: len(samples)], atol=1e-6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: edf_bytes()[:200], "ends inside"),
        (lambda: edf_bytes()[:1024], "no samples"),
        (lambda: edf_bytes(count=99999999), "claims a size"),
        (lambda: patched(edf_bytes(), 252, b"9999"), "claims 9999 signals"),
        (lambda: patched(edf_bytes(), 256 + 216 * 3, b"99999999"), "claims a size"),
        (lambda: patched(edf_bytes(), 184, b"512 "), "contradicts its 3 signals"),
        (lambda: patched(edf_bytes(), 244, b"0"), "duration of 0"),
        (lambda: patched(edf_bytes(), 244, b"soon"), "not a number"),
        (lambda: patched(edf_bytes(), 256 + 128 * 3 + 8, b"-32768"), "equal minimum and maximum"),
        (lambda: edf_bytes(onsets=[0, 1, 2, 1, *range(4, 12)]), "cannot follow"),
        (lambda: edf_bytes(onsets=[0, *range(10**12, 10**12 + 11)]), "cannot follow"),
        (lambda: ishne_bytes()[:300], "ends inside"),
        (lambda: ishne_bytes(samples=2**31 - 1), "claims a size"),
        (lambda: ishne_bytes(leads=30000), "30000 leads"),
        (lambda: ishne_bytes(fs=-9), "sampling rate"),
        (lambda: ishne_bytes(ecg_offset=2**31 - 1), "puts the samples at"),
        (lambda: npy_bytes(ecg()).replace(b"(3000, 2), }       ", b"(9999999999, 2), } "), "claims a size"),
        (lambda: npy_bytes(np.array([{"a": 1}] * 9)), "not numbers"),
        (lambda: npy_bytes(np.zeros((4, 5, 6))), "not one recording"),
        (lambda: npy_bytes(ecg()), "--fs"),
    ],
)
def test_a_bad_file_is_refused_by_name_in_little_memory(load, make, cause):
    data = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            load(data)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "arrange", [np.array, np.transpose, np.asfortranarray, lambda a: a.T.copy().astype(">f4")]
)
def test_npy_either_way_round(load, arrange):
    recording, samples = load(npy_bytes(arrange(ecg())), fs=250, leads="II,V1")
    assert (recording.leads, recording.unit) == (("II", "V1"), "mV")
    np.testing.assert_allclose(samples, ecg(), atol=1e-6)


def test_npy_with_a_time_field(load):
    array = np.rec.fromarrays([np.arange(3000) * 4, ecg()[:, 0] * 1000], names="time_ms,ecg_uV")
    recording, samples = load(npy_bytes(array))
    assert (recording.fs, recording.leads, recording.unit) == (250, ("ecg",), "uV")
    np.testing.assert_allclose(samples, ecg()[:, :1], atol=1e-6)


def test_real_ishne_and_challenge_files(exports):
    recording, limb = read(exports / "ishne_12_leads.ecg", leads="I,III")
    _, chosen = read(exports / "ishne_12_leads.ecg")
    assert (recording.fs, recording.length, len(recording.channels)) == (1000, 95573, 12)
    np.testing.assert_allclose(limb[0], [0.015, 0.025], atol=1e-6)  # 3 and 5 counts of 5,000 nV
    np.testing.assert_allclose(limb.sum(axis=1), chosen[:, 0], atol=0.011)  # I + III = II
    # The headers state each signal's first value.
    for name, fs, leads, first in (
        ("A00001", 300, ("ECG",), [-0.127]),
        ("E00271", 500, ("II", "V1"), [-0.073, 0.029]),
    ):
        recording, samples = read(exports / name)
        assert (recording.fs, recording.leads, recording.unit) == (fs, leads, "mV")
        np.testing.assert_allclose(samples[0], first, atol=1e-6)
