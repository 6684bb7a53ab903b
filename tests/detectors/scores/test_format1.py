"""Users' models of format 1. The expected scores are release 0.1.0's, from the same weights and beat."""

from dataclasses import replace

import numpy as np
import pytest

from detectors.scores import AverageBeat, Scorer
from detectors.scores.average import FS, LENGTH, R_INDEX
from tests.support.scores import BURST, beat_times, draw, plain_beat, window_of

TIMES = beat_times(10)


def old_model(score):
    """A network of waves, which no generator of random numbers can change."""
    channels = {"fragmentation": 7, "fibrosis": 10}[score]
    weights = {"format": 1, "score": score, "name": "old", "leads": np.array([], str)}
    weights |= {"layers": [[5, 2], [0, 1], [1, 1]], "head": np.cos(np.arange(8)) / 2}
    for index, (inputs, outputs) in enumerate([(5 * channels, 8), (8, 6), (6, 1)]):
        weights[f"weight{index}"] = np.sin(np.arange(inputs * outputs) ** 2).reshape(1, inputs, outputs) / 3
        weights[f"bias{index}"] = np.full((1, outputs), 0.1)
    return {name: np.array(value) for name, value in weights.items()}


def averaged(source_fs=500):
    t = (np.arange(LENGTH) - R_INDEX) / FS
    beat = np.ascontiguousarray((plain_beat(t) + np.outer(BURST.at(t), [1, 0])).T, np.float32)
    return AverageBeat(beat, 0 * beat, (9, 9), (0.002, 0.002), (0, LENGTH), 0.8, "normal", source_fs)


def rate(fs=500, times=TIMES, **options):
    window = window_of(draw(times, 10, fs), fs, times, **options)
    return Scorer([old_model("fragmentation"), old_model("fibrosis")]).rate(window, averaged(fs)).fields


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (0.737, 0.548)),
        ({"fs": 250, "leads": ("I", "II")}, (0.77, 0.651)),
        ({"leads": ("II", "V3")}, (0.737, 0.482)),
        ({"calibrated": False}, (0.737, 0.588)),
    ],
)
def test_the_score_is_that_of_the_first_release(options, expected):
    fields = rate(**options)
    assert (fields["fragmentation"], fields["fibrosis"]) == pytest.approx(expected, abs=0.001)


def test_the_limits_are_those_of_the_first_release():
    assert rate(fs=130)["reasons"] == {
        "fragmentation": "sampling rate too low for fragmentation: 130 Hz, and it needs 200 Hz"
    }
    assert rate(times=np.arange(0.5, 9.5, 0.33))["fibrosis"] == rate()["fibrosis"]
    window, clipped = window_of(draw(TIMES, 10, 500), 500, TIMES), replace(averaged(), clipped=(True, True))
    assert Scorer([old_model("fibrosis")]).rate(window, clipped).fields["fibrosis"] == rate()["fibrosis"]
