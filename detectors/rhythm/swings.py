"""How far and how sharply a stretch of ECG moves."""

import numpy as np

from detectors.runtime.compiled import kernel

SPAN = 5  # ticks over which a swing is measured: about the rise of a QRS


@kernel
def swings(ecg: np.ndarray) -> tuple[float, float]:
    """The largest swing and the mean one."""
    largest = total = np.float32(0)
    for i in range(len(ecg) - SPAN):
        largest = max(largest, abs(ecg[i + SPAN] - ecg[i]))
        total += abs(ecg[i + SPAN] - ecg[i])
    return np.float64(largest), np.float64(total) / max(len(ecg) - SPAN, 1)


@kernel
def sharpest_bend(ecg: np.ndarray) -> float:
    """The largest second difference, over 16 ms to either side."""
    largest = np.float32(0)
    for i in range(len(ecg) - 4):
        largest = max(largest, abs(ecg[i] - ecg[i + 2] - ecg[i + 2] + ecg[i + 4]))
    return np.float64(largest)
