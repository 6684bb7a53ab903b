"""The input spaces that the papers give their classifiers."""

from functools import cache

import numpy as np
from scipy import signal

from detectors.errors import InputError
from holterd.research.methods.decompositions import by_region, ica, pca, standardize
from holterd.research.methods.templates import QRS_S, Templates

TRANSFORMS = ("leads", "pca", "3pca", "ica", "regional-pca", "regional-ica")
SPACES = ("stats", "sum", "powsum", "concat")
BANDS = ("all", "low", "middle", "high")  # split at 25 and 75 Hz
STATISTICS = ("mean", "sd", "skewness", "kurtosis", "maxima")
CRITERIA = ("power", *STATISTICS[1:])
PICKS = {"all": slice(None), "lowest": slice(1), "highest": slice(-1, None)}


def transform(templates: Templates, name: str) -> np.ndarray:
    """(samples, signals) by one of TRANSFORMS. "3pca" keeps the three components of least variance."""
    _check("transform", name, TRANSFORMS)
    method = ica if name.endswith("ica") else pca
    if name.startswith("regional"):
        return np.hstack([region.components for region in by_region(templates, method).values()])
    signals = templates.beats if name == "leads" else method(templates.beats).components
    return signals[:, -3:] if name == "3pca" else signals


def segment(signals: np.ndarray, fs: float, *, qrs: bool = True, normalized: bool = False) -> np.ndarray:
    """The middle 140 ms or the whole beat, as it is or with each signal standardized."""
    middle, half = len(signals) // 2, round(QRS_S / 2 * fs)
    part = signals[middle - half : middle + half + 1] if qrs else signals
    return standardize(part) if normalized else part


def statistics(signals: np.ndarray) -> np.ndarray:
    """(signals, 5): STATISTICS of each column.

    >>> statistics(np.array([[0.0], [2], [0], [2], [0], [2]]))
    array([[1., 1., 0., 1., 2.]])
    """
    z, middle = standardize(signals), signals[1:-1]
    maxima = ((middle > signals[:-2]) & (middle >= signals[2:])).sum(axis=0)
    moments = [
        signals.mean(axis=0),
        signals.std(axis=0),
        (z * z * z).mean(axis=0),
        ((z * z) ** 2).mean(axis=0),
    ]
    return np.column_stack([*moments, maxima])


@cache
def _band_filters(fs: float, samples: int) -> list[np.ndarray]:
    """Zero-phase filters as matrices, since the same few lengths are filtered thousands of times."""
    if fs <= 150:
        raise InputError(f"the band above 75 Hz needs a sampling rate above 150 Hz, not {fs:g}")
    designs = ((25, "lowpass"), ((25, 75), "bandpass"), (75, "highpass"))
    sections = (signal.butter(2, hz, kind, fs=fs, output="sos") for hz, kind in designs)
    return [np.eye(samples), *(signal.sosfiltfilt(sos, np.eye(samples), axis=0) for sos in sections)]


def band_statistics(signals: np.ndarray, fs: float) -> np.ndarray:
    """(signals, BANDS, STATISTICS)."""
    bands = np.hstack([matrix @ signals for matrix in _band_filters(fs, len(signals))])
    return statistics(bands).reshape(len(BANDS), -1, len(STATISTICS)).transpose(1, 0, 2)


def feature_vector(signals: np.ndarray, fs: float, space: str = "stats") -> np.ndarray:
    """One of SPACES: band statistics; or the samples summed, squared and summed, or laid end to end."""
    _check("input space", space, SPACES)
    if space == "stats":
        return band_statistics(signals, fs).ravel()
    if space == "concat":
        return signals.T.ravel()
    return (signals if space == "sum" else signals**2).sum(axis=1)


def ranked_features(signals: np.ndarray, criterion: str = "sd", pick: str = "all") -> np.ndarray:
    """The fibrosis paper's vector: each signal's CRITERIA, with the signals ranked by one of them.

    `pick` keeps them all, or only the one ranked lowest or highest.
    """
    _check("criterion", criterion, CRITERIA)
    _check("pick", pick, tuple(PICKS))
    table = statistics(signals)
    table[:, 0] = (signals**2).mean(axis=0)
    return table[np.argsort(table[:, CRITERIA.index(criterion)], kind="stable")][PICKS[pick]].ravel()


def _check(what: str, name: str, known: tuple[str, ...]) -> None:
    if name not in known:
        raise InputError(f"unknown {what} {name!r}: use one of {', '.join(known)}")
