"""Live signal goes first, and what it passes by is analyzed too."""

from datetime import UTC, datetime

import numpy as np
import pytest

from simulators.faults import Firmware
from simulators.synthetic import Segment, compose
from tests.support.packets import FS, by_id, expected, packets, signal
from tests.support.wards import Bed, ward

SLOW = {
    "limits": {"backlog_events_per_s": 40}
}  # half a minute of signal a second, so minutes stand for hours
BACKLOG_S = 600


def story():
    """VT five minutes into the backlog, and VF 2 s after it."""
    segments = [Segment(300), Segment(15, "vt"), Segment(BACKLOG_S - 313), Segment(20, "vf"), Segment(40)]
    return compose(segments, fs=FS, seed=4).samples.astype("f4")


def assert_every_beat_once(beds, samples, until_s):
    found = sorted(beat["sample"] for beat in by_id(beds.on("bed", "beats")).values())
    wanted = [event["sample"] for event in expected(samples, "bed") if event["type"] == "beat"]
    found, wanted = ([each for each in beats if each < until_s * FS] for beats in (found, wanted))
    assert found == pytest.approx(wanted, abs=5)


@pytest.mark.parametrize("crash_s", [None, 6, 12])
async def test_live_signal_behind_a_backlog_does_not_wait_for_it(tmp_path, crash_s):
    samples = story()
    with ward(tmp_path, **SLOW) as beds:
        beds.admit("bed", Bed(samples, size=FS, head_start_s=BACKLOG_S))
        await beds.run(crash_s or 0)
        if crash_s:
            beds.start(**SLOW)
        await beds.run(50 - (crash_s or 0))
        assert beds.store.alerts(active=True).items == [] and beds.errors("bed") == []
    [vf], [vt] = (list(by_id(beds.raised("bed", kind)).values()) for kind in ("vf", "vt"))
    assert vf["heard_s"] < 2 + 8 and "late" not in vf
    assert vt["late"] and vt["late_s"] == pytest.approx(BACKLOG_S - vt["decided"] / FS + vt["heard_s"], abs=2)
    assert_every_beat_once(beds, samples, BACKLOG_S)
    scored = sorted(score["sample"] // (60 * FS) for score in by_id(beds.on("bed", "scores")).values())
    assert len(scored) >= BACKLOG_S // 60 - 1 and len(scored) <= BACKLOG_S // 60 + 1


@pytest.mark.parametrize("seq", ["samples", "packets", "millis"])
async def test_a_backlog_beside_live_signal_is_analyzed_and_stored_follows_it(tmp_path, seq):
    samples = compose(
        [Segment(40), Segment(15, "vt"), Segment(37), Segment(20, "vf"), Segment(20)], seed=4
    ).samples
    samples = samples.astype("f4")
    with ward(tmp_path) as beds:
        steps = {15: {"away_s": 75, "beside": True}, 90: {}}
        beds.admit("bed", Bed(samples, Firmware(seq=seq), steps, size=FS))
        await beds.run(100)
        assert 50 * FS < beds.status("bed")["stored"] < 65 * FS < 95 * FS < beds.status("bed")["sample"]
        await beds.run(32)
        assert beds.store.alerts(active=True).items == []
    [vf], [vt] = beds.raised("bed", "vf"), beds.raised("bed", "vt")
    assert vf["heard_s"] < 92 + 8 and "late" not in vf and vt["late"]
    assert not beds.raised("bed", "lead_off", "unmonitored") and "late" not in beds.errors("bed")
    assert beds.status("bed")["stored"] == beds.status("bed")["sample"]


async def test_a_late_fill_raises_what_it_held_and_repeats_nothing(tmp_path):
    samples = compose(
        [Segment(30), Segment(15, "vt"), Segment(20), Segment(40, "vf"), Segment(15)], seed=4
    ).samples
    cut = packets(samples.astype("f4"), end=False)
    fills = [*cut[28:48], cut[85]]
    with ward(tmp_path) as beds:
        beds.send("bed", *(packet for packet in cut if packet not in fills))
        await beds.run(5)
        published = beds.events("bed")
        beds.send("bed", *reversed(fills))
        await beds.run(5)
        beds.send("bed", *fills)
        await beds.run(4)
        assert beds.store.alerts(active=True).items == []
    added = beds.events("bed")[len(published) :]
    alerts = [(each["kind"], each["state"], each["late"]) for each in added if each["type"] == "alert"]
    assert alerts == [("vt", "raised", True), ("vt", "cleared", True)]
    assert not by_id(added).keys() & by_id(published).keys()


async def test_an_alert_of_a_backlog_can_be_acknowledged(tmp_path):
    samples = compose([Segment(30), Segment(200, "vt"), Segment(400)], seed=4).samples.astype("f4")
    with ward(tmp_path, limits={"backlog_events_per_s": 15}) as beds:
        beds.admit("bed", Bed(samples, size=FS, head_start_s=BACKLOG_S))
        await beds.run(5)
        assert beds.status("bed")["sample"] > BACKLOG_S * FS
        beds.send("bed", {"kind": "vt"}, channel="ack")
        await beds.run(1)
    assert beds.story("bed", "vt")[-1] == ("vt", "acknowledged") and beds.errors("bed") == []


async def test_a_second_upload_is_stored_at_once_and_analyzed_in_its_turn(tmp_path):
    first, second = np.tile(signal(70, vt_at=25), (4, 1)), signal(seed=1)
    with ward(tmp_path, **SLOW) as beds:
        beds.send("bed", *packets(first, recording="a"), *packets(second, recording="b"))
        await beds.run(0.2)
        assert beds.acknowledged == beds.sent and len(beds.store.recordings("bed")) == 2
        beds.start(**SLOW)
        await beds.run(20)
    events = [
        {key: each[key] for key in each.keys() - {"heard_s"}} for each in by_id(beds.events("bed")).values()
    ]
    assert events == expected(first, "bed") + expected(second, "bed")
    assert {status["recording"] for status in beds.on("bed", "status") if status["ended"]} == {"a", "b"}
    assert all(status["inferred"] == {} for status in beds.on("bed", "status"))


async def test_a_live_recording_does_not_wait_for_the_upload_before_it(tmp_path):
    live = compose([Segment(4), Segment(20, "vf")], seed=4).samples.astype("f4")
    with ward(tmp_path, **SLOW) as beds:
        beds.send("bed", *packets(np.tile(signal(), (15, 1)), recording="night"))
        beds.admit("bed", Bed(live))
        await beds.run(12)
        assert beds.raised("bed", "vf") and not beds.store.recording("bed", 1).closed
        await beds.run(12)
        assert beds.store.recording("bed", 1).closed


async def test_an_upload_beside_live_signal_leaves_the_live_one_monitored(tmp_path):
    live = compose([Segment(14), Segment(20, "vf")], seed=4).samples.astype("f4")
    start = datetime(2020, 1, 1, tzinfo=UTC).isoformat()
    upload = packets(np.tile(signal(70, vt_at=25), (2, 1)), recording="night", start=start)
    with ward(tmp_path) as beds:
        beds.admit("bed", Bed(live))
        await beds.run(12)
        for at in range(0, len(upload), 2):
            beds.send("bed", *upload[at : at + 2])
            await beds.run(0.2)
        await beds.run(5)
        assert [each.name for each in beds.store.recordings("bed")] == ["boot", "night", "boot"]
    assert min(each["heard_s"] for each in beds.raised("bed", "vf") if "late" not in each) < 14 + 12
    assert [each["late"] for each in beds.raised("bed", "vt") if each["time"]] == [True, True]
