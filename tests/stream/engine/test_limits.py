"""Limits, and the options of the output."""

import pytest

from detectors.errors import InputError
from stream.engine import complaints
from tests.support.brokers import until
from tests.support.packets import FS, expected, packets, signal
from tests.support.rig import rig


async def test_a_jump_is_refused_and_the_stream_goes_on(tmp_path):
    cut = packets(signal())
    async with rig(tmp_path) as line:
        line.send("bed", *cut[:20], packets(signal(), first=10**12)[0], *cut[20:])
        await line.reached("bed", ended=True)
        assert line.errors("bed") == ["jump"] and line.events("bed") == expected(signal(), "bed")


async def test_one_device_too_many_is_refused_until_another_is_done(tmp_path):
    cut = packets(signal())
    async with rig(tmp_path, limits={"devices": 2}) as line:
        for device in "abc":
            line.send(device, cut[0])
        assert line.errors("c") == ["too_many_devices"]
        with pytest.raises(InputError, match="limit of 2"):
            await line.engine.submit("c", cut[0])
        line.send("a", *cut[1:])
        await line.reached("a", ended=True)
        await until(lambda: line.engine.status("a") is None)
        for packet in cut:
            await line.engine.submit("c", packet)
        await line.reached("c", ended=True)


async def test_a_flood_is_refused_and_its_errors_are_counted_beyond_those_published(tmp_path, monkeypatch):
    monkeypatch.setattr(complaints, "BURST", 5)
    monkeypatch.setattr(complaints, "PER_S", 1e-6)
    async with rig(tmp_path, limits={"packets_per_s": 1e-6, "packet_burst": 10}) as line:
        line.send("bed", *packets(signal()))
        await line.reached("bed", stored=10 * FS)
        assert line.errors("bed") == ["rate"] * 5
        count = line.engine.metrics.registry.get_sample_value
        assert count("holterd_errors_total", {"code": "rate"}) == 30
        assert (count("holterd_packets_total"), count("holterd_samples_total")) == (40, 10 * FS)


async def test_rubbish_holds_no_place_among_the_devices(tmp_path):
    async with rig(tmp_path, limits={"devices": 1}) as line:
        for device in ("a", "b"):
            line.send(device, b"rubbish")
            await line.stored()
            assert line.errors(device) == ["bad_packet"]


@pytest.mark.parametrize("beats", ["batched", "both"])
async def test_beats_can_come_in_batches(tmp_path, beats):
    async with rig(tmp_path, beats=beats) as line:
        line.send("bed", *packets(signal()))
        await line.reached("bed", ended=True)
    wanted = [event for event in expected(signal(), "bed") if event["type"] == "beat"]
    assert [beat for topic, batch in line.messages if topic == "holterd/beats" for beat in batch] == wanted
    assert line.on("bed", "beats") == (wanted if beats == "both" else [])
