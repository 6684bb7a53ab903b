"""What a reader can check on one lead's averaged beat: the QRS's limits and its notches."""

from typing import NamedTuple

import numpy as np

from detectors.runtime.compiled import kernel
from detectors.scores.average import FS, R_INDEX

MS = 1000 // FS  # a sample
SLOPE_HALF = 3  # samples
QUIET = 9  # samples of low slope that end the QRS
ONSET_SLOPE, OFFSET_SLOPE = 0.055, 0.06  # shares of the steepest slope
NOTCH_SHARE = 0.02  # of the QRS's height: the least depth of a notch
NOTCH_NOISE = 5.0  # and in units of the noise left
LONGEST_NOTCH = 20  # samples from a notch's shoulder to its bottom


class Notch(NamedTuple):
    at: int  # index of its bottom, on the averaged beat's grid
    depth_mv: float


@kernel
def qrs_limits(waveform: np.ndarray, residual: np.ndarray, height: float) -> tuple[int, int]:
    """Walk out from the steepest point until the trace is both slow and near the baseline."""
    first, last = R_INDEX - 90, R_INDEX + 100
    slope, noise, steepest = np.zeros(last + 1), 0.0, R_INDEX
    for i in range(first, last + 1):
        slope[i] = abs(waveform[i + SLOPE_HALF] - waveform[i - SLOPE_HALF])
        if abs(i - R_INDEX) > 40:
            noise += abs(residual[i + SLOPE_HALF] - residual[i - SLOPE_HALF]) / (last - first - 80)
    for i in range(R_INDEX - 35, R_INDEX + 35):
        if slope[i] > slope[steepest]:
            steepest = i
    onset = _edge(waveform, slope, steepest, first, max(ONSET_SLOPE * slope[steepest], 3 * noise), height / 8)
    offset = _edge(
        waveform, slope, steepest, last, max(OFFSET_SLOPE * slope[steepest], 3 * noise), height / 4
    )
    return onset, offset


@kernel
def _edge(waveform: np.ndarray, slope: np.ndarray, start: int, limit: int, slow: float, near: float) -> int:
    edge = start
    for i in range(start, limit, 1 if limit > start else -1):
        if slope[i] > slow:
            edge = i
        elif abs(i - edge) >= QUIET and (abs(waveform[i]) < near or abs(i - edge) >= 3 * QUIET):
            break
    return edge


@kernel
def turning_points(waveform: np.ndarray, onset: int, offset: int, least: float) -> np.ndarray:
    """Indices of the alternating peaks and troughs from which the trace turns back by `least` or more."""
    points, count = np.empty(offset - onset + 1, np.int64), 0
    direction, extreme = 0, onset
    for i in range(onset, offset + 1):
        change = waveform[i] - waveform[extreme]
        if direction * change > 0:
            extreme = i
        elif abs(change) >= least:
            if direction:
                points[count] = extreme
                count += 1
            direction, extreme = 1 if change > 0 else -1, i
    return points[:count]


def find_notches(waveform: np.ndarray, onset: int, offset: int, height: float, noise: float) -> list[Notch]:
    """The reversals that are left over once a plain Q, R and S are accounted for.

    >>> notched_r = np.interp(np.arange(60), [0, 20, 25, 30, 50], [0, 1, 0.75, 0.875, 0]).astype(np.float32)
    >>> find_notches(notched_r, 0, 55, height=1.0, noise=0.002)
    [Notch(at=25, depth_mv=0.125)]
    """
    indices = turning_points(waveform, onset, offset, max(NOTCH_SHARE * height, NOTCH_NOISE * noise))
    points = list(zip(indices.tolist(), waveform[indices].tolist(), strict=True))
    notches = []
    while len(points) > 2 and not _is_plain([level for _, level in points]):
        at = min(range(len(points) - 1), key=lambda i: abs(points[i + 1][1] - points[i][1]))
        bottom, shoulder = sorted(points[at : at + 2], key=lambda point: abs(point[1]))
        del points[at : at + 2]
        if abs(shoulder[0] - bottom[0]) <= LONGEST_NOTCH:
            notches.append(Notch(bottom[0], abs(shoulder[1] - bottom[1])))
    return sorted(notches)


def _is_plain(levels: list[float]) -> bool:
    """Three waves, of which the middle one crosses the baseline: qRs, or the same upside down."""
    return len(levels) == 3 and levels[1] * (levels[1] - levels[0]) > 0
