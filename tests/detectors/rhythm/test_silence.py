"""Asystole against lost contact, with simple signals spliced into real and synthetic ECG."""

import numpy as np
import pytest

from holterd.research.datasets import Signal, read_signal
from simulators.synthetic import Segment, compose, synthesize
from tests.support.alerts import alerts, between_sinus, kinds, run

ONSET_S, END_S = 30, 45
CARDIAC = {"asystole", "vf", "vt", "pause", "bradycardia"}


@pytest.fixture(scope="module", params=["synthetic", "mitdb/101", "mitdb/119", "mitdb/107", "svdb/800"])
def recording(request):
    if request.param == "synthetic":
        heart = synthesize(70, fs=200)
        return Signal(heart.samples, heart.fs, heart.leads)
    request.getfixturevalue("data")
    signal = read_signal(*request.param.split("/"))
    return signal._replace(samples=signal.samples[: int(70 * signal.fs)])


@pytest.fixture(params=["two leads", "one lead", "counts"])
def splice(request, recording):
    """Replaces a stretch by `make(time_s, baseline, noise)`, and gives the alerts that overlap it."""
    width = 1 if request.param == "one lead" else 2
    signal = recording._replace(samples=recording.samples[:, :width], leads=recording.leads[:width])

    def splice(make, end_s=END_S):
        samples, first, stop = signal.samples.copy(), int(ONSET_S * signal.fs), int(end_s * signal.fs)
        noise = np.random.default_rng(0).standard_normal((stop - first, width))
        baseline = np.median(samples[first - 500 : first], axis=0)
        samples[first:stop] = make(np.arange(stop - first)[:, None] / signal.fs, baseline, noise)
        if request.param == "counts":
            found = alerts(signal, np.round(samples * 400 + 2048), unit="counts")
        else:
            found = alerts(signal, samples)
        return {a.kind: a for a in reversed(found) if a.span.end_s > ONSET_S + 0.5 and a.span.start_s < end_s}

    return splice


def p_waves(time_s):
    return 0.12 * np.exp(-0.5 * ((time_s % 0.8 - 0.4) / 0.025) ** 2)


LOST = {
    "zeros": (lambda t, base, noise: 0, "lead_off"),
    "held": (lambda t, base, noise: base, "lead_off"),
    "rail": (lambda t, base, noise: 5.0, "lead_off"),
    "noisy rail": (lambda t, base, noise: 20 + 0.01 * noise, "lead_off"),
    "rail to rail": (lambda t, base, noise: 5 * np.sign(np.sin(2 * t + 1)), "lead_off"),
    "hum": (lambda t, base, noise: 0.5 * np.sin(2 * np.pi * 50 * t) + 0.01 * noise, "lead_off"),
    "pulled off": (lambda t, base, noise: 25 * np.exp(-4 * t) + 0.01 * noise, "lead_off"),
    "missing": (lambda t, base, noise: np.nan, "gap"),
    "white noise": (lambda t, base, noise: base + 1.5 * noise, "noise"),
}
STILL = {
    "quiet": lambda t, base, noise: base + 0.008 * noise,
    "noisier, at 0 mV": lambda t, base, noise: 0.025 * noise,
    "breathing": lambda t, base, noise: base + 0.08 * np.sin(1.6 * t) + 0.01 * noise,
    "P waves": lambda t, base, noise: base + p_waves(t) + 0.008 * noise,
}


@pytest.mark.parametrize("name", LOST)
def test_lost_signal_is_a_technical_alert_and_never_a_cardiac_one(splice, name):
    make, kind = LOST[name]
    found = splice(make)
    assert kind in found
    assert not CARDIAC & found.keys()


@pytest.mark.parametrize("name", STILL)
def test_a_still_baseline_is_asystole_until_the_beats_return(splice, name):
    found = splice(STILL[name])
    assert found["asystole"].active.start_s <= ONSET_S + 6
    assert found["asystole"].span == pytest.approx((ONSET_S, END_S), abs=2)
    assert not {"lead_off", "noise", "vf", "pause"} & found.keys()


@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.parametrize("seconds", [1.7, 3])
def test_a_short_loss_is_no_pause(splice, value, seconds):
    assert not CARDIAC & splice(lambda *_: value, ONSET_S + seconds).keys()


def test_a_short_stillness_is_a_pause(splice):
    found = splice(STILL["quiet"], ONSET_S + 1.8)
    assert "pause" in found and "asystole" not in found


def test_p_waves_show_that_the_electrodes_survived_a_jolt(splice):
    assert "asystole" in splice(lambda t, base, noise: 25 * np.exp(-4 * t) + p_waves(t) + 0.008 * noise)


def test_a_sine_wave_is_flutter(splice):
    assert (
        splice(lambda t, base, noise: base + 0.5 * np.sin(2 * np.pi * 5 * t))["vf"].active.start_s
        <= ONSET_S + 6
    )


def test_beats_that_shrink_are_not_asystole(recording):
    samples = recording.samples - np.median(recording.samples, axis=0)
    samples[int(ONSET_S * recording.fs) :] *= 0.2
    assert "asystole" not in kinds(recording, samples)


@pytest.mark.parametrize(("noise_mv", "kind"), [(0, "lead_off"), (0.01, "lead_off"), (0.3, "noise")])
def test_a_device_that_was_never_worn(noise_mv, kind):
    samples = noise_mv * np.random.default_rng(0).standard_normal((60 * 250, 2))
    found = kinds(Signal(samples, 250, ("II", "V1")))
    assert found[-1] == kind and not CARDIAC & set(found)


def test_one_lead_off_is_a_low_alert_and_the_other_still_sees_asystole():
    heart = between_sinus(Segment(10), Segment(12, "asystole"))
    samples = heart.samples.copy()
    samples[15 * 250 :, 1] = 0
    raised = [e for e in run(heart, samples) if e["type"] == "alert" and e["state"] == "raised"]
    assert [(e["kind"], e["priority"]) for e in raised] == [("lead_off", "low"), ("asystole", "high")]
    assert raised[0]["evidence"]["lead"] == 1


def test_asystole_is_not_cleared_by_the_loss_of_the_leads():
    found = alerts(between_sinus(Segment(10, "asystole"), Segment(15, "lead_off")))
    assert [alert.kind for alert in found] == ["asystole", "lead_off"]
    assert found[0].span.end_s == pytest.approx(45, abs=2)


@pytest.mark.parametrize("off", ["missing", "flat"])
def test_asystole_that_began_unseen_is_raised_once_the_signal_is_back(off):
    assert "asystole" in kinds(between_sinus(Segment(10, "lead_off", off=off), Segment(12, "asystole")))


def test_a_recording_that_begins_in_vf_and_ends_in_asystole():
    assert kinds(compose([Segment(20, "vf"), Segment(15, "asystole")])) == ["vf", "asystole"]


def test_strong_hum_over_a_readable_ecg_is_no_lost_lead():
    assert kinds(synthesize(40, hum=5)) == []
