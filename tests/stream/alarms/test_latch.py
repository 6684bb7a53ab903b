"""A high alert lasts until someone has seen it."""

import time

import msgspec
import pytest

from stream import messages
from stream.store.alarms import MOST_SHOWN
from stream.store.records import FILE_NAME
from tests.support.brokers import until
from tests.support.packets import FS, by_id, expected, packets, signal
from tests.support.receivers import receiver
from tests.support.rig import rig

VT = signal(70, vt_at=25)
IN_VT = VT[: 35 * FS]


def latched(line, device="bed"):
    return [alert["kind"] for alert in (line.status(device) or {}).get("latched", ())]


def states(accepted, kind="vt"):
    return [each["state"] for each in accepted if each["kind"] == kind and "reminder" not in each]


async def test_it_moves_to_latched_as_it_ends_and_outlasts_the_recording_and_the_engine(location):
    async with rig(location) as line:
        for packet in packets(VT, 5 * FS):
            line.send("bed", packet)
            await line.reached("bed", sample=packet.stop)
        statuses = line.on("bed", "status")
    places = [
        tuple(name for name in ("alerts", "latched") for alert in status[name] if alert["kind"] == "vt")
        for status in statuses
    ]
    assert list(dict.fromkeys(places)) == [(), ("alerts",), ("latched",)]
    assert places == sorted(places)
    msgspec.convert(statuses[-1], messages.Status)

    async with rig(location) as line:
        line.send("bed", *packets(signal(20, seed=1), recording="rebooted"))
        await line.reached("bed", number=2, ended=True)
        [alert] = line.status("bed")["latched"]
        assert (alert["kind"], alert["number"]) == ("vt", 1)
        line.send("bed", {"episode": alert["episode"], "by": "Kim", "note": "seen"}, channel="ack")
        await line.reached("bed", latched=[])
        [seen] = line.alarms()
        assert (seen["state"], seen["by"], seen["note"]) == ("acknowledged", "Kim", "seen")
        stored = line.store.iter_events(line.store.recording("bed", 1))
        assert by_id(stored) == by_id(expected(VT, "bed"))
        assert not line.store.alarms_due(0) and not line.store.case("bed").alerts


async def test_an_alert_that_was_acknowledged_while_active_is_not_latched(tmp_path):
    async with rig(tmp_path) as line:
        line.send("bed", *packets(IN_VT, end=False))
        await line.reached("bed", sample=len(IN_VT))
        line.send("bed", {"kind": "vt", "by": "Kim"}, channel="ack")
        await until(lambda: line.alerts("bed", "vt")[-1].get("by") == "Kim")
        line.send("bed", *packets(VT[len(IN_VT) :], first=len(IN_VT)))
        await line.reached("bed", ended=True, latched=[])
        assert not line.alarms()


async def test_a_file_is_not_latched(tmp_path):
    async with rig(tmp_path) as line:
        line.send("bed", *packets(VT, recording=FILE_NAME))
        await line.reached("bed", ended=True, latched=[])
        assert line.alerts("bed", "vt") and not line.store.latched()


async def test_reminders_come_by_the_clock_to_those_who_ask_and_are_no_events(tmp_path):
    with receiver() as (asking, reminded), receiver() as (plain, told):
        tables = {"webhooks": [{"url": asking, "reminders": True}, {"url": plain}]}
        async with rig(tmp_path, **tables, alerts={"repeat_s": 3600}) as line:
            line.send("bed", *packets(IN_VT, end=False))  # and then it falls silent
            await line.reached("bed", sample=len(IN_VT))
        async with rig(tmp_path, **tables, alerts={"repeat_s": 3600}) as line:
            await line.control("bed", "limits", limits={"repeat_s": 1})
            await until(lambda: any(each.get("reminder", 0) >= 2 for each in reminded))
            assert line.alarms()[0]["active"] is True
            msgspec.convert(line.alarms()[0], messages.Alarm)
            line.send("bed", {"id": reminded[-1]["id"]}, channel="ack")
            await until(lambda: "acknowledged" in states(told))
            assert not line.store.alarms_due(0)
            stored = line.store.events(line.store.recording("bed"), types=["alert"]).items
    assert [event["state"] for event in stored if event["kind"] == "vt"] == ["raised", "acknowledged"]
    assert not any("reminder" in each for each in told)


async def test_many_are_shown_ten_at_a_time_and_only_the_latest_reminds(tmp_path):
    async with rig(tmp_path) as line:
        for run in range(MOST_SHOWN + 2):
            line.send("bed", *packets(IN_VT + run / 1000, 35 * FS, recording=f"run-{run}"))
        await line.reached("bed", number=MOST_SHOWN + 2, ended=True)
        shown = line.status("bed")["latched"]
        assert [alert["number"] for alert in shown] == list(range(MOST_SHOWN + 2, 2, -1))
        assert [alert.number for alert in line.store.case("bed").alerts] == [MOST_SHOWN + 2]
        line.send("bed", {"episode": shown[0]["episode"]}, channel="ack")
        await until(lambda: line.status("bed")["latched"][-1]["number"] == 2)
        [next_] = line.store.case("bed").alerts
        assert next_.number == MOST_SHOWN + 1 and next_.alarm.due
        line.send("bed", {"kind": "vt"}, channel="ack")
        await line.reached("bed", latched=[])


async def test_retention_leaves_a_latched_alert(tmp_path):
    async with rig(tmp_path, timing={"checkpoint_s": 60}) as line:
        line.send("bed", *packets(signal(400, vt_at=25), 10 * FS, end=False))
        await line.reached("bed", sample=400 * FS)
    async with rig(tmp_path) as line:
        line.store.prune(max_bytes=1)
        assert line.store.recording("bed").first_sample > 60 * FS
        assert [alert.kind for alert in line.store.alerts("bed").items] == ["vt"]


async def test_it_goes_to_the_next_receiver_until_it_is_acknowledged(location):
    with receiver() as (a, nurse), receiver() as (b, doctor), receiver() as (c, chief):
        hooks = [{"url": a}, {"url": b, "after_s": 1}, {"url": c, "after_s": 3600}]
        tables = {"webhooks": hooks, "station_url": "https://ward.example/"}
        async with rig(location, **tables) as line:
            await line.control("bed", "admit", id="4711", name="Secret Name", bed="12", ward="3 West")
            line.send("bed", *packets(VT))
            await line.reached("bed", ended=True)
        async with rig(location, **tables) as line:
            await until(lambda: states(doctor))
            line.send("bed", {"episode": doctor[0]["episode"], "by": "Lee"}, channel="ack")
            await until(lambda: "acknowledged" in states(doctor) and "acknowledged" in states(nurse))
            assert not line.store.alarms_due(0)
    assert list(dict.fromkeys(states(nurse))) == ["raised", "cleared", "acknowledged"]
    assert not chief
    assert doctor[0]["waited_s"] >= 1 and doctor[-1]["by"] == "Lee"
    link = f"https://ward.example/#/alerts?device=bed&recording=1&episode={doctor[0]['episode']}"
    for body in (each for each in nurse + doctor if each["kind"] == "vt"):
        assert (body["patient"], body["bed"], body["ward"], body["link"]) == ("4711", "12", "3 West", link)
        assert "Secret" not in str(body)


async def test_a_lesser_alert_escalates_only_while_it_is_active(tmp_path):
    with receiver() as (url, doctor):
        hooks = [{"url": url, "after_s": 0.3, "kinds": ["offline"]}]
        async with rig(tmp_path, webhooks=hooks, devices={"bed": {"offline_s": 0.2}}) as line:
            first, second = packets(signal(2))
            line.send("bed", first)
            await until(lambda: doctor)
            line.send("bed", second)
            await until(lambda: states(doctor, "offline") == ["raised", "cleared"])
            assert not line.store.case("bed").alerts


@pytest.mark.parametrize(
    ("route", "served"),
    [
        ({"devices": ["bed-*"]}, {"bed-1", "bed-2"}),
        ({"patients": ["b"]}, {"bed-2"}),
        ({"wards": ["East"]}, {"bed-1"}),
        ({"wards": ["*st"], "devices": ["bed-2", "patch"]}, {"bed-2"}),
    ],
)
async def test_routes(tmp_path, route, served):
    with receiver() as (url, routed), receiver() as (other, everything):
        hooks = [{"url": url, "kinds": ["vt"], **route}, {"url": other, "kinds": ["vt"]}]
        async with rig(tmp_path, webhooks=hooks) as line:
            await line.control("bed-1", "admit", id="a", ward="East")
            await line.control("bed-2", "admit", id="b", ward="West")
            for device in ("bed-1", "bed-2", "patch"):
                line.send(device, *packets(IN_VT, 35 * FS, end=False))
            await until(lambda: len(everything) == 3 and not line.engine._writer.due_webhooks(time.time()))
    assert {each["device"] for each in routed} == served


@pytest.mark.parametrize("quiet", [{"action": "pause", "seconds": 3600}, {"action": "standby"}])
async def test_what_ends_in_a_pause_calls_nobody_and_what_outlasts_it_does(tmp_path, quiet):
    twice = signal(70, vt_at=25), signal(70, seed=1, vt_at=25)[: 35 * FS]
    with receiver() as (url, paged):
        async with rig(tmp_path, webhooks=[{"url": url}]) as line:
            line.send("bed", packets(twice[0])[0])
            await line.control("bed", **quiet)
            line.send("bed", *packets(twice[0])[1:], *packets(twice[1], recording="next", end=False))
            await line.reached("bed", number=2, sample=35 * FS, latched=[])
            assert [event["paused"] for event in line.alerts("bed", "vt")] == [True] * 3
            assert line.status("bed")["standby"] or line.status("bed")["paused_until"] > time.time()
            assert not line.store.latched()
        async with rig(tmp_path, webhooks=[{"url": url}]) as line:
            if quiet["action"] == "standby":
                await line.control("bed", "standby", on=False)
            else:
                await line.control("bed", "pause", seconds=0.5)
            await until(lambda: paged)
            [alert] = line.store.latched()["bed"]
    assert [(each["episode"], each["state"], "paused" in each) for each in paged] == [
        (alert.episode, "raised", False)
    ]
    assert alert.number == 2


async def test_a_pause_leaves_an_earlier_latch_alone(tmp_path):
    async with rig(tmp_path) as line:
        line.send("bed", *packets(IN_VT, end=False))
        await line.reached("bed", sample=len(IN_VT))
        await line.control("bed", "pause", seconds=3600)
        line.send("bed", *packets(VT[len(IN_VT) :], first=len(IN_VT)))
        await line.reached("bed", ended=True)
        assert latched(line) == ["vt"]
