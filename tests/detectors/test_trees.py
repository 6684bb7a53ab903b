import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from detectors.errors import InputError
from detectors.trees import Trees
from detectors.weights import read_weights, write_weights
from holterd.training.trees import export_trees


def examples(seed, count=600):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(count, 5)).astype(np.float32)
    target = rows[:, 0] * rows[:, 1] + rows[:, 2]
    rows[random.random(rows.shape) < 0.1] = np.nan
    return rows, target + 2 * np.isnan(rows[:, 3])


@pytest.mark.parametrize("edges", [[0], [-0.5, 0.5]])
def test_probabilities_equal_scikit_learn(edges, tmp_path):
    rows, target = examples(0)
    model = HistGradientBoostingClassifier(max_iter=15).fit(rows, np.digitize(target, edges))
    write_weights(tmp_path / "model.npz", export_trees(model, "a_"))
    trees = Trees(read_weights(tmp_path / "model.npz"), "a_")
    probes = np.vstack([rows, examples(1)[0]])
    expected = model.predict_proba(probes)
    expected = expected[:, 1] if len(edges) == 1 else expected
    np.testing.assert_allclose(trees.probabilities(probes), expected, atol=1e-6)


def test_regression_equals_scikit_learn():
    rows, target = examples(2)
    model = HistGradientBoostingRegressor(max_iter=15).fit(rows, target)
    margins = Trees(export_trees(model)).margins(rows)
    np.testing.assert_allclose(margins[:, 0], model.predict(rows), atol=1e-5)


def test_wrong_rows_and_damaged_trees_are_refused():
    rows, target = examples(3)
    weights = export_trees(HistGradientBoostingRegressor(max_iter=2).fit(rows, target))
    with pytest.raises(InputError, match="5 features"):
        Trees(weights).margins(rows[:, :4])
    weights["nodes"]["left"][0] = 0
    with pytest.raises(InputError, match="damaged"):
        Trees(weights)
