"""The labelling network: one encoder shared by the leads, and a gated recurrent unit over the beats."""

import numpy as np

from detectors.beats.features import LEAD_INPUTS, TIMING_INPUTS
from detectors.runtime.arithmetic import copy
from detectors.runtime.compiled import exact_kernel
from detectors.runtime.layers import dense_rows, pool, rectify, recur
from detectors.runtime.records import Record, RecordRef, blank, record
from detectors.runtime.stage import Stage
from detectors.runtime.weights import Networks, Weights, packed
from detectors.tables import Q, V

JOINT, ENCODED, HIDDEN, SUMMARY = 64, 32, 32, 32
PACED, CLASSES = 4, 5  # the network tells paced beats from the other Q
NETWORK = record(
    [
        ("lead_1", "f4", (LEAD_INPUTS + 1, JOINT)),
        ("lead_2", "f4", (JOINT + 1, ENCODED)),
        ("joint", "f4", (2 * ENCODED + TIMING_INPUTS + 1, JOINT)),
        ("gates_in", "f4", (JOINT + 1, 3 * HIDDEN)),
        ("gates_back", "f4", (HIDDEN + 1, 3 * HIDDEN)),
        ("summary", "f4", (JOINT + HIDDEN + 1, SUMMARY)),
        ("verdict", "f4", (SUMMARY + 1, CLASSES)),
    ]
)
MAX_NETWORKS = 4
MEMORY = record([("hidden", "f4", (MAX_NETWORKS, HIDDEN))])


@exact_kernel
def _lead_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every lead's features, of which beat i has those from edges[i] to edges[i + 1]; and the edges."""
    edges = np.zeros(len(rows) + 1, np.int64)
    for i in range(len(rows)):
        edges[i + 1] = edges[i] + max(rows[i].leads, 1)
    leads = np.empty((edges[-1], LEAD_INPUTS), np.float32)
    for i in range(len(rows)):
        for lead in range(edges[i + 1] - edges[i]):
            copy(rows[i].per_lead[lead].vector, leads[edges[i] + lead])
    return leads, edges


@exact_kernel
def _summarize(
    network: Record, hidden: np.ndarray, rows: np.ndarray, leads: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """One network's last hidden layer for each beat. Only the recurrent step has to go beat by beat."""
    encoded = rectify(dense_rows(network.lead_2, rectify(dense_rows(network.lead_1, leads))))
    joined = np.empty((len(rows), 2 * ENCODED + TIMING_INPUTS), np.float32)
    for i in range(len(rows)):
        pool(encoded[edges[i]], encoded[edges[i + 1] - 1], joined[i])
        copy(rows[i].timing.vector, joined[i, 2 * ENCODED :])
    alone = rectify(dense_rows(network.joint, joined))
    gates, kept = dense_rows(network.gates_in, alone), np.empty(3 * HIDDEN, np.float32)
    both = np.empty((len(rows), JOINT + HIDDEN), np.float32)
    for i in range(len(rows)):
        recur(network.gates_back, gates[i], kept, hidden)
        copy(alone[i], both[i])
        copy(hidden, both[i, JOINT:])
    return rectify(dense_rows(network.summary, both))


@exact_kernel
def _read_verdict(logits: np.ndarray, beat: Record) -> None:
    p, best, total = beat.probabilities, np.argmax(logits), 0.0
    for label in range(CLASSES):
        total += np.exp(logits[label] - logits[best])
    for label in range(CLASSES):
        p[min(label, Q)] = np.exp(logits[label] - logits[best]) / total + (p[Q] if label == PACED else 0.0)
    beat.label = np.argmax(p)
    beat.paced = beat.label == Q and logits[PACED] > logits[Q]
    if beat.cut_short and beat.label == V:  # half a QRS is unlike any
        beat.label = Q
    beat.confidence = p[beat.label]


@exact_kernel
def _label(memory_ref: RecordRef, networks: np.ndarray, rows: np.ndarray, beats: np.ndarray) -> np.ndarray:
    leads, edges = _lead_rows(rows)
    logits = np.zeros((len(beats), CLASSES), np.float32)
    summaries = np.zeros((len(beats), SUMMARY), np.float32)
    for k in range(len(networks) - 1, -1, -1):
        summaries = _summarize(networks[k], memory_ref[0].hidden[k], rows, leads, edges)
        own = dense_rows(networks[k].verdict, summaries)
        for i in range(len(beats)):
            for label in range(CLASSES):
                logits[i, label] += own[i, label] / len(networks)
    for i, beat in enumerate(beats):
        _read_verdict(logits[i], beat)
    return summaries


def _lay_out(weights: Weights) -> np.ndarray:
    networks = packed(weights, NETWORK)
    if len(networks) > MAX_NETWORKS:
        raise ValueError(f"it holds {len(networks)} networks, and the most is {MAX_NETWORKS}")
    return networks


class Labeller(Stage):
    """Labels beats from their FEATURES rows, by the mean logits of a few networks."""

    NETWORK, OF_NETWORK = "labels", ("hidden",)

    def __init__(self, networks: Networks) -> None:
        self._networks = networks.laid_out("labels", _lay_out)
        self.memory = blank(MEMORY)

    def push(self, beats: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Fill the labels. Returns the first network's last hidden layer, where like beats lie close."""
        return _label(self.memory.base, self._networks, rows, beats)
