"""Whether a signal has QRS complexes, how fast they come and how large it is.

This only checks how a file was read. It never finds a beat for the analysis, and a signal without complexes
may be fibrillation or asystole, so their lack alone is no ground to refuse one.
"""

from typing import NamedTuple

import numpy as np

EXCERPT_S = 8.0
MOST_EXCERPTS = 16
WORKING_HZ = 250  # faster signals are averaged down to about this rate
REFRACTORY_S = 0.16  # short, so that a rate read four times too fast is still counted
SWITCH_LEVELS = 8  # a signal of no more values is a switch, or a last bit that flickers
FEWEST_COMPLEXES = 3  # an excerpt
STANDS_OUT = 5.0  # times the median of the band; the crests of noise reach about 4
SHARP = 0.2  # curvature over height; a pulse wave or a blink is rounder than the widest QRS
ALIKE = 0.8  # correlation between a complex and its closest like
SLOW_BPM = 35
USUAL_SHARE = 0.25  # of the excerpts; the rest may be movement or a loose electrode


class Likeness(NamedTuple):
    share: float  # of the excerpts that vary, those with complexes
    rate_bpm: float | None
    size: float  # from trough to peak, in the signal's unit; 0 if it is flat
    levels: int  # distinct values in a usual excerpt

    @property
    def has_complexes(self) -> bool:
        return self.share >= USUAL_SHARE


def likeness_of(samples: np.ndarray | None, fs: float) -> Likeness | None:
    """Of one signal, judged by stretches spread over its length."""
    if samples is None:
        return None
    size = excerpt_length(fs)
    count = min(max(len(samples) // size, 1), MOST_EXCERPTS)
    starts = np.linspace(0, max(len(samples) - size, 0), count).astype(int)
    return likeness([samples[start : start + size] for start in starts], fs)


def excerpt_length(fs: float) -> int:
    return round(min(max(EXCERPT_S * fs, 16), 200_000))


def likeness(excerpts: list[np.ndarray], fs: float) -> Likeness | None:
    """None if there is too little signal to tell.

    >>> beats = np.exp(-(((np.arange(5000) % 200 - 100) / 3.0) ** 2))
    >>> likeness([beats], 250).rate_bpm, likeness([np.sin(np.arange(2000) / 9)], 250).share
    (75.0, 0.0)
    """
    present = [excerpt[np.isfinite(excerpt)].astype(float) for excerpt in excerpts]
    present = [excerpt for excerpt in present if len(excerpt) >= excerpt_length(fs) / 2]
    if not present:
        return None
    varying = [excerpt for excerpt in present if np.ptp(excerpt) > 0]
    if not varying:
        return Likeness(0.0, None, 0.0, 1)
    rates = [_rate_bpm(excerpt, fs) for excerpt in varying]
    beating = [excerpt for excerpt, rate in zip(varying, rates, strict=True) if rate]
    share = len(beating) / len(varying)
    typical = beating if share >= USUAL_SHARE else varying
    sizes = [_size(excerpt) for excerpt in typical]
    return Likeness(
        share,
        float(np.median([rate for rate in rates if rate])) if beating else None,
        sorted(sizes)[len(sizes) // 4],  # the quietest quarter is free of artefacts
        len(np.unique(typical[len(typical) // 2])),
    )


def _size(excerpt: np.ndarray) -> float:
    """Over quarters, against drift, and without their outer hundredths, against a pacemaker's spikes."""
    quarters = np.sort(np.resize(excerpt, (4, len(excerpt) // 4)))
    outer = quarters.shape[1] // 100
    return float(np.median(quarters[:, -1 - outer] - quarters[:, outer]))


def _rate_bpm(excerpt: np.ndarray, fs: float) -> float | None:
    """The rate of sharp deflections that stand out and resemble one another, if there are such."""
    step = max(int(min(fs // WORKING_HZ, len(excerpt) // 16)), 1)
    signal, fs = excerpt[: len(excerpt) // step * step].reshape(-1, step).mean(axis=1), fs / step
    reach = max(round(REFRACTORY_S * fs), 2)
    if len(signal) < 8 * reach or len(np.unique(excerpt)) <= SWITCH_LEVELS:
        return None
    signal, band = _qrs_band((signal - signal[0]) / (np.ptp(signal) or 1), fs)
    height = np.abs(band)
    around = np.lib.stride_tricks.sliding_window_view(height, 2 * reach + 1)
    inner = np.flatnonzero(
        (height[reach:-reach] >= height[reach - 1 : -reach - 1]) & (height[reach:-reach] > 0)
    )
    crests = inner[around[inner].argmax(axis=1) == reach] + reach
    if len(crests) < FEWEST_COMPLEXES:
        return None
    tall = np.sort(height[crests])[-FEWEST_COMPLEXES]
    crests = crests[height[crests] > max(0.15 * tall, STANDS_OUT * np.median(height), 1e-3)]
    peaks = crests[height[crests] > 0.5 * tall]
    if len(peaks) < FEWEST_COMPLEXES:
        return None
    spans = peaks[:, None] + np.arange(-reach, reach + 1)
    if np.median(height[peaks] / np.maximum(np.ptp(signal[spans], axis=1), 1e-3)) < SHARP:
        return None
    shapes = band[spans] / np.linalg.norm(band[spans], axis=1, keepdims=True)
    closest = (shapes @ shapes.T - 2 * np.eye(len(peaks))).max(axis=1)
    if np.median(closest) < ALIKE:
        return None
    # The lower crests may be T waves, or small beats between large ectopic ones: they count if it is slow.
    rates = [60 * fs / float(np.median(np.diff(each))) for each in (peaks, crests)]
    return rates[0] if rates[0] > SLOW_BPM else rates[1]


def _qrs_band(signal: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The signal's mean over a cycle of each mains frequency, and its curvature at about 10 to 25 Hz."""
    for mains_hz in (50, 60):
        signal = np.convolve(signal, np.ones(width := max(round(fs / mains_hz), 1)) / width, "valid")
    lag = max(round(0.02 * fs), 1)
    return signal[lag:-lag], 2 * signal[lag:-lag] - signal[: -2 * lag] - signal[2 * lag :]
