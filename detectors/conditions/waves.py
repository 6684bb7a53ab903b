"""Where the waves of the averaged beat begin and end.

A small dilated convolutional network gives each boundary a probability at every 8 ms, beside a probability
that the wave is absent. It needs neither the leads' names, nor their polarity, nor their gain.
"""

from typing import NamedTuple

import numpy as np

from detectors.conditions.view import LENGTH, MS, R_INDEX
from detectors.runtime.compiled import kernel
from detectors.runtime.weights import Weights, float_layers

BOUNDARIES = ("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset")
P_ONSET, P_OFFSET, QRS_ONSET, QRS_OFFSET, T_OFFSET = range(5)

STRIDE = 2  # samples of the beat to one of the network
STEPS = LENGTH // STRIDE
INPUTS, CHANNELS = 5, 16
DILATIONS = (1, 2, 4, 8, 16, 32, 3, 1)  # of the layers after the first
PAD = max(DILATIONS)
REACH = (4, 4, 3, 3, 6)  # steps either side of the likeliest one that count towards each boundary


class Waves(NamedTuple):
    ms: np.ndarray  # of each of BOUNDARIES from the R peak; the best guess even for an absent wave
    confidence: np.ndarray  # probability that the wave exists and its boundary is near there


def lay_out(weights: Weights) -> Weights:
    shapes = {
        "first": (CHANNELS, 3 * INPUTS + 1),
        "body": (len(DILATIONS), CHANNELS, 3 * CHANNELS + 1),
        "last": (len(BOUNDARIES), CHANNELS + 1),
    }
    return float_layers(weights, shapes)


def delineate(beat: np.ndarray, weights: Weights) -> Waves:
    """The boundaries in a beat from `view.smooth`."""
    return Waves(*_locate(_logits(network_inputs(beat), weights["first"], weights["body"], weights["last"])))


@kernel
def network_inputs(beat: np.ndarray) -> np.ndarray:
    """(INPUTS, STEPS): each lead's level and slope, compressed so that P and T count, and the time."""
    inputs, heights = np.zeros((INPUTS, STEPS), np.float32), np.zeros(2, np.float32)
    for lead in range(2):
        for i in range(R_INDEX - 25, R_INDEX + 25):
            heights[lead] = max(heights[lead], abs(beat[lead, i]))
    for lead in range(2):
        scale = np.float32(1 / max(heights[lead], 0.3 * heights[1 - lead], 1e-12))
        for step in range(STEPS):
            i = STRIDE * step
            level = 8 * scale * beat[lead, i]
            slope = 60 * scale * (beat[lead, min(i + 1, LENGTH - 1)] - beat[lead, max(i - 1, 0)])
            inputs[lead, step] = level / np.sqrt(1 + abs(level))
            inputs[2 + lead, step] = slope / np.sqrt(1 + slope * slope / 4)
    for step in range(STEPS):
        inputs[4, step] = (STRIDE * step - R_INDEX) / 60
    return inputs


@kernel
def _convolve(layer: np.ndarray, dilation: int, x: np.ndarray, out: np.ndarray) -> None:
    """Three taps and a ReLU, added to `out`. A row of `layer` holds each input's taps, then the bias."""
    sums = np.empty((len(layer), STEPS), np.float32)
    for channel in range(len(layer)):
        for t in range(STEPS):
            sums[channel, t] = layer[channel, -1]
    for source in range(layer.shape[1] // 3):
        before, here, after = x[source, PAD - dilation :], x[source, PAD:], x[source, PAD + dilation :]
        for channel in range(len(layer)):
            a, b, c = (
                layer[channel, 3 * source],
                layer[channel, 3 * source + 1],
                layer[channel, 3 * source + 2],
            )
            for t in range(STEPS):
                sums[channel, t] += a * before[t] + b * here[t] + c * after[t]
    for channel in range(len(layer)):
        for t in range(STEPS):
            out[channel, PAD + t] += max(sums[channel, t], np.float32(0))


@kernel
def _logits(inputs: np.ndarray, first: np.ndarray, body: np.ndarray, last: np.ndarray) -> np.ndarray:
    padded = np.zeros((INPUTS, STEPS + 2 * PAD), np.float32)
    for row in range(INPUTS):
        for t in range(STEPS):
            padded[row, PAD + t] = inputs[row, t]
    hidden = np.zeros((CHANNELS, STEPS + 2 * PAD), np.float32)
    _convolve(first, 1, padded, hidden)
    for depth in range(len(DILATIONS)):
        _convolve(body[depth], DILATIONS[depth], hidden, hidden)
    logits = np.empty((len(last), STEPS), np.float32)
    for boundary in range(len(last)):
        for t in range(STEPS):
            logits[boundary, t] = last[boundary, -1]
        for channel in range(CHANNELS):
            weight = last[boundary, channel]
            for t in range(STEPS):
                logits[boundary, t] += weight * hidden[channel, PAD + t]
    return logits


@kernel
def _locate(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean around each boundary's likeliest step. An absent wave has the fixed logit 0."""
    ms, confidence = np.empty(len(logits)), np.empty(len(logits))
    for boundary in range(len(logits)):
        row, best = logits[boundary], 0
        for t in range(STEPS):
            if row[t] > row[best]:
                best = t
        total, near, moment = np.exp(-np.float64(row[best])), 0.0, 0.0
        for t in range(STEPS):
            odds = np.exp(row[t] - row[best]) if row[t] > row[best] - 10 else 0.0
            total += odds
            if abs(t - best) <= REACH[boundary]:
                near, moment = near + odds, moment + odds * t
        ms[boundary], confidence[boundary] = (STRIDE * moment / near - R_INDEX) * MS, near / total
    return ms, confidence
