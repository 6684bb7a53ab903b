"""WFDB records, against the wfdb package."""

from datetime import datetime

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from detectors.errors import InputError
from simulators.readers import find_recordings, wfdb_signals
from tests.support.recordings import ecg, read, write_wfdb


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(wfdb_signals, "BLOCK", 700)


def reference(path, **options):
    return wfdb.rdrecord(str(path), **options).p_signal.astype(np.float32)


@pytest.mark.parametrize("format_", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
def test_every_packing_of_random_bytes(tmp_path, format_):
    words = np.random.default_rng(format_).integers(0, 2**30 if format_ == 311 else 2**32, 7500)
    words.astype("<u4").tofile(tmp_path / "r.dat")
    lines = [f"r.dat {format_} 12.5(3)/mV 12 0 7 0 0 {lead}" for lead in ("I", "II", "V1")]
    (tmp_path / "r.hea").write_text("\n".join(["r 3 128.5 2001", *lines, ""]))
    recording, samples = read(tmp_path / "r")
    assert (recording.fs, recording.leads, recording.length) == (128.5, ("II", "V1"), 2001)
    np.testing.assert_array_equal(samples, reference(tmp_path / "r")[:, 1:])


@pytest.mark.parametrize("format_", ["508", "516", "524"])
def test_flac(tmp_path, format_):
    signal = ecg().copy()
    signal[100:120, 1] = np.nan
    wfdb.wrsamp("r", 250, ["mV"] * 2, ["II", "V1"], signal, fmt=[format_] * 2, write_dir=str(tmp_path))
    np.testing.assert_array_equal(read(tmp_path / "r.dat")[1], reference(tmp_path / "r"))


def test_truncated_flac(tmp_path):
    wfdb.wrsamp("r", 250, ["mV"] * 2, ["II", "V1"], ecg(120).copy(), fmt=["516"] * 2, write_dir=str(tmp_path))
    whole, data = reference(tmp_path / "r"), (tmp_path / "r.dat").read_bytes()
    (tmp_path / "r.dat").write_bytes(data[: len(data) * 2 // 3])
    recording, samples = read(tmp_path / "r")
    assert len(samples) > len(whole) / 2 and "truncated" in recording.warnings[0]
    np.testing.assert_array_equal(samples, whole[: len(samples)])


def test_each_signal_keeps_its_own_rate(tmp_path):
    (tmp_path / "r.dat").write_bytes(np.random.default_rng(0).bytes(36_000))
    lines = ["r 3 62.5 2000", "r.dat 16 1/mmHg 16 0 0 0 0 ABP"]
    lines += [f"r.dat 16x4 200/mV 16 0 0 0 0 {lead}" for lead in ("II", "V")]
    (tmp_path / "r.hea").write_text("\n".join(lines) + "\n")
    recording, samples = read(tmp_path / "r.hea")
    expected = wfdb.rdrecord(str(tmp_path / "r"), smooth_frames=False).e_p_signal[1:]
    assert (recording.fs, recording.leads) == (250, ("II", "V"))
    np.testing.assert_array_equal(samples, np.float32(expected).T)
    with pytest.raises(InputError, match="one rate"):
        read(tmp_path / "r", leads="II,ABP")


def test_skew_offset_and_separate_files(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.dat").write_bytes(np.random.default_rng(ord(name)).bytes(4010))
    lines = ["r 2 250 2000", "a.dat 16:5 200/mV 16 0 0 0 0 I", "b.dat 16+10 200/mV 16 0 0 0 0 II"]
    (tmp_path / "r.hea").write_text("\n".join(lines) + "\n")
    np.testing.assert_array_equal(read(tmp_path / "r")[1], reference(tmp_path / "r"))


def test_segments_of_a_fixed_layout(tmp_path):
    write_wfdb(tmp_path, "a", samples=ecg()[:1000])
    write_wfdb(tmp_path, "b", samples=ecg()[1000:])
    (tmp_path / "r.hea").write_text("r/2 2 250 3000\na 1000\nb 2000\n")
    np.testing.assert_array_equal(read(tmp_path / "r")[1], reference(tmp_path / "r"))
    assert find_recordings([tmp_path]) == [str(tmp_path / "r.hea")]


def test_segments_of_a_variable_layout(tmp_path):
    write_wfdb(tmp_path, "a")
    (tmp_path / "b.hea").write_text("b 1 250 500\na.dat 16 400/mV 16 0 0 0 0 V1\n")
    signals = "".join(f"~ 0 200/mV 16 0 0 0 0 {name}\n" for name in ("PLETH", "II", "V1"))
    (tmp_path / "l.hea").write_text("l 3 250 0\n" + signals)
    (tmp_path / "r.hea").write_text("r/4 3 250 3600 09:30:00 04/03/2026\nl 0\na 3000\n~ 100\nb 500\n")
    recording, samples = read(tmp_path / "r")
    assert (recording.leads, recording.start) == (("II", "V1"), datetime(2026, 3, 4, 9, 30))
    np.testing.assert_array_equal(samples, reference(tmp_path / "r")[:, 1:])


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize("when", ["2020-05-05 14:50:55", "05-May-2020 14:50:55"])
def test_challenge_headers_with_mat_signals(tmp_path, version, when):
    savemat(tmp_path / "A1.mat", {"val": np.round(ecg().T * 1000).astype("i2")}, format=version)
    signals = "".join(f"A1.mat 16+24 1000/mv 16 0 0 0 0 {lead} \r\n" for lead in ("II", "V1"))
    (tmp_path / "A1.hea").write_text(f"A1.mat 2 250 3000 {when} \r\n{signals}#Age: 83")
    recording, samples = read(tmp_path / "A1.mat")
    assert (recording.name, recording.start) == ("A1", datetime(2020, 5, 5, 14, 50, 55))
    np.testing.assert_allclose(samples, ecg(), atol=1e-6)


def test_a_truncated_record_gives_its_whole_frames(tmp_path):
    record = write_wfdb(tmp_path)
    record.with_suffix(".dat").write_bytes(record.with_suffix(".dat").read_bytes()[:4003])
    recording, samples = read(record)
    assert recording.warnings == ["truncated: the header promises 12.0 s, and 4.0 s are whole"]
    np.testing.assert_allclose(samples, ecg()[:1000], atol=1e-6)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "empty"),
        ("hello there", "not a line of a WFDB header"),
        ("rec 2 250 3000\nrec.dat 16", "claims 2 signals and describes 1"),
        ("rec 1000000000 250 3000\nrec.dat 16", "claims 1,000,000,000 signals"),
        ("rec 1 0 3000\nrec.dat 16", "sampling rate of 0"),
        ("rec 1 250 1000000000000\nrec.dat 16", "claims a size of 2,000.0 GB"),
        ("rec 1 250 10\nrec.dat 16x999999999", "frame size"),
        ("rec 1 250 3000\nrec.dat 17", "17 is not a WFDB signal format"),
        ("rec 1 250 3000\nrec.dat 516", "not the FLAC file"),
        ("rec 1 250 3000\nother.dat 16", "other.dat is missing"),
        ("rec 1 250 3000\n../rec.dat 16", "outside its folder"),
        ("rec/1 1 250 3000\nrec 3000", "segments of its own"),
        ("rec/1 1 250 3000\na 20", "add up to 20"),
    ],
)
def test_a_bad_header_names_its_fault(tmp_path, header, cause):
    write_wfdb(tmp_path).with_suffix(".hea").write_text(header)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "rec")


@pytest.mark.parametrize("record", ["mitdb/100", "svdb/800", "af-2017/A00002"])
def test_real_records_by_name(data, monkeypatch, record):
    monkeypatch.undo()
    np.testing.assert_array_equal(read(record)[1], reference(data / record))
