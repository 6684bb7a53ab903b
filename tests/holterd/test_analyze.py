"""`holterd analyze` and `holterd inspect`, as a user runs them."""

import csv
import gzip
import io
import json
import os
import shutil
import subprocess
import sys
from itertools import compress

import numpy as np
import pytest
import wfdb

from detectors.runtime.weights import Networks, write_weights
from detectors.signal.source import MAX_FS
from holterd import Monitor, progress, summarize_scores, synthesize
from holterd.files import analysis
from holterd.files.annotations import AnnotationWriter
from tests.support.brokers import TIMEOUT_S, wait_until
from tests.support.recordings import csv_text, ecg, edf_bytes, holterd, write_wfdb


def events_in(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_all_leads_of_a_file_are_scored_and_the_line_sums_the_scores_up(tmp_path):
    heart = synthesize(130, fs=500, seed=2, leads=("I", "II", "V1", "V2", "V5"), fragmentation=0.3)
    wfdb.wrsamp("five", 500, ["mV"] * 5, list(heart.leads), heart.samples, fmt=["16"] * 5, write_dir=tmp_path)
    line = holterd("analyze", "five", "--out", "all", cwd=tmp_path).stdout
    holterd("analyze", "five", "--out", "two", "--leads", "II,V1", cwd=tmp_path)
    events, two = (events_in(tmp_path / name / "five.jsonl") for name in ("all", "two"))
    summary = summarize_scores(events)["fragmentation"]
    assert f"fragmentation {summary['median']:.2f} ({summary['interval'][0]:.2f} to" in line
    for score in [event for event in events if event["type"] == "score"]:
        assert len(score.pop("all_leads")) == 8 and score.pop("regions")["antero-septal"]["fragmented"]
    assert events == two


def test_a_folder_with_good_bad_and_namesake_files(tmp_path):
    for folder in ("in/a", "in/b"):
        (tmp_path / folder).mkdir(parents=True)
    write_wfdb(tmp_path / "in/a", "night")
    (tmp_path / "in/b/night.edf").write_bytes(edf_bytes()[:-1100])
    (tmp_path / "in/Müller 1.csv.gz").write_bytes(gzip.compress(csv_text().encode()))
    (tmp_path / "in/empty.csv").touch()
    (tmp_path / "in/slow.csv").write_text(csv_text(fs=10))
    (tmp_path / "in/torn.edf").write_bytes(edf_bytes(onsets=[*range(11), 2]))
    outputs = []
    for jobs in (1, 2):
        done = holterd("analyze", "in", "gone.edf", "--out", f"out{jobs}", "--jobs", jobs, cwd=tmp_path)
        assert done.returncode == 1
        assert sorted(done.stderr.splitlines()) == [
            "holterd: gone.edf: no such file",
            "holterd: in/empty.csv: the file is empty",
            f"holterd: in/slow.csv: the sampling rate must be from 100 to {MAX_FS} Hz, not 10.0",
            "holterd: in/torn.edf: the data record at 2.000 s cannot follow the one before it",
            "holterd: warning: in/b/night.edf: truncated: the header promises 12.0 s, and 10.0 s are whole",
        ]
        outputs.append({path.name: path.read_bytes() for path in (tmp_path / f"out{jobs}").iterdir()})
    assert outputs[0] == outputs[1]
    own = {f"{n}.{e}" for n in ("night", "night-2", "Müller 1") for e in ("jsonl", "hd")}
    assert set(outputs[0]) == {*own, "summary.csv"}

    monitor = Monitor(250, ("II", "V1"), device="Muller_1")
    expected = monitor.push(ecg()) + monitor.finish()
    assert events_in(tmp_path / "out1/Müller 1.jsonl") == json.loads(json.dumps(expected))
    beats = [(event["sample"], event["label"]) for event in expected if event["type"] == "beat"]
    annotations = wfdb.rdann(str(tmp_path / "out1/night"), "hd")
    assert len(beats) > 8 and annotations.fs == 250
    assert list(zip(annotations.sample, annotations.symbol, strict=True)) == beats


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_sigterm_leaves_no_partial_file_and_no_worker(tmp_path, jobs):
    records = [write_wfdb(tmp_path, name, samples=np.tile(ecg(), (1200, 1))) for name in "ab"]
    command = [sys.executable, "-m", "holterd", "analyze", *records, "--out", "out", "--jobs", jobs]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        wait_until(lambda: list(tmp_path.glob("out/*")), "the work to begin")
        process.terminate()
        process.communicate(timeout=TIMEOUT_S)  # a worker that lived on would hold the pipe open
    assert not list(tmp_path.glob("out/*.partial"))


def test_standard_input_with_alert_settings(tmp_path):
    (tmp_path / "alerts.toml").write_text("[alerts]\nbradycardia_bpm = 100\n")
    text = "\n".join(f"{value * 200:.0f}" for value in ecg(30)[:, 0])
    flags = ["--fs", 250, "--gain", 200, "--config", "alerts.toml"]
    done = holterd("analyze", "-", "--out", ".", *flags, input=text, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "bradycardia" in {event.get("kind") for event in events_in(tmp_path / "stdin.jsonl")}


def test_a_wrong_model_is_refused_before_any_work(tmp_path):
    np.savez(tmp_path / "model.npz", weights=np.zeros(3))
    done = holterd("analyze", write_wfdb(tmp_path), "--out", "out", "--model", "model.npz", cwd=tmp_path)
    assert done.returncode == 1 and "model" in done.stderr and done.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_a_folder_of_models_is_named_by_the_flag_or_by_the_settings(tmp_path):
    for name in ("flagged", "set"):
        write_weights(
            tmp_path / "site" / name / "fibrosis.npz", Networks()["fibrosis"] | {"name": np.array(name)}
        )
    (tmp_path / "site/holterd.toml").write_text('networks = "set"\n')
    records = [write_wfdb(tmp_path, name) for name in "ab"]
    config = ["--config", "site/holterd.toml"]
    for name, flags in {
        "set": config,
        "flagged": [*config, "--networks", "site/flagged", "--jobs", 2],
    }.items():
        done = holterd("analyze", *records, "--out", name, *flags, cwd=tmp_path)
        assert (done.returncode, done.stderr) == (0, "")
        scores = [event for event in events_in(tmp_path / name / "b.jsonl") if event["type"] == "score"]
        assert scores[-1]["models"]["fibrosis"] == f"{name}:II+V1"


@pytest.mark.parametrize("command", ["analyze", "report"])
@pytest.mark.parametrize(("folder", "why"), [("absent", "not a folder of models"), ("odd", "does not fit")])
def test_a_wrong_folder_of_models_is_one_line(tmp_path, command, folder, why):
    write_weights(tmp_path / "odd/af.npz", {"weights": np.zeros(3)})
    done = holterd(command, write_wfdb(tmp_path), "--out", "out.html", "--networks", folder, cwd=tmp_path)
    assert done.returncode == 1 and why in done.stderr and done.stderr.count("\n") == 1
    assert not (tmp_path / "out.html").exists()


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_parent_compiles_once_and_only_for_input_that_opens(tmp_path, monkeypatch, jobs):
    log = tmp_path / "log"
    log.touch()

    def compile_engine():
        log.write_text(f"{log.read_text()}{os.getpid()} ")

    monkeypatch.setattr(analysis, "compile_engine", compile_engine)
    analysis.compile_once.cache_clear()
    bad, good = ["gone.edf", "lost.csv"], [str(write_wfdb(tmp_path, name)) for name in "ab"]
    assert all(outcome.error for outcome in analysis.analyze(bad, tmp_path, analysis.Options(), jobs))
    assert not log.read_text()
    assert not any(outcome.error for outcome in analysis.analyze(good, tmp_path, analysis.Options(), jobs))
    assert log.read_text().split() == [str(os.getpid())]


def test_every_export_gives_the_expected_beats(exports, tmp_path):
    shutil.copytree(exports, tmp_path / "in", ignore=shutil.ignore_patterns("expected.csv"))
    assert holterd("analyze", tmp_path / "in", "--out", tmp_path).returncode == 0
    expected = list(csv.DictReader(io.StringIO((exports / "expected.csv").read_text())))
    names = [path.stem for path in (tmp_path / "in").iterdir() if path.suffix in (".csv", ".txt", ".edf")]
    assert len(names) == 9
    for name in names:
        found = wfdb.rdann(str(tmp_path / name), "hd")
        is_beat = [symbol != "+" for symbol in found.symbol]
        assert list(compress(found.symbol, is_beat)) == [beat["class"] for beat in expected], name
        assert found.sample[is_beat] / found.fs == pytest.approx(
            [float(beat["seconds"]) for beat in expected], abs=0.15
        )
        score = [event for event in events_in(tmp_path / f"{name}.jsonl") if event["type"] == "score"][-1]
        assert (score["noise_uv"] is None) == (name in ("movesense", "arduino_adc")), name


def test_annotations_far_apart(tmp_path):
    beats = [(0, "N"), (1023, "S"), (2047, "V"), (100_000, "Q"), (2**31 + 200_000, "N")]
    with (tmp_path / "r.hd").open("wb") as file:
        writer = AnnotationWriter(file, 512.5)
        for beat in beats:
            writer.add(*beat)
        writer.close()
    found = wfdb.rdann(str(tmp_path / "r"), "hd")
    assert (found.fs, list(zip(found.sample, found.symbol, strict=True))) == (512.5, beats)


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_job_shows_progress(monkeypatch, capsys, terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    monkeypatch.setenv("TERM", "xterm")
    for name in ("QUIET_S", "REDRAW_S", "LOG_S"):
        monkeypatch.setattr(progress, name, 0)
    with progress.progress_bar("Analyzing") as show:
        for step in range(60):
            show(step / 100)
    printed = capsys.readouterr()
    assert "Analyzing" in printed.err and "59%" in printed.err and not printed.out


def test_inspect_says_what_it_understood_and_from_where(tmp_path):
    lines = csv_text().splitlines(keepends=True)
    (tmp_path / "a.csv").write_text("".join(lines[:501] + lines[751:]))
    (tmp_path / "b.edf").write_bytes(edf_bytes(onsets=[0, 1, *range(400, 410)]))
    done = holterd("inspect", "a.csv", "missing.csv", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (1, "holterd: missing.csv: no such file\n")
    assert [" ".join(line.split()) for line in done.stdout.splitlines() if "values" not in line] == [
        "a.csv",
        "format text (utf-8, commas)",
        "rate 250 Hz, from the column 'time'",
        "unit mV, from the column heading",
        "leads II, V1, from channel names",
        "length 12 s (3,000 samples)",
        "start not stated",
        "gaps 1, 1 s in all",
        "at 2.000 s for 1 s",
    ]
    found = json.loads(holterd("inspect", tmp_path / "b.edf", "--json").stdout)
    assert (found["gaps"], found["length"], found["start"]) == ([[500, 99500]], 102500, "2026-03-04T09:30:00")
    assert found["annotations"] == [{"onset_s": 1.5, "duration_s": 2, "text": "dizzy"}]
