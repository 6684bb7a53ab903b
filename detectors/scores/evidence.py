"""What a reader can check on one lead's averaged beat: the QRS's limits, and its notches by Das's criteria.

Das et al. call a narrow QRS fragmented if it has an extra R' or a notch in R or S, and a wide one if it has
over two R waves or over two notches. They give no least depth, so the ones here are ours.
"""

import numpy as np

from detectors.runtime.compiled import kernel
from detectors.runtime.records import record
from detectors.scores.average import FS, R_INDEX

MS = 1000 // FS  # a sample
WIDE_MS = 120
SLOPE_HALF = 3  # samples
QUIET = 9  # samples of low slope that end the QRS
ONSET_SLOPE, OFFSET_SLOPE = 0.055, 0.06  # shares of the steepest slope

# Shares of the QRS's height.
NOTCH_SHARE = 0.02  # from which a reversal is a notch; 0.2 mm on paper, for a QRS of 1 mV
FAINTEST_SHARE = 0.007  # from which it is looked at
LEAST_WAVE_SHARE = 0.08  # of an extra wave, or one that is notched: wiggles at the QRS's foot are normal
R_WAVE_SHARE = 0.15  # from which a notch in a wide QRS parts two waves
NOTCH_ROUGHNESS = 1.8  # the least depth in units of `roughness`: about 3.5 times the RMS of white noise

PATTERNS = ("extra_r", "notched_r", "notched_s", "ripple")
EXTRA_R, NOTCHED_R, NOTCHED_S, RIPPLE = range(4)
NOTCH = record(
    [
        ("at", "i8"),  # index of its bottom, or of an extra wave's peak
        ("depth", "f8"),  # as a share of the QRS's height
        ("plainness", "f8"),  # its depth over the least that counts
        ("pattern", "i8"),
    ]
)

_FAST_PART = np.array([1, 0, -4, 0, 6, 0, -4, 0, 1]) / 16  # passes 125 Hz whole, and a tenth at 50 Hz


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


@kernel
def roughness(waveform: np.ndarray, onset: int, offset: int) -> float:
    """The mean bend in the 80 ms on either side of the QRS: noise, and any hum or ringing that is left."""
    total = 0.0
    for first in (onset - 46, offset + 6):
        for i in range(first, first + 40):
            total += abs(waveform[i - 2] - 2 * waveform[i] + waveform[i + 2])
    return total / 80


@kernel
def find_notches(waveform: np.ndarray, onset: int, offset: int, height: float, upright: bool) -> np.ndarray:
    """The reversals that are left over once a plain Q, R and S are accounted for, the plainest first.

    The smallest swing is smoothed away until the rest is plain. Unless the lead is known to be `upright`,
    an rSr' may be a qRs upside down, and passes.

    >>> notched_r = np.interp(np.arange(200), [60, 80, 85, 90, 110], [0, 1, 0.75, 0.875, 0]).astype("f4")
    >>> [(at, depth, PATTERNS[k]) for at, depth, _, k in find_notches(notched_r, 60, 110, 1.0, True).tolist()]
    [(85, 0.125, 'notched_r')]
    """
    least = max(FAINTEST_SHARE * height, NOTCH_ROUGHNESS * roughness(waveform, onset, offset))
    points = turning_points(waveform, onset, offset, least)
    notches, count, found = np.empty(len(points), NOTCH), len(points), 0
    while count > 2 and not (count == 3 and _is_plain(waveform, points, upright)):
        first, gone, depth = _smallest_swing(waveform, points[:count], onset, offset)
        one, other = points[first], points[first + gone - 1]
        wave = max(abs(waveform[one]), abs(waveform[other])) if gone == 2 else depth
        plainness = min(depth / NOTCH_SHARE, wave / LEAST_WAVE_SHARE) / height
        place = found
        while place and notches[place - 1].plainness < plainness:
            notches[place] = notches[place - 1]
            place -= 1
        notches[place].at, notches[place].pattern = _name(waveform, one, other)
        notches[place].depth, notches[place].plainness = depth / height, plainness
        count, found = count - gone, found + 1
        for i in range(first, count):
            points[i] = points[i + gone]
    return notches[:found]


@kernel
def _smallest_swing(
    waveform: np.ndarray, points: np.ndarray, onset: int, offset: int
) -> tuple[int, int, float]:
    """Its first point, its number of points, and its size. That of an end wave has one point."""
    first, gone, depth = 0, 1, abs(waveform[points[0]] - waveform[onset])
    swing = abs(waveform[points[-1]] - waveform[offset])
    if swing < depth:
        first, depth = len(points) - 1, swing
    for i in range(len(points) - 1):
        swing = abs(waveform[points[i + 1]] - waveform[points[i]])
        if swing <= depth:
            first, gone, depth = i, 2, swing
    return first, gone, depth


@kernel
def _name(waveform: np.ndarray, one: int, other: int) -> tuple[int, int]:
    """Where a swing's bottom is, and its pattern."""
    bottom = one if abs(waveform[one]) < abs(waveform[other]) else other
    if one == other or waveform[one] * waveform[other] <= 0:
        return bottom, EXTRA_R
    return bottom, NOTCHED_R if waveform[one] > 0 else NOTCHED_S


@kernel
def _is_plain(waveform: np.ndarray, points: np.ndarray, upright: bool) -> bool:
    """Of three waves: the middle one is an R that crosses the baseline, or else the largest."""
    before, middle, after = waveform[points[0]], waveform[points[1]], waveform[points[2]]
    if middle * (middle - before) <= 0:
        return False
    return middle > 0 if upright else abs(middle) >= max(abs(before), abs(after))


@kernel
def das_plainness(notches: np.ndarray, wide: bool) -> float:
    """How plainly the notches meet the criteria: from 1 up they do."""
    if not wide:
        return notches[0].plainness if len(notches) else 0.0
    third_wave = min(notches[1].depth / R_WAVE_SHARE, notches[1].plainness) if len(notches) > 1 else 0.0
    return max(third_wave, notches[2].plainness if len(notches) > 2 else 0.0)


def find_ripple(waveform: np.ndarray, onset: int, offset: int, height: float) -> np.ndarray:
    """One NOTCH for the fastest wave that rides on the QRS, which need not reverse it."""
    fast = np.abs(np.convolve(waveform[onset - 4 : offset + 5], _FAST_PART, "valid"))
    return np.array([(onset + fast.argmax(), fast.max() / height, 0, RIPPLE)], NOTCH)


@kernel
def tallest_spike(waveform: np.ndarray) -> float:
    """How far a sample near the QRS stands above, or below, both of those that are 4 ms away."""
    tallest = 0.0
    for i in range(R_INDEX - 50, R_INDEX + 50):
        rise, fall = waveform[i] - waveform[i - 2], waveform[i] - waveform[i + 2]
        tallest = max(tallest, min(rise, fall), min(-rise, -fall))
    return tallest
