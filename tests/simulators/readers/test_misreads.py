"""Files that could be read wrongly without anyone noticing."""

import json
from datetime import datetime

import numpy as np
import pytest

from detectors.errors import InputError
from simulators.readers import open_recording
from tests.support.recordings import csv_text, ecg, edf_bytes, read, write_wfdb

II = ecg()[:, 0]
TIMES = np.arange(len(II)) / 250
RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=(40, len(II)))
EEG_UV = np.cumsum(NOISE, axis=1) * 2 + 20 * np.sin(2 * np.pi * 10 * TIMES)
WITHOUT_COMPLEXES = {
    "fibrillation": 0.4 * np.sin(2 * np.pi * 5 * TIMES + 2 * np.sin(3 * TIMES)) + 0.01 * NOISE[0],
    "asystole": 0.004 * NOISE[1],
    "asystole while ventilated": 0.004 * NOISE[1] + 0.3 * np.sin(TIMES * 1.3),
    "asystole, coarsely stored": 0.005 * (NOISE[2] > 2.5),
    "a flat line": 0 * TIMES,
}


def columns(heading, *values, separator=","):
    rows = (separator.join(f"{value:.10g}" for value in row) + "\n" for row in zip(*values, strict=True))
    return heading + "".join(rows)


@pytest.mark.parametrize(
    "heading", ["Timestamp,ECG (mV),GSR (kOhms)\n", "Timestamp,ECG (mV),drift\n", "aika,ECG (mV),drift\n", ""]
)
@pytest.mark.parametrize("preamble", ["", "# fs = 250\n"])
def test_a_drifting_sensor_is_no_clock(load, heading, preamble):
    stamps = np.round(5000 + TIMES * 1000 + NOISE[0] * 0.5)
    recording, samples = load(columns(preamble + heading, stamps, II, 401 + TIMES / 2))
    assert recording.fs == 250
    np.testing.assert_allclose(samples[:, 0], II, atol=1e-6)


def test_a_drifting_sensor_alone_gives_no_rate(load):
    with pytest.raises(InputError, match="--fs"):
        load(columns("ECG (mV),Temperature\n", II, 30 + TIMES / 2))


def biopac(time="sec", lengths="{0}", separator="\t", units=("Volts", "mV")):
    lines = [
        "C:\\lab\\session.acq",
        "4 msec/sample",
        "2 channels",
        "Analog input",
        units[0],
        "EKG, filtered",
        units[1],
    ]
    lines.append(separator.join([time] * bool(time) + ["CH1", "CH13", ""]))
    lines += [separator.join([""] * bool(time) + [lengths.format(3000)] * 2 + [""])] * bool(lengths)
    stamps = {"sec": [TIMES], "min": [(TIMES / 60).round(4)], "": []}[time]
    return columns("\n".join(lines) + "\n", *stamps, np.sin(TIMES).round(4), II, separator=separator)


@pytest.mark.parametrize("time", ["sec", "min", ""])
@pytest.mark.parametrize("lengths", ["{0}", "{0} samples", ""])
@pytest.mark.parametrize(("separator", "unit"), [("\t", "Volts"), (",", "")])
def test_biopac_text(load, time, lengths, separator, unit):
    recording, samples = load(biopac(time, lengths, separator, (unit, "mV")))
    assert (recording.fs, recording.leads, recording.warnings) == (250, ("EKG, filtered",), [])
    np.testing.assert_allclose(samples[:, 0], II, atol=1e-6)


def labchart(rows, begins_s=0, unit="mV", interval="0.004 s", timed=True):
    header = f"Interval=\t{interval}\nExcelDateTime=\t{46085.5 + begins_s / 86400:.16e}\t3/4/2026 12:00:00\n"
    header += "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tChannel 1\tECG\n"
    header += f"Range=\t10.000 V\t2.000 {unit}\nUnitName=\tmmHg\t*\n"
    values = II[rows] / (1000 if unit == "V" else 1)
    return columns(header, *[TIMES[: len(values)]] * timed, 80 + np.sin(TIMES[rows]), values, separator="\t")


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("mark", ".,")
def test_labchart_blocks_keep_their_times_and_units(load, timed, mark):
    text = labchart(np.s_[:1000], timed=timed) + labchart(np.s_[1500:], 6, "V", timed=timed)
    lines = text.replace(".", mark).splitlines()
    lines[300] += "\t#* cuff = on"
    recording, samples = load("\n".join(lines) + "\n")
    assert (recording.fs, recording.leads, recording.warnings) == (250, ("ECG",), [])
    assert recording.start == datetime(2026, 3, 4, 12)
    np.testing.assert_allclose(samples[:, 0], np.where((TIMES >= 4) & (TIMES < 6), np.nan, II), atol=1e-6)


def test_a_labchart_block_of_another_rate_is_not_read_at_the_first_one(load):
    recording, samples = load(labchart(np.s_[:2000]) + labchart(np.s_[2000:], 9, interval="1 ms"))
    assert len(samples) == 2000 and "another rate" in recording.warnings[0]


@pytest.mark.parametrize("count_line", ["%Number of channels = 4\n", "%\n"])
def test_openbci_without_a_heading(load, count_line):
    preamble = f"%OpenBCI Raw EEG Data\n{count_line}%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
    rail, knocks = 0 * II - 187500, np.arange(3000) % 200 == 0
    text = columns(
        preamble, np.arange(3000) % 256, EEG_UV[0], rail, II * 1000 - 17000, rail, *[knocks * II] * 3
    )
    recording, samples = load(text)
    assert (recording.leads, recording.unit, recording.warnings) == (("ch3",), "uV", [])
    np.testing.assert_allclose(samples[:, 0], II - 17, atol=1e-5)


def test_a_warning_names_the_channel_that_was_chosen(load):
    recording, _ = load(columns("", EEG_UV[0], EEG_UV[1], II * 1000), fs=250)
    assert recording.leads == ("ch3",) and recording.warnings[0].startswith("ch3: raw counts")


@pytest.mark.parametrize(("unit", "factor"), [("mV", 400), ("V", 1), ("uV", 1), ("mV", 0.001)])
def test_an_impossible_unit_is_not_believed(load, unit, factor):
    text = columns(f"t,ECG ({unit})\n", TIMES, II * factor)
    recording, samples = load(text)
    assert recording.unit == "counts" and "no ECG has a size of" in recording.warnings[0]
    np.testing.assert_allclose(samples[:, 0], II * factor, rtol=1e-6)
    recording, _ = load(text, unit=unit)
    assert recording.unit == unit and "check --unit" in recording.warnings[0]


def test_an_impossible_unit_in_a_header(tmp_path):
    header = write_wfdb(tmp_path).with_suffix(".hea")
    header.write_text(header.read_text().replace("1000/mV", "1/mV"))
    assert read(header)[0].unit == "counts"


def test_an_offset_pacing_and_artefacts_leave_the_unit_alone(load):
    values = II + 180 + 90 * (np.arange(3000) % 210 == 0) + 150 * NOISE[0] * (TIMES < 2)
    assert load(columns("t,ECG (mV)\n", TIMES, values))[0].unit == "mV"


@pytest.mark.parametrize("cell", ["start", "--:--", "2026-03-04T09:30:00Z+x"])
@pytest.mark.parametrize("width", [2, 3])
def test_text_in_the_first_time_cell(load, cell, width):
    lines = [",".join(line.split(",")[:width]) for line in csv_text().splitlines()]
    lines[1] = lines[1].replace("0.000", cell, 1)
    recording, samples = load("\n".join(lines) + "\n")
    assert (recording.leads, recording.unit) == (("II", "V1")[: width - 1], "mV")
    assert "left out: 1" in recording.warnings[0]
    np.testing.assert_allclose(samples, ecg()[1:, : width - 1], atol=1e-6)
    assert load("\n".join(lines[1:]) + "\n")[0].leads == ("ch1", "ch2")[: width - 1]


BANKS = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 11)]


@pytest.mark.parametrize(
    "names",
    [
        ["Fp1", "Fp2", "C3", "C4", "O1"],
        ["C3", "Cz", "C4", "C1", "C2"],
        ["Fc5.", "C5..", "C1..", "Iz.."],
        ["C3-A2", "C4-A1"],
        ["TP9", "AF7", "AF8", "TP10", "Right AUX"],
        BANKS,
        ["Flow (L/s)", "Volume (L)"],
        ["Kanal 1 (ml)", "Kanal 2 (cmH2O)"],
    ],
    ids=lambda names: names[0],
)
def test_a_file_of_other_signals_is_refused(load, names):
    with pytest.raises(InputError, match=r"no channel looks like ECG.*--leads"):
        load(columns(f"t,{','.join(names)}\n", TIMES, *EEG_UV[: len(names)]))


def test_an_ecg_beside_an_eeg_is_found_by_its_shape(load):
    assert load(columns("t,Fp1,C3,C4,EXG1,EXG2\n", TIMES, *EEG_UV[:4], II * 1000))[0].leads == ("EXG2",)
    data = (
        edf_bytes().replace(b"Acc X ", b"Cz    ").replace(b"ECG II", b"EXG3  ").replace(b"ECG V1", b"C3    ")
    )
    assert load(data)[0].leads == ("EXG3",)


def test_other_spellings_of_leads_are_kept(load):
    recording, samples = load(columns("t,D1,D2,D3,C1,x\n", TIMES, II / 2, II, II / 3, ecg()[:, 1], II))
    assert recording.leads == ("D2", "C1")
    np.testing.assert_allclose(samples, ecg(), atol=1e-6)
    assert load(columns("t,D2,A0\n", TIMES, EEG_UV[0], II))[0].leads == ("A0",)


def test_a_name_does_not_prove_an_ecg(load):
    recording, _ = load(columns("t,ECG (uV),other (mV)\n", TIMES, EEG_UV[0], II))
    assert recording.leads == ("ECG",)
    assert recording.warnings[0].endswith("other has them: choose it with --leads")


@pytest.mark.parametrize("rhythm", WITHOUT_COMPLEXES)
@pytest.mark.parametrize("name", ["ECG", "II", "V1", "C1", "D2", "ch1"])
def test_fibrillation_and_asystole_are_never_refused(load, rhythm, name):
    recording, samples = load(columns(f"t,{name} (mV)\n", TIMES, WITHOUT_COMPLEXES[rhythm]))
    assert (recording.leads, recording.unit) == ((name,), "mV")
    assert "fibrillation, asystole" in recording.warnings[0]
    np.testing.assert_allclose(samples[:, 0], WITHOUT_COMPLEXES[rhythm], atol=1e-6)


@pytest.mark.parametrize("rhythm", WITHOUT_COMPLEXES)
def test_fibrillation_and_asystole_keep_their_lead_beside_other_signals(load, rhythm):
    text = columns("t,Cz (uV),pacer (mV),II (mV)\n", TIMES, EEG_UV[0], II, WITHOUT_COMPLEXES[rhythm])
    assert load(text)[0].leads == ("II",)


@pytest.mark.parametrize(("fs", "is_doubted"), [(100, True), (250, False), (360, False), (1000, True)])
def test_an_implausible_heart_rate_names_the_flag(load, fs, is_doubted):
    recording, _ = load(columns("II (mV)\n", ecg(40)[:, 0]), fs=fs)
    assert ["--fs" in warning for warning in recording.warnings] == [True] * is_doubted
    assert fs != 100 or "times a minute" in recording.warnings[0]


def test_the_whole_recording_is_judged_and_not_its_beginning(tmp_path):
    late = np.r_[np.zeros((100_000, 2)), np.tile(ecg(), (100, 1))]
    assert read(write_wfdb(tmp_path, samples=late))[0].warnings == []
    early = np.r_[ecg(), np.tile(EEG_UV[:2].T / 1000, (100, 1))]
    assert "QRS" in read(write_wfdb(tmp_path, samples=early))[0].warnings[0]


@pytest.mark.parametrize("raw", [True, False])
def test_opensignals_cut_down_to_one_column(load, raw):
    device = {"sensor": ["ECG"], "column": ["nSeq", "A1"], "device": "bitalino", "resolution": [4, 10]}
    preamble = f"# OpenSignals\n# {json.dumps({'20:16': device | {'sampling rate': 250}})}\n# EndOfHeader\n"
    recording, samples = load(columns(preamble, np.round(512 + II * 1024 / 3) if raw else II))
    assert (recording.fs, recording.leads, recording.unit) == (250, ("ECG A1",), "mV")
    np.testing.assert_allclose(samples[:, 0], II, atol=0.002)


def test_an_edf_of_annotations_alone_is_told_so(tmp_path):
    import pyedflib

    with pyedflib.EdfWriter(str(path := tmp_path / "hypnogram.edf"), 0) as writer:
        writer.writeAnnotation(0, 30, "Sleep stage W")
    data = path.read_bytes()
    for duration in (b"0       ", b"1       "):
        path.write_bytes(data[:244] + duration + data[252:])
        with pytest.raises(InputError, match="only annotations"):
            read(path)


def test_a_file_of_many_leads_is_checked_when_all_are_read(tmp_path):
    (tmp_path / "three.csv").write_text(columns("I (mV),II (mV),V1 (mV)\n", II, II, II))
    recording = open_recording(tmp_path / "three.csv", fs=100)
    assert next(recording.with_all_leads.blocks()).shape[1] == 3 and not recording.warnings
    list(recording.with_all_leads.pieces())
    assert "times a minute" in recording.warnings[0]
