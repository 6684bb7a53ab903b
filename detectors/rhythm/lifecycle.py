"""From findings to alerts: raised once, covered, repeated, acknowledged and cleared."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from detectors.errors import InputError
from detectors.rhythm.kinds import CAUSES, CONDITIONS, ENDED, HAPPENED, Change
from detectors.rhythm.settings import AlertSettings
from detectors.tables import RATE, Notice, State

NEVER = 2**62
STRIP_MARGIN = 3 * RATE
STRIP_LENGTH = 30 * RATE
COVERED_BY = tuple(
    tuple(graver for graver, other in enumerate(CONDITIONS) if lesser in other.covers)
    for lesser in range(len(CONDITIONS))
)


@dataclass
class Episode:
    """A condition that holds now. It is not `raised` while a graver one covers it."""

    onset: float
    end: float
    evidence: dict[str, Any]
    momentary: bool = False
    raised: bool = False
    acknowledged: bool = False
    repeat: int = 0
    due: int = NEVER  # tick of its reminder or, if momentary, of its clearing


def _evidence(change: Change) -> dict[str, Any]:
    evidence: dict[str, Any] = {
        "rate_bpm": round(change.rate_bpm) if math.isfinite(change.rate_bpm) else None
    }
    if math.isfinite(change.beats):
        evidence["beats"] = int(change.beats)
    name = CONDITIONS[change.condition].detail
    if name == "cause":
        evidence[name] = CAUSES[int(change.detail)]
    elif name and math.isfinite(change.detail):
        evidence[name] = int(change.detail) if name in ("lead", "per_min") else round(change.detail, 2)
    return evidence


def _whole_second(known: int, wait_s: float) -> int:
    """Timers fall on whole seconds, when a row always arrives, so they never depend on packet size."""
    return math.ceil(known / RATE + wait_s) * RATE


class LifeCycle:
    """Keeps the episodes of one device. Its methods collect notices, which `take` hands over.

    >>> from detectors.rhythm.kinds import BEGAN, TACHYCARDIA, VT
    >>> alerts = LifeCycle(AlertSettings())
    >>> alerts.apply(Change(1000, TACHYCARDIA, BEGAN, 200, 950, 130, 13, math.nan))
    >>> alerts.apply(Change(3000, VT, BEGAN, 2300, 2950, 180, 16, math.nan))
    >>> [(notice.kind, notice.state) for notice in alerts.take()]
    [('tachycardia', 'raised'), ('vt', 'raised'), ('tachycardia', 'cleared')]
    """

    def __init__(self, settings: AlertSettings) -> None:
        self.settings = settings
        self.due = NEVER  # no timer falls before this tick
        self._episodes: dict[int, Episode] = {}
        self._last_end: dict[str, float] = {}
        self._seen: set[str] = set()
        self._notices: list[Notice] = []

    def take(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def apply(self, change: Change) -> None:
        self.advance(change.known - 1)
        if change.phase != ENDED:
            momentary = change.phase == HAPPENED
            episode = Episode(change.onset, change.end, _evidence(change), momentary)
            self.begin(change.condition, change.known, episode)
        elif change.condition in self._episodes:
            self._episodes[change.condition].evidence = _evidence(change)
            self.end(change.condition, change.known, change.end)

    def begin(self, condition: int, known: int, found: Episode) -> None:
        """Open an episode, or bring the open one up to date."""
        if CONDITIONS[condition].kind in self.settings.disabled:
            return
        covered = self._covered(condition)
        if covered and found.momentary and condition not in self._episodes:
            return
        episode = self._episodes.setdefault(condition, found)
        episode.end, episode.evidence = found.end, found.evidence
        if episode.momentary:
            self._schedule(episode, known, max(CONDITIONS[condition].hold_s, self.settings.clear_s))
        if not covered and not episode.raised:
            self._raise(condition, known)

    def end(self, condition: int, known: int, end: float, **why: str) -> None:
        episode = self._episodes.get(condition)
        if episode is None:
            return
        episode.end = end
        was_raised = episode.raised
        self._clear(condition, known, **why)
        self._episodes.pop(condition, None)
        for lesser in sorted(CONDITIONS[condition].covers) if was_raised else ():
            waiting = self._episodes.get(lesser)
            if waiting and not waiting.raised and not self._covered(lesser):
                waiting.onset, waiting.end = max(waiting.onset, end), known
                self._raise(lesser, known)

    def advance(self, known: int) -> None:
        """Run the timers that fall at or before a tick."""
        while self.due <= known:
            now = self.due
            for condition, episode in sorted(self._episodes.items()):
                if episode.due == now and episode.momentary:
                    self.end(condition, now, episode.end)
                elif episode.due == now:
                    episode.repeat += 1
                    episode.end = now
                    self._schedule(episode, now, self.settings.repeat_s)
                    self._notify(condition, now, "raised", episode.onset)
            self.due = min((episode.due for episode in self._episodes.values()), default=NEVER)

    def acknowledge(self, kind: str, known: int) -> None:
        for condition, episode in self._raised():
            if CONDITIONS[condition].kind == kind:
                if not episode.acknowledged:
                    episode.acknowledged = True
                    if not episode.momentary:
                        episode.due, episode.end = NEVER, known
                    self._notify(condition, known, "acknowledged", known)
                return
        raise InputError(f"no {kind} alert is active")

    def finish(self, known: int) -> None:
        """Close every episode, the lesser first, so that none is uncovered."""
        for condition, episode in sorted(self._episodes.items(), reverse=True):
            if episode.momentary:
                self.end(condition, known, episode.end)
            else:
                self.end(condition, known, known, reason="recording ended")

    def active(self) -> list[dict[str, Any]]:
        return [
            {
                "kind": CONDITIONS[condition].kind,
                "priority": CONDITIONS[condition].priority,
                "onset": episode.onset,
                "acknowledged": episode.acknowledged,
            }
            for condition, episode in self._raised()
        ]

    def recall(self) -> frozenset[str]:
        """The kinds that have been active since this was last called."""
        seen = frozenset(self._seen)
        self._seen = {CONDITIONS[condition].kind for condition, _ in self._raised()}
        return seen

    def state(self) -> State:
        episodes = [[key, asdict(episode)] for key, episode in sorted(self._episodes.items())]
        return {"episodes": episodes, "last_end": dict(self._last_end), "seen": sorted(self._seen)}

    def restore(self, state: State) -> None:
        self._episodes = {condition: Episode(**fields) for condition, fields in state["episodes"]}
        self._last_end, self._seen = dict(state["last_end"]), set(state["seen"])
        self.due = min((episode.due for episode in self._episodes.values()), default=NEVER)

    def _raised(self) -> list[tuple[int, Episode]]:
        return [(key, episode) for key, episode in sorted(self._episodes.items()) if episode.raised]

    def _covered(self, condition: int) -> bool:
        return any(graver in self._episodes for graver in COVERED_BY[condition])

    def _schedule(self, episode: Episode, known: int, wait_s: float) -> None:
        episode.due = _whole_second(known, wait_s)
        self.due = min(self.due, episode.due)

    def _raise(self, condition: int, known: int) -> None:
        episode, (kind, priority, covers, *_) = self._episodes[condition], CONDITIONS[condition]
        # An alert of the same priority that is already out stays out: swapping the two would only add noise.
        covered = [key for key in covers if key in self._episodes and CONDITIONS[key].priority != priority]
        for lesser in covered:
            self._episodes[lesser].end = episode.onset
            if CONDITIONS[lesser].kind == kind:  # a kind is never active twice
                self._clear(lesser, known, covered_by=kind)
        # Episodes of a kind do not overlap, so kind and onset name one of them.
        episode.onset = max(episode.onset, self._last_end.get(kind, 0.0))
        episode.raised, episode.acknowledged, episode.repeat = True, False, 0
        if priority == "high":
            self._schedule(episode, known, self.settings.repeat_s)
        self._seen.add(kind)
        self._notify(condition, known, "raised", episode.onset)
        for lesser in covered:
            self._clear(lesser, known, covered_by=kind)

    def _clear(self, condition: int, known: int, **why: str) -> None:
        episode = self._episodes[condition]
        if episode.raised:
            episode.end = max(episode.end, episode.onset)
            self._notify(condition, known, "cleared", episode.end, **why)
            self._last_end[CONDITIONS[condition].kind] = max(episode.end, episode.onset + 2)
        episode.raised, episode.due = False, NEVER
        if episode.momentary:
            del self._episodes[condition]

    def _notify(self, condition: int, known: int, state: str, position: float, **why: str) -> None:
        episode, (kind, priority, *_) = self._episodes[condition], CONDITIONS[condition]
        onset, end = episode.onset, max(episode.end, episode.onset)
        evidence = {"duration_s": round((end - onset) / RATE, 2), **episode.evidence, **why}
        first = max(onset - STRIP_MARGIN, 0.0)
        strip = (first, float(min(end + STRIP_MARGIN, first + STRIP_LENGTH, known)))
        repeat = episode.repeat if state == "raised" else 0
        self._notices.append(Notice(known, kind, state, priority, onset, position, strip, evidence, repeat))
