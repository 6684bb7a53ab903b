"""Ventricular runs: couplets, NSVT and VT, from the beats and from the waveform.

In fast VT the R peaks are unreliable, and a long one becomes the patient's dominant shape. So either the
labels or the network of `fibrillation` can carry a run, and each is checked against the other.
"""

import numpy as np

from detectors.rhythm.kinds import BEGAN, COUPLET, ENDED, HAPPENED, NSVT, VT, Change
from detectors.runtime.compiled import Record, kernel
from detectors.tables import RATE, Q, V

MINUTE = 60 * RATE
BEAT_DELAY = 3 * RATE  # the longest that a beat may take to arrive
SLOW_BPM = 130  # a slower VT may leave the waveform looking ordinary
SLACK = 0.9  # share of `vt_bpm` at which a raised VT goes on

SALVO = np.dtype(
    [
        ("onset", "f8"),  # first beat
        ("last", "f8"),
        ("beats", "i8"),  # from the one to the other; 0 if there is no salvo
        ("labelled", "i8"),  # those labelled V
        ("sound", "i8"),
        ("strays", "i8"),  # beats since the last, which belong to it only if it goes on
        ("rr_s", "f8"),  # latest interval within it
        ("fastest_bpm", "f8"),  # over three beats
        ("waveform", "f8"),  # highest probability that the network gave meanwhile
        ("couplet", "f8"),  # end of the last salvo that was only two beats
    ],
    align=True,
)
WAVE = np.dtype(
    [
        ("onset", "f8"),
        ("last", "f8"),
        ("seconds", "i8"),  # in a row that the network found ventricular
        ("support", "f8"),  # sum of their probabilities
        ("usual_beats", "i8"),  # meanwhile, of the patient's own shape
        ("rate_bpm", "f8"),
    ],
    align=True,
)
# NSVT is told only when both the beats and the waveform have come back, since it may yet become VT.
BURST = np.dtype(
    [*((name, "f8") for name in ("onset", "last", "rate_bpm", "beats")), ("waiting", "?")], align=True
)
VENTRICULAR = np.dtype(
    [
        ("salvo", SALVO),
        ("wave", WAVE),
        ("burst", BURST),
        ("onset", "f8"),
        ("last", "f8"),
        ("rate_bpm", "f8"),
        ("active", "?"),
    ],
    align=True,
)


@kernel
def _rate_bpm(salvo: Record) -> float:
    return (salvo.beats - 1) * MINUTE / (salvo.last - salvo.onset)


@kernel
def _sustain(state: Record, onset: float, last: float, rate_bpm: float, known: int, changes: list) -> None:
    state.last = max(state.last, last)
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
    if burst.waiting and not state.active and (burst.onset > state.last or state.last == 0):
        changes.append(
            Change(known, NSVT, HAPPENED, burst.onset, burst.last, burst.rate_bpm, burst.beats, np.nan)
        )
    burst.waiting = False


@kernel
def _close_salvo(state: Record, limits: Record, known: int, changes: list) -> None:
    salvo, burst = state.salvo, state.burst
    glimpsed = np.isnan(burst.beats) and burst.last - burst.onset < 2 * RATE  # a couplet can look like that
    if salvo.sound >= 0.7 * salvo.beats > 0:
        # The fewer of its beats are labelled V, the more the waveform must agree.
        agreed = salvo.labelled >= 0.75 * salvo.beats or salvo.waveform > (0.1 if salvo.labelled else 0.3)
        if agreed and salvo.fastest_bpm >= limits.vt_bpm:
            _note_burst(state.burst, salvo.onset, salvo.last, _rate_bpm(salvo), float(salvo.beats))
        elif salvo.beats == salvo.labelled == 2 and (glimpsed or not burst.waiting):
            salvo.couplet, burst.waiting = salvo.last, False
            changes.append(
                Change(known, COUPLET, HAPPENED, salvo.onset, salvo.last, _rate_bpm(salvo), 2.0, np.nan)
            )
    salvo.beats = salvo.labelled = salvo.sound = salvo.strays = 0
    salvo.rr_s = salvo.fastest_bpm = salvo.waveform = 0.0


@kernel
def _join(salvo: Record, beat: Record, sound: bool) -> None:
    if salvo.beats == 0:
        salvo.onset = beat.position
    else:
        if salvo.rr_s:
            salvo.fastest_bpm = max(salvo.fastest_bpm, 120 / (salvo.rr_s + beat.rr_s))
        salvo.rr_s = beat.rr_s
    salvo.beats, salvo.strays, salvo.last = salvo.beats + salvo.strays + 1, 0, beat.position
    salvo.labelled += beat.label == V
    salvo.sound += sound


@kernel
def _on_beat(state: Record, limits: Record, step: Record, beat: Record, changes: list) -> None:
    salvo, longest_s = state.salvo, 60 / limits.vt_bpm
    if not beat.rr_s < 1.5 * longest_s:
        _close_salvo(state, limits, beat.known, changes)
    strange = beat.likeness < 0.7 and beat.rr_s < longest_s and beat.label != Q
    if beat.label == V or strange:
        _join(salvo, beat, step.sound)
    elif salvo.beats >= 3 and salvo.strays < 2 and abs(beat.rr_s / salvo.rr_s - 1) < 0.25:
        salvo.strays += 1  # a fusion or capture beat, or a wrong label
    else:
        _close_salvo(state, limits, beat.known, changes)
    state.wave.usual_beats += step.sound and beat.label < V and beat.likeness > 0.85

    if salvo.beats >= 3 and salvo.strays == 0 and salvo.sound >= 0.7 * salvo.beats:
        rate_bpm = _rate_bpm(salvo)
        borne_out = salvo.labelled >= (0.5 if salvo.waveform > 0.3 else 0.85) * salvo.beats
        borne_out &= salvo.waveform > 0.05 or rate_bpm < SLOW_BPM
        lasted = salvo.last - salvo.onset >= limits.vt_s * RATE and rate_bpm >= limits.vt_bpm
        if borne_out and (lasted or (state.active and rate_bpm >= SLACK * limits.vt_bpm)):
            _sustain(state, salvo.onset, salvo.last, rate_bpm, beat.known, changes)


@kernel
def _close_wave(state: Record, limits: Record) -> None:
    """A burst too short for VT, and too fast for its beats to have been counted, is NSVT."""
    wave = state.wave
    enough = 1.8 if state.salvo.couplet > wave.onset - RATE else 0.7
    if wave.support >= enough and wave.usual_beats <= wave.seconds + 1 and wave.rate_bpm >= limits.vt_bpm:
        _note_burst(state.burst, wave.onset, wave.last, wave.rate_bpm, np.nan)
    wave.seconds, wave.support, wave.usual_beats = 0, 0.0, 0


@kernel
def _on_second(state: Record, limits: Record, step: Record, changes: list) -> None:
    salvo, wave, known = state.salvo, state.wave, step.known
    if salvo.beats:
        salvo.waveform = max(salvo.waveform, step.ventricular)
        if known - salvo.last > RATE + BEAT_DELAY:
            _close_salvo(state, limits, known, changes)
    if step.ventricular < 0.5:
        _close_wave(state, limits)
    else:
        if wave.seconds == 0:
            wave.onset = known - 2 * RATE
        wave.seconds, wave.support = wave.seconds + 1, wave.support + step.ventricular
        wave.last, wave.rate_bpm = known - 0.5 * RATE, step.waves_per_min
        sure = wave.support >= min(0.7 * wave.seconds + 0.25 * wave.usual_beats, 0.97 * wave.seconds)
        # The network goes on seeing a run for a second or two after its end.
        lasted = wave.seconds >= limits.vt_s + 1 and wave.rate_bpm >= limits.vt_bpm
        if state.active or (sure and lasted):
            _sustain(state, wave.onset, wave.last, wave.rate_bpm, known, changes)
    if state.active or (wave.seconds == 0 and salvo.beats < 2):
        _tell_burst(state, known, changes)
    if state.active and (step.vf or known - state.last > (limits.clear_s + 1) * RATE):
        state.active = False
        changes.append(Change(known, VT, ENDED, state.onset, state.last, state.rate_bpm, np.nan, np.nan))


@kernel
def watch_ventricles(memory: np.ndarray, settings: np.ndarray, steps: np.ndarray, beats: np.ndarray) -> list:
    state, limits = memory[0], settings[0]
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for step in steps:
        if step.vf:
            state.salvo.sound, state.wave.seconds, state.wave.support = 0, 0, 0.0
            state.burst.waiting, step.ventricular = False, 0
        if step.is_beat:
            _on_beat(state, limits, step, beats[step.row], changes)
        else:
            _on_second(state, limits, step, changes)
        step.vt = state.active and step.known - state.last <= 2 * RATE
        step.salvo = state.salvo.labelled >= 3 or state.wave.seconds >= 2
    return changes


@kernel
def finish_ventricles(memory: np.ndarray, settings: np.ndarray, known: int) -> list:
    state, limits = memory[0], settings[0]
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    _close_salvo(state, limits, known, changes)
    _close_wave(state, limits)
    _tell_burst(state, known, changes)
    return changes
