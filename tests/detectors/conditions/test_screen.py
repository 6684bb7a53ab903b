import json

import numpy as np
import pytest

from detectors.conditions import CONDITIONS
from detectors.conditions.findings import Context, agreeing
from detectors.monitor import Monitor
from simulators.synthetic import Segment, compose, synthesize

FS = 250
LIMBS = ("I", "II")


def scores(samples, leads=LIMBS, fs=FS, unit="mV"):
    monitor = Monitor(fs, leads, unit)
    return [event for event in monitor.push(samples) + monitor.finish() if event["type"] == "score"]


def strip(leads=LIMBS, fs=FS, **options):
    return synthesize(10, fs=fs, seed=1, leads=leads, **{"pac": 0, "pvc": 0} | options).samples


def nulls(score):
    return {name for name, probability in score["conditions"].items() if probability is None}


@pytest.mark.parametrize("leads", [LIMBS, ("II", "V1"), ("V5", "II"), ("II",), ("I",), ("V1",), ("V5",)])
def test_a_normal_strip_is_sinus_rhythm_on_every_lead_set(leads):
    (score,) = scores(strip(leads), leads)
    assert "NSR" in score["findings"]
    assert [name for name, p in score["conditions"].items() if p and p > 0.5] == ["NSR"]
    assert tuple(score["conditions"]) == CONDITIONS
    assert nulls(score) == set(score["condition_reasons"])
    assert nulls(score).isdisjoint({"AF", "AFL", "BBB", "IAVB", "PAC", "PR", "PVC", "SA", "SB", "STach"})
    assert 120 <= score["intervals"]["pr_ms"] <= 200
    assert 70 <= score["intervals"]["qrs_ms"] <= 110
    assert leads == ("V1",) or 370 <= score["intervals"]["qtc_ms"] <= 450  # this heart's T is flat in V1


@pytest.mark.parametrize(
    ("options", "present", "absent"),
    [
        ({"rhythm": "af"}, "AF", "NSR"),
        ({"heart_rate": 52}, "SB", "Brady"),
        ({"heart_rate": 115}, "STach", "NSR"),
        ({"rhythm": "bigeminy"}, "PVC", "AF"),
        ({"rhythm": "paced"}, "PR", "NSR"),
        ({"block": "left"}, "LBBB", "RBBB"),
    ],
)
def test_a_single_strip_shows_its_condition(options, present, absent):
    (score,) = scores(strip(**options))
    assert present in score["findings"]
    assert absent not in score["findings"]
    assert score["conditions"][present] > 0.5


def test_a_slow_rate_in_av_block_is_no_sinus_bradycardia():
    intervals = dict.fromkeys(("pr_ms", "qrs_ms", "qtc_ms", "axis_deg"))
    likely = {"SB": 0.99, "Brady": 0.99}
    assert "SB" in agreeing(likely, Context(36, intervals))
    assert agreeing(likely, Context(36, intervals, alerts=frozenset({"av_block"}))) == {"Brady"}


def test_what_the_leads_cannot_show_is_null_with_its_reason():
    assert nulls(scores(strip())[0]) == {"PRWP"}
    (chest,) = scores(strip(("V1",)), ("V1",))
    assert chest["condition_reasons"]["LAD"] == "needs lead II"
    assert chest["intervals"]["axis_deg"] is None
    assert "limb leads" in chest["interval_reasons"]["axis_deg"]


def test_an_unnamed_lead_has_no_side_polarity_or_gain():
    samples = strip(("II",), block="left")
    (score,), (flipped,) = scores(samples, ("ECG",)), scores(-3 * samples, ("ECG",))
    assert {"LBBB", "RBBB", "TInv", "LAD"} <= nulls(score)
    assert "BBB" in score["findings"]
    assert flipped["conditions"] == pytest.approx(score["conditions"], abs=0.05)


def test_raw_counts_withhold_what_needs_true_voltage():
    (score,) = scores(strip() * 800 + 2048, unit="counts")
    assert "gain" in score["condition_reasons"]["LQRSV"]
    assert score["intervals"]["st_mv"] == [None, None]
    assert "NSR" in score["findings"]


def test_a_dead_lead_leaves_the_other_to_screen():
    samples = strip()
    samples[:, 0] = 0
    (score,) = scores(samples)
    assert score["condition_reasons"]["RAD"] == "needs lead I"
    assert [level is None for level in score["intervals"]["st_mv"]] == [True, False]
    assert "NSR" in score["findings"]


@pytest.mark.parametrize("kind", ["flat", "missing", "noise", "short", "vf"])
def test_no_readable_beats_give_no_numbers(kind):
    samples = {
        "flat": np.zeros((15 * FS, 2)),
        "missing": np.full((15 * FS, 2), np.nan),
        "noise": np.random.default_rng(0).normal(0, 0.5, (15 * FS, 2)),
        "short": strip()[:FS],
        "vf": compose([Segment(12), Segment(20, "vf")], fs=FS, seed=0, leads=LIMBS).samples,
    }[kind]
    score = scores(samples)[-1]
    assert nulls(score) == set(score["condition_reasons"]) == set(CONDITIONS)
    assert score["findings"] == []
    assert score["intervals"]["qrs_ms"] is None


def test_the_rate_and_the_order_of_the_leads_hardly_matter():
    (usual,) = scores(strip(fs=500), fs=500)
    for fs, leads in ((100, LIMBS), (2000, LIMBS), (500, ("II", "I")), (500, ("III", "aVL"))):
        (score,) = scores(strip(leads, fs), leads, fs)
        assert score["conditions"] == pytest.approx(usual["conditions"], abs=0.06)
        for field in ("pr_ms", "qrs_ms", "qt_ms", "axis_deg"):
            assert score["intervals"][field] == pytest.approx(usual["intervals"][field], abs=12)


def test_a_finding_must_persist_and_the_memory_of_it_is_saved():
    normal, wide = Segment(60), Segment(60, block="left")
    samples = compose([normal, wide, normal, normal, wide, wide], fs=FS, seed=1, leads=LIMBS).samples
    minutes = scores(samples)
    assert [score["conditions"]["LBBB"] > 0.5 for score in minutes] == [False, True, False, False, True, True]
    assert ["LBBB" in score["findings"] for score in minutes] == [False] * 5 + [True]

    monitor = Monitor(FS, LIMBS)
    monitor.push(samples[: 310 * FS])
    monitor = Monitor.restore(monitor.save())
    events = monitor.push(samples[310 * FS :]) + monitor.finish()
    assert [event for event in events if event["type"] == "score"] == minutes[-1:]


def test_an_af_alert_is_a_finding_at_once():
    minutes = scores(compose([Segment(60), Segment(60, "af")], fs=FS, seed=1, leads=LIMBS).samples)
    assert [{"AF", "NSR"} & set(score["findings"]) for score in minutes] == [{"NSR"}, {"AF"}]
    assert minutes[1]["intervals"]["pr_ms"] is None


@pytest.mark.parametrize("seed", range(12))
def test_any_recording_gives_well_formed_fields(seed):
    random = np.random.default_rng(seed)
    rhythms = ["sinus", "af", "svt", "vt", "paced", "bigeminy", "asystole", "lead_off", "atrial_flutter"]
    segments = [
        Segment(random.uniform(2, 40), str(random.choice(rhythms)), muscle=random.exponential(0.05))
        for _ in range(3)
    ]
    leads = tuple(random.choice(["I", "II", "aVR", "V1", "V3", "V5"], 1 + seed % 2, replace=False).tolist())
    for score in scores(compose(segments, fs=FS, seed=seed, leads=leads).samples, leads):
        json.dumps(score, allow_nan=False)
        assert all(0 <= p <= 1 for p in score["conditions"].values() if p is not None)
        assert nulls(score) == set(score["condition_reasons"])
        assert nulls(score).isdisjoint(score["findings"])
        missing = {field for field, value in score["intervals"].items() if None in np.ravel(value)}
        assert missing == set(score["interval_reasons"])
