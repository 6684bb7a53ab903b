"""Kernels that align beats to a fraction of a sample and average them."""

import numpy as np

from detectors.runtime.arithmetic import dot
from detectors.runtime.compiled import kernel

QRS_HALF_S = 0.08  # what is compared, to either side of the R peak
SEARCH_S = 0.05  # far enough to mend a detector that hops between R and S
SLOPE_HALF_S = 0.005
CANDIDATES = 12  # beats that compete to be the first reference
TAPS = 8  # of the interpolator
PHASES = 128
OUTLIER = 6.0  # a beat is left out when its residual power is this many times the median
COVERED = 0.3  # share of the beats' weight that a sample of the average needs


def _lanczos() -> np.ndarray:
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES + 1)[:, None] / PHASES
    taps = np.sinc(distance) * np.sinc(distance / (TAPS // 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


INTERPOLATOR = _lanczos()


@kernel
def positive_median(values: np.ndarray) -> float:
    """The lower median of the values above 0, or 0 if there are none."""
    ordered, count = np.zeros(len(values) + 1), 0
    for value in values:
        if value > 0:
            i = count
            while i > 0 and ordered[i - 1] > value:
                ordered[i] = ordered[i - 1]
                i -= 1
            ordered[i] = value
            count += 1
    return ordered[max(count - 1, 0) // 2]


@kernel
def _slopes(signal: np.ndarray, fs: float, peaks: np.ndarray, usable: np.ndarray, half: int) -> np.ndarray:
    """(beats, 2 * samples) of slope with the leads interleaved, each in units of its own noise."""
    lag = max(1, round(SLOPE_HALF_S * fs))
    size = 2 * half + 1
    slopes = np.zeros((len(peaks), 2 * size), np.float32)
    noise = np.zeros(len(peaks))
    for lead in range(2):
        for beat in range(len(peaks)):
            noise[beat] = 0
            if not usable[lead, beat]:
                continue
            part = signal[lead, round(peaks[beat]) - half - lag :]
            ahead, row = part[2 * lag :], slopes[beat]
            total = flanks = np.float32(0)
            for i in range(size):
                slope = ahead[i] - part[i]
                row[2 * i + lead] = slope
                total += slope * slope
            for i in range(size // 6):
                flanks += row[2 * i + lead] ** 2 + row[2 * (size - 1 - i) + lead] ** 2
            noise[beat] = flanks + 0.003 * total
            if np.isnan(total):
                usable[lead, beat] = False
                for i in range(size):
                    row[2 * i + lead] = 0
        scale = np.float32(1 / np.sqrt(positive_median(noise) + 1e-20))
        for beat in range(len(peaks)):
            row = slopes[beat]
            for i in range(size):
                row[2 * i + lead] *= scale
    return slopes


@kernel
def _most_typical(slopes: np.ndarray, first: int, size: int) -> int:
    stride = (len(slopes) + CANDIDATES - 1) // CANDIDATES
    best, best_total = 0, -np.inf
    for one in range(0, len(slopes), stride):
        a, total = slopes[one, first : first + size], 0.0
        for other in range(0, len(slopes), stride):
            b = slopes[other, first : first + size]
            total += float(dot(a, b) / (dot(a, a) + dot(b, b) + 1e-20))
        if total > best_total:
            best, best_total = one, total
    return best


@kernel
def align(signal: np.ndarray, fs: float, peaks: np.ndarray, usable: np.ndarray) -> None:
    """Move `peaks` (in samples) to where each QRS best fits the typical one, and disuse other shapes."""
    reach, half = round(SEARCH_S * fs), round(QRS_HALF_S * fs)
    size = 2 * (2 * half + 1)
    slopes = _slopes(signal, fs, peaks, usable, half + reach)
    reference = slopes[_most_typical(slopes, 2 * reach, size), 2 * reach : 2 * reach + size].copy()
    lags, fits = np.full(len(peaks), reach), np.zeros(len(peaks))
    shifts = np.zeros(len(peaks))
    coarse = max(1, int(fs / 120))
    for span, stride in ((reach, coarse), (coarse + 1, 1)):
        for beat in range(len(peaks)):
            row, best = slopes[beat], np.float64(-np.inf)
            for lag in range(max(1, lags[beat] - span), min(2 * reach, lags[beat] + span + 1), stride):
                match = np.float64(dot(reference, row[2 * lag :]))
                if match > best:
                    best, lags[beat] = match, lag
            at = 2 * lags[beat]
            early, late = dot(reference, row[at - 2 :]), dot(reference, row[at + 2 :])
            fraction = (late - early) / (2 * np.maximum(2 * best - early - late, 1e-20))
            shifts[beat] = lags[beat] + min(max(fraction, -0.5), 0.5) + round(peaks[beat]) - peaks[beat]
            fits[beat] = _fit(reference, row[at : at + size], usable[0, beat], usable[1, beat])
        least = 0.8 * positive_median(fits)
        reference[:] = 0
        for beat in range(len(peaks)):
            part = slopes[beat, 2 * lags[beat] : 2 * lags[beat] + size]
            if fits[beat] > least:
                scale = np.float32(1 / np.sqrt(dot(part, part)))
                for i in range(size):
                    reference[i] += scale * part[i]
    usual = positive_median(shifts)
    for beat in range(len(peaks)):
        peaks[beat] += shifts[beat] - usual
        if fits[beat] <= least:
            usable[0, beat] = usable[1, beat] = False


@kernel
def _fit(reference: np.ndarray, slopes: np.ndarray, first: bool, second: bool) -> float:
    """Cosine of the angle between a beat and the reference, over the leads that the beat has."""
    power = dot(reference, reference)
    if first != second:
        power = np.float32(0)
        for i in range(int(second), len(reference), 2):
            power += reference[i] ** 2
    return dot(reference, slopes) / np.sqrt(power * dot(slopes, slopes) + 1e-20)


@kernel
def cut(
    signal: np.ndarray,
    fs: float,
    peaks: np.ndarray,
    spans: np.ndarray,
    usable: np.ndarray,
    beats: np.ndarray,
    before: int,
) -> None:
    """Fill each row of `beats` over its span, less a baseline drawn through the beats' PR segments."""
    knots, levels, count = np.empty(len(peaks)), np.empty(len(peaks)), 0
    width = round(0.06 * fs)
    for beat in range(len(peaks)):
        if usable[beat]:
            start, row = peaks[beat] - before + spans[beat, 0], beats[beat, spans[beat, 0] : spans[beat, 1]]
            taps = INTERPOLATOR[round((start - int(start)) * PHASES)]
            part = signal[int(start) - TAPS // 2 + 1 :]
            for i in range(len(row)):
                value = np.float32(0)
                for tap in range(TAPS):
                    value += taps[tap] * part[i + tap]
                row[i] = value
            usable[beat] = np.isfinite(dot(row, row))
        if usable[beat]:
            knots[count], levels[count] = peaks[beat] - 1.5 * width, 0.0
            for i in range(before - 2 * width, before - width):
                levels[count] += beats[beat, i] / width
            count += 1
    knot, at = 0, before - round(1.5 * width)
    for beat in range(len(peaks)):
        if usable[beat]:
            left, right = max(knot - 1, 0), min(knot + 1, count - 1)
            rise = np.float32((levels[knot] - levels[left]) / max(knots[knot] - knots[left], 1.0))
            onward = np.float32((levels[right] - levels[knot]) / max(knots[right] - knots[knot], 1.0))
            row, level = beats[beat], np.float32(levels[knot])
            for i in range(len(row)):
                offset = np.float32(np.int32(i - at))  # vectors convert 32-bit integers, but not 64
                row[i] -= level + (rise if offset < 0 else onward) * offset
            knot += 1


@kernel
def weigh(beats: np.ndarray, spans: np.ndarray, usable: np.ndarray, first: int, last: int) -> np.ndarray:
    """Weights that fall with each beat's distance from the mean between `first` and `last`."""
    weights, power = np.zeros(len(beats)), np.zeros(len(beats))
    for beat in range(len(beats)):
        weights[beat] = usable[beat]
    mean = np.empty((2, beats.shape[1]), np.float32)
    for _ in range(2):  # again if an artifact may have spoilt the first mean
        combine(beats, spans, weights, mean)
        for beat in range(len(beats)):
            if usable[beat]:
                start, stop = max(first, spans[beat, 0]), min(last, spans[beat, 1])
                row, typical = beats[beat, start:stop], mean[0, start:stop]
                total = squares = np.float32(0)
                for i in range(len(row)):
                    total += row[i] - typical[i]
                    squares += (row[i] - typical[i]) ** 2
                power[beat] = np.maximum(squares / len(row) - (total / len(row)) ** 2, 1e-20)
        usual = positive_median(power)
        for beat in range(len(beats)):
            kept = usable[beat] and power[beat] <= OUTLIER * usual
            weights[beat] = usual / max(power[beat], usual) if kept else 0.0
        if power.max() <= 5 * OUTLIER * usual:
            break
    return weights


@kernel
def combine(beats: np.ndarray, spans: np.ndarray, weights: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """Write the weighted mean, and half the difference of the odd and even beats' means.

    Returns the span that enough beats cover. Outside it the mean is held and the difference is 0.
    """
    size = beats.shape[1]
    sums, shares = np.zeros((2, size), np.float32), np.zeros((2, size), np.float32)
    side, total = 0, 0.0
    for beat in range(len(beats)):
        if weights[beat] > 0:
            start, stop, weight = spans[beat, 0], spans[beat, 1], np.float32(weights[beat])
            row, summed, share = beats[beat, start:stop], sums[side, start:stop], shares[side, start:stop]
            for i in range(len(row)):
                summed[i] += weight * row[i]
                share[i] += weight
            side, total = 1 - side, total + weights[beat]
    first, last = size, 0
    for i in range(size):
        out[0, i] = out[1, i] = 0
        if shares[0, i] + shares[1, i] > COVERED * total:
            first, last = min(first, i), i + 1
            out[0, i] = (sums[0, i] + sums[1, i]) / (shares[0, i] + shares[1, i])
            if shares[0, i] > 0 and shares[1, i] > 0:
                out[1, i] = (sums[0, i] / shares[0, i] - sums[1, i] / shares[1, i]) / 2
    if last:
        out[0, :first] = out[0, first]
        out[0, last:] = out[0, last - 1]
    return first, last


@kernel
def resample(signal: np.ndarray, start: float, step: float, out: np.ndarray) -> None:
    """out[i] = signal(start + i * step), with the signal's ends held."""
    padded = np.empty(len(signal) + TAPS, np.float32)
    for i in range(len(padded)):
        padded[i] = signal[min(max(i - TAPS // 2 + 1, 0), len(signal) - 1)]
    for i in range(len(out)):
        position = min(max(start + i * step, 0.0), len(signal) - 1.0)
        whole, value = int(position), np.float32(0)
        taps, part = INTERPOLATOR[int((position - whole) * PHASES + 0.5)], padded[whole:]
        for tap in range(TAPS):
            value += taps[tap] * part[tap]
        out[i] = value
