"""The report's figures, and the files that carry them."""

import html
import io
import re
from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from matplotlib.figure import Figure

from detectors.rhythm.kinds import TITLES
from holterd import Monitor
from holterd.report import device_report, render
from holterd.report.content import compose
from holterd.report.strip import MM_PER_INCH, draw_strip, strip_size_mm
from holterd.report.subject import from_events, from_recording, from_store
from holterd.report.summary import Summary
from simulators.readers import Recording, open_recording
from simulators.synthetic import Segment
from simulators.synthetic import compose as compose_heart
from stream.store import open_store
from tests.support.recordings import holterd, write_wfdb
from tests.support.stores import BED, write

FS = 250


def text_of(page):
    """What a reader sees of an HTML report, on one line."""
    return " ".join(
        html.unescape(re.sub(r"<style.*?</style>|<[^>]+>", " ", page.decode(), flags=re.S)).split()
    )


def figure_in(text, label):
    return int(re.search(rf"{label} ([\d,]+)", text)[1].replace(",", ""))


def made_up(labels, rr_s, episodes=(), start=None, scores=()):
    """A subject with these beats, each `rr_s` after the one before."""
    samples = np.round(np.cumsum(rr_s) * FS).astype(int).tolist()
    events = [
        {"type": "beat", "sample": sample, "label": label, "rr_ms": 1000 * rr if i else None, "template": 0}
        for i, (sample, label, rr) in enumerate(zip(samples, labels, rr_s, strict=True))
    ]
    for number, (kind, priority, *edges_s) in enumerate(episodes):
        alert = {"type": "alert", "kind": kind, "priority": priority, "episode": number}
        events += [
            alert | {"state": s, "sample": t * FS}
            for s, t in zip(("raised", "cleared"), edges_s, strict=True)
        ]
    events += [{"type": "score", "sample": at_s * FS, "af_burden": burden} for at_s, burden in scores]
    length = samples[-1] + FS
    return from_events(
        Recording("x", FS, ("II",), "mV", lambda: iter([length]), start=start, length=length), [events]
    )


@pytest.fixture(scope="module")
def patient():
    timeline = [Segment(40), Segment(20, "bigeminy"), Segment(10, "couplet"), Segment(12, "vt"), Segment(20)]
    timeline += [Segment(10, "pause"), Segment(60, "af"), Segment(20)]
    samples = compose_heart(timeline, fs=FS, seed=2).samples.astype(float).round(3)
    samples[-12 * FS : -8 * FS] = np.nan
    monitor = Monitor(FS, ("II", "V1"), device=BED.device, start=BED.start)
    return samples, monitor.push(samples) + monitor.finish()


def test_runs_are_counted_from_the_beats():
    labels = "NNVNVVNVVVVNSNSSNVVVN"
    whole = Summary(made_up(labels, [1.0] * 17 + [0.4] * 3 + [1.0])).whole
    assert whole.counts == {"N": 8, "S": 3, "V": 10, "Q": 0}
    assert whole.runs["V"][["beats", "bpm"]].tolist() == [(1, 0), (2, 60), (4, 60), (3, 150)]
    assert [whole.count_runs("S", *lengths) for lengths in ((1, 1), (2, 2), (3,))] == [1, 1, 0]


def test_extreme_rates_are_means_and_have_their_times():
    rr_s = [1.0] * 20 + [0.3] + [1.0] * 20 + [0.5] * 8 + [1.0] * 20 + [1.5] * 8 + [1.0] * 9
    whole = Summary(made_up("N" * len(rr_s), rr_s)).whole
    assert whole.highest == (120, round(42.3 * FS)) and whole.lowest == (40, round(70.3 * FS))
    assert whole.mean_bpm == pytest.approx(60 / np.mean(rr_s[1:]))


def test_lost_signal_is_neither_a_pause_nor_analyzable():
    rr_s = [1.0] * 10 + [2.5] + [1.0] * 10 + [6.0] + [1.0] * 20
    lost = [("noise", "low", 23, 27), ("gap", "low", 25, 28), ("lead_off", "low", 30, 45)]
    whole = Summary(made_up("N" * len(rr_s), rr_s, lost)).whole
    assert whole.pauses["rr_ms"].tolist() == [2500]
    assert whole.analyzable_s == 49.5 - 5


def test_hrv_leaves_out_ectopy_and_af():
    rr_s = [1.0] * 20 + [0.6, 1.4] + [1.0] * 8 + [0.5, 0.9, 0.6] * 5 + [1.0] * 10
    hrv = Summary(made_up("N" * 20 + "V" + "N" * 34, rr_s, [("af", "medium", 30, 40)])).hrv
    assert (len(hrv.nn_ms), hrv.sdnn_ms, hrv.rmssd_ms) == (37, 0, 0)


def test_hours_follow_the_clock_and_add_up():
    labels = np.random.default_rng(0).choice(list("NSVQ"), 9000, p=[0.6, 0.2, 0.15, 0.05])
    scores = [(minute * 60, float(minute <= 20)) for minute in range(1, 151)]
    summary = Summary(made_up(labels, [1.0] * 9000, start=datetime(2026, 3, 4, 23, 20), scores=scores))
    hours = summary.hours()
    assert [hour.analyzable_s for hour in hours] == [2400, 3600, 3001]
    assert [hour.af_burden for hour in hours] == [0.5, 0, 0]
    assert summary.whole.af_burden == pytest.approx(20 / 150)
    assert sum((Counter(hour.counts) for hour in hours), Counter()) == Counter(labels)
    assert sum(hour.count_runs("V", 2, 2) for hour in hours) == summary.whole.count_runs("V", 2, 2) > 0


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
    strips = text[text.index("Strips") : text.index("Notes")].lower()
    for kind, count in raised.items():
        assert figure_in(text, f"{TITLES[kind]} (?:high|medium|low)") == count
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
        assert (
            stored.episodes == filed.episodes and Summary(stored).whole.counts == Summary(filed).whole.counts
        )
        store.correct(info, "S", template=ectopic)
        store.correct(info, "Q", sample=beats[3]["sample"])
        store.undo(info, store.correct(info, "V", sample=beats[5]["sample"]).id)
        counts = store.label_counts(info)
        pdf = device_report(store, BED.device, format="pdf")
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


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    "samples", [np.zeros((20, 1)), np.full((20 * FS, 1), np.nan)], ids=["an instant", "missing"]
)
def test_a_recording_without_beats(samples):
    subject = from_recording(Recording("x", FS, ("$\\x$ 心",), "counts", lambda: iter([samples])))
    assert figure_in(text_of(render(subject, "html")), "Total beats") == 0


def test_the_first_page_is_one_page_at_its_fullest():
    from holterd.report import pdf, style

    episodes = [(kind, "high" if i < 3 else "low", 30 + i, 31 + i) for i, kind in enumerate(TITLES)]
    subject = made_up("NNVS" * 20, [1.0] * 80, episodes, scores=[(60, 0.5)])
    subject.leads, subject.corrections = ("II", "V1"), 3
    subject.read = lambda spans: [np.zeros((end - first, 2)) for first, end in spans]
    subject.scores[0]["findings"] = ["IAVB", "NSIVCB", "IRBBB", "LAnFB", "PAC", "PVC", "LQRSV"]
    with style.styled():
        document = compose(subject, "a reviewer with a long name and a longer title")
        pages = pdf.Pages(document)
        for block in document.blocks[: [getattr(b, "new_page", False) for b in document.blocks].index(True)]:
            pages.place(block, None)
    assert len(pages.canvases) == 1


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
    subject = made_up("N" * 200, [1.0] * 200, scores=[(60, 0), (120, 0), (180, 0)])
    regions = {"lateral": {"fragmented": True}, "inferior": {"fragmented": None}}
    for score, turned in zip(subject.scores[1:], (["II"], ["II", "V1"]), strict=True):
        score |= {"regions": regions, "reversed_leads": turned}
    page = render(subject, "html").decode()
    assert "Fragmented: lateral. Judged: lateral." in page and ">II may be upside down" in page.replace(
        "> ", ">"
    )
