"""Why no beat is seen: a heart that has stopped (pause, asystole), or electrodes that no longer touch it.

The lack of beats alone raises nothing. The waveform must be still, on a lead that is attached.
"""

import numpy as np

from detectors.rhythm.contact import (
    LEAD,
    MOVING,
    P_WAVE_MV,
    STILL,
    contact,
    note_unseen,
    shows_p_waves,
    stillness,
)
from detectors.rhythm.kinds import ATTACHED, DISTURBED, NUMBERS, UNWORN
from detectors.rhythm.steps import CERTAIN, VENTRICULAR_WAVEFORM
from detectors.rhythm.swings import sharpest_bend, swings
from detectors.rhythm.watcher import BEGAN, ENDED, HAPPENED, Change, News, Watcher
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, record
from detectors.tables import LEARNING, MINUTE, RATE, V

ASYSTOLE, PAUSE = NUMBERS["asystole"], NUMBERS["pause"]

# Times, in ticks.
QRS_REACH = 10  # to either side of an R peak
AFTER_BEAT, BEFORE_BEAT = 75, 18  # that a beat's own T and P waves take up
LONGEST_STILL = 12 * RATE  # that is read back: the most that `asystole_s` may be
SHORTEST_STILL = 2 * RATE  # less may be only the space between slow beats
CALM = 8 * RATE  # after a drifting baseline, before stillness is believed
SHOCK_WITHIN = MINUTE  # of VT or VF, a jump of the baseline may be a shock and not a loose electrode
VT_WITHOUT_CLEAR_BEATS = 4 * RATE  # the length of the waveform network's window
VF_SEEN_LATE = 3 * RATE  # by the time that VF is recognised, it has lasted about this long
REGULAR_WITHIN = 2 * RATE  # of the last clear beat, they still count as coming

NOT_STILL = -(2**62)
UNSEEN_NOISE = 2.0  # what a beat has in a lead that does not show it
IN_A_ROW = 3  # beats that show a heart: at the start, after a jump and after asystole
RELIABLE_CERTAINTY = 0.5  # more likely a beat than not
CLEAR_LIKENESS = 0.8  # correlation with the dominant QRS
SURELY_VENTRICULAR = 0.9  # probability from the waveform that does for VT before any alert says so
FAST_V_S = 0.45  # a V beat after so short an interval is no P wave, however small
SHARP_AS_QRS = 0.85  # share of the patient's own QRS sharpness; P waves are blunter
SHARP_IN_NOISE = 0.1  # noise, as a share of the QRS, above which it could supply the sharpness itself
PAUSE_RATIO = 1.25  # to the interval before; a long interval after a like one is a steady bradycardia

QRS_LEARNING_RATE = 0.1  # a beat
QRS_GROWTH = 2.0  # the most that one beat counts for, in usual swings, so that an artefact moves it little
FALSE_START = 4.0  # first beats this many times the size of the next were a device being put on
P_WAVE_QRS = 0.22  # a swing up to this share of the taller lead's QRS, or to P_WAVE_MV, may be a P wave
STILL_QRS = 0.5  # but never beyond this share of the lead's own QRS
STILL_OTHER_LEAD = 0.7  # a lead that hardly shows the QRS must not veto the other with its noise

SILENCE = record(
    [
        ("leads", LEAD, 2),
        ("learned_beats", "i8"),
        ("last_beat", "f8"),  # or the end of fibrillation
        ("last_rr_s", "f8"),
        ("last_certain", "f8"),
        ("clear_beats", "i8"),  # of the usual shape, with only PVCs between them
        ("last_clear", "f8"),  # latest beat that made IN_A_ROW of them
        ("last_vt_or_vf", "f8"),
        ("detached", "u1"),  # DISTURBED or UNWORN, while the stillness is put down to that
        ("asystole", "?"),
        ("onset", "f8"),
        ("returned", "f8"),  # first of the beats that may end the asystole
        ("returning", "i8"),
    ]
)


@kernel
def _unseen_until(state: Record) -> int:
    """The tick up to which no lead showed anything."""
    return min(state.leads[0].unseen_until, state.leads[1].unseen_until)


@kernel
def _still_since(state: Record, ecg: np.ndarray, start: int, first: int, stop: int, needed: int) -> int:
    """The tick since which some lead has been still for `needed` ticks, if no other moved; else NOT_STILL."""
    since = NOT_STILL
    for lead in range(2):
        verdict, reached = stillness(
            state.leads[lead], ecg[lead], start, max(first, stop - LONGEST_STILL), stop, needed
        )
        if verdict == MOVING:
            return NOT_STILL
        since = max(since, reached) if verdict == STILL else since
    return since


@kernel
def _learn_qrs(state: Record, limits: Record, heights: tuple, bends: tuple) -> None:
    """A lead that did not show the beat has height 0."""
    state.learned_beats += max(heights) > 0
    for lead in range(limits.leads):
        own, swing = state.leads[lead], heights[lead]
        if swing > 0:
            if state.learned_beats <= IN_A_ROW and own.qrs_swing > FALSE_START * swing:
                own.qrs_swing = 0
            weight = max(1 / state.learned_beats, QRS_LEARNING_RATE) if own.qrs_swing else 1.0
            own.qrs_sharpness += weight * (bends[lead] / swing - own.qrs_sharpness)
            counted = min(swing, QRS_GROWTH * own.qrs_swing) if own.qrs_swing else swing
            own.qrs_swing += weight * (counted - own.qrs_swing)
    tallest = max(state.leads[0].qrs_swing, state.leads[1].qrs_swing)
    p_wave = max(P_WAVE_QRS * tallest, P_WAVE_MV * limits.calibrated)
    for own in state.leads:
        own.still_swing = min(STILL_QRS * own.qrs_swing, p_wave)
    if limits.leads == 2:
        for lead in range(2):
            own, other = state.leads[lead], state.leads[1 - lead]
            own.still_swing = max(own.still_swing, STILL_OTHER_LEAD * other.still_swing)


@kernel
def _is_heartbeat(state: Record, limits: Record, beat: Record, ecg: np.ndarray, start: int) -> bool:
    """A detector that finds no QRS for long settles on P waves. They are smaller, and blunter."""
    first = max(int(beat.position) - start - QRS_REACH, 0)
    stop = min(int(beat.position) + QRS_REACH + 1, beat.known) - start
    heights = (swings(ecg[0, first:stop])[0], swings(ecg[1, first:stop])[0])
    bends = (sharpest_bend(ecg[0, first:stop]), sharpest_bend(ecg[1, first:stop]))
    certain, learning = beat.certainty > CERTAIN, state.learned_beats < IN_A_ROW
    paced, ectopic = beat.paced, certain and beat.label == V
    clear = certain and (beat.likeness > CLEAR_LIKENESS or paced)
    is_qrs = learning or (ectopic and beat.rr_s < FAST_V_S)
    for lead in range(limits.leads):
        own = state.leads[lead]
        is_sharp = bends[lead] > SHARP_AS_QRS * own.qrs_sharpness * heights[lead] > 0
        is_tall = heights[lead] > own.still_swing > 0
        is_qrs |= is_tall or (is_sharp and clear and beat.noise[lead] < SHARP_IN_NOISE)
    if not is_qrs:
        return False
    if (clear or (certain and learning)) and not beat.cut_short:
        seen = (heights[0] * (beat.noise[0] < UNSEEN_NOISE), heights[1] * (beat.noise[1] < UNSEEN_NOISE))
        _learn_qrs(state, limits, seen, bends)
    all_jumped = min(state.leads[0].last_jump, state.leads[limits.leads - 1].last_jump) > state.last_beat
    if all_jumped or not (clear or ectopic):
        state.clear_beats = 0
    elif clear:
        state.clear_beats += 1
        state.last_clear = beat.position if state.clear_beats >= IN_A_ROW else state.last_clear
    state.last_certain = beat.position if certain else state.last_certain
    return True


@kernel
def _begin_asystole(state: Record, known: int, still_since: int, end: float, changes: list) -> None:
    state.asystole, state.returning, state.detached = True, 0, ATTACHED
    state.onset = max(
        state.last_beat, min(_unseen_until(state), still_since - AFTER_BEAT), end - LONGEST_STILL
    )
    changes.append(Change(known, ASYSTOLE, BEGAN, state.onset, end, 0.0, np.nan, np.nan))


@kernel
def _end_asystole(state: Record, known: int, end: float, changes: list) -> None:
    state.asystole = False
    changes.append(Change(known, ASYSTOLE, ENDED, state.onset, end, 0.0, np.nan, np.nan))


@kernel
def _on_beat(state: Record, limits: Record, beat: Record, ecg: np.ndarray, start: int, changes: list) -> None:
    before, rr_s = state.last_beat, (beat.position - state.last_beat) / RATE
    measured = state.learned_beats >= IN_A_ROW and beat.rr_s > 0
    if limits.pause_s <= rr_s < LONGEST_STILL / RATE and measured and not state.asystole:
        jumped = max(state.leads[0].last_jump, state.leads[1].last_jump) > before
        jumped |= min(state.leads[0].last_drift, state.leads[limits.leads - 1].last_drift) > before
        first, stop = int(before) + AFTER_BEAT, int(beat.position) - BEFORE_BEAT
        if (
            not (jumped or state.detached)
            and _still_since(state, ecg, start, first, stop, stop - first) > NOT_STILL
        ):
            if rr_s >= limits.asystole_s:
                _begin_asystole(state, beat.known, first, beat.position, changes)
            elif rr_s > PAUSE_RATIO * state.last_rr_s:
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
def _explain_silence(
    state: Record, limits: Record, second: Record, ecg: np.ndarray, start: int, changes: list
) -> None:
    known = second.known
    needed = max(int(limits.asystole_s * RATE) - AFTER_BEAT, SHORTEST_STILL)
    if state.learned_beats < IN_A_ROW:
        unworn = limits.calibrated and known > LEARNING and max(second.peak[0], second.peak[1]) < P_WAVE_MV
        state.detached = UNWORN if unworn else ATTACHED
        return
    first = _still_since(
        state, ecg, start, min(int(state.last_beat) + AFTER_BEAT, known - needed), known, needed
    )
    if first > NOT_STILL:
        on_skin = state.last_vt_or_vf > max(known - SHOCK_WITHIN, 0)
        for lead in range(limits.leads):
            own = state.leads[lead]
            if own.unseen_until < known and own.qrs_swing > 0 and not on_skin:
                calm = own.last_jump < state.last_clear and own.last_drift <= max(
                    known - CALM, state.last_clear
                )
                on_skin = calm or shows_p_waves(own, ecg[lead, first - start : known - start])
        if on_skin:
            _begin_asystole(state, known, first, float(known), changes)
        else:
            state.detached = DISTURBED


@kernel
def _on_second(
    state: Record, limits: Record, step: Record, second: Record, ecg: np.ndarray, start: int, changes: list
) -> None:
    known = second.known
    only_odd_beats = state.last_clear < known - VT_WITHOUT_CLEAR_BEATS < state.last_beat
    if step.vf and step.ventricular > VENTRICULAR_WAVEFORM:
        state.last_beat = state.last_certain = known - RATE
        state.last_vt_or_vf, state.detached = known, ATTACHED
        if state.learned_beats < IN_A_ROW:  # the recording began in VF, which must do as the measure of a QRS
            peaks = (np.float64(second.peak[0]), np.float64(second.peak[1]))
            _learn_qrs(state, limits, peaks, peaks)
        if state.asystole:
            _end_asystole(state, known, float(known - VF_SEEN_LATE), changes)
    elif step.ventricular > SURELY_VENTRICULAR and only_odd_beats:
        state.last_vt_or_vf = known
    silent_s = (known - state.last_beat) / RATE if known >= LEARNING else 0.0  # the first beats come then
    for lead in range(2):
        own, signal = state.leads[lead], ecg[lead, known - RATE - start : known - start]
        step.contact[lead] = contact(own, limits.calibrated, second, lead, signal, silent_s)
        if step.contact[lead] != ATTACHED:
            note_unseen(own, known)
    if not state.asystole and silent_s >= limits.asystole_s and step.ventricular < VENTRICULAR_WAVEFORM:
        _explain_silence(state, limits, second, ecg, start, changes)
    for lead in range(limits.leads):
        if state.detached and step.contact[lead] == ATTACHED:
            step.contact[lead] = state.detached
    since = max(state.last_certain, _unseen_until(state))
    step.overdue_s = 0 if state.asystole or known <= LEARNING else (known - since) / RATE
    step.regular = known - state.last_clear < REGULAR_WITHIN


@kernel
def watch(state: Record, limits: Record, news: News, changes: list) -> None:
    for step in news.steps:
        if not step.is_beat:
            _on_second(state, limits, step, news.seconds[step.row], news.ecg, news.start, changes)
        elif not step.vf and _is_heartbeat(state, limits, news.beats[step.row], news.ecg, news.start):
            step.reliable = news.beats[step.row].certainty >= RELIABLE_CERTAINTY
            _on_beat(state, limits, news.beats[step.row], news.ecg, news.start, changes)
        else:
            step.unreadable = True


class SilenceWatcher(Watcher):
    NAME, MEMORY = "silence", SILENCE
    RAISES = ("asystole", "pause")
    READS = ("vf", "ventricular")
    WRITES = ("contact", "overdue_s", "regular", "reliable", "unreadable")
