import pytest

from holterd import InputError, Monitor, synthesize

FIRST = 60 * 250


@pytest.fixture(scope="module")
def samples():
    return synthesize(1200, seed=6, pac=0.06, pvc=0.1).samples


def beats(events, label=None):
    return [e for e in events if e["type"] == "beat" and label in (None, e["label"])]


@pytest.fixture
def started(samples):
    monitor = Monitor(250, ("II", "V1"))
    return monitor, monitor.push(samples[:FIRST])


@pytest.fixture(scope="module")
def automatic(samples):
    monitor = Monitor(250, ("II", "V1"))
    monitor.push(samples[:FIRST])
    return beats(monitor.push(samples[FIRST:]))


def changes(automatic, events):
    return [
        (a["label"], b["label"])
        for a, b in zip(automatic, beats(events), strict=True)
        if a["label"] != b["label"]
    ]


def test_later_beats_follow_a_corrected_template_and_other_patients_do_not(samples, started, automatic):
    monitor, events = started
    other = Monitor.restore(monitor.save())
    template = beats(events, "V")[-1]["template"]
    monitor.correct("Q", template=template)
    assert {b["label"] for b in beats(monitor.push(samples[FIRST:])) if b["template"] == template} == {"Q"}
    assert next(t for t in monitor.templates() if t["id"] == template)["label"] == "Q"
    assert beats(other.push(samples[FIRST:])) == automatic


@pytest.mark.parametrize(("wrong", "right"), [("V", "N"), ("S", "N"), ("V", "S")])
def test_like_beats_follow_corrected_beats_also_after_a_restart(samples, started, automatic, wrong, right):
    monitor, events = started
    for beat in beats(events, wrong):
        monitor.correct(right, sample=beat["sample"])
    changed = changes(automatic, Monitor.restore(monitor.save()).push(samples[FIRST:]))
    assert set(changed) == {(wrong, right)}
    assert len(changed) > 0.8 * len(beats(automatic, wrong))


def test_withdrawn_corrections_leave_no_trace(samples, started, automatic):
    monitor, events = started
    beat = beats(events, "V")[-1]
    for label in ("N", None):
        monitor.correct(label, sample=beat["sample"])
        monitor.correct(label, template=beat["template"])
    assert changes(automatic, monitor.push(samples[FIRST:])) == []


def test_a_beat_no_longer_remembered_is_learned_from_its_signal(samples, started):
    monitor, events = started
    monitor.push(samples[FIRST:])
    sample = beats(events, "V")[-2]["sample"]
    with pytest.raises(InputError, match="no beat is remembered"):
        monitor.correct("Q", sample=sample)
    monitor.correct("Q", sample=sample, context=(1000, samples[1000 : sample + 750]))
    later = monitor.push(samples)
    assert len(beats(later, "Q")) > len(beats(later, "V"))


@pytest.mark.parametrize(
    ("label", "target", "cause"),
    [("X", {"sample": 1}, "label"), ("N", {}, "either"), ("N", {"template": 999}, "no template")],
)
def test_bad_corrections_are_named(started, label, target, cause):
    with pytest.raises(InputError, match=cause):
        started[0].correct(label, **target)


def test_beats_left_standing_between_corrections_outvote_them(samples, started, automatic):
    monitor, events = started
    normal = beats(events, "N")
    for beat in (normal[12], normal[-1]):
        monitor.correct("S", sample=beat["sample"])
    assert len(changes(automatic, monitor.push(samples[FIRST:]))) < 0.1 * len(automatic)
