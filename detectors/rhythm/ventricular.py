"""Ventricular runs: couplets, NSVT and VT, from the beats and from the waveform.

In fast VT the R peaks are unreliable, and a long one becomes the patient's dominant shape. So either the
labels or the network of `fibrillation` can carry a run, and each is checked against the other.
"""

import numpy as np

from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.steps import (
    BEAT_DELAY_S,
    CERTAIN,
    EXERCISE_RR_S,
    JUDGED,
    STRANGE_LIKENESS,
    USUAL_LIKENESS,
    VENTRICULAR_WAVEFORM,
    seconds_over,
)
from detectors.rhythm.watcher import BEGAN, ENDED, HAPPENED, Change, News, Watcher, no_changes
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, RecordRef, record
from detectors.tables import MINUTE, RATE, Q, V

VT, NSVT, COUPLET = NUMBERS["vt"], NUMBERS["nsvt"], NUMBERS["couplet"]

# A salvo is a run of beats. Shares are of its beats, and probabilities are the waveform network's.
SALVO_BEATS = 3  # from which it is VT, sustained or not
RELIABLE_SHARE = 0.7
BREAKING_INTERVAL = 1.5  # times the interval at `vt_bpm`
MOST_STRAYS, STRAY_TIMING = 2, 0.25  # other beats in a row that keep its pace to within this share
NSVT_LABELLED = 0.75  # share labelled V that needs no help from the waveform
NSVT_WAVEFORM_IF_LABELLED, WAVEFORM_AGREES = 0.1, 0.3  # probability needed if fewer are V, and if none is
VT_LABELLED, VT_LABELLED_IF_AGREED = 0.85, 0.5
VT_LEAST_WAVEFORM = 0.05  # below it a fast run of wide beats is taken for aberrant conduction or artefact
WAVEFORM_LABELS = 0.7  # probability at which a strange beat is V, whatever the labeller made of it
BRIDGED = 3 * RATE  # ticks between two beats with lost signal between them, over which a salvo goes on
SLOW_BPM = 130  # a slower VT may leave the waveform looking ordinary
SLACK = 0.9  # share of `vt_bpm` at which a raised VT goes on
RUNNING_RR_S, ON_TIME, OWN_RR_RATE = 0.6, 0.12, 0.15  # a runner's interval; a share of it; a beat

# A wave is a run of seconds that the network finds ventricular. Its support sums their probabilities.
LINGER_S = 1  # the network goes on seeing a run for about this long after its end
NSVT_SUPPORT, NSVT_SUPPORT_AT_COUPLET = 0.7, 1.8  # a couplet alone can fill one window
VT_SUPPORT, VT_MOST_SUPPORT = 0.7, 0.97  # a second
SUPPORT_PER_USUAL_BEAT = 0.25  # more is asked for while the patient's own beats go on

SALVO = record(
    [
        ("onset", "f8"),  # first beat
        ("last", "f8"),
        ("beats", "i8"),  # from the one to the other; 0 if there is no salvo
        ("labelled", "i8"),  # those labelled V
        ("unlike", "i8"),  # and those unlike the dominant shape
        ("reliable", "i8"),
        ("strays", "i8"),  # beats since the last, which belong to it only if it goes on
        ("rr_s", "f8"),  # latest interval within it
        ("fastest_bpm", "f8"),  # over three beats
        ("waveform", "f8"),  # highest probability that the network gave meanwhile
        ("skipped", "f8"),  # ticks of lost signal within it, less an interval for each such stretch
        ("own_rr_s", "f8"),  # when it began, if the wearer was moving
        ("couplet", "f8"),  # end of the last salvo that was only two beats
    ]
)
WAVE = record(
    [
        ("onset", "f8"),
        ("last", "f8"),
        ("seconds", "i8"),  # in a row that the network found ventricular
        ("support", "f8"),  # sum of their probabilities
        ("usual_beats", "i8"),  # meanwhile, of the patient's own shape
        ("rate_bpm", "f8"),
    ]
)
# NSVT is told only when both the beats and the waveform have come back, since it may yet become VT.
BURST = record([*((name, "f8") for name in ("onset", "last", "rate_bpm", "beats")), ("waiting", "?")])
VENTRICULAR = record(
    [
        ("salvo", SALVO),
        ("wave", WAVE),
        ("burst", BURST),
        ("onset", "f8"),
        ("last", "f8"),
        ("rate_bpm", "f8"),
        ("over_s", "f8"),  # legible seconds since `last`, less the noisy ones
        ("own_rr_s", "f8"),  # running mean over the other beats
        ("last_v", "f8"),  # latest beat with that label
        ("active", "?"),
    ]
)


@kernel
def _rate_bpm(salvo: Record) -> float:
    return (salvo.beats - 1) * MINUTE / (salvo.last - salvo.onset - salvo.skipped)


@kernel
def _sustain(state: Record, onset: float, last: float, rate_bpm: float, known: int, changes: list) -> None:
    state.last, state.over_s = max(state.last, last), 0
    if not state.active:
        state.active, state.onset, state.rate_bpm = True, onset, rate_bpm
        changes.append(Change(known, VT, BEGAN, onset, last, rate_bpm, np.nan, np.nan))


@kernel
def _note_burst(burst: Record, onset: float, last: float, rate_bpm: float, beats: float) -> None:
    """Counted beats describe a burst better than the waveform does."""
    if not burst.waiting or (beats > 0 and not burst.beats >= beats):
        burst.onset, burst.last, burst.rate_bpm, burst.beats = onset, last, rate_bpm, beats
    burst.waiting = True


@kernel
def _tell_burst(state: Record, known: int, changes: list) -> None:
    burst = state.burst
    labelled = state.last_v >= burst.onset - RATE and state.last_v > 0
    if burst.waiting and labelled and not state.active and (burst.onset > state.last or state.last == 0):
        changes.append(
            Change(known, NSVT, HAPPENED, burst.onset, burst.last, burst.rate_bpm, burst.beats, np.nan)
        )
    burst.waiting = False


@kernel
def _keeps_own_rate(salvo: Record) -> bool:
    """Footsteps in time with the heart can give a row of its beats a strange shape."""
    return abs(60 / _rate_bpm(salvo) - salvo.own_rr_s) < ON_TIME * salvo.own_rr_s


@kernel
def _close_salvo(state: Record, limits: Record, known: int, changes: list) -> None:
    salvo, burst = state.salvo, state.burst
    glimpsed = np.isnan(burst.beats) and burst.last - burst.onset < JUDGED  # a couplet can look so
    if salvo.reliable >= RELIABLE_SHARE * salvo.beats > 0:
        # The fewer of its beats are labelled V, the more the waveform must agree.
        needed = NSVT_WAVEFORM_IF_LABELLED if salvo.labelled else WAVEFORM_AGREES
        agreed = salvo.labelled >= NSVT_LABELLED * salvo.beats or salvo.waveform > needed
        if agreed and salvo.fastest_bpm >= limits.vt_bpm and not _keeps_own_rate(salvo):
            _note_burst(state.burst, salvo.onset, salvo.last, _rate_bpm(salvo), float(salvo.beats))
        elif salvo.beats == salvo.labelled == 2 and (glimpsed or not burst.waiting):
            salvo.couplet, burst.waiting = salvo.last, False
            changes.append(
                Change(known, COUPLET, HAPPENED, salvo.onset, salvo.last, _rate_bpm(salvo), 2.0, np.nan)
            )
    salvo.beats = salvo.labelled = salvo.unlike = salvo.reliable = salvo.strays = 0
    salvo.rr_s = salvo.skipped = salvo.fastest_bpm = salvo.waveform = 0.0


@kernel
def _join(salvo: Record, beat: Record, reliable: bool) -> None:
    if salvo.beats == 0:
        salvo.onset = beat.position
    else:
        rr_s = beat.rr_s if beat.rr_s > 0 else salvo.rr_s
        unexplained = beat.position - salvo.last - (salvo.strays + 1) * rr_s * RATE
        salvo.skipped += unexplained if unexplained > 0.5 * rr_s * RATE else 0.0
        if salvo.rr_s:
            salvo.fastest_bpm = max(salvo.fastest_bpm, 120 / (salvo.rr_s + rr_s))
        salvo.rr_s = rr_s
    salvo.beats, salvo.strays, salvo.last = salvo.beats + salvo.strays + 1, 0, beat.position
    salvo.labelled += beat.label == V
    salvo.unlike += max(beat.likeness, beat.sharp_likeness) < USUAL_LIKENESS
    salvo.reliable += reliable


@kernel
def _doubt_if_on_time(state: Record, step: Record, beat: Record) -> None:
    """Footsteps can give a runner's beat any shape, but a ventricular one has a time of its own."""
    on_time = abs(beat.rr_s - state.own_rr_s) < ON_TIME * state.own_rr_s
    running = state.own_rr_s < (RUNNING_RR_S if step.mimicked else EXERCISE_RR_S * step.moving)
    doubtful = beat.confidence * beat.certainty < CERTAIN and step.ventricular < WAVEFORM_AGREES
    if beat.label == V and running and on_time and doubtful and not state.active:
        beat.label = Q
    if beat.label != V and beat.rr_s < 2 * RUNNING_RR_S:
        state.own_rr_s += OWN_RR_RATE * (beat.rr_s - state.own_rr_s)


@kernel
def _on_beat(state: Record, limits: Record, step: Record, beat: Record, changes: list) -> None:
    salvo, longest_s = state.salvo, 60 / limits.vt_bpm
    if beat.cut_short and beat.label == Q:
        return
    unlike = max(beat.likeness, beat.sharp_likeness) < STRANGE_LIKENESS
    if unlike and step.ventricular > WAVEFORM_LABELS and not step.buried and beat.label != V:
        beat.label, beat.confidence = V, step.ventricular  # the labeller takes fast VT for motion
    _doubt_if_on_time(state, step, beat)
    state.last_v = beat.position if beat.label == V and step.own_beat_known else state.last_v
    bridged = not beat.rr_s > 0 and salvo.rr_s > 0 and beat.position - salvo.last < BRIDGED
    if not (bridged or beat.rr_s < BREAKING_INTERVAL * longest_s):
        _close_salvo(state, limits, beat.known, changes)
    strange = beat.likeness < STRANGE_LIKENESS and beat.rr_s < longest_s and beat.label != Q
    strange &= not (step.marching or step.buried)
    if beat.label == V or strange:
        if salvo.beats == 0:
            salvo.own_rr_s = state.own_rr_s * (step.moving or step.mimicked)
        _join(salvo, beat, step.reliable)
    elif (
        salvo.beats >= SALVO_BEATS
        and salvo.strays < MOST_STRAYS
        and abs(beat.rr_s / salvo.rr_s - 1) < STRAY_TIMING
    ):
        salvo.strays += 1  # a fusion or capture beat, or a wrong label
    else:
        _close_salvo(state, limits, beat.known, changes)
    state.wave.usual_beats += step.reliable and beat.label < V and beat.likeness > USUAL_LIKENESS

    if salvo.beats >= SALVO_BEATS and salvo.strays == 0 and salvo.reliable >= RELIABLE_SHARE * salvo.beats:
        rate_bpm = _rate_bpm(salvo)
        needed = VT_LABELLED_IF_AGREED if salvo.waveform > WAVEFORM_AGREES else VT_LABELLED
        borne_out = salvo.labelled >= needed * salvo.beats
        borne_out &= salvo.waveform > VT_LEAST_WAVEFORM or rate_bpm < SLOW_BPM
        borne_out &= 2 * salvo.unlike >= salvo.beats or salvo.waveform > VENTRICULAR_WAVEFORM
        lasted = salvo.last - salvo.onset - salvo.skipped >= limits.vt_s * RATE and rate_bpm >= limits.vt_bpm
        if borne_out and (lasted or (state.active and rate_bpm >= SLACK * limits.vt_bpm)):
            _sustain(state, salvo.onset, salvo.last, rate_bpm, beat.known, changes)


@kernel
def _close_wave(state: Record, limits: Record, mimicked: bool) -> None:
    """A burst too short for VT, and too fast for its beats to have been counted, is NSVT."""
    wave = state.wave
    enough = NSVT_SUPPORT_AT_COUPLET if state.salvo.couplet > wave.onset - RATE else NSVT_SUPPORT
    alone = wave.usual_beats <= wave.seconds + 1 and not mimicked
    if wave.support >= enough and alone and wave.rate_bpm >= limits.vt_bpm:
        _note_burst(state.burst, wave.onset, wave.last, wave.rate_bpm, np.nan)
    wave.seconds, wave.support, wave.usual_beats = 0, 0.0, 0


@kernel
def _on_second(state: Record, limits: Record, step: Record, changes: list) -> None:
    salvo, wave, known = state.salvo, state.wave, step.known
    if salvo.beats:
        salvo.waveform = max(salvo.waveform, step.ventricular)
        if known - salvo.last > (1 + BEAT_DELAY_S) * RATE:
            _close_salvo(state, limits, known, changes)
    if step.absent:
        if known - wave.last > BRIDGED:
            _close_wave(state, limits, step.mimicked)
    elif step.ventricular < VENTRICULAR_WAVEFORM:
        _close_wave(state, limits, step.mimicked)
    else:
        if wave.seconds == 0:
            wave.onset = known - JUDGED
        wave.seconds, wave.support = wave.seconds + 1, wave.support + step.ventricular
        wave.last, wave.rate_bpm = known - LINGER_S / 2 * RATE, step.waves_per_min
        needed = VT_SUPPORT * wave.seconds + SUPPORT_PER_USUAL_BEAT * wave.usual_beats
        sure = wave.support >= min(needed, VT_MOST_SUPPORT * wave.seconds)
        lasted = wave.seconds >= limits.vt_s + LINGER_S and wave.rate_bpm >= limits.vt_bpm
        if state.active or (sure and lasted):
            _sustain(state, wave.onset, wave.last, wave.rate_bpm, known, changes)
    if state.active or (wave.seconds == 0 and salvo.beats < 2):
        _tell_burst(state, known, changes)
    if not step.absent and known - state.last > RATE:
        state.over_s = seconds_over(state.over_s, step.legible)
    if state.active and (step.vf or state.over_s >= limits.clear_s):
        state.active = False
        changes.append(Change(known, VT, ENDED, state.onset, state.last, state.rate_bpm, np.nan, np.nan))


@kernel
def watch(state: Record, limits: Record, news: News, changes: list) -> None:
    for step in news.steps:
        if step.vf:
            state.salvo.reliable, state.wave.seconds, state.wave.support = 0, 0, 0.0
            state.burst.waiting, step.ventricular = False, 0
        if step.is_beat:
            _on_beat(state, limits, step, news.beats[step.row], changes)
        else:
            _on_second(state, limits, step, changes)
        step.vt = state.active and step.known - state.last <= JUDGED
        step.salvo = state.salvo.labelled >= SALVO_BEATS or state.wave.seconds * RATE >= JUDGED


@kernel
def _finish(memory_ref: RecordRef, limits_ref: RecordRef, known: int) -> list:
    state, limits, changes = memory_ref[0], limits_ref[0], no_changes()
    _close_salvo(state, limits, known, changes)
    _close_wave(state, limits, False)
    _tell_burst(state, known, changes)
    return changes


class VentricularWatcher(Watcher):
    NAME, MEMORY = "ventricular", VENTRICULAR
    RAISES = ("vt", "nsvt", "couplet")
    READS = (
        "moving",
        "marching",
        "buried",
        "mimicked",
        "own_beat_known",
        "vf",
        "absent",
        "legible",
        "ventricular",
        "waves_per_min",
        "reliable",
    )
    WRITES = ("ventricular", "salvo", "vt")

    def finish(self, known: int) -> list[Change]:
        return _finish(self._memory, self._limits, known)
