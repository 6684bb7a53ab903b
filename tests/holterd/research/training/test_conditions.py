from itertools import islice

import numpy as np
import pytest
from scipy.special import expit

from detectors.conditions import CONDITIONS
from detectors.conditions.description import describe
from detectors.conditions.network import strip_logits
from detectors.conditions.view import smooth
from detectors.conditions.waves import delineate
from detectors.runtime.weights import SHIPPED, Networks
from detectors.scores.average import average_beat
from holterd.research.datasets import read_signal
from holterd.research.evaluation.conditions.ecgs import run, training_ecgs
from holterd.research.evaluation.conditions.ludb import mean_waves, reference_waves
from holterd.research.training.conditions.examples import SINGLES, describe_all, targets_of
from holterd.research.training.conditions.network import Trainer
from holterd.research.training.conditions.screen import decide
from holterd.research.training.conditions.waves import fit_waves, wave_examples


def test_calibration_recovers_the_true_odds_and_gives_up_on_noise():
    random = np.random.default_rng(0)
    logits = random.normal(size=(5000, len(CONDITIONS))) * 4
    targets = random.random(logits.shape) < expit(logits / 2 - 3)
    targets[:, 1] = random.permutation(targets[:, 1])
    fitted = decide(logits, targets)
    slope, intercept, balanced = fitted[:, 0]
    assert (slope, intercept) == pytest.approx((0.5, -3), rel=0.12)
    assert balanced == pytest.approx(targets[:, 0].mean(), rel=0.3)
    assert np.isnan(fitted[2:, 1]).all()


def test_the_models_are_small():
    assert sum((SHIPPED / f"{name}.npz").stat().st_size for name in ("waves", "conditions")) < 5e6


def test_the_compiled_network_equals_torch(data, monkeypatch):
    pytest.importorskip("torch", reason="needs the train extra")
    monkeypatch.setattr("holterd.research.training.conditions.network.UPDATES", 20)
    ecgs = list(islice(training_ecgs(), 12))
    windows = [
        (index, run(signal, leads, Networks())[1])
        for index, (_, signal) in enumerate(ecgs)
        for leads in SINGLES
    ]
    tables = describe_all(((index, each, average_beat(each)) for index, each in windows), Networks()["waves"])
    trainer = Trainer(tables, targets_of([row for row, _ in ecgs]), seed=0)
    members = [trainer.fit(np.ones(len(ecgs), bool)) for _ in range(2)]
    for _, window in windows[:3]:
        description = describe(window, average_beat(window), Networks()["waves"])
        expected = [trainer.logits(member, description.view.lead_set, np.array([0])) for member in members]
        actual = strip_logits(description, trainer.export(members))
        np.testing.assert_allclose(actual, np.mean(expected, axis=0), atol=2e-3)


def test_the_wave_finder_learns_and_its_kernel_finds_what_was_learned(data, monkeypatch):
    pytest.importorskip("torch", reason="needs the train extra")
    monkeypatch.setattr("holterd.research.training.conditions.waves.UPDATES", 120)
    weights = fit_waves(wave_examples(["1", "2"], Networks(), seed=0), seed=0)
    window = run(read_signal("ludb", "1"), ("I", "II"), Networks())[1]
    waves = delineate(smooth(average_beat(window).waveform), weights)
    assert waves.ms == pytest.approx(mean_waves(reference_waves("1", ("I", "II"), window)), abs=20)
