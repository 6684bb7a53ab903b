import io
import json

import pytest
from rich.console import Console

from holterd.terminal.lines import Lines
from holterd.terminal.screen import screen
from holterd.terminal.ward import Ward


def say(ward, device, name, **fields):
    ward.hear(f"holter/{device}/{name}", json.dumps(fields).encode())


def beat(sample, label="N", **more):
    return {"type": "beat", "id": f"b{sample}", "sample": sample, "label": label, **more}


def active(kind, priority):
    return {"kind": kind, "priority": priority, "episode": kind, "sample": 2500, "acknowledged": False}


def drawn(ward, width=80, height=24):
    console = Console(file=io.StringIO(), width=width)
    console.print(screen(ward, ["heading"], width, height))
    return console.file.getvalue().splitlines()


@pytest.fixture
def ward():
    ward = Ward()
    ward.engine_online = True
    return ward


def test_a_row_has_the_rate_the_scores_and_the_latest_labels(ward):
    say(ward, "bed-1", "status", fs=250, sample=25_000, heart_rate=71.6, quality=[{"state": "hum"}])
    say(ward, "bed-1", "scores", type="score", id="s", sample=9, fragmentation=0.731, fibrosis=None)
    for sample, label in enumerate("N" * 200 + "SNV"):
        say(ward, "bed-1", "beats", **beat(sample, label))
    *cells, labels = next(line for line in drawn(ward) if line.startswith("bed-1")).split()
    assert cells == ["bed-1", "00:01:40", "72", "hum", "0.73", "–"]
    assert labels.endswith("NNSNV")


@pytest.mark.parametrize(("width", "height"), [(60, 16), (80, 24), (200, 60)])
def test_the_gravest_alert_comes_first_however_many_devices_there_are(ward, width, height):
    for number in range(100):
        say(ward, f"bed-{number}", "status", fs=250, alerts=[active("couplet", "low")])
    say(ward, "last", "status", fs=250, alerts=[active("pause", "medium"), active("vf", "high")])
    lines = drawn(ward, width, height)
    assert len(lines) < height
    assert lines[2].split() == ["HIGH", "vf", "last", "since", "00:00:10"]
    assert sum("more alerts" in line or "more devices" in line for line in lines) == 2


def test_an_unmonitored_device_shows_its_cause_as_text_and_no_rate(ward):
    alert = active("unmonitored", "medium") | {"detail": "it sends [bold]\x1b[2J"}
    say(ward, "bed-1", "status", fs=250, heart_rate=70, alerts=[alert])
    lines = drawn(ward)
    assert "it sends [bold]" in lines[2] and "\x1b" not in lines[2]
    assert next(line for line in lines if line.startswith("bed-1")).split()[2:4] == ["–", "unmonitored"]


def test_beats_of_a_backlog_count_though_newer_ones_came_first(ward):
    for sample in (900, 100, 100):
        say(ward, "bed-1", "beats", **beat(sample, "N"))
    assert ward.beds["bed-1"].counts == {"N": 2}


def test_an_alert_is_followed_through_its_life(ward):
    event = {"type": "alert", "sample": 0, "kind": "vt", "priority": "high", "episode": "e"}
    for state, shown in [("raised", "HIGH"), ("acknowledged", "acknowledged"), ("cleared", "cleared vt")]:
        say(ward, "bed-1", "alerts", **event, id=state, state=state)
        assert shown in "".join(drawn(ward)[2:4])
    assert "No active alerts" in drawn(ward)


def test_a_view_without_its_engine_says_so(ward):
    ward.engine_online = False
    assert "engine offline" in drawn(ward)[1]


def test_a_beat_counts_once_but_a_second_recording_counts_anew(ward):
    for _ in range(2):
        ward.hear_batch(json.dumps([beat(1, device="a"), beat(2, "V", device="a")]).encode())
    assert list(ward.beds["a"].labels) == ["N", "V"]
    say(ward, "a", "status", recording="first", ended=True)
    say(ward, "a", "beats", **beat(1, "S"))
    assert list(ward.beds["a"].labels) == ["S"]


def test_strange_messages_are_passed_over_and_cannot_steer_the_terminal(ward):
    lines = []
    ward.observers.append(Lines(lines.append))
    for payload in [b"", b"[", b"\xff", b"7", b'{"type": "beat"}', b'{"fs": 0}', b'[{"device": "a/b"}]']:
        ward.hear_batch(payload)
        for name in ("beats", "scores", "alerts", "status", "errors"):
            ward.hear(f"holter/a/{name}", payload)
    say(ward, "not valid", "beats", **beat(1))
    say(ward, "a", "status", alerts=[active("\x1b[2J", "high")])
    assert not ward.beds
    say(ward, "a", "errors", error="bad\x1b[2J\nseq")
    assert lines == [r"--:--:--  a  error  bad\x1b[2J\nseq"]


def test_a_packet_that_was_accepted_is_not_called_an_error():
    ward, lines = Ward(), []
    ward.observers.append(Lines(lines.append))
    say(ward, "a", "errors", code="inferred", error="the packets have no seq")
    assert lines == ["--:--:--  a  note   the packets have no seq"]
