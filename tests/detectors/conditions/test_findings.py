import numpy as np
import pytest

from detectors.conditions import CONDITIONS
from detectors.conditions.findings import Context, Persistence, agreeing, most_specific, thresholds_for
from detectors.rhythm.kinds import KINDS
from detectors.tables import RATE, N, V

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


def test_only_a_sure_abnormality_lowers_the_thresholds():
    beside, alone = [0.1] * 26, [0.3] * 26
    assert thresholds_for({"NSR": 0.9, "PVC": 0.9, "QAb": 0.2}, beside, alone) == alone
    assert thresholds_for({"LBBB": 0.9, "QAb": 0.2}, beside, alone) == beside


def test_a_last_window_that_repeats_the_one_before_is_no_second_witness():
    persistence = Persistence()
    persistence.filter(0, {"NSR"}, ["NSR"])
    assert persistence.filter(60 * RATE, {"NSR", "PVC"}, ["NSR", "PVC"]) == {"NSR"}
    assert persistence.filter(62 * RATE, {"NSR", "PVC"}, ["NSR", "PVC"]) == {"NSR"}
