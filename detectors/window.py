"""The stretch of a recording that one score describes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Window:
    """The last minute, or what a recording has at its end. Arrays are views, valid only during the call.

    Beat positions and `known` count ticks from the window's start.
    """

    start: int  # tick of the recording at which the window starts; a whole second
    leads: tuple[str, ...]  # one or two names, as the device spells them
    calibrated: bool  # False for raw counts: amplitudes are then in no known unit
    fs: float  # the device's rate
    ecg: np.ndarray  # (2, ticks) float32, mV, about 0.5 to 40 Hz, without hum; fades to 0 where missing
    raw: np.ndarray  # (samples, 2) float32, mV, unfiltered; NaN where missing
    raw_fs: float  # the device's rate, divided by a whole number to 720 Hz or less
    raw_start_s: float  # time of raw[0] from the window's start; under one sample
    beats: np.ndarray  # BEAT rows
    seconds: np.ndarray  # SECOND rows
    af_burden: float | None
    alerts: frozenset[str]  # kinds that were active at any time in the window
    other_leads: tuple[tuple[str, np.ndarray], ...] = ()  # of more than two: a name, and a signal as in `raw`

    def detached(self) -> Self:
        """A copy that stays valid. Its `ecg` is again part of a wider array, as the kernels expect."""
        wider = np.empty((2, self.ecg.shape[1] + 1), np.float32)
        wider[:, :-1] = self.ecg
        return replace(self, ecg=wider[:, :-1], raw=self.raw.T.copy().T)
