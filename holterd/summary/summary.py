"""The episodes and periods of a recording."""

import math
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from detectors.reviewed.beats import Review
from detectors.reviewed.episodes import Episode, arising, made, ruled, standing
from detectors.reviewed.patterns import LIMITS, runs
from detectors.reviewed.spans import Coverage, Span
from detectors.rhythm.kinds import DEVICE_KINDS, published_as
from detectors.tables import LABELS, Event
from holterd.summary.hrv import FEWEST_INTERVALS, heart_rate_variability
from holterd.summary.memory import release_memory
from holterd.summary.subject import Subject
from holterd.wording import duration

RATE_INTERVALS = 8  # that the lowest and highest heart rates are averaged over
PAUSE_S = LIMITS.pause_s
NORMAL_RR_MS = (300, 2000)
SLOWEST_VT_BPM, LONGEST_VT_RR_S = 100, 0.8
# An alert may be raised before a graver one that reaches back over it. Beats are miscounted in those.
OUTRANKED_BY = {"vt": ("vf",), "bradycardia": ("vt", "vf"), "tachycardia": ("vt", "vf")}
LEAST_OWN_S = 3
NIGHT_HOURS = (22, 6)
BY_BEATS = ("couplet", "pause")  # each one of these is an episode, where one alert may span several
# Noise that is too mild for an alert still adds and hides beats. It shows in beats that fit no template.
NEAR_NOISE_S, NEAR_BEATS, MOST_STRAYS = 10, 8, 2
SURE = 0.6  # of a label


class Rate(NamedTuple):
    bpm: float
    sample: int


@dataclass
class Period:
    """The figures of an hour, a day, the nights, or the whole recording."""

    first: int
    end: int
    analyzable_s: float
    counts: dict[str, int]
    paced: int
    lowest: Rate | None
    mean_bpm: float | None
    highest: Rate | None
    runs: dict[str, np.ndarray]  # of RUN, for S and V; a lone beat is a run of one
    pauses: int
    af_burden: float | None
    sdnn_ms: float | None

    @property
    def beats(self) -> int:
        return sum(self.counts.values())

    def count_runs(self, label: str, shortest: int, longest: float = np.inf) -> int:
        lengths = self.runs[label]["beats"]
        return int(np.sum((lengths >= shortest) & (lengths <= longest)))


class Summary:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.beats = subject, subject.beats
        release_memory(len(self.beats))
        self.samples = np.ascontiguousarray(self.beats["sample"])
        self.episodes = _told_once(_reviewed_episodes(subject), subject.fs)
        lost = [each.span for each in self.episodes if published_as(each.kind, each.priority).unreadable]
        lost += [] if subject.analyzed is None else [(subject.analyzed, subject.end)]
        self.unreadable = Coverage([*lost, *subject.review.artefacts])
        self.rr_ms = self._usable_intervals()
        self.runs = {label: self._runs(label) for label in "SV"}
        self.episodes = self._with_those_of_the_beats()
        self._pause_ends = np.array([each.end for each in self.of_kind("pause")], np.int64)
        self.rates_bpm = self._running_rates()
        self.af = self.coverage("af").without(self.unreadable)
        self.is_nn = self._normal_intervals()
        self.whole = self.period([subject.span])
        release_memory(len(self.beats))
        self.hrv = heart_rate_variability(self.samples / subject.fs, np.where(self.is_nn, self.rr_ms, np.nan))
        release_memory(len(self.beats))

    def of_kind(self, *kinds: str) -> list[Episode]:
        return [episode for episode in self.episodes if episode.kind in kinds]

    def coverage(self, *kinds: str) -> Coverage:
        return Coverage(episode.span for episode in self.of_kind(*kinds))

    def length_s(self, episode: Episode) -> float:
        return (episode.end - episode.onset) / self.subject.fs if episode.clock_s is None else episode.clock_s

    def length_text(self, episode: Episode) -> str:
        length_s = self.length_s(episode)
        is_pause = episode.kind in ("pause", "asystole") and length_s < 60
        return f"{length_s:.2f} s" if is_pause else duration(round(length_s, 1))

    def total_s(self, kind: str) -> float:
        """AF is counted only where the signal can be read, as in its burden."""
        if kind == "af":
            return sum(end - first for first, end in self.af.spans) / self.subject.fs
        return sum(map(self.length_s, self.of_kind(kind)), 0.0)

    def between(self, first: float, end: float) -> slice:
        """The beats from one sample up to another."""
        return slice(*np.searchsorted(self.samples, [math.ceil(first), math.ceil(end)]))

    def rate_of(self, episode: Episode) -> float | None:
        """Over the intervals that lie within it, if it is a rhythm."""
        if episode.kind in (*DEVICE_KINDS, "asystole", "pause"):
            return None
        inside = self.between(episode.onset - 0.05 * self.subject.fs, episode.end + 0.05 * self.subject.fs)
        rr_ms = np.diff(self.samples[inside]) * 1000 / self.subject.fs  # as a run's rate is taken
        rate = _mean_bpm(rr_ms[np.isfinite(self.rr_ms[inside][1:])])
        # VT that was seen in the waveform may hold few beats that were found.
        return None if episode.kind == "vt" and rate and rate < SLOWEST_VT_BPM else rate

    @cached_property
    def scores(self) -> list[Event]:
        return unspoilt(self.subject.scores, self.subject.review, self.subject.fs)

    @cached_property
    def _is_unread(self) -> np.ndarray:
        """For each beat: whether the engine could not classify it, so that it may be no beat at all."""
        beats = self.beats
        return (beats["label"] == "Q") & (beats["original"] == "Q") & ~beats["paced"]

    @cached_property
    def is_clean(self) -> np.ndarray:
        """For each beat: whether the signal around it is good enough to show a record figure."""
        beats, reach = self.beats, round(NEAR_NOISE_S * self.subject.fs)
        own = (beats["label"] == beats["original"]) & ~self.coverage("vf").holds(self.samples)
        stray = own & (self._is_unread | (beats["template"] < 0) | (beats["confidence"] < SURE))
        total = np.cumsum(np.pad(stray, (NEAR_BEATS + 1, NEAR_BEATS)), dtype=np.int32)
        few = total[2 * NEAR_BEATS + 1 :] - total[: len(stray)] <= MOST_STRAYS
        # Beats in a rhythm that the engine has alerted are strange for a reason.
        vouched = self.coverage("vt", "nsvt", "svt").holds(self.samples)
        noisy = Coverage((first - reach, end + reach) for first, end in self.unreadable.spans)
        return (few | vouched) & ~noisy.holds(self.samples)

    def period(self, spans: list[Span]) -> Period:
        fs, chosen = self.subject.fs, self._within(spans)
        lowest, highest = self._extreme_rates(chosen)
        counts = {label: int(np.sum(self.beats["label"][chosen] == label)) for label in LABELS}
        mean_bpm = _mean_bpm(self.rr_ms[chosen])
        firsts, ends = np.reshape(spans, (-1, 2)).T
        analyzable = float(np.sum(ends - firsts - self.unreadable.between(firsts, ends)))
        nn_ms, inside = self.rr_ms[chosen][self.is_nn[chosen]], Coverage(spans)
        return Period(
            int(firsts.min(initial=self.subject.end)),
            int(ends.max(initial=self.subject.first)),
            analyzable / fs,
            counts=counts,
            paced=int(self.beats["paced"][chosen].sum()),
            lowest=lowest,
            mean_bpm=mean_bpm,
            highest=highest,
            runs={label: own[inside.holds(own["sample"])] for label, own in self.runs.items()},
            pauses=int(inside.holds(self._pause_ends).sum()),
            af_burden=float(self.af.between(firsts, ends).sum() / analyzable) if analyzable > 0 else None,
            sdnn_ms=float(np.std(nn_ms, ddof=1)) if len(nn_ms) >= FEWEST_INTERVALS else None,
        )

    def _extreme_rates(self, chosen: slice | np.ndarray) -> tuple[Rate, Rate] | tuple[None, None]:
        rates = self.rates_bpm[chosen]
        if not np.isfinite(rates).any():
            return None, None
        places = [np.nanargmin(rates), np.nanargmax(rates)]
        lowest, highest = map(Rate, rates[places].tolist(), self.samples[chosen][places].tolist())
        return lowest, highest

    def _within(self, spans: list[Span]) -> slice | np.ndarray:
        """Selects the beats of these spans. A mask takes an eighth of the memory that their places would."""
        if len(spans) == 1:
            return slice(None) if spans == [self.subject.span] else self.between(*spans[0])
        chosen = np.zeros(len(self.beats), bool)
        for span in spans:
            chosen[self.between(*span)] = True
        return chosen

    def marks(self, step_s: int, first: int, end: int) -> list[int]:
        """The whole steps between two samples: by the clock if there is one, or else from the start."""
        subject, step = self.subject, step_s * self.subject.fs
        origin = -_seconds_of_day(subject.start) * subject.fs if subject.start else subject.first
        marks = np.arange(np.floor((first - origin) / step) + 1, (end - origin) / step)
        return np.ceil(origin + marks * step).astype(int).tolist()

    def edges(self, step_s: int) -> list[int]:
        return sorted({*self.subject.span, *self.marks(step_s, *self.subject.span)})

    def hours(self) -> list[Period]:
        return [self.period([span]) for span in pairwise(self.edges(3600))]

    def days(self) -> list[Period]:
        return [self.period([span]) for span in pairwise(self.edges(86400))]

    def day_and_night(self) -> dict[str, Period]:
        """Empty unless the recording has a clock, and an hour of each."""
        spans: dict[str, list[Span]] = {"Day": [], "Night": []}
        for first, end in pairwise(self.edges(3600)):
            if moment := self.subject.moment(first):
                spans["Day" if NIGHT_HOURS[1] <= moment.hour < NIGHT_HOURS[0] else "Night"].append(
                    (first, end)
                )
        periods = {name: self.period(Coverage(own).spans) for name, own in spans.items()}
        return periods if min(period.analyzable_s for period in periods.values()) >= 3600 else {}

    def _usable_intervals(self) -> np.ndarray:
        """An interval counts only if the beats in it could have been seen. In VT, a long one is a miss."""
        rr_ms, samples = self.beats["rr_ms"].copy(), self.samples
        rr_ms[self.unreadable.touches(samples) | self.coverage("vf").touches(samples)] = np.nan
        vt, is_pause = self.coverage("vt"), rr_ms >= 1000 * PAUSE_S
        long = np.flatnonzero(is_pause | (vt.touches(samples) & (rr_ms >= 1000 * LONGEST_VT_RR_S)))
        firsts, ends = samples[long] - rr_ms[long] * self.subject.fs / 1000, samples[long]
        stillness = self.coverage("asystole", "pause", "av_block").between(firsts, ends) > (ends - firsts) / 2
        in_vt = vt.between(firsts, ends) > np.minimum(self.subject.fs, (ends - firsts) / 2)
        doubtful = is_pause[long] & ~self.is_clean[long]
        rr_ms[long[~stillness & (in_vt | doubtful)]] = np.nan
        return rr_ms

    def _runs(self, label: str) -> np.ndarray:
        """What is taken for a beat in VF or flutter belongs to that episode, and to no run."""
        member = (self.beats["label"] == label) & ~self.coverage("vf").holds(self.samples)
        return runs(self.samples, member, self.beats["rr_ms"] < 1000 * PAUSE_S, self.subject.fs)

    def _with_those_of_the_beats(self) -> list[Episode]:
        """An asystole that is a pause too has that pause's length."""
        couplets, fs = self.runs["V"][self.runs["V"]["beats"] == 2], self.subject.fs
        pauses = self.beats[self.rr_ms >= 1000 * PAUSE_S]
        ends = pauses["sample"]
        firsts = ends - np.round(pauses["rr_ms"] * fs / 1000).astype(int)
        own = [made("couplet", span, "beats") for span in couplets[["sample", "end"]].tolist()]
        own += [made("pause", span, "beats") for span in zip(firsts.tolist(), ends.tolist(), strict=True)]
        episodes = [kept for each in own if (kept := ruled(each, self.subject.review))]
        for episode in self.episodes:
            at = np.searchsorted(ends, (episode.onset + episode.end) // 2)
            if episode.kind == "asystole" and at < len(ends) and abs(firsts[at] - episode.onset) < fs:
                episode = replace(
                    episode, onset=int(firsts[at]), end=max(int(ends[at]), episode.end - round(fs))
                )
            if episode.kind not in BY_BEATS:
                episodes.append(episode)
        return sorted(episodes, key=lambda episode: episode.onset)

    def _running_rates(self) -> np.ndarray:
        """The rate over the clean intervals around each beat; over any, or fewer, if there are not enough."""
        rates = np.full(len(self.rr_ms), np.nan, np.float32)
        sure = self.is_clean & ~self._is_unread & ~np.roll(self._is_unread, 1)
        tries = [(np.where(sure, self.rr_ms, np.nan), RATE_INTERVALS)]
        for rr_ms, count in tries + [(self.rr_ms, count) for count in range(RATE_INTERVALS, 0, -1)]:
            means = np.convolve(rr_ms, np.ones(count) / count, "valid") if count <= len(rates) else rates
            if np.isfinite(means).any():
                centre = (count - 1) // 2
                np.divide(60_000, means, out=rates[centre : centre + len(means)])
                break
        return rates

    def _normal_intervals(self) -> np.ndarray:
        is_normal = self.beats["label"] == "N"
        low, high = NORMAL_RR_MS
        usable = is_normal & np.roll(is_normal, 1) & (self.rr_ms >= low) & (self.rr_ms <= high)
        not_sinus = self.coverage("af", "flutter", "av_block").touches(self.samples)
        return usable & ~not_sinus


def unspoilt(scores: list[Event], review: Review, fs: float) -> list[Event]:
    """Without those of minutes that a reviewer has marked as artefact for the most part."""
    ends = np.array([score["sample"] for score in scores], float)
    firsts = np.maximum(ends - 60 * fs, 0)
    spoilt = Coverage(review.artefacts).between(firsts, ends) > (ends - firsts) / 2
    return [score for score, gone in zip(scores, spoilt, strict=True) if not gone]


def _reviewed_episodes(subject: Subject) -> list[Episode]:
    found, beats, review, fs = subject.found, subject.beats, subject.review, subject.fs
    kept = [own for each in subject.published if (own := standing(each, found, beats, review, fs))]
    return kept + [own for each in arising(kept, found, beats, fs) if (own := ruled(each, review))]


def _told_once(episodes: list[Episode], fs: float) -> list[Episode]:
    """An episode gives up the ends that lie in a graver one, and goes if little else is left of it."""
    graver = {
        kind: Coverage(each.span for each in episodes if each.kind in kinds)
        for kind, kinds in OUTRANKED_BY.items()
    }
    kept = []
    for episode in episodes:
        covered = graver[episode.kind].between(*episode.span) if episode.kind in graver else 0
        own = episode.end - episode.onset - covered
        if not covered:
            kept.append(episode)
        elif own >= LEAST_OWN_S * fs and (own > covered or episode.kind == "vt"):
            spans = Coverage([episode.span]).without(graver[episode.kind]).spans
            kept.append(replace(episode, onset=spans[0][0], end=spans[-1][1]))
    return kept


def _mean_bpm(rr_ms: np.ndarray) -> float | None:
    known = rr_ms[np.isfinite(rr_ms)]
    return 60_000 / float(known.mean()) if len(known) else None


def _seconds_of_day(moment: datetime) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
