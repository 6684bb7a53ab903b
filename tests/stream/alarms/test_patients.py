"""Admission to discharge, limits and standby, over the `control` topic."""

import asyncio
import json
import logging
import random

import numpy as np
import pytest
from msgspec.structs import replace

from simulators.synthetic import synthesize
from stream.store import NotFoundError
from tests.support.brokers import until
from tests.support.packets import FS, by_id, expected, packets, signal
from tests.support.rig import rig

NAME = "Zoë Ångström"
START = "2026-01-01T00:00:00+00:00"


def owners(store, device):
    return [
        (each.patient, each.first_sample // FS, each.end_sample // FS) for each in store.recordings(device)
    ]


def control(line, action, **fields):
    line.send("bed", {"action": action, **fields}, channel="control")


@pytest.mark.parametrize("name", [None, "boot-1"])
async def test_each_wearer_of_an_unbroken_stream_gets_a_recording_and_new_learning(location, name, caplog):
    caplog.set_level(logging.DEBUG)
    samples = np.concatenate([signal(20), signal(30, seed=1), signal(20, seed=2)])
    sent = packets(samples, recording=name)
    sent[0].start = START
    async with rig(location) as line:  # all at once, as from a broker's queue after an outage
        line.send("bed", *sent[:20])
        control(line, "admit", id="a", name=NAME, birth_date="1950-02-03", by="Kim")
        line.send("bed", *sent[20:50])
        control(line, "discharge")
        control(line, "admit", id="b")
        line.send("bed", *sent[50:])
        await line.reached("bed", patient="b", ended=True)
        store = line.store
        assert owners(store, "bed") == [(None, 0, 20), ("a", 20, 50), ("b", 50, 70)]
        own = store.recording("bed", 2)
        fresh = expected(samples[20 * FS : 50 * FS], "bed", first_sample=20 * FS, start=START, number=2)
        assert by_id(store.iter_events(own)) == by_id(fresh)
        assert (own.name, store.patient_of(own).name) == (name, NAME)
        log = [(each.action, each.by, each.via, each.patient) for each in store.iter_log()]
        assert log[::-1] == [
            ("admit", "Kim", "mqtt", "a"),
            ("discharge", None, "mqtt", "a"),
            ("admit", None, "mqtt", "b"),
        ]
        assert not line.errors("bed")
    assert "Zo" not in json.dumps(line.messages) + caplog.text


@pytest.mark.parametrize("seed", range(6))
async def test_copies_stragglers_and_restarts_never_give_one_wearers_signal_to_the_next(tmp_path, seed):
    rng = random.Random(seed)
    samples, cut = signal(30, seed=3), 15
    sent = packets(samples, recording=rng.choice([None, "boot-1"]))
    late = sent[rng.randrange(8, cut - 1)]
    straddling = replace(sent[cut - 1], samples=samples[(cut - 1) * FS : (cut + 1) * FS])
    async with rig(tmp_path) as line:
        control(line, "admit", id="a")
        line.send("bed", *(packet for packet in sent[:cut] if packet is not late))
        control(line, "discharge")
        control(line, "admit", id="b")
        line.send("bed", *sent[cut : cut + seed % 2 * 3])
        await line.stored()
    async with rig(tmp_path) as line:
        strays = [late, straddling, *rng.sample(sent[1:cut], 4)]
        rng.shuffle(strays)
        line.send("bed", *strays, *sent[cut:])
        await line.reached("bed", patient="b", ended=True)
        assert owners(line.store, "bed") == [("a", 0, cut), ("b", cut, 30)]
        stored = [
            line.store.samples(each, each.first_sample, each.end_sample)
            for each in line.store.recordings("bed")
        ]
    np.testing.assert_array_equal(np.concatenate(stored), samples)


async def test_a_reboot_after_a_handover_is_the_same_patients(tmp_path):
    async with rig(tmp_path) as line:
        line.send("bed", *packets(signal(20), end=False))
        control(line, "admit", id="a")
        line.send("bed", *packets(signal(12, seed=1), end=False), *packets(signal(10, seed=2)))
        await line.reached("bed", number=3, ended=True)
        assert owners(line.store, "bed") == [(None, 0, 20), ("a", 0, 12), ("a", 0, 10)]


async def test_an_admitted_device_is_expected_and_one_on_standby_or_discharged_is_not(location):
    quick = {"unmonitored_s": 0.3, "offline_s": 0.3}

    def active():
        return [alert["kind"] for alert in line.status("bed").get("alerts", ())]

    async with rig(location, alerts=quick) as line:
        await line.control("bed", "admit", id="a")
    async with rig(location, alerts=quick) as line:
        await until(lambda: active() == ["unmonitored"])
        await line.control("bed", "standby")
        await line.reached("bed", standby=True, alerts=[])
        assert line.alerts("bed", "unmonitored")[-1]["evidence"]["reason"] == "standby"
        line.send("bed", *packets(signal(10), end=False))
        line.send("other", *packets(signal(10), end=False))
        await until(lambda: line.alerts("other", "offline"))
        assert not line.alerts("bed", "offline") and line.status("bed")["heart_rate"] is None
        await line.control("bed", "standby", on=False)
        await until(lambda: active() == ["offline"])
        await line.control("bed", "discharge")
        line.send("third", *packets(signal(10), end=False))
        await until(lambda: line.alerts("third", "offline"))
        assert (line.status("bed")["patient"], active()) == (None, [])


async def test_limits_and_latched_alerts_follow_a_patient_to_another_device(location):
    fast = synthesize(40, fs=FS, seed=1, heart_rate=110, pac=0, pvc=0).samples
    limits = {"tachycardia_bpm": 90, "priorities": {"tachycardia": "high"}}
    async with rig(location) as line:
        await line.control("bed", "admit", id="a", bed="1")
        line.send("bed", *packets(fast[: 20 * FS], end=False))
        await line.reached("bed", sample=20 * FS, alerts=[], limits={"offline_s": 3600})
        await line.control("bed", "limits", limits=limits, by="Kim")
        line.send("bed", *packets(fast[20 * FS :], first=20 * FS, end=False))
        await line.reached("bed", sample=40 * FS, limits={"offline_s": 3600, **limits})
        [raised] = line.alerts("bed", "tachycardia")
        assert (raised["priority"], raised["patient"]) == ("high", "a")
        await line.control("bed", "move", to="patch", bed="2")
        await line.reached("bed", patient=None, latched=[], limits={"offline_s": 3600})
    async with rig(location) as line:
        line.send("patch", *packets(fast, end=False))
        await line.reached("patch", sample=40 * FS, patient="a")
        assert [alert["priority"] for alert in line.status("patch")["alerts"]] == ["high"]
        [earlier] = line.status("patch")["latched"]
        assert (earlier["device"], earlier["episode"]) == ("bed", raised["episode"])
        line.send("patch", {"kind": "tachycardia"}, channel="ack")
        await line.reached("patch", latched=[])
        await line.control(
            "patch", "limits", limits={"tachycardia_bpm": None, "priorities": {"tachycardia": None}}
        )
        await line.reached("patch", limits={"offline_s": 3600})
        assert line.store.patient("a").bed == "2"


async def test_relearning_gives_the_same_events_across_a_restart(tmp_path):
    sent, results = packets(signal(60)), []
    for folder, stop in ((tmp_path / "whole", 60), (tmp_path / "broken", 40)):
        async with rig(folder) as line:
            line.send("bed", *sent[:30])
            await line.reached("bed", sample=30 * FS)
            await line.control("bed", "relearn")
            line.send("bed", *sent[30:stop])
            await line.reached("bed", sample=stop * FS)
            line.engine._roster.save_some = lambda: False  # as in a crash
        async with rig(folder) as line:
            line.send("bed", *sent[stop:])
            await until(lambda line=line: line.store.recording("bed").closed)
            results.append(list(line.store.iter_events(line.store.recording("bed"), types=["beat"])))
    assert results[0] == results[1]
    assert results[0][-1]["template"] > results[0][10]["template"]


async def test_one_patient_is_erased_while_the_next_streams_on_the_same_patch(location):
    sent = packets(np.concatenate([signal(70, vt_at=25), signal(30, seed=1)]), recording="boot-1")
    async with rig(location) as line:
        store = line.store
        control(line, "admit", id="first-id", name=NAME)
        line.send("bed", *sent[:70])
        control(line, "discharge")
        control(line, "admit", id="b")
        line.send("bed", *sent[70:85])
        await line.reached("bed", patient="b", sample=85 * FS)
        [alert] = line.status("bed")["latched"]
        await line.control("bed", "note", episode=alert["episode"], note="a private remark")
        assert len(await asyncio.to_thread(store.delete_patient, "first-id")) == 1
        line.send("bed", sent[68], *sent[85:])
        await line.reached("bed", ended=True, latched=[])
        assert owners(store, "bed") == [("b", 70, 100)]
        assert [entry.action for entry in store.iter_log()] == ["erase", "admit"]
        with pytest.raises(NotFoundError):
            store.patient("first-id")
    if not isinstance(location, str):
        stored = b"".join(file.read_bytes() for file in location.iterdir())
        assert not [word for word in (NAME, "first-id", "private remark") if word.encode() in stored]


@pytest.mark.parametrize(
    ("device", "message", "cause"),
    [
        ("bed", {"action": "admit", "id": "b", "name": NAME}, "patient a is on bed"),
        ("patch", {"action": "admit", "id": "a", "name": NAME}, "move them"),
        ("patch", {"action": "admit", "id": "a/b", "name": NAME}, "id has no /"),
        ("patch", {"action": "admit", "id": "c", "name": f"{NAME}\n"}, "name is 1 to 200"),
        ("patch", {"action": "admit", "id": "c", "name": NAME, "birth_date": "2999-01-01"}, "future"),
        ("patch", {"action": "admit", "id": "c", "birth_date": NAME}, "birth_date"),
        ("patch", {"action": "pause", "seconds": 60}, "no device 'patch'"),
        ("bed", {"action": "pause", "seconds": 1e9}, "0 to 3600"),
        ("bed", {"action": "pause", "seconds": 1, "by": "a\x00b"}, "one line"),
        ("bed", {"action": "move", "to": "no such"}, "a device id is"),
        ("bed", {"action": "limits", "limits": {"tachycardia_bpm": 30}}, "from 60 to 280"),
        ("bed", {"action": "limits", "limits": {"pause_s": 5}}, "below asystole_s"),
        ("bed", {"action": "limits", "limits": {"tachy": None}}, "no limit 'tachy'"),
        ("bed", {"action": "limits", "limits": {"priorities": 3}}, "priorities"),
        ("bed", {"action": "note", "episode": "x", "note": "y"}, "no alert 'x'"),
        ("bed", {"action": "explode"}, "action"),
    ],
)
async def test_a_wrong_message_gets_one_error_and_changes_nothing(tmp_path, device, message, cause):
    async with rig(tmp_path) as line:
        await line.control("bed", "admit", id="a")
        await line.control(device, **message)
        [error] = line.on(device, "errors")
        assert error["code"] == "bad_request" and cause in error["error"] and NAME not in error["error"]
        assert [entry.action for entry in line.store.iter_log()] == ["admit"]
        assert [patient.id for patient in line.store.patients()] == ["a"]
