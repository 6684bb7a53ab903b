"""AV block of second or third degree: P waves that come on time, and that no QRS follows.

Only long intervals are searched. A P wave that comes early and is not conducted is a PAC, and no block.
"""

import numpy as np

from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.p_waves import HOP, REACH, find_p_waves, prepare
from detectors.rhythm.steps import no_pac
from detectors.rhythm.watcher import BEGAN, ENDED, HAPPENED, Change, News, Watcher, no_changes
from detectors.runtime.arithmetic import dot, extremes
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, RecordRef, record
from detectors.tables import MINUTE, RATE, N

AV_BLOCK = NUMBERS["av_block"]

SLOW_RR_S, LENGTHENED = 1.1, 1.4  # an interval this long, or this many times the last, may hide a P wave
SHORTEST_RR_S = 0.8  # two cycles of a sinus node at 150 a minute
SEARCHED = 6 * RATE  # ticks of an interval, at most
LONGEST_PR = RATE // 2  # ticks from a P wave to its R peak
QRS_END = RATE // 10  # ticks after R
SHORTEST_PP, LONGEST_PP = 0.38 * RATE, 1.6 * RATE
STEADY = 0.2  # share by which successive cycles differ; the one that holds a QRS is often a tenth shorter
P_REACH, P_SHIFT = 9, HOP  # ticks on each side that are compared, and by which the two may be out of line
UNSEEN_QRS = 0.6  # share of the QRS's squashed slope, from which a wave may be a beat that was missed
ALIKE, SURE = 0.7, 0.85  # likeness of two P waves times the lesser probability
FAINT = ALIKE / 2  # which keeps a block going, if the wave comes when the sinus node is due

ENOUGH = 3.0  # evidence, which each blocked interval adds to and each slow one without a block takes from
SUDDEN_EVIDENCE, SLOW_AGAINST = 3.0, 0.5  # the first is for a sure P wave where a beat has just dropped out
ON_TIME, LATE = 0.87, 1.25  # of the sinus cycle, between which a beat after a block was conducted
CYCLE_RATE = 0.3  # a beat
REMEMBERED = 10 * MINUTE  # for which the labeller may take the end of a block for an atrial run

BLOCK = record(
    [
        ("rr_s", "f8"),  # before this beat; 0 unless it began and ended with unhurried normal beats
        ("was_early", "?"),  # the last beat, so that a pause is owed
        ("onset", "f8"),
        ("first", "f8"),  # the beat that ended the first blocked interval
        ("last", "f8"),  # and the latest
        ("beats", "i8"),  # since `first`
        ("p_waves", "f8"),
        ("counted_beats", "i8"),  # the same up to `last`
        ("counted_p_waves", "f8"),
        ("cycle_s", "f8"),  # of the sinus node
        ("remembered_until", "f8"),
        ("evidence", "f8"),
        ("active", "?"),
    ]
)


@kernel
def _likeness(slopes: np.ndarray, one: int, other: int) -> float:
    """1 for waves of the same shape and size, and 0 for unrelated ones."""
    a, best = slopes[one - P_REACH : one + P_REACH].ravel(), 0.0
    for at in range(other - P_SHIFT, other + P_SHIFT + 1):
        b = slopes[at - P_REACH : at + P_REACH].ravel()
        best = max(best, 2 * float(dot(a, b)) / (float(dot(a, a) + dot(b, b)) + 1e-20))
    return best


@kernel
def _steepest(slopes: np.ndarray) -> float:
    low, high = extremes(slopes.ravel())
    return max(-low, high)


@kernel
def _dropped_p(network: tuple, beat: Record, ecg: np.ndarray, start: int) -> tuple[float, float]:
    """How surely the interval before the beat holds a P wave that was not conducted; and the sinus cycle."""
    length = min(int(beat.rr_s * RATE), SEARCHED)
    slopes = np.empty((REACH + LONGEST_PR + length + REACH, 2), np.float32)
    r_peak = len(slopes) - REACH
    prepare(ecg[:, : beat.known - start], int(beat.position) - start - r_peak, beat.amplitude, slopes)
    waves, best, cycle = find_p_waves(network, slopes), 0.0, 0.0
    for k in range(len(waves) - 1):
        (at, probability), (following, next_probability) = waves[k], waves[k + 1]
        after = following - at
        if not (r_peak - length + QRS_END < at < r_peak - LONGEST_PR and SHORTEST_PP < after < LONGEST_PP):
            continue
        if _steepest(slopes[at + P_REACH : at + LONGEST_PR]) > UNSEEN_QRS * _steepest(
            slopes[r_peak - P_REACH :]
        ):
            continue
        earlier = k - 1
        while earlier >= 0 and at - waves[earlier][0] < SHORTEST_PP:  # a T wave that passed for a P wave
            earlier -= 1
        before = at - waves[earlier][0] if earlier >= 0 else after
        cycles = max(np.rint(before / after), 1.0)  # a P wave may be hidden in the QRS or the T wave
        likeness = _likeness(slopes, at, following)
        if earlier >= 0:
            likeness = max(likeness, _likeness(slopes, at, waves[earlier][0]))
        sureness = likeness * min(probability, next_probability)
        if abs(before / cycles / after - 1) < STEADY and sureness > best:
            best, cycle = sureness, (before + after) / (cycles + 1)
    return best, cycle / RATE


@kernel
def _tell(state: Record, phase: int, known: int, changes: list) -> None:
    """The ratio is taken over whole cycles of the block, or over the beats that followed a lone drop."""
    if state.counted_beats:
        ratio = state.counted_p_waves / state.counted_beats
        rate_bpm = state.counted_beats * MINUTE / (state.last - state.first)
    else:
        ratio, rate_bpm = 1 + 1 / max(state.beats, 1), MINUTE / (state.last - state.onset)
    changes.append(Change(known, AV_BLOCK, phase, state.onset, state.last, rate_bpm, np.nan, ratio))


@kernel
def _note_block(state: Record, beat: Record, evidence: float, cycle_s: float, changes: list) -> None:
    if state.evidence == 0:
        state.onset, state.first = beat.position - beat.rr_s * RATE, beat.position
        state.beats, state.p_waves = 0, 0.0
    else:
        state.beats, state.p_waves = state.beats + 1, state.p_waves + beat.rr_s / cycle_s
    state.counted_beats, state.counted_p_waves = state.beats, state.p_waves
    state.last, state.cycle_s, state.evidence = beat.position, cycle_s, state.evidence + evidence
    if not state.active and state.evidence >= ENOUGH and state.beats:
        state.active = True
        _tell(state, BEGAN, beat.known, changes)


@kernel
def _note_conducted(state: Record, beat: Record) -> None:
    """A beat that keeps the sinus node's time is N, however early it seems after the long intervals."""
    pace = beat.rr_s / state.cycle_s
    state.beats, state.p_waves = state.beats + 1, state.p_waves + (pace if pace > 0 else 1.0)
    if ON_TIME < pace < LATE:
        state.cycle_s += CYCLE_RATE * (beat.rr_s - state.cycle_s)
        no_pac(beat)
    elif beat.rr_s >= SLOW_RR_S and not state.active:
        state.evidence = max(state.evidence - SLOW_AGAINST, 0.0)


@kernel
def _lapse(state: Record, known: int, changes: list) -> None:
    if state.active or state.evidence >= ENOUGH:
        _tell(state, ENDED if state.active else HAPPENED, known, changes)
        state.remembered_until = state.last + REMEMBERED
    state.active, state.evidence = False, 0


@kernel
def _on_beat(
    state: Record, network: tuple, step: Record, beat: Record, ecg: np.ndarray, start: int, changes: list
) -> None:
    sudden = beat.rr_s > LENGTHENED * state.rr_s > 0 and not state.was_early
    long = beat.rr_s >= SLOW_RR_S or (beat.rr_s > SHORTEST_RR_S and (sudden or state.evidence > 0))
    sureness = cycle_s = 0.0
    if (
        long
        and step.reliable
        and not (step.af or step.vf or beat.paced or (state.was_early and not state.active))
    ):
        sureness, cycle_s = _dropped_p(network, beat, ecg, start)
    if sureness > ALIKE:
        in_step = sudden and sureness > SURE and abs(cycle_s / state.rr_s - 1) < STEADY
        _note_block(state, beat, SUDDEN_EVIDENCE if in_step else 1.0, cycle_s, changes)
    elif sureness > FAINT and state.evidence > 0 and abs(cycle_s / state.cycle_s - 1) < STEADY:
        _note_block(state, beat, 0.0, cycle_s, changes)
    elif state.evidence > 0 or beat.position < state.remembered_until:
        _note_conducted(state, beat)
    state.was_early = beat.label != N and beat.rr_s < ON_TIME * state.rr_s
    state.rr_s = beat.rr_s if beat.rr_s > 0 else 0.0


@kernel
def watch(state: Record, limits: Record, network: tuple, news: News, changes: list) -> None:
    for step in news.steps:
        if step.is_beat:
            _on_beat(state, network, step, news.beats[step.row], news.ecg, news.start, changes)
        elif step.known - state.last > 3 * limits.clear_s * RATE:
            _lapse(state, step.known, changes)


@kernel
def _finish(memory_ref: RecordRef, known: int) -> list:
    state, changes = memory_ref[0], no_changes()
    if not state.active:
        _lapse(state, known, changes)
    return changes


class BlockWatcher(Watcher):
    NAME, MEMORY = "block", BLOCK
    RAISES = ("av_block",)
    READS = ("vf", "af", "reliable")

    def finish(self, known: int) -> list[Change]:
        return _finish(self._memory, known)
