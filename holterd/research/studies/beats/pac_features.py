"""The 185 features of the PAC paper, from reference beat positions and a whole recording.

This is the paper's offline method, kept apart from the engine. Where the paper leaves a point open:

- Its rhythm features add up to 42, not 41. The 10-minute RMSSD is left out, since it equals that window's
  deviation of differences.
- Neighbours are aligned to their plain mean, within 20 ms. The beat itself may lag by 60 ms.
- A neighbour is an outlier if its correlation is 0.2 under the best one's.
"""

from fractions import Fraction
from itertools import product

import numpy as np
from scipy import ndimage, signal

from detectors.runtime.arithmetic import dot
from detectors.runtime.compiled import kernel

RATE_HZ = 250
EDGE_BEATS = 40  # left out at each end of a record
RR_LIMITS_MS = (250.0, 3428.6)
WINDOWS_S = ((-60, 0), (-300, 0), (-60, 60), (-300, 300))
SEGMENTS_MS = ((-300, 40), (-70, 60), (-288, 0), (-300, 250))  # P, QRS, PR, whole beat
NEIGHBOURS = (40, 10, 2)  # on each side
ALIGN_LAG = 5  # samples that a neighbour may move
COMPARE_LAG = 15  # samples that the beat itself may move
OUTLIER_MARGIN = 0.2  # a neighbour this far under the best one's correlation stays out of the template


def beat_features(samples: np.ndarray, fs: float, peaks: np.ndarray) -> np.ndarray:
    """A row for each of `peaks[40:-40]`: 41 of rhythm, 72 of the ECG's shape and 72 of its wavelet's."""
    columns = [rhythm_features(peaks * 1000 / fs)]
    positions = np.rint(peaks * RATE_HZ / fs).astype(np.int64) + RATE_HZ
    leads = [np.pad(preprocess(lead, fs), RATE_HZ) for lead in samples.T]
    for trace in [*leads, *map(fourth_scale, leads)]:
        columns += [
            shape_features(trace.astype(np.float32), positions, segment_ms, side)
            for segment_ms, side in product(SEGMENTS_MS, NEIGHBOURS)
        ]
    return np.hstack(columns, dtype=np.float32)


def preprocess(lead: np.ndarray, fs: float) -> np.ndarray:
    """To 250 Hz, less the baseline of 200 and 600 ms medians, through an equiripple 35 Hz low-pass."""
    ratio = Fraction(RATE_HZ / fs).limit_denominator(1000)
    lead = signal.resample_poly(np.nan_to_num(lead), ratio.numerator, ratio.denominator)
    baseline = ndimage.median_filter(ndimage.median_filter(lead, 51), 151)
    return np.convolve(lead - baseline, signal.remez(31, [0, 28, 46, 125], [1, 0], fs=RATE_HZ), "same")


def fourth_scale(lead: np.ndarray) -> np.ndarray:
    """Scale 2^4 of the undecimated quadratic-spline wavelet transform."""
    smooth, slope = np.array([1, 3, 3, 1]) / 8, np.array([2, -2])
    response = np.ones(1)
    for taps, step in ((smooth, 1), (smooth, 2), (smooth, 4), (slope, 8)):
        spread = np.zeros((len(taps) - 1) * step + 1)
        spread[::step] = taps
        response = np.convolve(response, spread)
    return np.convolve(lead, response, "same")


def rhythm_features(times_ms: np.ndarray) -> np.ndarray:
    """RR and its difference for three beats, and nine statistics in each of four windows, less the last."""
    rr = np.clip(np.diff(times_ms, prepend=2 * times_ms[0] - times_ms[1]), *RR_LIMITS_MS)
    change = np.diff(rr, append=rr[-1])
    beats = np.arange(EDGE_BEATS, len(rr) - EDGE_BEATS)
    columns = [series[beats + shift] for series in (rr, change) for shift in (-1, 0, 1)]
    terms = [rr, rr**2, change, change**2, *(100.0 * (abs(change) > ms) for ms in (10, 20, 30, 40, 50))]
    sums = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
    for from_s, to_s in WINDOWS_S:
        first = np.searchsorted(times_ms, times_ms[beats] + 1000 * from_s)
        last = np.searchsorted(times_ms, times_ms[beats] + 1000 * to_s, "right")
        mean, square, mean_change, square_change, *pnn = (sums[:, last] - sums[:, first]) / (last - first)
        variances = np.maximum([square - mean**2, square_change - mean_change**2], 0)
        columns += [mean, *np.sqrt(variances), *pnn, np.sqrt(square_change)]
    return np.column_stack(columns[:-1])


def shape_features(
    trace: np.ndarray, peaks: np.ndarray, segment_ms: tuple[int, int], side: int
) -> np.ndarray:
    """Each beat against the template of `side` beats on either side: correlation, lag in ms, spread."""
    before, after = (round(ms * RATE_HZ / 1000) for ms in segment_ms)
    rows = len(peaks) - 2 * EDGE_BEATS
    matches, variances = np.empty((rows, 2)), np.empty((rows, after - before + 1), np.float32)
    _match_templates(trace, peaks + before, side, matches, variances)
    spread = np.sqrt(np.maximum(np.median(variances, axis=1), 0))
    return np.column_stack([matches[:, 0], matches[:, 1] * 1000 / RATE_HZ, spread])


@kernel
def _match_templates(
    trace: np.ndarray, starts: np.ndarray, side: int, matches: np.ndarray, variances: np.ndarray
) -> None:
    length = variances.shape[1]
    template = np.empty(length, np.float32)
    neighbours, likeness = np.empty(2 * side, np.int64), np.empty(2 * side, np.float32)
    for row in range(len(matches)):
        beat = row + EDGE_BEATS
        for i in range(2 * side):
            neighbours[i] = starts[beat - side + i + (i >= side)]
            likeness[i] = 1
        _average(trace, neighbours, likeness, template, variances[row])
        for i in range(2 * side):
            likeness[i], lag = _best_match(trace, neighbours[i], template, ALIGN_LAG)
            neighbours[i] += lag
        _average(trace, neighbours, likeness, template, variances[row])
        matches[row, 0], matches[row, 1] = _best_match(trace, starts[beat], template, COMPARE_LAG)


@kernel
def _average(
    trace: np.ndarray, starts: np.ndarray, likeness: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> None:
    """Mean and variance, sample by sample, of the segments that are not outliers."""
    floor, count = likeness.max() - OUTLIER_MARGIN, 0
    mean[:] = 0
    variance[:] = 0
    for i in range(len(starts)):
        if likeness[i] >= floor:
            count += 1
            segment = trace[starts[i] : starts[i] + len(mean)]
            for j in range(len(mean)):
                mean[j] += segment[j]
                variance[j] += segment[j] * segment[j]
    for j in range(len(mean)):
        mean[j] /= count
        variance[j] = variance[j] / count - mean[j] * mean[j]


@kernel
def _best_match(trace: np.ndarray, start: int, template: np.ndarray, reach: int) -> tuple[float, int]:
    """The lag of the highest cross-correlation, and its value with both sides scaled to unit energy."""
    best, best_lag = -np.inf, 0
    for lag in range(-reach, reach + 1):
        product = dot(template, trace[start + lag : start + lag + len(template)])
        if product > best:
            best, best_lag = float(product), lag
    segment = trace[start + best_lag : start + best_lag + len(template)]
    return best / np.sqrt(dot(segment, segment) * dot(template, template) + 1e-20), best_lag
