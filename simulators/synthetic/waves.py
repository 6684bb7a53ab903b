"""Drawing beats, and the rhythms that have none."""

from collections.abc import Sequence

import numpy as np

from simulators.synthetic.noise import band_noise, fade
from simulators.synthetic.patient import Patient, Wave
from simulators.synthetic.timing import Beat

REACH = 3.6  # standard deviations of a bell that are drawn
BATCH = 2048  # beats drawn at once


def draw_beats(
    signal: np.ndarray, fs: float, beats: Sequence[Beat], patient: Patient, rng: np.random.Generator
) -> None:
    """Adds P, QRS and T waves to `signal`, whose shape is (n, leads)."""
    if not beats:
        return
    times_s, _, atria, ventricles, fragmentation = (np.array(column) for column in zip(*beats, strict=True))
    breath = np.sin(2 * np.pi * patient.breath_hz * times_s + 1)
    sizes = 1 + np.outer(breath, patient.breath_depth) + rng.normal(0, 0.012, (len(beats), signal.shape[1]))
    beating_s = times_s[ventricles != ""]
    stretch = (
        np.interp(times_s, beating_s, _repolarization(beating_s)) if len(beating_s) else np.ones(len(beats))
    )
    unstretched = np.ones(len(beats))

    def draw(
        waves: list[Wave], chosen: np.ndarray, at_s: np.ndarray, by: np.ndarray, size: np.ndarray
    ) -> None:
        rows = np.flatnonzero(chosen)
        for first in range(0, len(rows), BATCH):
            batch = rows[first : first + BATCH]
            for wave in waves:
                _add_wave(signal, fs, wave, at_s[batch], by[batch], size[batch])

    for name, waves in patient.atria.items():
        pr_s = patient.pr_s * (0.88 if name == "ectopic" else 1) * np.minimum(stretch, 1) ** 0.4
        draw(waves, atria == name, times_s - pr_s + 0.01, unstretched, sizes)
    for name, shape in patient.ventricles.items():
        chosen = ventricles == name
        for wave in shape.qrs:
            varied = sizes * rng.normal(1, 0.05 if name == "ectopic" else 0.015, (len(beats), 1))
            draw([wave], chosen, times_s, unstretched, varied)
        draw(shape.t, chosen, times_s, stretch, sizes * rng.normal(1, 0.03, (len(beats), 1)))
    notched = (fragmentation > 0) & ~np.isin(ventricles, ("ectopic", ""))
    draw(patient.notches, notched, times_s, unstretched, sizes * fragmentation[:, None])


def _repolarization(times_s: np.ndarray) -> np.ndarray:
    """How each beat's QT compares with that at a rate of 60: it follows the last few intervals."""
    if len(times_s) < 2:
        return np.ones(len(times_s))
    rr_s = np.clip(np.diff(times_s), 0.2, 1.8)
    weights = np.array([0.35, 0.25, 0.15, 0.1, 0.08, 0.07])
    return np.convolve(np.pad(rr_s, (len(weights), 0), mode="edge"), weights, "valid") ** 0.45


def _add_wave(
    signal: np.ndarray, fs: float, wave: Wave, times_s: np.ndarray, stretch: np.ndarray, sizes: np.ndarray
) -> None:
    narrowest_s = 0.5 / fs  # a recorder's anti-alias filter spreads anything sharper
    rise_s, fall_s = max(wave.rise_s, narrowest_s), max(wave.fall_s, narrowest_s)
    peaks_s = times_s + wave.peak_s * stretch
    reach = REACH * stretch.max() * fs
    index = np.rint(peaks_s * fs).astype(int)[:, None] + np.arange(
        -int(reach * rise_s) - 1, int(reach * fall_s) + 2
    )
    offset_s = (index / fs - peaks_s[:, None]) / stretch[:, None]
    bells = np.exp(-0.5 * (offset_s / np.where(offset_s < 0, rise_s, fall_s)) ** 2) * (wave.rise_s / rise_s)
    inside = (index >= 0) & (index < len(signal))
    for lead, height in enumerate(wave.height):
        np.add.at(signal[:, lead], index[inside], (bells * (height * sizes[:, lead, None]))[inside])


def f_waves(length: int, fs: float, patient: Patient, rng: np.random.Generator) -> np.ndarray:
    """Atrial fibrillation: a saw-tooth that keeps changing its rate and size."""
    phase = _phase(length, fs, patient.f_wave_hz, 0.9, rng)
    wave = sum(np.sin(harmonic * phase) / harmonic**1.5 for harmonic in (1, 2, 3))
    wave = wave * (1 + 0.35 * band_noise(length, fs, 0.1, 1.5, rng))
    disorder = np.column_stack([band_noise(length, fs, 4, 10, rng) for _ in patient.f_wave])
    return (np.outer(wave, patient.f_wave) + 0.012 * disorder) * fade(length, fs, 0.1)


def flutter_waves(length: int, fs: float, heart_rate: float, patient: Patient) -> np.ndarray:
    """Atrial flutter near 300 a minute, of which every second, third or fourth wave is conducted."""
    phase = 2 * np.pi * max(1, round(300 / heart_rate)) * heart_rate / 60 * np.arange(length) / fs
    wave = sum(np.sin(harmonic * phase) / harmonic**1.5 for harmonic in (1, 2, 3, 4))
    return np.outer(wave, patient.flutter_wave) * fade(length, fs, 0.1)


def ventricular_waves(
    length: int, fs: float, rate: float, leads: int, rng: np.random.Generator, *, chaotic: bool
) -> np.ndarray:
    """Ventricular flutter is nearly a sine. Fibrillation wanders in rate, size and direction."""
    phase = _phase(length, fs, rate / 60, 0.6 if chaotic else 0.05, rng)
    size, disorder = (0.45, 1.0) if chaotic else (0.9, 0.1)
    columns = []
    for _ in range(leads):
        own = phase + rng.uniform(0, 2 * np.pi) + 0.6 * disorder * band_noise(length, fs, 0.1, 1.2, rng)
        envelope = np.exp(0.3 * disorder * band_noise(length, fs, 0.15, 1.2, rng))
        wave = envelope * (np.sin(own) + 0.16 * np.sin(2 * own + 1))
        columns.append(
            size * rng.uniform(0.8, 1.3) * (wave + 0.22 * disorder * band_noise(length, fs, 2, 9, rng))
        )
    return np.column_stack(columns) * fade(length, fs, 0.15)


def _phase(length: int, fs: float, mean_hz: float, spread_hz: float, rng: np.random.Generator) -> np.ndarray:
    return 2 * np.pi * np.cumsum(mean_hz + spread_hz * band_noise(length, fs, 0.1, 2, rng)) / fs
