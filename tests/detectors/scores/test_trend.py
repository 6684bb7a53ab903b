import subprocess
import sys

import numpy as np
import pytest

from detectors.monitor import Monitor
from detectors.scores import average_beat
from detectors.scores.trend import ADOPTED, LASTING, Trend
from tests.support.scores import BURST, beat_times, bump, draw, heart, plain_beat, run, window_of

FS = 250
MINUTE = 60 * FS


def averaged(beat):
    times = beat_times(10)
    return average_beat(window_of(draw(times, 10, 500, beat), 500, times))


@pytest.fixture(scope="module")
def beats():
    return {
        "plain": averaged(plain_beat),
        "turned": averaged(lambda t: plain_beat(t) @ [[0.6, 0.5], [-0.5, 1.3]]),
        "scarred": averaged(lambda t: plain_beat(t) - np.outer(bump(t, -0.035, 0.012), [0.6, 0])),
        "one lead": averaged(lambda t: (plain_beat(t) - bump(t, -0.035, 0.012)[:, None]) * [1, 0]),
    }


def follow(beats, *stretches):
    """Whether the alert is active after each minute, with a save and restore between any two."""
    trend, active = Trend("fibrosis"), []
    for minutes, value, beat in ((10, 0.1, "plain"), *stretches):
        for _ in range(minutes):
            active.append(trend.update(value, beats[beat]) is not None)
            state, trend = trend.state(), Trend("fibrosis")
            trend.restore(state)
    return active[10:]


def test_a_lasting_shift_is_raised_and_clears_when_it_ends(beats):
    active = follow(beats, (8, 0.8, "scarred"), (8, 0.1, "plain"))
    assert np.flatnonzero(np.diff(active)).tolist() == [2, 8 + LASTING - 2]


def test_a_shift_becomes_the_baseline_after_an_hour(beats):
    active = follow(beats, (ADOPTED + 20, 0.8, "scarred"), (LASTING, 0.1, "plain"))
    assert (active[ADOPTED - 1], active[ADOPTED + 10], active[-1]) == (True, False, True)


def test_null_minutes_neither_raise_nor_clear(beats):
    assert not any(follow(beats, (20, None, "scarred")))
    assert follow(beats, (LASTING, 0.8, "scarred"), (20, None, "plain"))[-1]


@pytest.mark.parametrize(
    "stretches",
    [
        [(30, 0.8, "turned")],
        [(1, 0.9, "scarred"), (3, 0.1, "plain")] * 8,
        [(30, 0.2, "scarred")],
        [(ADOPTED + 30, 0.8, "one lead")],
    ],
    ids=["posture", "single minutes", "small shift", "lost lead"],
)
def test_what_is_no_change(beats, stretches):
    assert not any(follow(beats, *stretches))


def changes(events):
    return [event for event in events if event.get("kind") == "score_change"]


def test_monitor_raises_on_new_fragmentation_even_across_a_restore():
    samples = np.vstack([heart(15 * 60, FS)[: 8 * MINUTE], heart(15 * 60, FS, wave=BURST)[8 * MINUTE :]])
    raised = changes(run(samples, FS))[0]
    assert (raised["state"], raised["evidence"]["score"]) == ("raised", "fragmentation")
    assert raised["evidence"]["baseline"] < 0.5 < raised["evidence"]["value"]
    assert 10 * MINUTE < raised["decided"] < 13 * MINUTE

    monitor = Monitor(FS, ("II", "V1"))
    monitor.push(samples[: 10 * MINUTE + 777])
    assert changes(Monitor.restore(monitor.save()).push(samples[10 * MINUTE + 777 :])) == [raised]

    monitor, late = Monitor(FS, ("II", "V1")), []
    for first in range(0, len(samples), 25 * FS):
        late += monitor.push(samples[first : first + 25 * FS], defer_score=True)
    assert changes(late)[0] == raised


def test_monitor_ignores_turning_over_and_a_noisy_minute():
    samples = heart(20 * 60, FS).copy()
    samples[7 * MINUTE : 8 * MINUTE] += np.random.default_rng(0).normal(0, 0.2, (MINUTE, 2))
    samples[10 * MINUTE :] = samples[10 * MINUTE :] @ [[0.5, 0.5], [-0.5, 1.0]]
    assert not changes(run(samples, FS))


def test_the_drift_test_loads_without_the_rest_of_its_package():
    code = "from detectors.scores.trend import page_hinkley; page_hinkley()().update(1)"
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "river.stats" in loaded and "scipy.stats" not in loaded
