from collections import Counter

import numpy as np
import pytest

from detectors.errors import InputError
from stream.store import Batch, NotFoundError, RecordingInfo
from tests.support.stores import BED, alert, beat, pack_all, score, wave, write

BEATS = [beat(n * 200, *(("V", 1) if n % 10 == 9 else ("N", 0))) for n in range(400)]


def test_events_are_stored_once_and_come_back_whole(store, writer):
    events = [
        beat(0, template=None),
        beat(200) | {"paced": True, "late": True, "id": "bed-1-beat-200-f00"},
        alert(300, evidence={"rate_bpm": 9}),
        score(900),
    ]
    write(writer, events=events[:3])
    write(writer, events=events + events)
    assert list(store.iter_events(BED)) == events
    assert store.events(BED, 200, 900, types=["alert", "score"]).items == [events[2]]
    assert store.latest_score(BED) == events[3]
    assert store.latest_score(BED, 900) is None
    assert [(point["sample"], point["fibrosis"]) for point in store.score_trend(BED)] == [(900, None)]


@pytest.mark.parametrize("limit", [1, 2, 7])
def test_pages_neither_skip_nor_repeat(store, writer, limit):
    events = [*BEATS[:12], *(alert(400, kind=kind) for kind in ("af", "vt", "svt")), score(400), score(2200)]
    write(writer, events=events)
    seen, start = [], 0
    while start is not None:
        page = store.events(BED, start, limit=limit)
        seen, start = seen + page.items, page.next
    assert sorted(event["id"] for event in seen) == sorted(event["id"] for event in events)
    assert [event["sample"] for event in seen] == sorted(event["sample"] for event in events)


def test_counts_and_trends_follow_any_run_of_corrections_and_undos(store, writer):
    write(writer, samples=wave(10), events=BEATS[:100] + BEATS[150:300])
    pack_all(writer)
    write(writer, samples=wave(10), events=BEATS[100:150])  # into minutes that were already counted
    pack_all(writer)
    write(writer, events=BEATS[300:])
    random, standing = np.random.default_rng(0), []
    for _ in range(20):
        if standing and random.random() < 0.3:
            assert store.undo(BED).id == standing.pop().id
        else:
            target = (
                {"template": 1}
                if random.random() < 0.3
                else {"sample": int(random.choice([200, 1800, 79800]))}
            )
            standing.append(store.correct(BED, str(random.choice(list("NSVQ"))), **target))
        own = {each.sample: each.label for each in standing}
        shared = {each.template: each.label for each in standing}
        labels = [own.get(each["sample"]) or shared.get(each["template"]) or each["label"] for each in BEATS]
        assert store.beats(BED)["label"].tolist() == labels
        assert [event.get("corrected", event["label"]) for event in store.iter_events(BED)] == labels
        assert +Counter(store.label_counts(BED)) == Counter(labels)
        assert +Counter(store.beat_trend(BED, 10, 20)[0].counts) == Counter(labels[:75])
        assert +Counter(store.templates(BED)[1]["labels"]) == Counter(labels[9::10])
    assert store.beats(BED)["original"].tolist() == [each["label"] for each in BEATS]
    assert {minute.heart_rate for minute in store.beat_trend(BED)} == {75.0}


def test_templates_have_their_saved_shape_and_their_beats(store, writer):
    batch = Batch()
    batch.set_templates(BED, [{"id": 1, "count": 3, "waveform": [[0.0, 1.0]]}])
    writer.write(batch)
    write(writer, samples=wave(10), events=BEATS)
    pack_all(writer)
    assert [(t["id"], t["count"], t["label"], "waveform" in t) for t in store.templates(BED)] == [
        (0, 360, "N", False),
        (1, 40, "V", True),
    ]
    first = store.template_beats(BED, 1, limit=25)
    rest = store.template_beats(BED, 1, first.next, limit=25)
    assert (first.items + rest.items, rest.next) == (BEATS[9::10], None)


def test_the_engine_is_asked_to_learn_and_to_unlearn(store, writer):
    write(writer, events=BEATS[:3])
    store.correct(BED, "V", sample=200)
    store.correct(BED, "S", sample=200)
    store.undo(BED)
    store.undo(BED)
    assert [request.data["label"] for request in writer.requests()] == ["V", "S", "V", None]
    assert [each.undone for each in store.corrections(BED)] == [True, True]
    batch = Batch()
    for request in writer.requests():
        batch.handled(request.id)
    writer.write(batch)
    assert writer.requests() == []


def test_a_correction_of_nothing_is_refused(store, writer):
    write(writer, events=BEATS[:3])
    for target in ({"sample": 201}, {"template": 5}, {"sample": 10**30}):
        with pytest.raises(NotFoundError):
            store.correct(BED, "V", **target)
    for label, target in (("X", {"sample": 200}), ("V", {}), ("V", {"sample": 200, "template": 0})):
        with pytest.raises(InputError):
            store.correct(BED, label, **target)
    with pytest.raises(NotFoundError):
        store.undo(BED)
    assert writer.requests() == []


def test_an_episode_follows_its_events_and_a_replay_does_not_reopen_it(store, writer):
    raised = alert(100)
    write(writer, events=[raised])
    assert [each.event for each in store.alerts(active=True, acknowledged=False).items] == [raised]
    seen = store.acknowledge(BED, raised["id"], "seen\0 <b>")
    assert [(request.kind, request.data["note"]) for request in writer.requests()] == [
        ("acknowledge", seen.note)
    ]
    write(writer, events=[alert(500, "acknowledged", 100), alert(900, "cleared", 100)])
    write(writer, events=[raised])
    [episode] = store.alerts(BED).items
    assert (episode.onset, episode.end, episode.note) == (100, 900, "seen\0 <b>")
    assert episode.acknowledged_at == seen.acknowledged_at
    assert store.alerts(active=True).items == []
    with pytest.raises(NotFoundError):
        store.acknowledge(BED, "no such")


def test_alerts_of_all_devices_page_newest_first(store, writer):
    other = RecordingInfo("bed-2", 1, 250.0, ("II",))
    for sample in range(5):
        recording = (BED, other)[sample % 2]
        write(writer, recording, events=[alert(sample, recording=recording)])
    first = store.alerts(limit=3)
    rest = store.alerts(before=first.next, limit=3)
    assert ([each.onset for each in first.items + rest.items], rest.next) == ([4, 3, 2, 1, 0], None)
    assert [each.onset for each in store.alerts("bed-2", kind="af", priority="medium").items] == [3, 1]
