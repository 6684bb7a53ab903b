"""Heart rate variability, by the definitions of the 1996 ESC/NASPE Task Force."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
GRID_HZ = 4
WINDOW_S, SHORTEST_WINDOW_S = 300, 120
LEAST_COVERAGE = 0.8  # of a window, by normal intervals
LONGEST_HOLE_S = 10.0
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
    """Welch's average over five-minute windows, of those in which little has to be interpolated."""
    window_s = int(min(WINDOW_S, times_s[-1] - times_s[0]))
    if window_s < SHORTEST_WINDOW_S:
        return None
    grid = np.arange(window_s * GRID_HZ) / GRID_HZ
    taper = np.hanning(len(grid))
    hz = np.fft.rfftfreq(4 * len(grid), 1 / GRID_HZ)
    total, count = np.zeros(len(hz)), 0
    for begin in np.arange(times_s[0], times_s[-1] - window_s + 1e-6, window_s / 4):
        first, last = np.searchsorted(times_s, [begin + 1e-6, begin + grid[-1]])
        times, values = times_s[first - 1 : last + 1], nn_ms[first - 1 : last + 1]
        steps = np.diff(times)
        if (
            values.sum() < LEAST_COVERAGE * window_s * 1000
            or steps.max() > LONGEST_HOLE_S
            or steps.min() <= 0
        ):
            continue
        even = CubicSpline(times, values)(begin + grid)
        total += np.abs(np.fft.rfft((even - even.mean()) * taper, 4 * len(grid))) ** 2
        count += 1
    return (hz, 2 * total / (count * GRID_HZ * np.sum(taper**2))) if count else None
