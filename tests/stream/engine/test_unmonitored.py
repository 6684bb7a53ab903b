"""A device that is sending, or is expected to, is being analyzed, or an alert says that it is not."""

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from holterd.export import export
from holterd.summary.gathering import from_store
from simulators.faults import Firmware
from simulators.synthetic import Segment, compose
from stream import messages
from tests.support.packets import FS, packets, signal
from tests.support.reports import render
from tests.support.wards import Bed, ward

RUBBISH = b"rubbish"
EMPTY = {"seq": 0, "fs": FS, "unit": "mV", "leads": ["II"], "samples": [[]]}
SPELL = [("unmonitored", "raised"), ("unmonitored", "cleared")]


@pytest.mark.parametrize(
    ("bed", "cause", "words"),
    [
        ({"steps": {12: {"sends": "rubbish"}}}, "refused", "neither a JSON nor a binary packet"),
        ({"steps": {12: {"sends": "empty"}}}, "empty", "no samples"),
        ({"steps": {12: {"loss": 0.6}}}, "missing", "lost on the way"),
        ({"steps": {12: {"reboot_s": 1, "down_s": 3}}}, "restarts", "restarts too often"),
        ({"firmware": Firmware(stated_fs=500)}, "rate", "states 500 samples a second, and about 250 arrive"),
        ({"firmware": Firmware(stated_fs=100)}, "rate", "states 100 samples a second, and about 250 arrive"),
    ],
    ids=lambda value: value if isinstance(value, str) and " " not in value else "",
)
async def test_whatever_keeps_a_device_from_analysis_is_told_in_plain_words(tmp_path, bed, cause, words):
    began_s = min(bed.get("steps", [0]))
    with ward(tmp_path) as beds:
        beds.admit("bed", Bed(signal(), **bed))
        await beds.run(began_s + 20)
    [alert] = beds.raised("bed", "unmonitored", "offline")
    assert (alert["kind"], alert["priority"], alert["evidence"]["cause"]) == ("unmonitored", "medium", cause)
    assert words in alert["evidence"]["detail"] and alert["heard_s"] >= began_s + 12
    status = beds.status("bed")
    assert status["heart_rate"] is None and status["alerts"][-1]["detail"] == alert["evidence"]["detail"]
    msgspec.convert(alert, messages.Alert), msgspec.convert(status, messages.Status)


@pytest.mark.parametrize("message", [RUBBISH, EMPTY], ids=["refused", "empty"])
async def test_a_device_that_never_sent_a_sample_gets_an_empty_recording(tmp_path, message):
    with ward(tmp_path) as beds:
        await beds.run(16, ("bed", message))
        empty = {"leads": [], "quality": [], "fs": 250, "number": 1, "stored": 0, "sample": 0, "ended": False}
        nothing = dict.fromkeys(("recording", "time", "heart_rate"))
        assert (empty | nothing).items() <= beds.status("bed").items()
        assert beds.store.recording("bed").empty
        beds.admit("bed", Bed(signal()))
        await beds.run(12)
        assert beds.story("bed", "unmonitored", "offline") == SPELL
        assert len({alert["episode"] for alert in beds.on("bed", "alerts")}) == 1
        assert (beds.status("bed")["number"], beds.store.alerts(active=True).items) == (2, [])


async def test_recordings_too_short_to_analyze_are_one_episode_that_outlasts_them(tmp_path):
    with ward(tmp_path / "store") as beds:
        for second in range(30):
            beds.send("bed", *packets(signal()[second * FS :][:FS], recording=str(second)))
            await beds.run(1)
        [alert] = beds.store.alerts(kind="unmonitored").items
        assert (alert.number, alert.end, alert.event["evidence"]["cause"]) == (30, None, "restarts")
        assert export(beds.store, "bed", "fhir", tmp_path / "all.json")
        assert render(from_store(beds.store, beds.store.recording("bed", 30)), "html")
        await beds.run(16)
        assert beds.story("bed", "unmonitored", "offline") == SPELL


async def test_noise_counts_once_it_has_lasted_a_minute(tmp_path):
    samples = signal(100).copy()
    samples[12 * FS : 85 * FS] = np.random.default_rng(0).normal(0, 0.5, (73 * FS, 2))
    with ward(tmp_path) as beds:
        beds.admit("bed", Bed(samples, size=FS))
        await beds.run(100)
    [noise], [alert] = beds.raised("bed", "noise"), beds.raised("bed", "unmonitored")
    assert (
        noise["heard_s"] < 20
        and alert["heard_s"] == pytest.approx(12 + 60, abs=3)
        and alert["evidence"]["cause"] == "noise"
    )
    assert beds.story("bed", "unmonitored") == SPELL


async def test_silence_and_a_detached_lead_have_alerts_of_their_own(tmp_path):
    detached = compose([Segment(12), Segment(40, "lead_off")]).samples.astype("f4")
    with ward(tmp_path) as beds:
        beds.admit("silent", Bed(signal()[: 12 * FS]))
        beds.admit("detached", Bed(detached))
        beds.admit("brief", Bed(signal()[: 18 * FS], steps={12: {"sends": "rubbish"}}))
        beds.send("stray", RUBBISH)
        await beds.run(40)
        assert beds.store.latest("stray") == []
    for name, kind in (("silent", "offline"), ("detached", "lead_off"), ("brief", "offline")):
        [alert] = beds.raised(name, "medium")
        assert alert["kind"] == kind and alert["heard_s"] < 12 + 16


async def test_offline_and_unmonitored_take_each_others_place(tmp_path):
    with ward(tmp_path) as beds:
        beds.send("bed", *packets(signal(), end=False))
        for _ in range(2):
            await beds.run(17, ("bed", RUBBISH))
            assert [alert["kind"] for alert in beds.status("bed")["alerts"]] == ["unmonitored"]
            await beds.run(17)
            assert [alert["kind"] for alert in beds.status("bed")["alerts"]] == ["offline"]
    ids = [alert["id"] for alert in beds.on("bed", "alerts")]
    assert len(ids) == len(set(ids)) == 7


async def test_it_repeats_by_the_clock_through_a_restart_until_it_is_acknowledged(tmp_path):
    settings = {"alerts": {"repeat_s": 5}, "timing": {"idle_s": 1}, "expected": ["bed"]}
    with ward(tmp_path, **settings) as beds:
        await beds.run(26)
        beds.start(**settings)
        await beds.run(6)
        beds.send("bed", {"kind": "unmonitored", "note": "on leave"}, channel="ack")
        await beds.run(2)
        beds.start(**settings)
        await beds.run(20)
    alerts = list({alert["id"]: alert for alert in beds.on("bed", "alerts")}.values())
    assert [(each["state"], each["repeat"]) for each in alerts] == [
        *(("raised", n) for n in range(4)),
        ("acknowledged", 0),
    ]
    assert {(each["episode"], each["evidence"]["cause"]) for each in alerts} == {(alerts[0]["id"], "absent")}
    assert beds.status("bed")["alerts"][0]["acknowledged"]


async def test_an_expected_device_is_missed_before_it_connects_and_after_it_ends(tmp_path):
    with ward(tmp_path, expected=["bed", "gone"]) as beds:
        await beds.run(16)
        beds.send("bed", *packets(signal()))
        await beds.run(2)
        assert beds.story("bed", "unmonitored") == SPELL
        await beds.run(15)
        assert beds.story("bed", "unmonitored", "offline") == [*SPELL, SPELL[0]]
        assert len(beds.store.recordings("bed")) == 2
        beds.start()
        await beds.run(40)
        assert beds.store.alerts(active=True).items == [] and beds.status("gone")["ended"]


async def test_time_in_which_the_engine_could_not_listen_does_not_count(tmp_path):
    with ward(tmp_path, expected=["bed"]) as beds:
        beds.connected = False
        await beds.run(20)
        beds.connected = True
        await beds.run(14)
        assert beds.store.devices() == []
        await beds.run(2)
        assert beds.raised("bed", "unmonitored")


async def test_it_can_be_disabled_and_then_offline_tells_of_refused_packets(tmp_path):
    with ward(tmp_path, alerts={"disabled": ["unmonitored"]}) as beds:
        beds.admit("bed", Bed(signal(), steps={12: {"sends": "rubbish"}}))
        await beds.run(30)
    assert beds.story("bed", "unmonitored", "offline") == [("offline", "raised")]


@pytest.mark.parametrize("speed", [0.5, 2, 5])
async def test_a_replay_at_another_speed_is_no_wrong_rate(tmp_path, speed):
    with ward(tmp_path) as beds:
        for packet in packets(
            np.tile(signal(), (4, 1))[: round(30 * speed) * FS], round(speed * FS), end=False
        ):
            beds.send("marked", replace(packet, replayed=True))
            beds.send("plain", packet)
            await beds.run(1)
    assert beds.raised("marked", "unmonitored") == []
    assert bool(beds.raised("plain", "unmonitored")) == (speed < 1)
