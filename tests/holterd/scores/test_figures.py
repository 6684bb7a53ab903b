import re

import numpy as np
import pytest
from scipy.stats import f_oneway
from sklearn.metrics import roc_auc_score
from typer.testing import CliRunner

import holterd.commands.scores  # noqa: F401
from holterd.commands.groups import app
from holterd.evaluation.scores import figures
from holterd.evaluation.scores.repeatability import icc
from holterd.studies.scores import classifiers, cohorts, decompositions, fibrosis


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


def test_a_patients_two_versions_stay_on_one_side_of_a_split():
    for fitting, held in cohorts.splits(np.arange(40) % 2, True, 3, 0):
        assert not set(fitting // 2) & set(held // 2)


def first_figure(output, *cells):
    """The first number after these cells in a row of a table."""
    return float(re.search(r"\| " + r" *\| ".join(map(re.escape, cells)) + r" *\| (\d\.\d+)", output)[1])


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_evaluate(data, tmp_path):
    output = run("evaluate", "fragmentation", "--records", 4, "--draws", 2, "--out", tmp_path)
    assert first_figure(output, "wide", "both (8)") > 0.7
    assert (tmp_path / "fragmentation-amplitude.png").stat().st_size > 5000
    assert first_figure(run("evaluate", "repeatability", "--records", 2), "fibrosis", "all unpaced (4)") > 0.5


def test_study_of_decompositions(data, tmp_path, monkeypatch):
    monkeypatch.setattr(decompositions, "SWEPT", 1)
    output = run("study", "fragmentation-1", "--records", 20, "--out", tmp_path)
    assert first_figure(output, "PCA", "8 leads", "3") > first_figure(output, "PCA", "2 leads", "2")
    assert len(list(tmp_path.glob("*.png"))) == 6


def test_study_of_classifiers(data, tmp_path, monkeypatch):
    monkeypatch.setattr(classifiers, "MAPPED", ("pca",))
    output = run("study", "fragmentation-2", "--records", 20, "--repeats", 1, "--out", tmp_path)
    assert output.count("| naive-bayes") == 3
    assert "| 0.867 |" in output
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_study_of_fibrosis(data, tmp_path, monkeypatch):
    monkeypatch.setattr(fibrosis, "MODELS", list(fibrosis.PAPER))
    output = run("study", "fibrosis", "--records", 20, "--repeats", 1, "--out", tmp_path)
    assert output.count("| 2 leads") == 3
    assert (tmp_path / "fibrosis-models.png").exists()
