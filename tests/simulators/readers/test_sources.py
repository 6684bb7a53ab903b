"""Records by name, folders and pipes."""

import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from detectors.errors import HolterdError, InputError
from simulators.readers import find_recordings, open_recording
from simulators.readers.text import reader
from tests.support.recordings import csv_text, ecg, read, write_wfdb


class Site(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.server.breaks and self.path.endswith(".dat"):
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 12000\r\n\r\nhalf")
        else:
            super().do_GET()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A stand-in for PhysioNet on loopback, with one database."""
    (folder := tmp_path / "site/testdb/1.0.0").mkdir(parents=True)
    write_wfdb(folder, "100")
    (folder / "twice.hea").write_text("twice/2 2 250 6000\n100 3000\n100 3000\n")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Site, directory=tmp_path / "site")) as server:
        server.requests, server.breaks = [], False
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("HOLTERD_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("HOLTERD_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("HOLTERD_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.chdir(tmp_path)
        yield server
        server.shutdown()


def test_a_record_is_downloaded_once(site, capsys):
    for _ in range(2):
        recording, samples = read("testdb/100")
        assert recording.name == "100"
        np.testing.assert_allclose(samples, ecg(), atol=1e-6)
    assert site.requests == ["/testdb/1.0.0/100.hea", "/testdb/1.0.0/100.dat"]
    assert "Downloading 100.dat" in capsys.readouterr().err


def test_segments_are_downloaded_with_their_record(site):
    assert len(read("testdb/1.0.0/twice")[1]) == 6000


def test_holterd_data_comes_first(site, tmp_path):
    (tmp_path / "data/testdb").mkdir(parents=True)
    write_wfdb(tmp_path / "data/testdb", "100", samples=ecg()[:500])
    assert len(read("testdb/100")[1]) == 500 and not site.requests


def test_a_broken_download_leaves_nothing_behind(site, tmp_path):
    site.breaks = True
    with pytest.raises(HolterdError, match="could not download"):
        read("testdb/100")
    assert not any(path.is_file() for path in (tmp_path / "cache").rglob("*"))
    site.breaks = False
    assert len(read("testdb/100")[1]) == 3000


def test_an_unknown_record_says_where_it_was_sought(site):
    with pytest.raises(InputError, match=r"testdb/999: no such file, here, in HOLTERD_DATA or at http"):
        read("testdb/999")


@pytest.mark.parametrize("name", ["site/jane-doe", "testdb/100.csv", "/testdb/100", "../testdb/100", "100"])
def test_a_mistyped_path_is_not_sent_anywhere(site, name):
    with pytest.raises(InputError, match="no such file"):
        read(name)
    assert not site.requests


def test_a_folder_gives_each_recording_once(tmp_path):
    (tmp_path / "night").mkdir()
    record = write_wfdb(tmp_path)
    for name in ("night/A.CSV", "night/b.edf.gz", "night/.c.csv", "README.txt", "rec.atr", "notes.pdf"):
        (tmp_path / name).touch()
    found = find_recordings([tmp_path, record, record.with_suffix(".dat")])
    assert found == [str(tmp_path / name) for name in ("night/A.CSV", "night/b.edf.gz", "rec.hea")]


def test_a_pipe_gives_samples_before_it_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "LIVE_HEAD_S", 0.1)
    os.mkfifo(port := tmp_path / "serial")
    lines, heard = csv_text().splitlines(keepends=True), threading.Event()

    def device():
        with port.open("w") as file:
            print("".join(lines[:1000]), end="", file=file, flush=True)
            if heard.wait(60):
                print("".join(lines[1000:]), end="", file=file)

    threading.Thread(target=device, daemon=True).start()
    recording = open_recording(port)
    blocks = recording.blocks()
    first = next(blocks)
    heard.set()
    assert recording.live and recording.fs == 250 and 0 < len(first) < 1000
    np.testing.assert_allclose(np.concatenate([first, *blocks]), ecg(), atol=1e-6)
