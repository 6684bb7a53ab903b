"""The report's figures, and the files that carry them."""

import io
import os
import re
import subprocess
import sys
from collections import Counter
from datetime import datetime
from functools import partial

import numpy as np
import pytest
from fontTools.ttLib import TTFont
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont

from detectors.reviewed.beats import Mark
from detectors.rhythm.kinds import TITLES
from holterd import Monitor
from holterd.files.analysis import from_recording
from holterd.report import write_report
from holterd.report.strip import MM_PER_INCH, draw_strip, strip_size_mm
from holterd.summary.gathering import from_store, written_on
from holterd.summary.summary import Summary
from simulators.readers import Recording, open_recording
from simulators.synthetic import Segment
from simulators.synthetic import compose as compose_heart
from stream.store import open_store
from tests.support.recordings import holterd, write_wfdb
from tests.support.reports import FS, figure_in, made_up, pages_of, render, text_of
from tests.support.stores import BED, write


@pytest.fixture(scope="module")
def patient():
    timeline = [Segment(40), Segment(20, "bigeminy"), Segment(10, "couplet"), Segment(12, "vt"), Segment(20)]
    timeline += [Segment(10, "pause"), Segment(60, "af"), Segment(20)]
    samples = compose_heart(timeline, fs=FS, seed=2).samples.astype(float).round(3)
    samples[-12 * FS : -8 * FS] = np.nan
    monitor = Monitor(FS, ("II", "V1"), device=BED.device, start=BED.start)
    return samples, monitor.push(samples) + monitor.finish()


def test_counts_equal_the_events_and_every_kind_has_a_strip(patient, tmp_path):
    samples, events = patient
    done = holterd("report", write_wfdb(tmp_path, "<b>&co", samples=samples), "--out", tmp_path / "r.html")
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "r.html").read_bytes()
    assert not re.search(rb"<script|<b>&co|(src|href)=\"[^#]", page)
    text = text_of(page)
    labels = Counter(event["label"] for event in events if event["type"] == "beat")
    assert [figure_in(text, name) for name in ("Total beats", "V beats", "S beats")] == [
        labels.total(),
        labels["V"],
        labels["S"],
    ]
    raised = Counter(e["kind"] for e in events if e.get("state") == "raised" and not e["repeat"])
    assert {"vt", "af", "bigeminy", "pause", "gap"} <= set(raised)
    strips = text[text.index("Strips") : text.index("Every episode")].lower()
    for kind, count in raised.items():
        listed = figure_in(text, f"{TITLES[kind]} (?:high|medium|low)")
        assert listed >= count if kind in ("couplet", "pause") else listed == count
        assert TITLES[kind].lower() in strips
    assert "slowest rhythm" in strips and "fastest rhythm" in strips
    assert "automatic. It is unreviewed" in text and "not a medical device" in text


def test_a_stored_device_follows_its_corrections(patient, tmp_path):
    pypdf = pytest.importorskip("pypdf")
    samples, events = patient
    beats = [event for event in events if event["type"] == "beat"]
    ectopic = Counter(beat["template"] for beat in beats if beat["label"] == "V").most_common(1)[0][0]
    with open_store(tmp_path, engine=True) as store:
        write(store.claim(0), samples=np.float32(samples), events=events, close=True)
        info = store.recording(BED.device)
        stored, filed = (
            from_store(store, info),
            from_recording(open_recording(write_wfdb(tmp_path, samples=samples))),
        )
        assert [e.span for e in stored.published] == [e.span for e in filed.published] and Summary(
            stored
        ).whole.counts == Summary(filed).whole.counts
        store.correct(info, "S", template=ectopic)
        store.correct(info, "Q", sample=beats[3]["sample"])
        store.undo(info, store.correct(info, "V", sample=beats[5]["sample"]).id)
        counts = store.label_counts(info)
        pdf = render(from_store(store, info), "pdf")
    pages = pypdf.PdfReader(io.BytesIO(pdf)).pages
    first = " ".join(pages[0].extract_text().split())
    assert counts["V"] < sum(beat["label"] == "V" for beat in beats) / 2
    assert (figure_in(first, "V beats"), figure_in(first, "S beats")) == (counts["V"], counts["S"])
    assert "partly reviewed: 2 corrections" in first and "2026-03-01 08:00:00 UTC" in first
    assert float(pages[0].mediabox.width) == pytest.approx(595.3, abs=0.1)

    done = holterd(
        "report", BED.device, "--data", tmp_path, "--out", tmp_path / "r.html", "--reviewed-by", "a nurse"
    )
    text = text_of((tmp_path / "r.html").read_bytes())
    assert figure_in(text, "S beats") == counts["S"] and "reviewed by a nurse" in text
    done = holterd("report", "bed-2", "--data", tmp_path, "--out", tmp_path / "none.pdf")
    assert (
        done.returncode == 1 and "no device 'bed-2'" in done.stderr and not (tmp_path / "none.pdf").exists()
    )
    done = holterd("report", tmp_path / "night.edf", "--patient", "A. B.", "--out", tmp_path / "none.pdf")
    assert done.returncode == 1 and "--patient-name" in done.stderr


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    "samples", [np.zeros((20, 1)), np.full((20 * FS, 1), np.nan)], ids=["an instant", "missing"]
)
def test_a_recording_without_beats(samples):
    subject = from_recording(Recording("x", FS, ("$\\x$ 心",), "counts", lambda: iter([samples])))
    assert figure_in(text_of(render(subject, "html")), "Total beats") == 0


def test_the_first_page_is_one_page_at_its_fullest_and_hides_no_finding():
    episodes = [(kind, "high" if i < 3 else "low", 30 + i, 31 + i) for i, kind in enumerate(TITLES)]
    subject = made_up("NNVS" * 20, [1.0] * 80, episodes, scores=[60])
    subject.leads, subject.steps = ("II", "V1"), 3
    subject.read = lambda spans: [np.zeros((end - first, 2)) for first, end in spans]
    codes = ["IAVB", "NSIVCB", "IRBBB", "LAnFB", "PAC", "PVC", "LQRSV", "LAD", "TAb", "LQT"]
    subject.scores[0]["findings"] = dict.fromkeys(codes, 0.87)
    subject.sheet.remarks = ["the unit is guessed"]
    subject = written_on(
        subject, patient_name="P", indication="Syncope", interpretation="Long. " * 150, signed_by="R"
    )
    first = pages_of(render(subject, "pdf"))[0]
    assert first.count("0.87") == len(codes)
    assert all(
        text in first for text in ("Syncope", "The unit is guessed.", "signed by R", "not a medical device")
    )


def test_every_episode_is_listed_and_days_are_set_side_by_side():
    count = 52 * 3600 // 2 + 1
    episodes = [("bradycardia", "medium", 600 * i, 600 * i + 30) for i in range(300)]
    subject = made_up("N" * count, [1.96] * count, episodes, start=datetime(2026, 3, 4, 9))
    text = " ".join(pages_of(render(subject, "pdf")))
    assert text.count(", 30 s, 31 bpm") == 300
    assert all(text.count(day) == 2 for day in ("Wed 4 Mar", "Thu 5 Mar", "Fri 6 Mar"))
    assert figure_in(text, "Night") == 16 * 60


def test_a_name_prints_or_is_replaced_with_a_warning():
    subject = made_up("N" * 20, [1.0] * 20)
    for name, printed, warns in (
        ("Ελένη Жукова", "Ελένη Жукова", False),
        ("A\U0010fffd\udc80", "A\ufffd\ufffd", True),
    ):
        warnings = write_report(Summary(written_on(subject, patient_name=name)), "pdf", file := io.BytesIO())
        first = pages_of(file.getvalue())[0]
        assert printed in first and bool(warnings) == warns == ("cannot be printed" in first)


def test_a_font_that_was_installed_after_the_first_report_is_used(tmp_path):
    code = (
        "import sys; from holterd.report.lettering import Lettering; "
        "(letters := Lettering()).see(sys.argv[1]); print(len(letters.missing))"
    )
    places = {"MPLCONFIGDIR": str(tmp_path / "cache"), "XDG_DATA_HOME": str(tmp_path)}
    run = partial(
        subprocess.check_output, [sys.executable, "-c", code, "\U000e0fff"], env=os.environ | places
    )
    assert int(run()) == 1
    with TTFont(findfont("DejaVu Serif")) as font:
        font["cmap"].getcmap(3, 10).cmap[0xE0FFF] = "A"
        for name in font["name"].names:
            name.string = name.toUnicode().replace("DejaVu", "Later")
        (tmp_path / "fonts").mkdir()
        font.save(tmp_path / "fonts" / "later.ttf")
    assert int(run()) == 0


def test_symptoms_picked_strips_and_full_disclosure(patient, tmp_path):
    subject = from_recording(open_recording(write_wfdb(tmp_path, samples=patient[0])))
    subject.review.symptoms, subject.review.strips = (
        [Mark(78 * FS, "<faint>")],
        [Mark(20 * FS, "Sinus rhythm")],
    )
    page = render(subject, "html", full=True)
    text = text_of(page)
    assert re.search(r"0:01:18 <faint> \(diary\)\. Ventricular tachycardia; .* <faint> at 0:01:18", text)
    assert "picked by the reader Sinus rhythm at 0:00:20" in text and "Averaged beat" in text
    assert text[text.index("Full disclosure") :].count(" 0:0") == 7 and b"data:image/png" in page


def test_a_strip_is_true_to_scale():
    step = np.zeros((4 * FS, 1))
    step[FS : 2 * FS] = 1
    figure = Figure(
        figsize=np.divide(strip_size_mm(4, 1), MM_PER_INCH), dpi=MM_PER_INCH
    )  # a pixel a millimetre
    axes = figure.add_axes((0, 0, 1, 1))
    assert draw_strip(axes, step, FS, ["II"], [(FS, "V")]) == "25 mm/s, 10 mm/mV"
    points = axes.transData.transform(axes.lines[-1].get_xydata())
    assert points[FS] - points[0] == pytest.approx([25, 10])
    assert draw_strip(axes, 4 * step, FS, ["II"]) == "25 mm/s, 5 mm/mV"


def test_the_first_page_names_what_most_minutes_say_of_the_leads():
    subject = made_up("N" * 200, [1.0] * 200, scores=[60, 120, 180])
    regions = {"lateral": {"fragmented": True}, "inferior": {"fragmented": None}}
    for score, turned in zip(subject.scores[1:], (["II"], ["II", "V1"]), strict=True):
        score |= {"regions": regions, "reversed_leads": turned}
    page = render(subject, "html").decode()
    assert "Fragmented: lateral. Judged: lateral." in page and ">II may be upside down" in page.replace(
        "> ", ">"
    )
