"""What is added to averaged QRS complexes in training: fragments of many shapes, noise, and other devices."""

import numpy as np
from scipy import signal

from detectors.scores.average import FS, R_INDEX
from detectors.scores.stacking import resample

SPAN = slice(R_INDEX - 128, R_INDEX + 128)  # of the averaged beat: more than the network reads
SIZE = SPAN.stop - SPAN.start
TIMES_S = (np.arange(SPAN.start, SPAN.stop) - R_INDEX) / FS
# Sampling rates, and how often each is shown.
RATES = {500: 0.62, 400: 0.03, 360: 0.12, 300: 0.03, 256: 0.04, 250: 0.11, 200: 0.05}


def fragment(rng: np.random.Generator) -> np.ndarray:
    """A wave of height about 1 somewhere in the QRS, as it looks once beats are averaged.

    Sine bursts like the papers', but over wider ranges; tapered chirps; and trains of sharp notches.
    """
    jitter_s = rng.choice([0, 1, 1, 2]) * rng.uniform(-0.5, 0.5, (8, 1)) / FS
    t = TIMES_S - np.clip(rng.normal(0, 0.022), -0.045, 0.045) + jitter_s
    shape = rng.choice(["narrow", "wide", "chirp", "notches"], p=[0.52, 0.24, 0.1, 0.14])
    if shape == "notches":
        wave, at_s = np.zeros_like(t), rng.uniform(-0.015, 0)
        for _ in range(rng.integers(1, 5)):
            distance = np.abs(t - at_s) / rng.uniform(0.0012, 0.004)
            wave += rng.uniform(0.6, 1.2) * rng.choice([-1, 1]) * np.exp(-(distance ** rng.uniform(1.2, 2)))
            at_s += rng.uniform(0.005, 0.016)
    elif shape == "chirp":
        phase = 2 * np.pi * rng.uniform(50, 160) * (t + rng.uniform(-8, 8) * t**2) + rng.uniform(0, 7)
        wave = np.sin(phase) * np.exp(-0.5 * (t / rng.uniform(0.005, 0.02)) ** 2)
    else:
        width_s = rng.uniform(0.003, 0.026) if shape == "narrow" else rng.uniform(0.016, 0.045)
        hz = rng.integers(1, 4) / (2 * width_s) if shape == "narrow" else rng.uniform(40, 90)
        duration_s = width_s * rng.choice([1, 2, rng.uniform(1, 2.4)], p=[0.2, 0.6, 0.2])
        t = t + duration_s / 2
        wave = np.sin(2 * np.pi * hz * t) * ((t >= 0) & (t <= duration_s)) * rng.choice([-1, 1])
    return wave.mean(axis=0).astype(np.float32)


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


def device(rng: np.random.Generator) -> tuple[float, np.ndarray]:
    """A sampling rate, and a matrix that gives a row its look and sometimes that of a low-pass filter."""
    rows, fs = np.eye(SIZE), rng.choice(list(RATES), p=list(RATES.values()))
    if rng.random() < (0.05 if fs == FS else 0.25):
        rows = signal.sosfilt(signal.butter(2, rng.uniform(70, 160), fs=FS, output="sos"), rows)
    if fs < FS:
        slow = signal.resample_poly(rows, fs, FS, axis=1, padtype="edge").astype(np.float32)
        rows = np.empty((SIZE, SIZE), np.float32)
        for row, out in zip(slow, rows, strict=True):
            resample(row, 0.0, fs / FS, out)
    return float(fs), rows.astype(np.float32)


def stretch(rng: np.random.Generator) -> np.ndarray:
    """A matrix that shifts a row and changes its duration a little, sometimes reversing time."""
    step = rng.lognormal(0, 0.07) * rng.choice([1, -1], p=[0.85, 0.15])
    rows = np.empty((SIZE, SIZE), np.float32)
    start = SIZE / 2 * (1 - step) + rng.uniform(-2, 2)
    for row, out in zip(np.eye(SIZE, dtype=np.float32), rows, strict=True):
        resample(row, start, step, out)
    return rows
