"""The screen's networks, one of which learned without each quarter of the training ECGs.

Each reads the averaged beat once, and joins it to the rhythm of every strip:

    leads, whole ─→ shape ──────────────────────┐
    beats ─→ each beat ─→ mean, max ─┬→ rhythm ─┴→ joint ─→ log-odds
    strips ──────────────────────────┘
"""

import numpy as np

from detectors.compiled import dense, dense_relu, kernel
from detectors.conditions.description import Description
from detectors.weights import Weights


def strip_logits(description: Description, weights: Weights) -> np.ndarray:
    """(strips, conditions): log-odds before calibration, as the mean of the networks."""
    return _strip_logits(
        description.view.slots,
        description.leads,
        description.whole,
        *description.strips,
        weights["leads"],
        weights["whole"],
        weights["beat_1"],
        weights["beat_2"],
        weights["rhythm"],
        weights["joint_shape"],
        weights["joint_rhythm"],
        weights["out"],
    )


@kernel
def _shape(
    slots: np.ndarray, leads: np.ndarray, whole: np.ndarray, lead_layers: np.ndarray, whole_layer: np.ndarray
) -> np.ndarray:
    shape, part = np.empty(whole_layer.shape[1], np.float32), np.empty(whole_layer.shape[1], np.float32)
    dense(whole_layer, whole, shape)
    for row in range(len(slots)):
        dense(lead_layers[slots[row]], leads[row], part)
        for j in range(len(shape)):
            shape[j] += part[j]
    for j in range(len(shape)):
        shape[j] = max(shape[j], np.float32(0))
    return shape


@kernel
def _each_beat(layer: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`dense_relu` on every column of `x`, whose rows are a multiple of four."""
    out = np.empty((layer.shape[1], x.shape[1]), np.float32)
    for j in range(len(out)):
        for beat in range(x.shape[1]):
            out[j, beat] = layer[-1, j]
        for i in range(0, len(x), 4):
            a, b, c, d = layer[i, j], layer[i + 1, j], layer[i + 2, j], layer[i + 3, j]
            for beat in range(x.shape[1]):
                out[j, beat] += a * x[i, beat] + b * x[i + 1, beat] + c * x[i + 2, beat] + d * x[i + 3, beat]
        for beat in range(x.shape[1]):
            out[j, beat] = max(out[j, beat], np.float32(0))
    return out


@kernel
def _pool(codes: np.ndarray, first: int, last: int, strip: np.ndarray, pooled: np.ndarray) -> None:
    """The mean and the maximum of the codes of a strip's beats, then the strip's own features."""
    for j in range(len(codes)):
        total = most = np.float32(0)
        for beat in range(first, last):
            total, most = total + codes[j, beat], max(most, codes[j, beat])
        pooled[j], pooled[len(codes) + j] = total / (last - first), most
    for j in range(len(strip)):
        pooled[2 * len(codes) + j] = strip[j]


@kernel
def _strip_logits(
    slots: np.ndarray, leads: np.ndarray, whole: np.ndarray,
    beats: np.ndarray, strips: np.ndarray, edges: np.ndarray,
    lead_layers: np.ndarray, whole_layer: np.ndarray, beat_1: np.ndarray, beat_2: np.ndarray,
    rhythm_layer: np.ndarray, joint_shape: np.ndarray, joint_rhythm: np.ndarray, out_layer: np.ndarray,
) -> np.ndarray:  # fmt: skip
    members, size = len(out_layer), joint_shape.shape[2]
    logits, own = np.zeros((len(strips), out_layer.shape[2])), np.empty(out_layer.shape[2], np.float32)
    rhythm = np.empty(rhythm_layer.shape[2], np.float32)
    base, joint = np.empty(size, np.float32), np.empty(size, np.float32)
    pooled = np.empty(rhythm_layer.shape[1] - 1, np.float32)
    columns = np.zeros(
        (beats.shape[1], (len(beats) + 31) // 32 * 32), np.float32
    )  # whole vectors are quicker
    for beat in range(len(beats)):
        for i in range(len(columns)):
            columns[i, beat] = beats[beat, i]
    for member in range(members):
        shape = _shape(slots, leads, whole, lead_layers[member], whole_layer[member])
        dense(joint_shape[member], shape, base)
        codes = _each_beat(beat_2[member], _each_beat(beat_1[member], columns))
        for strip in range(len(strips)):
            _pool(codes, edges[strip], edges[strip + 1], strips[strip], pooled)
            dense_relu(rhythm_layer[member], pooled, rhythm)
            dense(joint_rhythm[member], rhythm, joint)
            for j in range(size):
                joint[j] = max(joint[j] + base[j], np.float32(0))
            dense(out_layer[member], joint, own)
            for j in range(len(own)):
                logits[strip, j] += own[j] / members
    return logits
