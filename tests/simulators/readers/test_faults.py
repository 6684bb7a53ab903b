"""The same 40 s of mitdb 119 as many devices save them, from the file to the beats."""

import csv

import pytest

from holterd import Monitor, open_recording

# The rate, the unit and the leads.
EXPECTED = {
    "shimmer_gsr.csv": (128, "mV", "II"),
    "arduino_976hz.csv.gz": (976.56, "counts", "ADC"),
    "polar_stamps_step_back.csv": (130, "uV", "ecg"),
    "polar_packets_swapped.csv": (130, "uV", "ecg"),
    "biopac.txt": (200, "mV", "ECG (.5 - 35 Hz)"),
    "biopac_samples_row.csv": (200, "mV", "ECG (.5 - 35 Hz)"),
    "biopac_no_time.txt": (200, "mV", "ECG (.5 - 35 Hz)"),
    "labchart.txt": (200, "mV", "ECG"),
    "labchart_blocks.txt": (200, "mV", "ECG"),
    "labchart_no_time.txt": (200, "mV", "ECG"),
    "openbci_old.txt.gz": (250, "uV", "ch4"),
    "openbci_new.txt.gz": (250, "uV", "EXG Channel 3"),
    "counts_called_mv.txt": (250, "counts", "ch1"),
    "withings_signal.csv": (300, "uV", "I"),
    "hl7_aecg.xml": (250, "uV", "II", "V1"),
    "kardia.atc": (300, "uV", "I"),
    "dicom.dcm": (250, "uV", "II"),
    "scp_ecg.scp": (250, "uV", "II"),
    "matlab.mat": (250, "mV", "ecg"),
    "excel.xlsx": (250, "mV", "ECG"),
    "folder_in_header.hea": (360, "mV", "II"),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_every_layout_gives_the_expected_beats(exports, name):
    if not (path := exports.parent / "faults" / name).is_file():
        pytest.skip("HOLTERD_DATA has no folder of faults")
    recording = open_recording(path)
    assert (recording.fs, recording.unit, *recording.leads) == EXPECTED[name]
    monitor = Monitor(recording.fs, recording.leads, recording.unit)
    events = [event for block in recording.blocks() for event in monitor.push(block)] + monitor.finish()
    assert monitor.position / recording.fs == pytest.approx(40, abs=0.002)
    beats = [event for event in events if event["type"] == "beat"]
    expected = list(csv.DictReader((exports / "expected.csv").read_text().splitlines()))
    assert [beat["label"] for beat in beats] == [beat["class"] for beat in expected]
    times = [beat["sample"] / recording.fs for beat in beats]
    assert times == pytest.approx([float(beat["seconds"]) for beat in expected], abs=0.15)
    assert {event["kind"] for event in events if event["type"] == "alert"} <= {"bigeminy"}
    assert not any("QRS" in warning or "a minute" in warning for warning in recording.warnings)
