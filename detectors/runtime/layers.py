"""The layers of which the small networks are built.

A layer is a contiguous float32 array of (inputs + 1, outputs), whose last row is the bias. A row of inputs
gives the same bits alone as in a batch, so a network's answer does not depend on packet size.
"""

import numpy as np

from detectors.runtime.arithmetic import copy
from detectors.runtime.compiled import exact_kernel, kernel
from detectors.runtime.intrinsics import add_stretches, borrowed, layer_tile

# Rows that share one reading of the weights, and the outputs that they sum at once. A wider tile does not fit
# AVX2's registers, and runs at a third of the speed.
BATCH, TILE = 6, 16
SPARSE = 0.5  # share of zeros among the inputs, from which it pays to pass over them


@exact_kernel
def dense(layer: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    done = 0
    while len(out) - done >= 64:
        layer_tile(layer, x, 0, out, done, 1, 64)
        done += 64
    if len(out) - done >= 48:
        layer_tile(layer, x, 0, out, done, 1, 48)
        done += 48
    if len(out) - done >= 32:
        layer_tile(layer, x, 0, out, done, 1, 32)
        done += 32
    while len(out) - done >= 4:
        layer_tile(layer, x, 0, out, done, 1, 4)
        done += 4
    for column in range(done, len(out)):
        layer_tile(layer, x, 0, out, column, 1, 1)


@exact_kernel
def rectify(x: np.ndarray) -> np.ndarray:
    """ReLU in place. `max` would compile to a masked store, which is several times slower on AMD."""
    flat = borrowed(x).ravel()
    for i in range(len(flat)):
        flat[i] = np.float32(0.5) * (flat[i] + abs(flat[i]))
    return x


@exact_kernel
def dense_relu(layer: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    dense(layer, x, out)
    for j in range(len(out)):
        out[j] = max(out[j], np.float32(0))


@exact_kernel
def _is_sparse(x: np.ndarray) -> bool:
    zeros = 0
    for i in range(len(x)):
        zeros += x[i] == 0
    return zeros > SPARSE * len(x)


@exact_kernel
def _convolve_sparse(layer: np.ndarray, x: np.ndarray, stride: int, out: np.ndarray) -> None:
    """Passes over the inputs that are 0, as most are after a ReLU. The rest are added in the usual order."""
    channels, outputs = x.shape[1], layer.shape[1]
    starts, values = np.empty(x.size + 1, np.int64), np.empty(x.size + 1, np.float32)
    before, count = np.zeros(len(x) + 1, np.int64), np.uint64(0)  # unsigned, so that no index is checked
    for time in range(len(x)):
        row, start = x[time], time * channels * outputs
        for channel in range(channels):
            value = row[channel]
            starts[count], values[count] = start + channel * outputs, value
            count += np.uint64(value != 0)
        before[time + 1] = count
    width, tile = (len(layer) - 1) // channels, 64 if outputs % 64 == 0 else 48 if outputs % 48 == 0 else 32
    for place in range(len(out)):
        first, stop = before[place * stride], before[place * stride + width]
        copy(layer[-1], out[place])
        for column in range(0, outputs, tile):
            shift = column - place * stride * channels * outputs
            if tile == 64:
                add_stretches(layer, shift, starts[first:stop], values[first:], out[place, column:], 64)
            elif tile == 48:
                add_stretches(layer, shift, starts[first:stop], values[first:], out[place, column:], 48)
            else:
                add_stretches(layer, shift, starts[first:stop], values[first:], out[place, column:], 32)


@exact_kernel
def convolve(layer: np.ndarray, x: np.ndarray, stride: int) -> np.ndarray:
    """From (time, channels) to (places, outputs), without padding. The layer's height gives its width.

    >>> slope = np.array([[-1], [1], [0]], np.float32)
    >>> convolve(slope, np.array([[0], [1], [4], [9]], np.float32), 1).ravel()
    array([1., 3., 5.], dtype=float32)
    """
    flat, step, outputs = borrowed(x).ravel(), stride * x.shape[1], layer.shape[1]
    out = np.empty((max((len(flat) - len(layer) + 1) // step + 1, 0), outputs), np.float32)
    if (outputs % 32 == 0 or outputs % 48 == 0) and _is_sparse(flat) and (len(layer) - 1) % x.shape[1] == 0:
        _convolve_sparse(layer, borrowed(x), stride, borrowed(out))
    else:
        _convolve_full(layer, flat, step, borrowed(out))
    return out


@exact_kernel
def _convolve_full(layer: np.ndarray, flat: np.ndarray, step: int, out: np.ndarray) -> None:
    outputs, results, done = layer.shape[1], out.ravel(), 0
    while outputs % TILE == 0 and len(out) >= BATCH and len(out) - done > 1:
        row = min(done, len(out) - BATCH)  # the last batch may repeat some rows
        for column in range(0, outputs, TILE):
            layer_tile(layer, flat[row * step :], step, results[row * outputs :], column, BATCH, TILE)
        done = row + BATCH
    while outputs % 32 == 0 and len(out) - done >= 2:
        for column in range(0, outputs, 32):
            layer_tile(layer, flat[done * step :], step, results[done * outputs :], column, 2, 32)
        done += 2
    for row in range(done, len(out)):
        dense(layer, flat[row * step :], out[row])


@exact_kernel
def dense_rows(layer: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`dense` on each row."""
    return convolve(layer, x, 1)


@exact_kernel
def pool(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """The mean and then the maximum of two leads, so that their order does not matter."""
    for j in range(len(first)):
        out[j] = np.float32(0.5) * (first[j] + second[j])
        out[len(first) + j] = max(first[j], second[j])


@exact_kernel
def _tanh(x: np.float32) -> np.float32:
    """A Padé approximation, within 1e-4, that compiles to vector code."""
    x = min(max(x, np.float32(-4.97)), np.float32(4.97))
    square = x * x
    above = ((square + np.float32(378)) * square + np.float32(17325)) * square + np.float32(135135)
    below = ((np.float32(28) * square + np.float32(3150)) * square + np.float32(62370)) * square
    return x * above / (below + np.float32(135135))


@exact_kernel
def recur(layer: np.ndarray, fresh: np.ndarray, kept: np.ndarray, hidden: np.ndarray) -> None:
    """One step of a gated recurrent unit, whose gates are reset, update and proposal, in that order.

    `fresh` is the inputs' part of the gates, and `layer` makes the part of `hidden`. Both `fresh` and `kept`
    are overwritten.
    """
    size, half = len(hidden), np.float32(0.5)
    dense(layer, hidden, kept)
    for j in range(2 * size):
        fresh[j] = half + half * _tanh(half * (fresh[j] + kept[j]))
    update, new, old = fresh[size:], fresh[2 * size :], kept[2 * size :]
    for j in range(size):
        proposal = _tanh(new[j] + fresh[j] * old[j])
        hidden[j] = proposal + update[j] * (hidden[j] - proposal)


@kernel
def sigmoid(x: float) -> float:
    return 1.0 / (1.0 + np.exp(-x))


@kernel
def squash(x: float) -> float:
    """Linear near 0 and a square root far from it, so that small inputs count beside large ones."""
    return x / np.sqrt(1 + abs(x))
