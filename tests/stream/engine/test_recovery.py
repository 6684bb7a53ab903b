"""Restarts, reviews and a failing store."""

import random
import sqlite3

import numpy as np
import pytest

from detectors.monitor import Monitor
from stream.store import FencedError, StoreUnavailableError, Writer
from tests.support.brokers import until
from tests.support.packets import FS, LEADS, by_id, expected, packets, signal
from tests.support.rig import Line, rig


def crash_image(line, folder):
    """The store as a crash at this moment would leave it."""
    line.store.backup(folder)
    return folder


@pytest.mark.parametrize("seed", range(3))
async def test_a_crash_at_any_point_repeats_gaps_acks_and_corrections_exactly(tmp_path, seed):
    samples = signal(140, vt_at=65)
    cut, monitor = packets(samples), Monitor(FS, LEADS, device="bed")
    unbroken = (
        monitor.push(samples[: 30 * FS]) + monitor.skip(2 * FS) + monitor.push(samples[32 * FS : 50 * FS])
    )
    template = unbroken[-1]["template"]
    monitor.correct("Q", template=template)
    unbroken += monitor.push(samples[50 * FS : 74 * FS])
    (episode,) = [alert["episode"] for alert in monitor.status()["alerts"] if alert["kind"] == "vt"]
    unbroken += monitor.acknowledge(episode, "seen") + monitor.push(samples[74 * FS :]) + monitor.finish()

    stops = sorted({40, 50, 74, 140, *random.Random(seed).sample(range(33, 140), 3)})
    folder, published, at = tmp_path / "0", [], 0
    for stop in stops:
        async with rig(folder, timing={"reorder_s": 0.05, "checkpoint_s": [1, 100, 1000][seed]}) as line:
            line.send("bed", *cut[max(at - 2, 0) : at], redelivered=True)
            line.send("bed", *(cut[index] for index in range(at, stop) if at or index not in (30, 31)))
            await line.reached("bed", sample=stop * FS, ended=stop == 140)
            if stop == 50:
                line.send("bed", {"label": "Q", "template": template}, channel="corrections")
            if stop == 74:
                line.send("bed", {"id": episode, "note": "seen"}, channel="ack")
            await line.stored()
            published += line.events("bed")
            stored = list(line.store.iter_events(line.store.recording("bed")))
            folder, at = crash_image(line, tmp_path / str(stop)), stop
    assert by_id(published) == by_id(unbroken)
    assert sorted(event["id"] for event in stored) == sorted(by_id(unbroken))
    assert [event["label"] for event in unbroken if event["type"] == "beat"][-5:].count("Q") >= 3


async def test_a_restart_publishes_what_was_owed_and_works_through_what_was_stored(tmp_path):
    samples, away = np.tile(signal(70, vt_at=25), (5, 1)), Line()
    away.connected = False
    async with rig(tmp_path, away, limits={"backlog_events_per_s": 1e-3}):
        away.send("bed", *packets(samples))
        await away.stored()
        assert 0 < away.engine.status("bed")["sample"] < len(samples)
    async with rig(tmp_path) as line:
        await line.reached("bed", ended=True)
        assert line.events("bed") == expected(samples, "bed")
    async with rig(tmp_path) as line:
        assert line.messages == []


async def test_a_failing_store_holds_back_acks_and_events_and_says_so(tmp_path, monkeypatch):
    def full(*_):
        raise StoreUnavailableError("the disk is full")

    async with rig(tmp_path, limits={"intake_mb": 0.05}) as line:
        with monkeypatch.context() as patch:
            patch.setattr(Writer, "write", full)
            line.send("bed", *packets(signal()))
            await until(lambda: line.errors("bed") == ["store_unavailable"])
            assert (line.acknowledged, line.events("bed"), line.reading) == (0, [], False)
            assert "disk is full" in line.engine.metrics.trouble()
            codes = {error["code"] for topic, error in line.messages if topic == "holterd/errors"}
            assert codes == {"overloaded", "store_unavailable"}
        await line.reached("bed", ended=True)
        assert line.reading and line.engine.trouble() is None
        assert line.events("bed") == expected(signal(), "bed")


async def test_a_fault_in_one_monitor_stops_no_device(tmp_path, monkeypatch):
    push = Monitor.push

    def fragile(self, samples, **options):
        if self.device == "odd" and self.position == 0:
            raise ZeroDivisionError
        return push(self, samples, **options)

    monkeypatch.setattr(Monitor, "push", fragile)
    async with rig(tmp_path) as line:
        for device in ("odd", "bed"):
            line.send(device, *packets(signal()[:FS], end=False))
            await line.reached(device, sample=FS)
            line.send(device, *packets(signal()))
            await line.reached(device, ended=True)
        assert line.errors("odd") == ["internal"] and len(line.on("odd", "beats")) > 30
        assert line.events("bed") == expected(signal(), "bed")


async def test_any_other_fault_cuts_one_recording_short(tmp_path, monkeypatch):
    cut = packets(signal(70, vt_at=25))
    async with rig(tmp_path) as line:
        line.send("bed", *cut[:34])
        await line.reached("bed", sample=34 * FS)
        with monkeypatch.context() as patch:
            patch.setattr(Monitor, "status", lambda _: 1 / 0)
            line.send("bed", cut[34])
            await line.reached("bed", ended=True)
        line.send("bed", *cut[35:])
        await line.reached("bed", number=2, ended=True)
        assert line.errors("bed") == ["internal"] and line.store.alerts("bed", active=True).items == []
        assert line.alerts("bed", "vt")[1]["evidence"] == {"reason": "analysis restarted"}


async def test_state_that_cannot_be_read_costs_only_what_was_learned(tmp_path):
    cut = packets(signal())
    async with rig(tmp_path) as line:
        line.send("bed", *cut[:20])
        await line.reached("bed", sample=20 * FS)
    with sqlite3.connect(tmp_path / "holterd.sqlite") as database:
        database.execute("UPDATE checkpoints SET state = substr(state, 1, 100)")
    database.close()
    async with rig(tmp_path) as line:
        line.send("bed", *cut[20:])
        await line.reached("bed", ended=True)
        assert line.errors("bed") == ["internal"]
        assert line.events("bed") == expected(signal()[20 * FS :], "bed", first_sample=20 * FS)


async def test_a_correction_teaches_one_patient_and_can_be_withdrawn(tmp_path):
    cut = packets(signal(70))
    async with rig(tmp_path) as line:
        for device in ("taught", "other"):
            line.send(device, *cut[:30])
            await line.reached(device, sample=30 * FS)
        beat = [beat for beat in line.on("taught", "beats") if beat["label"] == "N"][-1]
        line.send("taught", {"label": "V", "sample": beat["sample"] + 3}, channel="corrections")
        line.send("taught", {"label": None, "sample": beat["sample"]}, channel="corrections")
        line.send("taught", *[{"label": "Q", "template": beat["template"]}] * 2, channel="corrections")
        await line.stored()
        for device in ("taught", "other"):
            line.send(device, *cut[30:])
            await line.reached(device, ended=True)
        corrections = line.store.corrections(line.store.recording("taught"))
        assert [(each.sample, each.undone) for each in corrections] == [(beat["sample"], True), (None, False)]
        assert [beat["label"] for beat in line.on("taught", "beats")[-20:]].count("Q") > 15
        assert line.events("other") == expected(signal(70), "other")


async def test_a_bad_ack_or_correction_gets_its_reason(tmp_path):
    bad = [
        ("ack", b"\xff", "invalid"),
        ("ack", {}, "names an alert"),
        ("ack", {"id": "nothing"}, "no alert"),
        ("ack", {"kind": "vf"}, "no vf alert"),
        ("corrections", {"label": "X", "sample": 1}, "label"),
        ("corrections", {"label": "V"}, "either"),
        ("corrections", {"label": "V", "template": 10**12}, "no stored beat"),
        ("corrections", b" " * 20_000, "at most"),
    ]
    async with rig(tmp_path) as line:
        line.send("bed", *packets(signal(), end=False))
        await line.reached("bed", sample=40 * FS)
        for channel, message, word in bad:
            line.send("bed", message, channel=channel)
            await line.stored()
            assert word in line.on("bed", "errors")[-1]["error"]
        line.send("stranger", {"kind": "vf"}, channel="ack")
        await line.stored()
        assert line.on("stranger", "errors")[0]["error"] == "the store has no device 'stranger'"


async def test_a_deleted_device_is_forgotten_and_its_status_withdrawn(tmp_path):
    async with rig(tmp_path) as line:
        line.send("bed", *packets(signal(), end=False))
        await line.reached("bed", sample=40 * FS)
        line.store.delete_device("bed")
        await until(lambda: line.on("bed", "status")[-1] is None)
    async with rig(tmp_path) as line:
        assert line.store.devices() == []


async def test_an_engine_that_was_replaced_interrupts_its_caller(tmp_path):
    with pytest.raises(FencedError):
        async with rig(tmp_path) as line:
            line.store.claim()
            line.send("bed", *packets(signal()))
            await line.stored()
    assert (line.acknowledged, line.messages) == (0, [])
