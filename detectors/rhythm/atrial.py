"""Atrial fibrillation, from a recurrent network that reads each beat's timing and P segment."""

import numpy as np

from detectors.rhythm.atrial_features import FEATURES, INPUTS, LONGEST_RR_S, SEGMENTS, describe
from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.watcher import BEGAN, ENDED, Change, News, Watcher, no_changes
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import dense, recur, sigmoid
from detectors.runtime.records import Record, RecordRef, record
from detectors.runtime.weights import Networks, Weights, float_layers
from detectors.tables import MINUTE, RATE, N, S

AF = NUMBERS["af"]

HIDDEN = 32
LAYERS = {"input": (INPUTS + 1, 3 * HIDDEN), "recurrent": (HIDDEN + 1, 3 * HIDDEN), "output": (HIDDEN + 1, 1)}

LAG_BEATS = 6  # by which the network notices that a rhythm has changed
REMEMBERED = 320  # a minute of beats at any rate
SHORTEST_S = 5.0  # of intervals, from which AF or its burden can be told
STRIP = 65 * RATE  # ticks; a recording up to this long is a strip, which may end before `af_s` is reached
EVIDENCE_GAIN = 2.5  # an interval counts in full from a probability of 0.9, or 0.1 against
UNSEEN = 30 * RATE  # ticks without a readable beat, after which an episode ends
AF_BEAT, AF_BEAT_IN_EPISODE = 0.8, 0.2  # probability above which a beat is taken to be in AF

ATRIAL = record(
    [
        ("segments", SEGMENTS),
        ("inputs", FEATURES),
        ("hidden", "f4", HIDDEN),
        ("gates", "f4", (2, 3 * HIDDEN)),
        ("logit", "f4", 1),
        ("probability", "f8"),
        ("count", "i8"),
        ("positions", "f8", REMEMBERED),
        ("rr_s", "f4", REMEMBERED),
        ("in_af", "u1", REMEMBERED),
        ("first", "i8"),  # number of the episode's first beat
        ("onset", "f8"),
        ("turn", "i8"),  # number of the beat since which the evidence has spoken for a change
        ("turned", "f8"),  # and its position
        ("evidence_s", "f8"),
        ("active", "?"),
    ]
)


@kernel
def advance(state: Record, network: tuple) -> float:
    """One step of a gated recurrent unit over `state.inputs`; returns the probability of AF."""
    dense(network[0], state.inputs.vector, state.gates[0])
    recur(network[1], state.gates[0], state.gates[1], state.hidden)
    dense(network[2], state.hidden, state.logit)
    return sigmoid(state.logit[0])


@kernel
def _switch(state: Record, number: int, known: int, changes: list) -> None:
    """Begin or end the episode at the beat of this number, and rewrite the beats since."""
    state.active, state.evidence_s = not state.active, 0
    oldest = max(state.count - REMEMBERED, 0)
    position = state.positions[number % REMEMBERED] if number >= oldest else state.turned
    for later in range(max(number, oldest), state.count):
        state.in_af[later % REMEMBERED] = state.active
    if state.active:
        state.first, state.onset = number, position
        number, position = state.count - 1, state.positions[(state.count - 1) % REMEMBERED]
    rate_bpm = (number - state.first) * 60 * RATE / (position - state.onset)
    phase, probability = (BEGAN, state.probability) if state.active else (ENDED, np.nan)
    changes.append(Change(known, AF, phase, state.onset, position, rate_bpm, np.nan, probability))
    state.first = state.first if state.active else number


@kernel
def _turning_beat(state: Record) -> int:
    if not state.active and state.first == 0 and state.turn < 2 * LAG_BEATS:
        return 0  # it was there from the start
    return max(state.turn - LAG_BEATS, state.first)


@kernel
def _decide(state: Record, limits: Record, beat: Record, changes: list) -> None:
    """Seconds that speak against the present state add up, and those that speak for it take away."""
    slot, rr_s = state.count % REMEMBERED, beat.rr_s if beat.rr_s < LONGEST_RR_S else 0.0
    state.positions[slot], state.rr_s[slot], state.in_af[slot] = beat.position, rr_s, state.active
    if state.evidence_s == 0:
        state.turn, state.turned = state.count, beat.position
    state.count += 1
    against = 0.5 - state.probability if state.active else state.probability - 0.5
    state.evidence_s = max(state.evidence_s + min(EVIDENCE_GAIN * against, 1.0) * rr_s, 0.0)
    if state.evidence_s >= (2 * limits.clear_s if state.active else limits.af_s):
        _switch(state, _turning_beat(state), beat.known, changes)


@kernel
def _watch(
    memory_ref: RecordRef,
    limits_ref: RecordRef,
    network: tuple,
    steps: np.ndarray,
    beats: np.ndarray,
    ecg: np.ndarray,
    start: int,
) -> list:
    state, limits, changes = memory_ref[0], limits_ref[0], no_changes()
    for step in steps:
        if step.is_beat and not step.vf and not step.unreadable:
            describe(state.segments, beats[step.row], ecg, start, state.inputs)
            state.probability = advance(state, network)
            _decide(state, limits, beats[step.row], changes)
        elif state.active and step.known - state.positions[(state.count - 1) % REMEMBERED] > UNSEEN:
            _switch(state, state.count - 1, step.known, changes)
        step.af = state.probability > (AF_BEAT_IN_EPISODE if state.active else AF_BEAT)
        if step.is_beat and step.af:
            beat = beats[step.row]
            beat.af = True
            if beat.label == S:
                beat.label, beat.confidence = N, beat.probabilities[N] + beat.probabilities[S]
    return changes


@kernel
def _finish(memory_ref: RecordRef, known: int) -> list:
    """A strip may be too short for the usual wait; then its last probability decides."""
    state, changes = memory_ref[0], no_changes()
    if not state.active and known <= STRIP and state.probability > 0.5 and state.evidence_s > 0:
        first = _turning_beat(state)
        if (
            state.positions[(state.count - 1) % REMEMBERED] - state.positions[first % REMEMBERED]
            >= SHORTEST_S * RATE
        ):
            _switch(state, first, known, changes)
    return changes


@kernel
def _burden(memory_ref: RecordRef, end: int) -> float:
    state = memory_ref[0]
    readable_s = af_s = 0.0
    for slot in range(min(state.count, REMEMBERED)):
        if state.positions[slot] > end - MINUTE:
            readable_s += state.rr_s[slot]
            af_s += state.rr_s[slot] * state.in_af[slot]
    return af_s / readable_s if readable_s >= SHORTEST_S else np.nan


def _lay_out(weights: Weights) -> tuple[np.ndarray, ...]:
    return tuple(float_layers(weights, LAYERS).values())


class AtrialWatcher(Watcher):
    NAME, MEMORY = "af", ATRIAL
    RAISES = ("af",)
    READS = ("vf", "unreadable")
    WRITES = ("af",)
    SCRATCH = ("inputs", "gates", "logit")
    RINGS = dict.fromkeys(("positions", "rr_s", "in_af"), "count")
    NETWORK, OF_NETWORK = "af", ("hidden",)

    def __init__(self, limits: RecordRef, networks: Networks) -> None:
        super().__init__(limits, networks)
        self._network = networks.laid_out("af", _lay_out)

    def watch(self, news: News) -> list[Change]:
        return _watch(self._memory, self._limits, self._network, news.steps, news.beats, news.ecg, news.start)

    def finish(self, known: int) -> list[Change]:
        return _finish(self._memory, known)

    def burden(self, end: int) -> float:
        """The share in AF of the last minute's readable intervals; NaN if they are too few."""
        return float(_burden(self._memory, end))
