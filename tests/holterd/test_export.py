"""Each format is read back by a library that had no part in writing it."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb
from fhir.resources.R4B.bundle import Bundle

from detectors.errors import HolterdError
from holterd.export import FORMATS, export
from stream.store import RecordingInfo, open_store
from tests.support.recordings import holterd
from tests.support.stores import BED, alert, beat, score, wave, write

SAMPLES = wave(20_100)
SAMPLES[5000:5500] = np.nan  # never sent
SAMPLES[9000:9010, 1] = np.nan
BEATS = [beat(sample, "V" if sample == 700 else "N") for sample in range(100, 20_100, 200)]
EVENTS = [*BEATS, alert(1000), alert(3000, "cleared", 1000), score(15_000), score(20_100)]
LABELS = ["N", "S", "N", "V"] + ["N"] * 96


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path / "data", engine=True) as store:
        writer = store.claim()
        write(writer, samples=SAMPLES[:5000])
        write(writer, first=5500, samples=SAMPLES[5500:], events=EVENTS)
        store.correct(BED, "S", sample=300)
        store.acknowledge(BED, alert(1000)["id"], "seen")
        yield store


def test_wfdb(store, tmp_path):
    export(store, "bed-1", "wfdb", tmp_path / "night")
    record, notes = wfdb.rdrecord(tmp_path / "night"), wfdb.rdann(str(tmp_path / "night"), "hd")
    np.testing.assert_array_equal(record.p_signal.astype("f4"), SAMPLES)
    assert (record.fs, record.sig_name, record.units) == (250, ["II", "V1"], ["mV", "mV"])
    assert record.base_datetime == datetime(2026, 3, 1, 8)
    marks = list(zip(notes.sample, notes.symbol, notes.aux_note, strict=True))
    beats = [(each["sample"], label, "") for each, label in zip(BEATS, LABELS, strict=True)]
    assert marks == sorted([*beats, (0, "+", "(N"), (1000, "+", "(AFIB"), (3000, "+", "(N")])
    digital = wfdb.rdrecord(tmp_path / "night", physical=False)
    assert [total % 65536 for total in digital.checksum] == digital.calc_checksum()


def test_edf(store, tmp_path):
    [path] = export(store, "bed-1", "edf", tmp_path)
    with pyedflib.EdfReader(str(path)) as edf:
        assert (edf.getSignalLabels(), edf.getSampleFrequency(0)) == (["II", "V1"], 250)
        assert (edf.getStartdatetime(), edf.getPhysicalDimension(1)) == (datetime(2026, 3, 1, 8), "mV")
        signal = np.column_stack([edf.readSignal(0), edf.readSignal(1)])
        notes = list(zip(*edf.readAnnotations(), strict=True))
    np.testing.assert_allclose(signal[: len(SAMPLES)], np.nan_to_num(SAMPLES), atol=1e-6)
    assert [(round(at * 250), text) for at, _, text in notes if len(text) == 1] == [
        (each["sample"], label) for each, label in zip(BEATS, LABELS, strict=True)
    ]
    assert [(at, text) for at, _, text in notes if text.startswith("af")] == [
        (4, "af raised"),
        (12, "af cleared"),
    ]
    assert [(at, length) for at, length, text in notes if "missing" in text] == [
        (20, 2),
        (36, 0.04),
        (80.4, 0.6),
    ]


def test_csv(store, tmp_path):
    [path] = export(store, "bed-1", "csv", tmp_path, from_s=10, to_s=40)
    table = pd.read_csv(path)
    assert list(table) == ["time_s", "II (mV)", "V1 (mV)"]
    np.testing.assert_allclose(table["time_s"], np.arange(2500, 10_000) / 250)
    np.testing.assert_array_equal(table.to_numpy("f4")[:, 1:], SAMPLES[2500:10_000])
    [path] = export(store, "bed-1", "events-csv", tmp_path)
    beats = pd.read_csv(path).query("type == 'beat'")
    assert beats["corrected"].fillna(beats["label"]).tolist() == LABELS


def test_fhir_keeps_its_strings_short_and_gives_times_and_codes_to_all(store, tmp_path):
    info = RecordingInfo("fast", 1, 2000.0, ("MLII",))
    samples = np.random.default_rng(0).normal(0, 1e-5, (120_000, 1)).astype("f4")
    write(store.claim(), info, samples=samples, events=[score(119_999, info)])
    [path] = export(store, "fast", "fhir", tmp_path)
    *signal, rate, _ = (entry.resource for entry in Bundle.model_validate_json(path.read_text()).entry)
    texts = [each.component[0].valueSampledData.data for each in signal]
    assert max(map(len, texts)) < 1e6 and np.array_equal(
        np.array(" ".join(texts).split(), "f4"), samples[:, 0]
    )
    assert (signal[0].component[0].code.coding[0].code, signal[0].component[0].code.text) == (
        "131330",
        "MLII",
    )
    assert rate.code.coding[0].code == "8867-4" and rate.effectiveDateTime


def test_jsonl(store, tmp_path):
    [path] = export(store, "bed-1", "jsonl", tmp_path)
    events = [json.loads(line) for line in path.read_text().splitlines()]
    assert events[1].pop("corrected") == "S"
    assert [event.pop("withdrawn") for event in events if event["type"] == "alert"] == [False] * 2
    assert events == sorted(EVENTS, key=lambda event: event["sample"])


def test_fhir(store, tmp_path):
    [path] = export(store, "bed-1", "fhir", tmp_path)
    by_code = {}
    for entry in Bundle.model_validate_json(path.read_text()).entry:
        by_code.setdefault(entry.resource.code.coding[0].code, []).append(entry.resource)
    for lead in range(2):
        data = " ".join(minute.component[lead].valueSampledData.data for minute in by_code["131328"])
        np.testing.assert_array_equal(np.array(data.replace("E", "nan").split(), "f4"), SAMPLES[:, lead])
    assert by_code["131328"][1].effectiveDateTime == BED.time_of(15_000)
    assert [each.valueQuantity.value for each in by_code["8867-4"]] == [75, 75]
    [episode] = by_code["alert"]
    assert (episode.valueCodeableConcept.text, episode.note[0].text) == ("af", "seen")
    assert (episode.effectivePeriod.end - episode.effectivePeriod.start).total_seconds() == 8


@pytest.mark.parametrize(
    ("fs", "unit", "gain", "sent", "to_mv"),
    [
        (128.5, "uV", None, lambda x: np.rint(x * 1000), 1e-3),
        (1000 / 3, "V", None, lambda x: x * 1.234567e-3, 1e3),
        (130.0417, "counts", 1024.0, lambda x: np.rint(x * 1024) + 2**20, 1 / 1024),
        (500.0, "counts", None, lambda x: np.rint(x * 200) + 512, 1),
    ],
)
def test_any_rate_unit_and_lead_name_survives(store, tmp_path, fs, unit, gain, sent, to_mv):
    info = RecordingInfo(
        "odd", 1, fs, ('=cmd|"é\n1',), unit, gain, "2026-03-01T08:00:00.25" if gain else None
    )
    samples = sent(wave(3000, 1)).astype("f4")
    write(store.claim(), info, first=10**6, samples=samples, events=[beat(10**6 + 50, recording=info)])
    paths = {format: export(store, "odd", format, tmp_path)[0] for format in ("wfdb", "edf", "csv", "fhir")}
    expected = samples.astype(float) * to_mv

    record = wfdb.rdrecord(tmp_path / "odd")
    assert record.fs == pytest.approx(fs)
    np.testing.assert_allclose(record.p_signal, expected, atol=1e-6)
    assert wfdb.rdann(str(tmp_path / "odd"), "hd").sample.tolist() == [50]
    with pyedflib.EdfReader(str(paths["edf"])) as edf:
        assert edf.getSampleFrequency(0) == pytest.approx(fs, rel=1e-7)
        np.testing.assert_allclose(edf.readSignal(0)[:3000], expected[:, 0], atol=1e-4)
        assert round(edf.readAnnotations()[0][0] * fs) == 50
    assert list(pd.read_csv(paths["csv"]))[1].startswith("'=cmd")
    assert len(Bundle.model_validate_json(paths["fhir"].read_text()).entry) == 1


def test_every_recording_of_a_device_is_exported(store, tmp_path):
    second = RecordingInfo("bed-1", 2, 125.0, ("I",))
    write(store.claim(), second, samples=wave(300, 1), events=[beat(0, recording=second)])
    paths = export(store, "bed-1", "csv", tmp_path / "out.csv")
    assert {path.name: len(pd.read_csv(path)) for path in paths} == {
        "out.csv": 300,
        "out_1.csv": len(SAMPLES),
    }
    [path] = export(store, "bed-1", "jsonl", tmp_path)
    assert pd.read_json(path, lines=True)["recording_number"].tolist() == [1] * len(EVENTS) + [2]
    assert len(export(store, "bed-1", "edf", tmp_path, recording=1)) == 1


def test_a_refusal_names_its_cause_and_leaves_no_file(store, tmp_path):
    write(store.claim(), RecordingInfo("huge", 1, 250.0, ("I",)), samples=np.full((9, 1), 1e30))
    for device, format, options, cause in (
        ("nobody", "csv", {}, "no device"),
        ("bed-1", "xlsx", {}, ", ".join(FORMATS)),
        ("bed-1", "csv", {"from_s": 999}, "between those times"),
        ("bed-1", "csv", {"to_s": float("nan")}, "seconds"),
        ("huge", "edf", {}, "too large"),
    ):
        with pytest.raises(HolterdError, match=cause):
            export(store, device, format, tmp_path / "out", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


def test_the_command_works_beside_a_running_engine(store, tmp_path):
    result = holterd(
        "export", "bed-1", "--data", tmp_path / "data", "--format", "wfdb", "--out", f"{tmp_path}/new/"
    )
    assert result.stdout.split() == [str(tmp_path / "new" / f"bed-1.{end}") for end in ("dat", "hd", "hea")]


def test_devices_gives_a_pipe_one_line_a_recording(tmp_path):
    recording = RecordingInfo("bed-" + "1" * 60, 1, 250.0, ("II", "V1"))
    with open_store(tmp_path, engine=True) as store:
        write(store.claim(0), recording, samples=wave(500), close=True)
    _, line, _ = holterd("devices", "--data", tmp_path).stdout.splitlines()
    assert line.startswith(recording.device) and "II, V1 at 250 Hz" in line and "(ended)" in line
