"""The formats of clinics and consumer devices."""

import gzip
import subprocess
import sys
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from detectors.errors import InputError
from simulators.readers import files, find_recordings, matlab
from simulators.readers.matlab_variables import variables_of
from simulators.readers.recording import Annotation, Wearer
from simulators.readers.scp_huffman import DEFAULT_TABLE, decode
from tests.support import formats as made
from tests.support.recordings import ecg, read, write_wfdb

START = datetime(2026, 3, 4, 9, 30)
BEATS = [200, 450, 903, 2001]
BOTH_LEADS = {
    "kardia": made.kardia_bytes,
    "aecg": made.aecg_bytes,
    "aecg in utf-16": lambda: made.aecg_bytes().decode().replace("utf-8", "utf-16").encode("utf-16"),
    "aecg, gzipped": lambda: gzip.compress(made.aecg_bytes()),
    "dicom": made.dicom_bytes,
    "dicom, implicit": lambda: made.dicom_bytes(syntax="1.2.840.10008.1.2"),
    "dicom, big-endian": lambda: made.dicom_bytes(syntax="1.2.840.10008.1.2.2"),
    "dicom, deflated": lambda: made.dicom_bytes(syntax="1.2.840.10008.1.2.1.99"),
    "scp, plain": lambda: made.scp_bytes(code=None, differences=0),
    "scp, plain differences": lambda: made.scp_bytes(code=None, differences=1),
    "scp, first differences": lambda: made.scp_bytes(differences=1),
    "scp, second differences": made.scp_bytes,
    "scp, own tables": lambda: made.scp_bytes(code=made.own_code),
    "scp, beat subtracted": lambda: made.scp_bytes(beats=BEATS),
    "acq": made.acq_bytes,
    "acq, compressed": lambda: made.acq_bytes(compressed=True),
    "matlab": made.matlab_bytes,
    "matlab, not compressed": lambda: made.matlab_bytes(compressed=False),
    "matlab, a lead a row in a structure": lambda: made.matlab_bytes(
        {"rec": {"signal": ecg().T, "srate": 250, "unit": "mV", "leads": np.array(["II", "V1"], object)}}
    ),
    "matlab, vectors and their time": lambda: made.matlab_bytes(
        {"t": np.arange(3000) / 250, "II_mV": ecg()[:, 0], "V1_mV": ecg()[:, 1], "resp": np.ones(9000)}
    ),
    "matlab, from Biopac": lambda: made.matlab_bytes(
        {"isi_units": "ms", "data": ecg(), "isi": 4, "labels": ["II", "V1"], "units": ["mV", "mV"]}
    ),
    "matlab 7.3": made.matlab_73_bytes,
    "matlab 7.3, a lead a row": lambda: made.matlab_73_bytes(ecg().T),
    "xlsx": made.xlsx_bytes,
    "xls": made.xls_bytes,
    "parquet": made.parquet_bytes,
    "parquet, with the rate in its metadata": lambda: made.parquet_bytes(timed=False, metadata={"fs": "250"}),
}


@pytest.mark.parametrize("form", BOTH_LEADS)
def test_every_format_gives_the_same_samples(load, form, monkeypatch):
    monkeypatch.setattr(files, "CHUNK_BYTES", 9001)
    monkeypatch.setattr(matlab, "BLOCK", 1100)
    recording, samples = load(BOTH_LEADS[form]())
    leads = tuple(lead.removeprefix("ECG ") for lead in recording.leads)
    assert (recording.fs, leads, recording.warnings) == (250, ("II", "V1"), [])
    assert recording.length in (None, 3000)
    np.testing.assert_allclose(samples, ecg(), atol=1e-6)


@pytest.mark.parametrize("make", [made.aecg_bytes, made.dicom_bytes, made.scp_bytes])
def test_the_patient_and_the_start(load, make):
    recording, _ = load(make())
    assert recording.wearer == Wearer("P-17", "Jo Müller", date(1953, 5, 8), "female")
    assert recording.start == START


def test_starts_and_markers(load):
    assert load(made.kardia_bytes())[0].start.isoformat() == "2026-03-04T09:30:00+01:00"
    assert load(made.parquet_bytes())[0].start == START
    assert load(made.acq_bytes())[0].annotations == [Annotation(2.0, None, "dizzy")]


def test_the_worked_example_of_the_scp_standard():
    samples = decode(bytes.fromhex("ff837fe0e6f1536559b65b964b9600"), 28, [DEFAULT_TABLE], differences=2)
    assert samples[:14].tolist() == [13, 14, 15, 14, 16, 18, 19, 20, 22, 22, 23, 23, 23, 22]
    assert samples[14:].tolist() == [22, 20, 17, 15, 12, 8, 6, 3, 1, 0, -2, -2, -3, -3]


def test_scp_that_is_thinned_between_its_complexes(load):
    slow = np.sin(np.arange(3000) / 60)[:, None].round(3) * [1, -1]
    for beat in BEATS:
        slow[beat - 40 : beat + 60] = ecg()[:100]
        slow[beat + 36 : beat + 70] = slow[beat - 50 : beat - 36] = 0
    recording, samples = load(made.scp_bytes(slow, beats=BEATS, thinning=4))
    assert (recording.fs, len(samples)) == (250, 3000)
    for beat in BEATS:
        np.testing.assert_allclose(samples[beat - 36 : beat + 36], slow[beat - 36 : beat + 36], atol=1e-6)
    np.testing.assert_allclose(samples[2200:2990], slow[2200:2990], atol=0.002)


def test_a_real_dicom_file_is_read_as_pydicom_scales_it():
    import pydicom.data

    path = pydicom.data.get_testdata_file("waveform_ecg.dcm", download=False)
    recording, samples = read(path)
    assert (recording.fs, recording.leads, len(recording.with_all_leads.leads)) == (1000, ("II", "V1"), 12)
    np.testing.assert_allclose(samples * 1000, pydicom.dcmread(path).waveform_array(0)[:, [1, 6]], atol=1e-3)
    with pytest.raises(InputError, match="holds a picture"):
        read(pydicom.data.get_testdata_file("CT_small.dcm", download=False))


def test_dicom_padding_is_missing(load):
    samples = ecg().copy()
    samples[2500:] = -15.9
    assert np.isnan(load(made.dicom_bytes(samples, padding=-32000))[1]).sum() == 1000


def test_files_of_matlab_itself_are_read_as_scipy_reads_them():
    folder, compared = Path(scipy.io.__file__).parent / "matlab/tests/data", 0
    for kind in ("double", "matrix", "minus", "multi", "3dmatrix"):
        for path in folder.glob(f"test{kind}_[5-7].*.mat"):
            for variable in variables_of(path):
                expected = scipy.io.loadmat(path)[variable.name]
                np.testing.assert_array_equal(variable.whole().reshape(variable.shape, order="F"), expected)
                compared += 1
    assert compared > 10
    nested = variables_of(folder / "teststructnest_6.1_SOL2.mat")
    assert (nested[1].name, nested[1].lines()) == ("teststructnest.two.three", ["number 3"])


def test_matlab_trials_are_not_taken_for_leads(load):
    trials = np.empty(2, object)
    trials[:] = [ecg()[:, 0], ecg()[::-1, 0]]
    recording, samples = load(made.matlab_bytes({"ecg": trials, "fs": 250}), unit="mV")
    assert "not the other arrays" in recording.warnings[0]
    np.testing.assert_allclose(samples, ecg()[:, :1], atol=1e-6)


def test_withings_gives_its_latest_recording_and_says_so(load):
    ii, v1 = made.microvolts().T
    rows = [
        ("2026-03-01 08:00:00", 250, v1),
        ("2026-03-04 09:30:00", 250, ii),
        ("2026-03-05 08:00:00", 2000, ii),
    ]
    recording, samples = load(made.withings_bytes(rows))
    assert (recording.leads, recording.start) == (("I (2026-03-04 09:30:00)",), START)
    assert "holds 2 recordings" in recording.warnings[0] and "--leads" in recording.warnings[0]
    np.testing.assert_allclose(samples, ecg()[:, :1], atol=1e-6)
    recording, samples = load(made.withings_bytes(rows), leads="2")
    assert (recording.start, recording.warnings) == (datetime(2026, 3, 1, 8), [])
    np.testing.assert_allclose(samples, ecg()[:, 1:], atol=1e-6)
    with pytest.raises(InputError, match="not recorded together"):
        load(made.withings_bytes(rows), leads="1,2")


def test_withings_columns_in_any_order(load):
    signal = ",".join(map(str, made.microvolts()[:, 0]))
    _, samples = load(f'totalsize;signal;wearposition;frequency\n"6;000";"{signal}";1;250\n')
    np.testing.assert_allclose(samples, ecg()[:, :1], atol=1e-6)


def test_aecg_leads_recorded_in_turn_are_not_put_side_by_side(load):
    ii, v1 = made.microvolts().T
    sets = made.aecg_set({"V1": v1[:625]}, "20260304093005") + made.aecg_set({"II": ii})
    recording, samples = load(made.aecg_bytes(sets=sets))
    assert (recording.leads, recording.start, len(samples)) == (("II",), START, 3000)
    rounded = made.aecg_set({"II": ii}, step='value="0.002778" unit="s"')
    assert load(made.aecg_bytes(sets=rounded))[0].fs == 360


@pytest.mark.parametrize(
    "stamp", [lambda step: START + step, lambda step: (START + step).time(), lambda step: step]
)
def test_excel_times(load, stamp):
    rows = [[stamp(timedelta(milliseconds=4 * i)), value] for i, value in enumerate(ecg()[:1500, 0])]
    recording, samples = load(made.xlsx_bytes({"A": [["Time", "ECG (mV)"], *rows]}))
    assert recording.fs == 250
    np.testing.assert_allclose(samples, ecg()[:1500, :1], atol=1e-6)


def test_an_excel_error_is_a_missing_sample(load):
    rows = [["ECG (mV)"], *ecg()[:1500, :1].tolist()]
    rows[501] = ["#DIV/0!"]
    _, samples = load(made.xlsx_bytes({"A": rows}), fs=250)
    assert (len(samples), np.flatnonzero(np.isnan(samples)).tolist()) == (1500, [500])


def test_excel_says_which_sheet_it_read(load):
    sheets = {"Motion": made.table_rows(ecg()[:300] * 0), "ECG": made.table_rows(ecg()[:1500])}
    recording, samples = load(made.xlsx_bytes(sheets))
    assert len(samples) == 1500 and "only the sheet 'ECG'" in recording.warnings[0]


@pytest.mark.parametrize(
    "make",
    [
        made.kardia_bytes,
        made.withings_bytes,
        made.scp_bytes,
        lambda: made.matlab_bytes({"fs": 250, "II_mV": ecg()[:, 0]}, compressed=False),
    ],
)
def test_a_file_cut_short_gives_what_is_whole(load, make):
    recording, samples = load(make()[:-600])
    assert any("truncated" in warning for warning in recording.warnings)
    present = samples[np.isfinite(samples).all(axis=1)]
    assert 2000 < len(present) < 3000
    np.testing.assert_allclose(present, ecg()[: len(present), : present.shape[1]], atol=1e-6)


@pytest.mark.parametrize("make", [made.kardia_bytes, lambda: made.scp_bytes(code=None, differences=0)])
def test_a_wrong_checksum_is_told(load, make):
    data = bytearray(make())
    data[-100] ^= 1
    assert "checksum" in load(bytes(data))[0].warnings[0]


NUMBERS = b"".join(b"<v>\n%d\n</v>\n" % value for value in range(500))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'<?xml version="1.0"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG>' + NUMBERS, "GE MUSE"),
        ("<?xml version='1.0'?>\n<restingecgdata>".encode("utf-16"), "Philips"),
        (b"<samples>\n" + NUMBERS, "XML of the kind <samples>"),
        (b"<!DOCTYPE html><html><br>", "web page"),
        (b'{\n"resourceType": "Observation"}', "FHIR"),
        (b"GDF 2.10" + bytes(300), "GDF"),
        (b"@ MFR Standard 12 leads", "MFER"),
        (b"RIFF\0\0\0\0WAVEfmt ", "sound"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"PK\x03\x04" + bytes(26) + b"PK\x05\x06" + bytes(18), "zip archive"),
        (gzip.compress(gzip.compress(b"1\n2\n")), "gzip file inside another"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Office document"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_refused_by_name(load, content, name):
    with pytest.raises(InputError, match=f"this is .*{name}"):
        load(content, fs=250)


def test_only_text_comes_from_a_stream():
    code = "from simulators.readers import open_recording; open_recording('-', fs=250)"
    result = subprocess.run([sys.executable, "-c", code], input=made.aecg_bytes(), capture_output=True)
    assert b"standard input: only a table of text" in result.stderr


@pytest.mark.parametrize(
    ("module", "form"),
    [
        ("pydicom", "dicom"),
        ("openpyxl", "xlsx"),
        ("xlrd", "xls"),
        ("pyarrow", "parquet"),
        ("bioread.reader", "acq"),
        ("h5py", "matlab 7.3"),
    ],
)
def test_a_missing_library_names_the_extra(load, monkeypatch, module, form):
    data = BOTH_LEADS[form]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"holterd\[formats\]"):
        load(data)


def test_no_library_is_imported_before_a_file_needs_it():
    code = "import sys, simulators.readers; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "simulators.readers.dicom" in loaded
    assert not {"pydicom", "openpyxl", "xlrd", "pyarrow", "bioread", "h5py", "scipy.io"} & set(loaded)


def test_a_folder_gives_the_new_formats_and_not_their_companions(tmp_path):
    write_wfdb(tmp_path)
    contents = {"a.xml": made.aecg_bytes(), "b.mat": b"", "c.dcm": b"", "rec.mat": b"", "~$d.xlsx": b""}
    for name, data in (contents | {"notes.xml": b"<?xml version='1.0'?><PSGAnnotation/>"}).items():
        (tmp_path / name).write_bytes(data)
    assert [Path(path).name for path in find_recordings([tmp_path])] == ["a.xml", "b.mat", "c.dcm", "rec.hea"]


@pytest.mark.parametrize("folder", ["made/", "a/b/", "/home/jo/", "C:\\data\\"])
@pytest.mark.parametrize("name", ["rec", "100"])
def test_a_wfdb_header_with_a_folder_in_its_names(tmp_path, folder, name):
    header = write_wfdb(tmp_path, name).with_suffix(".hea")
    header.write_text("".join(folder + line for line in header.read_text().splitlines(keepends=True)))
    np.testing.assert_allclose(read(header)[1], ecg(), atol=1e-6)
