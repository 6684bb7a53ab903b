"""The technical alerts that the signal itself shows: gap, lead off and noise."""

import numpy as np

from detectors.rhythm.kinds import ATTACHED, NO_SAMPLES, NUMBERS
from detectors.rhythm.steps import VENTRICULAR_WAVEFORM
from detectors.rhythm.watcher import BEGAN, ENDED, Change, News, Watcher
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, record
from detectors.tables import MISSING, RATE, Q, S, V

GAP, LEAD_OFF = NUMBERS["gap"], NUMBERS["lead_off"]
ONE_LEAD_OFF, NOISE = NUMBERS["one_lead_off"], NUMBERS["noise"]

UNREADABLE_SCORE = 0.3  # of a second's quality: noise, unless clear beats keep coming through it
POOR_SCORE, POOR_OVERDUE_S = 0.7, 2.5  # a poor signal is noise once it hides a beat or two
OVERDUE_S = 6  # without a certain beat, any waveform that is neither still nor ventricular is noise
ROUNDING_S = 0.02  # a second is judged on a whole number of samples
MISSING_S = 10  # without a sample; a shorter stretch may be only the radio's
ONE_LEAD_DELAY_S = 1  # beyond `lead_off_s`, so that two leads that come off together raise one alert

# Electrode motion can score well and still mimic beats. So a running share of uncertain beats is kept.
DOUBTFUL = 0.25  # the share at which it is noise
DOUBT_HYSTERESIS = 0.6  # of that, down to which it stays noise
DOUBT_RATE = 0.15  # a beat
WHOLLY_UNCERTAIN = 0.2  # a beat this far short of certainty counts in full
BEYOND_DOUBT = 0.9  # correlation with the dominant QRS, at which a beat does not count
DOUBT_KEPT, DOUBT_KEPT_IF_REGULAR = 0.98, 0.7  # after each second
PLAIN_IN_NOISE = 0.5  # chance that a beat is real and its label right, from which it stands out of noise
PLAIN_IN_MOTION, SHAKEN_NOISE = 0.6, 0.35  # the same for a wearer in motion, whose beat has this much noise
MAYBE_VENTRICULAR = 0.15  # probability from the waveform at which uncertain beats may be those of a run

SPELL = record([("onset", "f8"), ("last", "f8"), ("total_s", "f8"), ("evidence", "f8"), ("active", "?")])
TECHNICAL = record(
    [
        ("gap", SPELL),
        ("off", SPELL),
        ("one_off", SPELL),
        ("noise", SPELL),
        ("doubt", "f8"),
        ("missing_s", "f8"),
        ("last_missing", "f8"),
    ]
)


@kernel
def _follow(
    spell: Record, kind: int, share: float, wait_s: float, limits: Record, known: int, changes: list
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
                Change(known, kind, BEGAN, spell.onset, spell.last, np.nan, np.nan, spell.evidence)
            )
    elif not spell.active:
        spell.total_s = max(spell.total_s - 1, 0.0)
    elif known - spell.last >= limits.clear_s * RATE:
        spell.active, spell.total_s = False, 0
        changes.append(Change(known, kind, ENDED, spell.onset, spell.last, np.nan, np.nan, spell.evidence))


@kernel
def _judge(state: Record, limits: Record, step: Record, second: Record, changes: list) -> None:
    absent = second.quality[0] == MISSING and second.quality[1] == MISSING
    attached, score = 0, 0.0
    for lead in range(limits.leads):
        if step.contact[lead] == ATTACHED:
            attached, score = attached + 1, max(score, second.score[lead])
        elif not absent:
            state.one_off.evidence = lead
    missing = np.float64(min(second.missing[0], second.missing[1]))
    unbroken = max(missing, state.last_missing) == 1
    state.missing_s, state.last_missing = state.missing_s * unbroken + missing, missing
    long_missing = missing > 0 and state.missing_s >= max(MISSING_S, limits.lead_off_s) - ROUNDING_S
    off, one_off = attached == 0 and (state.off.active or not absent), 0 < attached < limits.leads
    if off and not state.off.active:
        state.off.evidence = min(step.contact[0], step.contact[1])
    elif long_missing and not state.off.active:
        off, state.off.total_s, state.off.evidence = True, state.missing_s, NO_SAMPLES
        state.off.onset = step.known - (state.missing_s + 1 - missing) * RATE
    unreadable = step.buried or (score < UNREADABLE_SCORE and not step.regular)
    unreadable |= score < POOR_SCORE and step.overdue_s > POOR_OVERDUE_S
    unreadable |= step.overdue_s > max(OVERDUE_S, limits.asystole_s)
    unreadable |= state.doubt > DOUBTFUL * (DOUBT_HYSTERESIS if state.noise.active else 1)
    noisy = attached > 0 and unreadable and step.ventricular < VENTRICULAR_WAVEFORM
    if step.overdue_s == 0 or step.ventricular >= VENTRICULAR_WAVEFORM:
        state.doubt = 0  # asystole or a ventricular rhythm explains the uncertain beats
    state.doubt *= DOUBT_KEPT_IF_REGULAR if step.regular else DOUBT_KEPT

    if missing:
        state.gap.evidence = state.gap.total_s + missing
    _follow(state.gap, GAP, missing, limits.gap_s, limits, step.known, changes)
    _follow(state.off, LEAD_OFF, 1.0 * off, limits.lead_off_s, limits, step.known, changes)
    one_lead_s = limits.lead_off_s + ONE_LEAD_DELAY_S
    _follow(state.one_off, ONE_LEAD_OFF, 1.0 * one_off, one_lead_s, limits, step.known, changes)
    _follow(state.noise, NOISE, 1.0 * (noisy and not step.vf), limits.noise_s, limits, step.known, changes)


@kernel
def _is_unreadable_ectopy(step: Record, beat: Record, noisy: bool) -> bool:
    """In noise, in motion, or of no shape while the device is being put on."""
    chance = beat.confidence * beat.certainty
    shaken = (step.mimicked or step.marching) and min(beat.noise[0], beat.noise[1]) > SHAKEN_NOISE
    doubtful = (noisy and chance < PLAIN_IN_NOISE) or (shaken and chance < PLAIN_IN_MOTION)
    shapeless = not step.own_beat_known and beat.template < 0
    return beat.label in (S, V) and step.ventricular <= MAYBE_VENTRICULAR and (doubtful or shapeless)


@kernel
def _is_phantom(state: Record, step: Record, beat: Record) -> bool:
    """One peak in noise vouches for the next, so a device that nobody wears can show chains of them."""
    heartless = not (step.own_beat_known or step.vf) and step.ventricular <= MAYBE_VENTRICULAR
    unreadable = beat.label == Q or beat.confidence * beat.certainty < PLAIN_IN_NOISE
    return heartless and state.noise.total_s > 0 and unreadable and not beat.paced


@kernel
def watch(state: Record, limits: Record, news: News, changes: list) -> None:
    for step in news.steps:
        if not step.is_beat:
            _judge(state, limits, step, news.seconds[step.row], changes)
        elif not step.unreadable:
            beat = news.beats[step.row]
            doubt = min((1 - beat.certainty) / WHOLLY_UNCERTAIN, 1) * (beat.likeness < BEYOND_DOUBT)
            state.doubt += DOUBT_RATE * (doubt - state.doubt)
        noisy = state.noise.active and step.known - state.noise.last <= RATE
        step.unreadable |= noisy or (state.off.active and step.known - state.off.last <= RATE)
        if step.is_beat:
            beat = news.beats[step.row]
            if _is_unreadable_ectopy(step, beat, noisy):
                beat.label = Q  # what cannot be read is no ectopic beat
            beat.phantom = _is_phantom(state, step, beat)
        step.reliable &= not step.unreadable and (
            state.doubt < DOUBTFUL or step.ventricular > MAYBE_VENTRICULAR
        )


class SignalWatcher(Watcher):
    NAME, MEMORY = "technical", TECHNICAL
    RAISES = ("gap", "lead_off", "one_lead_off", "noise")
    READS = (
        "marching",
        "buried",
        "mimicked",
        "own_beat_known",
        "vf",
        "ventricular",
        "contact",
        "overdue_s",
        "regular",
        "reliable",
        "unreadable",
    )
    WRITES = ("reliable", "unreadable")
