"""The stage that turns beats, seconds and the waveform into alerts."""

from operator import itemgetter
from typing import Any

import numpy as np

from detectors.rhythm.contact import CONTACT, watch_contact
from detectors.rhythm.ectopy import ECTOPY, watch_ectopy
from detectors.rhythm.kinds import CONDITIONS, Change
from detectors.rhythm.lifecycle import Episode, LifeCycle
from detectors.rhythm.runs import RUNS, finish_runs, watch_runs
from detectors.rhythm.settings import AlertSettings
from detectors.rhythm.steps import STEP, merge, pack_limits
from detectors.tables import RATE, Notice, State

WATCHERS = {"contact": CONTACT, "runs": RUNS, "ectopy": ECTOPY}


class Rhythm:
    """Watches one device. Compiled watchers report changes, and the life cycle makes alerts of them.

    >>> from detectors.tables import BEAT, MISSING, SECOND
    >>> rhythm = Rhythm(AlertSettings(), leads=1, calibrated=True)
    >>> lost = np.zeros(1, SECOND)
    >>> lost["known"], lost["missing"], lost["quality"] = RATE, 1, MISSING
    >>> notices = rhythm.push(np.zeros((2, RATE), np.float32), 0, RATE, np.zeros(0, BEAT), lost)
    >>> [(notice.kind, notice.state) for notice in notices]
    [('gap', 'raised')]
    """

    def __init__(self, settings: AlertSettings, *, leads: int, calibrated: bool) -> None:
        self._limits = pack_limits(settings, leads, calibrated)
        self._watchers = {name: np.zeros(1, dtype) for name, dtype in WATCHERS.items()}
        self._alerts = LifeCycle(settings)

    def push(
        self, ecg: np.ndarray, start: int, end: int, beats: np.ndarray, seconds: np.ndarray
    ) -> list[Notice]:
        """Take the new rows. `ecg[:, i]` is tick `start + i`. Beats in AF or VF are relabelled in place."""
        watchers, limits = self._watchers, self._limits
        steps = np.zeros(len(beats) + len(seconds), STEP)
        merge(beats, seconds, steps)
        changes = watch_contact(watchers["contact"], limits, steps, beats, seconds, ecg, start)
        changes += watch_runs(watchers["runs"], limits, steps, beats)
        changes += watch_ectopy(watchers["ectopy"], limits, steps, beats)
        self._apply(changes)
        self._alerts.advance(end)
        return self._alerts.take()

    def finish(self, ecg: np.ndarray, start: int, end: int) -> list[Notice]:
        """Decide what was still open, and clear every alert."""
        self._apply(finish_runs(self._watchers["runs"], self._limits, end))
        self._alerts.finish(end)
        return self._alerts.take()

    def acknowledge(self, kind: str, known: int) -> list[Notice]:
        """Stop the reminders of an active alert. A second acknowledgement changes nothing."""
        self._alerts.acknowledge(kind, known)
        return self._alerts.take()

    def report(self, kind: str, active: bool, known: int, evidence: dict[str, Any] | None) -> list[Notice]:
        """Say whether a condition that another stage finds held in the last minute."""
        condition = [condition.kind for condition in CONDITIONS].index(kind)
        if active:
            onset = max(known - 60.0 * RATE, 0.0)
            self._alerts.begin(
                condition, known, Episode(onset, known, {"rate_bpm": None, **(evidence or {})})
            )
        else:
            self._alerts.end(condition, known, known)
        return self._alerts.take()

    def active(self) -> list[dict[str, Any]]:
        return self._alerts.active()

    def summarize(self, end: int) -> tuple[float | None, frozenset[str]]:
        """The share of the last minute's beats in AF, and the kinds active since the last call."""
        return None, self._alerts.recall()

    def state(self) -> State:
        watchers = {name: state.tobytes() for name, state in self._watchers.items()}
        return {"watchers": watchers, "alerts": self._alerts.state()}

    def restore(self, state: State) -> None:
        saved = state["watchers"]
        self._watchers = {name: np.frombuffer(saved[name], dtype).copy() for name, dtype in WATCHERS.items()}
        self._alerts.restore(state["alerts"])

    def _apply(self, changes: list[Change]) -> None:
        changes.sort(key=itemgetter(0, 1))  # by tick, and then the gravest first
        for change in changes:
            self._alerts.apply(change)
