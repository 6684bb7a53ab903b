"""A recording's minutes, gathered into as many points as a chart can show."""

import math
from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean

from detectors.reviewed.spans import Coverage
from detectors.tables import Event
from holterd.station.models import TrendPoint
from holterd.summary.summary import unspoilt
from stream.store import RecordingInfo, Store


def _mean(values: Iterable[float | None], digits: int) -> float | None:
    known = [value for value in values if value is not None]
    return round(fmean(known), digits) if known else None


def reviewed_scores(
    store: Store, recording: RecordingInfo, start: int | None = None, stop: int | None = None
) -> list[Event]:
    """Without minutes of artefact, and with the AF that a reviewer has rejected or named."""
    review = store.review(recording, 0, 0)
    scores, verdicts = (
        unspoilt(store.score_trend(recording, start, stop), review, recording.fs),
        review.verdicts.values(),
    )
    gone = Coverage((each.onset, each.end) for each in verdicts if each.kind == "af")
    named = Coverage((each.onset, each.end) for each in verdicts if each.becomes == "af")
    for score in scores if verdicts else ():
        span = (max(score["sample"] - recording.minute, 0), max(score["sample"], 1))
        if score.get("af_burden") is not None:
            lost, gained = (float(each.between(*span)) / (span[1] - span[0]) for each in (gone, named))
            score["af_burden"] = min(max(score["af_burden"] - lost, 0) + gained, 1)
    return scores


def trend_points(
    store: Store, recording: RecordingInfo, start: int, stop: int, most: int
) -> list[TrendPoint]:
    """At most `most` equal spans of whole minutes, the empty ones too."""
    start, stop = max(start, recording.first_sample), min(stop, recording.end_sample)
    if stop <= start:
        return []
    origin = start - start % recording.minute
    step = recording.minute * math.ceil((stop - origin) / recording.minute / most)
    minutes, scores = defaultdict(list), defaultdict(list)
    for minute in store.beat_trend(recording, start, stop):
        minutes[(minute.sample - origin) // step].append(minute)
    for score in reviewed_scores(store, recording, start + 1, stop + 1):
        # A score is stamped where the minute that it describes ends.
        scores[(int(score["sample"] or 0) - 1 - origin) // step].append(score)
    points = []
    for index, first in enumerate(range(origin, stop, step)):
        rates = [minute.heart_rate for minute in minutes[index] if minute.heart_rate is not None]
        means = {
            name: _mean((score.get(name) for score in scores[index]), 3)
            for name in ("af_burden", "fragmentation", "fibrosis")
        }
        point = TrendPoint(
            first=max(first, start),
            end=min(first + step, stop),
            heart_rate=_mean(rates, 1),
            heart_rate_min=min(rates, default=None),
            heart_rate_max=max(rates, default=None),
            beats=sum(sum(minute.counts.values()) for minute in minutes[index]),
            s=sum(minute.counts["S"] for minute in minutes[index]),
            v=sum(minute.counts["V"] for minute in minutes[index]),
            **means,
        )
        points.append(point)
    return points
