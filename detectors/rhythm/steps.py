"""Beats and seconds in the order in which they became known."""

import numpy as np

from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, record
from detectors.tables import RATE, N, S

# What several watchers mean by the same word.
CERTAIN = 0.8  # a beat's `certainty`; noise that passes for beats seldom reaches it
USUAL_LIKENESS, STRANGE_LIKENESS = 0.85, 0.7  # correlations with the dominant QRS
EXERCISE_RR_S = 0.5  # at slower rates a late PVC may come on time
VENTRICULAR_WAVEFORM = 0.5  # a step's `ventricular`, from which it is more likely than not
JUDGED = 2 * RATE  # the last ticks of its window, of which the waveform network speaks
BEAT_DELAY_S = 3  # the longest that a beat may take to arrive

# The watchers run one after another over the same steps, and leave here what later ones need.
STEP = record(
    [
        ("known", "i8"),
        ("row", "i4"),  # index into the beats or the seconds
        ("is_beat", "?"),
        ("moving", "?"),  # motion distorts the patient's beats
        ("marching", "?"),  # and the own QRS keeps its time through that
        ("buried", "?"),  # or the motion hides it
        ("dwarfed", "?"),  # this second's swing is far larger than the own QRS, whatever the cause
        ("own_beat_known", "?"),  # a few normal beats have been seen, from which a run can differ
        ("mimicked", "?"),  # this wearer's motion has lately looked like VT or VF
        ("vf", "?"),  # the waveform is fibrillating
        ("ventricular", "f4"),  # probability from the waveform of VT, flutter or VF; 0 if it was not asked
        ("absent", "?"),  # no lead shows anything in this second, which is no evidence either way
        ("legible", "?"),  # this second would show VT or VF to be over
        ("waves_per_min", "f4"),  # of that waveform
        ("contact", "u1", 2),  # of each lead in this second: index into CAUSES
        ("overdue_s", "f4"),  # time without a certain beat that neither stillness nor lost contact explains
        ("regular", "?"),  # clear beats of the usual shape keep coming
        ("unreadable", "?"),  # the signal is lost or unreadable
        ("reliable", "?"),  # this beat can be relied on
        ("af", "?"),  # the atria are probably in fibrillation or flutter
        ("salvo", "?"),  # a ventricular run is under way
        ("vt", "?"),  # and has been sustained
    ]
)


@kernel
def no_pac(beat: Record) -> None:
    """Make an S beat N, where the rhythm explains why it seemed early."""
    if beat.label == S:
        beat.label, beat.confidence = N, beat.probabilities[N] + beat.probabilities[S]


@kernel
def seconds_over(so_far_s: float, legible: bool) -> float:
    """The count towards clearing VT or VF, after another second. One that is not legible takes one back."""
    return so_far_s + 1 if legible else max(so_far_s - 1, 0.0)


@kernel
def merge(beats: np.ndarray, seconds: np.ndarray, steps: np.ndarray) -> None:
    """Fill in the order of `steps`. A beat goes before a second that is known at the same tick."""
    beat = second = 0
    for step in steps:
        step.is_beat = second == len(seconds) or (
            beat < len(beats) and beats[beat].known <= seconds[second].known
        )
        if step.is_beat:
            step.known, step.row = beats[beat].known, beat
            beat += 1
        else:
            step.known, step.row = seconds[second].known, second
            second += 1
