import numpy as np
import pytest

from detectors.scores.average import FS, LENGTH, R_INDEX, average_beat
from tests.support.scores import beat_times, bump, draw, plain_beat, window_of

GRID_S = (np.arange(LENGTH) - R_INDEX) / FS
TIMES = beat_times(30)


def error_mv(average, beat=plain_beat, leads=(0, 1)):
    """The largest error from P to T, at the best common shift of up to 6 ms."""
    span = slice(R_INDEX - 140, R_INDEX + 200)
    shifted = (beat(GRID_S[span] + shift_s).T for shift_s in np.linspace(-0.006, 0.006, 121))
    return min(np.abs(average.waveform[:, span] - truth)[list(leads)].max() for truth in shifted)


@pytest.mark.parametrize("fs", [128, 250, 333.3, 500, 720])
def test_recovers_the_beat_from_jittered_peaks(fs):
    found = TIMES + np.random.default_rng(1).uniform(-0.012, 0.012, len(TIMES))
    average = average_beat(window_of(draw(TIMES, 30, fs), fs, found))
    assert error_mv(average) < 0.02
    assert min(average.beats_used) > 0.7 * len(TIMES)


def test_a_notch_survives_because_alignment_is_finer_than_a_sample():
    def notched(t):
        return plain_beat(t) + (0.2 * bump(t, 0.008, 0.008) * np.sin(2 * np.pi * 70 * t))[:, None]

    average = average_beat(window_of(draw(TIMES, 30, 250, notched), 250, np.round(TIMES * 250) / 250))
    assert error_mv(average, notched) < 0.015


@pytest.mark.parametrize(("hz", "fs"), [(50, 500), (59.8, 360), (50.3, 250), (60, 128)])
def test_hum_offset_and_wander_leave_no_trace(hz, fs):
    t = np.arange(30 * fs)[:, None] / fs
    added = np.sin(2 * np.pi * hz * t) + 0.2 * (fs > 200) * np.sin(6 * np.pi * hz * t) + 300 + 0.3 * np.sin(t)
    assert error_mv(average_beat(window_of(draw(TIMES, 30, fs) + added, fs, TIMES))) < 0.03


def test_hum_in_step_with_the_beats_is_removed_too():
    times, t = np.arange(1.0, 10), np.arange(5000)[:, None] / 500
    samples = draw(times, 10, 500) + 0.2 * np.sin(2 * np.pi * 50 * t)
    assert error_mv(average_beat(window_of(samples, 500, times))) < 0.02


def test_noise_left_is_reported():
    samples = draw(TIMES, 30, 500) + np.random.default_rng(2).normal(0, 0.05, (15000, 2))
    average = average_beat(window_of(samples, 500, TIMES))
    assert average.noise_mv[0] == pytest.approx(0.05 / np.sqrt(average.beats_used[0]), rel=0.3)


@pytest.mark.parametrize("label", "VSQN")
def test_other_shapes_are_left_out_whatever_their_label(label):
    odd = np.arange(len(TIMES)) % 4 == 1
    samples = draw(TIMES[~odd], 30, 250) + draw(TIMES[odd], 30, 250, lambda t: -2 * plain_beat(t / 3))
    average = average_beat(window_of(samples, 250, TIMES, [label if one else "N" for one in odd]))
    assert max(average.beats_used) <= (~odd).sum()
    assert average.kind == "normal"
    assert np.abs(average.waveform[0, R_INDEX] - 1.2) < 0.05


def test_artifacts_and_gaps_are_left_out():
    samples = draw(TIMES, 30, 250)
    samples[int(TIMES[5] * 250) + 30 :][:10] += 50
    samples[3000:4000, 1] = np.nan
    samples[::97] = np.nan
    average = average_beat(window_of(samples, 250, TIMES))
    assert error_mv(average) < 0.03
    assert average.beats_used[1] < average.beats_used[0] < len(TIMES)


@pytest.mark.parametrize("dead", [0.0, np.nan, np.random.default_rng(3).normal(0, 2, 7500)])
def test_a_dead_lead_does_not_harm_the_other(dead):
    samples = draw(TIMES, 30, 250)
    samples[:, 0] = dead
    average = average_beat(window_of(samples, 250, TIMES))
    assert average.beats_used[0] == 0
    assert not average.waveform[0].any()
    assert error_mv(average, leads=[1]) < 0.02


def test_a_paced_rhythm_is_averaged_and_says_so():
    assert average_beat(window_of(draw(TIMES, 30, 250), 250, TIMES, "Q" * len(TIMES))).kind == "paced"


@pytest.mark.parametrize(("template", "kind"), [(0, "paced"), (1, "normal")])
def test_among_paced_beats_a_normal_one_needs_a_shape_of_its_own(template, kind):
    window = window_of(draw(TIMES, 30, 250), 250, TIMES, ("N" * 10).ljust(len(TIMES), "Q"))
    window.beats["template"][:10] = template
    assert average_beat(window).kind == kind


@pytest.mark.parametrize("seed", range(30))
def test_any_window_gives_a_finite_average_or_none(seed):
    rng = np.random.default_rng(seed)
    fs, seconds = rng.uniform(100, 720), rng.uniform(0.1, 8)
    times = np.sort(rng.uniform(-0.5, seconds + 0.5, rng.integers(0, 25)))
    samples = draw(times, seconds, fs) * 10.0 ** rng.integers(-3, 7)
    samples[rng.random(samples.shape) < rng.choice([0, 0.001, 0.3])] = np.nan
    average = average_beat(window_of(samples, fs, times, list(rng.choice(list("NNNSVQ"), len(times)))))
    assert average is None or np.isfinite([average.waveform, average.residual]).all()
