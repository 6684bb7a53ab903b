"""From a recording to one template beat for each lead."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.runtime.weights import Networks
from detectors.signal.leads import LIMB, STANDARD, canonical, choose_leads

INDEPENDENT = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
BEAT_S, QRS_S = 0.7, 0.14


class Templates(NamedTuple):
    beats: np.ndarray  # (samples, leads): 700 ms with the R peak in the middle
    fs: float
    leads: tuple[str, ...]

    def select(self, leads: Sequence[str]) -> "Templates":
        if missing := [lead for lead in leads if lead not in self.leads]:
            raise InputError(f"the templates have no lead {', '.join(missing)}")
        return Templates(self.beats[:, [self.leads.index(lead) for lead in leads]], self.fs, tuple(leads))


def twelve_leads(samples: np.ndarray, leads: Sequence[str]) -> np.ndarray:
    """The standard twelve from the eight independent ones, as (samples, 12)."""
    columns = {canonical(lead): samples[:, index] for index, lead in enumerate(leads)}
    if missing := [lead for lead in INDEPENDENT if lead not in columns]:
        raise InputError(f"twelve leads cannot be derived without {', '.join(missing)}")
    limb = {lead: a * columns["I"] + b * columns["II"] for lead, (a, b) in LIMB.items()}
    return np.column_stack([columns.get(lead, limb.get(lead)) for lead in STANDARD])  # type: ignore[misc]


def find_peaks(
    samples: np.ndarray, fs: float, leads: Sequence[str], networks: Networks | None = None
) -> np.ndarray:
    """R peaks in samples. `Monitor` takes the place of the papers' Pan-Tompkins detector."""
    chosen = list(choose_leads(leads))
    monitor = Monitor(fs, [leads[index] for index in chosen], networks=networks)
    events = monitor.push(samples[:, chosen]) + monitor.finish()
    return np.array([event["sample"] for event in events if event["type"] == "beat"], int)


def settle(
    samples: np.ndarray, fs: float, peaks: np.ndarray, *, high_hz: float = 100, mains_hz: float = 50
) -> np.ndarray:
    """Band-pass from 0.5 Hz, notch the mains and harmonics, and subtract a spline through the PR levels."""
    top_hz = min(high_hz, 0.45 * fs)
    sections = [signal.butter(2, [0.5, top_hz], "bandpass", fs=fs, output="sos")]
    for hz in np.arange(mains_hz, 0.49 * fs, mains_hz):
        sections.append(np.concatenate(signal.iirnotch(hz, hz, fs))[None])
    out = signal.sosfiltfilt(np.vstack(sections), samples, axis=0)
    knots = peaks[peaks >= 0.1 * fs] - round(0.08 * fs)
    if len(knots) > 1:
        half = round(0.01 * fs)
        levels = [out[knot - half : knot + half + 1].mean(axis=0) for knot in knots]
        out -= CubicSpline(knots, levels, bc_type="natural")(np.arange(len(out)).clip(knots[0], knots[-1]))
    return out


def select_beats(beats: np.ndarray, least: float = 0.9) -> np.ndarray:
    """Which of one lead's (beats, samples) correlate well with their median. The best one always does.

    >>> t = np.linspace(0, 6, 50)
    >>> select_beats(np.array([np.sin(t), np.sin(t), np.cos(t), 2 * np.sin(t)]))
    array([ True,  True, False,  True])
    """
    centred = beats - beats.mean(axis=1, keepdims=True)
    median = np.median(centred, axis=0)
    likeness = centred @ median / (np.linalg.norm(centred, axis=1) * np.linalg.norm(median) + 1e-30)
    return likeness >= min(least, likeness.max())


def beat_templates(
    samples: np.ndarray,
    fs: float,
    leads: Sequence[str],
    *,
    peaks: np.ndarray | None = None,
    high_hz: float = 100,
    mains_hz: float = 50,
) -> Templates:
    """Filter (samples, leads) in mV, find the beats, and average each lead's well-correlated ones."""
    if samples.ndim != 2 or samples.shape[1] != len(leads):
        raise InputError(f"samples must have the shape (n, {len(leads)}), not {samples.shape}")
    if not np.isfinite(samples).all():
        raise InputError("the papers' filters need a recording without missing samples")
    peaks = find_peaks(samples, fs, leads) if peaks is None else np.asarray(peaks, int)
    half = round(BEAT_S / 2 * fs)
    whole = peaks[(peaks >= half) & (peaks < len(samples) - half)]
    if not len(whole):
        raise InputError("the recording holds no whole beat")
    settled = settle(samples, fs, peaks, high_hz=high_hz, mains_hz=mains_hz)
    stacks = settled[whole[:, None] + np.arange(-half, half + 1)].transpose(2, 0, 1)
    beats = np.column_stack([stack[select_beats(stack)].mean(axis=0) for stack in stacks])
    return Templates(beats, fs, tuple(canonical(lead) or lead for lead in leads))
