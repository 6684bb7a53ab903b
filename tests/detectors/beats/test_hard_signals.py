"""Disturbances that break other detectors. Within 6 s of the end of each, 99% of beats are right again."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from holterd import Monitor, synthesize
from holterd.research.datasets import read_signal
from holterd.research.evaluation.beats.ec57 import read_reference
from tests.support.beats import run, share_right

FS, SECONDS, RECOVERY_S = 360, 180, 6


@pytest.fixture(scope="module", params=["synthetic", "112", "119"])
def heart(request):
    if request.param == "synthetic":
        made = synthesize(SECONDS, fs=FS, seed=3)
        samples, beats, labels = made.samples, made.beats, made.labels
    else:
        reference = read_reference(request.getfixturevalue("data") / "mitdb" / request.param)
        samples = read_signal("mitdb", request.param).samples[: SECONDS * FS]
        beats, labels = reference.samples, reference.classes
    end = beats[beats < (SECONDS - 1) * FS][-1] + FS // 4
    return samples[:end], beats[beats < end], labels[beats < end]


def span(start_s, end_s=None):
    return slice(round(start_s * FS), end_s and round(end_s * FS))


def replace(where, value, lead=slice(None)):
    def disturb(x, beats):
        x[where, lead] = value

    return disturb


def scale(where, factor):
    def disturb(x, beats):
        x[where] *= factor

    return disturb


def pure_noise(x, beats):
    x[:, 1] = np.random.default_rng(0).normal(0, 1, len(x))


def offset(x, beats):
    x += 300


def offset_step(x, beats):
    x[span(60)] += 300


def small(x, beats):
    x *= 0.1 / np.ptp(x[beats[3] - 30 : beats[3] + 30], axis=0).max()


def hum(hz):
    def disturb(x, beats):
        x += 3 * np.sin(2 * np.pi * hz * np.arange(len(x)) / FS)[:, None]

    return disturb


def tall_t_waves(x, beats):
    height = np.ptp(x[beats[3] - 30 : beats[3] + 30], axis=0)
    for beat in beats[:-1]:
        x[beat + 40 : beat + 160] += np.outer(np.exp(-0.5 * (np.arange(-60, 60) / 15) ** 2), 1.2 * height)


def pacing_spikes(x, beats):
    x[np.arange(60 * FS, 90 * FS, 301)] += 5


def atrial_pacing(x, beats):
    x[beats[1:] - round(0.2 * FS)] += 3


# Each with the time at which it ends; 0 where it lasts, and beats must be right all through.
DISTURBANCES = {
    "flat first minute": (replace(span(0, 60), 0), 60),
    "one NaN": (replace(60 * FS, np.nan), 0),
    "40 s of NaN": (replace(span(30, 70), np.nan), 70),
    "infinities": (replace(span(60, 61), [np.inf, -np.inf]), 61),
    "huge numbers": (replace(span(60, 61), 3e38), 61),
    "50 mV spike": (replace(span(60, 60.05), 50), 60.05),
    "50 mV spike while learning": (replace(span(1, 1.05), 50), 1.05),
    "inverted": (scale(span(0), -1), 0),
    "inverted midway": (scale(span(60), -1), 60),
    "first lead dead": (replace(span(0), 0, lead=0), 0),
    "second lead dead": (replace(span(0), 0, lead=1), 0),
    "a lead dies": (replace(span(60), np.nan, lead=0), 60),
    "a lead of noise": (pure_noise, 0),
    "300 mV offset": (offset, 0),
    "300 mV step": (offset_step, 60),
    "QRS of 0.1 mV": (small, 0),
    "gain drops tenfold": (scale(span(60), 0.1), 60),
    "gain rises tenfold": (scale(span(60), 10), 60),
    "50 Hz hum": (hum(50), 0),
    "60 Hz hum": (hum(60.1), 0),
    "tall T waves": (tall_t_waves, 0),
    "pacing spikes": (pacing_spikes, 90),
    "atrial pacing": (atrial_pacing, 0),
}


@pytest.mark.parametrize("name", DISTURBANCES)
def test_beats_recover(heart, name):
    samples, beats, labels = heart
    disturb, end_s = DISTURBANCES[name]
    samples = samples.copy()
    disturb(samples, beats)
    events = run(samples, FS)
    assert share_right(events, beats, labels, FS, end_s + RECOVERY_S, labelled=False) >= 0.99
    assert share_right(events, beats, labels, FS, end_s + RECOVERY_S) >= 0.97


@pytest.mark.parametrize(("fs", "up", "down"), [(100, 5, 18), (512.5, 205, 144), (2000, 50, 9)])
def test_rates(heart, fs, up, down):
    samples, beats, labels = heart
    events = run(resample_poly(samples, up, down, padtype="line"), fs)
    assert share_right(events, np.rint(beats * fs / FS), labels, fs) >= 0.99


@pytest.mark.parametrize("dtype", [np.int16, np.uint16, np.int64, np.float32])
def test_number_types(heart, dtype):
    samples, beats, labels = heart
    events = run((samples * 200 + 2048).astype(dtype), FS, unit="counts")
    assert share_right(events, beats, labels, FS) >= 0.99


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("heart_rate", [25, 250])
def test_extreme_heart_rates(heart_rate, seed):
    heart = synthesize(120, seed=seed, heart_rate=heart_rate, pac=0, pvc=0)
    events = run(heart.samples, heart.fs)
    assert share_right(events, heart.beats, heart.labels, heart.fs, labelled=False) >= 0.99


@pytest.mark.parametrize("filler", ["missing", "flat", "white", "drift", "hum"])
@pytest.mark.parametrize("from_s", [0, 30])
def test_no_beat_in_unreadable_signal(filler, from_s):
    samples, rng = synthesize(150, fs=FS, seed=5).samples, np.random.default_rng(1)
    noise = rng.normal(0, 0.3, samples[span(from_s)].shape)
    wave = np.sin(2 * np.pi * 50 * np.arange(len(noise)) / FS)[:, None]
    drift = (noise.cumsum(0) / 10).round(3)  # in microvolts, as from a converter
    fillers = {"missing": np.nan, "flat": 1.0, "white": noise, "drift": drift, "hum": wave}
    samples[span(from_s)] = fillers[filler]
    invented = [e for e in run(samples, FS) if e["type"] == "beat" and e["sample"] > (from_s + 1) * FS]
    assert len(invented) <= 1


@pytest.mark.parametrize("seed", range(8))
def test_a_device_that_nobody_wears_shows_no_chain_of_beats(seed):
    drift = (np.random.default_rng(seed).normal(0, 0.03, (150 * FS, 2)).cumsum(0)).round(3)
    monitor = Monitor(FS, ("II", "V1"))
    beats = sum(event["type"] == "beat" for event in monitor.push(drift) + monitor.finish())
    assert sum(template["count"] for template in monitor.templates()) <= beats <= 3


def test_empty_and_short_inputs():
    monitor = Monitor(250, ("II", "V1"))
    assert monitor.push([]) == monitor.push(np.empty((0, 2))) == monitor.finish() == []
    for length in (1, 20, 200):
        score = run(synthesize(2).samples[:length], 250)[-1]
        assert (score["type"], score["fibrosis"], score["decided"]) == ("score", None, length)
        assert score["reason"]
