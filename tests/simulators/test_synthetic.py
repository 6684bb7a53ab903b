import numpy as np
import pytest

from detectors.errors import InputError
from simulators.patients import PATIENTS, endless_patient
from simulators.synthetic import RHYTHMS, Segment, compose, render, synthesize


def mean_beat(heart, label, from_s, to_s):
    offsets = np.arange(round(from_s * heart.fs), round(to_s * heart.fs))
    peaks = heart.beats[2:-2][heart.labels[2:-2] == label]
    beat = heart.samples[peaks[:, None] + offsets].mean(axis=0)
    return beat - beat[0]


def qrs_width_s(heart, label):
    size = np.linalg.norm(mean_beat(heart, label, -0.11, 0.1), axis=1)
    return np.sum(size > 0.3 * size.max()) / heart.fs


def test_a_seed_picks_the_patient():
    first, again, other = (synthesize(10, seed=seed).samples for seed in (1, 1, 2))
    assert first.dtype == np.float32
    assert np.array_equal(first, again)
    assert not np.allclose(first, other, atol=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_any_timeline_gives_ordered_beats_in_a_finite_signal(seed):
    rng = np.random.default_rng(seed)
    fs = rng.uniform(100, 2000)
    segments = [
        Segment(
            rng.uniform(6, 9) if rhythm == "pause" else rng.uniform(0, 4), rhythm, pac=0.1, pvc=0.1, hum=0.1
        )
        for rhythm in rng.permutation(list(RHYTHMS)).tolist()
    ]
    heart = compose(segments, fs=fs, seed=seed)
    assert len(heart.samples) == round(sum(segment.seconds for segment in segments) * fs)
    assert np.abs(heart.samples).max() < 8
    assert np.diff(heart.beats).min() > 0.2 * fs
    assert len(heart.beats) == len(heart.labels)


@pytest.mark.parametrize("heart_rate", [25, 70, 250])
def test_the_rate_is_the_one_asked_for_and_beats_mark_the_r_peaks(heart_rate):
    heart = synthesize(120, heart_rate=heart_rate, pac=0, pvc=0)
    assert len(heart.beats) == pytest.approx(2 * heart_rate, rel=0.03)
    assert abs(mean_beat(heart, "N", -0.1, 0.1)[:, 0].argmax() - 25) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_early_beats_behave_as_real_ones_do(seed):
    heart = synthesize(400, seed=seed, pac=0.08, pvc=0.08)
    rr = np.diff(heart.beats) / heart.fs * 70 / 60
    before, around, labels = rr[:-1], rr[:-1] + rr[1:], heart.labels[1:-1]
    assert before[labels != "N"].max() < 0.85
    assert around[labels == "V"].mean() == pytest.approx(2, abs=0.05)
    assert around[labels == "S"].mean() < 1.9
    assert qrs_width_s(heart, "V") > 1.5 * qrs_width_s(heart, "N")
    assert qrs_width_s(heart, "S") == pytest.approx(qrs_width_s(heart, "N"), abs=0.01)
    pvc = mean_beat(heart, "V", -0.1, 0.3)[:, 0]
    assert pvc[25] * pvc[-10] < 0
    sinus_p, early_p = (mean_beat(heart, label, -0.2, -0.07)[:, 0] for label in "NS")
    assert np.corrcoef(sinus_p, early_p)[0, 1] < 0.8


def test_qt_follows_the_rate():
    slow, fast = (
        mean_beat(synthesize(60, heart_rate=rate, pac=0, pvc=0), "N", 0.1, 0.38)[:, 0].argmax()
        for rate in (50, 100)
    )
    assert slow - fast > 0.06 * 250


def test_af_is_irregular_and_has_no_p_wave():
    af, sinus = (synthesize(300, rhythm=name, heart_rate=60, pac=0, pvc=0) for name in ("af", "sinus"))
    assert np.diff(af.beats).std() > 4 * np.diff(sinus.beats).std()
    p_af, p_sinus = (np.ptp(mean_beat(heart, "N", -0.22, -0.08)[:, 0]) for heart in (af, sinus))
    assert p_af < 0.3 * p_sinus


@pytest.mark.parametrize("block", ["left", "right"])
def test_a_bundle_branch_block_is_wide_and_normal(block):
    assert qrs_width_s(synthesize(30, block=block), "N") > 1.4 * qrs_width_s(synthesize(30), "N")


def test_asystole_keeps_the_noise_that_a_detached_lead_loses():
    asystole, detached = (synthesize(10, rhythm=rhythm) for rhythm in ("asystole", "lead_off"))
    assert len(asystole.beats) == len(detached.beats) == 0
    assert 0.003 < asystole.samples.std() < 0.08
    assert np.ptp(detached.samples) == 0
    one = synthesize(10, rhythm="lead_off", off="missing", only_lead=1)
    assert np.isnan(one.samples).mean(axis=0).tolist() == [0, 1]
    assert len(one.beats) > 9


@pytest.mark.parametrize(
    ("kind", "low_hz", "high_hz"), [("wander", 0, 1), ("motion", 0.2, 20), ("muscle", 10, 125)]
)
def test_noise_has_its_size_and_band(kind, low_hz, high_hz):
    noise = (synthesize(300, **{kind: 0.5}).samples - synthesize(300).samples)[:, 0]
    power, hz = np.abs(np.fft.rfft(noise)) ** 2, np.fft.rfftfreq(len(noise), 1 / 250)
    assert noise.std() == pytest.approx(0.5, rel=0.25)
    assert power[(hz >= low_hz) & (hz <= high_hz)].sum() > 0.9 * power.sum()


def test_render_puts_f_waves_only_before_flagged_beats():
    times = np.arange(1, 30, 1.5)
    plain, flagged = render(times, "N" * 20), render(times, "N" * 20, times > 15)
    change = np.abs(plain.samples - flagged.samples).max(axis=1)
    assert change[: 14 * 250].max() == 0
    assert change[16 * 250 : 29 * 250].mean() > 0.02


@pytest.mark.parametrize("name", PATIENTS)
def test_a_demo_patient_loops_without_a_step(name):
    lap = next(endless_patient(name).blocks())
    assert np.abs(lap[0] - lap[-1]).max() < 0.2


@pytest.mark.parametrize(
    "bad",
    [
        {"rhythm": "waltz"},
        {"heart_rate": 0},
        {"pac": 2},
        {"hum": -1},
        {"leads": ["V9"]},
        {"only_lead": 2},
        {"fs": 0},
    ],
)
def test_a_bad_option_is_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        synthesize(5, **bad)
