"""The patient's own QRS marching on through motion, which tells artefact from a ventricular rhythm.

Footsteps can give a beat any shape, but they cannot move it. A ventricular beat comes early or late, and VT
has a rate of its own. So in motion, a beat that keeps the time of the normal ones is one of them.
"""

import numpy as np

from detectors.rhythm.steps import CERTAIN, EXERCISE_RR_S, USUAL_LIKENESS
from detectors.rhythm.watcher import News, Watcher
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, record
from detectors.tables import RATE, N, Q, S, V

START_BEATS = 4  # normal and on time, in a row
ON_TIME, JITTER_S = 0.07, 0.035  # share of the interval, or time: a PVC is earlier, and noise moves an R less
RR_RATE = 0.25  # a beat, which keeps up with the start of a sprint
MOST_MISSED = 3  # intervals that may go by without a beat on time
MOST_OFF_TIME = 2  # beats in a row, after which another rhythm has taken over
UNFAMILIAR = 30 * RATE  # ticks without a beat of the usual shape, after which timing alone is not believed
SHARP_LIKENESS = 0.88  # which nine PVCs in ten do not reach
FASTEST_RR_S = 0.28  # no sinus node is faster
REFRACTORY_S, JOLTED_FOR = 0.33, 20 * RATE
JOLT = 2.0  # in QRS heights. One that has struck a normal beat may also hide the next, as a PVC would
SURER_THAN_A_JOLT = 0.95

# Motion shows in the normal beats themselves: their sharp part fits the template better than the whole.
MOTION_RATE = 0.1  # a beat
MOVING = 0.012  # the mean difference between the two
MOST_UNLIKE = 0.15  # that one beat counts for
QRS_RATE = 0.02  # a beat, of the usual amplitude
QRS_GROWTH = 1.5  # the most that one beat counts for, in such amplitudes
BURIED = 2.5  # swing of a second, in QRS amplitudes, at which the motion hides the QRS
SWING_RATE = 0.3  # a second
BURIED_FOR = 60 * RATE  # ticks without a beat of the usual shape, after which the waveform is believed again
SEEN_WITHIN = 2.5 * RATE  # ticks since the last own beat on time, for the waveform to be overruled

MARCH = record(
    [
        ("beats", "i8"),  # on time since the march began; 0 if there is none
        ("last", "f8"),  # the latest of them
        ("last_familiar", "f8"),
        ("off_time", "i8"),  # beats since
        ("rr_s", "f8"),
        ("motion", "f8"),
        ("qrs", "f8"),  # usual amplitude in the taller lead
        ("swing", "f8"),  # of the seconds with normal beats, in such amplitudes
        ("last_v", "f8"),
        ("jolted_until", "f8"),
        ("struck_until", "f8"),
        ("buried", "?"),
        ("familiar_beats", "i8"),  # or paced, in the whole recording
    ]
)


@kernel
def _height(beat: Record) -> float:
    return max(beat.amplitude[0], beat.amplitude[1])


@kernel
def _is_on_time(rr_s: float, usual_s: float) -> bool:
    """After one interval, or after a few whose beats were missed."""
    intervals = max(np.rint(rr_s / usual_s), 1)
    tolerance_s = max(ON_TIME * usual_s, JITTER_S) * np.sqrt(intervals)
    return intervals <= MOST_MISSED and abs(rr_s - intervals * usual_s) < tolerance_s


@kernel
def _follow(state: Record, beat: Record) -> bool:
    """Whether the beat continues the march."""
    plausible = beat.certainty > CERTAIN and beat.rr_s > FASTEST_RR_S
    normal, sharp = plausible and beat.label == N, plausible and beat.sharp_likeness > SHARP_LIKENESS
    familiar = normal and (sharp or beat.likeness > USUAL_LIKENESS)
    if normal or sharp:
        distortion = min(max(beat.sharp_likeness - beat.likeness, 0), MOST_UNLIKE)
        state.motion += MOTION_RATE * (distortion - state.motion)
    state.familiar_beats += familiar or (plausible and beat.paced)
    state.last_familiar = beat.position if familiar else state.last_familiar
    if familiar and sharp:
        height = _height(beat)
        state.qrs += QRS_RATE * (min(height, QRS_GROWTH * state.qrs) - state.qrs) if state.qrs else height
    since_s, marching = (beat.position - state.last) / RATE, state.beats >= START_BEATS
    believed = familiar or (marching and beat.position - state.last_familiar < UNFAMILIAR)
    if state.beats and believed and _is_on_time(since_s, state.rr_s):
        if since_s < 1.5 * state.rr_s:
            state.rr_s += RR_RATE * (since_s - state.rr_s)
        state.last_familiar = beat.position if sharp else state.last_familiar
        state.beats, state.last, state.off_time = state.beats + 1, beat.position, 0
        return marching
    state.off_time += 1
    if not marching or state.off_time > MOST_OFF_TIME or since_s > MOST_MISSED * state.rr_s:
        state.beats, state.last, state.off_time, state.rr_s = int(familiar), beat.position, 0, beat.rr_s
    return False


@kernel
def _follow_swing(state: Record, step: Record, second: Record) -> None:
    """Motion buries the QRS only if it dwarfed it already while normal beats were still seen."""
    swing = max(second.peak[0], second.peak[1]) / (state.qrs or np.inf)
    step.dwarfed, unseen = swing > BURIED, second.known - state.last_familiar
    if unseen < SEEN_WITHIN < second.known - state.last_v:
        state.swing += SWING_RATE * (min(swing, 2 * BURIED) - state.swing)
    state.buried = min(swing, state.swing) > BURIED and state.motion > MOVING and unseen < BURIED_FOR


@kernel
def _is_artefact(state: Record, beat: Record) -> bool:
    """Ventricles that had just beaten could not follow the sinus node so soon. More jolts are then likely."""
    marching = state.beats >= START_BEATS and state.rr_s > 2 * REFRACTORY_S
    across_s = beat.rr_s + beat.next_rr_s
    if (
        marching
        and beat.label == V
        and beat.next_rr_s < REFRACTORY_S
        and abs(across_s - state.rr_s) < JITTER_S
    ):
        state.jolted_until = beat.position + JOLTED_FOR
        return True
    chance = beat.confidence * beat.certainty
    like_a_jolt = beat.position < state.struck_until and _height(beat) > JOLT * state.qrs
    shaken = state.buried or beat.position < state.jolted_until
    return (shaken and chance < CERTAIN) or (like_a_jolt and chance < SURER_THAN_A_JOLT)


@kernel
def watch(state: Record, news: News) -> None:
    for step in news.steps:
        moving = state.motion > MOVING
        if step.is_beat:
            beat = news.beats[step.row]
            if moving and state.swing > BURIED:  # steep, tall footfalls look like paced beats
                beat.paced = False
            keeps_time, exercising = _follow(state, beat), state.rr_s < EXERCISE_RR_S
            own = beat.sharp_likeness > SHARP_LIKENESS or (exercising and _is_on_time(beat.rr_s, state.rr_s))
            if moving and keeps_time and own and beat.label == V:
                beat.label, beat.confidence = N, max(beat.probabilities[N], 0.5)
            elif beat.label in (S, V) and _is_artefact(state, beat):
                beat.label = Q
            if state.beats >= START_BEATS and beat.label == N and _height(beat) > JOLT * state.qrs > 0:
                state.struck_until = beat.position + JOLTED_FOR
            state.last_v = beat.position if beat.label == V else state.last_v
        else:
            _follow_swing(state, step, news.seconds[step.row])
        seen = step.known - min(state.last, state.last_familiar) < SEEN_WITHIN
        marching = seen and state.beats >= START_BEATS
        step.moving, step.marching = moving, moving and marching
        step.buried = state.buried and not marching
        step.own_beat_known = state.familiar_beats >= START_BEATS


class MarchWatcher(Watcher):
    NAME, MEMORY = "march", MARCH
    RAISES = ()
    WRITES = ("moving", "marching", "buried", "dwarfed", "own_beat_known")
