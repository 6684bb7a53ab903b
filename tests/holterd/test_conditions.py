"""Training, evaluation and study of the condition screen."""

import subprocess
import sys
from itertools import islice

import numpy as np
import pytest
from scipy.special import expit

from detectors.conditions import CONDITIONS
from detectors.conditions.description import describe
from detectors.conditions.network import strip_logits
from detectors.conditions.view import smooth
from detectors.conditions.waves import delineate
from detectors.scores.average import average_beat
from detectors.weights import SHIPPED, shipped
from holterd.datasets import read_signal
from holterd.evaluation.condition_metrics import (
    Answers,
    challenge_score,
    challenge_weights,
    means,
    membership,
    tally,
    truth_of,
)
from holterd.evaluation.ludb import mean_waves, reference_waves
from holterd.evaluation.screening import held_out_ecgs, run, screen_all, training_ecgs
from holterd.studies.conditions.classifiers import OneVersusRest, select_features
from holterd.studies.conditions.features import COUNT, lead_features
from holterd.training.condition_examples import SINGLES, describe_all, targets_of
from holterd.training.condition_network import Trainer
from holterd.training.conditions import decide
from holterd.training.waves import fit_waves, wave_examples
from simulators.synthetic import synthesize


def holterd(*arguments):
    return subprocess.run([sys.executable, "-m", "holterd", *arguments], capture_output=True, text=True)


def test_tally_counts_and_leaves_out_rare_conditions():
    truth = membership([["AF"]] * 10 + [["PVC"]] * 5)
    findings = membership([["AF"]] * 8 + [[]] * 6 + [["AF"]])
    tallies = tally(truth, Answers(findings.astype(float), findings))
    assert tallies[0][:5] == ("AF", 8, 2, 1, 4)
    assert [each.condition for each in tallies if each.counted] == ["AF"]
    assert means(tallies) == pytest.approx((0.8, 0.8))


def test_challenge_score_by_hand(data):
    weights, truth = challenge_weights(), membership([["AF"]])
    assert challenge_score(truth, truth, weights) == 1
    assert challenge_score(truth, membership([["NSR"]]), weights) == 0
    # AF earns 1 and AFL 0.5, shared by two conditions; sinus rhythm would earn 0.25, shared by two.
    assert challenge_score(truth, membership([["AF", "AFL"]]), weights) == pytest.approx(0.625 / 0.875)


def test_calibration_recovers_the_true_odds_and_gives_up_on_noise():
    random = np.random.default_rng(0)
    logits = random.normal(size=(5000, len(CONDITIONS))) * 4
    targets = random.random(logits.shape) < expit(logits / 2 - 3)
    targets[:, 1] = random.permutation(targets[:, 1])
    fitted = decide(logits, targets)
    slope, intercept, beside, alone, balanced = fitted[:, 0]
    assert (slope, intercept) == pytest.approx((0.5, -3), rel=0.12)
    assert balanced < beside < alone
    assert np.isnan(fitted[2:, 1]).all()


def test_the_models_are_small():
    assert sum((SHIPPED / f"{name}.npz").stat().st_size for name in ("waves", "conditions")) < 5e6


def test_no_training_patient_is_in_the_test_fold(data):
    patients = [{row["patient_id"] for row, _ in ecgs} for ecgs in (training_ecgs(), held_out_ecgs("ptbxl"))]
    assert len(patients[1]) > 1000
    assert patients[0].isdisjoint(patients[1])


@pytest.mark.parametrize(
    ("name", "every", "floors"), [("ptbxl", 4, (0.92, 0.82)), ("challenge", 2, (0.88, 0.74))]
)
def test_accuracy_floors(data, name, every, floors):
    ecgs = list(held_out_ecgs(name, every))
    auroc, g = means(tally(truth_of(row for row, _ in ecgs), screen_all(ecgs, ("I", "II"))))
    assert auroc > floors[0]
    assert g > floors[1]


def test_the_compiled_network_equals_torch(data):
    pytest.importorskip("torch", reason="needs the train extra")
    ecgs = list(islice(training_ecgs(), 12))
    windows = [(index, run(signal, leads)[1]) for index, (_, signal) in enumerate(ecgs) for leads in SINGLES]
    tables = describe_all(((index, each, average_beat(each)) for index, each in windows), shipped("waves"))
    trainer = Trainer(tables, targets_of([row for row, _ in ecgs]), seed=0)
    members = [trainer.fit(np.ones(len(ecgs), bool), updates=20) for _ in range(2)]
    for _, window in windows[:3]:
        description = describe(window, average_beat(window), shipped("waves"))
        expected = [trainer.logits(member, description.view.lead_set, np.array([0])) for member in members]
        actual = strip_logits(description, trainer.export(members))
        np.testing.assert_allclose(actual, np.mean(expected, axis=0), atol=2e-3)


def test_the_wave_finder_learns_and_its_kernel_finds_what_was_learned(data):
    pytest.importorskip("torch", reason="needs the train extra")
    weights = fit_waves(wave_examples(["1", "2"], seed=0), seed=0, updates=120)
    window = run(read_signal("ludb", "1"), ("I", "II"))[1]
    waves = delineate(smooth(average_beat(window).waveform), weights)
    assert waves.ms == pytest.approx(mean_waves(reference_waves("1", ("I", "II"), window)), abs=20)


def test_the_papers_features_measure_the_rhythm():
    leads = [
        synthesize(10, fs=100, seed=0, leads=("II",), rhythm=rhythm, heart_rate=75, pac=0, pvc=0)
        for rhythm in ("sinus", "af")
    ]
    sinus, af, flat = lead_features(np.array([*(each.samples[:, 0] for each in leads), np.zeros(1000)]), 100)
    assert len(sinus) == COUNT
    assert sinus[35] == pytest.approx(800, abs=50)
    assert af[36] > 2 * sinus[36]
    assert np.isnan(flat[1:]).all()


def test_the_papers_classifiers_select_features_and_learn():
    random = np.random.default_rng(0)
    rows = random.normal(size=(900, 6))
    rows[:, 3], rows[:, 5] = 2 * rows[:, 2], 1
    truth = np.column_stack([rows[:, 2] + rows[:, 4] > 1, np.arange(900) < 3])
    assert select_features(rows, truth[:, 0]).tolist() == [0, 1, 2, 4]
    scores = OneVersusRest(rows[:600], truth[:600], np.arange(600) % 4 == 0).predict(rows[600:])
    assert np.mean((scores[:, 0] >= 0.5) == truth[600:, 0]) > 0.93
    assert np.isnan(scores[:, 1]).all()


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("evaluate conditions --every 20", ["Sensitivity", "Challenge score", "with under 10 cases: "]),
        ("evaluate intervals --every 15 --leads ii", ["QRS", "10 of 10", "learned from them"]),
        ("study conditions --every 50 --leads II", ["Naive Bayes", "AUROC, paper", "other hospitals"]),
    ],
)
def test_commands(data, command, expected):
    done = holterd(*command.split())
    assert (done.returncode, done.stderr) == (0, "")
    assert all(text in done.stdout for text in expected)


def test_an_unknown_lead_is_one_line():
    done = holterd("evaluate", "conditions", "--leads", "I,V3")
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "V3" in done.stderr
