"""The compiled arithmetic against numpy's."""

import numpy as np
import pytest

from detectors.compiled import correlation, dense, extent, rank


@pytest.mark.parametrize("length", [2, 15, 16, 17, 48, 101])
def test_statistics(length):
    a, b = np.random.default_rng(length).normal(size=(2, length)).astype(np.float32)
    assert correlation(a, b) == pytest.approx(np.corrcoef(a, b)[0, 1], abs=1e-4)
    assert extent(a) == np.ptp(a)
    assert rank(a, length // 3) == np.sort(a)[length // 3]


@pytest.mark.parametrize("outputs", [1, 8, 31, 48, 64, 123, 200])
def test_dense(outputs):
    rng = np.random.default_rng(outputs)
    layer, x = rng.normal(size=(38, outputs)).astype(np.float32), rng.normal(size=37).astype(np.float32)
    out = np.zeros(outputs + 1, np.float32)
    dense(layer, x, out[:-1])
    assert out == pytest.approx([*(x @ layer[:-1] + layer[-1]), 0], abs=1e-4)
