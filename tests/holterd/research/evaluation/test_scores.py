import numpy as np
import pytest
from scipy.stats import f_oneway
from sklearn.metrics import roc_auc_score

from holterd.research.evaluation.scores import figures
from holterd.research.evaluation.scores.repeatability import icc
from tests.support.learning import first_figure, holterd


def test_auroc_matches_scikit_learns_and_a_null_is_wrong():
    rng = np.random.default_rng(0)
    truth, scores = rng.random(200) < 0.3, rng.random(200).round(1)
    assert figures.auroc(truth, scores) == pytest.approx(roc_auc_score(truth, scores))
    assert figures.auroc(truth, scores * np.nan) == figures.balanced_accuracy(truth, scores * np.nan) == 0


def test_icc_matches_the_analysis_of_variance():
    ratings = np.random.default_rng(0).normal(size=(6, 4)) + np.arange(6)[:, None]
    ratio = f_oneway(*ratings).statistic
    assert icc(list(ratings)) == pytest.approx((ratio - 1) / (ratio + 3))


def test_copies_of_a_patient_do_not_narrow_the_interval():
    values = np.random.default_rng(0).normal(size=50)
    once = figures.bootstrap(lambda cases: values[cases].mean(), np.arange(50))
    copied = figures.bootstrap(lambda cases: values.repeat(4)[cases].mean(), np.arange(50).repeat(4))
    assert copied == pytest.approx(once)
    assert once.high - once.low == pytest.approx(3.92 * values.std() / 50**0.5, rel=0.15)


def test_evaluate(data, tmp_path):
    output = holterd("evaluate", "fragmentation", "--records", 6, "--draws", 2, "--out", tmp_path)
    assert first_figure(output, "wide", "both (4)") > 0.7
    assert (tmp_path / "fragmentation-amplitude.png").stat().st_size > 5000
    assert (
        first_figure(holterd("evaluate", "repeatability", "--records", 2), "fibrosis", "all unpaced (4)")
        > 0.5
    )
    assert "| fibrosis      | at rest |" in holterd("evaluate", "volunteers", "--records", 2)
    assert "have a finding other than a sinus rhythm" in holterd("evaluate", "findings", "--records", 1)
