"""Patterns of single ectopic beats: bigeminy, trigeminy, frequent PACs and frequent PVCs."""

import numpy as np

from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.watcher import HAPPENED, Change, News, Watcher
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, record
from detectors.tables import MINUTE, Q, S, V

BIGEMINY, TRIGEMINY = NUMBERS["bigeminy"], NUMBERS["trigeminy"]
FREQUENT_PAC, FREQUENT_PVC = NUMBERS["frequent_pac"], NUMBERS["frequent_pvc"]

REMEMBERED = 128  # more than any limit per minute
RR_RATE = 0.125  # a beat, of the running mean
COUNTED_IN_A_RUN = 2  # a longer run has alerts of its own

TALLY = record([("count", "i8"), ("positions", "f8", REMEMBERED)])
ECTOPY = record(
    [
        ("pac", TALLY),
        ("pvc", TALLY),
        ("rr_s", "f8"),  # running mean
        ("last_pvc", "f8"),  # 0 when no pattern can go on from it
        ("since_pvc", "i8"),  # beats
        ("pacs_in_a_row", "i8"),
        ("period", "i8"),  # beats from one PVC of the pattern to the next
        ("cycles", "i8"),
        ("onset", "f8"),
    ]
)


@kernel
def _tally(tally: Record, kind: int, limit: float, beat: Record, rr_s: float, changes: list) -> None:
    tally.positions[tally.count % REMEMBERED] = beat.position
    tally.count += 1
    recent, onset = 0, beat.position
    while recent < min(tally.count, REMEMBERED):
        position = tally.positions[(tally.count - 1 - recent) % REMEMBERED]
        if position <= beat.position - MINUTE:
            break
        recent, onset = recent + 1, position
    if recent >= limit:
        changes.append(
            Change(beat.known, kind, HAPPENED, onset, beat.position, 60 / rr_s, np.nan, float(recent))
        )


@kernel
def _follow_pattern(state: Record, limits: Record, beat: Record, changes: list) -> None:
    """Every second beat a PVC is bigeminy, and every third trigeminy."""
    if state.last_pvc == 0:
        state.period = 0
    elif state.since_pvc == state.period:
        state.cycles += 1
    else:
        state.period, state.cycles, state.onset = state.since_pvc, 2, state.last_pvc
    state.last_pvc, state.since_pvc = beat.position, 0
    if 2 <= state.period <= 3 and state.cycles >= limits.pattern_cycles:
        kind = BIGEMINY if state.period == 2 else TRIGEMINY
        rate_bpm = (state.cycles - 1) * state.period * MINUTE / (beat.position - state.onset)
        changes.append(
            Change(beat.known, kind, HAPPENED, state.onset, beat.position, rate_bpm, np.nan, np.nan)
        )


@kernel
def watch(state: Record, limits: Record, news: News, changes: list) -> None:
    for step in news.steps:
        if step.af:
            state.pac.count = 0  # those before it were its first beats
        if not step.is_beat:
            continue
        beat = news.beats[step.row]
        state.since_pvc += 1
        if not step.reliable or beat.label == Q or np.isnan(beat.rr_s):
            state.last_pvc = 0
            continue
        state.rr_s += (beat.rr_s - state.rr_s) * (RR_RATE if state.rr_s else 1.0)
        state.pacs_in_a_row = state.pacs_in_a_row + 1 if beat.label == S else 0
        if 0 < state.pacs_in_a_row <= COUNTED_IN_A_RUN:
            _tally(state.pac, FREQUENT_PAC, limits.pac_per_min, beat, state.rr_s, changes)
        elif beat.label == V:
            in_run = state.since_pvc == 1 and state.period == 1  # a run has alerts of its own
            _follow_pattern(state, limits, beat, changes)
            if not in_run:
                _tally(state.pvc, FREQUENT_PVC, limits.pvc_per_min, beat, state.rr_s, changes)


class EctopyWatcher(Watcher):
    NAME, MEMORY = "ectopy", ECTOPY
    RAISES = ("bigeminy", "trigeminy", "frequent_pac", "frequent_pvc")
    READS = ("af", "reliable")
    RINGS = dict.fromkeys(("pac.positions", "pvc.positions"), "count")
