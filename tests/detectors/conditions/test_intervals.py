"""Intervals of beats drawn with known boundaries."""

import numpy as np
import pytest

from detectors.monitor import trace

FS = 500


def hump(time_ms, start, end):
    return np.sin(np.pi * np.clip((time_ms - start) / (end - start), 0, 1)) ** 1.5


def measure(pr=160, qrs=90, qt=400, rr=1000, p=0.12, t=0.3, st=0.0, axis=45):
    time_ms = (np.arange(12 * FS) * 1000 / FS) % rr - 380
    complex_ = np.interp(time_ms / qrs, [0, 0.15, 0.45, 0.8, 1], [0, -0.1, 1.3, -0.2, 0])
    level = st * np.interp(time_ms, [0.8 * qrs, qrs, qt - 100, qt], [0, 1, 1, 0])
    others = p * hump(time_ms, -pr, 100 - pr) + t * hump(time_ms, qt - 170, qt) + level
    samples = np.outer(complex_, np.cos(np.radians([axis, axis - 60]))) + others[:, None]
    samples += np.random.default_rng(0).normal(0, 0.004, samples.shape)
    return [event for event in trace(samples, FS, ("I", "II")).events if event["type"] == "score"][-1]


@pytest.mark.parametrize(
    ("pr", "qrs", "qt"), [(160, 90, 400), (130, 80, 340), (280, 90, 400), (180, 150, 520)]
)
def test_intervals_follow_the_waves(pr, qrs, qt):
    score = measure(pr, qrs, qt)
    intervals, waves = score["intervals"], score["waves_ms"]
    assert intervals["pr_ms"] == pytest.approx(pr, abs=15)
    assert intervals["qrs_ms"] == pytest.approx(qrs, abs=15)
    assert intervals["qt_ms"] == pytest.approx(qt, abs=20)
    assert list(waves.values()) == sorted(waves.values())
    assert waves["t_offset"] - waves["qrs_onset"] == pytest.approx(intervals["qt_ms"], abs=1)
    assert ("IAVB" in score["findings"]) == (pr > 200)


def test_qtc_is_fridericias():
    intervals = measure(rr=1331)["intervals"]
    assert intervals["qtc_ms"] == pytest.approx(intervals["qt_ms"] / 1.1, abs=2)


@pytest.mark.parametrize(("axis", "finding"), [(-55, "LAD"), (45, "NSR"), (125, "RAD")])
def test_axis(axis, finding):
    score = measure(axis=axis)
    assert score["intervals"]["axis_deg"] == pytest.approx(axis, abs=6)
    assert finding in score["findings"]


@pytest.mark.parametrize("st", [-0.15, 0, 0.2])
def test_st_level(st):
    assert measure(st=st)["intervals"]["st_mv"] == pytest.approx([st, st], abs=0.025)


def test_a_wave_that_is_not_there_is_null():
    assert set(measure(p=0)["interval_reasons"]) == {"pr_ms"}
    score = measure(t=0)
    assert set(score["interval_reasons"]) == {"qt_ms", "qtc_ms"}
    assert score["intervals"]["qt_ms"] is score["waves_ms"]["t_offset"] is None
