"""`holterd.analyze`, other programs' beats and diaries, and the table of a cohort."""

import csv
import json
import re
import subprocess
import sys
import typing
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import wfdb

import holterd
from holterd.summary.summary import Summary
from simulators.synthetic import Segment, compose
from tests.support.recordings import holterd as command
from tests.support.recordings import write_wfdb
from tests.support.reports import figure_in, made_up, text_of

FS = 250


@pytest.fixture(scope="module")
def samples():
    timeline = [Segment(60, pvc=0.1), Segment(12, "vt"), Segment(28), Segment(60, "af"), Segment(30)]
    return compose(timeline, fs=FS, seed=2).samples.astype(float).round(3)


@pytest.fixture(scope="module")
def result(samples):
    return holterd.analyze(samples, FS, leads=["II", "V1"])


def test_the_frames_hold_the_events_in_seconds(samples, result):
    monitor = holterd.Monitor(FS, ("II", "V1"))
    events = monitor.push(samples) + monitor.finish()
    beats, scores = ([event for event in events if event["type"] == name] for name in ("beat", "score"))
    assert list(result.beats["time_s"]) == [beat["sample"] / FS for beat in beats]
    assert list(result.beats["label"]) == [beat["label"] for beat in beats]
    assert list(result.minutes["start_s"]) == [0, 60, 120, 180] and result.minutes["beats"].sum() == len(
        beats
    )
    assert result.minutes["fibrosis"].dropna().tolist() == [
        s["fibrosis"] for s in scores if s["fibrosis"] is not None
    ]
    [vt] = result.episodes.query("kind == 'vt'").itertuples()
    assert (vt.onset_s, vt.duration_s) == pytest.approx((60, 12), abs=1.5)
    assert json.loads(json.dumps(result.summary))["vt_episodes"] == 1
    for event in events:
        own = getattr(holterd, f"{event['type'].title()}Event")
        assert own.__required_keys__ <= set(event) <= set(typing.get_type_hints(own))


def test_a_file_a_frame_and_rows_of_leads_give_the_same(samples, result, tmp_path):
    sources = [
        (write_wfdb(tmp_path, samples=samples), {}),
        (pd.DataFrame(samples, columns=["II", "V1"]), {"fs": FS}),
    ]
    for source, options in [*sources, (samples.T, {"fs": FS, "leads": ["II", "V1"]})]:
        assert holterd.analyze(source, **options).summary | {"name": "array"} == result.summary


def test_it_plots_to_scale_reports_and_shows_in_a_notebook(result, tmp_path):
    figure = result.plot(55, 20)
    assert len(figure.axes) == 2 and figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[0].get_position().width * figure.get_figwidth() * 25.4 == pytest.approx(255)
    assert "V" in [text.get_text() for text in figure.axes[0].texts]
    text = text_of(result.report(tmp_path / "new/r.html", signed_by="R").read_bytes())
    assert figure_in(text, "Total beats") == len(result.beats) and "Signed by R" in text
    assert "Ventricular tachycardia (1)" in result._repr_html_() and "Ventricular tachycardia (1)" in repr(
        result
    )
    with pytest.raises(holterd.InputError, match="from 0 to 190 s"):
        result.plot(500)


def test_a_plot_gives_no_rate_across_noise():
    subject = made_up("NNNNN", [1, 1, 4, 1, 1], [("noise", "low", 3, 5)])
    subject.read = lambda spans: [np.zeros((end - first, 1)) for first, end in spans]
    texts = [text.get_text() for text in holterd.Analysis(Summary(subject)).plot().axes[0].texts]
    assert [text for text in texts if text.isdigit()] == ["60"] * 3


@pytest.mark.filterwarnings("error")
def test_a_recording_without_beats_has_empty_frames():
    result = holterd.analyze(np.full(FS, np.nan), FS)
    assert result.beats.empty and "time_s" in result.beats and result.minutes["hr_bpm"].isna().all()
    assert result.summary["hr_mean_bpm"] is None and "no beats" in repr(result)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (np.zeros(9), {}, "give fs"),
        (np.zeros((9, 2)), {"fs": FS, "leads": ["II"]}, "1 leads are named"),
        (["a"], {"fs": FS}, "not all numbers"),
        ([], {"fs": FS}, "shaped"),
        (np.zeros(9), {"fs": 3}, "100"),
    ],
)
def test_a_wrong_array_is_refused(source, options, cause):
    with pytest.raises(holterd.InputError, match=cause):
        holterd.analyze(source, **options)


def test_dir_and_a_type_checker_know_the_interface(tmp_path):
    assert {"analyze", "Monitor", "BeatEvent"} <= set(dir(holterd)) and all(
        getattr(holterd, name) for name in dir(holterd)
    )
    pytest.importorskip("mypy")
    lines = [
        "import holterd",
        "reveal_type(holterd.analyze('a').summary['v_beats'])",
        "for e in holterd.Monitor(250).finish():",
    ]
    lines += ["    if e['type'] == 'beat':", "        reveal_type(e['rr_ms'])"]
    (tmp_path / "user.py").write_text("\n".join(lines))
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "user.py"], capture_output=True, text=True
    )
    assert re.findall(r'type is "(.*)"', done.stdout.replace("builtins.", "")) == ["int", "float | None"]


def test_another_programs_beats_take_the_place_of_the_engines(samples, result, tmp_path):
    beats = result.beats.drop(index=[5]).assign(label="N")
    beats[["time_s", "label"]].to_csv(tmp_path / "beats.csv", index=False)
    wfdb.wrann("rec", "atr", beats["sample"].to_numpy() + 3, ["N"] * len(beats), write_dir=str(tmp_path))
    record = write_wfdb(tmp_path, samples=samples)
    for name in ("beats.csv", "rec.atr"):
        row = holterd.analyze(record, annotations=tmp_path / name).summary
        assert (row["beats"], row["v_beats"], row["vt_episodes"], row["af_episodes"]) == (len(beats), 0, 0, 1)
    done = command("report", record, "--annotations", tmp_path / "rec.atr", "--out", tmp_path / "r.html")
    text = text_of((tmp_path / "r.html").read_bytes())
    assert done.returncode == 0 and figure_in(text, "V beats") == 0 and "beats are those of rec.atr" in text


@pytest.mark.parametrize(
    ("option", "text", "cause"),
    [
        ("annotations", "sample,label\n10,N\nx,N\n", "line 3: 'x' is not a whole number"),
        ("annotations", "sample,label\n10,Z\n", "line 2: 'Z' is not"),
        ("annotations", "sample,label\n9000000,N\n", "the recording is 10 s long"),
        ("annotations", f"sample,label\n{10**30},N\n", "not a whole number"),
        ("annotations", "a,b\n1,2\n", "needs a header"),
        ("diary", "time,text\nnoon,dizzy\n", "line 2: cannot place 'noon'"),
        ("diary", "time,text\n2026-03-01 10:00,dizzy\n", "no start time"),
    ],
)
def test_a_wrong_table_is_refused_with_its_line(samples, tmp_path, option, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(holterd.InputError, match=cause):
        holterd.analyze(samples[: 10 * FS], FS, **{option: tmp_path / "t.csv"})


def test_a_diary_is_placed_by_the_clock_across_midnight(samples, tmp_path):
    (tmp_path / "d.csv").write_text(
        "Time;Symptom\n0:00:05;racing\n2026-03-01 23:59:20;fine\n", encoding="utf-16"
    )
    result = holterd.analyze(samples, FS, start=datetime(2026, 3, 1, 23, 59), diary=tmp_path / "d.csv")
    text = text_of(result.report(tmp_path / "r.html").read_bytes())
    assert "23:59:20 fine (diary)" in text and "00:00:05 racing (diary). Ventricular tachycardia" in text


def test_analyze_keeps_a_row_a_recording_and_marks_rhythms(samples, result, tmp_path):
    first, second = (
        write_wfdb(tmp_path, name, samples=own) for name, own in (("a", samples), ("=b", samples[: 20 * FS]))
    )
    for records in ((first, second), (first,)):
        assert command("analyze", *records, "--out", tmp_path / "out").returncode == 0
    rows = list(csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines()))
    assert sorted((row["name"], row["duration_s"]) for row in rows) == [("'=b", "20.0"), ("a", "190.0")]
    marks = wfdb.rdann(str(tmp_path / "out/a"), "hd")
    rhythms = {note: at / FS for note, at in zip(marks.aux_note, marks.sample, strict=True) if note}
    onsets = result.episodes.set_index("kind")["onset_s"]
    assert marks.aux_note[0] == "(N" and (rhythms["(VT"], rhythms["(AFIB"]) == (onsets["vt"], onsets["af"])

    (tmp_path / "out/summary.csv").write_text("my,own\n1,2\n")
    done = command("analyze", second, "--out", tmp_path / "out")
    assert (
        "not as holterd wrote it" in done.stderr
        and (tmp_path / "out/summary.csv").read_text() == "my,own\n1,2\n"
    )
