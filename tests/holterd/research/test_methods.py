import numpy as np
import pytest
from scipy import stats

from detectors.errors import InputError
from detectors.signal.leads import STANDARD
from holterd import methods
from holterd.research.methods.features import SPACES, TRANSFORMS
from simulators.synthetic import synthesize
from tests.support.scores import BURST, beat_times, draw, plain_beat


@pytest.fixture(scope="module")
def twelve():
    made = synthesize(10, fs=500, seed=3, pac=0, pvc=0, leads=STANDARD, muscle=0.01)
    return methods.beat_templates(made.samples, 500, STANDARD)


def test_a_template_is_the_beat_without_hum_wander_or_odd_beats():
    times, t = np.round(beat_times(20) * 500) / 500, np.arange(10000)[:, None] / 500
    samples = draw(times[1::5], 20, 500, lambda t: -3 * plain_beat(t / 2)) + draw(times, 20, 500)
    samples += 0.2 * np.sin(2 * np.pi * 50 * t) + np.sin(t)
    templates = methods.beat_templates(samples, 500, ("mlii", "v1"), peaks=np.rint(times * 500))
    assert templates.leads == ("II", "V1")
    assert np.abs(templates.beats - plain_beat(np.arange(-175, 176) / 500)).max() < 0.08


def test_derived_leads():
    eight = np.random.default_rng(0).normal(size=(5, 8))
    i, ii, iii, avr, avl, avf = methods.twelve_leads(eight, methods.INDEPENDENT).T[:6]
    assert np.allclose([i + iii, avr + avl + avf, avl], [ii, 0 * i, i - ii / 2])


@pytest.mark.parametrize(
    ("kind", "hz", "duration_s"), [("narrow", (20, 375), (0.008, 0.048)), ("wide", (45, 75), (0.04, 0.08))]
)
def test_surrogates_stay_in_the_papers_ranges(kind, hz, duration_s):
    rng = np.random.default_rng(0)
    waves = [methods.draw_surrogate(kind, 2, rng) for _ in range(500)]
    assert {wave.leads for wave in waves} == {(0,), (1,), (0, 1)}
    assert stats.kstest([wave.amplitude for wave in waves], stats.uniform(0.01, 0.29).cdf).pvalue > 0.01
    assert all(hz[0] <= w.hz <= hz[1] and duration_s[0] <= w.duration_s <= duration_s[1] for w in waves)


def test_a_surrogate_is_added_to_every_beat_of_its_leads_only():
    samples = draw([1, 2, 3], 4, 1000)
    added = methods.add_surrogate(samples, 1000, [1000, 2000, 3000], BURST) - samples
    assert not added[:, 1].any()
    assert np.count_nonzero(added[:, 0]) == pytest.approx(150, abs=4)
    assert added.max() == pytest.approx(0.2 * 1.2, rel=0.02)


def test_ica_unmixes_and_sorts_by_kurtosis():
    t = np.linspace(-1, 1, 2000)
    sources = np.column_stack([np.exp(-((t / 0.02) ** 2)), np.sign(np.sin(40 * t))])
    components = methods.ica(sources @ [[1, 2, 3], [1, -1, 0]]).components
    assert all(abs(np.corrcoef(components[:, i], sources[:, i])[0, 1]) > 0.99 for i in range(2))
    assert not components[:, 2].any()


def test_the_last_principal_components_magnify_a_wave(twelve):
    clean = twelve.select(methods.INDEPENDENT).beats
    comparison = methods.compare(clean, methods.add_surrogate(clean, 500, [175], BURST))
    assert comparison.rho[0] < 0 < comparison.rho[-3:].max()
    assert methods.joint_enhancement([comparison], 3) == 1
    assert methods.dispersion(methods.confusion([methods.compare(clean, clean)])) == 0


@pytest.mark.parametrize("leads", [("II", "V1"), methods.INDEPENDENT, STANDARD])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_every_input_space_on_every_number_of_leads(twelve, leads, name):
    qrs = methods.segment(methods.transform(twelve.select(leads), name), 500, normalized=True)
    vectors = [methods.feature_vector(qrs, 500, space) for space in SPACES]
    assert [len(vector) for vector in vectors] == [20 * qrs.shape[1], 71, 71, qrs.size]
    assert np.isfinite(np.concatenate(vectors)).all()


def test_statistics_match_scipys_and_bands_part_the_spectrum():
    signals = np.random.default_rng(0).gamma(2, size=(71, 3))
    expected = [signals.mean(0), signals.std(0), stats.skew(signals), stats.kurtosis(signals, fisher=False)]
    assert np.allclose(methods.statistics(signals)[:, :4].T, expected)
    tones = np.sin(2 * np.pi * np.outer(np.arange(351) / 500, [5, 45, 160]))
    assert methods.band_statistics(tones, 500)[:, 1:, 1].argmax(axis=1).tolist() == [0, 1, 2]


def test_ranked_features_do_not_depend_on_the_signals_order():
    signals = np.random.default_rng(0).normal(size=(71, 3)) * [5, 1, 3]
    assert np.allclose(methods.ranked_features(signals), methods.ranked_features(signals[:, ::-1]))
    assert methods.ranked_features(signals, "sd", "lowest")[1] == pytest.approx(signals[:, 1].std())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", methods.CLASSIFIERS)
def test_every_classifier_learns(name):
    truth = np.arange(120) % 2
    features = np.random.default_rng(0).normal(size=(120, 3)) + np.outer(truth, [4, 0, 0])
    model = methods.classifier(name, tuned=True).fit(features[:80], truth[:80])
    assert methods.figures_of_merit(truth[80:], model.predict(features[80:])).accuracy > 0.85


def test_bootstrap_finds_the_feature_that_matters():
    truth = np.arange(100) % 2
    features = np.random.default_rng(1).normal(size=(50, 3)).repeat(2, axis=0) + np.outer(truth, [0, 2, 0])
    low, high = methods.weight_intervals(features, truth)
    assert (low * high > 0).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: methods.beat_templates(np.zeros((5000, 2)), 500, ("I", "II")), "no whole beat"),
        (lambda: methods.beat_templates(np.zeros(5000), 500, ("I",)), "shape"),
        (lambda: methods.twelve_leads(np.zeros((9, 2)), ("I", "II")), "without V1"),
        (lambda: methods.band_statistics(np.zeros((20, 2)), 100), "above 150 Hz"),
        (lambda: methods.classifier("forest"), "unknown classifier"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
