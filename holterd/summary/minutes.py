"""What the score events say, once the review is taken into account."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

from detectors.conditions.names import NAMES
from detectors.reviewed.spans import Coverage, Span
from detectors.tables import Event
from holterd.summary.summary import Summary

# The beats and the episodes that a finding rests on.
FINDING_LABELS = {"PVC": "V", "PAC": "S", "PR": "Q"}
FINDING_KINDS = {
    "AF": "af",
    "AFL": "flutter",
    "Brady": "bradycardia",
    "SB": "bradycardia",
    "STach": "tachycardia",
}
STEADY_MINUTES = 3  # an extreme of ST or QT must hold in the median of so many


class Finding(NamedTuple):
    code: str
    name: str
    minutes: int
    probability: float | None  # the median in those minutes


class Trend(NamedTuple):
    """One measurement, a value a score event."""

    name: str
    unit: str
    samples: np.ndarray
    values: np.ndarray  # NaN where it was not measured

    def extremes(self) -> list[tuple[float, int]]:
        """The lowest and the highest with their samples, or none."""
        given = np.isfinite(self.values)
        values, samples = self.values[given], self.samples[given]
        if len(values) >= STEADY_MINUTES:
            windows = np.lib.stride_tricks.sliding_window_view(values, STEADY_MINUTES)
            medians = np.arange(len(windows)) + np.argsort(windows, axis=1)[:, STEADY_MINUTES // 2]
            values, samples = values[medians], samples[medians]
        places = (np.argmin(values), np.argmax(values)) if len(values) else ()
        return [(float(values[place]), int(samples[place])) for place in places]

    def median(self) -> float | None:
        return float(np.nanmedian(self.values)) if np.isfinite(self.values).any() else None


def minute_of(summary: Summary, score: Event) -> Span:
    end = score["sample"] + 1
    return max(end - round(60 * summary.subject.fs), summary.subject.first), end


def standing_findings(summary: Summary) -> Iterator[dict[str, float | None]]:
    """For each of `summary.scores`. A finding goes if the review has taken away all that bore it out."""
    subject = summary.subject
    reviewed = subject.beats is not subject.found or bool(subject.review.verdicts)
    had = {
        kind: Coverage(e.span for e in subject.published if e.kind == kind) for kind in FINDING_KINDS.values()
    }
    has = {kind: summary.coverage(kind) for kind in had}
    found = np.ascontiguousarray(subject.found["sample"]) if reviewed else summary.samples

    def is_gone(code: str, span: Span) -> bool:
        if label := FINDING_LABELS.get(code):
            before = subject.found["label"][slice(*np.searchsorted(found, span))]
            return label in before and label not in summary.beats["label"][summary.between(*span)]
        kind = FINDING_KINDS.get(code)
        return bool(kind and had[kind].between(*span) and not has[kind].between(*span))

    for score in summary.scores:
        span = minute_of(summary, score)
        yield {
            code: chance
            for code, chance in score["findings"].items()
            if not (reviewed and is_gone(code, span))
        }


def findings(summary: Summary) -> list[Finding]:
    """The commonest first."""
    chances = defaultdict(list)
    for minute in standing_findings(summary):
        for code, chance in minute.items():
            chances[code].append(chance)
    listed = []
    for code, own in chances.items():
        name, known = NAMES.get(code, code), [chance for chance in own if chance is not None]
        listed.append(Finding(code, name[:1].upper() + name[1:], len(own), median(known) if known else None))
    return sorted(listed, key=lambda finding: -finding.minutes)


def score_trend(summary: Summary, name: str) -> Trend:
    return _trend(summary, name.capitalize(), "", [score[name] for score in summary.scores])


def interval_trend(summary: Summary, name: str, key: str, unit: str) -> Trend:
    return _trend(summary, name, unit, [(score["intervals"] or {}).get(key) for score in summary.scores])


def st_trends(summary: Summary) -> list[Trend]:
    """Of the analyzed leads."""
    levels = [(score["intervals"] or {}).get("st_mv") or () for score in summary.scores]
    return [
        _trend(summary, f"ST {name}", "mV", [own[lead] if lead < len(own) else None for own in levels])
        for lead, name in enumerate(summary.subject.analyzed_leads)
    ]


def _trend(summary: Summary, name: str, unit: str, values: list[float | None]) -> Trend:
    """A score is stamped where its minute ends, and a trend has it in the middle."""
    firsts, ends = np.reshape([minute_of(summary, score) for score in summary.scores], (-1, 2)).T
    readable = summary.unreadable.between(firsts, ends) <= (ends - firsts) / 2
    return Trend(
        name,
        unit,
        ((firsts + ends) // 2).astype(np.int64),
        np.where(readable, np.array(values, float), np.nan),
    )


def typical_average(summary: Summary, fragmentation: float | None) -> Event | None:
    """The score event whose averaged beat stands for the recording: the nearest to this fragmentation."""
    kept = {score["sample"] for score in summary.scores}

    def distance(score: Event) -> tuple[bool, float]:
        own = score["fragmentation"]
        return not score.get("quiet"), 2 if own is None else abs(own - (fragmentation or 0))

    return min(
        (each for each in summary.subject.averages if each["sample"] in kept), key=distance, default=None
    )
