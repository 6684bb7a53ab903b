import io
import json
import subprocess
import sys

import httpx
import numpy as np
import pytest

from holterd.export import export
from holterd.summary.gathering import from_store
from stream.packet import encode_json
from stream.store import open_store
from tests.support.brokers import TIMEOUT_S, Listener, listening, wait_until
from tests.support.commands import read_until, running
from tests.support.packets import by_id, expected, packets, signal
from tests.support.reports import render

HOLTERD = [sys.executable, "-m", "holterd"]


def test_one_command_gives_a_cluster_with_station_report_and_export(folder):
    flags = ["--data", folder, "--workers", "1", "--partitions", "2", "--nats-port", "0", "--mqtt-port", "0"]
    samples = signal(40, vt_at=20, vt_s=19)
    with subprocess.Popen([*HOLTERD, "cluster", *flags], stdout=subprocess.PIPE, text=True) as process:
        try:
            urls = dict(process.stdout.readline().split()[:2] for _ in range(5))
            with (
                Listener(urls["broker"]) as listener,
                httpx.Client(base_url=f"{urls['station']}api", trust_env=False, timeout=TIMEOUT_S) as station,
                open_store((folder / "store.url").read_text()) as store,
            ):
                for packet in packets(samples):
                    listener.publish("holter/bed-1/samples", encode_json(packet))
                wanted = by_id(expected(samples, "bed-1"))
                wait_until(lambda: by_id(listener.events("bed-1")) == wanted, "the events")

                for packet in packets(samples[:8000], end=False):
                    listener.publish("holter/bed-2/samples", encode_json(packet))
                [alert, *_] = wait_until(lambda: store.alerts("bed-2", kind="vt", active=True).items)
                station.post(f"devices/bed-2/alerts/{alert.episode}/acknowledge", json={"note": "seen"})
                wait_until(lambda: any(each.get("note") == "seen" for each in listener.events("bed-2")))

                file = io.BytesIO()
                np.save(file, samples)
                upload = f"uploads/{station.post('uploads').json()['id']}"
                station.put(f"{upload}/files/dropped.npy", content=file.getvalue()).raise_for_status()
                station.post(f"{upload}/start", json={"fs": 250, "unit": "mV"}).raise_for_status()
                wait_until(lambda: station.get(upload).json()["state"] != "running")
                assert store.recording("dropped").end_sample == len(samples)

                [path] = export(store, "bed-1", "jsonl", folder)
                exported = [json.loads(line) for line in path.read_text().splitlines()]
                assert {event.pop("withdrawn", False) for event in exported} == {False}
                assert by_id(exported) == wanted
                assert b"bed-1" in render(from_store(store, store.recording("bed-1")), "html")
        finally:
            process.terminate()
    assert process.returncode == 0
    assert not listening(int(urls["broker"].rpartition(":")[2]))


def test_it_compiles_before_it_starts_any_server(folder):
    flags = ["--data", folder, "--nats-port", "0", "--mqtt-port", "0"]
    with running("cluster", *flags, module="tests.support.held_compile", stdin=subprocess.PIPE) as cluster:
        read_until(cluster, "compiling")
        cluster.terminate()
        assert (cluster.wait(TIMEOUT_S), cluster.stderr.read()) == (143, "")
    assert not list(folder.glob("*.log"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--cluster", "nats://127.0.0.1:1"], "give --store"),
        (["--cluster", "nats://127.0.0.1:1", "--store", "mysql://127.0.0.1:1/x"], "not mysql://"),
    ],
)
def test_a_worker_without_postgresql_is_refused_in_one_line(folder, flags, cause):
    result = subprocess.run(
        [*HOLTERD, "serve", "--metrics-port", "0", *flags], capture_output=True, text=True
    )
    [line] = result.stderr.splitlines()
    assert result.returncode == 1 and cause in line
