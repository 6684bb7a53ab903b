from dataclasses import replace

import numpy as np
import pytest

from detectors.scores import Scorer
from detectors.tables import MOTION, SECOND
from holterd import summarize_scores
from holterd.research.datasets import read_signal
from tests.support.scores import beat_times, bump, draw, heart, last_score, run, window_of

TIMES = beat_times(10)
RESTING = window_of(draw(TIMES, 10, 500), 500, TIMES)
BRISK, RACING = np.arange(0.5, 9.5, 0.46), np.arange(0.5, 9.5, 0.36)


def moving():
    seconds = np.zeros(10, SECOND)
    seconds["quality"][2:], seconds["motion"][2:] = MOTION, 0.4
    return replace(RESTING, seconds=seconds)


def unheard_of(t):
    return np.outer(np.sin(2 * np.pi * 27 * t) * bump(t, 0.1, 0.12) + bump(t, 0, 0.008), [1, 0.5])


@pytest.mark.parametrize(
    ("window", "reason"),
    [
        (window_of(draw(RACING, 10, 500), 500, RACING), "heart rate too high for fibrosis: 167"),
        (window_of(draw(BRISK, 10, 500), 500, BRISK, leads=("ECG",)), "the limit is 120"),
        (moving(), "too much motion"),
        (replace(RESTING, alerts=frozenset({"vt"})), "a ventricular rhythm"),
        (window_of(draw(TIMES, 10, 500, unheard_of), 500, TIMES), "unlike any"),
    ],
)
def test_it_is_withheld_where_it_is_unsupported(window, reason):
    fields = Scorer().score(window).fields
    assert fields["fibrosis"] is fields["fibrosis_interval"] is None
    assert reason in fields["reasons"]["fibrosis"]


def test_a_score_lies_in_its_interval_and_only_a_minute_at_rest_is_quiet():
    fields = Scorer().score(RESTING).fields
    low, high = fields["fibrosis_interval"]
    assert 0 <= low < fields["fibrosis"] < high <= 1
    assert fields["quiet"] and not Scorer().score(moving()).fields["quiet"]
    assert not last_score(heart(heart_rate=115))["quiet"]


@pytest.mark.parametrize("record", ["101", "103", "117", "230"])
def test_gain_and_a_reversed_lead_change_nothing_and_the_lead_is_named(data, record):
    samples, fs, leads = read_signal("mitdb", record)
    samples = samples[: round(30 * fs)]
    usual, halved, turned = (last_score(samples * factors, fs, leads) for factors in (1, 0.5, (-1, 1)))
    assert (halved["fibrosis"], turned["fibrosis"]) == pytest.approx((usual["fibrosis"],) * 2, abs=0.03)
    assert set(turned["reversed_leads"]) - set(usual["reversed_leads"]) == {"MLII"}


def test_healthy_volunteers_at_rest_are_scored_and_score_low(data):
    records = ("20200407-TR-FWv2", "20200416-MR-FWv2", "20200421-TR-Belt", "20200423-MR-Belt")
    for record in records:
        events = run(read_signal("fieldwiz", record).samples, 250, ("ECG",), unit="counts")
        summary = summarize_scores(events)["fibrosis"]
        assert summary["median"] < 0.5 and 2 * summary["quiet_minutes"] >= summary["minutes"]


def minutes(values, **fields):
    return [
        {"type": "score", "fragmentation": None, "fibrosis": value, "heart_rate": 70} | fields
        for value in values
    ]


def test_the_summary_counts_quiet_minutes_only_and_reads_the_first_releases_events():
    events = minutes([0.1, 0.3, None], quiet=True) + minutes([0.9] * 9, quiet=False) + [{"type": "beat"}]
    events += minutes([0.2]) + minutes([0.9], heart_rate=150)
    assert summarize_scores(events) == {
        "fibrosis": {"median": 0.2, "interval": [0.1, 0.3], "quiet_minutes": 3, "minutes": 14},
        "fragmentation": {"median": None, "interval": None, "quiet_minutes": 0, "minutes": 14},
    }


def test_the_summarys_interval_covers_the_true_median_of_minutes_that_come_in_spells():
    rng = np.random.default_rng(0)
    intervals = [
        summarize_scores(minutes(rng.random(24).repeat(5)))["fibrosis"]["interval"] for _ in range(300)
    ]
    assert 0.9 <= np.mean([low <= 0.5 <= high for low, high in intervals]) < 0.99
