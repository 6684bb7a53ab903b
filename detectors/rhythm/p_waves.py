"""Finds P waves wherever they lie, with a small convolutional network that reads both leads."""

import numpy as np

from detectors.runtime.compiled import kernel
from detectors.runtime.layers import convolve, rectify, sigmoid, squash
from detectors.runtime.weights import Weights, float_layers

CHANNELS = 16
WIDTHS, STRIDES = (12, 6, 9, 13, 1), (2, 2, 1, 1, 1)
LAYERS = {
    f"conv{depth}": (width * inputs + 1, outputs)
    for depth, (width, inputs, outputs) in enumerate(
        zip(WIDTHS, (2, *[CHANNELS] * 4), (*[CHANNELS] * 4, 1), strict=True)
    )
}
HOP, REACH = 4, 51  # ticks from one of its answers to the next, and those that it sees on each side
GAIN = 40  # which brings a usual P wave's slope to about 1
APART = 8  # answers; two P waves lie no closer


@kernel
def prepare(ecg: np.ndarray, first: int, heights: np.ndarray, out: np.ndarray) -> None:
    """Slopes from index `first` on, in units of each lead's QRS, into (ticks, 2); 0 past the signal."""
    for lead in range(2):
        scale = GAIN / heights[lead] if heights[lead] > 0 else 0.0
        for k in range(len(out)):
            i = first + k
            out[k, lead] = (
                squash(scale * (ecg[lead, i + 1] - ecg[lead, i - 1])) if 0 < i < ecg.shape[1] - 1 else 0
            )


@kernel
def find_p_waves(network: tuple, slopes: np.ndarray) -> list:
    """Each P wave's index into `slopes`, and its probability. None is found within REACH of an end."""
    x = slopes
    for depth in range(len(STRIDES) - 1):
        x = rectify(convolve(network[depth], x, STRIDES[depth]))
    logits, found = convolve(network[-1], x, 1).ravel(), [(0, 0.0) for _ in range(0)]
    for k in range(len(logits)):
        highest = logits[k] > 0
        for other in range(max(k - APART, 0), min(k + APART + 1, len(logits)) * highest):
            highest &= logits[other] <= logits[k]
        if highest:
            found.append((REACH + HOP * k, sigmoid(logits[k])))
    return found


def lay_out(weights: Weights) -> tuple[np.ndarray, ...]:
    return tuple(float_layers(weights, LAYERS).values())
