"""Each kind of alert, from a synthetic heart through the whole Monitor."""

import numpy as np
import pytest

from detectors.monitor import Monitor
from detectors.rhythm import AlertSettings
from simulators.synthetic import Segment, compose, synthesize
from tests.support.alerts import LEAD_IN_S, alerts, between_sinus, kinds, run

SEGMENTS = {
    "asystole": Segment(12, "asystole"),
    "vf": Segment(15, "vf"),
    "vt": Segment(15, "vt"),
    "nsvt": Segment(2.5, "vt"),
    "svt": Segment(15, "svt"),
    "af": Segment(60, "af"),
    "flutter": Segment(60, "atrial_flutter"),
    "av_block": Segment(30, "wenckebach"),
    "bradycardia": Segment(25, "bradycardia"),
    "tachycardia": Segment(25, "tachycardia", 135),
    "pause": Segment(6, "pause"),
    "couplet": Segment(5, "couplet"),
    "bigeminy": Segment(15, "bigeminy"),
    "trigeminy": Segment(20, "trigeminy"),
    "frequent_pac": Segment(30, "atrial_bigeminy"),
    "lead_off": Segment(10, "lead_off"),
    "gap": Segment(8, "lead_off", off="missing"),
    "noise": Segment(20, motion=1, muscle=0.5),
}
DEVICES = [(250, ("II", "V1")), (128, ("II",)), (500.5, ("V5", "II"))]


@pytest.mark.parametrize(("fs", "leads"), DEVICES)
@pytest.mark.parametrize("kind", SEGMENTS)
def test_a_rhythm_raises_its_own_alert_once_and_no_other(kind, fs, leads):
    segment = SEGMENTS[kind]
    found = alerts(between_sinus(segment, fs=fs, leads=leads))
    assert [alert.kind for alert in found] == [kind]
    slack_s = 8 if kind == "flutter" else 6  # on one lead its end is put 1 to 7 s early
    assert found[0].span == pytest.approx((LEAD_IN_S, LEAD_IN_S + segment.seconds), abs=slack_s)
    if found[0].priority == "high":
        assert found[0].active.start_s <= LEAD_IN_S + 10


def test_sinus_rhythm_with_a_few_ectopic_beats_raises_nothing():
    assert kinds(synthesize(180, pac=0.02, pvc=0.02, wander=0.2, hum=0.3)) == []


def test_flutter_is_vf_and_its_waves_are_not_counted_as_beats():
    events = run(between_sinus(Segment(15, "ventricular_flutter")))
    assert {event["kind"] for event in events if event["type"] == "alert"} == {"vf"}
    labels = {e["label"] for e in events if e["type"] == "beat" and 26 < e["sample"] / 250 < 34}
    assert labels <= {"Q"}


def test_vt_that_turns_into_vf_and_then_asystole():
    heart = between_sinus(Segment(12, "vt"), Segment(15, "vf"), Segment(12, "asystole"))
    assert kinds(heart) == ["vt", "vf", "asystole"]


def test_frequent_pvcs_follow_their_setting():
    heart = synthesize(120, pac=0, pvc=0.2)
    patterns = ("bigeminy", "trigeminy")
    assert kinds(heart, alerts=AlertSettings(disabled=patterns)) == ["frequent_pvc"]
    assert kinds(heart, alerts=AlertSettings(disabled=patterns, pvc_per_min=40)) == []


def test_a_rate_that_hovers_at_the_limit_is_one_alert():
    segments = [Segment(12, "tachycardia", rate) for rate in (128, 117, 128, 117, 128)]
    assert kinds(between_sinus(*segments)) == ["tachycardia"]


def test_an_alert_carries_its_evidence():
    raised, cleared = (
        event for event in run(between_sinus(Segment(15, "vt", 170))) if event["type"] == "alert"
    )
    assert raised["evidence"]["rate_bpm"] == pytest.approx(170, rel=0.1)
    assert raised["strip"][0] < raised["sample"] < raised["strip"][1] <= raised["decided"]
    assert cleared["evidence"]["duration_s"] == pytest.approx(15, abs=3)


@pytest.mark.parametrize("leads", [("II", "V1"), ("I",)])
@pytest.mark.parametrize("seconds", [10, 30, 60])
def test_af_burden_of_a_strip(seconds, leads):
    def burden(**options):
        return [e for e in run(synthesize(seconds, leads=leads, **options)) if e["type"] == "score"][-1][
            "af_burden"
        ]

    assert burden(rhythm="af") > 0.9
    assert burden(pac=0.15, pvc=0.1) == 0


def test_af_burden_is_a_share_of_the_minute_and_af_beats_are_not_pacs():
    events = run(compose([Segment(90), Segment(90, "af"), Segment(60)]))
    assert [e["af_burden"] for e in events if e["type"] == "score"] == pytest.approx([0, 0.5, 1, 0], abs=0.15)
    assert {e["label"] for e in events if e["type"] == "beat" and 105 < e["sample"] / 250 < 178} == {"N"}


def test_af_burden_is_unknown_without_beats():
    heart = synthesize(30)
    assert run(heart, heart.samples * np.nan)[-1]["af_burden"] is None


@pytest.mark.parametrize("seed", range(3))
def test_packet_size_and_restarts_change_no_alert(seed):
    rng = np.random.default_rng(seed)
    heart = between_sinus(*(SEGMENTS[kind] for kind in rng.permutation(list(SEGMENTS))), seed=seed)
    settings = AlertSettings(repeat_s=3)
    monitor, events, at = Monitor(heart.fs, heart.leads, alerts=settings), [], 0
    while at < len(heart.samples):
        size = int(rng.choice([1, 7, 50, 333]))
        events += monitor.push(heart.samples[at : at + size])
        at += size
        if rng.random() < 0.03:
            monitor = Monitor.restore(monitor.save(), alerts=settings)
    assert events + monitor.finish() == run(heart, alerts=settings)
    assert any(event.get("repeat") for event in events)


def test_a_steady_bradycardia_is_not_a_series_of_pauses():
    assert kinds(synthesize(90, heart_rate=28, pac=0, pvc=0)).count("pause") <= 1
