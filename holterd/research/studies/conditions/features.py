"""The paper's features of one lead: waves, spectrum and RR variability.

The paper states 81 features, but its groups describe the 65 built here.
"""

import numpy as np
from scipy import ndimage, signal

FS = 500
LONGEST_S = 15
PATTERN = np.arange(-50, 51)  # 100 ms either side of a wave
T_SEARCH = np.arange(75, 250)  # 150 to 500 ms after R
LIKE = 0.8  # correlation at which a wave belongs to a pattern
COUNT = 65

FILTER = np.vstack(
    [
        signal.tf2sos(*signal.iirnotch(50, 30, FS)),
        signal.butter(2, (0.5, 40), "bandpass", fs=FS, output="sos"),
    ]
)


def lead_features(leads: np.ndarray, fs: float) -> np.ndarray:
    """(n, COUNT) features of (n, samples) single-lead ECGs in mV. NaN where one cannot be measured."""
    ecgs = _clean(leads, fs)
    slopes = ndimage.uniform_filter1d(np.abs(np.diff(ecgs, axis=1)), FS // 12, axis=1)
    features = np.full((len(ecgs), COUNT), np.nan, np.float32)
    with np.errstate(all="ignore"):
        features[:, :17] = _spectral(ecgs)
        for row, ecg, slope in zip(features, ecgs, slopes, strict=True):
            peaks = _r_peaks(ecg, slope)
            if len(peaks) >= 3:
                row[17:35] = _waves(ecg, peaks)
                row[35:] = _variability(np.diff(peaks) * 1000 / FS)
    return np.where(np.isfinite(features), features, np.nan)


def _clean(leads: np.ndarray, fs: float) -> np.ndarray:
    """Resample, filter, drop a second at each end, and blank half seconds of aberrant height."""
    ecgs = signal.resample_poly(np.nan_to_num(leads), FS, round(fs), axis=1, padtype="line")
    ecgs = signal.sosfiltfilt(FILTER, ecgs, axis=1)[:, FS:-FS][:, : LONGEST_S * FS]
    halves = ecgs[:, : ecgs.shape[1] // (FS // 2) * (FS // 2)].reshape(len(ecgs), -1, FS // 2)
    tops, depths = halves.max(axis=2), -halves.min(axis=2)
    upright = (np.median(tops, axis=1) >= np.median(depths, axis=1))[:, None]
    for heights, dominant in ((tops, upright), (depths, ~upright)):
        limit = np.median(heights, axis=1)[:, None] + (4 + dominant) * heights.std(axis=1)[:, None]
        halves[heights > limit] = 0
    return halves.reshape(len(ecgs), -1)


def _spectral(ecgs: np.ndarray) -> np.ndarray:
    """The dominant frequency, the share of power around it, and the power in steps of 2 Hz."""
    hz, power = signal.welch(ecgs[:, ::5], FS / 5, nperseg=256, axis=1)
    power /= power.max(axis=1, keepdims=True)
    dominant = hz[power.argmax(axis=1)]
    share = (power * (np.abs(hz - dominant[:, None]) <= 0.5)).sum(axis=1) / power.sum(axis=1)
    bands = [power[:, (hz >= low) & (hz < low + 2)].sum(axis=1) for low in range(0, 30, 2)]
    return np.column_stack([dominant, share, *bands])


def _r_peaks(ecg: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Peaks of the first derivative, moved to the dominant wave of their complex."""
    floor, ceiling = np.sort(slope[::4])[[len(slope) // 8, -len(slope) // 160]]
    peaks = signal.find_peaks(slope, height=floor + 0.45 * (ceiling - floor), distance=FS // 4)[0]
    peaks = peaks[(peaks >= 2 * PATTERN[-1]) & (peaks < len(ecg) - 2 * PATTERN[-1])]
    if not len(peaks):
        return peaks
    around = ecg[peaks[:, None] + PATTERN]
    sign = 1 if around.max(axis=1).sum() >= -around.min(axis=1).sum() else -1
    return peaks + PATTERN[(sign * around).argmax(axis=1)]


def _waves(ecg: np.ndarray, peaks: np.ndarray) -> list[float]:
    """Heights of R and T, the QT interval, and the patterns of both waves."""
    after = ecg.take(peaks[:-1, None] + T_SEARCH, mode="clip")
    after = after - after.mean(axis=1, keepdims=True)
    reach = T_SEARCH[None, :] < 0.65 * np.diff(peaks)[:, None]
    qt = T_SEARCH[(np.abs(after) * reach).argmax(axis=1)]
    t_peaks = peaks[:-1] + qt
    r, t = ecg[peaks], ecg.take(t_peaks, mode="clip")
    complexes = ecg[peaks[:, None] + PATTERN]
    return [
        *_moments(r)[:2],
        *_moments(t)[:2],
        *_moments(qt * 1000 / FS)[:2],
        abs(t.sum() / r.sum()),
        *_pattern(complexes),
        *_pattern(ecg.take(t_peaks[:, None] + PATTERN, mode="clip")),
        _shapes(complexes) / len(peaks),
    ]


def _unit(waves: np.ndarray) -> np.ndarray:
    centred = waves - waves.mean(axis=-1, keepdims=True)
    return centred / np.sqrt((centred**2).sum(axis=-1, keepdims=True))


def _pattern(waves: np.ndarray) -> list[float]:
    """Sign, share of waves discarded, RMS error, and the steepest first and second derivatives."""
    kept = _unit(waves) @ _unit(waves.sum(axis=0)) >= LIKE
    used = waves[kept] if kept.any() else waves
    pattern = used.mean(axis=0)
    slope = np.diff(pattern)
    error = np.sqrt(np.mean((used - pattern) ** 2))
    sign = np.sign(pattern[len(pattern) // 2])
    return [sign, 1 - kept.mean(), error, np.abs(slope).max(), np.abs(np.diff(slope)).max()]


def _shapes(complexes: np.ndarray) -> int:
    """How many complexes are like none before them."""
    units = _unit(complexes)
    return int(np.sum(~np.tril(units @ units.T >= LIKE, -1).any(axis=1)))


def _moments(values: np.ndarray) -> list[float]:
    """Mean, standard deviation, kurtosis and skewness."""
    count = np.float64(len(values))
    mean = values.sum() / count
    centred = values - mean
    squares = centred * centred
    sd = np.sqrt(squares.sum() / count)
    return [mean, sd, squares @ squares / count / sd**4, squares @ centred / count / sd**3]


def _variability(rr_ms: np.ndarray) -> list[float]:
    typical = np.sort(rr_ms)[len(rr_ms) // 2]
    rr_ms = rr_ms[(rr_ms > 0.35 * typical) & (rr_ms < 2.5 * typical)]
    if len(rr_ms) < 4:
        return [typical] + [np.nan] * 29
    d1 = np.diff(rr_ms)
    d2 = np.diff(d1)
    steps = np.hypot(d2[1:], d2[:-1]) if len(d2) > 1 else np.abs(d2)  # between Poincaré points of d1
    lorenz = d2[:-1] + 1j * d2[1:]
    shares = np.bincount((rr_ms // 25).astype(int)) / len(rr_ms)
    shares = shares[shares > 0]
    return [
        *_moments(rr_ms),
        *_moments(d1)[:2],
        *_moments(d2)[1:],
        np.sqrt(d1 @ d1 / len(d1)),
        *(np.count_nonzero(np.abs(d1) > ms) / len(d1) for ms in (25, 50, 75)),
        steps.max(),
        steps.min(),
        steps.max() - steps.min(),
        *_moments(steps),
        *_moments(np.angle(lorenz))[:2],
        *_moments(np.abs(lorenz))[:2],
        *_moments(np.abs(lorenz[1:] - lorenz[:-1]))[:2],
        *_moments(np.abs(lorenz[2:] - lorenz[:-2]))[:2],
        float(-shares @ np.log2(shares)),
        lempel_ziv((rr_ms > typical).tobytes()) / len(rr_ms),
    ]


def lempel_ziv(symbols: bytes) -> int:
    """The number of phrases, each the shortest run that cannot be copied from what precedes its end.

    >>> lempel_ziv(b"0001101001000101")
    6
    """
    phrases = start = 0
    for end in range(1, len(symbols) + 1):
        if symbols[start:end] not in symbols[: end - 1]:
            phrases, start = phrases + 1, end
    return phrases + (start < len(symbols))
