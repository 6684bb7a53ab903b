"""What is added to averaged QRS complexes in training: notches, bursts, artefacts and devices."""

import numpy as np
from scipy import signal

from detectors.scores.average import FS, R_INDEX
from detectors.scores.stacking import resample

SPAN = slice(R_INDEX - 128, R_INDEX + 128)  # of the averaged beat: more than the network reads
SIZE = SPAN.stop - SPAN.start
TIMES_S = (np.arange(SPAN.start, SPAN.stop) - R_INDEX) / FS
# Sampling rates, and how often each is shown.
RATES = {
    500: 0.5,
    400: 0.02,
    360: 0.12,
    300: 0.02,
    256: 0.03,
    250: 0.13,
    200: 0.05,
    180: 0.02,
    130: 0.06,
    125: 0.05,
}


def burst(rng: np.random.Generator) -> np.ndarray:
    """A wave of height about 1 somewhere in the QRS, as it looks once beats are averaged.

    Sine bursts like the papers', but over wider ranges; and tapered chirps.
    """
    jitter_s = rng.choice([0, 1, 1, 2]) * rng.uniform(-0.5, 0.5, (8, 1)) / FS
    t = TIMES_S - np.clip(rng.normal(0, 0.022), -0.045, 0.045) + jitter_s
    shape = rng.choice(["narrow", "wide", "chirp"], p=[0.62, 0.3, 0.08])
    if shape == "chirp":
        phase = 2 * np.pi * rng.uniform(50, 160) * (t + rng.uniform(-8, 8) * t**2) + rng.uniform(0, 7)
        wave = np.sin(phase) * np.exp(-0.5 * (t / rng.uniform(0.005, 0.02)) ** 2)
    else:
        width_s = rng.uniform(0.003, 0.026) if shape == "narrow" else rng.uniform(0.016, 0.045)
        hz = rng.integers(1, 4) / (2 * width_s) if shape == "narrow" else rng.uniform(40, 90)
        duration_s = width_s * rng.choice([1, 2, rng.uniform(1, 2.4)], p=[0.1, 0.7, 0.2])
        t = t + duration_s / 2
        wave = np.sin(2 * np.pi * hz * t) * ((t >= 0) & (t <= duration_s)) * rng.choice([-1, 1])
    return wave.mean(axis=0).astype(np.float32)


def notches(qrs: np.ndarray, onset: int, offset: int, rng: np.random.Generator) -> np.ndarray:
    """One to four dents in the waves of this QRS, as shares of its height. Real ones are 8 to 30 ms wide."""
    odds = np.sqrt(np.abs(qrs[onset : offset + 1])) + 1e-9
    dents = np.zeros(SIZE)
    for at in onset + rng.choice(len(odds), rng.choice([1, 1, 2, 3, 4]), p=odds / odds.sum()):
        distance = (np.arange(SIZE) - at + rng.random()) / rng.uniform(1.3, 4.5)
        dents -= (
            np.sign(qrs[at]) * rng.uniform(0.04, 0.4) * np.exp(-(np.abs(distance) ** rng.uniform(1.5, 2)))
        )
    return dents.astype(np.float32)


def clipped(qrs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The main wave cut off at a limit that is hard, or a little soft."""
    tip = qrs[SIZE // 2 - 40 + np.abs(qrs[SIZE // 2 - 40 : SIZE // 2 + 40]).argmax()] + 1e-9
    limit, knee = rng.uniform(0.4, 0.97), rng.choice([1e-3, rng.uniform(0.005, 0.05)])
    return tip * (limit - knee * np.logaddexp(0, (limit - qrs / tip) / knee))


def spike(rng: np.random.Generator) -> np.ndarray:
    """A pacing spike before or at the start of the QRS, some with a slow tail of the other sign."""
    t = TIMES_S - rng.uniform(-0.11, -0.022)
    pulse = np.exp(-0.5 * (t / rng.uniform(0.0007, 0.002)) ** 2)
    tail = (t > 0.002) * np.exp(-np.abs(t) / rng.uniform(0.002, 0.02)) * rng.choice([0, rng.uniform(0, 0.4)])
    return (pulse - tail) * rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.2), np.log(3)))


def noise(rng: np.random.Generator) -> np.ndarray:
    """Noise of RMS 1: white, muscle-like in a random band, or what is left of hum."""
    kind = rng.random()
    if kind < 0.15:
        return np.sqrt(2) * np.sin(
            2 * np.pi * rng.choice([50, 60, 100, 120, 150]) * TIMES_S + rng.uniform(0, 7)
        )
    hz = np.fft.rfftfreq(2 * SIZE, 1 / FS) + 0.1
    low, high, order = rng.uniform(2, 45), rng.uniform(60, 260), rng.choice([2, 4, 8])
    gain = 1 / np.sqrt((1 + (low / hz) ** order) * (1 + (hz / high) ** order)) if kind > 0.35 else 1
    wave = np.fft.irfft(np.fft.rfft(rng.normal(size=2 * SIZE)) * gain)[:SIZE]
    return wave / wave.std()


def _filtered(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Through one of a device's filters, run forwards or both ways. All but the high-pass may ring."""
    kind = rng.choice(["low", "steep", "notch", "high"], p=[0.2, 0.35, 0.35, 0.1])
    if kind == "notch":
        sections = signal.tf2sos(*signal.iirnotch(rng.choice([50, 60]), np.exp(rng.uniform(0.5, 3.5)), FS))
    elif kind == "high":
        sections = signal.butter(1, rng.uniform(0.5, 6), "highpass", fs=FS, output="sos")
    else:
        order, lowest_hz = (2, 40) if kind == "low" else (rng.choice([4, 6, 8]), 30)
        sections = signal.butter(order, lowest_hz * 4 ** rng.random(), fs=FS, output="sos")
    rows = signal.sosfilt(sections, rows)
    return signal.sosfilt(sections, rows[:, ::-1])[:, ::-1] if kind != "high" and rng.random() < 0.3 else rows


def device(rng: np.random.Generator) -> tuple[float, np.ndarray, bool]:
    """A sampling rate, a matrix that gives a row its look, and whether a filter is part of that."""
    rows, fs = np.eye(SIZE), rng.choice(list(RATES), p=list(RATES.values()))
    if filtered := rng.random() < 0.3:
        rows = _filtered(rows, rng)
        rows[0] += np.median(rows.sum(axis=0)) - rows.sum(axis=0)  # or the row's own start would ring
    if fs < FS:
        slow = signal.resample_poly(rows, fs, FS, axis=1, padtype="edge").astype(np.float32)
        rows = np.empty((SIZE, SIZE), np.float32)
        for row, out in zip(slow, rows, strict=True):
            resample(row, 0.0, fs / FS, out)
    return float(fs), rows.astype(np.float32), filtered


def stretch(rng: np.random.Generator) -> np.ndarray:
    """A matrix that shifts a row and changes its duration a little, sometimes reversing time."""
    step = rng.lognormal(0, 0.07) * rng.choice([1, -1], p=[0.85, 0.15])
    rows = np.empty((SIZE, SIZE), np.float32)
    start = SIZE / 2 * (1 - step) + rng.uniform(-2, 2)
    for row, out in zip(np.eye(SIZE, dtype=np.float32), rows, strict=True):
        resample(row, start, step, out)
    return rows
