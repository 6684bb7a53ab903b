"""The averaged beat of a window, on one time grid for every sampling rate."""

from dataclasses import dataclass

import numpy as np

from detectors.runtime.compiled import kernel
from detectors.scores.clipping import clipped_beats
from detectors.scores.hum import remove_hum
from detectors.scores.stacking import TAPS, align, combine, cut, positive_median, resample, weigh
from detectors.tables import FLAT, RATE, SATURATED, N, Q, S, V
from detectors.window import Window

FS = 500  # of the grid
BEFORE_S, AFTER_S = 0.5, 0.7
R_INDEX = round(BEFORE_S * FS)
LENGTH = round((BEFORE_S + AFTER_S) * FS)

FEWEST_BEATS = 2
NORMAL_SHARE = 0.2  # with fewer normal beats than this, the rhythm's own kind of beat is averaged
WHOLE_SHARE = 0.5  # with fewer beats seen whole, the rest are mostly clipped too, if by less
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
    clipped: tuple[bool, bool] = (False, False)  # too few beats were whole, so the clipped ones were averaged


def average_beat(window: Window) -> AverageBeat | None:
    """Average the normal beats, or the prevailing kind if they are rare. None if no lead shows a beat."""
    beats, fs = window.beats, window.raw_fs
    label, chosen = _choose(beats, window.raw_start_s, len(window.raw) / fs)
    if len(chosen) < FEWEST_BEATS:
        return None

    every, peaks, negligible, rr_s = _survey(beats, chosen, window.raw_start_s, fs)
    signal = np.array(window.raw.T, order="C")
    usable = _readable(beats, chosen, window.seconds, len(window.leads))
    clipped = _leave_out(clipped_beats(signal, fs, peaks), usable)
    remove_hum(signal, fs, negligible)
    align(signal, fs, peaks, usable)
    before, size = round(BEFORE_S * fs) + TAPS, round((BEFORE_S + AFTER_S) * fs) + 2 * TAPS
    spans = _spans(every, chosen, peaks, len(window.raw), fs, before, size)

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
            used[lead], noise_mv[lead] = int(count), float(noise)
            first, last = (R_INDEX + round((index - before) * FS / fs) for index in (first, last))
            seen = (max(seen[0], first), min(seen[1], last))
        else:
            grid[:, lead] = 0
    if not any(used):
        return None
    counts, noises = (used[0], used[1]), (noise_mv[0], noise_mv[1])
    return AverageBeat(grid[0], grid[1], counts, noises, seen, rr_s, KINDS[label], fs, clipped)


@kernel
def _leave_out(clipped: np.ndarray, usable: np.ndarray) -> tuple[bool, bool]:
    """Disuse clipped beats, but in a lead that has too few others: its intervals can still be measured."""
    kept = [False, False]
    for lead in range(2):
        whole = 0
        for beat in range(clipped.shape[1]):
            whole += not clipped[lead, beat]
        kept[lead] = whole < max(FEWEST_BEATS, WHOLE_SHARE * clipped.shape[1])
        for beat in range(0 if kept[lead] else clipped.shape[1]):
            usable[lead, beat] &= not clipped[lead, beat]
    return kept[0], kept[1]


@kernel
def _usual_paced(beats: np.ndarray) -> int:
    """The commonest template among paced beats; -1 if that is none, or unless most beats are paced."""
    paced = [beat.template for beat in beats if beat.label == Q]
    usual, most = -1, 0
    for template in paced if 2 * len(paced) > len(beats) else paced[:0]:
        count = paced.count(template)
        if count > most or (count == most and template < usual):
            usual, most = template, count
    return usual


@kernel
def _choose(beats: np.ndarray, start_s: float, length_s: float) -> tuple[int, np.ndarray]:
    """The label to average, and the beats that have it and lie well inside the signal.

    Where pacing prevails, a beat with the usual paced shape is paced, whatever its own label.
    """
    paced, labels, counts = _usual_paced(beats), np.empty(len(beats), np.int64), np.zeros(4, np.int64)
    for i, beat in enumerate(beats):
        labels[i] = Q if paced >= 0 and beat.template == paced else beat.label
        counts[labels[i]] += 1
    label = N if counts[N] >= max(FEWEST_BEATS, NORMAL_SHARE * len(beats)) else int(np.argmax(counts))
    chosen, count = np.empty(len(beats), np.int64), 0
    for i, beat in enumerate(beats):
        if labels[i] == label and MARGIN_S < beat.position / RATE - start_s < length_s - MARGIN_S:
            chosen[count] = i
            count += 1
    return label, chosen[:count]


@kernel
def _survey(
    beats: np.ndarray, chosen: np.ndarray, start_s: float, fs: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Every R peak and the chosen ones, in samples; the hum that each lead can bear; the median interval."""
    every, peaks, intervals = np.empty(len(beats)), np.empty(len(chosen)), np.empty(len(chosen))
    negligible = np.full(2, np.inf)
    for i, beat in enumerate(beats):
        every[i] = (beat.position / RATE - start_s) * fs
    for row, i in enumerate(chosen):
        peaks[row], intervals[row] = every[i], beats[i].rr_s
        for lead in range(2):
            bearable = beats[i].amplitude[lead] * NEGLIGIBLE * np.sqrt(len(chosen))
            negligible[lead] = min(negligible[lead], bearable)
    return every, peaks, negligible, positive_median(intervals) or np.nan


@kernel
def _readable(beats: np.ndarray, chosen: np.ndarray, seconds: np.ndarray, leads: int) -> np.ndarray:
    """(2, chosen): whether the lead exists and was neither clipped nor flat in the beat's second."""
    usable, second = np.zeros((2, len(chosen)), np.bool_), 0
    for row, i in enumerate(chosen):
        while second < len(seconds) - 1 and seconds[second].known <= beats[i].position:
            second += 1
        for lead in range(leads):
            usable[lead, row] = not len(seconds) or seconds[second].quality[lead] not in (SATURATED, FLAT)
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
