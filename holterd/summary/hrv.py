"""Heart rate variability, by the definitions of the 1996 ESC/NASPE Task Force."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
GRID_HZ = 4
SHORTEST_S, LONGEST_WINDOW_S = 120, 1800
LEAST_COVERAGE = 0.7  # of a window, by normal intervals
LONGEST_SPLINED_S = 4.0  # a longer hole is bridged by a straight line, and counts as unseen
FEWEST_INTERVALS = 8


@dataclass
class Hrv:
    nn_ms: np.ndarray
    pairs_ms: np.ndarray  # (n, 2): each interval and the one that directly follows it
    sdnn_ms: float | None = None
    rmssd_ms: float | None = None
    pnn50: float | None = None  # percent
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    lf_hf: float | None = None
    spectrum: tuple[np.ndarray, np.ndarray] | None = None  # Hz, and ms² a Hz


def heart_rate_variability(times_s: np.ndarray, rr_ms: np.ndarray) -> Hrv:
    """`rr_ms` are consecutive intervals that end at `times_s`, with NaN for each one that is not normal.

    >>> rr_ms = np.array([800, 860, 800, np.nan, 900, 860, 800, 860, 800, 860])
    >>> round(heart_rate_variability(np.arange(10.0), rr_ms).rmssd_ms, 1)
    57.6
    """
    normal = np.isfinite(rr_ms)
    pairs = np.column_stack([rr_ms[:-1], rr_ms[1:]])[normal[:-1] & normal[1:]]
    hrv = Hrv(rr_ms[normal], pairs)
    if len(hrv.nn_ms) < FEWEST_INTERVALS:
        return hrv
    hrv.sdnn_ms = float(np.std(hrv.nn_ms, ddof=1))
    if len(pairs) > 2:
        changes = pairs[:, 1] - pairs[:, 0]
        hrv.rmssd_ms = float(np.sqrt(np.mean(changes**2)))
        hrv.pnn50 = 100 * int(np.sum(np.abs(changes) > 50 + 1e-6)) / (len(changes) + 1)
        hrv.sd1_ms = float(np.std(changes, ddof=1) / np.sqrt(2))
        hrv.sd2_ms = float(np.std(pairs.sum(axis=1), ddof=1) / np.sqrt(2))
    hrv.spectrum = _spectrum(times_s[normal], hrv.nn_ms)
    if hrv.spectrum:
        hz, power = hrv.spectrum
        hrv.lf_ms2, hrv.hf_ms2 = (float(power[(hz >= a) & (hz < b)].sum() * hz[1]) for a, b in (LF_HZ, HF_HZ))
        hrv.lf_hf = hrv.lf_ms2 / hrv.hf_ms2 if hrv.hf_ms2 > 1e-6 else None
    return hrv


def _spectrum(times_s: np.ndarray, nn_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Welch's method, with windows of half the recording, as NeuroKit2 has them, up to half an hour."""
    if times_s[-1] - times_s[0] < SHORTEST_S or np.any(np.diff(times_s) <= 0):
        return None
    grid = np.arange(times_s[0], times_s[-1], 1 / GRID_HZ)
    step = np.searchsorted(times_s[1:-1], grid, side="right")
    is_seen = np.diff(times_s)[step] <= LONGEST_SPLINED_S
    is_covered = times_s[step + 1] - grid <= nn_ms[step + 1] / 1000 + 1e-3
    even = np.where(is_seen, CubicSpline(times_s, nn_ms)(grid), np.interp(grid, times_s, nn_ms))
    size = min(len(grid) // 2, LONGEST_WINDOW_S * GRID_HZ)
    while not (spectrum := _welch(even, is_seen, is_covered, size)) and size // 2 >= SHORTEST_S * GRID_HZ:
        size //= 2  # the normal stretches may be shorter than the window
    return spectrum


def _welch(
    even: np.ndarray, is_seen: np.ndarray, is_covered: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray] | None:
    taper, padded = np.hanning(size), max(size, 4096)
    total, energy = np.zeros(padded // 2 + 1), 0.0
    for first in range(0, len(even) - size + 1, size // 2):
        window = slice(first, first + size)
        if is_covered[window].mean() >= LEAST_COVERAGE:
            total += np.abs(np.fft.rfft((even[window] - even[window].mean()) * taper, padded)) ** 2
            energy += float(taper**2 @ is_seen[window])
    return (np.fft.rfftfreq(padded, 1 / GRID_HZ), 2 * total / (GRID_HZ * energy)) if energy else None
