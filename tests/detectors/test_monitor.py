"""The promises that hold for every stage, checked through the whole Monitor."""

import json
from datetime import datetime, timedelta
from itertools import pairwise
from operator import itemgetter

import numpy as np
import pytest

from holterd import InputError, Monitor, synthesize
from simulators.synthetic import Segment, compose
from tests.support.beats import run

TIMELINE = [
    Segment(35, pac=0.1, pvc=0.1),
    Segment(10, "vt"),
    Segment(15, muscle=0.3, motion=0.4),
    Segment(6, "lead_off", off="missing"),
    Segment(40, "af"),
    Segment(8, "asystole"),
    Segment(12, "vf"),
    Segment(20, "bigeminy"),
    Segment(15, "av_block"),
    Segment(30, "atrial_flutter"),
]


@pytest.fixture(scope="module", params=[(100, 2), (250, 1), (360, 2), (512.5, 2), (2000, 2)], ids=str)
def eventful(request):
    fs, leads = request.param
    samples = compose(TIMELINE, fs=fs, seed=int(fs)).samples[:, :leads]
    return samples, fs, run(samples, fs)


@pytest.mark.parametrize("seed", range(3))
def test_any_split_gives_the_same_events(eventful, seed):
    samples, fs, events = eventful
    cuts = np.sort(np.random.default_rng(seed).integers(len(samples), size=10 ** (seed + 1)))
    assert {event["type"] for event in events} == {"beat", "alert", "score"}
    assert run(samples, fs, cuts) == events


@pytest.mark.parametrize("wait_s", [0, 7, 200])
def test_a_deferred_score_is_the_same_score(eventful, wait_s):
    samples, fs, events = eventful
    monitor, later, waited = Monitor(fs, ("II", "V1")[: samples.shape[1]]), [], 0
    for first in range(0, len(samples), int(fs)):
        later += monitor.push(samples[first : first + int(fs)], defer_score=True)
        waited = waited + 1 if monitor.owes_score else 0
        later += monitor.score_owed() if waited > wait_s else []
    later += monitor.finish()
    assert sorted(later, key=itemgetter("id")) == sorted(events, key=itemgetter("id"))
    assert later != events or not wait_s


def test_an_event_comes_with_the_very_sample_that_decides_it(eventful):
    samples, fs, events = eventful
    monitor, done = Monitor(fs, ("II", "V1")[: samples.shape[1]]), 0
    for decided in sorted({event["decided"] for event in events} - {len(samples)}):
        assert monitor.push(samples[done : decided - 1]) == []
        assert monitor.push(samples[decided - 1 : decided]) == [e for e in events if e["decided"] == decided]
        done = decided


def test_a_cut_changes_nothing_decided_before_it(eventful):
    samples, fs, events = eventful
    for cut in np.random.default_rng(0).integers(len(samples), size=6):
        before = [event for event in events if event["decided"] < cut]
        assert [event for event in run(samples[:cut], fs) if event["decided"] < cut] == before


def test_beats_are_published_in_time(eventful):
    _, fs, events = eventful
    beats = [event for event in events if event["type"] == "beat"]
    for beat, following in pairwise(beats):
        assert beat["sample"] < following["sample"]
        assert beat["decided"] <= max(min(beat["sample"] + 3 * fs, following["sample"] + fs / 2), 10 * fs)


def test_saving_and_restoring_changes_nothing(eventful):
    samples, fs, events = eventful
    monitor, again = Monitor(fs, ("II", "V1")[: samples.shape[1]]), []
    for part in np.split(
        samples, [0, 7, *np.sort(np.random.default_rng(1).integers(8, len(samples), size=12))]
    ):
        again += monitor.push(part)
        monitor = Monitor.restore(monitor.save())
    assert again + monitor.finish() == events


def test_events_are_json_with_unique_ids(eventful):
    events = eventful[2]
    assert json.loads(json.dumps(events, allow_nan=False)) == events
    assert len({event["id"] for event in events}) == len(events)


def test_state_stays_bounded():
    samples = synthesize(600, seed=2, pac=0.1, pvc=0.1).samples
    monitor, sizes = Monitor(250, ("II", "V1")), []
    for _ in range(12):
        monitor.push(samples)
        sizes.append(len(monitor.save()))
    assert max(sizes) < 1.02 * sizes[1] < 500_000


def test_a_score_every_minute_and_at_the_end():
    samples = synthesize(135, heart_rate=60, pac=0, pvc=0).samples
    for seconds, ends in ((10, [10]), (120, [60, 120]), (135, [60, 120, 135])):
        scores = [event for event in run(samples[: seconds * 250], 250) if event["type"] == "score"]
        assert [score["sample"] for score in scores] == [end * 250 - 1 for end in ends]
        assert all(score["heart_rate"] == pytest.approx(60, abs=5) for score in scores)


@pytest.mark.parametrize("seed", range(3))
def test_no_heart_rate_counts_the_time_in_vf(seed):
    samples = compose([Segment(30), Segment(20, "vf"), Segment(20)], fs=250, seed=seed).samples
    monitor, events, rates = Monitor(250, ("II", "V1")), [], []
    for first in range(0, len(samples), 250):
        events += monitor.push(samples[first : first + 250])
        rates.append(monitor.status()["heart_rate"])
    scores = [event["heart_rate"] for event in events + monitor.finish() if event["type"] == "score"]
    assert len(scores) == 2 and rates[-10]
    assert all(60 < rate < 80 for rate in [*scores, *filter(None, rates[45:])])


def test_r_peaks_and_intervals_are_exact():
    heart = synthesize(60, fs=500, seed=4, pvc=0)
    beats = [event for event in run(heart.samples, 500) if event["type"] == "beat"]
    assert np.abs([beat["sample"] for beat in beats] - heart.beats).max() <= 8
    assert beats[0]["rr_ms"] is None
    assert [beat["rr_ms"] for beat in beats[1:]] == pytest.approx(np.diff(heart.beats) * 2, abs=5)


def test_skip_is_missing_signal_and_no_interval_spans_it():
    samples = synthesize(100, seed=1).samples
    monitor = Monitor(250, ("II", "V1"))
    events = (
        monitor.push(samples[:5000])
        + monitor.skip(17_000)
        + monitor.push(samples[22_000:])
        + monitor.finish()
    )
    samples[5000:22_000] = np.nan
    assert events == run(samples, 250)
    assert next(e for e in events if e["type"] == "beat" and e["sample"] > 5000)["rr_ms"] is None


def test_units_numbering_and_time():
    samples, start = synthesize(20, seed=1).samples, datetime.fromisoformat("2026-03-04T09:30:00+01:00")
    expected = [(e["sample"], e["label"]) for e in run(samples, 250) if e["type"] == "beat"]
    for factor, options in (
        (1000, {"unit": "uV"}),
        (0.001, {"unit": "V"}),
        (200, {"unit": "counts", "gain": 200}),
    ):
        events = run(
            samples * factor, 250, first_sample=10**10, start=start.isoformat(), device="bed-1", **options
        )
        beats = [event for event in events if event["type"] == "beat"]
        assert [(beat["sample"] - 10**10, beat["label"]) for beat in beats] == expected
        assert datetime.fromisoformat(beats[3]["time"]) == start + timedelta(
            milliseconds=4 * beats[3]["sample"]
        )
        assert beats[3]["device"] == "bed-1"


@pytest.mark.parametrize("start", ["2026-12-31T23:59:31.9996", "2026-03-29T01:59:07.25-03:30"])
@pytest.mark.parametrize(("fs", "first_sample"), [(250, 0), (130.04, 12_345_678)])
def test_an_events_time_is_its_samples(start, fs, first_sample):
    monitor = Monitor(fs, ("II", "V1"), start=start, first_sample=first_sample)
    for event in monitor.push(synthesize(130, fs=fs).samples):
        moment = datetime.fromisoformat(start) + timedelta(seconds=event["sample"] / fs)
        assert event["time"] == moment.isoformat(timespec="milliseconds")


def test_two_leads_are_chosen_from_more():
    samples = synthesize(20, leads=("I", "V1", "V5", "II")).samples
    monitor = Monitor(250, ("I", "V1", "V5", "II"))
    events = monitor.push(samples) + monitor.finish()
    del events[-1]["all_leads"], events[-1]["regions"]
    assert events == run(samples[:, [3, 1]], 250)


def test_templates_hold_the_dominant_and_the_ectopic_shape():
    monitor = Monitor(250, ("II", "V1"))
    events = monitor.push(synthesize(120, seed=1, rhythm="bigeminy").samples)
    normal, ectopic = sorted(monitor.templates()[:2], key=lambda template: template["label"])
    assert (normal["label"], normal["dominant"], ectopic["label"], ectopic["dominant"]) == (
        "N",
        True,
        "V",
        False,
    )
    assert ectopic["count"] == sum(event.get("template") == ectopic["id"] for event in events) > 40
    assert np.argmax(normal["waveform"][0]) == pytest.approx(normal["r_index"], abs=1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"fs": 50}, "sampling rate"),
        ({"fs": float("nan")}, "sampling rate"),
        ({"fs": "250"}, "sampling rate"),
        ({"fs": 250, "leads": ()}, "leads"),
        ({"fs": 250, "unit": "furlongs"}, "unit"),
        ({"fs": 250, "unit": "counts", "gain": 0}, "gain"),
        ({"fs": 250, "start": "yesterday"}, "ISO 8601"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Monitor(**arguments)


def test_bad_samples_are_refused_and_harm_nothing():
    samples, monitor = synthesize(15).samples, Monitor(250, ("II", "V1"))
    for bad in (samples.T, samples[:, 0], [["a", "b"]], [[1, 2], [3]], samples.astype(complex)):
        with pytest.raises(InputError, match="samples must"):
            monitor.push(bad)
    assert monitor.push(samples) + monitor.finish() == run(samples, 250)
    with pytest.raises(InputError, match="finished"):
        monitor.push(samples)


def test_foreign_damaged_and_newer_state_is_refused():
    saved = Monitor(250).save()
    for blob, cause in (
        (b"hello", "not a saved"),
        (saved[:-5], "damaged"),
        (saved[:4] + b"\xff" + saved[5:], "newer"),
    ):
        with pytest.raises(InputError, match=cause):
            Monitor.restore(blob)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("segment", "label", "paced"),
    [
        (Segment(40, "paced"), "Q", True),
        (Segment(40, block="left"), "N", False),
        (Segment(40, "vf"), "Q", False),
    ],
    ids=["paced", "block", "vf"],
)
def test_a_beat_says_whether_it_is_paced(segment, label, paced, seed):
    heart = compose([segment], seed=seed)
    beats = [event for event in Monitor(heart.fs, heart.leads).push(heart.samples) if event["type"] == "beat"]
    assert {(beat["label"], beat["paced"]) for beat in beats[10:]} <= {(label, paced)}
    assert len(beats) > 30 or segment.rhythm == "vf"
