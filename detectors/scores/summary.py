"""One figure a score for a whole recording, from its quiet minutes."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from detectors.minutes import heart_rate
from detectors.scores.fibrosis import restless
from detectors.scores.models import SCORES
from detectors.window import Window

SUMMARY_FIELDS = (*SCORES, "quiet", "heart_rate")  # of a score event
QUIET_BPM = 100
QUIET_RESTLESS = 0.2
BLOCK_MINUTES = 5  # neighbouring minutes share posture and noise, so so many count as one


def is_quiet(window: Window) -> bool:
    """Whether the wearer seems to be at rest."""
    return bool(0 < (heart_rate(window.beats) or 0) <= QUIET_BPM and restless(window) <= QUIET_RESTLESS)


def summarize_scores(events: Iterable[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """By score: the median of the quiet minutes, its 95% interval, and the counts of minutes.

    The interval runs between order statistics, so it assumes no distribution. Of under 20 minutes it is
    their range. Events of other types are passed over.

    >>> minutes = [{"fragmentation": None, "fibrosis": i / 100, "quiet": i < 61} for i in range(99)]
    >>> summarize_scores(minutes)["fibrosis"]
    {'median': 0.3, 'interval': [0.132, 0.468], 'quiet_minutes': 61, 'minutes': 99}
    """
    scores = [event for event in events if event.get("type", "score") == "score"]
    quiet = [event for event in scores if _was_quiet(event)]
    return {
        name: _summary([event[name] for event in quiet if event[name] is not None]) | {"minutes": len(scores)}
        for name in SCORES
    }


def _was_quiet(event: Mapping[str, Any]) -> bool:
    """Release 0.1.0 did not say."""
    return (event["heart_rate"] or 0) <= QUIET_BPM if event.get("quiet") is None else event["quiet"]


def _summary(values: list[float]) -> dict[str, Any]:
    if not values:
        return {"median": None, "interval": None, "quiet_minutes": 0}
    reach = min(1.96 * 0.5 / math.sqrt(len(values) / BLOCK_MINUTES), 0.5)  # of the median's rank, as a share
    low, median, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach]).round(3).tolist()
    return {"median": median, "interval": [low, high], "quiet_minutes": len(values)}
