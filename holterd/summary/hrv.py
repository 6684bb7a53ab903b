"""Heart rate variability, by the definitions of the 1996 ESC/NASPE Task Force."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

LF_HZ, HF_HZ = (0.04, 0.15), (0.15, 0.4)
GRID_HZ = 4
SHORTEST_S, LONGEST_WINDOW_S = 120, 1800
LEAST_COVERAGE = 0.7  # of a window, by normal intervals
LONGEST_SPLINED_S = 4.0  # a longer hole is bridged by a straight line, and counts as unseen
FEWEST_INTERVALS = 8
LEAST_PAIRED = 0.25  # share of the intervals that another follows directly; fewer say nothing of the rest
SPLINE_REACH = 30  # intervals beyond a window; farther ones do not bend the spline in it


@dataclass
class Hrv:
    nn_ms: np.ndarray
    adjacent: np.ndarray  # for each but the last: whether the next follows it directly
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
    hrv = Hrv(rr_ms[normal], np.roll(normal, 1)[normal][1:])
    if len(hrv.nn_ms) < FEWEST_INTERVALS:
        return hrv
    hrv.sdnn_ms = float(np.std(hrv.nn_ms, ddof=1))
    if hrv.adjacent.sum() > max(2, LEAST_PAIRED * len(hrv.nn_ms)):
        hrv.sd2_ms = float(np.std((hrv.nn_ms[1:] + hrv.nn_ms[:-1])[hrv.adjacent], ddof=1) / np.sqrt(2))
        changes = np.diff(hrv.nn_ms)[hrv.adjacent]
        hrv.rmssd_ms = float(np.sqrt(np.mean(changes**2)))
        hrv.pnn50 = 100 * int(np.sum(np.abs(changes) > 50 + 1e-6)) / (len(changes) + 1)
        hrv.sd1_ms = float(np.std(changes, ddof=1) / np.sqrt(2))
    hrv.spectrum = _spectrum(times_s[normal], hrv.nn_ms)
    if hrv.spectrum:
        hz, power = hrv.spectrum
        hrv.lf_ms2, hrv.hf_ms2 = (float(power[(hz >= a) & (hz < b)].sum() * hz[1]) for a, b in (LF_HZ, HF_HZ))
        hrv.lf_hf = hrv.lf_ms2 / hrv.hf_ms2 if hrv.hf_ms2 > 1e-6 else None
    return hrv


def _spectrum(times_s: np.ndarray, nn_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Welch's method, with windows of half the recording, as NeuroKit2 has them, up to half an hour."""
    if times_s[-1] - times_s[0] < SHORTEST_S or np.any(times_s[1:] <= times_s[:-1]):
        return None
    length = math.ceil((times_s[-1] - times_s[0]) * GRID_HZ)
    size = min(length // 2, LONGEST_WINDOW_S * GRID_HZ)
    while not (spectrum := _welch(times_s, nn_ms, length, size)) and size // 2 >= SHORTEST_S * GRID_HZ:
        size //= 2  # the normal stretches may be shorter than the window
    return spectrum


def _spline(x: np.ndarray, y: np.ndarray, at: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The natural cubic spline, where `x[step] <= at`. scipy.interpolate would cost every `analyze` 40 MB.

    >>> from scipy.interpolate import CubicSpline
    >>> x, y, at = np.array([0, 1, 3, 4.0]), np.array([1, 5, 2, 3.0]), np.array([0.5, 2, 3.9])
    >>> np.allclose(_spline(x, y, at, np.arange(3)), CubicSpline(x, y, bc_type="natural")(at))
    True
    """
    widths = np.diff(x)
    bands = np.array([widths[:-1], 2 * (widths[:-1] + widths[1:]), widths[1:]])
    bends = np.pad(solve_banded((1, 1), bands, np.diff(np.diff(y) / widths)), 1)
    past = (at - x[step]) / widths[step]
    bowed = ((1 - past) ** 3 - (1 - past)) * bends[step] + (past**3 - past) * bends[step + 1]
    return (1 - past) * y[step] + past * y[step + 1] + bowed * widths[step] ** 2


def _welch(
    times_s: np.ndarray, nn_ms: np.ndarray, length: int, size: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each window is resampled by itself, so that memory does not grow with the recording."""
    taper, padded = np.hanning(size), max(size, 4096)
    total, energy = np.zeros(padded // 2 + 1), 0.0
    for first in range(0, length - size + 1, size // 2):
        grid = times_s[0] + np.arange(first, first + size) / GRID_HZ
        low, high = np.searchsorted(times_s, grid[[0, -1]])
        near = slice(max(low - SPLINE_REACH, 0), high + SPLINE_REACH)
        at_s, own_ms = times_s[near], nn_ms[near]
        step = np.searchsorted(at_s[1:-1], grid, side="right")
        if np.mean(at_s[step + 1] - grid <= own_ms[step + 1] / 1000 + 1e-3) >= LEAST_COVERAGE:
            is_seen = np.diff(at_s)[step] <= LONGEST_SPLINED_S
            even = np.where(is_seen, _spline(at_s, own_ms, grid, step), np.interp(grid, at_s, own_ms))
            total += np.abs(np.fft.rfft((even - even.mean()) * taper, padded)) ** 2
            energy += float(taper**2 @ is_seen)
    return (np.fft.rfftfreq(padded, 1 / GRID_HZ), 2 * total / (GRID_HZ * energy)) if energy else None
