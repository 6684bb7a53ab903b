"""The figures of a report, from the beats (as corrected), the scores and the alerts."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from detectors.rhythm.kinds import published_as
from detectors.tables import LABELS
from holterd.report.hrv import heart_rate_variability
from holterd.report.subject import Episode, Subject

RATE_INTERVALS = 8  # that the lowest and highest heart rates are averaged over
PAUSE_S = 2.0
NORMAL_RR_MS = (300, 2000)
RUN = np.dtype([("first", "i8"), ("sample", "i8"), ("end", "i8"), ("beats", "i8"), ("bpm", "f8")])


class Rate(NamedTuple):
    bpm: float
    sample: int


@dataclass
class Period:
    """The figures of a stretch of the recording: an hour, or all of it."""

    first: int
    end: int
    analyzable_s: float
    counts: dict[str, int]
    lowest: Rate | None
    mean_bpm: float | None
    highest: Rate | None
    runs: dict[str, np.ndarray]  # of RUN, for S and V; a lone beat is a run of one
    pauses: np.ndarray  # the beats that end them
    af_burden: float | None

    @property
    def beats(self) -> int:
        return sum(self.counts.values())

    def count_runs(self, label: str, shortest: int, longest: float = np.inf) -> int:
        lengths = self.runs[label]["beats"]
        return int(np.sum((lengths >= shortest) & (lengths <= longest)))


class Coverage:
    """The time that some episodes take up, counting overlaps once.

    >>> Coverage([Episode("noise", "low", 10, 30), Episode("gap", "low", 20, 40)]).between(0, 35).item()
    25.0
    """

    def __init__(self, episodes: Sequence[Episode]) -> None:
        self.spans: list[list[int]] = []
        for episode in sorted(episodes, key=lambda episode: episode.onset):
            if self.spans and episode.onset <= self.spans[-1][1]:
                self.spans[-1][1] = max(self.spans[-1][1], episode.end)
            elif episode.end > episode.onset:
                self.spans.append([episode.onset, episode.end])
        self.edges = np.ravel(self.spans or [[0, 0]])
        self.totals = np.cumsum(np.diff(self.edges, prepend=0) * (np.arange(len(self.edges)) % 2))

    def between(self, first: np.ndarray | int, end: np.ndarray | int) -> np.ndarray:
        return np.subtract(np.interp(end, self.edges, self.totals), np.interp(first, self.edges, self.totals))


class Summary:
    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.samples = samples = np.ascontiguousarray(subject.beats["sample"])
        lost = [each for each in subject.episodes if published_as(each.kind, each.priority).unreadable]
        self.unreadable = Coverage(lost)
        # An interval counts only if the beats in it could have been seen.
        self.rr_ms = np.where(self._touches(lost + self.episodes("vf")), np.nan, subject.beats["rr_ms"])
        self.rates_bpm = self._running_rates()
        self.runs = {label: self._runs(label) for label in "SV"}
        self.score_ends = np.array([score["sample"] for score in subject.scores], np.int64)
        self.af_burdens = self.score_values("af_burden")
        self.whole = self.period(subject.first, subject.end)
        self.hrv = heart_rate_variability(samples / subject.fs, self._normal_intervals())

    def episodes(self, *kinds: str) -> list[Episode]:
        return [episode for episode in self.subject.episodes if episode.kind in kinds]

    def score_values(self, name: str) -> np.ndarray:
        """One a score event, NaN where it was withheld."""
        return np.array([score[name] for score in self.subject.scores], float)

    def period(self, first: int, end: int) -> Period:
        low, high = np.searchsorted(self.samples, [first, end])
        if first <= self.subject.first and end >= self.subject.end:
            low, high = 0, len(self.samples)
        beats, rr_ms, rates = self.subject.beats[low:high], self.rr_ms[low:high], self.rates_bpm[low:high]
        lowest = highest = None
        if np.isfinite(rates).any():
            lowest, highest = (
                Rate(float(rates[i]), int(beats["sample"][i]))
                for i in (np.nanargmin(rates), np.nanargmax(rates))
            )
        return Period(
            first,
            end,
            analyzable_s=float(end - first - self.unreadable.between(first, end)) / self.subject.fs,
            counts={label: int(np.sum(beats["label"] == label)) for label in LABELS},
            lowest=lowest,
            mean_bpm=60_000 / float(np.nanmean(rr_ms)) if np.isfinite(rr_ms).any() else None,
            highest=highest,
            runs={k: runs[(runs["first"] >= low) & (runs["first"] < high)] for k, runs in self.runs.items()},
            pauses=beats[rr_ms >= PAUSE_S * 1000],
            af_burden=self._af_burden(first, end),
        )

    def hours(self) -> list[Period]:
        """By the clock where the start is known, else from the first sample."""
        subject = self.subject
        hour, start = 3600 * subject.fs, subject.start
        origin = (
            -(start.minute * 60 + start.second + start.microsecond / 1e6) * subject.fs
            if start
            else subject.first
        )
        marks = np.arange(np.floor((subject.first - origin) / hour) + 1, (subject.end - origin) / hour)
        edges = [subject.first, *np.ceil(origin + marks * hour).astype(int).tolist(), subject.end]
        return [self.period(first, end) for first, end in pairwise(edges) if end > first]

    def _touches(self, episodes: Collection[Episode]) -> np.ndarray:
        """Whether the interval that ends at each beat overlaps one of the episodes."""
        return Coverage(list(episodes)).between(np.r_[self.samples[:1], self.samples[:-1]], self.samples) > 0

    def _running_rates(self) -> np.ndarray:
        """The rate over the unbroken intervals around each beat; over fewer if no stretch is that long."""
        rates = np.full(len(self.rr_ms), np.nan)
        for count in range(min(RATE_INTERVALS, len(rates)), 0, -1):
            means = np.convolve(self.rr_ms, np.ones(count) / count, "valid")
            if np.isfinite(means).any():
                centre = (count - 1) // 2
                rates[centre : centre + len(means)] = 60_000 / means
                break
        return rates

    def _runs(self, label: str) -> np.ndarray:
        member = self.subject.beats["label"] == label
        follows = member & np.roll(member, 1) & np.isfinite(self.rr_ms)
        follows[:1] = False
        firsts, lasts = np.flatnonzero(member & ~follows), np.flatnonzero(member & ~np.roll(follows, -1))
        runs = np.zeros(len(firsts), RUN)
        runs["first"], runs["beats"] = firsts, lasts - firsts + 1
        runs["sample"], runs["end"] = self.samples[firsts], self.samples[lasts]
        runs["bpm"] = 60 * self.subject.fs * (lasts - firsts) / np.maximum(runs["end"] - runs["sample"], 1)
        return runs

    def _normal_intervals(self) -> np.ndarray:
        is_normal = self.subject.beats["label"] == "N"
        low, high = NORMAL_RR_MS
        usable = is_normal & np.roll(is_normal, 1) & (self.rr_ms >= low) & (self.rr_ms <= high)
        not_sinus = [episode for kind in ("af", "flutter", "av_block") for episode in self.episodes(kind)]
        return np.where(usable & ~self._touches(not_sinus), self.rr_ms, np.nan)

    def _af_burden(self, first: int, end: int) -> float | None:
        """The scores' burdens, each weighted by its analyzable time inside the period."""
        edges = np.clip(np.r_[self.subject.first, self.score_ends], first, end)
        weights = (np.diff(edges) - self.unreadable.between(edges[:-1], edges[1:])) * np.isfinite(
            self.af_burdens
        )
        return float(np.nansum(weights * self.af_burdens) / weights.sum()) if weights.sum() > 0 else None
