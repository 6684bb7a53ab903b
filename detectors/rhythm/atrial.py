"""Atrial fibrillation and flutter, from two recurrent networks that read each beat's timing and atrial waves.

The two often take turns. So one episode is followed for both, and named after the one that prevails.
"""

import numpy as np

from detectors.rhythm.atrial_features import FEATURES, INPUTS, LONGEST_RR_S, SEGMENTS, describe
from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.steps import no_pac
from detectors.rhythm.watcher import BEGAN, ENDED, Change, News, Watcher, no_changes
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import dense, recur, sigmoid
from detectors.runtime.records import Record, RecordRef, record
from detectors.runtime.weights import Weights, float_layers
from detectors.tables import MINUTE, RATE, S

AF, FLUTTER = NUMBERS["af"], NUMBERS["flutter"]

HIDDEN = 32
LAYERS = {"input": (INPUTS + 1, 3 * HIDDEN), "recurrent": (HIDDEN + 1, 3 * HIDDEN), "output": (HIDDEN + 1, 1)}
PREFIXES = ("", "flutter_")  # of the layers of the two networks in the model's file

LAG_BEATS = 6  # by which the network notices that a rhythm has changed
REMEMBERED = 320  # a minute of beats at any rate
SHORTEST_S = 5.0  # of intervals, from which AF or its burden can be told
STRIP = 65 * RATE  # ticks; a recording up to this long is a strip, which may end before `af_s` is reached
EVIDENCE_GAIN = 2.5  # an interval counts in full from a probability of 0.9, or 0.1 against
UNSEEN = 30 * RATE  # ticks without a readable beat, after which an episode ends
RELAPSE = MINUTE  # after an episode, in which beats that speak for AF again are judged as within one
BOUT_S = 8.0  # of evidence, which counts as an episode for that, even if it is too short for an alert
AF_BEAT, AF_BEAT_IN_EPISODE = 0.8, 0.2  # probability above which a beat is taken to be in AF
UNLIKE_WAVES, ALIKE_WAVES = 0.35, 0.47  # correlation of a wave with the next
DOUBT_OF_FLUTTER = 0.4  # factor of its odds outside an episode, since a tremor keeps the network undecided
STEADY = 0.02  # share by which flutter's intervals differ at a fixed ratio
RENAMING_S = 8.0  # of evidence for the other of the two
FAST_RR_S = (0.32, 0.56)  # two cycles of flutter
CYCLE_RATE, TWO_TO_ONE = 0.1, 0.1  # a beat; and the share by which an interval may differ from two cycles

ATRIAL = record(
    [
        ("segments", SEGMENTS),
        ("inputs", FEATURES),
        ("hidden", "f4", HIDDEN),
        ("flutter_hidden", "f4", HIDDEN),
        ("gates", "f4", (2, 3 * HIDDEN)),
        ("logit", "f4", 1),
        ("probability", "f8"),  # of either
        ("flutter_share", "f8"),  # of that
        ("count", "i8"),
        ("positions", "f8", REMEMBERED),
        ("rr_s", "f4", REMEMBERED),
        ("in_af", "u1", REMEMBERED),
        ("first", "i8"),  # number of the episode's first beat
        ("onset", "f8"),
        ("relapse_until", "i8"),
        ("turn", "i8"),  # number of the beat since which the evidence has spoken for a change
        ("turned", "f8"),  # and its position
        ("evidence_s", "f8"),
        ("active", "?"),
        ("last_was_af", "?"),  # beat, or too fast within an episode to be taken for a sinus beat
        ("flutter", "?"),  # the episode's name, or the one that it would get
        ("renaming", "i8"),  # number of the beat since which the evidence has spoken for the other name
        ("renaming_s", "f8"),
        ("cycle_s", "f8"),  # of the flutter waves
    ]
)


@kernel
def _step(state: Record, layers: tuple, hidden: np.ndarray) -> float:
    """One step of a gated recurrent unit over `state.inputs`."""
    dense(layers[0], state.inputs.vector, state.gates[0])
    recur(layers[1], state.gates[0], state.gates[1], hidden)
    dense(layers[2], hidden, state.logit)
    return sigmoid(state.logit[0])


@kernel
def advance(state: Record, networks: tuple) -> None:
    """Flutter with an irregular response is AF to the first network, so the second has the last word.

    Coarse AF, or a T and a P wave, can be spaced like flutter. So the waves must also be alike.
    """
    af, flutter = _step(state, networks[:3], state.hidden), _step(state, networks[3:], state.flutter_hidden)
    if not state.active:
        flutter = DOUBT_OF_FLUTTER * flutter / (DOUBT_OF_FLUTTER * flutter + 1 - flutter)
    waves = state.inputs.waves
    likeness = max(waves.whole.likeness[1], waves.without_t.likeness[1]) / 2
    flutter *= min(max((likeness - UNLIKE_WAVES) / (ALIKE_WAVES - UNLIKE_WAVES), 0.0), 1.0)
    state.probability = max(af, flutter)
    state.flutter_share = flutter / (state.probability + 1e-9)


@kernel
def _allow_for_fast_flutter(state: Record, beat: Record) -> None:
    """Flutter with every second wave conducted hides its waves, and looks like a runner's sinus rhythm.

    So it begins only abruptly, which makes its beats S. It is also what an episode has become when its
    beats fall into step at that rate.
    """
    fast = FAST_RR_S[0] < beat.rr_s < FAST_RR_S[1] and abs(beat.next_rr_s / beat.rr_s - 1) < TWO_TO_ONE / 2
    in_step = state.flutter and abs(beat.rr_s / (2 * state.cycle_s) - 1) < TWO_TO_ONE
    if fast and not state.active and beat.label != S:
        state.probability *= 1 - state.flutter_share
    elif fast and state.active and (in_step or (beat.label == S and state.probability < AF_BEAT_IN_EPISODE)):
        state.probability = max(state.probability, AF_BEAT)
        state.flutter_share = max(state.flutter_share, AF_BEAT)
        state.cycle_s += CYCLE_RATE * (beat.rr_s / 2 - state.cycle_s)
    elif state.flutter_share > AF_BEAT:
        state.cycle_s += (state.segments.waves.cycle_s - state.cycle_s) * (
            CYCLE_RATE if state.active else 1.0
        )


@kernel
def _keep_steady_flutter(state: Record, beat: Record) -> None:
    """At a fixed ratio the waves merge with the usual T wave, but flutter only ends with a change of pace."""
    last_s = state.rr_s[(state.count - 1) % REMEMBERED]
    if state.active and state.flutter and not state.evidence_s and abs(beat.rr_s - last_s) < STEADY * last_s:
        state.probability = max(state.probability, AF_BEAT)


@kernel
def _switch(state: Record, number: int, known: int, changes: list) -> None:
    """Begin or end the episode at the beat of this number, and rewrite the beats since."""
    state.active, state.evidence_s, state.relapse_until = not state.active, 0, known + RELAPSE
    oldest = max(state.count - REMEMBERED, 0)
    position = state.positions[number % REMEMBERED] if number >= oldest else state.turned
    for later in range(max(number, oldest), state.count):
        state.in_af[later % REMEMBERED] = state.active and not state.flutter
    if state.active:
        state.first, state.onset = number, position
        number, position = state.count - 1, state.positions[(state.count - 1) % REMEMBERED]
    rate_bpm = (number - state.first) * 60 * RATE / (position - state.onset)
    phase, probability = (BEGAN, state.probability) if state.active else (ENDED, np.nan)
    kind = FLUTTER if state.flutter else AF
    changes.append(Change(known, kind, phase, state.onset, position, rate_bpm, np.nan, probability))
    state.first = state.first if state.active else number


@kernel
def _name(state: Record, rr_s: float, known: int, changes: list) -> None:
    """Before an episode, its name is that of the greater evidence. In one, the other must gather enough."""
    if not (state.active or state.evidence_s):
        state.flutter, state.renaming_s = False, 0
        return
    if state.renaming_s <= 0:
        state.renaming = state.count - 1
    against = 0.5 - state.flutter_share if state.flutter else state.flutter_share - 0.5
    state.renaming_s += 2 * against * state.probability * rr_s
    if not state.active:
        if state.renaming_s > 0:
            state.flutter, state.renaming_s = not state.flutter, -state.renaming_s
    elif state.renaming_s < RENAMING_S:
        state.renaming_s = max(state.renaming_s, 0.0)
    else:
        number = max(state.renaming - LAG_BEATS // 2, state.first + 1, state.count - REMEMBERED)
        _switch(state, number, known, changes)
        state.flutter, state.renaming_s = not state.flutter, 0
        _switch(state, number, known, changes)


@kernel
def _turning_beat(state: Record) -> int:
    if not state.active and state.first == 0 and state.turn < 2 * LAG_BEATS:
        return 0  # it was there from the start
    return max(state.turn - LAG_BEATS, state.first)


@kernel
def _decide(state: Record, limits: Record, beat: Record, changes: list) -> None:
    """Seconds that speak against the present state add up, and those that speak for it take away."""
    slot, rr_s = state.count % REMEMBERED, beat.rr_s if beat.rr_s < LONGEST_RR_S else 0.0
    state.positions[slot], state.rr_s[slot] = beat.position, rr_s
    state.in_af[slot] = state.active and not state.flutter
    if state.evidence_s == 0:
        state.turn, state.turned = state.count, beat.position
    state.count += 1
    against = 0.5 - state.probability if state.active else state.probability - 0.5
    state.evidence_s = max(state.evidence_s + min(EVIDENCE_GAIN * against, 1.0) * rr_s, 0.0)
    if state.evidence_s > BOUT_S:
        state.relapse_until = beat.known + RELAPSE
    _name(state, rr_s, beat.known, changes)
    if state.evidence_s >= (2 * limits.clear_s if state.active else limits.af_s):
        _switch(state, _turning_beat(state), beat.known, changes)


@kernel
def watch(state: Record, limits: Record, networks: tuple, news: News, changes: list) -> None:
    for step in news.steps:
        if step.is_beat and not step.vf and not step.unreadable:
            describe(state.segments, news.beats[step.row], news.ecg, news.start, state.inputs)
            advance(state, networks)
            _allow_for_fast_flutter(state, news.beats[step.row])
            _keep_steady_flutter(state, news.beats[step.row])
            _decide(state, limits, news.beats[step.row], changes)
        elif state.active and step.known - state.positions[(state.count - 1) % REMEMBERED] > UNSEEN:
            _switch(state, state.count - 1, step.known, changes)
        within = state.active or (state.evidence_s > 0 and step.known < state.relapse_until)
        step.af = state.probability > (AF_BEAT_IN_EPISODE if within else AF_BEAT)
        if step.is_beat:  # fast AF can look regular, but a PAC needs a sinus beat to be earlier than
            beat = news.beats[step.row]
            step.af |= within and state.last_was_af and beat.label == S
            state.last_was_af = step.af or (within and beat.rr_s < FAST_RR_S[1])
            if step.af:
                beat.af = True
                no_pac(beat)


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


def lay_out(weights: Weights) -> tuple[np.ndarray, ...]:
    shapes = {f"{prefix}{name}": shape for prefix in PREFIXES for name, shape in LAYERS.items()}
    return tuple(float_layers(weights, shapes).values())


class AtrialWatcher(Watcher):
    NAME, MEMORY = "af", ATRIAL
    RAISES = ("af", "flutter")
    READS = ("vf", "unreadable")
    WRITES = ("af",)
    SCRATCH = ("inputs", "gates", "logit")
    RINGS = dict.fromkeys(("positions", "rr_s", "in_af"), "count")
    NETWORK, OF_NETWORK = "af", ("hidden", "flutter_hidden")

    def finish(self, known: int) -> list[Change]:
        return _finish(self._memory, known)

    def burden(self, end: int) -> float:
        """The share in AF of the last minute's readable intervals; NaN if they are too few."""
        return float(_burden(self._memory, end))
