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
def _pool(beats: np.ndarray, strip: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The mean and the maximum of each beat's code, then the strip's own features."""
    size = second.shape[1]
    hidden, code = np.empty(first.shape[1], np.float32), np.empty(size, np.float32)
    pooled = np.zeros(2 * size + len(strip), np.float32)
    for beat in range(len(beats)):
        dense_relu(first, beats[beat], hidden)
        dense_relu(second, hidden, code)
        for j in range(size):
            pooled[j] += code[j] / np.float32(len(beats))
            pooled[size + j] = max(pooled[size + j], code[j])
    for j in range(len(strip)):
        pooled[2 * size + j] = strip[j]
    return pooled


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
    for member in range(members):
        dense(
            joint_shape[member], _shape(slots, leads, whole, lead_layers[member], whole_layer[member]), base
        )
        for strip in range(len(strips)):
            pooled = _pool(
                beats[edges[strip] : edges[strip + 1]], strips[strip], beat_1[member], beat_2[member]
            )
            dense_relu(rhythm_layer[member], pooled, rhythm)
            dense(joint_rhythm[member], rhythm, joint)
            for j in range(size):
                joint[j] = max(joint[j] + base[j], np.float32(0))
            dense(out_layer[member], joint, own)
            for j in range(len(own)):
                logits[strip, j] += own[j] / members
    return logits
