"""The technical alerts that the signal itself shows: gap, lead off and noise."""

import numpy as np

from detectors.rhythm.kinds import ATTACHED, BEGAN, ENDED, GAP, LEAD_OFF, NOISE, ONE_LEAD_OFF, Change
from detectors.runtime.compiled import Record, kernel
from detectors.tables import MISSING, RATE

UNREADABLE_SCORE, POOR_SCORE = 0.3, 0.7
DOUBTFUL = 0.25  # running share of uncertain beats. Electrode motion can score well and still mimic beats.

SPELL = np.dtype(
    [("onset", "f8"), ("last", "f8"), ("total_s", "f8"), ("detail", "f8"), ("active", "?")], align=True
)
TECHNICAL = np.dtype(
    [("gap", SPELL), ("off", SPELL), ("one_off", SPELL), ("noise", SPELL), ("doubt", "f8")], align=True
)


@kernel
def _follow(
    spell: Record, condition: int, share: float, wait_s: float, limits: Record, known: int, changes: list
) -> None:
    """Take the share of a second that had the fault. Before the alert, clean seconds make up for it."""
    if share > 0:
        if spell.total_s == 0:
            spell.onset, spell.last = known - share * RATE, known
        else:
            spell.last = known - (1 - share) * RATE
        spell.total_s += share
        if not spell.active and spell.total_s >= wait_s - 1e-3:
            spell.active = True
            changes.append(
                Change(known, condition, BEGAN, spell.onset, spell.last, np.nan, np.nan, spell.detail)
            )
    elif not spell.active:
        spell.total_s = max(spell.total_s - 1, 0.0)
    elif known - spell.last >= limits.clear_s * RATE:
        spell.active, spell.total_s = False, 0
        changes.append(Change(known, condition, ENDED, spell.onset, spell.last, np.nan, np.nan, spell.detail))


@kernel
def _judge(state: Record, limits: Record, step: Record, second: Record, changes: list) -> None:
    absent = second.quality[0] == MISSING and second.quality[1] == MISSING
    attached, score = 0, 0.0
    for lead in range(limits.leads):
        if step.contact[lead] == ATTACHED:
            attached, score = attached + 1, max(score, second.score[lead])
        elif not absent:
            state.one_off.detail = lead
    off, one_off = attached == 0 and not absent, 0 < attached < limits.leads
    if off and not state.off.active:
        state.off.detail = min(step.contact[0], step.contact[1])
    unreadable = (score < UNREADABLE_SCORE and not step.regular) or (
        score < POOR_SCORE and step.overdue_s > 2.5
    )
    unreadable |= step.overdue_s > max(6, limits.asystole_s) or state.doubt > DOUBTFUL * (
        0.6 if state.noise.active else 1
    )
    noisy = attached > 0 and unreadable and step.ventricular < 0.5
    if step.overdue_s == 0 or step.ventricular >= 0.5:
        state.doubt = 0  # asystole or a ventricular rhythm explains the uncertain beats
    state.doubt *= 0.7 if step.regular else 0.98

    missing = np.float64(min(second.missing[0], second.missing[1]))
    if missing:
        state.gap.detail = state.gap.total_s + missing
    _follow(state.gap, GAP, missing, limits.gap_s, limits, step.known, changes)
    _follow(state.off, LEAD_OFF, 1.0 * off, limits.lead_off_s, limits, step.known, changes)
    _follow(state.one_off, ONE_LEAD_OFF, 1.0 * one_off, limits.lead_off_s + 1, limits, step.known, changes)
    _follow(state.noise, NOISE, 1.0 * (noisy and not step.vf), limits.noise_s, limits, step.known, changes)


@kernel
def watch_signal(
    memory: np.ndarray, settings: np.ndarray, steps: np.ndarray, beats: np.ndarray, seconds: np.ndarray
) -> list:
    state, limits = memory[0], settings[0]
    changes = [Change(0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for step in steps:
        if not step.is_beat:
            _judge(state, limits, step, seconds[step.row], changes)
        elif not step.blind:
            beat = beats[step.row]
            state.doubt += 0.15 * (min(5 * (1 - beat.certainty), 1) * (beat.likeness < 0.9) - state.doubt)
        noisy = state.noise.active and step.known - state.noise.last <= RATE
        step.blind |= noisy or (state.off.active and step.known - state.off.last <= RATE)
        step.sound &= not step.blind and (state.doubt < DOUBTFUL or step.ventricular > 0.15)
    return changes
