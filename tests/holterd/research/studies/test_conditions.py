import numpy as np
import pytest

from holterd.research.studies.conditions.classifiers import OneVersusRest, select_features
from holterd.research.studies.conditions.features import COUNT, lead_features
from simulators.synthetic import synthesize
from tests.support.learning import holterd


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


def test_the_command_sets_the_paper_beside_the_screen(data):
    output = holterd("study", "conditions", "--every", 50, "--leads", "II")
    assert all(text in output for text in ("Naive Bayes", "AUROC, paper", "other hospitals"))
