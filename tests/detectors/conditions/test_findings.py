import numpy as np
import pytest

from detectors.conditions import CONDITIONS
from detectors.conditions.findings import Context, Persistence, agreeing, most_specific
from detectors.rhythm.kinds import KINDS
from detectors.runtime.weights import Networks
from detectors.tables import RATE, N, V
from holterd.research.datasets import Signal, read_signal
from holterd.research.evaluation.scores.figures import score_events

UNMEASURED = dict.fromkeys(("pr_ms", "qrs_ms", "qtc_ms", "axis_deg"))
NEVER_TOGETHER = ["AF NSR", "AF SB", "AF PAC", "AF AFL", "AFL STach", "SB STach", "Brady STach", "NSR SB"]
NEVER_TOGETHER += ["NSR STach", "LAD RAD", "LBBB RBBB", "RBBB IRBBB", "AF IAVB"]


def test_findings_never_contradict_each_other_or_an_alert():
    random = np.random.default_rng(0)
    for _ in range(1000):
        candidates = {name: random.random() for name in CONDITIONS if random.random() < 0.5}
        alerts = frozenset(kind for kind in KINDS if random.random() < 0.15)
        rate, burden = random.uniform(30, 150), random.choice([0, 0.2, 1])
        context = Context(rate, UNMEASURED, burden, alerts, long=random.random() < 0.5)
        found = set(most_specific(agreeing(candidates, context)))
        assert not any(set(pair.split()) <= found for pair in NEVER_TOGETHER)
        assert not ("STach" in found and (rate <= 100 or "bradycardia" in alerts))
        assert not ("SB" in found and (rate >= 60 or "tachycardia" in alerts))
        assert not ("NSR" in found and "af" in alerts)
        assert "AF" in found or not ("af" in alerts and burden == 1)


@pytest.mark.parametrize(("pr_ms", "expected"), [(150, set()), (230, {"IAVB"}), (None, {"IAVB"})])
def test_a_finding_agrees_with_its_interval(pr_ms, expected):
    assert agreeing({"IAVB": 0.4}, Context(70, UNMEASURED | {"pr_ms": pr_ms})) == expected


def test_a_minute_needs_an_ectopic_beat_for_an_ectopic_finding():
    context = Context(70, UNMEASURED, labels=frozenset({N, V}), long=True)
    assert agreeing({"PAC": 0.2, "PVC": 0.2}, context) == {"PVC"}


def test_leads_on_the_torso_support_no_finding_of_axis_or_t_waves():
    likely = {"NSR": 0.9, "LAD": 0.9, "TInv": 0.9, "LBBB": 0.9}
    assert agreeing(likely, Context(70, UNMEASURED)) == likely.keys()
    assert agreeing(likely, Context(70, UNMEASURED, on_torso=True)) == {"NSR", "LBBB"}
    assert agreeing({"LBBB": 0.7, "BBB": 0.6}, Context(70, UNMEASURED, on_torso=True)) == {"BBB"}


@pytest.mark.parametrize(
    ("record", "side"), [("109", "LBBB"), ("111", "LBBB"), ("232", "RBBB"), ("118", "BBB"), ("234", None)]
)
def test_findings_on_holter_leads_are_likely_and_never_of_the_wrong_side(data, record, side):
    samples, fs, leads = read_signal("mitdb", record)
    for event in score_events(Signal(samples[: round(180 * fs)], fs, leads), Networks()):
        assert all(event["conditions"][name] >= 0.5 for name in event["findings"])
        assert set(event["findings"]) & {"LBBB", "RBBB", "BBB", "TInv"} == {side} - {None}


def test_a_lone_lead_with_a_low_t_wave_gives_no_qtc_rather_than_a_long_one(data):
    samples, fs, leads = read_signal("mitdb", "100")
    signal = Signal(samples[: round(300 * fs)], fs, leads)
    both, alone = (score_events(each, Networks()) for each in (signal, signal.select(["MLII"])))
    for two, one in zip(both, alone, strict=True):
        assert 400 < two["intervals"]["qtc_ms"] < 440 and (one["intervals"]["qtc_ms"] or 0) < 445


def test_a_last_window_that_repeats_the_one_before_is_no_second_witness():
    persistence = Persistence()
    persistence.filter(0, {"NSR"}, ["NSR"])
    assert persistence.filter(60 * RATE, {"NSR", "PVC"}, ["NSR", "PVC"]) == {"NSR"}
    assert persistence.filter(62 * RATE, {"NSR", "PVC"}, ["NSR", "PVC"]) == {"NSR"}
