"""Patients, users and the log through the API, and what follows a patient into reports and exports."""

import csv
import json
from contextlib import contextmanager

import httpx
import pytest
from typer.testing import CliRunner

from holterd.cli import command_line
from holterd.station import WebSettings, serve_station
from holterd.station.settings import User
from simulators.synthetic import Segment, compose
from tests.support.brokers import TIMEOUT_S, in_thread, wait_until

NAME = "=Zoë <b>Ångström"
VT = compose([Segment(15), Segment(10, "vt"), Segment(15)], fs=250, seed=5)


def post(api, path, **body):
    answer = api.post(path, json=body)
    assert answer.is_success, answer.text
    return answer.json()


def holterd(station, *arguments):
    result = CliRunner().invoke(
        command_line(), [*map(str, arguments), "--data", station.engine.store.database.name]
    )
    assert result.exit_code == 0, result.exception
    return result.output


@pytest.fixture(scope="module")
def moved(station):
    """The patient p-1, who had VT on `first` and on `second`. Then p-2 has worn `first`."""
    with httpx.Client(base_url=f"{station.url}api/", timeout=TIMEOUT_S, trust_env=False) as api:
        steps = (
            ("first/admit", {"id": "p-1", "name": NAME, "birth_date": "1950-02-03", "paced": True}, "first"),
            ("first/move", {"to": "second", "bed": "7"}, "second"),
            ("first/admit", {"id": "p-2"}, "first"),
        )
        for run, (path, body, device) in enumerate(steps):
            post(api, f"devices/{path}", **body)
            station.bedside.send(device, VT, 0, len(VT.samples), end=True, recording=f"run-{run}")
            wait_until(
                lambda device=device, run=run: (
                    {"recording": f"run-{run}", "ended": True}.items() <= station.mqtt.status(device).items()
                )
            )


def test_recordings_and_alerts_follow_the_patient(api, moved):
    recordings = api.get("patients/p-1/recordings").json()["items"]
    assert [(each["device"], each["number"]) for each in recordings] == [("first", 1), ("second", 1)]
    alerts = api.get("alerts", params={"patient": "p-1", "latched": True}).json()["items"]
    assert [(each["device"], each["patient"]["name"]) for each in alerts] == [
        ("second", NAME),
        ("first", NAME),
    ]
    shown = {
        device: [
            (each["device"], each["patient"])
            for each in api.get(f"devices/{device}").json()["alerts"]
            if each["latched"]
        ]
        for device in ("first", "second")
    }
    assert shown == {"first": [("first", "p-2")], "second": [("second", "p-1"), ("first", "p-1")]}
    assert "Zo" not in api.get("../metrics").text


def test_the_report_and_exports_name_the_patient(api, station, moved, tmp_path):
    assert (
        "=Zoë &lt;b&gt;Ångström; ID p-1; born 1950-02-03" in api.get("devices/first/report?recording=1").text
    )
    assert "Zo" not in api.get("devices/first/report").text
    holterd(station, "report", "--patient", "p-1", "--out", tmp_path / "p.html")
    assert "ID p-1" in (tmp_path / "p.html").read_text()

    holterd(station, "export", "first", "--format", "fhir", "--out", tmp_path / "first.json")
    entries = json.loads((tmp_path / "first.json").read_text())["entry"]
    patients = {
        each["fullUrl"]: each["resource"] for each in entries if each["resource"]["resourceType"] == "Patient"
    }
    assert [(each.get("name"), each.get("birthDate")) for each in patients.values()] == [
        ([{"text": NAME}], "1950-02-03"),
        (None, None),
    ]
    for observation in (each["resource"] for each in entries[2:]):
        own = "p-1" if observation["identifier"][0]["value"].startswith("first/1/") else "p-2"
        assert patients[observation["subject"]["reference"]]["identifier"][0]["value"] == own

    holterd(station, "export", "--patient", "p-1", "--format", "edf", "--out", f"{tmp_path}/edf/")
    files = sorted((tmp_path / "edf").iterdir())
    assert [file.name for file in files] == ["p-1.edf", "p-1_first_1.edf"]
    assert {file.read_bytes()[8:88].strip() for file in files} == {b"p-1 X 03-FEB-1950 =Zoe_<b>Angstrom"}


def test_limits_in_force_and_refusals(api, moved):
    care = post(api, "devices/second/limits", bradycardia_bpm=35, priorities={"af": "high"})
    assert (care["limits"]["bradycardia_bpm"], care["usual_limits"]["bradycardia_bpm"]) == (35, 45)
    assert (care["limits"]["priorities"]["af"], care["limits"]["priorities"]["vf"]) == ("high", "high")
    assert post(api, "devices/second/limits", bradycardia_bpm=None)["own_limits"] == {
        "priorities": {"af": "high"}
    }
    refusals = [
        ("second/limits", {"vt_s": "long"}, 400),
        ("second/admit", {"id": "p-3"}, 400),
        ("second/move", {"to": "first"}, 400),
        ("nobody/pause", {"seconds": 5}, 404),
        ("second/pause", {"seconds": -5}, 400),
        ("new/admit", {"id": "p-3", "birth_date": "soon"}, 422),
    ]
    assert [api.post(f"devices/{path}", json=body).status_code for path, body, _ in refusals] == [
        each[2] for each in refusals
    ]


def test_users_watch_or_act_and_are_logged_and_their_sessions_hold_at_another_station(
    station, moved, tmp_path
):
    for name in ("Kim", "Visitor", "shared"):
        (tmp_path / name).write_text(f"password of {name}")
    users = (
        User(name="Kim", password_file=str(tmp_path / "Kim"), role="act"),
        User(name="Visitor", password_file=str(tmp_path / "Visitor")),
    )
    settings = WebSettings(port=0, users=users, password_file=str(tmp_path / "shared"))

    @contextmanager
    def another_station():
        with (
            in_thread(serve_station(station.engine, settings)) as url,
            httpx.Client(base_url=f"{url}api/", timeout=TIMEOUT_S, trust_env=False) as api,
        ):
            yield api

    with another_station() as api:
        assert api.post("session", json={"user": "Kim", "password": "password of Visitor"}).status_code == 401
        assert api.post("session", json={"user": "Nobody", "password": ""}).status_code == 401
        logins = {"Kim": "kim", "Visitor": "Visitor", "shared": None}
        tokens = {
            name: post(api, "session", user=user, password=f"password of {name}")["token"]
            for name, user in logins.items()
        }
    kim, visitor, shared = ({"Authorization": f"Bearer {token}"} for token in tokens.values())
    with another_station() as api, another_station() as third:
        [alert] = api.get("alerts", params={"patient": "p-2", "kind": "vt"}, headers=visitor).json()["items"]
        path = f"devices/first/alerts/{alert['episode']}"
        for refused in (f"{path}/acknowledge", "devices/first/pause", "uploads"):
            assert api.post(refused, json={}, headers=visitor).status_code == 403
        assert (
            api.post(f"{path}/acknowledge", json={"note": "=1+1"}, headers=kim).json()["acknowledged_by"]
            == "Kim"
        )
        noted = api.post(f"{path}/notes", json={"note": "later"}, headers=shared).json()
        assert (noted["note"], [note["by"] for note in noted["notes"]]) == ("later", ["Kim", None])
        beat = api.get("devices/first/events?type=beat", headers=kim).json()["items"][0]
        api.post("devices/first/corrections", json={"label": "Q", "sample": beat["sample"]}, headers=kim)
        exported = api.get("log.csv", params={"by": "Kim"}, headers=visitor).text
        assert [row["action"] for row in csv.DictReader(exported.splitlines())] == [
            "correct",
            "acknowledge",
            "note",
        ]
        assert exported == holterd(station, "log", "--by", "Kim")

        assert third.get("devices", headers=kim).is_success
        api.delete("session", headers=kim)
        wait_until(lambda: third.get("devices", headers=kim).status_code == 401)
        assert third.get("devices", headers=visitor).is_success


def test_an_analyzed_upload_is_not_latched_and_a_patient_is_erased_by_command(api, station):
    upload = post(api, "uploads")["id"]
    text = "II (mV)\n" + "\n".join(f"{value:.3f}" for value in VT.samples[:, 0])
    api.put(f"uploads/{upload}/files/tape.csv", content=text)
    post(api, f"uploads/{upload}/start", fs=250)
    wait_until(lambda: station.mqtt.status("tape").get("ended"))
    assert [each["latched"] for each in api.get("alerts?device=tape&kind=vt").json()["items"]] == [False]
    post(api, "devices/tape/admit", id="p-9")
    assert holterd(station, "delete", "--patient", "p-9", "--yes").startswith("Erased patient p-9")
    assert api.get("patients/p-9").status_code == 404 and api.get("devices/tape").json()["patient"] is None
