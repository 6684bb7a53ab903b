"""From findings to alerts: raised once, covered, repeated, acknowledged and cleared."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from detectors.errors import InputError
from detectors.rhythm.kinds import ALERT_KINDS, NUMBERS, PRIORITIES, AlertKind
from detectors.rhythm.settings import AlertSettings
from detectors.rhythm.watcher import ENDED, HAPPENED, Change
from detectors.runtime.stage import State
from detectors.tables import RATE, Notice

NEVER = 2**62
STRIP_MARGIN = 3 * RATE
STRIP_LENGTH = 30 * RATE
CONFIRM_S = 30.0  # of readable beats: twice what the slowest watcher needs, at its default, to find a rhythm
COVERS = tuple(sorted(NUMBERS[name] for name in row.covers) for row in ALERT_KINDS)
COVERED_BY = tuple(
    tuple(graver for graver, covers in enumerate(COVERS) if lesser in covers) for lesser in NUMBERS.values()
)


@dataclass
class Episode:
    """Something that holds now. It is not `raised` while a graver one covers it, or it is disabled."""

    onset: float
    end: float
    evidence: dict[str, Any]
    momentary: bool = False
    raised: bool = False
    acknowledged: bool = False
    repeat: int = 0
    due: int = NEVER  # tick of its reminder or, if momentary, of its clearing
    unconfirmed_s: float | None = None  # readable time, while no watcher knows of this episode


class Published(NamedTuple):
    """An alert that is active as far as users have been told."""

    name: str  # in ALERT_KINDS
    onset: float
    evidence: dict[str, Any]
    acknowledged: bool
    repeat: int


def _evidence(change: Change) -> dict[str, Any]:
    evidence: dict[str, Any] = {
        "rate_bpm": round(change.rate_bpm) if math.isfinite(change.rate_bpm) else None
    }
    if math.isfinite(change.beats):
        evidence["beats"] = int(change.beats)
    own = ALERT_KINDS[change.kind].evidence
    if own and math.isfinite(change.evidence):
        evidence[own.field] = own.publish(change.evidence)
    return evidence


def _whole_second(known: int, wait_s: float) -> int:
    """Timers fall on whole seconds, when a row always arrives, so they never depend on packet size."""
    return math.ceil(known / RATE + wait_s) * RATE


class LifeCycle:
    """Keeps the episodes of one device. Its methods collect notices, which `take` hands over.

    >>> from detectors.rhythm.watcher import BEGAN
    >>> alerts = LifeCycle(AlertSettings())
    >>> alerts.apply(Change(1000, NUMBERS["tachycardia"], BEGAN, 200, 950, 130, 13, math.nan))
    >>> alerts.apply(Change(3000, NUMBERS["vt"], BEGAN, 2300, 2950, 180, 16, math.nan))
    >>> [(notice.kind, notice.state) for notice in alerts.take()]
    [('tachycardia', 'raised'), ('vt', 'raised'), ('tachycardia', 'cleared')]
    """

    def __init__(self, settings: AlertSettings) -> None:
        self.settings = settings
        self.due = NEVER  # no timer falls before this tick
        self.has_unconfirmed = False  # it may be true when none is left
        self._episodes: dict[int, Episode] = {}  # by place in ALERT_KINDS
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
            self.begin(change.kind, change.known, episode)
        elif change.kind in self._episodes:
            self._episodes[change.kind].evidence = _evidence(change)
            self.end(change.kind, change.known, change.end)

    def begin(self, number: int, known: int, found: Episode) -> None:
        """Open an episode, or bring the open one up to date."""
        is_out = number in self._episodes and self._episodes[number].raised
        hidden = not is_out and self._hidden(number)
        if hidden and found.momentary and number not in self._episodes:
            return
        episode = self._episodes.setdefault(number, found)
        episode.end, episode.evidence = found.end, found.evidence
        was_momentary, episode.momentary, episode.unconfirmed_s = episode.momentary, found.momentary, None
        if episode.momentary:
            self._schedule(episode, known, max(ALERT_KINDS[number].hold_s, self.settings.clear_s))
        elif was_momentary:
            self._schedule_repeat(number, known)
        if not hidden and not episode.raised:
            self._raise(number, known)

    def end(self, number: int, known: int, end: float, **why: str) -> None:
        episode = self._episodes.get(number)
        if episode is None:
            return
        episode.end = end
        self._clear(number, known, **why)
        self._episodes.pop(number, None)
        for lesser in COVERS[number]:
            waiting = self._episodes.get(lesser)
            if waiting and not waiting.raised and not self._hidden(lesser):
                waiting.onset, waiting.end = max(waiting.onset, end), known
                self._raise(lesser, known)

    def advance(self, known: int) -> None:
        """Run the timers that fall at or before a tick."""
        while self.due <= known:
            now = self.due
            for number, episode in sorted(self._episodes.items()):
                if episode.due == now and episode.momentary:
                    self.end(number, now, episode.end)
                elif episode.due == now and not episode.raised:  # see `resume`
                    episode.due, episode.end = NEVER, now
                    if not self._hidden(number):
                        self._raise(number, now)
                elif episode.due == now:
                    episode.repeat += 1
                    episode.end = now
                    self._schedule(episode, now, self.settings.repeat_s)
                    self._notify(number, now, "raised", episode.onset)
            self.due = min((episode.due for episode in self._episodes.values()), default=NEVER)

    def acknowledge(self, kind: str, known: int) -> None:
        for number, episode in self._raised():
            if ALERT_KINDS[number].kind == kind:
                if not episode.acknowledged:
                    episode.acknowledged = True
                    if not episode.momentary:
                        episode.due, episode.end = NEVER, known
                    self._notify(number, known, "acknowledged", known)
                return
        raise InputError(f"no {kind} alert is active")

    def configure(self, settings: AlertSettings, known: int) -> None:
        """Go on under other settings. An alert that gets another priority is raised again, unless seen."""
        before, self.settings = self.settings, settings
        for number, episode in sorted(self._episodes.items()):
            row = ALERT_KINDS[number]
            if number not in self._episodes:  # a graver one has just ended it
                continue
            if episode.raised and self._disabled(number):
                episode.end = episode.end if episode.momentary else known
                self._clear(number, known, reason="disabled")
            elif not episode.raised and not self._hidden(number):
                episode.onset = episode.end = known
                self._raise(number, known)
            elif (
                episode.raised and not episode.acknowledged and before.priority(row) != settings.priority(row)
            ):
                episode.repeat += 1
                if not episode.momentary:
                    episode.end = known
                    self._schedule_repeat(number, known)
                self._notify(number, known, "raised", episode.onset)

    def finish(self, known: int) -> None:
        """Close every episode, the lesser first, so that none is uncovered."""
        for number, episode in sorted(self._episodes.items(), reverse=True):
            if episode.momentary:
                self.end(number, known, episode.end)
            else:
                self.end(number, known, known, reason="recording ended")

    def resume(self, known: int, published: Iterable[Published]) -> None:
        """Go on from what users were told, which other models may have made of the same signal.

        An alert that is out stays out, as the same episode. One that is found but not out is raised at the
        next second, if it still holds then.
        """
        out = {NUMBERS[alert.name]: alert for alert in published}
        for number, episode in self._raised():
            if number in out:
                continue
            if episode.momentary or episode.unconfirmed_s is not None:
                del self._episodes[number]
            else:
                episode.raised, episode.onset = False, known
                self._schedule(episode, known + 1, 0)
        for number, alert in out.items():
            if number not in self._episodes:
                self._episodes[number] = Episode(alert.onset, known, alert.evidence)
                self.await_confirmation([alert.name])
            episode = self._episodes[number]
            if abs(episode.onset - alert.onset) > 1:  # more than its rounding to a sample
                episode.onset = alert.onset
            episode.raised, episode.acknowledged, episode.repeat = True, alert.acknowledged, alert.repeat
            if episode.momentary:
                continue
            if alert.acknowledged or self._priority(number) != "high":
                episode.due = NEVER
            elif episode.due == NEVER:
                self._schedule(episode, known, self.settings.repeat_s)

    def await_confirmation(self, names: Iterable[str]) -> None:
        """No watcher knows of these episodes. They end once readable beats go by and none finds them."""
        for name in names:
            if episode := self._episodes.get(NUMBERS[name]):
                episode.unconfirmed_s, self.has_unconfirmed = 0.0, True

    def note_readable(self, known: int, rr_s: float) -> None:
        """A reliable beat has come, after this interval."""
        self.advance(known - 1)
        for number, episode in sorted(self._episodes.items(), reverse=True):
            if episode.unconfirmed_s is not None and rr_s < self.settings.asystole_s:
                episode.unconfirmed_s += rr_s
                if episode.unconfirmed_s >= CONFIRM_S:
                    self.end(number, known, known - CONFIRM_S * RATE, reason="not found after a restart")
        self._note_unconfirmed()

    def _note_unconfirmed(self) -> None:
        self.has_unconfirmed = any(episode.unconfirmed_s is not None for episode in self._episodes.values())

    def active(self) -> list[dict[str, Any]]:
        return [
            {
                "kind": ALERT_KINDS[number].kind,
                "priority": self._priority(number),
                "onset": episode.onset,
                "acknowledged": episode.acknowledged,
            }
            for number, episode in self._raised()
        ]

    def active_rows(self) -> list[AlertKind]:
        return [ALERT_KINDS[number] for number in sorted(self._episodes) if self._episodes[number].raised]

    def recall(self) -> frozenset[str]:
        """The kinds that have been active since this was last called."""
        seen = frozenset(self._seen)
        self._seen = {ALERT_KINDS[number].kind for number, _ in self._raised()}
        return seen

    def state(self) -> State:
        episodes = {ALERT_KINDS[number].name: asdict(episode) for number, episode in self._episodes.items()}
        return {"episodes": episodes, "last_end": dict(self._last_end), "seen": sorted(self._seen)}

    def restore(self, state: State) -> None:
        self._episodes = {NUMBERS[name]: Episode(**fields) for name, fields in state["episodes"].items()}
        self._note_unconfirmed()
        self._last_end, self._seen = dict(state["last_end"]), set(state["seen"])
        self.due = min((episode.due for episode in self._episodes.values()), default=NEVER)

    def _raised(self) -> list[tuple[int, Episode]]:
        return [(key, episode) for key, episode in sorted(self._episodes.items()) if episode.raised]

    def _priority(self, number: int) -> str:
        return self.settings.priority(ALERT_KINDS[number])

    def _disabled(self, number: int) -> bool:
        return ALERT_KINDS[number].kind in self.settings.disabled

    def _covers(self, graver: int, lesser: int) -> bool:
        """A user may have given the lesser kind the higher priority, and then must not lose it."""
        if graver not in self._episodes or self._disabled(graver):
            return False
        return PRIORITIES.index(self._priority(graver)) <= PRIORITIES.index(self._priority(lesser))

    def _hidden(self, number: int) -> bool:
        return self._disabled(number) or any(self._covers(graver, number) for graver in COVERED_BY[number])

    def _schedule_repeat(self, number: int, known: int) -> None:
        """A lasting episode has no other timer, so any that it had before is dropped."""
        episode = self._episodes[number]
        if episode.momentary:
            return
        episode.due = NEVER
        if self._priority(number) == "high" and episode.raised and not episode.acknowledged:
            self._schedule(episode, known, self.settings.repeat_s)

    def _schedule(self, episode: Episode, known: int, wait_s: float) -> None:
        episode.due = _whole_second(known, wait_s)
        self.due = min(self.due, episode.due)

    def _raise(self, number: int, known: int) -> None:
        episode, covers = self._episodes[number], COVERS[number]
        kind, priority = ALERT_KINDS[number].kind, self._priority(number)
        # An alert of the same priority that is already out stays out: swapping the two would only add noise.
        covered = [key for key in covers if key in self._episodes and self._covers(number, key)]
        covered = [key for key in covered if self._priority(key) != priority]
        for lesser in covered:
            self._episodes[lesser].end = episode.onset
            if ALERT_KINDS[lesser].kind == kind:  # a kind is never active twice
                self._clear(lesser, known, covered_by=kind)
        # Episodes of a kind do not overlap, so kind and onset name one of them.
        episode.onset = max(episode.onset, self._last_end.get(kind, 0.0))
        episode.raised, episode.acknowledged, episode.repeat = True, False, 0
        self._schedule_repeat(number, known)
        self._seen.add(kind)
        self._notify(number, known, "raised", episode.onset)
        for lesser in covered:
            self._clear(lesser, known, covered_by=kind)

    def _clear(self, number: int, known: int, **why: str) -> None:
        episode = self._episodes[number]
        if episode.raised:
            episode.end = max(episode.end, episode.onset)
            self._notify(number, known, "cleared", episode.end, **why)
            self._last_end[ALERT_KINDS[number].kind] = max(episode.end, episode.onset + 2)
        episode.raised, episode.due = False, NEVER
        if episode.momentary:
            del self._episodes[number]

    def _notify(self, number: int, known: int, state: str, position: float, **why: str) -> None:
        episode, row = self._episodes[number], ALERT_KINDS[number]
        onset, end = episode.onset, max(episode.end, episode.onset)
        evidence = {"duration_s": round((end - onset) / RATE, 2), **episode.evidence, **why}
        first = max(onset - STRIP_MARGIN, 0.0)
        strip = (first, float(min(end + STRIP_MARGIN, first + STRIP_LENGTH, known)))
        repeat = episode.repeat if state == "raised" else 0
        self._notices.append(
            Notice(known, row.kind, state, self._priority(number), onset, position, strip, evidence, repeat)
        )
