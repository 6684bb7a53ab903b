import re

import numpy as np
import pytest

from holterd.research.evaluation.beats.ec57 import Pairs
from holterd.research.evaluation.beats.measures import Result
from holterd.research.studies.beats import pac
from holterd.research.studies.beats.pac import Beats, Design, balanced_rows, cross_validate, figures
from holterd.research.studies.beats.pac_features import beat_features, rhythm_features, shape_features
from simulators.synthetic import synthesize
from tests.support.learning import holterd


def test_the_185_features_tell_early_and_wide_beats():
    heart = synthesize(200, fs=128, pac=0.1, pvc=0.1)
    features, labels = beat_features(heart.samples, heart.fs, heart.beats), heart.labels[40:-40]
    assert features.shape == (len(labels), 185)
    assert np.isfinite(features).all()
    rr_ms, qrs_likeness = features[:, 1], features[:, 41 + 9]
    assert rr_ms[labels != "N"].max() < rr_ms[labels == "N"].min()
    assert np.median(qrs_likeness[labels == "V"]) < 0.95 < qrs_likeness[labels != "V"].min()


def test_window_statistics_equal_a_direct_calculation():
    times_ms = np.cumsum(np.random.default_rng(0).uniform(700, 900, 300))
    inside = np.flatnonzero((times_ms >= times_ms[150] - 60_000) & (times_ms <= times_ms[150]))
    rr = times_ms[inside] - times_ms[inside - 1]
    change = times_ms[inside + 1] - times_ms[inside] - rr
    pnn = [100 * np.mean(abs(change) > ms) for ms in (10, 20, 30, 40, 50)]
    expected = [rr.mean(), rr.std(), change.std(), *pnn, np.sqrt(np.mean(change**2))]
    assert rhythm_features(times_ms)[110, 6:15] == pytest.approx(expected)


def test_a_template_aligns_its_beats_and_leaves_outliers_out():
    peaks = 200 * np.arange(1, 82)
    true_peaks, signs = peaks.copy(), np.ones(81)
    true_peaks[[38, 40]] += [2, 6]
    signs[41] = -1
    trace = (signs * np.exp(-(((np.arange(16_600)[:, None] - true_peaks) / 3) ** 2))).sum(axis=1)
    ((likeness, lag_ms, spread),) = shape_features(trace.astype(np.float32), peaks, (-70, 60), 10)
    assert (likeness, lag_ms, spread) == pytest.approx((1, 24, 0), abs=1e-3)


def test_training_rows_are_dealt_evenly_from_the_patients():
    patients = np.repeat([0, 1, 2], [500, 100, 5])
    beats = Beats(np.empty((605, 0)), np.full(605, "S"), patients)
    rows = balanced_rows(beats, np.arange(605), 65, np.random.default_rng(0))
    assert np.bincount(patients[rows]).tolist() == [30, 30, 5]


def test_no_forest_is_tested_on_a_patient_it_has_seen():
    patients = np.repeat(np.arange(12), 40)
    labels = np.where(patients % 2, "S", "N")
    two, _ = cross_validate(Beats(np.eye(12)[patients], labels, patients), Design(trees=5, folds=3))
    assert sum(counts["S", "S"] + counts["N", "N"] for counts in two) <= len(labels) / 2
    two, _ = cross_validate(Beats(patients[:, None] % 2, labels, patients), Design(trees=5, folds=3))
    assert figures(two, "S").gross == (100, 100)


def test_the_command_prints_the_paper_the_reproduction_and_the_live_engine(data, monkeypatch):
    expected, found = np.repeat([list("VVOF"), list("VOVV")], [6, 2, 4, 50], axis=1)
    result = Result("svdb/800", Pairs(np.arange(len(found)), expected, found), np.empty(0), np.empty(0))
    monkeypatch.setattr(pac, "train_folds", lambda folder: None)
    monkeypatch.setattr(pac, "evaluate", lambda records, folds: [result] * len(records))
    output = holterd("study", "pac", "--records", 2, "--folds", 2, "--trees", 3)
    assert "185 features; 2 folds by patient, 3 trees" in output
    assert "91.8 / 66.7" in output
    assert re.search(r"V, gross.* 75.0 / 60.0 \|\n", output)
