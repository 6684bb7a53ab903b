"""The compiled arithmetic against numpy's."""

import numpy as np
import pytest

from detectors.runtime import intrinsics
from detectors.runtime.arithmetic import correlation, extent, rank
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import convolve, dense, dense_rows, rectify, recur
from detectors.signal import filters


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


@pytest.mark.parametrize("outputs", [3, 16, 32, 48, 80])
@pytest.mark.parametrize(("width", "stride"), [(1, 1), (3, 1), (5, 2)])
def test_convolve(outputs, width, stride):
    rng = np.random.default_rng(outputs)
    x = rng.normal(size=(23, 7)).astype(np.float32)
    layer = rng.normal(size=(7 * width + 1, outputs)).astype(np.float32)
    patches = np.array([x[at : at + width].ravel() for at in range(0, len(x) - width + 1, stride)])
    assert convolve(layer, x, stride) == pytest.approx(patches @ layer[:-1] + layer[-1], abs=1e-4)
    assert convolve(layer, x[: width - 1], stride).shape == (0, outputs)


@pytest.mark.parametrize("outputs", [5, 16, 48, 64, 144])
def test_a_row_gives_the_same_bits_alone_as_in_a_batch(outputs):
    rng = np.random.default_rng(outputs)
    layer, x = (rng.normal(size=shape).astype(np.float32) for shape in [(38, outputs), (11, 37)])
    alone = np.concatenate([dense_rows(layer, row[None]) for row in x])
    assert np.array_equal(dense_rows(layer, x), alone)


@pytest.mark.parametrize("outputs", [16, 32, 48, 64, 96, 160])
@pytest.mark.parametrize(("width", "stride"), [(1, 1), (4, 2), (4, 3)])
@pytest.mark.parametrize("zeros", [0, 0.7, 1])
def test_passing_over_zeros_gives_the_same_bits(outputs, width, stride, zeros):
    rng = np.random.default_rng(outputs)
    layer, x = (rng.normal(size=shape).astype(np.float32) for shape in [(9 * width + 1, outputs), (23, 9)])
    x[rng.random(x.shape) < zeros] = 0
    for place, row in enumerate(convolve(layer, x, stride)):
        plain = np.empty(outputs, np.float32)
        dense(layer, x[place * stride :].ravel(), plain)
        assert np.array_equal(row, plain)


def test_rectify():
    x = np.array([[-3e38, -1e-40, 0], [1e-30, 2.5, np.nan]], np.float32)
    np.testing.assert_array_equal(rectify(x.copy()), np.maximum(x, 0))


def test_the_plain_sum_of_stretches_equals_the_vector_one():
    source, factors = np.random.default_rng(0).normal(size=(2, 90)).astype(np.float32)
    starts, (plain, vector) = np.array([7, 2, 40]), np.ones((2, 41), np.float32)
    intrinsics.plain_add_stretches(source, -2, starts, factors, plain, 40)
    kernel(lambda a, b, c, d: intrinsics.add_stretches(a, -2, b, c, d, 40))(source, starts, factors, vector)
    assert vector == pytest.approx(plain, abs=1e-5)
    assert plain[-1] == 1 != plain[-2]


def test_recur():
    rng = np.random.default_rng(0)
    layer, fresh, hidden = (rng.normal(size=shape).astype(np.float32) for shape in [(17, 48), 48, 16])
    new, old = fresh.reshape(3, -1), (hidden @ layer[:-1] + layer[-1]).reshape(3, -1)
    reset, update = 1 / (1 + np.exp(-new[:2] - old[:2]))
    expected = (1 - update) * np.tanh(new[2] + reset * old[2]) + update * hidden
    recur(layer, fresh, np.empty_like(fresh), hidden)
    assert hidden == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("word", [1, 2, 96, 2**40 + 2**17, 2**63 - 1])
def test_the_plain_bit_counts_equal_the_processors(word):
    counts = kernel(lambda word: (intrinsics.leading_zeros(word), intrinsics.trailing_zeros(word)))
    assert counts(word) == (intrinsics.plain_leading_zeros(word), intrinsics.plain_trailing_zeros(word))


def test_the_plain_tile_equals_the_vector_one():
    rng = np.random.default_rng(0)
    layer, x = (rng.normal(size=shape).astype(np.float32) for shape in [(8, 32), (4, 7)])
    out = np.zeros((4, 32), np.float32)
    for first in (0, 16):
        intrinsics.plain_tile(layer, x.ravel(), 7, out.ravel(), first, 4, 16)
    assert out == pytest.approx(dense_rows(layer, x), abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_quick_way_past_gaps_equals_the_plain_one(seed):
    random = np.random.default_rng(seed)
    samples = random.normal(size=20_000).astype(np.float32)
    for first, length in zip(
        random.integers(0, 20_000, 20), random.choice([1, 20, 300, 900], 20), strict=True
    ):
        samples[first : first + length] = random.choice([np.nan, 0.5])
    results = []
    for each in (filters._hold, filters._bridge):
        held, lost = np.zeros_like(samples), np.zeros(len(samples), bool)
        each(filters.Conditioner(250, 1).memory, 0, samples, held, lost)
        results.append((held, lost))
    np.testing.assert_array_equal(*results)
