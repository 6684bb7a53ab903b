"""Bouts of atrial flutter and of coarse AF, made from real beats. The recordings have little flutter."""

from typing import NamedTuple

import numpy as np

from detectors.rhythm.flutter_features import LONGEST_CYCLE, SHORTEST_CYCLE, STEP
from detectors.tables import RATE
from holterd.research.training.beats.augment import log_uniform
from holterd.research.training.beats.corpus import Example
from holterd.research.training.beats.restitch import FS, Donor, restitch
from holterd.research.training.beats.rhythms import Timeline
from simulators.synthetic.noise import band_noise

SINUS, FIBRILLATION, FLUTTER = range(3)
SECONDS = 60
TREMBLING = 0.6  # share of the recordings without flutter
CYCLES_S = np.array([SHORTEST_CYCLE, LONGEST_CYCLE]) * STEP / RATE  # all that the engine looks for


class Bouts(NamedTuple):
    example: Example
    rhythm: np.ndarray  # of each sample


def _intervals(rhythm: int, cycle_s: float, rng: np.random.Generator) -> np.ndarray:
    """More than a recording needs. The AV node conducts flutter at one ratio, at several, or with delays."""
    count, mean_s = 4 * SECONDS, log_uniform(rng, 0.45, 1.1)
    if rhythm == SINUS:
        return log_uniform(rng, 0.5, 1.2) * np.exp(rng.normal(0, log_uniform(rng, 0.005, 0.04), count))
    if rhythm == FIBRILLATION or rng.random() < 0.25:
        return 0.55 * mean_s + rng.gamma(4, 0.45 * mean_s / 4, count)
    if rng.random() < 0.5:
        return cycle_s * rng.choice([2, 3, 4, 4, 5]) + np.diff(rng.normal(0, 0.003, count))
    ratios = rng.choice([2, 3, 4, 5, 6], count, p=rng.dirichlet([1.5, 1, 1.5, 0.2, 0.2]))
    return cycle_s * ratios[1:] + np.diff(rng.uniform(0, log_uniform(rng, 0.02, 0.12), count))


def _phase(mean_hz: float, wobble: float, rng: np.random.Generator) -> np.ndarray:
    return 2 * np.pi * np.cumsum(mean_hz * (1 + wobble * band_noise(SECONDS * FS, FS, 0.2, 2, rng))) / FS


def _waves(phase: np.ndarray, fibrillating: bool, rng: np.random.Generator) -> np.ndarray:
    """(samples, 2), with an RMS near 1. Fibrillation keeps changing its size and shape."""
    length = len(phase)
    leads = []
    for _ in range(2):
        steepness, shifts = rng.uniform(0.8, 2.5), rng.normal(0, rng.uniform(0, 1.5), 4)
        own = phase + rng.uniform(0, 2 * np.pi)
        wave = sum(np.sin(k * own + shift) / k**steepness for k, shift in enumerate(shifts, 1))
        swell, disorder = rng.uniform(0.2, 0.8, 2) if fibrillating else rng.uniform(0, 0.25, 2)
        wave = wave * (1 + swell * band_noise(length, FS, 0.1, 1.5, rng))
        leads.append(rng.choice([-1, 1]) * (wave + disorder * band_noise(length, FS, 3, 10, rng)))
    return np.column_stack(leads)


def _tremor(rng: np.random.Generator) -> np.ndarray:
    """Waves like flutter's, mostly in one lead, which the beats do not keep step with."""
    waves = _waves(_phase(1 / rng.uniform(*CYCLES_S), log_uniform(rng, 0.002, 0.07), rng), False, rng)
    return waves * rng.permutation([1, rng.uniform(0, 0.2)]) * log_uniform(rng, 0.004, 0.03)


def bouts(normal: Donor, ectopic: Donor, rng: np.random.Generator) -> Bouts:
    """A minute in which the three rhythms take turns."""
    cycle_s, times_s, rhythms = rng.uniform(*CYCLES_S), [0.4], [SINUS]
    phases = {
        FIBRILLATION: _phase(rng.uniform(4.8, 8), rng.uniform(0.15, 0.3), rng),
        FLUTTER: _phase(1 / cycle_s, log_uniform(rng, 0.002, 0.07), rng),
    }
    clock_s, atrial_s = np.arange(SECONDS * FS) / FS, phases[FLUTTER] * cycle_s / (2 * np.pi)
    while times_s[-1] < SECONDS - 3:
        rhythm = int(rng.choice(3, p=[0.3, 0.25, 0.45]))
        beats_s = times_s[-1] + np.cumsum(_intervals(rhythm, cycle_s, rng))
        if rhythm == FLUTTER:  # the beats keep step with the waves
            beats_s = np.interp(
                beats_s - times_s[-1] + np.interp(times_s[-1], clock_s, atrial_s), atrial_s, clock_s
            )
        beats_s = beats_s[beats_s < min(times_s[-1] + log_uniform(rng, 8, 60), SECONDS - 1)]
        times_s, rhythms = [*times_s, *beats_s], rhythms + [rhythm] * len(beats_s)
    labels = np.where(rng.random(len(times_s)) < rng.choice([0, 0, 0.08]), "V", "N")
    example = restitch(
        rng, Timeline(np.array(times_s), labels, np.array(rhythms) != SINUS), SECONDS, normal, ectopic
    )
    by_sample = np.array([*rhythms, SINUS])[np.searchsorted(times_s, clock_s)]
    sizes = np.ptp(normal.complexes.mean(axis=0), axis=0) * rng.permutation([1, log_uniform(rng, 0.1, 1)])
    for rhythm, (smallest, largest) in ((FIBRILLATION, (0.01, 0.08)), (FLUTTER, (0.025, 0.16))):
        waves = _waves(phases[rhythm], rhythm == FIBRILLATION, rng) * log_uniform(rng, smallest, largest)
        during = np.convolve(by_sample == rhythm, np.ones(FS // 10) / (FS // 10), "same")
        example.samples[:] += during[:, None] * sizes * waves
    if rng.random() < TREMBLING and not (by_sample == FLUTTER).any():
        example.samples[:] += sizes.max() * _tremor(rng)
    return Bouts(example, by_sample)
