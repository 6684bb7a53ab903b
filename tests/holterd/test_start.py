"""Nothing listens before the engine is compiled, and a signal ends any part of the start."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from detectors.runtime.weights import PROVENANCE, Networks, write_weights
from holterd import Monitor
from stream import gateway
from stream.packet import encode_json
from tests.support import packets
from tests.support.brokers import TIMEOUT_S, Listener, Serve, free_port, in_thread, listening, wait_until
from tests.support.commands import read_until, running

FREE_PORTS = ["--mqtt-port", 0, "--web-port", 0, "--metrics-port", 0]
SIGNALS = [signal.SIGINT, signal.SIGTERM]


def held(*arguments, **options):
    return running(*arguments, module="tests.support.held_compile", stdin=subprocess.PIPE, **options)


def sockets(process):
    links = []
    for descriptor in Path(f"/proc/{process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            links.append(os.readlink(descriptor))
    return [link for link in links if link.startswith("socket:")]


def stopped_by(number, process):
    process.send_signal(number)
    status = process.wait(TIMEOUT_S)
    assert "Traceback" not in process.stderr.read()
    return status


@pytest.mark.parametrize("number", SIGNALS)
@pytest.mark.parametrize("command", ["serve", "worker", "demo", "replay"])
def test_while_it_compiles_there_is_no_socket_and_a_signal_ends_it(tmp_path, command, number):
    nowhere = f"127.0.0.1:{free_port()}"
    serve = ["serve", "--data", tmp_path, *FREE_PORTS]
    arguments, status = {
        "serve": (serve, 0),
        "worker": ([*serve, "--cluster", f"nats://{nowhere}", "--store", f"postgresql://{nowhere}/x"], 0),
        "demo": (["demo", "--mqtt-port", 0, "--web-port", 0], 128 + number),
        "replay": (["replay", "scenario:vt", "--local"], 128 + number),
    }[command]
    with held(*arguments) as process:
        read_until(process, "compiling")
        assert sockets(process) == []
        assert stopped_by(number, process) == status


def test_once_compiled_everything_answers(tmp_path):
    with held("serve", "--data", tmp_path, *FREE_PORTS) as serve:
        read_until(serve, "compiling")
        print(file=serve.stdin, flush=True)
        station, broker, metrics = (read_until(serve, r"\S+://\S+")[0] for _ in range(3))
        for url in (station, metrics.replace("/metrics", "/readyz")):
            assert httpx.get(url, trust_env=False, timeout=TIMEOUT_S).status_code == 200
        with Listener(broker, "holterd/status") as listener:
            assert wait_until(lambda: listener.messages) == [("holterd/status", b"online")]
        assert stopped_by(signal.SIGTERM, serve) == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--networks", "absent"], "absent is not a folder of models"),
        (["--model", "absent.npz"], "absent.npz"),
        (["--broker", "mqtts://127.0.0.1:1", "--ca-file", "absent.pem"], "absent.pem"),
        (["--web-host", "0.0.0.0"], "password"),
    ],
)
def test_a_mistake_is_refused_before_the_compile(tmp_path, flags, cause):
    with held("serve", "--data", tmp_path, *FREE_PORTS, *flags) as serve:
        said, complaint = serve.communicate(timeout=TIMEOUT_S)
    assert (serve.returncode, said) == (1, "")
    assert cause in complaint


@pytest.mark.parametrize("number", SIGNALS)
@pytest.mark.parametrize("awaited", ["broker", "store"])
def test_a_signal_ends_the_wait_for_a_server_that_does_not_answer(tmp_path, awaited, number):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(TIMEOUT_S)
        url = f"{'mqtt' if awaited == 'broker' else 'postgresql'}://127.0.0.1:{mute.getsockname()[1]}"
        with (
            running("serve", "--data", tmp_path, *FREE_PORTS, f"--{awaited}", url) as serve,
            mute.accept()[0],
        ):
            assert stopped_by(number, serve) == 0


@pytest.mark.parametrize("number", SIGNALS)
@pytest.mark.parametrize(
    "library",
    [
        "ctypes.CFUNCTYPE(None)(interrupt)()",
        "weakref.finalize(set(), interrupt)",
        "try: interrupt()\n except BaseException: raise ImportError from None",
    ],
    ids=["callback", "finalizer", "converted"],
)
def test_a_signal_counts_even_where_its_exception_is_lost(library, number):
    script = (
        "import ctypes, signal, time, weakref\nfrom holterd.signals import unwinding\n"
        f"def interrupt(): signal.raise_signal({number:d})\n"
        f"with unwinding():\n {library}\n while True: time.sleep(0.01)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=TIMEOUT_S)
    assert (result.returncode, result.stderr) == (128 + number, b"")


def test_a_signal_waits_until_llvm_has_been_given_its_cached_code():
    script = """
import signal, time
import llvmlite.binding as llvm
from holterd.signals import unwinding

def read_cache(module):
    signal.raise_signal(signal.SIGTERM)
    print("read", flush=True)

llvm.initialize_native_target(), llvm.initialize_native_asmprinter()
machine = llvm.Target.from_default_triple().create_target_machine()
engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
engine.set_object_cache(getbuffer_func=read_cache)
with unwinding():
    engine.finalize_object()
    while True:
        time.sleep(0.01)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=TIMEOUT_S)
    assert (result.returncode, result.stdout, result.stderr) == (143, b"read\n", b"")


def test_a_gateway_of_ones_own_is_warm_before_its_broker_listens(tmp_path, monkeypatch):
    port, seen = free_port(), []
    monkeypatch.setattr(gateway, "warm_up", lambda: seen.append(listening(port)))
    with in_thread(gateway.gateway(tmp_path, mqtt_port=port)):
        seen.append(listening(port))
    assert seen == [False, True]


def test_serve_runs_the_networks_of_a_folder(tmp_path):
    folder, samples = tmp_path / "networks", packets.signal(30)
    layers = {name: -layer for name, layer in Networks()["labels"].items() if name != PROVENANCE}
    write_weights(folder / "labels.npz", layers)
    monitor = Monitor(packets.FS, packets.LEADS, device="bed-1", networks=folder)
    wanted = monitor.push(samples) + monitor.finish()
    with (
        Serve(tmp_path / "data", "--networks", folder) as engine,
        Listener(engine.urls["broker"]) as listener,
    ):
        for packet in packets.packets(samples):
            listener.publish("holter/bed-1/samples", encode_json(packet))
        assert listener.wait_for_end("bed-1") == wanted != packets.expected(samples, "bed-1")
