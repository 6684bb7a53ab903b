"""The papers' two surrogate fragmentation waves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from detectors.errors import InputError

Kind = Literal["narrow", "wide"]
QRS_HALF_S = 0.06


@dataclass(frozen=True)
class Surrogate:
    """A burst of a sine, the same in every beat.

    >>> wave = Surrogate(amplitude=0.1, hz=50, duration_s=0.02, centre_s=0.0, leads=(0,))
    >>> wave.at(np.array([-0.02, -0.005, 0.005])).round(2)
    array([ 0. ,  0.1, -0.1])
    """

    amplitude: float  # as a share of each affected lead's main peak
    hz: float
    duration_s: float
    centre_s: float  # from the R peak
    leads: tuple[int, ...]

    def at(self, times_s: np.ndarray) -> np.ndarray:
        """Its value at times from the R peak, for a main peak of 1."""
        t = times_s - self.centre_s + self.duration_s / 2
        return np.where(
            (t >= 0) & (t <= self.duration_s), self.amplitude * np.sin(2 * np.pi * self.hz * t), 0
        )


def draw_surrogate(kind: Kind, leads: int, rng: np.random.Generator) -> Surrogate:
    """A random wave of 1 to 30%, centred within 30 ms of the R peak, in a non-empty set of the leads.

    Both last 2 w. Narrow: sin(pi n t / w), w from 4 to 24 ms, n from 1 to 3. Wide: 45 to 75 Hz, w from
    20 to 40 ms.
    """
    if kind == "narrow":
        width_s = rng.uniform(0.004, 0.024)
        hz = int(rng.integers(1, 4)) / (2 * width_s)
    elif kind == "wide":
        width_s, hz = rng.uniform(0.02, 0.04), rng.uniform(45, 75)
    else:
        raise InputError(f"a surrogate is narrow or wide, not {kind!r}")
    subset = int(rng.integers(1, 2**leads))
    affected = tuple(lead for lead in range(leads) if subset >> lead & 1)
    return Surrogate(rng.uniform(0.01, 0.3), hz, 2 * width_s, rng.uniform(-0.03, 0.03), affected)


def add_surrogate(
    samples: np.ndarray, fs: float, peaks: Sequence[int] | np.ndarray, wave: Surrogate
) -> np.ndarray:
    """A copy of (samples, leads) with the wave at each R peak. A template is a signal with one peak."""
    half = round(QRS_HALF_S * fs)
    complexes = [
        samples[peak - half : peak + half + 1] for peak in peaks if half <= peak < len(samples) - half
    ]
    out = np.array(samples, float)
    if not complexes:
        return out
    typical, leads = np.median([qrs - qrs[0] for qrs in complexes], axis=0), np.array(wave.leads, int)
    main_peaks = np.abs(typical).max(axis=0)[leads]
    reach = int((abs(wave.centre_s) + wave.duration_s / 2) * fs) + 1
    for peak in peaks:
        span = np.arange(max(peak - reach, 0), min(peak + reach + 1, len(samples)))
        out[np.ix_(span, leads)] += wave.at((span - peak) / fs)[:, None] * main_peaks
    return out
