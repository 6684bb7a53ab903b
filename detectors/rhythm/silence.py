"""Why no beat is seen: a heart that has stopped (pause, asystole), or electrodes that no longer touch it.

The lack of beats alone raises nothing. The waveform must be still, on a lead that is attached.
"""

import numpy as np

from detectors.rhythm.kinds import (
    ASYSTOLE,
    AT_RAIL,
    ATTACHED,
    BEGAN,
    DISTURBED,
    ENDED,
    HAPPENED,
    HUM_ONLY,
    NO_SAMPLES,
    NO_SIGNAL,
    PAUSE,
    UNWORN,
    Change,
)
from detectors.runtime.compiled import Record, kernel
from detectors.tables import LEARNING, MISSING, RATE, SATURATED, Q, V

SPAN = 5  # ticks over which a swing is measured: about the rise of a QRS
AFTER_BEAT, BEFORE_BEAT = 75, 18  # ticks that a beat's own waves take up
LONGEST = 12 * RATE  # that is read back
P_WAVE_MV, P_WAVE_QRS = 0.2, 0.22  # a swing up to either may be a P wave
JOLT_MV, JOLT_QRS = 3.0, 3.0  # a jump beyond both comes from the electrode
CALM = 8 * RATE  # after a drifting baseline, before stillness is believed
IN_A_ROW = 3  # beats that show a heart: at the start, after a jolt and after asystole

LEAD = np.dtype(
    [
        ("swing", "f8"),  # of the usual QRS; 0 until one was seen
        ("sharpness", "f8"),  # of the usual QRS
        ("still", "f8"),  # the largest swing that is no QRS
        *((name, "f8") for name in ("level", "span", "hum", "motion")),  # of the seconds that had beats
        ("jolted", "i8"),  # tick of the last jump or saturation
        ("drifted", "i8"),  # and of the last large drift without beats
        ("blind", "i8"),  # tick up to which the lead last showed nothing
    ],
    align=True,
)
SILENCE = np.dtype(
    [
        ("leads", LEAD, 2),
        ("heard", "i8"),  # beats learned from
        ("last_beat", "f8"),  # or the end of fibrillation
        ("last_rr_s", "f8"),
        ("last_certain", "f8"),
        ("clear_beats", "i8"),  # of the usual shape, with only PVCs between them
        ("last_clear", "f8"),  # latest beat that made IN_A_ROW of them
        ("last_grave", "f8"),  # latest VT or VF, after which a jolt may be a shock
        ("detached", "u1"),  # DISTURBED or UNWORN, while the stillness is put down to that
        ("asystole", "?"),
        ("onset", "f8"),
        ("returned", "f8"),  # first of the beats that may end the asystole
        ("returning", "i8"),
    ],
    align=True,
)


@kernel
def _swings(ecg: np.ndarray) -> tuple[float, float]:
    """The largest swing and the mean one."""
    largest = total = np.float32(0)
    for i in range(len(ecg) - SPAN):
        largest = max(largest, abs(ecg[i + SPAN] - ecg[i]))
        total += abs(ecg[i + SPAN] - ecg[i])
    return float(largest), float(total) / max(len(ecg) - SPAN, 1)


@kernel
def _bend(ecg: np.ndarray) -> float:
    largest = np.float32(0)
    for i in range(len(ecg) - 4):
        largest = max(largest, abs(ecg[i] - ecg[i + 2] - ecg[i + 2] + ecg[i + 4]))
    return float(largest)


@kernel
def _has_p_waves(own: Record, ecg: np.ndarray) -> bool:
    """Whether each third holds a wave of about one size that stands clear of the baseline's noise."""
    lowest, highest, third = np.inf, 0.0, len(ecg) // 3
    for part in range(3):
        swing = _swings(ecg[part * third : (part + 1) * third])[0]
        lowest, highest = min(lowest, swing), max(highest, swing)
    return lowest > max(4.5 * _swings(ecg)[1], 0.6 * highest, 0.15 * own.still)


@kernel
def _is_still(state: Record, ecg: np.ndarray, start: int, first: int, stop: int) -> bool:
    """Whether some lead was attached between two ticks, and none that was shows a QRS or fibrillation."""
    first, attached = max(first, stop - LONGEST, start), False
    for lead in range(2):
        own, part = state.leads[lead], ecg[lead, first - start : stop - start]
        if own.blind <= first and own.swing > 0:
            largest, mean = _swings(part)
            if largest > own.still or mean > 0.3 * own.still:
                return False
            frozen = False  # for a moment, too short for the quality of a second to show it
            for i in range(0, len(part) - 40, 10):
                frozen |= _bend(part[i : i + 40]) < 2e-4 * own.swing
            attached |= not frozen
    return attached


@kernel
def _learn_qrs(state: Record, limits: Record, position: float, swings: tuple, bends: tuple) -> None:
    state.heard += 1
    for lead in range(limits.leads):
        own, swing = state.leads[lead], swings[lead]
        if own.blind < position and swing > 0:
            weight = max(1 / state.heard, 0.1) if own.swing else 1.0
            own.sharpness += weight * (bends[lead] / swing - own.sharpness)
            own.swing += weight * (min(swing, 2 * own.swing) - own.swing) if own.swing else swing
    p_wave = max(P_WAVE_QRS * max(state.leads[0].swing, state.leads[1].swing), P_WAVE_MV * limits.calibrated)
    for own in state.leads:
        own.still = min(0.5 * own.swing, p_wave)
    if limits.leads == 2:  # a lead that hardly shows the QRS must not veto the other with its noise
        for lead in range(2):
            state.leads[lead].still = max(state.leads[lead].still, 0.7 * state.leads[1 - lead].still)


@kernel
def _is_heartbeat(state: Record, limits: Record, beat: Record, ecg: np.ndarray, start: int) -> bool:
    """A detector that hears no QRS for long settles on P waves. They are smaller, and blunter."""
    first, stop = max(int(beat.position) - start - 10, 0), min(int(beat.position) + 11, beat.known) - start
    swings = (_swings(ecg[0, first:stop])[0], _swings(ecg[1, first:stop])[0])
    bends = (_bend(ecg[0, first:stop]), _bend(ecg[1, first:stop]))
    certain, learning = beat.certainty > 0.8, state.heard < IN_A_ROW
    clear = certain and (beat.likeness > 0.8 or (beat.label == Q and beat.confidence > 0.9))
    real = learning or (certain and beat.label == V and beat.rr_s < 0.45)
    for lead in range(limits.leads):
        own = state.leads[lead]
        sharp = clear and beat.noise[lead] < 0.1 and bends[lead] > 0.85 * own.sharpness * swings[lead] > 0
        real |= sharp or swings[lead] > own.still > 0
    if not real:
        return False
    if clear or (certain and learning):
        _learn_qrs(state, limits, beat.position, swings, bends)
    if (
        not (clear or (certain and beat.label == V))
        or min(state.leads[0].jolted, state.leads[limits.leads - 1].jolted) > state.last_beat
    ):
        state.clear_beats = 0
    elif clear:
        state.clear_beats += 1
        state.last_clear = beat.position if state.clear_beats >= IN_A_ROW else state.last_clear
    state.last_certain = beat.position if certain else state.last_certain
    return True


@kernel
def _begin_asystole(state: Record, known: int, end: float, changes: list) -> None:
    state.asystole, state.returning, state.detached = True, 0, ATTACHED
    state.onset = max(state.last_beat, min(state.leads[0].blind, state.leads[1].blind), end - LONGEST)
    changes.append(Change(known, ASYSTOLE, BEGAN, state.onset, end, 0.0, np.nan, np.nan))


@kernel
def _end_asystole(state: Record, known: int, end: float, changes: list) -> None:
    state.asystole = False
    changes.append(Change(known, ASYSTOLE, ENDED, state.onset, end, 0.0, np.nan, np.nan))


@kernel
def _on_beat(state: Record, limits: Record, beat: Record, ecg: np.ndarray, start: int, changes: list) -> None:
    before, rr_s = state.last_beat, (beat.position - state.last_beat) / RATE
    if limits.pause_s <= rr_s < LONGEST / RATE and beat.rr_s > 0 and not state.asystole:
        jolted = max(state.leads[0].jolted, state.leads[1].jolted) > before
        first, stop = int(before) + AFTER_BEAT, int(beat.position) - BEFORE_BEAT
        if not jolted and not state.detached and _is_still(state, ecg, start, first, stop):
            if rr_s >= limits.asystole_s:
                _begin_asystole(state, beat.known, beat.position, changes)
            elif rr_s > 1.25 * state.last_rr_s:  # else it is a steady bradycardia
                changes.append(
                    Change(beat.known, PAUSE, HAPPENED, before, beat.position, 60 / rr_s, np.nan, np.nan)
                )
    if state.asystole:
        if state.returning == 0 or rr_s >= limits.asystole_s:
            state.returned, state.returning = beat.position, 0
        state.returning += 1
        if state.returning >= IN_A_ROW:
            _end_asystole(state, beat.known, state.returned, changes)
    state.last_beat, state.last_rr_s, state.detached = max(beat.position, before), rr_s, ATTACHED


@kernel
def _contact(own: Record, limits: Record, second: Record, lead: int, ecg: np.ndarray, silent_s: float) -> int:
    """What a second says about one lead's electrodes."""
    quality, peak, hum = second.quality[lead], second.peak[lead], second.hum[lead]
    if quality == MISSING:
        return NO_SAMPLES
    jolt = max(JOLT_QRS * own.span, JOLT_MV * limits.calibrated)
    jumped = own.span > 0 and max(abs(second.level[lead] - own.level), second.span[lead]) > jolt
    if jumped or quality == SATURATED:
        own.jolted = second.known
    if quality >= SATURATED or second.span[lead] < 0.003 * own.swing:
        return AT_RAIL if own.jolted == second.known else NO_SIGNAL
    humming = silent_s > 1.5 and hum > max(3 * own.hum, 0.3 * peak, 0.1 * own.swing)
    if humming and hum > 2 * _swings(ecg)[0]:
        return HUM_ONLY
    if silent_s > 3:
        if peak > 1.5 * own.still and second.motion[lead] > 1.5 * own.motion:
            own.drifted = second.known
    elif peak > 0.6 * own.swing > 0:
        weight = 0.1 if own.span else 1.0
        own.level += max(weight, 0.3) * (second.level[lead] - own.level)
        own.span += (
            weight * (min(second.span[lead], 2 * own.span) - own.span) if own.span else second.span[lead]
        )
        own.hum += weight * (hum - own.hum)
        own.motion += weight * (second.motion[lead] - own.motion)
    return ATTACHED


@kernel
def _explain_silence(
    state: Record, limits: Record, second: Record, ecg: np.ndarray, start: int, changes: list
) -> None:
    known = second.known
    first = known - max(int(limits.asystole_s * RATE) - AFTER_BEAT, 2 * RATE)
    if state.heard < IN_A_ROW:
        unworn = limits.calibrated and known > LEARNING and max(second.peak[0], second.peak[1]) < P_WAVE_MV
        state.detached = UNWORN if unworn else ATTACHED
    elif _is_still(state, ecg, start, first, known):
        on_skin = state.last_grave > max(known - 60 * RATE, 0)
        for lead in range(limits.leads):
            own = state.leads[lead]
            if own.blind <= first and not on_skin:
                calm = own.jolted < state.last_clear and own.drifted <= max(known - CALM, state.last_clear)
                on_skin = calm or _has_p_waves(own, ecg[lead, first - start : known - start])
        if on_skin:
            _begin_asystole(state, known, float(known), changes)
        else:
            state.detached = DISTURBED


@kernel
def _on_second(
    state: Record, limits: Record, step: Record, second: Record, ecg: np.ndarray, start: int, changes: list
) -> None:
    known = second.known
    if step.vf and step.ventricular > 0.5:
        state.last_beat = state.last_certain = known - RATE
        state.last_grave, state.detached = known, ATTACHED
        if state.heard < IN_A_ROW:  # the recording began in VF, which must do as the measure of a QRS
            peaks = (np.float64(second.peak[0]), np.float64(second.peak[1]))
            _learn_qrs(state, limits, float(known), peaks, peaks)
        if state.asystole:
            _end_asystole(state, known, known - 3.0 * RATE, changes)
    elif step.ventricular > 0.9 and state.last_clear < known - 4 * RATE < state.last_beat:
        state.last_grave = known
    silent_s = (known - state.last_beat) / RATE if known >= LEARNING else 0.0  # the first beats come then
    for lead in range(2):
        own, signal = state.leads[lead], ecg[lead, known - RATE - start : known - start]
        step.contact[lead] = _contact(own, limits, second, lead, signal, silent_s)
        own.blind = own.blind if step.contact[lead] == ATTACHED else known
    if not state.asystole and silent_s >= limits.asystole_s and step.ventricular < 0.5:
        _explain_silence(state, limits, second, ecg, start, changes)
    for lead in range(limits.leads):
        if state.detached and step.contact[lead] == ATTACHED:
            step.contact[lead] = state.detached
    since = max(state.last_certain, min(state.leads[0].blind, state.leads[1].blind))
    step.overdue_s = 0 if state.asystole or known <= LEARNING else (known - since) / RATE
    step.regular = known - state.last_clear < 2 * RATE


@kernel
def watch_silence(
    memory: np.ndarray,
    settings: np.ndarray,
    steps: np.ndarray,
    beats: np.ndarray,
    seconds: np.ndarray,
    ecg: np.ndarray,
    start: int,
) -> list:
    state, limits = memory[0], settings[0]
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for step in steps:
        if not step.is_beat:
            _on_second(state, limits, step, seconds[step.row], ecg, start, changes)
        elif step.vf:
            step.blind = True
        elif _is_heartbeat(state, limits, beats[step.row], ecg, start):
            step.sound = beats[step.row].certainty >= 0.5
            _on_beat(state, limits, beats[step.row], ecg, start, changes)
        else:
            step.blind = True
    return changes
