"""What electrodes add to an ECG, synthetic or real."""

import numpy as np

from simulators.synthetic.segments import Segment

RAIL_MV = 5.0


def band_noise(length: int, fs: float, low_hz: float, high_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Gaussian noise of unit RMS, in a band with soft edges.

    >>> round(float(band_noise(100_000, 250, 5, 40, np.random.default_rng(0)).std()), 1)
    1.0
    """
    rate_hz = min(fs, 24 * high_hz)  # slow noise is made at a low rate and interpolated
    size = 1 << int(max(length / fs, 4 / low_hz) * rate_hz + 2).bit_length()
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    gain = (hz / low_hz) ** 2 / np.sqrt((1 + (hz / low_hz) ** 4) * (1 + (hz / high_hz) ** 8))
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * gain) / np.sqrt(np.mean(gain**2))
    if rate_hz == fs:
        return noise[:length]
    return np.interp(np.arange(length) * (rate_hz / fs), np.arange(size), noise)


def footsteps(length: int, fs: float, cadence: float, rng: np.random.Generator) -> np.ndarray:
    """The artefact of walking or running, of unit RMS, at this many steps a minute.

    Each step tugs at the electrodes in much the same way, so most of the power lies at the cadence and its
    first harmonics. Left and right differ, which adds the half multiples. No two steps are quite alike.
    """
    pace = 1 + 0.015 * band_noise(length, fs, 0.02, 0.2, rng) + 0.03 * band_noise(length, fs, 0.5, 2, rng)
    phase = 2 * np.pi * np.cumsum(pace) * cadence / 60 / fs
    falling, limping, changing = rng.uniform(0.8, 2.0), rng.uniform(0.3, 1.05) ** 2, rng.uniform(0.1, 0.6)
    steps = np.zeros(length)
    for halves in range(1, 17):
        size = max(halves / 2, 1) ** -falling * np.exp(rng.normal(0, 0.5)) * (limping if halves % 2 else 1)
        swell, shift = (changing * band_noise(length, fs, 0.05, 0.8, rng) for _ in range(2))
        steps += size * (1 + swell) * np.sin(halves / 2 * phase + rng.uniform(0, 2 * np.pi) + shift)
    steps /= steps.std() or 1
    steps += rng.uniform(0.05, 0.4) * band_noise(length, fs, 0.5, rng.uniform(4, 14), rng)
    steps += rng.uniform(0.01, 0.08) * band_noise(length, fs, 15, 60, rng)
    steps *= np.exp(0.25 * band_noise(length, fs, 0.03, 0.3, rng))
    return steps / (np.sqrt(np.mean(steps**2)) or 1)


def fade(length: int, fs: float, seconds: float) -> np.ndarray:
    """A column that rises from 0 to 1 at its start and falls back at its end."""
    index = np.arange(length)
    return np.minimum(1, np.minimum(index, index[::-1]) / (seconds * fs))[:, None]


def add_background(signal: np.ndarray, fs: float, breath_hz: float, rng: np.random.Generator) -> None:
    """The little noise and drift that attached electrodes always have, in asystole too."""
    length = len(signal)
    breath = np.sin(2 * np.pi * breath_hz / fs * np.arange(length))
    for column in signal.T:
        column += rng.uniform(0.015, 0.035) * breath + 0.025 * band_noise(length, fs, 0.03, 0.3, rng)
        column += 0.003 * band_noise(length, fs, 0.7, 5, rng) + rng.normal(0, 0.006, length)


def disturb(signal: np.ndarray, fs: float, segment: Segment, rng: np.random.Generator) -> None:
    """Adds the segment's noise to its samples, in mV, and detaches its leads."""
    length = len(signal)
    edges = fade(length, fs, 0.3)[:, 0]
    mains = 2 * np.pi * segment.hum_hz / fs * np.arange(length)
    for lead, column in enumerate(signal.T):
        if segment.only_lead not in (None, lead):
            continue
        if segment.wander:
            column += segment.wander * edges * band_noise(length, fs, 0.08, 0.45, rng)
        if segment.muscle:
            column += segment.muscle * edges * _bursts(length, fs, rng) * band_noise(length, fs, 15, 120, rng)
        if segment.motion:
            jolts = 0.8 * band_noise(length, fs, 0.4, 2.5, rng) + 0.6 * band_noise(length, fs, 2, 12, rng)
            column += segment.motion * edges * _bursts(length, fs, rng) * jolts
        if segment.running and length:
            column += segment.running * edges * footsteps(length, fs, segment.cadence, rng)
        if segment.hum:
            column += segment.hum * edges * np.sin(mains + rng.uniform(0, 2 * np.pi))
        if segment.rhythm == "lead_off":
            column[:] = _detached(segment.off, mains, fs, rng)


def _bursts(length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """An envelope of unit RMS."""
    spread = 0.4
    return np.exp(spread * band_noise(length, fs, 0.1, 1, rng) - spread**2)


def _detached(kind: str, mains: np.ndarray, fs: float, rng: np.random.Generator) -> np.ndarray | float:
    if kind == "floating":  # an open input is an aerial
        return 2 * np.sin(mains) + 0.5 * band_noise(len(mains), fs, 0.05, 0.5, rng)
    return {"flat": 0.0, "rail": RAIL_MV, "missing": np.nan}[kind]
