"""From a timeline, or from given beats, to samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from detectors.errors import InputError
from simulators.synthetic import waves
from simulators.synthetic.noise import add_background, disturb
from simulators.synthetic.patient import Patient
from simulators.synthetic.segments import Segment
from simulators.synthetic.timing import Beat, Conductor, origin

LEADS = ("II", "V1")


class Synthetic(NamedTuple):
    samples: np.ndarray  # (n, leads) float32, mV
    fs: float
    leads: tuple[str, ...]
    beats: np.ndarray  # sample of each R peak that the signal shows
    labels: np.ndarray  # "N", "S", "V" or "Q" for each


def synthesize(
    seconds: float,
    *,
    fs: float = 250,
    seed: int = 0,
    heart_rate: float | None = None,
    pac: float = 0.03,
    pvc: float = 0.03,
    rhythm: str = "sinus",
    leads: Sequence[str] = LEADS,
    **options: Any,
) -> Synthetic:
    """One rhythm, at its usual rate (70 for sinus) unless told. `options` are fields of `Segment`."""
    segment = Segment(seconds, rhythm, heart_rate, pac, pvc, **options)
    return compose([segment], fs=fs, seed=seed, leads=leads)


def compose(
    segments: Sequence[Segment], *, fs: float = 250, seed: int = 0, leads: Sequence[str] = LEADS
) -> Synthetic:
    """One patient going through the segments in turn."""
    patient, rng = Patient(seed, leads), np.random.default_rng([seed, 1])
    beats = Conductor(patient, rng).play(segments)
    edges = np.rint(np.cumsum([0, *(segment.seconds for segment in segments)]) * fs).astype(int)
    signal = _draw(edges[-1], fs, beats, patient, rng)
    visible = np.ones(len(signal), bool)
    for segment, first, last in zip(segments, edges, edges[1:], strict=False):
        part = signal[first:last]
        if segment.only_lead not in (None, *range(len(leads))):
            raise InputError(f"only_lead must be from 0 to {len(leads) - 1}, not {segment.only_lead}")
        if segment.rhythm == "af":
            part += waves.f_waves(len(part), fs, patient, rng)
        elif segment.rhythm == "atrial_flutter":
            part += waves.flutter_waves(len(part), fs, segment.rate, patient)
        elif segment.rhythm in ("vf", "ventricular_flutter"):
            chaotic = segment.rhythm == "vf"
            part += waves.ventricular_waves(len(part), fs, segment.rate, len(leads), rng, chaotic=chaotic)
        elif segment.rhythm == "lead_off" and (segment.only_lead is None or len(leads) == 1):
            visible[first:last] = False
        disturb(part, fs, segment, rng)
    return _result(signal, fs, leads, beats, visible)


def render(
    times_s: Sequence[float] | np.ndarray,
    labels: Sequence[str] | np.ndarray,
    af: Sequence[bool] | np.ndarray | None = None,
    *,
    seconds: float | None = None,
    fs: float = 250,
    seed: int = 0,
    leads: Sequence[str] = LEADS,
    **options: Any,
) -> Synthetic:
    """Draws given beats. One flagged in `af` has f waves before it in place of a P wave.

    `options` are the noise, `block` and `fragmentation` of `Segment`.

    >>> render([0.5, 1.3, 1.8, 2.9], "NNVN", fs=100).beats.tolist()
    [50, 130, 180, 290]
    """
    times_s = np.asarray(times_s, float)
    af = np.zeros(len(times_s), bool) if af is None else np.asarray(af, bool)
    if not len(times_s) == len(labels) == len(af) or not set(labels) <= set("NSVQ"):
        raise InputError("each beat needs a time, a label among N, S, V and Q, and an AF flag if any has one")
    if not np.all(np.diff(times_s, prepend=0) >= 0):
        raise InputError("beat times must rise from 0")
    segment = Segment(times_s.max(initial=0) + 1 if seconds is None else seconds, **options)
    patient, rng = Patient(seed, leads), np.random.default_rng([seed, 1])
    beats = [
        Beat(time_s, label, *origin(label, sinus=not flag, block=segment.block), segment.fragmentation)
        for time_s, label, flag in zip(times_s, labels, af, strict=True)
    ]
    signal = _draw(round(segment.seconds * fs), fs, beats, patient, rng)
    previous = np.rint(np.concatenate([[0], times_s[:-1], [segment.seconds]]) * fs).astype(int)
    for first, last in np.flatnonzero(np.diff(af, prepend=False, append=False)).reshape(-1, 2):
        part = signal[previous[first] : previous[last]]
        part += waves.f_waves(len(part), fs, patient, rng)
    disturb(signal, fs, segment, rng)
    return _result(signal, fs, leads, beats, np.ones(len(signal), bool))


def _draw(
    length: int, fs: float, beats: list[Beat], patient: Patient, rng: np.random.Generator
) -> np.ndarray:
    if not 0 < fs < np.inf:
        raise InputError(f"fs must be above 0, not {fs}")
    signal = np.zeros((length, len(patient.f_wave)), order="F")
    waves.draw_beats(signal, fs, beats, patient, rng)
    add_background(signal, fs, patient.breath_hz, rng)
    return signal


def _result(
    signal: np.ndarray, fs: float, leads: Sequence[str], beats: list[Beat], visible: np.ndarray
) -> Synthetic:
    beats = [beat for beat in beats if beat.ventricles]
    peaks = np.rint([beat.time_s * fs for beat in beats]).astype(np.int64)
    labels = np.array([beat.label for beat in beats], "U1")
    shown = np.append(visible, False)[np.minimum(peaks, len(signal))]
    return Synthetic(np.ascontiguousarray(signal, np.float32), fs, tuple(leads), peaks[shown], labels[shown])
