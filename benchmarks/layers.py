"""The networks' vector tile beside the plain loop that the compiler vectorises itself.

python -m benchmarks.layers
"""

import time
import timeit

import numba
import numpy as np

from detectors.runtime.compiled import exact_kernel
from detectors.runtime.layers import dense_rows
from detectors.runtime.weights import aligned

CALLS = 200
SHAPES = {
    "labeller, a minute": (140, 144, 64),
    "labeller, one beat": (2, 144, 64),
    "VF network": (29, 192, 48),
}


@exact_kernel
def tiled(layer: np.ndarray, x: np.ndarray) -> None:
    for _ in range(CALLS):
        dense_rows(layer, x)


@numba.njit(fastmath={"contract"})
def plain(layer: np.ndarray, x: np.ndarray) -> np.ndarray:
    for _ in range(CALLS):
        out = np.empty((len(x), layer.shape[1]), np.float32)
        for row in range(len(x)):
            sums = out[row]
            for j in range(len(sums)):
                sums[j] = layer[-1, j]
            for i in range(x.shape[1]):
                value, weights = x[row, i], layer[i]
                for j in range(len(sums)):
                    sums[j] += value * weights[j]
    return out


def seconds(function, layer: np.ndarray, x: np.ndarray) -> float:
    return min(timeit.repeat(lambda: function(layer, x), timer=time.process_time, number=1, repeat=15))


def main() -> None:
    rng = np.random.default_rng(0)
    for name, (rows, inputs, outputs) in SHAPES.items():
        layer = aligned(rng.standard_normal((inputs + 1, outputs), np.float32))
        x = rng.standard_normal((rows, inputs), np.float32)
        ratio = seconds(plain, layer, x) / seconds(tiled, layer, x)
        print(f"{name}: the plain loop takes {ratio:.1f} times as long")


if __name__ == "__main__":
    main()
