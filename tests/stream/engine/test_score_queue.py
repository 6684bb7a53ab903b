"""Devices whose minutes end together."""

import pytest

from detectors.monitor import Monitor
from stream.engine import score_queue
from tests.support.brokers import until
from tests.support.packets import FS, LEADS, by_id, expected, packets, signal
from tests.support.rig import rig

BEDS = [f"bed-{number}" for number in range(3 * score_queue.SCORES_PER_ROUND)]
SAMPLES = signal(80, vt_at=57)
CUT = packets(SAMPLES)


async def send(line, beds, first, stop):
    for bed in beds:
        line.send(bed, *CUT[first:stop])
    for bed in beds:
        await line.reached(bed, sample=stop * FS, ended=stop == len(CUT))


def stored(line, bed):
    return by_id(line.store.iter_events(line.store.recording(bed)))


async def test_an_alert_goes_before_the_scores_that_fall_due_with_it(tmp_path):
    async with rig(tmp_path) as line:
        await send(line, BEDS, 0, 59)
        for bed in BEDS:
            line.send(bed, *packets(SAMPLES[59 * FS : 66 * FS], 7 * FS, first=59 * FS, end=False))
        await until(lambda: all(line.on(bed, "scores") for bed in BEDS))
        said = [message.get("kind", message["type"]) for _, message in line.messages if "id" in message]
        last_alert = len(said) - 1 - said[::-1].index("vt")
        assert said.count("vt") == len(BEDS)
        assert said[:last_alert].count("score") <= 2 * score_queue.SCORES_PER_ROUND
        await send(line, BEDS, 66, 80)
        for bed in BEDS:
            assert by_id(line.events(bed)) == stored(line, bed) == by_id(expected(SAMPLES, bed))


@pytest.mark.parametrize("checkpoint_s", [1, 1000])
async def test_a_score_that_is_owed_outlives_a_crash(tmp_path, monkeypatch, checkpoint_s):
    with monkeypatch.context() as busy:
        busy.setattr(score_queue, "SCORES_PER_ROUND", 0)
        async with rig(tmp_path / "before", timing={"checkpoint_s": checkpoint_s}) as line:
            await send(line, ["bed"], 0, 66)
            published = line.events("bed")
            line.store.backup(tmp_path / "after")
            busy.undo()
    assert "score" not in {event["type"] for event in published}
    assert len(line.on("bed", "scores")) == 1  # an engine that is stopped gives it first
    async with rig(tmp_path / "after") as line:
        await until(lambda: line.on("bed", "scores"))
        await send(line, ["bed"], 66, 80)
        whole = by_id(expected(SAMPLES, "bed"))
        assert by_id(published + line.events("bed")) == stored(line, "bed") == whole


async def test_a_review_and_the_end_wait_for_the_score_that_is_owed(tmp_path, monkeypatch):
    monitor = Monitor(FS, LEADS, device="bed")
    unbroken = monitor.push(SAMPLES[: 66 * FS])
    monitor.correct("Q", template=0)
    unbroken += monitor.push(SAMPLES[66 * FS :]) + monitor.finish()
    with monkeypatch.context() as busy:
        busy.setattr(score_queue, "SCORES_PER_ROUND", 0)
        async with rig(tmp_path) as line:
            await send(line, ["bed", "other"], 0, 66)
            line.send("bed", {"label": "Q", "template": 0}, channel="corrections")
            await until(lambda: line.on("bed", "scores"))
            assert not line.on("other", "scores")
            await send(line, ["bed", "other"], 66, 80)
            busy.undo()
    assert by_id(line.events("bed")) == by_id(unbroken)
    assert by_id(line.events("other")) == by_id(expected(SAMPLES, "other"))
