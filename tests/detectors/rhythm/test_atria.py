"""AV block and atrial flutter, and the rhythms that resemble them."""

import json

import numpy as np
import pytest

from holterd.research.datasets import read_signal
from simulators.synthetic import Segment, compose, render
from tests.support.alerts import LEAD_IN_S, alerts, between_sinus, kinds, run
from tests.support.learning import holterd

LEADS = [("II", "V1"), ("II",)]


def raised(events, kind):
    return [event for event in events if event.get("kind") == kind and event["state"] == "raised"]


def labels(events):
    return {event["label"] for event in events if event["type"] == "beat"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("leads", LEADS)
@pytest.mark.parametrize(
    ("rhythm", "ratio"), [("av_block", 2), ("wenckebach", 4 / 3), ("complete_block", 2.2)]
)
def test_a_block_is_one_alert_with_its_ratio_and_its_beats_are_n(rhythm, ratio, leads, seed):
    heart = between_sinus(Segment(45, rhythm), leads=leads, seed=seed)
    events = run(heart)
    [block] = raised(events, "av_block")
    assert block["priority"] == "medium" and block["evidence"]["ratio"] == pytest.approx(ratio, abs=0.25)
    [span] = (alert.span for alert in alerts(heart) if alert.kind == "av_block")
    assert span == pytest.approx((LEAD_IN_S, LEAD_IN_S + 45), abs=6)
    during = [event for event in events if event["sample"] < (LEAD_IN_S + 44) * heart.fs]
    assert labels(during) == {"N"} and not raised(events, "af")


def test_a_block_hides_neither_bradycardia_nor_a_pause():
    assert {"av_block", "bradycardia", "pause"} <= set(
        kinds(compose([Segment(20, heart_rate=52), Segment(40, "av_block", 52)]))
    )


def test_a_lone_dropped_beat_is_a_block():
    [block] = raised(run(between_sinus(Segment(1.5, "av_block", 70))), "av_block")
    assert 1 < block["evidence"]["ratio"] <= 1.2 and block["evidence"]["duration_s"] < 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "segment",
    [Segment(60, "bradycardia"), Segment(8, "pause"), Segment(60, "bigeminy", 55), Segment(60, "af", 45)],
    ids=lambda segment: segment.rhythm,
)
def test_long_intervals_without_a_dropped_p_wave_are_no_block(segment, seed):
    assert "av_block" not in kinds(between_sinus(segment, seed=seed))


@pytest.mark.parametrize("seed", range(3))
def test_an_early_p_wave_that_is_not_conducted_is_no_block(seed):
    times_s = np.arange(0.5, 60, 1.5)
    heart, early = render(times_s, "N" * len(times_s), seed=seed), round(0.56 * 250)
    p_wave = heart.samples[heart.beats[3] - 60 : heart.beats[3] - 18].copy()
    for peak in heart.beats[:-1]:
        heart.samples[peak + early - 60 : peak + early - 18] += p_wave - np.linspace(
            p_wave[0], p_wave[-1], 42
        )
    assert "av_block" not in kinds(heart)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("leads", LEADS)
@pytest.mark.parametrize("rate", [75, 100])
def test_flutter_is_not_af_and_adds_nothing_to_its_burden(rate, leads, seed):
    events = run(between_sinus(Segment(100, "atrial_flutter", rate), leads=leads, seed=seed))
    assert len(raised(events, "flutter")) == 1 and not raised(events, "af")
    score = [event for event in events if event["type"] == "score"][1]
    assert score["af_burden"] == 0 and "AFL" in score["findings"]


def test_af_and_flutter_take_turns_without_overlapping():
    found = alerts(between_sinus(Segment(60, "af"), Segment(60, "atrial_flutter"), Segment(60, "af")))
    assert [alert.kind for alert in found] == ["af", "flutter", "af"]
    assert [alert.span.start_s for alert in found] == pytest.approx([20, 80, 140], abs=8)
    assert found[0].span.end_s <= found[1].span.start_s and found[1].span.end_s <= found[2].span.start_s


def test_flutter_goes_on_when_every_second_wave_is_conducted():
    heart = compose([Segment(20), Segment(40, "atrial_flutter"), Segment(60, "atrial_flutter", 150)])
    [flutter] = (alert for alert in alerts(heart) if alert.kind == "flutter")
    assert flutter.span.end_s > 118 and "S" not in labels(run(heart)[60:])


def test_the_block_and_the_flutter_of_mitdb(data):
    rows = json.loads(holterd("evaluate", "block-flutter", "--json"))["block-flutter"]
    figures = {(row["kind"], row["record"]): (row["duration_se"], row["duration_ppv"]) for row in rows}
    assert min(figures["av_block", "231"]) >= 90
    assert figures["flutter", "222"][0] >= 40 and figures["flutter", "222"][1] >= 80
    assert [record for kind, record in figures if kind == "av_block"] == ["231"]
    assert ("flutter", "101") not in figures  # sinus rhythm, with a tremor in one lead


def test_a_real_block_does_not_break_up_and_the_beats_around_it_are_no_pacs(data):
    events = run(read_signal("mitdb", "231"))
    assert 5 <= len(raised(events, "av_block")) <= 6
    assert sum(event.get("label") == "S" for event in events) <= 8


def test_fast_af_that_looks_regular_has_no_pacs(data):
    signal = read_signal("mitdb", "202")
    during = [
        event
        for event in run(signal)
        if event["type"] == "beat" and 1190 < event["sample"] / signal.fs < 1280
    ]
    assert len(during) > 150 and "S" not in labels(during)


def test_svt_with_a_shifted_st_segment_is_not_ventricular_on_one_lead(data):
    signal = read_signal("svdb", "865")
    events = run(signal.select(signal.leads[:1]))
    during = [e["label"] for e in events if e["type"] == "beat" and 900 < e["sample"] / signal.fs < 1100]
    assert len(during) > 400 and set(during) <= {"N", "S"} and not raised(events, "vt")
