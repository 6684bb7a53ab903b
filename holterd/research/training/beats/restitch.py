"""New recordings from real beats: a patient's own P waves and QRS complexes, laid on another rhythm."""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, lfilter, sosfiltfilt
from scipy.signal.windows import tukey

from holterd.research.evaluation.beats.ec57 import Beats
from holterd.research.training.beats.augment import log_uniform, noise
from holterd.research.training.beats.corpus import Example
from holterd.research.training.beats.rhythms import BLOCKED, BLOCKED_PAC, ESCAPE, Timeline

FS = 250
P_S, SPLIT_S, ST_S, T_S = 0.32, 0.07, 0.07, 0.55  # before R, before R, after R, after R
WIDE_SPLIT_S = 0.13


class Donor(NamedTuple):
    """Beats of one kind from one patient. Each part starts and ends at zero."""

    p_waves: np.ndarray  # (beats, samples, 2), ending `lead_in` samples before R
    complexes: np.ndarray  # QRS and T, starting there
    lead_in: int
    rr_s: float
    label: str
    patients: frozenset[str]
    foreign: bool = False  # PVCs of another heart, to be scaled to the one that they are put in


def _cut(signal: np.ndarray, fs: float, peaks: np.ndarray, first_s: float, last_s: float) -> np.ndarray:
    """The same span of each beat at FS, by cubic interpolation, less the line between its ends."""
    places = peaks[:, None] + np.arange(round(first_s * FS), round(last_s * FS)) * fs / FS
    whole = places.astype(int)
    t = (places - whole)[..., None]
    a, b, c, d = (signal[whole + k] for k in (-1, 0, 1, 2))
    parts = b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
    ramp = np.linspace(0, 1, parts.shape[1])[:, None]
    return (
        parts - parts[:, :2].mean(1, keepdims=True) * (1 - ramp) - parts[:, -2:].mean(1, keepdims=True) * ramp
    )


def donor(example: Example, label: str, fewest: int = 3) -> Donor | None:
    """The example's beats with this label that stand clear of their neighbours, if it has a few."""
    peaks, classes, fs = example.beats.samples, example.beats.classes, example.fs
    before, after = np.diff(peaks)[:-1] / fs, np.diff(peaks)[1:] / fs
    inside = (peaks[1:-1] > fs / 2) & (peaks[1:-1] < len(example.samples) - fs)
    usable = (classes[1:-1] == label) & (after > 0.6) & inside & example.beats.scored(peaks[1:-1])
    if label != "V":
        usable &= (before > 0.6) & (classes[:-2] == label)
    if usable.sum() < fewest:
        return None
    peaks, rr_s = peaks[1:-1][usable][:120], float(np.median(before[usable]))
    signal = sosfiltfilt(butter(1, 0.5, "high", fs=fs, output="sos"), example.samples, axis=0)
    split_s = SPLIT_S if label == "N" else WIDE_SPLIT_S
    p_s = min(P_S, max(np.quantile(before[usable], 0.2) - 0.42, 0.22))
    t_s = min(T_S, np.quantile(after[usable], 0.2) - 0.22)
    p_waves, complexes = _cut(signal, fs, peaks, -p_s, -split_s), _cut(signal, fs, peaks, -split_s, t_s)
    return Donor(p_waves, complexes, round(split_s * FS), rr_s, label, example.patients)


def as_paced(ventricular: Donor, rng: np.random.Generator) -> Donor:
    """Ventricular beats behind a pacing spike, which is what a paced beat is."""
    complexes, mean = ventricular.complexes.copy(), ventricular.complexes.mean(axis=0)
    size = np.abs(mean / np.ptp(mean, axis=0)).max(axis=1)
    onset = max(int(np.argmax(size > 0.2)) - int(rng.integers(2, 10)), 0)
    spike = np.ptp(mean, axis=0) * log_uniform(rng, 0.3, 3) * rng.normal(0, 1, 2)
    complexes[:, onset] += rng.uniform(0.5, 1, (len(complexes), 1)) * spike
    complexes[:, onset + 1] += rng.uniform(-0.5, 0.6) * spike
    p_waves = np.zeros_like(ventricular.p_waves)
    return ventricular._replace(p_waves=p_waves, complexes=complexes, rr_s=0.8, label="Q")


def as_blocked(ventricular: Donor, normal: Donor, rng: np.random.Generator) -> Donor:
    """Ventricular beats behind another's P waves: a bundle-branch block as wide as any paced beat."""
    gain = np.ptp(ventricular.complexes.mean(axis=0), axis=0) / np.ptp(normal.complexes.mean(axis=0), axis=0)
    p_waves = normal.p_waves[rng.integers(len(normal.p_waves), size=len(ventricular.complexes))] * gain
    patients = ventricular.patients | normal.patients
    return ventricular._replace(p_waves=p_waves, rr_s=0.8, label="N", patients=patients)


def _mixing(rng: np.random.Generator, spread: float) -> np.ndarray:
    return np.eye(2) * np.exp(rng.normal(0, spread / 2, 2)) + rng.normal(0, spread, (2, 2))


def as_nearby_focus(normal: Donor, rng: np.random.Generator) -> Donor:
    """PVCs that are only a little wider and taller than the patient's own beat, and turned a little."""
    length, wider = normal.complexes.shape[1], rng.uniform(1.1, 1.4)
    places = np.arange(0, length - 1, 1 / wider)
    complexes = np.apply_along_axis(
        lambda wave: np.interp(places, np.arange(length), wave), 1, normal.complexes
    )
    complexes = complexes @ _mixing(rng, log_uniform(rng, 0.1, 0.35)) * rng.uniform(1, 1.7)
    return normal._replace(complexes=complexes, lead_in=round(normal.lead_in * wider), label="V")


def _strain(timeline: Timeline, rng: np.random.Generator) -> np.ndarray:
    """For each beat, from 0 at the first beats' rate to 1 after a while at a far higher one."""
    intervals_s = np.diff(timeline.times_s, prepend=2 * timeline.times_s[0] - timeline.times_s[1])
    haste = np.clip((np.median(intervals_s[:8]) / intervals_s - 1.1) / 0.5, 0, 1)
    rate = log_uniform(rng, 0.02, 0.5)
    return lfilter([rate], [1, rate - 1], haste)


def _add(signal: np.ndarray, first: int, part: np.ndarray) -> None:
    if first >= 0 and first + len(part) <= len(signal):
        signal[first : first + len(part)] += part


def _at_rate(complex_: np.ndarray, lead_in: int, factor: float) -> np.ndarray:
    """The complex with its ST segment and T wave stretched."""
    start = lead_in + int(ST_S * FS)
    places = np.arange(start, len(complex_) - 1, 1 / factor)
    whole = places.astype(int)
    tail = complex_[whole] + (places - whole)[:, None] * (
        complex_[np.minimum(whole + 1, len(complex_) - 1)] - complex_[whole]
    )
    return np.concatenate([complex_[:start], tail])


def _f_waves(rng: np.random.Generator, length: int) -> np.ndarray:
    wobble = np.interp(np.arange(length), np.arange(0, length, 30), rng.standard_normal(-(-length // 30)))
    phase = 2 * np.pi * np.cumsum(rng.uniform(4, 8) + rng.uniform(0.2, 2) * wobble) / FS
    return np.stack(
        [np.sin(phase + shift) + 0.4 * np.sin(2 * phase) for shift in rng.uniform(0, 6, 2)], axis=1
    )


def restitch(
    rng: np.random.Generator,
    timeline: Timeline,
    seconds: float,
    normal: Donor,
    ectopic: Donor,
    strained: bool = False,
) -> Example:
    """A `strained` heart's ST segment shifts, and its QRS changes size, while it is fast."""
    signal = np.zeros((int(seconds * FS), 2))
    height = np.ptp(normal.complexes.mean(axis=0), axis=0)
    mean_p = normal.p_waves.mean(axis=0)
    sinus_p = mean_p * (np.exp(rng.normal(0.4, 0.5, 2)) if rng.random() < 0.4 else 1)
    if rng.random() < 0.08:  # a junctional rhythm, or leads that show no P wave
        sinus_p = 0.1 * sinus_p
    ectopic_p = sinus_p @ (_mixing(rng, log_uniform(rng, 0.1, 1)) * rng.choice([1, 1, 0.3, -0.8]))
    ectopic_p += np.gradient(mean_p, axis=0) * rng.normal(0, 4, 2)
    pr_change, aberration = int(rng.normal(0, 4)), _mixing(rng, log_uniform(rng, 0.01, 0.12))
    v_height = np.maximum(np.ptp(ectopic.complexes.mean(axis=0), axis=0), 1e-9)  # a lead may be flat
    v_gain = height / v_height * np.exp(rng.normal(0.15, 0.35, 2))
    v_gain = v_gain * rng.choice([-1, 1], 2) if ectopic.foreign else np.ones(2)
    peaks = np.rint(timeline.times_s * FS).astype(int)
    recent_s = np.convolve(np.diff(timeline.times_s, append=timeline.times_s[-1] + 0.8), [0.4, 0.3, 0.3])
    conducted = ~np.isin(timeline.labels, (BLOCKED, BLOCKED_PAC))
    if strained:
        strain, swelling = _strain(timeline, rng), rng.normal(0, 0.3, 2)
        shift = np.outer(tukey(int(rng.uniform(0.14, 0.22) * FS), 0.5), height * rng.normal(0, 0.35, 2))
    for i, (peak, label) in enumerate(zip(peaks, timeline.labels, strict=True)):
        source, factor = ectopic if label == "V" else normal, np.sqrt(recent_s[max(i, 2)] / normal.rr_s)
        k = i % len(source.complexes) if len(source.complexes) > 20 else rng.integers(len(source.complexes))
        complex_ = _at_rate(source.complexes[k], source.lead_in, float(np.clip(factor, 0.4, 1.15)))
        if conducted[i]:
            complex_ = (
                complex_ * v_gain if label == "V" else complex_ @ aberration if label == "S" else complex_
            )
            if label == "V" and len(source.complexes) < 3:  # no two real ones are quite alike
                complex_ = complex_ @ _mixing(rng, 0.06)
            if strained and label != "V":
                complex_ = complex_ * np.exp(swelling * strain[i])
                _add(signal, peak + FS // 100, strain[i] * shift)
            _add(signal, peak - source.lead_in, complex_)
        if label != "V":
            absent, early = timeline.af[i] or label == ESCAPE, label in ("S", BLOCKED_PAC)
            p_wave = source.p_waves[k] - mean_p + (0 if absent else ectopic_p if early else sinus_p)
            _add(signal, peak - source.lead_in - len(p_wave) + pr_change * (label == "S"), p_wave)
    if timeline.af.any():
        fibrillating = np.interp(np.arange(len(signal)), peaks, timeline.af.astype(float))
        signal += (
            fibrillating[:, None] * _f_waves(rng, len(signal)) * height * np.exp(rng.normal(-3.8, 0.7, 2))
        )
    for lead in range(2):
        for kind, loudest in (("ma", 0.02), ("bw", 0.03)):
            signal[:, lead] += (
                height[lead] * log_uniform(rng, 0.002, loudest) * noise(rng, len(signal), FS, kind)
            )
    classes = np.where(timeline.labels == ESCAPE, "S", timeline.labels)
    classes = np.where((classes != "V") & (normal.label == "Q"), "Q", classes)
    beats = Beats(peaks[conducted], classes[conducted])
    return Example(signal.astype(np.float32), FS, beats, normal.patients | ectopic.patients)
