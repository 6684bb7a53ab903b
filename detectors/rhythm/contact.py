"""Whether a heart can be seen at all: gap, lead off and noise, against pause and asystole."""

import numpy as np

from detectors.compiled import Record, kernel
from detectors.rhythm.kinds import (
    ASYSTOLE,
    AT_RAIL,
    BEGAN,
    ENDED,
    GAP,
    HAPPENED,
    LEAD_OFF,
    NO_SIGNAL,
    NOISE,
    ONE_LEAD_OFF,
    PAUSE,
    Change,
)
from detectors.tables import FLAT, MISSING, RATE, SATURATED

SPELL = np.dtype(
    [("onset", "f8"), ("last", "f8"), ("total_s", "f8"), ("detail", "f8"), ("active", "?")], align=True
)
CONTACT = np.dtype(
    [
        ("gap", SPELL),
        ("off", SPELL),
        ("one_off", SPELL),
        ("noise", SPELL),
        ("asystole", "?"),
        ("onset", "f8"),
        ("last_beat", "f8"),
        ("last_blind", "f8"),
    ],
    align=True,
)


@kernel
def _follow(
    spell: Record, condition: int, share: float, detail: float, raise_s: float, known: int, changes: list
) -> None:
    if share > 0:
        if spell.total_s == 0:
            spell.onset = known - RATE
        spell.total_s += share
        spell.last, spell.detail = known, detail
        if not spell.active and spell.total_s >= raise_s:
            spell.active = True
            changes.append(
                Change(known, condition, BEGAN, spell.onset, spell.last, np.nan, np.nan, spell.detail)
            )
    elif known - spell.last >= 2 * RATE:
        if spell.active:
            changes.append(
                Change(known, condition, ENDED, spell.onset, spell.last, np.nan, np.nan, spell.detail)
            )
        spell.active, spell.total_s = False, 0


@kernel
def watch_contact(
    states: np.ndarray,
    settings: np.ndarray,
    steps: np.ndarray,
    beats: np.ndarray,
    seconds: np.ndarray,
    ecg: np.ndarray,
    start: int,
) -> list:
    state, limits = states[0], settings[0]
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for step in steps:
        known = step.known
        if step.is_beat:
            beat = beats[step.row]
            step.sound = beat.certainty >= 0.5 and not state.noise.active
            if state.asystole:
                state.asystole = False
                changes.append(
                    Change(known, ASYSTOLE, ENDED, state.onset, beat.position, 0.0, np.nan, np.nan)
                )
            elif beat.rr_s >= limits.pause_s and state.last_blind < state.last_beat:
                changes.append(
                    Change(
                        known, PAUSE, HAPPENED, state.last_beat, beat.position, 60 / beat.rr_s, np.nan, np.nan
                    )
                )
            state.last_beat = beat.position
        else:
            second = seconds[step.row]
            missing = min(second.missing[0], second.missing[1])
            best = min(second.quality[0], second.quality[1])
            off = best in (FLAT, SATURATED)
            one_off = limits.leads == 2 and best < SATURATED <= max(second.quality[0], second.quality[1])
            noisy = best < SATURATED and max(second.score[0], second.score[1]) < 0.3
            cause = AT_RAIL if best == SATURATED else NO_SIGNAL
            _follow(state.gap, GAP, float(missing), state.gap.total_s + missing, limits.gap_s, known, changes)
            _follow(state.off, LEAD_OFF, 1.0 * (off), float(cause), limits.lead_off_s, known, changes)
            _follow(
                state.one_off,
                ONE_LEAD_OFF,
                1.0 * (one_off),
                1.0 * (second.quality[1] >= SATURATED),
                limits.lead_off_s,
                known,
                changes,
            )
            _follow(state.noise, NOISE, 1.0 * (noisy), np.nan, limits.noise_s, known, changes)
            if off or noisy or best == MISSING:
                state.last_blind = known
            since = max(state.last_beat, state.last_blind)
            if not state.asystole and state.last_beat > 0 and known - since >= (limits.asystole_s + 1) * RATE:
                state.asystole, state.onset = True, since
                changes.append(Change(known, ASYSTOLE, BEGAN, since, float(known), 0.0, np.nan, np.nan))
        step.blind = state.noise.active or state.off.active
    return changes
