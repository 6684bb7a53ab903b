"""Beats whose tip was cut off by the amplifier's or the converter's limit."""

import numpy as np

from detectors.runtime.compiled import kernel

QRS_HALF_S = 0.08
AT_RAIL = 0.01  # of the QRS's height; a real rail is not quite flat
SHORTEST_RUN = 3  # samples: the two around a round peak can be equal
CORNER = 1.2  # how much faster than a parabola the trace must leave the rail


@kernel
def clipped_beats(signal: np.ndarray, fs: float, peaks: np.ndarray) -> np.ndarray:
    """(2, beats): whether the QRS lies flat at a level that no QRS of its lead passes.

    A tip is too short for the quality meter, which looks for a fifth of a second at the rail.
    """
    clipped, half = np.zeros((2, len(peaks)), np.bool_), round(QRS_HALF_S * fs)
    lows, highs = np.empty(len(peaks)), np.empty(len(peaks))
    for lead in range(2):
        floor, ceiling = np.inf, -np.inf
        for beat in range(len(peaks)):
            low, high = np.inf, -np.inf
            for value in signal[lead, int(peaks[beat]) - half : int(peaks[beat]) + half]:
                low, high = value if value < low else low, value if value > high else high
            lows[beat], highs[beat] = low, high
            floor, ceiling = min(floor, low), max(ceiling, high)
        for beat in range(len(peaks)):
            qrs = signal[lead, int(peaks[beat]) - half : int(peaks[beat]) + half]
            near = AT_RAIL * (highs[beat] - lows[beat])
            for rail, tip in ((floor, lows[beat]), (ceiling, highs[beat])):
                clipped[lead, beat] |= abs(tip - rail) < near and _lies_flat(qrs, rail, near)
    return clipped


@kernel
def _lies_flat(qrs: np.ndarray, rail: float, near: float) -> bool:
    run = 0
    for i in range(2, len(qrs) - 1):
        if abs(qrs[i] - rail) < near:
            run += 1
            continue
        if run >= SHORTEST_RUN:
            parabola = near * ((run + 3) / (run - 1)) ** 2  # two samples outside the run
            if min(abs(qrs[i - run - 2] - rail), abs(qrs[i + 1] - rail)) > CORNER * parabola:
                return True
        run = 0
    return False
