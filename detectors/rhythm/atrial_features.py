"""What the AF network is told about a beat: its timing, whether its P segment repeats, and flutter waves."""

import numpy as np

from detectors.rhythm.flutter_features import FLUTTER_FEATURES, WAVES, describe_waves
from detectors.runtime.arithmetic import copy, dot
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, count, features, record
from detectors.tables import V

POINTS, LATE = 16, 6  # of the P segment, 16 ms apart; the first that a fast heart's T wave leaves free
FIRST_POINT = 40  # ticks before the R peak
SHORTEST_RR_S, LONGEST_RR_S = 0.15, 4.0  # outside these, a beat was false or one was missed
SEEN_SHARE = 0.05  # of the other lead's QRS, below which a lead shows nothing
LEARNING_RATE = 0.15  # a beat, of the usual P segment

TIMING_FEATURES = features("has_rr", "is_v", "log_rr", ("change_size", 3), ("change", 2))  # latest first
LEAD_FEATURES = features(
    "like_usual", "late_like_usual", "late_like_previous", "late_size", "residual_size", "usual_size", "noise"
)
FEATURES = features(
    ("timing", TIMING_FEATURES),
    "has_signal",
    "certainty",
    ("best", LEAD_FEATURES),
    ("other", LEAD_FEATURES),
    ("waves", FLUTTER_FEATURES),
)
TIMING, INPUTS = count(TIMING_FEATURES), count(FEATURES)

SEGMENTS = record(
    [
        ("rr_s", "f8", 3),  # latest first; 0 if unknown
        ("now", "f4", (2, POINTS)),
        ("before", "f4", (2, POINTS)),
        ("usual", "f4", (2, POINTS)),
        ("count", "i8", 2),
        ("steadiness", "f8", 2),  # running correlation of `now` with `usual`
        ("waves", WAVES),
    ]
)


@kernel
def _describe_timing(state: Record, beat: Record, out: Record) -> None:
    rr_s = beat.rr_s if SHORTEST_RR_S < beat.rr_s < LONGEST_RR_S else 0.0
    out.has_rr, out.is_v = rr_s > 0, beat.label == V
    if rr_s:
        out.log_rr = 2 * np.log(rr_s / 0.75)
        for back in range(3):
            if state.rr_s[back]:
                change = 2 * (rr_s - state.rr_s[back]) / (rr_s + state.rr_s[back])
                out.change_size[back] = 2 * abs(change) / (abs(change) + 0.08) - 1
                if back < 2:
                    out.change[back] = 3 * change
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
def _describe_lead(state: Record, lead: int, beat: Record, ecg: np.ndarray, at: float, out: Record) -> None:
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
    out.like_usual, out.late_like_usual = _cosine(now, usual), _cosine(now[LATE:], usual[LATE:])
    out.late_like_previous = _cosine(now[LATE:], before[LATE:])
    out.late_size, out.residual_size = _size(dot(now[LATE:], now[LATE:])), _size(residual)
    out.noise = 2 * beat.noise[lead] / (beat.noise[lead] + 0.1) - 1 if beat.noise[lead] < 1e3 else 1.0
    if beat.label != V:
        state.count[lead] += 1
        weight = max(1 / state.count[lead], LEARNING_RATE)
        state.steadiness[lead] += weight * (out.late_like_usual - state.steadiness[lead])
        for k in range(POINTS):
            usual[k] += weight * (now[k] - usual[k])
            before[k] = now[k]
    out.usual_size = _size(dot(usual[LATE:], usual[LATE:]))


@kernel
def describe(state: Record, beat: Record, ecg: np.ndarray, start: int, out: Record) -> None:
    """The network's inputs for one beat. The lead with the steadier P wave goes first; a lone one twice."""
    for i in range(INPUTS):
        out.vector[i] = 0
    _describe_timing(state, beat, out.timing)
    best = int(state.steadiness[1] > state.steadiness[0])
    if not beat.amplitude[best] > SEEN_SHARE * beat.amplitude[1 - best]:
        best = 1 - best
    at = beat.position - start
    if at < FIRST_POINT + 3 or not beat.amplitude[best] > 0:
        return
    out.has_signal, out.certainty = 1, beat.certainty
    describe_waves(state.waves, beat, ecg, start, out.waves)
    _describe_lead(state, best, beat, ecg[best], at, out.best)
    if beat.amplitude[1 - best] > SEEN_SHARE * beat.amplitude[best]:
        _describe_lead(state, 1 - best, beat, ecg[1 - best], at, out.other)
    else:
        copy(out.best.vector, out.other.vector)


@kernel
def describe_all(state: Record, beats: np.ndarray, ecg: np.ndarray, out: np.ndarray) -> None:
    """`describe` over a whole recording into FEATURES rows, for training."""
    for i in range(len(beats)):
        describe(state, beats[i], ecg, 0, out[i])
