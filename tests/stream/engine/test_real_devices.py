"""What devices really do: the cases under "Order and restarts" in docs/devices.md."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from stream.engine import recordings
from tests.support.brokers import until
from tests.support.packets import FS, by_id, expected, packets, signal
from tests.support.rig import rig

QUICK = {"reorder_s": 0.05}


@pytest.mark.parametrize("seed", range(3))
async def test_duplicates_overlaps_and_disorder_change_nothing(tmp_path, seed):
    chance, cut = random.Random(seed), packets(signal(), 60 + 100 * seed)
    copies = chance.sample(cut, 10) + chance.sample(packets(signal(), 333, end=False), 5)
    jumbled = sorted(cut + copies, key=lambda packet: packet.seq + chance.uniform(0, 6 * FS))
    async with rig(tmp_path, timing={"reorder_s": 600}) as line:
        for at in range(0, len(jumbled), 7):
            line.send("bed", *jumbled[at : at + 7])
            await line.stored()
        await line.reached("bed", ended=True)
        assert line.events("bed") == expected(signal(), "bed")
        assert line.errors("bed") == [] and len(line.store.recordings("bed")) == 1


async def test_a_gap_is_missing_signal_and_a_late_fill_adds_only_its_own_beats(tmp_path):
    cut, holed = packets(signal()), signal().copy()
    holed[15 * FS : 20 * FS] = np.nan
    async with rig(tmp_path, timing=QUICK) as line:
        line.send("bed", *cut[:15], *cut[20:30])
        await line.reached("bed", sample=30 * FS)
        line.send("bed", *cut[15:20], *cut[30:])
        await line.reached("bed", ended=True)
        published = expected(holed, "bed")
        assert [event for event in line.events("bed") if event in published] == published
        added = [event["sample"] for event in line.events("bed") if event not in published]
        beats = [event["sample"] for event in expected(signal(), "bed") if event["type"] == "beat"]
        assert added == pytest.approx([sample for sample in beats if 15 * FS <= sample < 20 * FS], abs=1)
        assert [alert["state"] for alert in line.alerts("bed", "gap")] == ["raised", "cleared"]
        assert line.errors("bed") == ["late"] * 5
        assert np.array_equal(line.store.samples(line.store.recording("bed"), 0, 40 * FS), signal())


async def test_a_stream_may_begin_at_any_seq(tmp_path):
    async with rig(tmp_path, timing=QUICK) as line:
        line.send("bed", *packets(signal(), first=10**9))
        await line.reached("bed", ended=True)
        assert line.events("bed") == expected(signal(), "bed", first_sample=10**9)


@pytest.mark.parametrize(
    ("before", "after", "options"),
    [
        ({}, {}, {}),
        ({"recording": "a"}, {"recording": "b"}, {}),
        ({"recording": "a"}, {"recording": "a"}, {}),
        ({}, {"first": 20 * FS, "fs": 200}, {"first_sample": 20 * FS, "fs": 200}),
        ({}, {"first": 20 * FS, "leads": ("I", "II")}, {"first_sample": 20 * FS, "leads": ("I", "II")}),
    ],
    ids=["seq back to 0", "new id", "same id", "new rate", "new leads"],
)
async def test_a_restart_or_a_new_format_begins_a_new_recording(tmp_path, before, after, options):
    old, new = signal()[: 20 * FS], signal(seed=1)
    first, second = packets(old, end=False, **before), packets(new, **after)
    async with rig(tmp_path) as line:
        line.send("bed", *first, *second[:5])
        line.send("bed", first[2], first[-1], redelivered=True)  # stragglers must not switch it back
        line.send("bed", *second[5:])
        await line.reached("bed", number=2, ended=True)
        finished, afresh = expected(old, "bed"), expected(new, "bed", **options)
        before, after = line.events("bed")[: len(finished)], line.events("bed")[len(finished) :]
        assert before == finished
        if options:
            assert after == afresh
        else:  # it has kept what it had learned, so its first beats do not wait
            beats = [[each for each in events if each["type"] == "beat"] for events in (after, afresh)]
            assert [each["sample"] for each in beats[0]] == pytest.approx(
                [each["sample"] for each in beats[1]], abs=1
            )
            assert beats[0][0]["decided"] < 3 * FS < beats[1][0]["decided"]
        assert [recording.closed for recording in line.store.recordings("bed")] == [True, True]
        assert len(by_id(line.events("bed"))) == len(line.events("bed"))


async def test_a_restart_is_seen_even_if_the_old_start_never_was(tmp_path):
    async with rig(tmp_path, timing=QUICK) as line:
        line.send("bed", *packets(signal(), first=10**6, end=False))
        await line.reached("bed", sample=10**6 + 40 * FS)
        line.send("bed", *packets(signal(seed=1)))
        await line.reached("bed", number=2, ended=True, sample=40 * FS)


async def test_the_same_recording_sent_again_after_its_end_is_analyzed_again(tmp_path, monkeypatch):
    monkeypatch.setattr(recordings, "REPLAY_AFTER_S", 0)
    async with rig(tmp_path) as line:
        for number in (1, 2):
            line.send("bed", *packets(signal()))
            await line.reached("bed", number=number, ended=True)
        assert line.events("bed") == 2 * expected(signal(), "bed")


async def test_a_packet_that_contradicts_recent_samples_is_refused(tmp_path):
    cut = packets(signal())
    async with rig(tmp_path) as line:
        line.send("bed", *cut[:20], replace(cut[18], samples=cut[18].samples + 1), *cut[20:])
        await line.reached("bed", ended=True)
        assert line.errors("bed") == ["conflict"] and line.events("bed") == expected(signal(), "bed")


async def test_a_backlog_is_late_and_delays_no_one(tmp_path):
    hour = np.tile(signal(70, vt_at=25), (50, 1))
    start = (datetime.now(UTC) - timedelta(hours=3)).isoformat()
    async with rig(tmp_path) as line:
        line.send("old", *packets(hour, 10 * FS, start=start))
        for packet in packets(signal(70, vt_at=25)[: 40 * FS], 10 * FS, start=datetime.now(UTC).isoformat()):
            line.send("live", packet)
            await line.stored()
        await until(lambda: line.alerts("live", "vt"))
        assert line.status("old")["sample"] < len(hour) / 2
        await line.reached("old", ended=True)
    assert not any("late" in alert for alert in line.on("live", "alerts"))
    for alert in line.on("old", "alerts"):
        assert alert.pop("late") and 7000 < alert.pop("late_s") < 11_500
    assert line.events("old") == expected(hour, "old", start=start)


async def test_without_start_lateness_counts_from_when_the_stream_began(tmp_path):
    cut = packets(signal(70, vt_at=25))
    async with rig(tmp_path) as line:
        line.send("bed", *cut[:10])
        await line.reached("bed", sample=10 * FS)
        line.engine._roster.devices["bed"].pipeline.clock.origin -= 3600  # an hour passes
        line.send("bed", *cut[10:])
        await line.reached("bed", ended=True)
        assert line.alerts("bed", "vt")[0]["late_s"] > 3500


async def test_a_silent_device_goes_offline_then_to_disk_and_comes_back_unchanged(tmp_path):
    cut = packets(signal())
    async with rig(tmp_path, devices={"bed": {"offline_s": 0.1}}, timing={"idle_s": 0.1}) as line:
        line.send("bed", *cut[:20])
        line.send("patient", *cut[:20])
        await line.reached("bed", offline=True, heart_rate=None)
        await until(lambda: line.engine.status("bed") is None)
        line.send("bed", {"kind": "offline", "note": "charging"}, channel="ack")
        await until(lambda: len(line.alerts("bed", "offline")) == 2)
        await until(lambda: line.engine.status("bed") is None)
        line.send("bed", *cut[20:])
        await line.reached("bed", ended=True, offline=False, alerts=[])
        offline = line.alerts("bed", "offline")
        assert [alert["state"] for alert in offline] == ["raised", "acknowledged", "cleared"]
        assert {(alert["episode"], alert["sample"]) for alert in offline} == {(offline[0]["id"], 20 * FS)}
        assert [event for event in line.events("bed") if event not in offline] == expected(signal(), "bed")
        assert not line.alerts("patient", "offline")


async def test_a_missing_packet_is_waited_for_while_the_broker_is_unsettled(tmp_path):
    cut = packets(signal())
    async with rig(tmp_path, timing={"reorder_s": 0.05}) as line:
        line.settled = False
        line.send("bed", *cut[:20], *cut[21:])
        await line.stored()
        ticked = line.engine._ticked
        await until(lambda: line.engine._ticked > ticked + 0.6)
        line.send("bed", cut[20])
        await line.reached("bed", ended=True)
        assert line.events("bed") == expected(signal(), "bed")


async def test_a_broker_outage_is_not_the_devices_fault(tmp_path):
    async with rig(tmp_path, alerts={"offline_s": 0.1}) as line:
        line.connected = False
        line.send("bed", *packets(signal(), end=False))
        await line.stored()
        ticked = line.engine._ticked
        await until(lambda: line.engine._ticked > ticked + 0.6)
        assert not line.engine.status("bed")["offline"]
        line.connected = True
        await until(lambda: line.alerts("bed", "offline"))
