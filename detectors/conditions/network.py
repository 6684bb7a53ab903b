"""The screen's networks, one of which learned without each quarter of the training ECGs.

Each reads the averaged beat once, and joins it to the rhythm of every strip:

    leads, whole ─→ shape ──────────────────────┐
    beats ─→ each beat ─→ mean, max ─┬→ rhythm ─┴→ joint ─→ log-odds
    strips ──────────────────────────┘
"""

import numpy as np

from detectors.conditions.description import WHOLE_FEATURES, Description
from detectors.conditions.names import CONDITIONS
from detectors.conditions.shape import LEAD_FEATURES
from detectors.conditions.strips import BEAT_FEATURES, STRIP_FEATURES
from detectors.conditions.view import LEAD_SETS, SLOTS
from detectors.runtime.arithmetic import copy
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import dense, dense_rows, rectify
from detectors.runtime.weights import Weights, float_layers


def lay_out(weights: Weights) -> Weights:
    """The layers, and each lead set's calibration and learned conditions. The widths are the file's own."""
    members, answers = len(weights["out"]), len(CONDITIONS)
    shape, beat, code, rhythm, joint = (
        weights[name].shape[-1] for name in ("whole", "beat_1", "beat_2", "rhythm", "joint_shape")
    )
    layers = {
        "leads": (members, len(SLOTS), LEAD_FEATURES + 1, shape),
        "whole": (members, WHOLE_FEATURES + 1, shape),
        "beat_1": (members, BEAT_FEATURES + 1, beat),
        "beat_2": (members, beat + 1, code),
        "rhythm": (members, 2 * code + STRIP_FEATURES + 1, rhythm),
        "joint_shape": (members, shape + 1, joint),
        "joint_rhythm": (members, rhythm + 1, joint),
        "out": (members, joint + 1, answers),
    }
    tables = {
        "calibration": weights["calibration"].astype(np.float64),
        "learned": np.isfinite(weights["balanced"]),
    }
    if [table.shape for table in tables.values()] != [
        (len(LEAD_SETS), 2, answers),
        (len(LEAD_SETS), answers),
    ]:
        raise ValueError("it is calibrated for other lead sets or conditions")
    return float_layers(weights, layers) | tables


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
    return rectify(shape)


@kernel
def _pool(codes: np.ndarray, strips: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each strip, the mean and the maximum of its beats' codes, then its own features."""
    size = codes.shape[1]
    pooled = np.zeros((len(strips), 2 * size + strips.shape[1]), np.float32)
    for strip in range(len(strips)):
        row, share = pooled[strip], np.float32(1 / (edges[strip + 1] - edges[strip]))
        for beat in range(edges[strip], edges[strip + 1]):
            for j in range(size):
                row[j] += share * codes[beat, j]
                row[size + j] = max(row[size + j], codes[beat, j])
        copy(strips[strip], row[2 * size :])
    return pooled


@kernel
def _strip_logits(
    slots: np.ndarray, leads: np.ndarray, whole: np.ndarray,
    beats: np.ndarray, strips: np.ndarray, edges: np.ndarray,
    lead_layers: np.ndarray, whole_layer: np.ndarray, beat_1: np.ndarray, beat_2: np.ndarray,
    rhythm_layer: np.ndarray, joint_shape: np.ndarray, joint_rhythm: np.ndarray, out_layer: np.ndarray,
) -> np.ndarray:  # fmt: skip
    members, base = len(out_layer), np.empty(joint_shape.shape[2], np.float32)
    logits = np.zeros((len(strips), out_layer.shape[2]))
    for member in range(members):
        dense(
            joint_shape[member], _shape(slots, leads, whole, lead_layers[member], whole_layer[member]), base
        )
        codes = rectify(dense_rows(beat_2[member], rectify(dense_rows(beat_1[member], beats))))
        rhythm = rectify(dense_rows(rhythm_layer[member], _pool(codes, strips, edges)))
        joint = dense_rows(joint_rhythm[member], rhythm)
        for strip in range(len(strips)):
            for j in range(len(base)):
                joint[strip, j] += base[j]
        own = dense_rows(out_layer[member], rectify(joint))
        for strip in range(len(strips)):
            for j in range(own.shape[1]):
                logits[strip, j] += own[strip, j] / members
    return logits
