"""The commands, where what Windows lacks is taken away. See tests/support/as_on_windows.py."""

import json
import os
import signal
from datetime import datetime

import httpx
import pytest

from holterd.export import FORMATS
from holterd.station.uploads import NOT_ON_WINDOWS
from stream.times import with_zone
from tests.support import commands
from tests.support.brokers import TIMEOUT_S, wait_until
from tests.support.commands import read_until
from tests.support.recordings import csv_text, ecg

FREE_PORTS = ["--mqtt-port", 0, "--web-port", 0]


def running(*arguments):
    environment = os.environ | {"PYTHONWARNDEFAULTENCODING": "1"}
    return commands.running(*arguments, module="tests.support.as_on_windows", env=environment)


def output_of(*arguments):
    with running(*arguments) as process:
        output, errors = process.communicate(timeout=TIMEOUT_S)
    assert process.returncode == 0 and "Traceback" not in errors, errors
    return output


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    path = tmp_path_factory.mktemp("записи") / "strip.csv"
    path.write_text(csv_text(ecg(30)))
    return path


@pytest.mark.parametrize(("name", "start"), [("report.pdf", b"%PDF"), ("report.html", b"<!doctype")])
def test_report_of_a_file(strip, name, start):
    out = strip.with_name(name)
    assert output_of("report", strip, "--out", out) == f"{out}\n"
    assert out.read_bytes().lower().startswith(start.lower())


def test_replay_on_its_own_engine_gives_the_events_of_analyze(strip, tmp_path):
    output_of("analyze", strip, "--out", tmp_path)
    replayed = output_of("replay", strip, "--local", "--speed", "max", "--show", "json").splitlines()
    analyzed = (tmp_path / "strip.jsonl").read_text().splitlines()
    assert list(map(json.loads, replayed)) == list(map(json.loads, analyzed))


def test_the_demo_stops_on_ctrl_c():
    with running("demo", *FREE_PORTS) as demo:
        read_until(demo, r"demo-\d  beats  N")
        demo.send_signal(signal.SIGINT)
        assert "Traceback" not in demo.communicate(timeout=TIMEOUT_S)[1]
    assert demo.returncode == 0


def test_serve_with_replay_watch_an_upload_and_then_the_stores_commands(strip, tmp_path):
    data = ["--data", tmp_path / "data"]
    with running("serve", *data, *FREE_PORTS, "--metrics-port", 0) as serve:
        station, broker = (read_until(serve, r"\S+://\S+")[0] for _ in range(2))
        assert "strip  beats  N" in output_of("replay", strip, "--broker", broker, "--speed", "max")
        with running("watch", "--broker", broker) as watch:
            read_until(watch, "strip  status ended")
        with httpx.Client(base_url=f"{station}api", trust_env=False, timeout=TIMEOUT_S) as api:
            upload = f"uploads/{api.post('uploads').json()['id']}"
            api.put(f"{upload}/files/night.csv", content=strip.read_bytes()).raise_for_status()
            api.post(f"{upload}/start").raise_for_status()
            wait_until(lambda: api.get(upload).json()["state"] == "done")
        output_of("backup", "--out", tmp_path / "backup", *data)
        serve.send_signal(signal.SIGINT)
        assert "Traceback" not in serve.communicate(timeout=TIMEOUT_S)[1]
    assert serve.returncode == 0
    assert "night" in output_of("devices", "--data", tmp_path / "backup")
    for format in FORMATS:
        (out := tmp_path / format).mkdir()
        output_of("export", "strip", "--format", format, "--out", out, *data)
        assert min(path.stat().st_size for path in out.iterdir()) > 0


def test_names_that_are_no_plain_file_on_windows_are_known():
    plain = ["night.edf", "console.csv", "com.dat", "a b.hea"]
    special = ["C:night.edf", "a.csv:hidden", "NUL", "com1.dat", "con .txt", "night.edf.", "what?"]
    assert list(filter(NOT_ON_WINDOWS.search, plain + special)) == special


def test_a_start_for_which_the_system_has_no_local_time_still_gets_a_zone():
    class Early(datetime):
        def astimezone(self):
            raise OSError(22, "Invalid argument")

    zoned = with_zone(Early(1970, 1, 1))
    assert zoned.isoformat()[:19] == "1970-01-01T00:00:00"
    assert zoned.utcoffset() == datetime(1971, 1, 1).astimezone().utcoffset()
