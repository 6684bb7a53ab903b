"""A crash, and then an engine whose models judge the same signal otherwise."""

import pytest

from detectors.runtime.weights import Networks
from simulators.synthetic import Segment, compose
from tests.support.networks import biased, blind_to_vf, retrained, saved_in
from tests.support.packets import FS, packets
from tests.support.rig import rig

TIMING = {"checkpoint_s": 1000}  # so that all of the signal is gone through again
BLIND_TO_VF = blind_to_vf("vf", "backstop")


async def across_an_upgrade(tmp_path, segments, at_s, old, new, before_crash=None):
    """What the old engine published, what the new one did, and the status with which the new one began."""
    cut = packets(compose(segments, fs=FS, seed=2).samples.astype("f4"))
    async with rig(tmp_path / "old", timing=TIMING, networks=saved_in(tmp_path / "1", old)) as first:
        first.send("bed", *cut[:at_s])
        await first.reached("bed", sample=at_s * FS)
        if before_crash:
            before_crash(first)
            await first.stored()
        first.store.backup(tmp_path / "new")
    async with rig(tmp_path / "new", timing=TIMING, networks=saved_in(tmp_path / "2", new)) as second:
        await second.reached("bed", sample=at_s * FS)
        status = second.status("bed")
        second.send("bed", *cut[at_s:])
        await second.reached("bed", ended=True)
        assert second.errors("bed") == [] and second.store.alerts("bed", active=True).items == []
    owed = {event["id"] for event in first.events("bed")}
    later = [event for event in second.events("bed") if event["id"] not in owed]
    assert min(event["decided"] for event in later) > at_s * FS
    return first.events("bed"), later, status


def of(events, kind):
    return [event for event in events if event.get("kind") == kind]


@pytest.mark.parametrize("at_s", [33, 41, 48])
async def test_old_signal_yields_no_event_and_no_beat_comes_twice(tmp_path, at_s):
    everything_v = biased(retrained(), "labels", "verdict", 2, 50)
    segments = [Segment(60, heart_rate=60, pac=0, pvc=0)]
    before, after, _ = await across_an_upgrade(tmp_path, segments, at_s, Networks(), everything_v)
    beats = [[event for event in events if event["type"] == "beat"] for events in (before, after)]
    assert [{beat["label"] for beat in each} for each in beats] == [{"N"}, {"V"}]
    assert 0.8 * FS < beats[1][0]["sample"] - beats[0][-1]["sample"] < 1.2 * FS


async def test_quiet_signal_after_the_last_event_is_old_signal_too(tmp_path):
    """The old models find no beat at all, so no stored event says how far they came."""
    deaf = biased(Networks(), "peaks", "verdict", 0, -100)
    before, after, _ = await across_an_upgrade(tmp_path, [Segment(55)], 45, deaf, Networks())
    assert not any(event["type"] == "beat" for event in before)
    assert min(event["sample"] for event in after if event["type"] == "beat") > 42 * FS


@pytest.mark.parametrize("new", [retrained(), BLIND_TO_VF], ids=["finds it too", "does not"])
async def test_an_active_alert_keeps_its_episode_and_acknowledgement(tmp_path, new):
    def acknowledge(line):
        line.send("bed", {"kind": "vf", "note": "seen"}, channel="ack")

    segments = [Segment(30), Segment(100, "vf"), Segment(60)]
    before, after, status = await across_an_upgrade(tmp_path, segments, 50, Networks(), new, acknowledge)
    raised, _ = of(before, "vf")
    alert = {"kind": "vf", "priority": "high", "episode": raised["id"], "sample": raised["sample"]}
    assert status["alerts"] == [alert | {"acknowledged": True}]
    [cleared] = of(after, "vf")
    assert (cleared["state"], cleared["episode"]) == ("cleared", raised["id"])
    assert 130 * FS < cleared["decided"] < 175 * FS


async def test_what_only_the_new_models_find_is_raised_at_once_if_it_goes_on(tmp_path):
    segments = [Segment(20), Segment(15, "vf"), Segment(25), Segment(30, "vf"), Segment(20)]
    before, after, _ = await across_an_upgrade(tmp_path, segments, 75, BLIND_TO_VF, Networks())
    assert of(before, "vf") == []
    raised, cleared = of(after, "vf")
    assert raised["decided"] < 77 * FS and cleared["episode"] == raised["id"]


async def test_a_templates_correction_follows_its_shape_when_the_new_models_number_it_otherwise(tmp_path):
    def correct(line):
        [*_, pvc] = (beat for beat in line.on("bed", "beats") if beat["label"] == "V")
        line.send("bed", {"label": "Q", "template": pvc["template"]}, channel="corrections")

    eager = biased(Networks(), "peaks", "verdict", 0, 12)  # it makes templates of noise
    segments = [
        Segment(15, pvc=0),
        Segment(10, pvc=0, motion=0.5),
        Segment(10, pvc=0),
        Segment(60, "bigeminy"),
    ]
    before, after, _ = await across_an_upgrade(tmp_path, segments, 55, eager, Networks(), correct)
    [*_, pvc] = (event for event in before if event.get("label") == "V")
    corrected = [event["template"] for event in after if event.get("label") == "Q"]
    assert pvc["template"] > 1 and corrected.count(pvc["template"]) > 15
