"""The averaged beat as the screen sees it: one bandwidth for every device, and leads that it knows."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from detectors.runtime.arithmetic import dot
from detectors.runtime.compiled import kernel
from detectors.scores import average as averaging
from detectors.signal.leads import LIMB, canonical

FS = 250
R_INDEX, LENGTH = 120, 288  # from 480 ms before the R peak to 672 ms after it
MS = 1000 / FS
CUTOFF_HZ = 36  # low enough that a recording at 100 Hz looks like one at 500 Hz

SLOTS = ("I", "II", "III", "aVF", "V1", "V5", "other")  # the leads that the network has weights for
LEAD_SETS = ("I,II", "II,V1", "II,V5", "II", "I", "V1", "V5", "other")  # in order of preference

_TAPS = np.sinc(np.arange(-18, 19) * 2 * CUTOFF_HZ / averaging.FS) * np.hamming(37)
_LOW_PASS = (_TAPS / _TAPS.sum()).astype(np.float32)
_STEP = averaging.FS // FS
_FIRST = averaging.R_INDEX - _STEP * R_INDEX - len(_TAPS) // 2


class View(NamedTuple):
    lead_set: str  # one of LEAD_SETS
    slots: np.ndarray  # indices into SLOTS
    mix: np.ndarray  # (slots, 2) float32: each slot's lead as a sum of the device's two


@lru_cache(maxsize=256)
def choose_view(leads: tuple[str, ...], readable: tuple[bool, ...]) -> View:
    """The best lead set among the readable leads. Any two limb leads give I and II.

    >>> [choose_view(leads, (True, True)).lead_set for leads in [("aVF", "I"), ("V2", "MLII"), ("A", "B")]]
    ['I,II', 'II', 'other']
    """
    names = {canonical(lead): np.eye(2)[index] for index, lead in enumerate(leads) if readable[index]}
    if len(names) == 2 and all(name in LIMB for name in names):
        solved = np.linalg.inv([LIMB[str(name)] for name in names])
        return _view("I,II", {name: LIMB[name] @ solved for name in SLOTS[:4]})
    for lead_set in LEAD_SETS:
        if all(name in names for name in lead_set.split(",")):
            return _view(lead_set, {name: names[name] for name in lead_set.split(",")})
    return _view("other", {"other": np.eye(2)[readable.index(True)]})


def _view(lead_set: str, mixes: dict[str, np.ndarray]) -> View:
    slots = np.array([SLOTS.index(name) for name in mixes])
    return View(lead_set, slots, np.array(list(mixes.values()), np.float32))


@kernel
def smooth(waveform: np.ndarray) -> np.ndarray:
    """An averaged waveform, low-passed onto this module's grid, with its median as 0: (2, LENGTH)."""
    beat, padded = np.empty((2, LENGTH), np.float32), np.empty(_STEP * LENGTH + len(_LOW_PASS), np.float32)
    for lead in range(2):
        for i in range(len(padded)):
            padded[i] = waveform[lead, min(max(_FIRST + i, 0), waveform.shape[1] - 1)]
        for i in range(LENGTH):
            beat[lead, i] = dot(_LOW_PASS, padded[_STEP * i :])
        level = _median(beat[lead])
        for i in range(LENGTH):
            beat[lead, i] -= level
    return beat


@kernel
def _median(values: np.ndarray) -> np.float32:
    """By halving the range, to a 4,096th of it."""
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    for _ in range(12):
        middle, below = np.float32((low + high) / 2), 0
        for i in range(len(values)):
            below += values[i] < middle
        low, high = (middle, high) if 2 * below < len(values) else (low, middle)
    return low
