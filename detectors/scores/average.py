"""The averaged beat of a window, on one time grid for every sampling rate."""

from dataclasses import dataclass

import numpy as np

from detectors.compiled import kernel
from detectors.scores.hum import without_hum
from detectors.scores.stacking import TAPS, align, combine, cut, positive_median, resample, weigh
from detectors.tables import FLAT, RATE, SATURATED, N, Q, S, V
from detectors.window import Window

FS = 500  # of the grid
BEFORE_S, AFTER_S = 0.5, 0.7
R_INDEX = round(BEFORE_S * FS)
LENGTH = round((BEFORE_S + AFTER_S) * FS)

FEWEST_BEATS = 2
NORMAL_SHARE = 0.2  # with fewer normal beats than this, the rhythm's own kind of beat is averaged
LEAST_SNR = 8.0  # QRS peak to peak over the noise left; an average of pure noise reaches about 5
NEGLIGIBLE = 0.0015  # hum that averaging would bring below this share of the QRS
MARGIN_S = 0.2  # of signal that a beat needs on either side
KINDS = {N: "normal", S: "supraventricular", V: "ventricular", Q: "paced"}


@dataclass(frozen=True)
class AverageBeat:
    """Arrays have two rows whatever the number of leads; an absent or unreadable lead is all 0.

    The signal is unfiltered but for hum and baseline, so it holds nothing above half of `source_fs`.
    Zero is the level of the flattest stretch before the QRS.
    """

    waveform: np.ndarray  # (2, LENGTH) float32, mV, at FS, with the R peak at R_INDEX
    residual: np.ndarray  # like it: the same beats with alternating signs, which leaves only the noise
    beats_used: tuple[int, int]  # 0 for an absent or unreadable lead
    noise_mv: tuple[float, float]  # RMS left in the waveform around the QRS
    seen: tuple[int, int]  # the indices between the neighbouring QRS complexes; values are held outside
    rr_s: float  # median interval before the averaged beats; NaN if unknown
    kind: str  # one of KINDS' values: what was averaged
    source_fs: float


def average_beat(window: Window) -> AverageBeat | None:
    """Average the normal beats, or the prevailing kind if they are rare. None if no lead shows a beat."""
    beats, fs = window.beats, window.wide_fs
    if len(beats) < FEWEST_BEATS:
        return None
    labels = _labels(beats)
    counts = np.bincount(labels, minlength=4)
    label = N if counts[N] >= max(FEWEST_BEATS, NORMAL_SHARE * len(beats)) else int(counts.argmax())
    times_s = beats["position"] / RATE - window.wide_start_s
    inside = (times_s > MARGIN_S) & (times_s < len(window.wide) / fs - MARGIN_S)
    chosen = np.flatnonzero((labels == label) & inside)
    if len(chosen) < FEWEST_BEATS:
        return None

    heights = beats["amplitude"][chosen].min(axis=0)
    signal = without_hum(window.wide, fs, heights * (NEGLIGIBLE * len(chosen) ** 0.5))
    peaks, usable = times_s[chosen] * fs, _readable(window, beats["position"][chosen])
    align(signal, fs, peaks, usable)
    before, size = round(BEFORE_S * fs) + TAPS, round((BEFORE_S + AFTER_S) * fs) + 2 * TAPS
    spans = _spans(times_s * fs, chosen, peaks, len(window.wide), fs, before, size)

    grid = np.zeros((2, 2, LENGTH), np.float32)  # waveform or residual, lead, time
    used, noise_mv, seen = [0, 0], [0.0, 0.0], (0, LENGTH)
    rows, mean = np.zeros((len(peaks), size), np.float32), np.empty((2, size), np.float32)
    for lead in range(len(window.leads)):
        cut(signal[lead], fs, peaks, spans, usable[lead], rows, before)
        weights = weigh(rows, spans, usable[lead], before - round(0.15 * fs), before + round(0.3 * fs))
        first, last = combine(rows, spans, weights, mean)
        for part in range(2):
            resample(mean[part], before - BEFORE_S * fs, fs / FS, grid[part, lead])
        count = np.count_nonzero(weights)
        height, noise = _level(grid[0, lead], grid[1, lead])
        if count >= FEWEST_BEATS and height > LEAST_SNR * noise:
            used[lead], noise_mv[lead] = int(count), noise
            first, last = (R_INDEX + round((index - before) * FS / fs) for index in (first, last))
            seen = (max(seen[0], first), min(seen[1], last))
        else:
            grid[:, lead] = 0
    if not any(used):
        return None
    rr_s = positive_median(beats["rr_s"][chosen].astype(np.float64)) or np.nan
    return AverageBeat(
        grid[0], grid[1], (used[0], used[1]), (noise_mv[0], noise_mv[1]), seen, rr_s, KINDS[label], fs
    )


def _labels(beats: np.ndarray) -> np.ndarray:
    """Where pacing prevails, a beat with the usual paced shape is paced, whatever its own label."""
    labels = beats["label"]
    paced = labels == Q
    if 2 * np.count_nonzero(paced) <= len(labels):
        return labels
    usual = np.bincount(beats["template"][paced] + 1).argmax() - 1
    return np.where(beats["template"] == usual, Q, labels) if usual >= 0 else labels


def _readable(window: Window, positions: np.ndarray) -> np.ndarray:
    """(2, beats): whether the lead exists and was neither clipped nor flat in the beat's second."""
    usable = np.zeros((2, len(positions)), bool)
    usable[: len(window.leads)] = True
    if len(window.seconds):
        quality = window.seconds["quality"].take(
            window.seconds["known"].searchsorted(positions, "right"), axis=0, mode="clip"
        )
        usable &= ((quality != SATURATED) & (quality != FLAT)).T
    return usable


@kernel
def _spans(
    every: np.ndarray, chosen: np.ndarray, peaks: np.ndarray, samples: int, fs: float, before: int, size: int
) -> np.ndarray:
    """(beats, 2): the part of each beat's row that lies in the signal and clear of its neighbours' QRS."""
    spans = np.empty((len(peaks), 2), np.int64)
    for row, beat in enumerate(chosen):
        peak, start, stop = peaks[row], TAPS / 2, float(samples - TAPS)
        if beat > 0:
            start = max(start, min(every[beat - 1] + 0.12 * fs, peak - 0.13 * fs))
        if beat < len(every) - 1:
            stop = min(stop, max(every[beat + 1] - 0.08 * fs, peak + 0.13 * fs))
        spans[row, 0] = max(np.ceil(start - peak) + before, 0)
        spans[row, 1] = min(stop - peak + before, size)
    return spans


@kernel
def _level(waveform: np.ndarray, residual: np.ndarray) -> tuple[float, float]:
    """Set zero at the flattest 20 ms before the QRS. Returns the QRS's height and the noise around it."""
    flattest, zero = np.inf, 0.0
    for start in range(R_INDEX - 65, R_INDEX - 22):
        low, high, total = np.inf, -np.inf, 0.0
        for value in waveform[start : start + 10]:
            low, high, total = min(low, value), max(high, value), total + value
        cost = (high - low) * (R_INDEX - start)  # of two flat stretches, the later one is the PR segment
        if cost < flattest:
            flattest, zero = cost, total / 10
    for i in range(len(waveform)):
        waveform[i] -= zero
    low, high, total, squares = np.inf, -np.inf, 0.0, 0.0
    for i in range(R_INDEX - 50, R_INDEX + 50):
        low, high = min(low, waveform[i]), max(high, waveform[i])
        total, squares = total + residual[i], squares + residual[i] ** 2
    return high - low, np.sqrt(max(squares / 100 - (total / 100) ** 2, 1e-14))
