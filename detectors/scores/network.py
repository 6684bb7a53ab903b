"""Small one-dimensional convolutional networks, run from plain arrays."""

import numpy as np

from detectors.weights import Weights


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
        self._layers: list[tuple[np.ndarray | None, np.ndarray, np.ndarray]] = []
        for index, (width, stride) in enumerate(weights["layers"].tolist()):
            windows = np.arange(0, length - width + 1, stride)[:, None] + np.arange(width) if width else None
            length = 1 if windows is None else len(windows)
            weight, bias = weights[f"weight{index}"], weights[f"bias{index}"][:, None]
            self._layers.append((windows, weight.astype(np.float32), bias.astype(np.float32)))

    def run(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (cases, time, channels) to each case's mean log odds, and its last hidden values."""
        values = hidden = inputs[:, None]
        for index, (windows, weight, bias) in enumerate(self._layers):
            if index:
                hidden = np.maximum(values, 0, out=values)
            if windows is None:
                rows = hidden.max(axis=2, keepdims=True)
            else:
                rows = hidden.take(windows, axis=2).reshape(*hidden.shape[:2], len(windows), -1)
            values = rows @ weight
            values += bias
        return values.sum(axis=(1, 2, 3)) / values.shape[1], hidden.reshape(len(inputs), -1)
