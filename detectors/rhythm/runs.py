"""Runs of beats: couplets, NSVT, VT, SVT, tachycardia and bradycardia."""

import numpy as np

from detectors.compiled import Record, kernel
from detectors.rhythm.kinds import (
    BEGAN,
    BRADYCARDIA,
    COUPLET,
    ENDED,
    HAPPENED,
    NSVT,
    SVT,
    TACHYCARDIA,
    VT,
    Change,
)
from detectors.tables import RATE, S, V

MINUTE = 60 * RATE
RECENT = 4  # intervals in the rate
HYSTERESIS = 0.08  # share by which a rate must come back past its limit
BEAT_DELAY = 3 * RATE  # the longest that a beat may take to arrive

RUN = np.dtype(
    [
        ("onset", "f8"),  # first beat
        ("last", "f8"),  # latest beat that belongs to it
        ("beats", "i8"),  # from the one to the other; 0 if there is no run
        ("strays", "i8"),  # beats since, which belong to it only if it goes on
        ("support", "f8"),  # how many of its beats speak for it
        ("active", "?"),
    ],
    align=True,
)
RUNS = np.dtype(
    [
        ("salvo", RUN),  # ventricular beats in a row
        ("vt", RUN),  # salvos, from the first that was sustained
        ("svt", RUN),
        ("fast", RUN),
        ("slow", RUN),
        ("intervals", "i8"),  # in an unbroken series
        ("rr_s", "f8", RECENT),
        ("usual_rr_s", "f8"),
    ],
    align=True,
)


@kernel
def _rate_bpm(run: Record) -> float:
    return (run.beats - 1) * MINUTE / (run.last - run.onset) if run.beats > 1 else np.nan


@kernel
def _tell(run: Record, condition: int, phase: int, known: int, changes: list) -> None:
    run.active = phase == BEGAN
    changes.append(
        Change(known, condition, phase, run.onset, run.last, _rate_bpm(run), float(run.beats), np.nan)
    )


@kernel
def _extend(run: Record, position: float, support: float) -> None:
    if run.beats == 0:
        run.onset, run.strays, run.support = position, 0, 0
    run.last = position
    run.beats += 1 + run.strays
    run.strays = 0
    run.support += support


@kernel
def _close(run: Record, condition: int, known: int, changes: list) -> None:
    if run.active:
        _tell(run, condition, ENDED, known, changes)
    run.beats = 0


@kernel
def _stray(run: Record, condition: int, beat: Record, wait_s: float, changes: list) -> None:
    """A beat outside the run. A raised run outlasts such beats for a while."""
    run.strays += 1
    if not run.active or beat.position - run.last > wait_s * RATE:
        _close(run, condition, beat.known, changes)


@kernel
def _close_salvo(salvo: Record, limits: Record, known: int, changes: list) -> None:
    if salvo.support >= 0.7 * salvo.beats:
        if salvo.beats == 2:
            _tell(salvo, COUPLET, HAPPENED, known, changes)
        elif _rate_bpm(salvo) >= limits.vt_bpm:
            _tell(salvo, NSVT, HAPPENED, known, changes)
    salvo.beats = 0


@kernel
def _follow_ventricular(state: Record, limits: Record, step: Record, beat: Record, changes: list) -> None:
    salvo, vt = state.salvo, state.vt
    if not beat.rr_s < 1.5 * 60 / limits.vt_bpm:
        _close_salvo(salvo, limits, beat.known, changes)
    in_step = salvo.beats >= 3 and abs(beat.rr_s * _rate_bpm(salvo) / 60 - 1) < 0.25
    if beat.label == V:
        _extend(salvo, beat.position, 1.0 * (step.sound))
    elif in_step and salvo.strays < 2:
        salvo.strays += 1  # a fusion or capture beat, or a wrong label
    else:
        _close_salvo(salvo, limits, beat.known, changes)

    running = salvo.beats >= 3 and salvo.last == beat.position
    if vt.active:
        if running and _rate_bpm(salvo) >= limits.vt_bpm * (1 - HYSTERESIS):
            _extend(vt, beat.position, 1.0)
        else:
            _stray(vt, VT, beat, limits.clear_s, changes)
    elif running and salvo.last - salvo.onset >= limits.vt_s * RATE:
        if _rate_bpm(salvo) >= limits.vt_bpm and salvo.support >= 0.7 * salvo.beats:
            vt.onset, vt.last, vt.beats, vt.strays = salvo.onset, salvo.last, salvo.beats, 0
            _tell(vt, VT, BEGAN, beat.known, changes)


@kernel
def _follow_svt(state: Record, limits: Record, step: Record, beat: Record, changes: list) -> None:
    """SVT starts from one beat to the next and is regular; sinus tachycardia speeds up, and AF is not."""
    svt = state.svt
    limit_bpm = limits.svt_bpm * (1 - HYSTERESIS)
    fits = beat.rr_s * limit_bpm <= 60 and beat.label != V and not step.af
    if fits and svt.beats > 1:
        fits = abs(beat.rr_s * _rate_bpm(svt) / 60 - 1) < 0.2
    elif fits and svt.beats == 0:
        fits = beat.label == S or beat.rr_s < 0.75 * state.usual_rr_s
    if not fits:
        _stray(svt, SVT, beat, limits.clear_s, changes)
        return
    _extend(svt, beat.position, 1.0 * (step.sound and beat.label == S))
    if not svt.active and svt.beats >= limits.svt_beats and _rate_bpm(svt) >= limits.svt_bpm:
        if svt.support >= min(0.5 * svt.beats, 4):
            _tell(svt, SVT, BEGAN, beat.known, changes)


@kernel
def _follow_rate(
    run: Record,
    condition: int,
    excess: float,
    own_excess: float,
    wait_s: float,
    limits: Record,
    step: Record,
    beat: Record,
    changes: list,
) -> None:
    """`excess` is the share by which the recent rate is past its limit; `own_excess` this interval's."""
    if run.active:
        if min(excess, own_excess) > -HYSTERESIS:
            _extend(run, beat.position, 1.0)
        else:
            _stray(run, condition, beat, limits.clear_s, changes)
    elif own_excess > 0:
        if run.beats == 0:
            _extend(run, beat.position - beat.rr_s * RATE, 1.0)
        _extend(run, beat.position, 1.0 * (step.sound))
        lasted = run.last - run.onset >= wait_s * RATE and run.beats > RECENT
        if lasted and excess > 0 and run.support >= 0.75 * run.beats:
            _tell(run, condition, BEGAN, beat.known, changes)
    elif excess > 0:
        run.strays += 1
    else:
        run.beats = 0


@kernel
def _follow_rates(state: Record, limits: Record, step: Record, beat: Record, changes: list) -> None:
    state.rr_s[state.intervals % RECENT] = beat.rr_s
    state.intervals += 1
    count, total_s = min(state.intervals, RECENT), 0.0
    for i in range(count):
        total_s += state.rr_s[i]
    recent_bpm, own_bpm = 60 * count / total_s, 60 / beat.rr_s

    limit = limits.bradycardia_bpm
    excess, own = 1 - recent_bpm / limit, 1 - own_bpm / limit
    _follow_rate(state.slow, BRADYCARDIA, excess, own, limits.bradycardia_s, limits, step, beat, changes)

    if state.vt.active or state.svt.active:
        _close(state.fast, TACHYCARDIA, beat.known, changes)
        return
    limit, wait_s = limits.tachycardia_bpm, limits.tachycardia_s
    if state.salvo.beats >= 3:
        wait_s = max(wait_s, limits.vt_s + 3)  # it may be about to become VT
    excess, own = recent_bpm / limit - 1, own_bpm / limit - 1
    _follow_rate(state.fast, TACHYCARDIA, excess, own, wait_s, limits, step, beat, changes)


@kernel
def _expire(run: Record, condition: int, known: int, wait_s: float, changes: list) -> None:
    if run.beats and known - run.last > wait_s * RATE + BEAT_DELAY:
        _close(run, condition, known, changes)


@kernel
def watch_runs(state: Record, limits: Record, steps: np.ndarray, beats: np.ndarray) -> list:
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for step in steps:
        if step.is_beat and not step.vf:
            beat = beats[step.row]
            _follow_ventricular(state, limits, step, beat, changes)
            if beat.rr_s < limits.asystole_s and not step.blind:
                _follow_svt(state, limits, step, beat, changes)
                _follow_rates(state, limits, step, beat, changes)
                state.usual_rr_s += (beat.rr_s - state.usual_rr_s) * (0.25 if state.usual_rr_s else 1.0)
            else:
                state.intervals = 0
                _stray(state.svt, SVT, beat, limits.clear_s, changes)
                _stray(state.fast, TACHYCARDIA, beat, limits.clear_s, changes)
                _stray(state.slow, BRADYCARDIA, beat, limits.clear_s, changes)
        elif not step.is_beat:
            if state.salvo.beats and step.known - state.salvo.last > RATE + BEAT_DELAY:
                _close_salvo(state.salvo, limits, step.known, changes)
            _expire(state.vt, VT, step.known, limits.clear_s, changes)
            _expire(state.svt, SVT, step.known, limits.clear_s, changes)
            _expire(state.fast, TACHYCARDIA, step.known, limits.clear_s, changes)
            _expire(state.slow, BRADYCARDIA, step.known, limits.clear_s, changes)
    return changes


@kernel
def finish_runs(state: Record, limits: Record, known: int) -> list:
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    _close_salvo(state.salvo, limits, known, changes)
    return changes
