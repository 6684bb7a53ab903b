import json

import numpy as np
import pytest
from scipy.signal import resample_poly

from detectors.errors import InputError
from detectors.runtime.weights import Networks
from detectors.scores import Scorer
from holterd.research.datasets import old_infarct, read_labels, read_ptbxl
from holterd.research.evaluation.scores.figures import auroc
from tests.support.scores import BURST, beat_times, bump, draw, heart, last_score, plain_beat, window_of

TIMES = beat_times(10)


@pytest.mark.parametrize("fs", [250, 360, 500, 1000])
def test_a_surrogate_raises_fragmentation(fs):
    clean, fragmented = last_score(heart(fs=fs), fs), last_score(heart(fs=fs, wave=BURST), fs)
    assert clean["fragmentation"] < 0.5 <= fragmented["fragmentation"]
    assert clean["reason"] is None
    assert clean["beats_used"] >= 7
    assert [bool(lead["notches"]) for lead in clean["leads"] + fragmented["leads"]] == [
        False,
        False,
        True,
        False,
    ]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [{"hum": 0.05}, {"hum": 1.0, "hum_hz": 60.1}, {"muscle": 0.05}])
def test_hum_and_muscle_noise_are_not_fragmentation(noise, seed):
    event = last_score(heart(seed=seed, **noise))
    assert event["fragmentation"] < 0.5
    assert not any(lead["notches"] for lead in event["leads"])


def test_a_low_rate_gives_fibrosis_alone():
    samples = heart()
    slow = last_score(resample_poly(samples, 1, 5, padtype="line"), 100)
    assert slow["fragmentation"] is None
    assert "sampling rate too low" in slow["reason"]
    assert slow["reasons"].keys() == {"fragmentation"}
    assert slow["fibrosis"] == pytest.approx(last_score(samples)["fibrosis"], abs=0.05)


@pytest.mark.parametrize(("block", "wide"), [(None, False), ("left", True), ("right", True)])
def test_a_bundle_branch_block_is_wide_and_not_fragmented(block, wide):
    event = last_score(heart(block=block))
    assert event["wide_qrs"] is wide
    assert event["fragmentation"] < 0.5


def test_a_notch_is_reported_where_it_is():
    samples = draw(TIMES, 10, 500, lambda t: plain_beat(t) - np.outer(bump(t, 0.002, 0.002), [0.4, 0]))
    fields = Scorer().score(window_of(samples, 500, TIMES)).fields
    lead, grid = fields["leads"][0], fields["waveform"]
    (notch,) = lead["notches"]
    assert notch["at_ms"] == pytest.approx(2, abs=2)
    assert 70 <= lead["qrs_ms"] <= 100
    peak_ms = grid["start_ms"] + np.argmax(lead["waveform_uv"]) * 1000 / grid["fs"]
    assert abs(peak_ms) <= 4
    assert len(json.dumps(fields, allow_nan=False)) < 3600


@pytest.mark.parametrize(
    ("leads", "model"),
    [
        (("MLII", "v1"), "II+V1"),
        (("ii",), "II"),
        (("III", "aVF"), "III+aVF"),
        (("II", "V3"), "II+any"),
        (("ECG1", "ECG2"), "any"),
    ],
)
def test_the_event_names_its_model(leads, model):
    event = last_score(heart()[:, : len(leads)], leads=leads)
    assert event["models"] == {"fragmentation": "shipped:any", "fibrosis": f"shipped:{model}"}


def test_the_order_of_named_leads_does_not_matter():
    samples = draw(TIMES, 10, 500)
    one = Scorer().score(window_of(samples, 500, TIMES)).fields
    other = Scorer().score(window_of(samples[:, ::-1], 500, TIMES, leads=("V1", "II"))).fields
    assert (one["fibrosis"], one["fragmentation"]) == (other["fibrosis"], other["fragmentation"])


def test_raw_counts_are_scored_without_any_voltage():
    samples = heart(wave=BURST)
    small, large = (
        Scorer().score(window_of(draw(TIMES, 10, 500) * gain, 500, TIMES, calibrated=False)).fields
        for gain in (3, 3000)
    )
    assert small["fibrosis"] == pytest.approx(large["fibrosis"], abs=0.002)
    event = last_score(-200 * samples + 1024, unit="counts")
    assert event["fragmentation"] > 0.5
    assert event["models"]["fibrosis"] == "shipped:any"
    assert event["noise_uv"] is event["leads"][0]["notches"][0]["depth_uv"] is None


@pytest.mark.parametrize(
    ("labels", "noise_mv", "reason"),
    [("Q", 0, "paced"), ("V", 0, "ventricular"), ("N", 0.3, "too much noise"), ("N", 30, "too few clean")],
)
def test_a_null_has_its_reason(labels, noise_mv, reason):
    samples = draw(TIMES, 10, 500) + np.random.default_rng(0).normal(0, noise_mv, (5000, 2))
    fields = Scorer().score(window_of(samples, 500, TIMES, labels * len(TIMES))).fields
    assert fields["fragmentation"] is None
    assert reason in fields["reason"]


@pytest.mark.parametrize(("stretch", "scored"), [(1, True), (2, False)])
def test_beats_labelled_paced_get_a_fibrosis_score_only_if_narrow(stretch, scored):
    samples = draw(TIMES, 10, 500, lambda t: plain_beat(t / stretch))
    fields = Scorer().score(window_of(samples, 500, TIMES, "Q" * len(TIMES))).fields
    assert (fields["fibrosis"] is not None) is scored


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": np.array(99)}, "newer holterd"),
        ({"score": np.array("beats")}, "not a model from"),
        ({"weight1": np.zeros((1, 3, 3))}, "not a model from"),
        ({"head": np.array([np.nan, 0])}, "not finite"),
    ],
)
def test_a_bad_model_is_refused_at_once(change, message):
    with pytest.raises(InputError, match=message):
        Scorer([Networks()["fibrosis"] | change])


def test_an_own_model_is_used_on_its_leads_only():
    own = {"name": np.array("mri"), "leads": np.array(["II", "V1"]), "head": np.array([0.0, 20.0])}
    models = [Networks()["fibrosis"] | own]
    event = last_score(heart(), leads=("MLII", "V1"), models=models)
    assert (event["fibrosis"], event["models"]["fibrosis"]) == (1.0, "mri:II+V1")
    assert last_score(heart(), leads=("II", "V5"), models=models)["models"]["fibrosis"] == "shipped:II+V5"


def test_old_infarcts_score_higher(data):
    fold = [row for row in read_labels("ptbxl-100") if row["strat_fold"] == "9"]
    rows = [row for label in (True, False) for row in [r for r in fold if old_infarct(r) is label][:100]]
    scores = np.array([last_score(read_ptbxl(row).samples[:, 1:3], 100)["fibrosis"] for row in rows], float)
    assert auroc(np.arange(200) < 100, scores) > 0.88
