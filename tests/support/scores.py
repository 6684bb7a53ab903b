"""ECG with a known beat, and windows of it, for the tests of the scores."""

import numpy as np

from detectors.monitor import Monitor
from detectors.tables import BEAT, LABELS, RATE, SECOND
from detectors.window import Window
from holterd.methods import Surrogate, add_surrogate
from simulators.synthetic import synthesize

BURST = Surrogate(amplitude=0.2, hz=65, duration_s=0.05, centre_s=0.005, leads=(0,))


def bump(t, at_s, width_s):
    return np.exp(-0.5 * ((t - at_s) / width_s) ** 2)


def plain_beat(t):
    """(samples, 2) at times from the R peak."""
    waves = [bump(t, -0.2, 0.02), bump(t, -0.024, 0.006), bump(t, 0, 0.009), bump(t, 0.026, 0.008)]
    return np.stack([*waves, bump(t, 0.26, 0.04)], axis=1) @ np.array(
        [[0.12, 0.05], [-0.1, 0.2], [1.2, -0.5], [-0.25, -0.7], [0.3, 0.15]]
    )


def beat_times(seconds, seed=0):
    times = 0.6 + np.cumsum(np.random.default_rng(seed).uniform(0.8, 0.95, int(seconds / 0.8)))
    return times[times < seconds - 0.5]


def draw(times_s, seconds, fs, beat=plain_beat):
    t = np.arange(round(seconds * fs)) / fs
    samples = np.zeros((len(t), 2))
    for time_s in times_s:
        near = slice(*t.searchsorted([time_s - 0.4, time_s + 0.6]))
        samples[near] += beat(t[near] - time_s)
    return samples


def window_of(samples, fs, times_s, labels=None, leads=("II", "V1"), calibrated=True):
    beats = np.zeros(len(times_s), BEAT)
    beats["position"], beats["rr_s"] = np.asarray(times_s) * RATE, np.diff(times_s, prepend=np.nan)
    beats["label"] = [LABELS.index(label) for label in labels or "N" * len(beats)]
    ecg, wide = np.zeros((2, 0), np.float32), np.ascontiguousarray(samples, np.float32)
    seconds = np.zeros(0, SECOND)
    return Window(0, leads, calibrated, fs, ecg, wide, float(fs), 0.0, beats, seconds, None, frozenset())


def heart(seconds=10, fs=500, seed=0, wave=None, **options):
    made = synthesize(seconds, fs=fs, seed=seed, **{"pac": 0, "pvc": 0} | options)
    return add_surrogate(made.samples, fs, made.beats, wave) if wave else made.samples


def run(samples, fs=500, leads=("II", "V1"), **options):
    monitor = Monitor(fs, leads, **options)
    return monitor.push(samples) + monitor.finish()


def last_score(samples, fs=500, leads=("II", "V1"), **options):
    return [event for event in run(samples, fs, leads, **options) if event["type"] == "score"][-1]
