"""`holterd serve`, from outside, against both brokers."""

import asyncio
import json
import re
import signal as signals
import subprocess
import sys
from pathlib import Path

import httpx
import msgspec
import pytest

from stream import messages
from stream.packet import MAX_BYTES, encode_json
from stream.sender import Sender
from tests.support.brokers import Listener, Mosquitto, Serve, program, wait_until, without_mark
from tests.support.packets import FS, LEADS, expected, packets, signal

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module", params=["mosquitto", "embedded"])
def engine(request, tmp_path_factory):
    data = tmp_path_factory.mktemp("data")
    if request.param == "embedded":
        with Serve(data) as engine:
            yield engine
    else:
        with Mosquitto() as broker, Serve(data, "--broker", broker.url) as engine:
            yield engine
    assert engine.process.returncode == 0
    assert not [line for line in engine.lines if "Traceback" in line]


@pytest.fixture
def listener(engine):
    with Listener(engine.urls["broker"]) as listener:
        yield listener


def holterd(*arguments):
    command = [sys.executable, "-m", "holterd", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=180)


@pytest.fixture(scope="module")
def analyzed(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("analyzed")
    assert holterd("analyze", data / "mitdb/208", "--out", out).returncode == 0
    return [json.loads(line) for line in (out / "208.jsonl").read_text().splitlines()]


def test_a_real_record_gives_exactly_the_events_of_analyze(engine, listener, data, analyzed):
    replay = holterd("replay", data / "mitdb/208", "--broker", engine.urls["broker"], "--speed", "max")
    assert replay.returncode == 0, replay.stderr
    assert len(analyzed) > 2900
    assert list(map(without_mark, listener.wait_for_end("208"))) == analyzed


def test_json_and_binary_packets_give_the_monitors_events_in_the_published_form(engine, listener):
    samples = signal(70, vt_at=25)

    async def send(device, binary):
        async with Sender(
            engine.urls["broker"], device, fs=FS, leads=LEADS, binary=binary, paced=True
        ) as sender:
            for packet in packets(samples, 97):
                await sender.send(packet.samples)

    for device, binary in (("as-json", False), ("as-binary", True)):
        asyncio.run(send(device, binary))
        events = listener.wait_for_end(device)
        assert events == expected(samples, device)
    assert {event["type"] for event in events} == {"beat", "score", "alert"}
    msgspec.convert(events, list[messages.Beat | messages.Score | messages.Alert])
    statuses = msgspec.convert(listener.on(device, "status"), list[messages.Status])
    assert any(
        status.heart_rate and [each.lead for each in status.quality] == list(LEADS) for status in statuses
    )
    assert (statuses[-1].stored, statuses[-1].sample) == (len(samples), len(samples))


def test_the_documented_mosquitto_pub_example_works(engine, listener):
    program("mosquitto_pub")
    (example,) = re.findall(
        r"```sh\n(mosquitto_pub [^`]*/samples[^`]*)```", (ROOT / "docs/mqtt.md").read_text()
    )
    port = engine.urls["broker"].rpartition(":")[2]
    assert "-h 127.0.0.1 -p 1883" in example
    subprocess.run(example.replace("1883", port), shell=True, check=True, timeout=180)
    (score,) = listener.wait_for_end("demo")
    assert score["type"] == "score" and score["fibrosis"] is None and score["reason"]


def test_the_documented_sender_example_works(engine, listener):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    (example,) = (code for code in examples if "Sender" in code)
    assert example.count("mqtt://127.0.0.1:1883") == example.count("mqtt://") == 1
    exec(example.replace("mqtt://127.0.0.1:1883", engine.urls["broker"]), {})
    assert [event["type"] for event in listener.wait_for_end("patch-7")].count("score") == 1


def test_a_sender_that_leaves_at_once_loses_nothing(engine, listener):
    lines = b"\n".join(map(encode_json, packets(signal(), 25)))
    port = engine.urls["broker"].rpartition(":")[2]
    command = [
        program("mosquitto_pub"),
        "-h",
        "127.0.0.1",
        "-p",
        port,
        "-q",
        "1",
        "-t",
        "holter/piped/samples",
    ]
    subprocess.run([*command, "-l"], input=lines, check=True, timeout=180)
    assert listener.wait_for_end("piped") == expected(signal(), "piped")


def test_bad_packets_get_their_reason_and_harm_no_one(engine):
    bad = {
        b"not json": "neither",
        b'{"seq": 0, "fs": 5, "unit": "mV", "leads": ["II"], "samples": [[1]]}': "fs",
        b"[" * 100_000: "nested",
        b"0" * (2 * MAX_BYTES): "too large",
    }
    filters = [f"holter/+/{name}" for name in ("errors", "beats", "scores", "alerts", "status")]
    with Listener(engine.urls["broker"], *filters) as listener:
        for index, packet in enumerate(packets(signal())):
            listener.publish("holter/good/samples", encode_json(packet))
            if index < len(bad):
                listener.publish("holter/bad/samples", list(bad)[index])
        listener.publish("holter/no good/samples", encode_json(packet))
        assert listener.wait_for_end("good") == expected(signal(), "good")
        assert "device id" in wait_until(lambda: listener.on("no good", "errors"))[0]["error"]
        errors = msgspec.convert(listener.on("bad", "errors"), list[messages.Error])
    assert [word in error.error for word, error in zip(bad.values(), errors, strict=True)] == [True] * len(
        bad
    )


def test_status_is_retained(engine, listener):
    listener.publish("holter/kept/samples", encode_json(packets(signal(), 15 * FS)[0]))
    wait_until(lambda: listener.status("kept"))
    with Listener(engine.urls["broker"]) as latecomer:
        assert wait_until(lambda: latecomer.status("kept"))["heart_rate"] > 40
        wait_until(lambda: ("holterd/status", b"online") in latecomer.messages)


def test_metrics_health_and_readiness_need_no_station(engine):
    with httpx.Client(base_url=engine.urls["metrics"], trust_env=False) as client:
        assert [client.get(path).status_code for path in ("/healthz", "/readyz", "/x")] == [200, 200, 404]
        assert "\nholterd_ready 1.0\n" in client.get("/metrics").text


@pytest.mark.parametrize("how", [signals.SIGINT, signals.SIGKILL])
def test_the_engine_says_offline_however_it_ends(tmp_path, how):
    with Mosquitto() as broker, Listener(broker.url, "holterd/status") as listener:
        engine = Serve(tmp_path, "--broker", broker.url)
        engine.start()
        assert engine.stop(how) == (0 if how == signals.SIGINT else -how)
        wait_until(lambda: [payload for _, payload in listener.messages] == [b"online", b"offline"])
