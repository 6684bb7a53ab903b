"""The stage that turns beats, seconds and the waveform into alerts."""

import math
from operator import attrgetter
from typing import Any

import numpy as np

from detectors.rhythm import atrial, ectopy, fibrillation, rates, silence, technical, ventricular
from detectors.rhythm.kinds import CONDITIONS, Change
from detectors.rhythm.lifecycle import Episode, LifeCycle
from detectors.rhythm.settings import AlertSettings
from detectors.rhythm.steps import STEP, merge, pack_limits
from detectors.runtime.stage import fields_of, fill_fields
from detectors.runtime.weights import Networks
from detectors.tables import RATE, Notice, State

WATCHERS = {
    "vf": fibrillation.FIBRILLATION,
    "silence": silence.SILENCE,
    "technical": technical.TECHNICAL,
    "af": atrial.ATRIAL,
    "ventricular": ventricular.VENTRICULAR,
    "rates": rates.RATES,
    "ectopy": ectopy.ECTOPY,
}


class Rhythm:
    """Watches one device. Compiled watchers report changes, and the life cycle makes alerts of them.

    >>> from detectors.tables import BEAT, MISSING, SECOND
    >>> rhythm = Rhythm(AlertSettings(), Networks(), leads=1, calibrated=True)
    >>> lost = np.zeros(1, SECOND)
    >>> lost["known"], lost["missing"], lost["quality"] = RATE, 1, MISSING
    >>> notices = rhythm.push(np.zeros((2, RATE), np.float32), 0, RATE, np.zeros(0, BEAT), lost)
    >>> [(notice.kind, notice.state) for notice in notices]
    [('gap', 'raised')]
    """

    def __init__(self, settings: AlertSettings, networks: Networks, *, leads: int, calibrated: bool) -> None:
        self._limits = pack_limits(settings, leads, calibrated)
        self._memory = {name: np.zeros(1, dtype) for name, dtype in WATCHERS.items()}
        self._vf = networks.laid_out("vf", fibrillation.lay_out)
        self._af = networks.laid_out("af", atrial.lay_out)
        self._alerts = LifeCycle(settings)

    def push(
        self, ecg: np.ndarray, start: int, end: int, beats: np.ndarray, seconds: np.ndarray
    ) -> list[Notice]:
        """Take the new rows. `ecg[:, i]` is tick `start + i`. Beats in AF or VF are relabelled in place."""
        memory, limits = self._memory, self._limits
        steps = np.zeros(len(beats) + len(seconds), STEP)
        merge(beats, seconds, steps)
        self._apply(
            fibrillation.watch_fibrillation(memory["vf"], limits, self._vf, steps, beats, seconds, ecg, start)
            + silence.watch_silence(memory["silence"], limits, steps, beats, seconds, ecg, start)
            + technical.watch_signal(memory["technical"], limits, steps, beats, seconds)
            + atrial.watch_atria(memory["af"], limits, self._af, steps, beats, ecg, start)
            + ventricular.watch_ventricles(memory["ventricular"], limits, steps, beats)
            + rates.watch_rates(memory["rates"], limits, steps, beats)
            + ectopy.watch_ectopy(memory["ectopy"], limits, steps, beats)
        )
        self._alerts.advance(end)
        return self._alerts.take()

    def finish(self, ecg: np.ndarray, start: int, end: int) -> list[Notice]:
        """Decide what was still open, and clear every alert."""
        self._apply(
            ventricular.finish_ventricles(self._memory["ventricular"], self._limits, end)
            + atrial.finish_atria(self._memory["af"], end)
        )
        self._alerts.finish(end)
        return self._alerts.take()

    def acknowledge(self, kind: str, known: int) -> list[Notice]:
        """Stop the reminders of an active alert. A second acknowledgement changes nothing."""
        self._alerts.acknowledge(kind, known)
        return self._alerts.take()

    def report(self, kind: str, active: bool, known: int, evidence: dict[str, Any]) -> list[Notice]:
        """Say whether a condition that another stage finds held in the last minute."""
        condition = [condition.kind for condition in CONDITIONS].index(kind)
        if active:
            onset = max(known - 60.0 * RATE, 0.0)
            self._alerts.begin(condition, known, Episode(onset, known, {"rate_bpm": None, **evidence}))
        else:
            self._alerts.end(condition, known, known)
        return self._alerts.take()

    def active(self) -> list[dict[str, Any]]:
        return self._alerts.active()

    def summarize(self, end: int) -> tuple[float | None, frozenset[str]]:
        """The share of the last minute that was AF, and the kinds active since the last call."""
        burden = atrial.af_burden(self._memory["af"], end)
        return None if math.isnan(burden) else round(burden, 3), self._alerts.recall()

    def state(self) -> State:
        return {
            "alerts": self._alerts.state(),
            **{name: fields_of(own) for name, own in self._memory.items()},
        }

    def restore(self, state: State) -> None:
        self._alerts.restore(state["alerts"])
        for name, memory in self._memory.items():
            fill_fields(memory, state[name])

    def _apply(self, changes: list[Change]) -> None:
        if len(changes) > 1:
            changes.sort(key=attrgetter("known", "condition"))  # within a tick, the gravest first
        for change in changes:
            self._alerts.apply(change)
