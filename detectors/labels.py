"""The labelling network: one encoder shared by the leads, and a gated recurrent unit over the beats."""

import numpy as np

from detectors.compiled import Box, Record, copy, dense, dense_relu, kernel, pool
from detectors.features import LEAD_INPUTS, TIMING_INPUTS
from detectors.stage import Stage, blank

WIDE, ENCODED, HIDDEN, SUMMARY = 64, 32, 32, 32
NETWORK = np.dtype(
    [
        ("lead_1", "f4", (LEAD_INPUTS + 1, WIDE)),
        ("lead_2", "f4", (WIDE + 1, ENCODED)),
        ("joint", "f4", (2 * ENCODED + TIMING_INPUTS + 1, WIDE)),
        ("gates_in", "f4", (WIDE + 1, 3 * HIDDEN)),  # reset, update and proposal, in that order
        ("gates_back", "f4", (HIDDEN + 1, 3 * HIDDEN)),
        ("summary", "f4", (WIDE + HIDDEN + 1, SUMMARY)),
        ("verdict", "f4", (SUMMARY + 1, 4)),
    ],
    align=True,
)
MAX_NETWORKS = 4
MEMORY = np.dtype([("hidden", "f4", (MAX_NETWORKS, HIDDEN))], align=True)
WORK = np.dtype(
    [
        ("wide", "f4", WIDE),
        ("encoded", "f4", (2, ENCODED)),
        ("joined", "f4", 2 * ENCODED + TIMING_INPUTS),
        ("both", "f4", WIDE + HIDDEN),
        ("gates_in", "f4", 3 * HIDDEN),
        ("gates_back", "f4", 3 * HIDDEN),
        ("summary", "f4", SUMMARY),
        ("logits", "f4", 4),
    ],
    align=True,
)


@kernel
def _tanh(x: np.float32) -> np.float32:
    """A rational form, within 1e-4 of tanh, that the compiler can vectorise."""
    x = min(max(x, np.float32(-4.97)), np.float32(4.97))
    xx = x * x
    above = x * (np.float32(135135) + xx * (np.float32(17325) + xx * (np.float32(378) + xx)))
    return above / (
        np.float32(135135) + xx * (np.float32(62370) + xx * (np.float32(3150) + xx * np.float32(28)))
    )


@kernel
def _recur(network: Record, work: Record, hidden: np.ndarray) -> None:
    dense(network.gates_in, work.both[:WIDE], work.gates_in)
    dense(network.gates_back, hidden, work.gates_back)
    new, old, half = work.gates_in, work.gates_back, np.float32(0.5)
    for j in range(2 * HIDDEN):
        new[j] = half + half * _tanh(half * (new[j] + old[j]))
    for j in range(HIDDEN):
        proposal = _tanh(new[2 * HIDDEN + j] + new[j] * old[2 * HIDDEN + j])
        work.both[WIDE + j] = proposal + new[HIDDEN + j] * (work.both[WIDE + j] - proposal)


@kernel
def _forward(network: Record, work: Record, hidden: np.ndarray, row: Record) -> None:
    leads = max(row.leads, 1)
    for k in range(leads):
        dense_relu(network.lead_1, row.per_lead[k], work.wide)
        dense_relu(network.lead_2, work.wide, work.encoded[k])
    pool(work.encoded, leads, work.joined)
    copy(row.timing, work.joined[2 * ENCODED :])
    dense_relu(network.joint, work.joined, work.both[:WIDE])
    copy(hidden, work.both[WIDE:])
    _recur(network, work, hidden)
    copy(work.both[WIDE:], hidden)
    dense_relu(network.summary, work.both, work.summary)
    dense(network.verdict, work.summary, work.logits)


@kernel
def _label(
    memory_box: Box, networks: np.ndarray, work_box: Box, rows: np.ndarray, beats: np.ndarray, out: np.ndarray
) -> None:
    memory, work = memory_box[0], work_box[0]
    for i in range(len(beats)):
        beat = beats[i]
        p = beat.probabilities
        for label in range(4):
            p[label] = 0
        for k in range(len(networks) - 1, -1, -1):
            _forward(networks[k], work, memory.hidden[k], rows[i])
            for label in range(4):
                p[label] += work.logits[label] / len(networks)
        copy(work.summary, out[i])
        beat.label = np.argmax(p)
        top, total = p[beat.label], 0.0
        for label in range(4):
            p[label] = np.exp(p[label] - top)
            total += p[label]
        for label in range(4):
            p[label] /= total
        beat.confidence = p[beat.label]


class Labeller(Stage):
    """Labels beats from their FEATURES rows, by the mean logits of a few networks."""

    def __init__(self, networks: np.ndarray) -> None:
        self._networks = networks
        self._work = blank(WORK)
        self.memory = blank(MEMORY)

    def push(self, beats: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Fill the labels. Returns the first network's last hidden layer, where like beats lie close."""
        summaries = np.empty((len(beats), SUMMARY), np.float32)
        _label(self.memory.base, self._networks, self._work.base, rows, beats, summaries)
        return summaries
