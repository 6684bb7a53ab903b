"""Which published episodes still stand after a review, and which new ones it has made."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from detectors.reviewed.beats import Review
from detectors.reviewed.patterns import ECTOPY_LABELS, PATTERNS
from detectors.reviewed.spans import Coverage, Span
from detectors.rhythm.kinds import ALERT_KINDS, DEVICE_KINDS, KINDS, published_as

CONTEXT_S = 60  # of beats on either side of an episode, by which it is judged
MOSTLY = 0.8  # of an episode in artefact
# What a reviewer may call an episode. Couplets and pauses are a matter of its beats.
CHOICES = (
    *("asystole", "vf", "vt", "nsvt", "svt", "af", "flutter"),
    *("av_block", "bradycardia", "tachycardia", "noise"),
)


class Episode(Struct, frozen=True):
    kind: str
    priority: str
    onset: int
    end: int
    id: str = ""
    source: str = "alert"  # or `beats`, or `review`
    active: bool = False  # it goes on, so only a verdict withdraws it
    clock_s: float | None = None  # its length, where the samples do not tell it

    @property
    def span(self) -> Span:
        return self.onset, self.end


def made(kind: str, span: Span, source: str) -> Episode:
    return Episode(kind, KINDS[kind].priority, *span, f"{kind}-{span[0]}", source)


def _near(beats: np.ndarray, first: float, end: float) -> np.ndarray:
    """numpy's own search would first copy the whole column."""
    return beats[slice(*(bisect_left(beats["sample"], edge) for edge in (first, end + 1)))]


def ruled(episode: Episode, review: Review) -> Episode | None:
    """Under the reviewer's verdict on it, if there is one."""
    verdict = review.verdicts.get(episode.id)
    if verdict is None or verdict.becomes == episode.kind:
        return episode
    if verdict.becomes is None:
        return None
    return replace(episode, kind=verdict.becomes, priority=KINDS[verdict.becomes].priority, source="review")


def standing(
    episode: Episode, found: np.ndarray, beats: np.ndarray, review: Review, fs: float
) -> Episode | None:
    """A published episode as the review leaves it: whole, shorter, of another kind, or withdrawn.

    `found` and `beats` are the engine's and the reviewer's, for at least CONTEXT_S around it.
    """
    kind, (onset, end) = episode.kind, episode.span
    if episode.id in review.verdicts:
        return ruled(episode, review)
    if episode.active or kind in DEVICE_KINDS or published_as(kind, episode.priority).unreadable:
        return episode
    if review.artefacts and Coverage(review.artefacts).between(onset, end + 1) >= MOSTLY * (end + 1 - onset):
        return None
    if beats is found or kind not in PATTERNS:
        return episode
    before, after = (_near(each, onset - CONTEXT_S * fs, end + CONTEXT_S * fs) for each in (found, beats))
    was, now = (
        [span for span in PATTERNS[kind](each, fs) if span[0] < end and span[1] > onset]
        for each in (before, after)
    )
    if was and now:
        onset = max(onset, now[0][0]) if now[0][0] > was[0][0] else onset
        return replace(episode, onset=onset, end=min(end, now[-1][1]) if now[-1][1] < was[-1][1] else end)
    return None if was or _has_lost_its_beats(episode, before, after, fs) else episode


def _has_lost_its_beats(episode: Episode, before: np.ndarray, after: np.ndarray, fs: float) -> bool:
    """For one that the labels never bore out by themselves, such as VT that was seen in the waveform."""
    slack = 0.1 * fs
    before, after = (_near(each, episode.onset - slack, episode.end + slack) for each in (before, after))
    if episode.kind in ECTOPY_LABELS:
        label = ECTOPY_LABELS[episode.kind]
        return bool((before["label"] == label).any() and not (after["label"] == label).any())
    inside = [len(_near(each, episode.onset + slack, episode.end - slack)) for each in (before, after)]
    return episode.kind in ("asystole", "pause") and inside[1] > inside[0]


def arising(kept: Sequence[Episode], found: np.ndarray, beats: np.ndarray, fs: float) -> Iterator[Episode]:
    """The episodes that the reviewer's beats show, unless the engine's do, or an episode that stands."""
    known = list(kept)
    for row in ALERT_KINDS if beats is not found else ():
        if pattern := PATTERNS.get(row.name):
            alike = {row.name} | {other.name for other in ALERT_KINDS if row.name in other.covers}
            told = Coverage([*pattern(found, fs), *(each.span for each in known if each.kind in alike)])
            for first, end in pattern(beats, fs):
                if told.between(first, end) < (end - first) / 2:
                    known.append(made(row.name, (first, end), "review"))
                    yield known[-1]
