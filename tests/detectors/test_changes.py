"""Settings that change while a Monitor runs, and relearning."""

import pytest

from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.lifecycle import LifeCycle
from detectors.rhythm.settings import AlertSettings
from detectors.rhythm.watcher import BEGAN, Change
from simulators.synthetic import Segment, compose, synthesize

FS, LEADS = 250, ("II", "V1")


def told(events):
    return [(e["kind"], e["state"], e["priority"]) for e in events if e["type"] == "alert"]


def halves(samples, at_s):
    return samples[: at_s * FS], samples[at_s * FS :]


def fast():
    return halves(synthesize(80, fs=FS, seed=1, heart_rate=110, pac=0, pvc=0).samples, 30)


def test_a_new_limit_raises_and_then_clears_an_alert():
    monitor, (before, after) = Monitor(FS, LEADS), fast()
    assert not told(monitor.push(before) + monitor.set_alerts(AlertSettings(tachycardia_bpm=90)))
    assert told(monitor.push(after[: 20 * FS])) == [("tachycardia", "raised", "medium")]
    monitor.set_alerts(AlertSettings(tachycardia_bpm=150))
    assert told(monitor.push(after[20 * FS :])) == [("tachycardia", "cleared", "medium")]


def test_a_kind_that_is_disabled_is_cleared_and_comes_back_if_it_still_holds():
    low = {"tachycardia_bpm": 90}
    monitor, (before, after) = Monitor(FS, LEADS, alerts=AlertSettings(**low)), fast()
    monitor.push(before)
    [cleared] = monitor.set_alerts(AlertSettings(**low, disabled=("tachycardia",)))
    assert cleared["evidence"]["reason"] == "disabled"
    assert not told(monitor.push(after))
    assert told(monitor.set_alerts(AlertSettings(**low))) == [("tachycardia", "raised", "medium")]


def test_an_active_alert_that_becomes_high_is_raised_again_and_repeats():
    low = {"tachycardia_bpm": 90, "repeat_s": 20}
    monitor, (before, after) = Monitor(FS, LEADS, alerts=AlertSettings(**low)), fast()
    [first] = [event for event in monitor.push(before) if event["type"] == "alert"]
    events = monitor.set_alerts(AlertSettings(**low, priorities={"tachycardia": "high"}))
    events += [event for event in monitor.push(after) if event["type"] == "alert"]
    assert [(e["priority"], e["repeat"], e["episode"]) for e in events] == [
        ("high", repeat, first["episode"]) for repeat in (1, 2, 3)
    ]
    assert monitor.status()["alerts"][0]["priority"] == "high"


@pytest.mark.parametrize("order", [("vt", "tachycardia"), ("tachycardia", "vt")])
def test_a_lowered_kind_does_not_hide_one_of_higher_priority(order):
    alerts = LifeCycle(AlertSettings(priorities={"vt": "low", "tachycardia": "high"}))
    for known, kind in enumerate(order, 1000):
        alerts.apply(Change(known, NUMBERS[kind], BEGAN, 200, 950, 170, 13, float("nan")))
    assert [(each["kind"], each["priority"]) for each in alerts.active()] == [
        ("vt", "low"),
        ("tachycardia", "high"),
    ]


@pytest.mark.parametrize("priorities", [{"vtt": "high"}, {"vt": "urgent"}, {"lead_off": "low"}])
def test_wrong_priorities_are_refused_by_name(priorities):
    with pytest.raises(InputError, match=next(iter(priorities))):
        AlertSettings(priorities=priorities)


@pytest.mark.parametrize("seed", range(4))
def test_relearning_numbers_templates_on_and_invents_no_ectopic_beat(seed):
    before, after = halves(synthesize(60, fs=FS, seed=seed, pac=0, pvc=0).samples, 30)
    unbroken, monitor = Monitor(FS, LEADS), Monitor(FS, LEADS)
    unbroken.push(before)
    known = {event.get("template") for event in monitor.push(before)}
    monitor.relearn()
    events = Monitor.restore(monitor.save()).push(after)
    assert events == monitor.push(after)
    assert [e["sample"] for e in events] == [e["sample"] for e in unbroken.push(after)]
    beats = [event for event in events if event["type"] == "beat"]
    assert not told(events)
    assert not {beat["template"] for beat in beats} & known
    assert {beat["label"] for beat in beats} == {"N"}


def test_relearning_makes_a_new_shape_the_normal_one():
    samples = compose([Segment(40), Segment(80, "vt", heart_rate=120)], fs=FS, seed=3).samples
    monitor, (before, after) = Monitor(FS, LEADS), halves(samples, 70)
    monitor.push(before)
    [wrong] = [template for template in monitor.templates() if template["label"] == "V"]
    assert not wrong["dominant"]
    monitor.relearn()
    monitor.push(after)
    commonest = monitor.templates()[0]
    assert commonest["dominant"] and commonest["id"] > wrong["id"]


def test_relearning_leaves_an_arrest_active():
    samples = compose([Segment(30), Segment(60, "asystole")], fs=FS, seed=4).samples
    monitor, (before, after) = Monitor(FS, LEADS), halves(samples, 45)
    monitor.push(before)
    monitor.relearn()
    assert not told(monitor.push(after))
    assert [alert["kind"] for alert in monitor.status()["alerts"]] == ["asystole"]
