import numpy as np

from holterd.research.studies.scores import classifiers, cohorts, decompositions, fibrosis
from tests.support.learning import first_figure, holterd


def test_a_patients_two_versions_stay_on_one_side_of_a_split():
    for fitting, held in cohorts.splits(np.arange(40) % 2, True, 3, 0):
        assert not set(fitting // 2) & set(held // 2)


def test_study_of_decompositions(data, tmp_path, monkeypatch):
    monkeypatch.setattr(decompositions, "SWEPT", 1)
    output = holterd("study", "fragmentation-1", "--records", 20, "--out", tmp_path)
    assert first_figure(output, "PCA", "8 leads", "3") > first_figure(output, "PCA", "2 leads", "2")
    assert len(list(tmp_path.glob("*.png"))) == 6


def test_study_of_classifiers(data, tmp_path, monkeypatch):
    monkeypatch.setattr(classifiers, "MAPPED", ("pca",))
    output = holterd("study", "fragmentation-2", "--records", 20, "--repeats", 1, "--out", tmp_path)
    assert output.count("| naive-bayes") == 3
    assert "| 0.867 |" in output
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_study_of_fibrosis(data, tmp_path, monkeypatch):
    monkeypatch.setattr(fibrosis, "MODELS", list(fibrosis.PAPER))
    output = holterd("study", "fibrosis", "--records", 20, "--repeats", 1, "--out", tmp_path)
    assert output.count("| 2 leads") == 3
    assert (tmp_path / "fibrosis-models.png").exists()
