"""Small one-dimensional convolutional networks, run from plain arrays."""

import numpy as np

from detectors.runtime.arithmetic import copy
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import convolve, rectify
from detectors.runtime.weights import Weights, aligned


@kernel
def _highest(values: np.ndarray) -> np.ndarray:
    """Each channel's maximum over time, as one row."""
    highest = values[:1].copy()
    for row in values:
        for j in range(len(row)):
            highest[0, j] = max(highest[0, j], row[j])
    return highest


@kernel
def _run(layers: tuple, shapes: np.ndarray, inputs: np.ndarray, odds: np.ndarray, hidden: np.ndarray) -> None:
    members = len(layers[0])
    for member in range(members):
        for case in range(len(inputs)):
            values = inputs[case]
            for depth in range(len(layers)):
                if depth:
                    rectify(values)
                if depth == len(layers) - 1:
                    copy(values.ravel(), hidden[case, member])
                if not shapes[depth, 0]:
                    values = _highest(values)
                values = convolve(layers[depth][member], values, shapes[depth, 1])
            for value in values.ravel():
                odds[case] += value / members


class Network:
    """An ensemble of networks of one shape.

    `layers` has a row (width, stride) for each unpadded convolution; a dense layer is one as wide as its
    input. Width 0 is a dense layer on each channel's maximum over time. Layer i's `weight{i}` is
    (members, width * channels in, channels out). Every layer but the last ends in a ReLU.

    >>> rising = {"layers": np.array([[2, 1], [0, 1]]), "weight0": np.array([[[-1.0], [1.0]]]),
    ...           "bias0": np.zeros((1, 1)), "weight1": np.ones((1, 1, 1)), "bias1": np.zeros((1, 1))}
    >>> Network(rising, 4).run(np.array([[[0], [1], [4], [2]]], np.float32))[0]  # the steepest rise
    array([3.], dtype=float32)
    """

    def __init__(self, weights: Weights, length: int) -> None:
        """Raises ValueError unless the layers fit each other, since the kernel checks no index."""
        self._shapes, layers = weights["layers"].astype(np.int64, order="C"), []
        members, inputs, _ = weights["weight0"].shape
        channels = inputs // max(int(self._shapes[0, 0]), 1)
        self._input = (length, channels)
        for index, (width, stride) in enumerate(self._shapes.tolist()):
            layer = np.concatenate([weights[f"weight{index}"], weights[f"bias{index}"][:, None]], axis=1)
            fits = layer.size and layer.shape[:-1] == (members, max(width, 1) * channels + 1)
            if not (fits and 0 <= width <= length and 0 < stride <= self._input[0]):
                raise ValueError(f"layer {index} does not fit the one before it")
            self._hidden = (members, length * channels)
            length, channels = (length - width) // stride + 1 if width else 1, layer.shape[2]
            layers.append(aligned(layer.astype(np.float32)))
        self._layers = tuple(layers)

    def run(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (cases, time, channels) to each case's mean log odds, and its last hidden values."""
        if inputs.shape[1:] != self._input:
            raise ValueError(f"the network takes {self._input}, not {inputs.shape[1:]}")
        odds, hidden = np.zeros(len(inputs), np.float32), np.empty((len(inputs), *self._hidden), np.float32)
        _run(self._layers, self._shapes, np.ascontiguousarray(inputs, np.float32), odds, hidden)
        return odds, hidden.reshape(len(inputs), -1)
