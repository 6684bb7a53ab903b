"""Uploaded recordings."""

import signal
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import pytest
import wfdb

import holterd
from holterd.files.analysis import monitor_for, run
from simulators.readers import open_recording
from simulators.synthetic import synthesize
from tests.support.bedside import running_ward
from tests.support.brokers import TIMEOUT_S, wait_until
from tests.support.recordings import edf_bytes, write_wfdb
from tests.support.reports import text_of
from tests.support.uploads import upload


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """A WFDB header and its signal file."""
    folder, heart = tmp_path_factory.mktemp("record"), synthesize(75, fs=360, seed=7)
    samples = heart.samples.astype(np.float64)
    wfdb.wrsamp("night", 360, ["mV"] * 2, list(heart.leads), samples, fmt=["16"] * 2, write_dir=str(folder))
    return {path.name: path for path in folder.iterdir()}


def test_an_upload_gives_the_events_of_analyze_and_leaves_no_file(
    api, station, record, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    url = upload(api, record)
    assert len(list(tmp_path.rglob("night.*"))) == 2
    assert api.post(f"{url}/start").json()["device"] == "night"
    recording = open_recording(record["night.hea"])
    expected = [event for events in run(recording, monitor_for(recording)) for event in events]
    assert station.mqtt.wait_for_end("night") == expected
    wait_until(lambda: api.get(url).json()["state"] == "done")
    assert not list(Path(tmp_path).iterdir())
    assert api.post(f"{url}/start").status_code == 400

    again = upload(api, record)
    assert "exists" in api.post(f"{again}/start", json={"device": "night"}).json()["detail"]
    assert api.post(f"{again}/start").json()["device"] == "night-2"


def test_a_replay_keeps_to_real_time_and_can_be_stopped(api, station, record):
    url, began = upload(api, record), time.monotonic()
    api.post(f"{url}/start", json={"mode": "replay", "device": "slow"}).raise_for_status()
    assert wait_until(lambda: api.get(url).json()["done_s"]) <= time.monotonic() - began
    api.delete(url)
    station.mqtt.wait_for_end("slow")
    wait_until(lambda: api.get(url).json()["state"] == "stopped")
    assert api.get("devices/slow").json()["recording"]["end"] < 75 * 360
    [remark] = api.get("devices/slow/sheet").json()["remarks"]
    assert remark.startswith("Incomplete: only the first") and "of about 1 min 15 s" in remark
    assert remark in text_of(api.get("devices/slow/report").content)
    assert api.get("devices/slow/summary").json()["figures"]["analyzable_percent"] < 100


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "one recording, but this has 0"),
        ({"a.csv": b"1\n", "b.csv": b"2\n"}, "one recording, but this has 2"),
        ({"empty.csv": b""}, "empty.csv: the file is empty"),
        ({"scan.pdf": b"%PDF-1.4"}, "scan.pdf: this is a PDF"),
        ({"x.hea": b"x 1 250 100\nx.dat 16 200 16 0 0 0 0 II\n"}, "x.dat is missing"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(api, files, cause):
    response = api.post(f"{upload(api, files)}/start")
    assert response.status_code == 400
    assert cause in response.json()["detail"]
    assert "holterd-upload" not in response.json()["detail"]


@pytest.mark.parametrize("name", ["%2E%2E", ".hidden", "a%5Cb", "a%00b", "n" * 300])
def test_a_name_must_be_a_plain_file_name(api, name):
    assert api.put(f"{upload(api, {})}/files/{name}", content=b"1").status_code == 400


def test_uploads_share_a_size_limit(api):
    abandoned = upload(api, {"a.csv": bytes(1_500_000)})
    url = upload(api, {"b.csv": bytes(1_500_000)})
    assert (api.get(abandoned).status_code, api.get(url).json()["files"]) == (404, ["b.csv"])
    assert "limited to 2 MB" in api.put(f"{url}/files/c.csv", content=bytes(600_000)).json()["detail"]
    assert api.get(url).status_code == 404


def test_a_truncated_file_is_said_and_its_name_and_patient_are_kept(api, station):
    edf = bytearray(edf_bytes()[:-700])
    edf[8:88] = b"P-7 F 02-MAY-1951 A_Name".ljust(80)
    url = upload(api, {"心電図 Ж.edf": bytes(edf)})
    device = api.post(f"{url}/start").json()["device"]
    wait_until(lambda: api.get(url).json()["state"] == "done")
    sheet = api.get(f"devices/{device}/sheet").json()
    assert sheet["title"] == api.get(f"devices/{device}").json()["title"] == "心電図 Ж"
    assert [sheet[key] for key in ("patient_id", "patient_name", "birth_date")] == [
        "P-7",
        "A Name",
        "1951-05-02",
    ]
    assert "Truncated" in sheet["remarks"][0] and sheet["remarks"][0] in text_of(
        api.get(f"devices/{device}/report").content
    )


def test_a_row_goes_with_its_recording_and_its_id_is_never_used_again(api, station, record):
    running, erased = upload(api, record), upload(api, record)
    api.post(f"{running}/start", json={"mode": "replay", "device": "wrong"}).raise_for_status()
    api.post(f"{erased}/start", json={"device": "gone"}).raise_for_status()
    wait_until(lambda: api.get(running).json()["recording"] and api.get(erased).json()["state"] == "done")
    api.delete(f"{running}/analysis").raise_for_status()
    station.engine.store.delete_device("gone")
    assert [api.get(path).status_code for path in (running, erased, "devices/wrong")] == [404] * 3
    assert api.post("uploads").json()["id"] > int(erased.split("/")[1])


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_an_analysis_goes_on_after_a_restart(tmp_path, how):
    samples = np.tile(synthesize(300, fs=250, seed=3, pvc=0.05).samples.astype(float).round(3), (12, 1))
    header = write_wfdb(tmp_path, samples=samples).with_suffix(".hea")
    with (
        running_ward() as ward,
        httpx.Client(base_url=f"{ward.url}api/", timeout=TIMEOUT_S, trust_env=False) as api,
    ):
        url = upload(api, {path.name: path for path in tmp_path.iterdir()})
        api.post(f"{url}/start").raise_for_status()
        assert wait_until(lambda: api.get(url).json()["done_s"]) < 3000
        ward.engine.stop(how)
        ward.engine.start()
        wait_until(
            lambda: (
                api.get(url).json()["state"] == "done" and api.get("devices/rec").json()["state"] == "ended"
            )
        )
        assert api.get("devices/rec/summary").json()["figures"] == holterd.analyze(header).summary
        assert [job["id"] for job in api.get("uploads").json()["items"]] == [1] and api.post(
            "uploads"
        ).json()["id"] == 2
