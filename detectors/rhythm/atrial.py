"""Atrial fibrillation, from a recurrent network that reads each beat's timing and P segment."""

import numpy as np

from detectors.rhythm.kinds import AF, BEGAN, ENDED, Change
from detectors.runtime.compiled import Record, dot, kernel
from detectors.runtime.layers import dense, recur, sigmoid
from detectors.runtime.weights import Weights, float_layers
from detectors.tables import RATE, N, S, V

TIMING, PER_LEAD = 8, 7  # inputs from the intervals and labels; from each lead
INPUTS = TIMING + 2 + 2 * PER_LEAD
HIDDEN = 32
LAYERS = {"input": (INPUTS + 1, 3 * HIDDEN), "recurrent": (HIDDEN + 1, 3 * HIDDEN), "output": (HIDDEN + 1, 1)}

POINTS, LATE = 16, 6  # of the P segment, 16 ms apart; the first that a fast heart's T wave leaves free
FIRST_POINT = 40  # ticks before the R peak
LAG_BEATS = 6  # by which the network notices that a rhythm has changed
REMEMBERED = 320  # a minute of beats at any rate
SHORTEST_S = 5.0

SEGMENTS = np.dtype(
    [
        ("rr_s", "f8", 3),  # latest first; 0 if unknown
        ("now", "f4", (2, POINTS)),
        ("before", "f4", (2, POINTS)),
        ("usual", "f4", (2, POINTS)),
        ("count", "i8", 2),
        ("steadiness", "f8", 2),  # running correlation of `now` with `usual`
    ],
    align=True,
)
ATRIAL = np.dtype(
    [
        ("segments", SEGMENTS),
        ("inputs", "f4", INPUTS),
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
    ],
    align=True,
)


@kernel
def _describe_timing(state: Record, beat: Record, out: np.ndarray) -> None:
    rr_s = beat.rr_s if 0.15 < beat.rr_s < 4 else 0.0
    out[0], out[1] = rr_s > 0, beat.label == V
    if rr_s:
        out[2] = 2 * np.log(rr_s / 0.75)
        for back in range(3):
            if state.rr_s[back]:
                change = 2 * (rr_s - state.rr_s[back]) / (rr_s + state.rr_s[back])
                out[3 + back] = 2 * abs(change) / (abs(change) + 0.08) - 1
                if back < 2:
                    out[6 + back] = 3 * change
    state.rr_s[2], state.rr_s[1], state.rr_s[0] = state.rr_s[1], state.rr_s[0], rr_s


@kernel
def _cosine(a: np.ndarray, b: np.ndarray) -> float:
    return dot(a, b) / np.sqrt(dot(a, a) * dot(b, b) + 1e-20)


@kernel
def _size(power: float | np.float32) -> float:
    """A segment's power, from -1 to 1 around that of a small P wave."""
    root = np.sqrt(power)
    return (root - 0.08) / (root + 0.08)


@kernel
def _describe_lead(
    state: Record, lead: int, beat: Record, ecg: np.ndarray, at: float, out: np.ndarray
) -> None:
    """In AF the stretch before the QRS does not repeat. Slopes are compared, in units of the QRS."""
    now, before, usual = state.now[lead], state.before[lead], state.usual[lead]
    first, late = int(at) - FIRST_POINT, at - int(at)
    residual = 0.0
    for k in range(POINTS):
        i = first + 2 * k
        slope = (
            (1 - late) * (ecg[i + 1] - ecg[i - 3])
            + ecg[i + 2]
            - ecg[i - 2]
            + late * (ecg[i + 3] - ecg[i - 1])
        )
        slope /= 2 * beat.amplitude[lead]
        now[k] = slope / (1 + 3 * abs(slope))
        residual += (now[k] - usual[k]) ** 2 * (k >= LATE)
    out[0], out[1] = _cosine(now, usual), _cosine(now[LATE:], usual[LATE:])
    out[2] = _cosine(now[LATE:], before[LATE:])
    out[3], out[4] = _size(dot(now[LATE:], now[LATE:])), _size(residual)
    out[6] = 2 * beat.noise[lead] / (beat.noise[lead] + 0.1) - 1 if beat.noise[lead] < 1e3 else 1.0
    if beat.label != V:
        state.count[lead] += 1
        weight = max(1 / state.count[lead], 0.15)
        state.steadiness[lead] += weight * (out[1] - state.steadiness[lead])
        for k in range(POINTS):
            usual[k] += weight * (now[k] - usual[k])
            before[k] = now[k]
    out[5] = _size(dot(usual[LATE:], usual[LATE:]))


@kernel
def describe(state: Record, beat: Record, ecg: np.ndarray, start: int, out: np.ndarray) -> None:
    """The network's inputs for one beat. The lead with the steadier P wave goes first; a lone one twice."""
    for i in range(INPUTS):
        out[i] = 0
    _describe_timing(state, beat, out)
    best = int(state.steadiness[1] > state.steadiness[0])
    if not beat.amplitude[best] > 0.05 * beat.amplitude[1 - best]:
        best = 1 - best
    at = beat.position - start
    if at < FIRST_POINT + 3 or not beat.amplitude[best] > 0:
        return
    out[TIMING], out[TIMING + 1] = 1, beat.certainty
    first, second = out[TIMING + 2 : INPUTS - PER_LEAD], out[INPUTS - PER_LEAD :]
    _describe_lead(state, best, beat, ecg[best], at, first)
    if beat.amplitude[1 - best] > 0.05 * beat.amplitude[best]:
        _describe_lead(state, 1 - best, beat, ecg[1 - best], at, second)
    else:
        for i in range(PER_LEAD):
            second[i] = first[i]


@kernel
def describe_all(state: Record, beats: np.ndarray, ecg: np.ndarray, out: np.ndarray) -> None:
    """`describe` over a whole recording, for training."""
    for i in range(len(beats)):
        describe(state, beats[i], ecg, 0, out[i])


@kernel
def advance(state: Record, network: tuple) -> float:
    """One step of a gated recurrent unit over `state.inputs`; returns the probability of AF."""
    dense(network[0], state.inputs, state.gates[0])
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
    slot, rr_s = state.count % REMEMBERED, beat.rr_s if beat.rr_s < 4 else 0.0
    state.positions[slot], state.rr_s[slot], state.in_af[slot] = beat.position, rr_s, state.active
    if state.evidence_s == 0:
        state.turn, state.turned = state.count, beat.position
    state.count += 1
    against = 0.5 - state.probability if state.active else state.probability - 0.5
    state.evidence_s = max(state.evidence_s + min(2.5 * against, 1.0) * rr_s, 0.0)
    if state.evidence_s >= (2 * limits.clear_s if state.active else limits.af_s):
        _switch(state, _turning_beat(state), beat.known, changes)


@kernel
def watch_atria(
    memory: np.ndarray,
    settings: np.ndarray,
    network: tuple,
    steps: np.ndarray,
    beats: np.ndarray,
    ecg: np.ndarray,
    start: int,
) -> list:
    state, limits = memory[0], settings[0]
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for step in steps:
        if step.is_beat and not step.vf and not step.blind:
            describe(state.segments, beats[step.row], ecg, start, state.inputs)
            state.probability = advance(state, network)
            _decide(state, limits, beats[step.row], changes)
        elif state.active and step.known - state.positions[(state.count - 1) % REMEMBERED] > 30 * RATE:
            _switch(state, state.count - 1, step.known, changes)
        step.af = state.probability > (0.2 if state.active else 0.8)
        if step.is_beat and step.af:
            beat = beats[step.row]
            beat.af = True
            if beat.label == S:
                beat.label, beat.confidence = N, beat.probabilities[N] + beat.probabilities[S]
    return changes


@kernel
def finish_atria(memory: np.ndarray, known: int) -> list:
    """A strip may be too short for the usual wait; then its last probability decides."""
    state = memory[0]
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    if not state.active and known <= 65 * RATE and state.probability > 0.5 and state.evidence_s > 0:
        first = _turning_beat(state)
        if (
            state.positions[(state.count - 1) % REMEMBERED] - state.positions[first % REMEMBERED]
            >= SHORTEST_S * RATE
        ):
            _switch(state, first, known, changes)
    return changes


@kernel
def af_burden(memory: np.ndarray, end: int) -> float:
    """The share in AF of the last minute's readable intervals; NaN if they are too few."""
    state = memory[0]
    readable_s = af_s = 0.0
    for slot in range(min(state.count, REMEMBERED)):
        if state.positions[slot] > end - 60 * RATE:
            readable_s += state.rr_s[slot]
            af_s += state.rr_s[slot] * state.in_af[slot]
    return af_s / readable_s if readable_s >= SHORTEST_S else np.nan


def lay_out(weights: Weights) -> tuple[np.ndarray, ...]:
    return tuple(float_layers(weights, LAYERS).values())
