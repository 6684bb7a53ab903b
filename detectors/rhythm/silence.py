"""Why no beat is seen: a heart that has stopped (pause, asystole), or electrodes that no longer touch it.

The lack of beats alone raises nothing. The waveform must be still, on a lead that is attached.
"""

import numpy as np

from detectors.compiled import Record, kernel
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
from detectors.tables import FLAT, MISSING, RATE, SATURATED, V

SPAN = 5  # ticks over which a swing is measured: about the rise of a QRS
AFTER_BEAT, BEFORE_BEAT = 75, 18  # ticks that a beat's own waves take up
LONGEST = 12 * RATE  # that is read back
P_WAVE_MV = 0.2  # a swing up to this may be a P wave, however small the QRS
JOLT_MV, JOLT_QRS = 3.0, 3.0  # a jump beyond both comes from the electrode
RECOVERY_BEATS = 3
UNEXPLAINED_S = 6

LEAD = np.dtype(
    [
        ("swing", "f8"),  # of the usual QRS; 0 until one was seen
        ("sharpness", "f8"),  # of the usual QRS
        ("still", "f8"),  # the largest swing that is no QRS
        ("level", "f8"),  # baseline, hum and range while there were beats
        ("hum", "f8"),
        ("span", "f8"),
        ("jolted", "i8"),  # tick of the last jump or saturation
        ("blind", "i8"),  # tick up to which the lead last showed nothing
    ],
    align=True,
)
SILENCE = np.dtype(
    [
        ("leads", LEAD, 2),
        ("heard", "i8"),  # clear beats so far
        ("last_beat", "f8"),  # or the end of fibrillation
        ("last_clear", "f8"),  # latest beat that was the third clear one in a row
        ("clear_beats", "i8"),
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
def _swing(ecg: np.ndarray) -> float:
    largest = np.float32(0)
    for i in range(len(ecg) - SPAN):
        largest = max(largest, abs(ecg[i + SPAN] - ecg[i]))
    return largest


@kernel
def _bend(ecg: np.ndarray) -> float:
    largest = np.float32(0)
    for i in range(len(ecg) - 4):
        largest = max(largest, abs(ecg[i] - ecg[i + 2] - ecg[i + 2] + ecg[i + 4]))
    return largest


@kernel
def _has_p_waves(ecg: np.ndarray, smallest: float) -> bool:
    """Whether both halves hold a wave of about one size that stands clear of the baseline's noise."""
    first, second = _swing(ecg[: len(ecg) // 2]), _swing(ecg[len(ecg) // 2 :])
    mean = 0.0
    for i in range(len(ecg) - SPAN):
        mean += abs(ecg[i + SPAN] - ecg[i]) / (len(ecg) - SPAN)
    return min(first, second) > max(5 * mean, 0.6 * max(first, second), smallest)


@kernel
def _frozen(ecg: np.ndarray, swing: float) -> bool:
    """Whether the input stood still for a moment, too short for the quality of a second to show it."""
    frozen = False
    for i in range(0, len(ecg) - 40, 10):
        frozen |= _bend(ecg[i : i + 40]) < 2e-4 * swing
    return frozen


@kernel
def _is_still(state: Record, ecg: np.ndarray, start: int, first: int, stop: int) -> bool:
    """Whether some lead was attached between two ticks, and none that was shows a QRS."""
    first = max(first, stop - LONGEST, start)
    attached = 0
    for lead in range(2):
        own = state.leads[lead]
        if own.blind <= first and own.swing > 0:
            if _swing(ecg[lead, first - start : stop - start]) > own.still:
                return False
            attached += not _frozen(ecg[lead, first - start : stop - start], own.swing)
    return attached > 0


@kernel
def _is_heartbeat(state: Record, limits: Record, beat: Record, ecg: np.ndarray, start: int) -> bool:
    """A detector that hears no QRS for long settles on P waves. They are smaller, and blunter."""
    clear = beat.label < V and beat.certainty > 0.8 and beat.likeness > 0.8
    real = state.heard < RECOVERY_BEATS
    swings, sharpness = np.zeros(2), np.zeros(2)
    at = int(beat.position) - start
    for lead in range(limits.leads):
        own, qrs = state.leads[lead], ecg[lead, max(at - 10, 0) : min(at + 11, beat.known - start)]
        swings[lead] = _swing(qrs)
        sharpness[lead] = _bend(qrs) / (swings[lead] + 1e-20)
        real |= swings[lead] > own.still > 0 or (
            clear and sharpness[lead] > 0.85 * own.sharpness > 0 and beat.noise[lead] < 0.1
        )
    if real and beat.certainty > 0.8 and (clear or state.heard < RECOVERY_BEATS):
        state.heard += 1
        weight = max(1 / state.heard, 0.1)
        for lead in range(limits.leads):
            own = state.leads[lead]
            if own.blind < beat.position and swings[lead] > 0:
                own.swing += (
                    (min(swings[lead], 2 * own.swing) - own.swing) * weight if own.swing else swings[lead]
                )
                own.sharpness += (sharpness[lead] - own.sharpness) * (weight if own.sharpness else 1.0)
        p_wave = max(0.22 * max(state.leads[0].swing, state.leads[1].swing), P_WAVE_MV * limits.calibrated)
        for lead in range(limits.leads):
            state.leads[lead].still = max(
                min(0.5 * state.leads[lead].swing, p_wave), 0.4 * p_wave * (state.leads[lead].swing < p_wave)
            )
    if real:
        state.clear_beats = state.clear_beats + 1 if clear else 0
        if state.clear_beats >= RECOVERY_BEATS:
            state.last_clear = beat.position
    return real


@kernel
def _begin_asystole(state: Record, known: int, end: float, changes: list) -> None:
    blind = min(state.leads[0].blind, state.leads[1].blind)
    state.asystole, state.returning, state.detached = True, 0, ATTACHED
    state.onset = max(state.last_beat, blind, end - LONGEST)
    changes.append(Change(known, ASYSTOLE, BEGAN, state.onset, end, 0.0, np.nan, np.nan))


@kernel
def _end_asystole(state: Record, known: int, end: float, changes: list) -> None:
    state.asystole = False
    changes.append(Change(known, ASYSTOLE, ENDED, state.onset, end, 0.0, np.nan, np.nan))


@kernel
def _on_beat(state: Record, limits: Record, beat: Record, ecg: np.ndarray, start: int, changes: list) -> None:
    rr_s = (beat.position - state.last_beat) / RATE
    if rr_s >= limits.pause_s and not np.isnan(beat.rr_s) and not state.asystole and not state.detached:
        first, stop = int(state.last_beat) + AFTER_BEAT, int(beat.position) - BEFORE_BEAT
        jolted = max(state.leads[0].jolted, state.leads[1].jolted) > state.last_beat
        if not jolted and stop - first < LONGEST and _is_still(state, ecg, start, first, stop):
            if rr_s >= limits.asystole_s:
                _begin_asystole(state, beat.known, beat.position, changes)
            else:
                changes.append(
                    Change(
                        beat.known, PAUSE, HAPPENED, state.last_beat, beat.position, 60 / rr_s, np.nan, np.nan
                    )
                )
    if state.asystole:
        if state.returning == 0 or rr_s >= limits.asystole_s:
            state.returned, state.returning = beat.position, 0
        state.returning += 1
        if state.returning >= RECOVERY_BEATS:
            _end_asystole(state, beat.known, state.returned, changes)
    state.last_beat, state.detached = max(beat.position, state.last_beat), ATTACHED


@kernel
def _contact(own: Record, limits: Record, second: Record, lead: int, ecg: np.ndarray, beating: bool) -> int:
    """What a second says about one lead's electrodes."""
    if second.quality[lead] == MISSING:
        return NO_SAMPLES
    jolt = max(JOLT_QRS * own.span, JOLT_MV * limits.calibrated)
    jumped = own.span > 0 and max(abs(second.level[lead] - own.level), second.span[lead]) > jolt
    if jumped or second.quality[lead] == SATURATED:
        own.jolted = second.known
    if second.quality[lead] == FLAT or second.span[lead] < 0.003 * own.swing:
        return AT_RAIL if jumped else NO_SIGNAL
    if second.quality[lead] == SATURATED:
        return AT_RAIL
    if second.hum[lead] > max(3 * own.hum, 0.3 * second.peak[lead], 0.1 * own.swing) and second.hum[
        lead
    ] > 2 * _swing(ecg):
        return HUM_ONLY
    if beating and second.peak[lead] > 0.6 * own.swing:
        weight = 0.2 if own.span else 1.0
        own.level += weight * (second.level[lead] - own.level)
        own.span += weight * (second.span[lead] - own.span)
        own.hum += weight * (second.hum[lead] - own.hum)
    return ATTACHED


@kernel
def _explain_silence(
    state: Record, limits: Record, second: Record, ecg: np.ndarray, start: int, changes: list
) -> None:
    known = second.known
    first = known - max(int(limits.asystole_s * RATE) - AFTER_BEAT, 2 * RATE)
    if state.heard < RECOVERY_BEATS:
        unworn = limits.calibrated and known > 12 * RATE and max(second.peak[0], second.peak[1]) < P_WAVE_MV
        state.detached = UNWORN if unworn else ATTACHED
    elif _is_still(state, ecg, start, first, known):
        on_skin = known - state.last_grave < 60 * RATE and state.last_grave > 0
        for lead in range(limits.leads):
            own = state.leads[lead]
            if own.blind <= first and not on_skin:
                on_skin = own.jolted <= state.last_clear or _has_p_waves(
                    ecg[lead, first - start : known - start], 0.03 * own.swing
                )
        if on_skin:
            _begin_asystole(state, known, float(known), changes)
        else:
            state.detached = DISTURBED


@kernel
def _on_second(
    state: Record, limits: Record, step: Record, second: Record, ecg: np.ndarray, start: int, changes: list
) -> None:
    known = second.known
    beating = known - state.last_beat < 3 * RATE and state.heard > 0
    for lead in range(2):
        own = state.leads[lead]
        step.contact[lead] = _contact(
            own, limits, second, lead, ecg[lead, known - RATE - start : known - start], beating
        )
        if step.contact[lead] != ATTACHED:
            own.blind = known
    if step.ventricular > 0.9 and (step.vf or state.last_clear < known - 4 * RATE) and beating:
        state.last_grave = known
    if step.vf and step.ventricular > 0.5:
        state.last_beat, state.last_grave, state.detached = known - RATE, known, ATTACHED
        state.heard = max(state.heard, RECOVERY_BEATS)
        if state.asystole:
            _end_asystole(state, known, known - 3.0 * RATE, changes)
    silent_s = (known - state.last_beat) / RATE
    if not state.asystole and silent_s >= limits.asystole_s:
        _explain_silence(state, limits, second, ecg, start, changes)
    seeing_s = (known - min(state.leads[0].blind, state.leads[1].blind)) / RATE
    overdue = min(silent_s, seeing_s) > max(UNEXPLAINED_S, limits.asystole_s) and known > 12 * RATE
    step.unexplained = overdue and not state.asystole
    for lead in range(limits.leads):
        if state.detached and step.contact[lead] == ATTACHED:
            step.contact[lead] = state.detached


@kernel
def watch_silence(
    state: Record,
    limits: Record,
    steps: np.ndarray,
    beats: np.ndarray,
    seconds: np.ndarray,
    ecg: np.ndarray,
    start: int,
) -> list:
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for step in steps:
        if not step.is_beat:
            _on_second(state, limits, step, seconds[step.row], ecg, start, changes)
            continue
        beat = beats[step.row]
        if _is_heartbeat(state, limits, beat, ecg, start):
            step.sound = beat.certainty >= 0.5
            _on_beat(state, limits, beat, ecg, start, changes)
        else:
            step.blind = True
    return changes
