"""Beats and seconds in the order in which they became known, and the limits that the watchers read."""

import numpy as np

from detectors.rhythm.settings import RANGES, AlertSettings
from detectors.runtime.compiled import kernel

# The watchers run one after another over the same steps, and leave here what later ones need.
STEP = np.dtype(
    [
        ("known", "i8"),
        ("row", "i4"),  # index into the beats or the seconds
        ("is_beat", "?"),
        ("vf", "?"),  # the waveform is fibrillating
        ("ventricular", "f4"),  # probability from the waveform of VT, flutter or VF; 0 if it was not asked
        ("waves_per_min", "f4"),  # of that waveform
        ("contact", "u1", 2),  # of each lead in this second: index into CAUSES
        ("overdue_s", "f4"),  # time without a certain beat that neither stillness nor lost contact explains
        ("regular", "?"),  # clear beats of the usual shape keep coming
        ("blind", "?"),  # the signal is lost or unreadable
        ("sound", "?"),  # this beat can be relied on
        ("af", "?"),  # the atria are probably fibrillating
        ("salvo", "?"),  # a ventricular run is under way
        ("vt", "?"),  # and has been sustained
    ],
    align=True,
)

LIMITS = np.dtype([*((name, "f8") for name in RANGES), ("leads", "i8"), ("calibrated", "?")], align=True)


def pack_limits(settings: AlertSettings, leads: int, calibrated: bool) -> np.ndarray:
    """The settings as one row that a kernel can read."""
    return np.array([(*(getattr(settings, name) for name in RANGES), leads, calibrated)], LIMITS)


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
