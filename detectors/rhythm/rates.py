"""Alerts on the heart rate: bradycardia, tachycardia and SVT."""

import numpy as np

from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.steps import BEAT_DELAY_S, CERTAIN, STRANGE_LIKENESS, no_pac
from detectors.rhythm.watcher import BEGAN, ENDED, Change, News, Watcher
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, record
from detectors.tables import RATE, N, S, V

SVT, BRADYCARDIA, TACHYCARDIA = NUMBERS["svt"], NUMBERS["bradycardia"], NUMBERS["tachycardia"]

HYSTERESIS = 0.08  # share by which a rate must come back past its limit
FEWEST_BEATS = 4  # three intervals, since one long or short interval is no rate
RELIABLE_SHARE = 0.7  # of a run's beats
RR_RATE = 0.25  # a beat, of the usual interval
SVT_LATEST = 3  # beats past `svt_beats`; a run that gets fast only later has sped up, as a sinus node does
NORMAL_RR_RATE, IN_STEP = 0.05, 0.07  # a beat, of the interval of the N beats; and a share of that
SVT_SHORTENING = 0.62  # interval of an SVT, at most, as a share of the one before it
SVT_SHORTENING_IF_S = 0.72  # and where half of its first beats are labelled S

RUN = record(
    [
        ("onset", "f8"),  # first beat
        ("last", "f8"),  # latest beat that belongs to it
        ("beats", "i8"),  # from the one to the other; 0 if there is no run
        ("strays", "i8"),  # beats since, which belong to it only if it goes on
        ("support", "i8"),  # how many of its beats speak for it
        ("active", "?"),
    ]
)
RATES = record(
    [
        ("svt", RUN),
        ("fast", RUN),
        ("slow", RUN),
        ("rr_s", "f8", 2),  # the intervals before this one, latest first
        ("usual_rr_s", "f8"),
        ("before_svt_s", "f8"),  # the usual interval when that run began
        ("normal_rr_s", "f8"),
        ("in_doubt", "?"),  # the last beat, so that the interval after it may be none
    ]
)


@kernel
def _rate_bpm(run: Record) -> float:
    return (run.beats - 1) * 60 * RATE / (run.last - run.onset)


@kernel
def _tell(run: Record, kind: int, phase: int, known: int, changes: list) -> None:
    run.active = phase == BEGAN
    changes.append(Change(known, kind, phase, run.onset, run.last, _rate_bpm(run), float(run.beats), np.nan))


@kernel
def _extend(run: Record, position: float, supports: bool) -> None:
    if run.beats == 0:
        run.onset, run.strays, run.support = position, 0, 0
    run.last, run.beats, run.strays = position, run.beats + run.strays + 1, 0
    run.support += supports


@kernel
def _expire(run: Record, kind: int, known: int, over: bool, changes: list) -> None:
    if over:
        if run.active:
            _tell(run, kind, ENDED, known, changes)
        run.beats = 0


@kernel
def _stray(run: Record, kind: int, limits: Record, beat: Record, allowed: int, changes: list) -> None:
    """A beat outside the run. A raised run outlasts such beats for `clear_s`."""
    run.strays += 1
    over = beat.position - run.last > limits.clear_s * RATE if run.active else run.strays > allowed
    _expire(run, kind, beat.known, over, changes)


@kernel
def _keep_sinus(state: Record, limits: Record, step: Record, beat: Record) -> None:
    """A beat that keeps the time of the N beats before it is one of them, if it is fast or is not early."""
    in_step = abs(beat.rr_s - state.normal_rr_s) < IN_STEP * state.normal_rr_s
    not_early = beat.rr_s > (1 - IN_STEP / 2) * state.normal_rr_s and beat.confidence < CERTAIN
    if in_step and (beat.rr_s * limits.svt_bpm < 60 or not_early) and not state.svt.active:
        no_pac(beat)
    if beat.label == N and not step.unreadable:
        state.normal_rr_s += (beat.rr_s - state.normal_rr_s) * (NORMAL_RR_RATE if state.normal_rr_s else 1.0)


@kernel
def _follow_svt(state: Record, limits: Record, step: Record, beat: Record, changes: list) -> None:
    """SVT starts from one beat to the next; sinus tachycardia speeds up."""
    svt = state.svt
    slow = beat.rr_s * limits.svt_bpm * (1 - HYSTERESIS) > 60
    footfall = (step.moving or step.mimicked) and max(beat.likeness, beat.sharp_likeness) < STRANGE_LIKENESS
    if slow or (footfall and not svt.active) or beat.label == V or step.af or not step.reliable:
        _stray(svt, SVT, limits, beat, 0, changes)
        return
    if svt.beats == 0 and not step.own_beat_known:
        return
    if svt.beats == 0:
        state.before_svt_s = min(state.usual_rr_s, max(state.rr_s[0], state.rr_s[1]))
    _extend(svt, beat.position, beat.label == S)
    if (
        not svt.active
        and 0 <= svt.beats - limits.svt_beats <= SVT_LATEST
        and _rate_bpm(svt) >= limits.svt_bpm
    ):
        shortened = 60 / _rate_bpm(svt) / state.before_svt_s
        labelled = 2 * svt.support >= min(svt.beats, limits.svt_beats)
        if shortened < (SVT_SHORTENING_IF_S if labelled else SVT_SHORTENING):
            _tell(svt, SVT, BEGAN, beat.known, changes)


@kernel
def _follow_rate(state: Record, kind: int, limits: Record, step: Record, beat: Record, changes: list) -> None:
    """A run of intervals past the limit, which single ones on the other side of it do not break."""
    if kind == BRADYCARDIA:
        run, limit_bpm, wait_s, sign = state.slow, limits.bradycardia_bpm, limits.bradycardia_s, -1
    else:
        run, limit_bpm, wait_s, sign = state.fast, limits.tachycardia_bpm, limits.tachycardia_s, 1
        if step.salvo:
            wait_s = max(wait_s, limits.vt_s + BEAT_DELAY_S)  # it may be about to become VT
    excess = sign * (60 / beat.rr_s / limit_bpm - 1)
    recent = sign * (180 / (beat.rr_s + state.rr_s[0] + state.rr_s[1]) / limit_bpm - 1)
    if not (min(excess, recent) > -HYSTERESIS if run.active else excess > 0):
        _stray(run, kind, limits, beat, int(recent > 0), changes)
        return
    if run.beats == 0:
        _extend(run, beat.position - beat.rr_s * RATE, True)
    _extend(run, beat.position, step.reliable)
    lasted = run.last - run.onset >= wait_s * RATE and run.beats >= FEWEST_BEATS
    if (
        lasted
        and run.support >= RELIABLE_SHARE * run.beats
        and not run.active
        and sign * (_rate_bpm(run) - limit_bpm) > 0
    ):
        _tell(run, kind, BEGAN, beat.known, changes)


@kernel
def _learn_usual(state: Record, beat: Record) -> None:
    """Around a doubtful beat others are missed, and the heart would then seem to speed up at once."""
    doubtful = beat.certainty < CERTAIN
    if not state.usual_rr_s:
        state.usual_rr_s = beat.rr_s
    elif not (doubtful or state.in_doubt):
        state.usual_rr_s += RR_RATE * (beat.rr_s - state.usual_rr_s)
    state.in_doubt = doubtful


@kernel
def watch(state: Record, limits: Record, news: News, changes: list) -> None:
    for step in news.steps:
        timed = step.is_beat and news.beats[step.row].rr_s < limits.asystole_s
        if timed:
            _keep_sinus(state, limits, step, news.beats[step.row])
        if timed and not step.unreadable:
            beat = news.beats[step.row]
            _follow_svt(state, limits, step, beat, changes)
            _follow_rate(state, BRADYCARDIA, limits, step, beat, changes)
            _follow_rate(state, TACHYCARDIA, limits, step, beat, changes)
            _learn_usual(state, beat)
            state.rr_s[1], state.rr_s[0] = state.rr_s[0], beat.rr_s
        elif step.is_beat:
            for run, kind in ((state.svt, SVT), (state.fast, TACHYCARDIA), (state.slow, BRADYCARDIA)):
                _stray(run, kind, limits, news.beats[step.row], 0, changes)
        # A run that a graver one has taken over must not outlast it.
        stale, graver = step.known - (limits.clear_s + BEAT_DELAY_S) * RATE, step.vf or step.vt
        _expire(state.svt, SVT, step.known, graver or state.svt.last < stale, changes)
        graver |= state.svt.active and state.svt.strays == 0
        _expire(state.fast, TACHYCARDIA, step.known, graver or state.fast.last < stale, changes)
        _expire(state.slow, BRADYCARDIA, step.known, state.slow.last < stale, changes)


class RateWatcher(Watcher):
    NAME, MEMORY = "rates", RATES
    RAISES = ("svt", "bradycardia", "tachycardia")
    READS = ("moving", "mimicked", "own_beat_known", "vf", "af", "salvo", "vt", "reliable", "unreadable")
