"""A recording's figures and episodes, before and after a review."""

from collections import Counter
from datetime import datetime

import numpy as np
import pytest
import wfdb

from detectors.reviewed.beats import Edit, Mark, Review
from holterd.files.analysis import from_recording
from holterd.summary import steps
from holterd.summary.choosing import Filter, Unlikeness, in_order, prematurity
from holterd.summary.figures import figures
from holterd.summary.minutes import Trend, findings
from holterd.summary.remarks import symptoms
from holterd.summary.summary import Summary
from simulators.readers import open_recording
from tests.support.reports import FS, made_up, reviewed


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


def test_an_unclassified_beat_between_two_others_makes_no_highest_rate():
    rr_s = [1.0] * 20 + [0.4, 0.6] + [1.0] * 20
    assert Summary(made_up("N" * 20 + "Q" + "N" * 21, rr_s)).whole.highest.bpm == pytest.approx(60)


def test_lost_signal_is_neither_a_pause_nor_analyzable():
    rr_s = [1.0] * 10 + [2.5] + [1.0] * 10 + [6.0] + [1.0] * 20
    lost = [("noise", "low", 23, 27), ("gap", "low", 25, 28), ("lead_off", "low", 30, 45)]
    summary = Summary(made_up("N" * len(rr_s), rr_s, lost))
    assert [summary.length_s(pause) for pause in summary.of_kind("pause")] == [2.5]
    assert summary.whole.analyzable_s == 49.5 - 5


def test_hrv_leaves_out_ectopy_and_af():
    rr_s = [1.0] * 20 + [0.6, 1.4] + [1.0] * 8 + [0.5, 0.9, 0.6] * 5 + [1.0] * 10
    hrv = Summary(made_up("N" * 20 + "V" + "N" * 34, rr_s, [("af", "medium", 30, 40)])).hrv
    assert (len(hrv.nn_ms), hrv.sdnn_ms, hrv.rmssd_ms) == (37, 0, 0)


def test_hours_follow_the_clock_and_add_up():
    labels = np.random.default_rng(0).choice(list("NSVQ"), 9000, p=[0.6, 0.2, 0.15, 0.05])
    summary = Summary(
        made_up(labels, [1.0] * 9000, [("af", "medium", 0, 1200)], datetime(2026, 3, 4, 23, 20))
    )
    hours = summary.hours()
    assert [hour.analyzable_s for hour in hours] == [2400, 3600, 3001]
    assert [hour.af_burden for hour in hours] == [0.5, 0, 0]
    assert summary.whole.af_burden == pytest.approx(1200 / 9001)
    assert sum((Counter(hour.counts) for hour in hours), Counter()) == Counter(labels)
    assert sum(hour.count_runs("V", 2, 2) for hour in hours) == summary.whole.count_runs("V", 2, 2) > 0


def kinds(summary):
    return Counter(episode.kind for episode in summary.episodes)


def spans_s(summary, kind):
    return [(each.onset / FS, each.end / FS) for each in summary.of_kind(kind)]


def test_time_in_a_graver_episode_is_told_once():
    alerts = [("vf", "high", 20, 40), ("vf", "high", 70, 100), ("vt", "high", 19, 26), ("vt", "high", 60, 90)]
    alerts += [("bradycardia", "medium", 30, 45), ("bradycardia", "medium", 96, 120)]
    subject = made_up("N" * 130, [1.0] * 130, alerts)
    summary = Summary(subject)
    assert (spans_s(summary, "vt"), spans_s(summary, "bradycardia")) == ([(60, 70)], [(100, 120)])
    no_first_vf = Summary(reviewed(subject, steps.rule_on(summary, "0", None)))
    assert spans_s(no_first_vf, "vt") == [(19, 26), (60, 70)]


def test_a_beat_that_was_missed_in_vt_lowers_no_rate():
    rr_s = [0.75] * 20 + [0.4] * 10 + [1.6] * 4 + [0.4] * 10 + [0.75] * 20
    summary = Summary(made_up("N" * 20 + "V" * 24 + "N" * 20, rr_s, [("vt", "high", 15.4, 29.4)]))
    assert summary.whole.lowest.bpm == pytest.approx(80)
    assert summary.rate_of(*summary.of_kind("vt")) == pytest.approx(150)


def test_a_run_and_its_episode_have_one_rate():
    rr_s = [1.0] * 20 + [0.4493, 0.4511, 0.4469] + [1.0] * 20
    summary = Summary(made_up("N" * 20 + "VVV" + "N" * 20, rr_s, [("nsvt", "medium", 20.45, 21.35)]))
    assert summary.rate_of(*summary.of_kind("nsvt")) == pytest.approx(summary.whole.runs["V"]["bpm"][0])


def test_a_few_pairs_of_normal_intervals_give_no_rmssd():
    labels = "NNSS" * 40 + "N" * 6
    hrv = Summary(made_up(labels, [1.0] * len(labels))).hrv
    assert (hrv.sdnn_ms, hrv.rmssd_ms, hrv.sd1_ms) == (0, None, None)


def test_an_extreme_is_a_minute_that_has_that_value():
    values = np.array([400, 390, 470, 388, np.nan, 420, 425, 430, 300])
    assert Trend("QTc", "ms", 100 * np.arange(9), values).extremes() == [(390, 100), (425, 600)]


def test_a_rejected_run_leaves_the_counts_and_a_renamed_one_changes_sides():
    subject = made_up(
        "N" * 20 + "V" * 6 + "N" * 20, [1.0] * 20 + [0.4] * 6 + [1.0] * 20, [("nsvt", "medium", 20, 23)]
    )
    before = Summary(subject)
    assert (kinds(before), figures(before)["v_runs"]) == ({"nsvt": 1}, 1)
    rejected = Summary(reviewed(subject, steps.rule_on(before, "0", None)))
    assert not rejected.episodes and (figures(rejected)["v_runs"], figures(rejected)["v_beats"]) == (0, 0)
    renamed = Summary(reviewed(subject, steps.rule_on(before, "0", "svt")))
    assert kinds(renamed) == {"svt": 1} and figures(renamed)["s_longest_run_beats"] == 6


def test_an_added_beat_ends_a_pause_and_a_deleted_one_makes_one():
    subject = made_up("N" * 40, [1.1] * 20 + [2.2] + [1.1] * 19)
    subject.read = lambda spans: [np.zeros((end - first, 1)) for first, end in spans]
    assert figures(Summary(subject))["longest_pause_s"] == 2.2
    filled = Summary(reviewed(subject, steps.add_beat(subject, round(23.1 * FS), "N")))
    assert (figures(filled)["pauses"], figures(filled)["beats"], np.nanmax(filled.rr_ms)) == (0, 41, 1100)
    emptied = Summary(reviewed(subject, steps.delete_beats(subject, subject.beats["sample"][5:6])))
    assert (figures(emptied)["pauses"], figures(emptied)["beats"]) == (2, 39)


def test_artefact_takes_its_beats_time_and_episodes_out():
    subject = made_up(
        "N" * 20 + "V" * 6 + "N" * 20, [1.0] * 20 + [0.4] * 6 + [1.0] * 20, [("vt", "high", 20, 23)]
    )
    row = figures(
        Summary(reviewed(subject, steps.mark_artefact(subject, round(19.5 * FS), round(23.5 * FS))))
    )
    assert (row["vt_episodes"], row["v_beats"], row["pauses"], row["hr_max_bpm"]) == (0, 0, 0, 60)
    assert row["analyzable_s"] == row["duration_s"] - 4


def test_labels_that_make_a_run_make_its_episode():
    subject = made_up("N" * 46, [1.0] * 20 + [0.4] * 6 + [1.0] * 20)
    [episode] = Summary(
        reviewed(subject, steps.label_beats(subject, subject.beats["sample"][20:26], "V"))
    ).episodes
    assert (episode.kind, episode.source) == ("nsvt", "review")


@pytest.mark.parametrize("seed", range(20))
def test_the_figures_add_up_under_any_review(seed):
    rng = np.random.default_rng(seed)
    subject = made_up(
        rng.choice(list("NSVQ"), 300, p=[0.6, 0.15, 0.2, 0.05]),
        rng.choice([0.4, 0.8, 2.4], 300, p=[0.3, 0.65, 0.05]),
    )
    samples = subject.found["sample"]
    subject.review = Review(
        beats={int(sample): str(rng.choice(list("NSVQ"))) for sample in rng.choice(samples, 40)}
    )
    first = int(rng.choice(samples))
    edits = [Edit(deleted=rng.choice(samples, 10).tolist()), Edit(artefact=(first, first + 9 * FS))]
    subject.review.take([*edits, Edit(added={int(sample) + 50: "V" for sample in rng.choice(samples, 5)})])
    summary = Summary(subject)
    row = figures(summary)
    assert row["beats"] == sum(row[f"{label}_beats"] for label in "nsvq") == len(summary.beats)
    assert (
        row["v_beats"] == summary.runs["V"]["beats"].sum() and row["v_couplets"] == kinds(summary)["couplet"]
    )
    assert row["pauses"] == summary.whole.pauses == kinds(summary)["pause"]
    assert (np.diff(summary.samples) > 0).all()
    known = np.isfinite(summary.rr_ms[1:])
    assert summary.rr_ms[1:][known] == pytest.approx(np.diff(summary.samples)[known] * 1000 / FS)


def test_a_symptom_has_the_rhythm_around_it():
    subject = made_up(
        "N" * 99 + "V" + "N" * 100, [1.0] * 200, [("af", "medium", 150, 190), ("button", "medium", 160, 160)]
    )
    subject.review.symptoms = [Mark(20 * FS, "dizzy"), Mark(110 * FS, "thump"), Mark(900 * FS, "later")]
    assert [(each.text, each.rhythm) for each in symptoms(Summary(subject))] == [
        ("dizzy", "60 bpm; no ectopic beat"),
        ("thump", "60 bpm; 1 V beat"),
        ("Button pressed", "Atrial fibrillation; 60 bpm; no ectopic beat"),
        ("later", "Outside the recording"),
    ]


def test_prematurity_is_against_the_intervals_before():
    subject = made_up("N" * 12, [1.0] * 10 + [0.6, 1.4])
    assert prematurity(subject.beats)[[9, 10]] == pytest.approx([0, 0.4])
    assert in_order(subject, np.arange(12), "prematurity", Unlikeness())[0] == 10
    assert Filter(rr_from=1000, previous_to=700).places(subject).tolist() == [11]


def analyzed(data, name):
    return from_recording(open_recording(data / name))


def test_relabelling_the_v_templates_takes_their_episodes_and_finding_away(data):
    subject = analyzed(data, "mitdb/119")
    before = Summary(subject)
    assert {"bigeminy", "trigeminy"} <= set(kinds(before)) and "PVC" in [
        each.code for each in findings(before)
    ]
    ectopic = subject.beats[subject.beats["label"] == "V"]
    after = Summary(reviewed(subject, steps.label_beats(subject, ectopic["sample"], "N")))
    assert not after.episodes and "PVC" not in [each.code for each in findings(after)]


def test_the_beats_least_like_their_template_are_the_odd_ones(data):
    subject = analyzed(data, "mitdb/119")
    ectopic = np.flatnonzero(subject.beats["label"] == "V")[::40]
    subject.found = subject.found.copy()
    subject.found["template"][ectopic] = normal = np.bincount(subject.found["template"] + 1).argmax() - 1
    subject = reviewed(subject)
    order = in_order(subject, Filter(template=normal).places(subject), "unlikeness", Unlikeness())
    assert set(order[: len(ectopic)]) == set(ectopic)


def test_ventricular_flutter_is_no_isolated_beat(data):
    summary = Summary(analyzed(data, "mitdb/207"))
    lone = summary.runs["V"][summary.runs["V"]["beats"] == 1]
    assert summary.of_kind("vf") and not summary.coverage("vf").holds(lone["sample"]).any()
    assert abs(len(lone) - 84) <= 10


def test_the_extreme_rates_under_noise_are_the_hearts_own(data):
    row, reference = (
        figures(Summary(analyzed(data, "nstdb/119e00"))),
        wfdb.rdann(str(data / "nstdb/119e00"), "atr"),
    )
    beats = reference.sample[np.isin(reference.symbol, list("NV"))]
    rates = 8 * 60 * 360 / (beats[8:] - beats[:-8])
    assert rates.min() - 1 <= row["hr_min_bpm"] < row["hr_max_bpm"] <= rates.max() + 1 and row["pauses"] == 0
