"""The stage that turns beats, seconds and the waveform into alerts."""

import math
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from detectors.rhythm import (
    atrial,
    block,
    ectopy,
    fibrillation,
    marching,
    p_waves,
    rates,
    silence,
    technical,
    ventricular,
)
from detectors.rhythm.kinds import NUMBERS, AlertKind
from detectors.rhythm.lifecycle import Episode, LifeCycle, Published
from detectors.rhythm.settings import AlertSettings
from detectors.rhythm.steps import STEP, merge
from detectors.rhythm.watcher import LIMITS, Change, News, Watcher, no_changes, pack_limits
from detectors.runtime.compiled import kernel
from detectors.runtime.intrinsics import borrowed
from detectors.runtime.records import RecordRef, record, table
from detectors.runtime.stage import State
from detectors.runtime.weights import Networks
from detectors.tables import MINUTE, Notice

# In the order in which they run: each comes after those that write what it `READS`.
WATCHERS: tuple[type[Watcher], ...] = (
    marching.MarchWatcher,
    fibrillation.FibrillationWatcher,
    silence.SilenceWatcher,
    technical.SignalWatcher,
    atrial.AtrialWatcher,
    block.BlockWatcher,
    ventricular.VentricularWatcher,
    rates.RateWatcher,
    ectopy.EctopyWatcher,
)
MEMORY = record([("limits", LIMITS), *((watcher.NAME, watcher.MEMORY) for watcher in WATCHERS)])


@kernel
def _watch(
    memory_ref: RecordRef,
    networks: tuple,
    steps: np.ndarray,
    beats: np.ndarray,
    seconds: np.ndarray,
    ecg: np.ndarray,
    lost: np.ndarray,
    start: int,
) -> list:
    """All of `WATCHERS` in one call, since a call from Python costs more than most of them do on a packet."""
    merge(beats, seconds, steps)
    memory, changes = memory_ref[0], no_changes()
    news = borrowed(News(steps, beats, seconds, ecg, lost, start))
    limits, (vf_networks, af_networks, p_network) = memory.limits, borrowed(networks)
    marching.watch(memory.march, news)
    fibrillation.watch(memory.vf, limits, vf_networks, news, changes)
    silence.watch(memory.silence, limits, news, changes)
    technical.watch(memory.technical, limits, news, changes)
    atrial.watch(memory.af, limits, af_networks, news, changes)
    block.watch(memory.block, limits, p_network, news, changes)
    ventricular.watch(memory.ventricular, limits, news, changes)
    rates.watch(memory.rates, limits, news, changes)
    ectopy.watch(memory.ectopy, limits, news, changes)
    return changes


class Rhythm:
    """Watches one device. Compiled watchers report changes, and the life cycle makes alerts of them.

    >>> from detectors.tables import BEAT, MISSING, RATE, SECOND
    >>> rhythm = Rhythm(AlertSettings(), Networks(), leads=1, calibrated=True)
    >>> lost = np.zeros(1, SECOND)
    >>> lost["known"], lost["missing"], lost["quality"] = RATE, 1, MISSING
    >>> ecg = np.zeros((2, RATE), np.float32)
    >>> notices = rhythm.push(ecg, np.ones((2, RATE), np.uint8), 0, RATE, np.zeros(0, BEAT), lost)
    >>> [(notice.kind, notice.state) for notice in notices]
    [('gap', 'raised')]
    """

    def __init__(self, settings: AlertSettings, networks: Networks, *, leads: int, calibrated: bool) -> None:
        self._memory = table(1, MEMORY)
        self._limits = self._memory["limits"]
        self._limits[:] = pack_limits(settings, leads, calibrated)
        self._watchers = [watcher(self._memory[watcher.NAME], self._limits) for watcher in WATCHERS]
        [self._atria] = (watcher for watcher in self._watchers if isinstance(watcher, atrial.AtrialWatcher))
        self._networks = (
            tuple(networks.laid_out(name, fibrillation.lay_out) for name in ("vf", "backstop")),
            networks.laid_out("af", atrial.lay_out),
            networks.laid_out("p_waves", p_waves.lay_out),
        )
        self._alerts = LifeCycle(settings)

    def push(
        self, ecg: np.ndarray, lost: np.ndarray, start: int, end: int, beats: np.ndarray, seconds: np.ndarray
    ) -> list[Notice]:
        """Take the new rows. Beats in AF, VF or noise are relabelled in place. See `News` for the rest."""
        steps = table(len(beats) + len(seconds), STEP)
        changes = _watch(self._memory, self._networks, steps, beats, seconds, ecg, lost, start)
        if self._alerts.has_unconfirmed:
            for beat in beats[steps["row"][steps["reliable"]]]:
                self._apply([change for change in changes if change.known <= beat["known"]])
                changes = [change for change in changes if change.known > beat["known"]]
                self._alerts.note_readable(int(beat["known"]), float(beat["rr_s"]))
        self._apply(changes)
        self._alerts.advance(end)
        return self._alerts.take()

    def finish(self, end: int) -> list[Notice]:
        """Decide what was still open, and clear every alert."""
        self._apply([change for watcher in self._watchers for change in watcher.finish(end)])
        self._alerts.finish(end)
        return self._alerts.take()

    def acknowledge(self, kind: str, known: int) -> list[Notice]:
        """Stop the reminders of an active alert. A second acknowledgement changes nothing."""
        self._alerts.acknowledge(kind, known)
        return self._alerts.take()

    def configure(self, settings: AlertSettings, known: int) -> list[Notice]:
        """Go on under other settings. The watchers hold what comes next to the new limits."""
        limits = self._limits[0]
        self._limits[:] = pack_limits(settings, limits["leads"], limits["calibrated"])
        self._alerts.configure(settings, known)
        return self._alerts.take()

    def report(self, name: str, active: bool, known: int, evidence: dict[str, Any]) -> list[Notice]:
        """Say whether something that another stage finds held in the last minute."""
        if active:
            onset = float(max(known - MINUTE, 0))
            self._alerts.begin(NUMBERS[name], known, Episode(onset, known, {"rate_bpm": None, **evidence}))
        else:
            self._alerts.end(NUMBERS[name], known, known)
        return self._alerts.take()

    def resume(self, known: int, published: Iterable[Published]) -> None:
        self._alerts.resume(known, published)

    def active(self) -> list[dict[str, Any]]:
        return self._alerts.active()

    def active_rows(self) -> list[AlertKind]:
        """The active alerts' rows in `ALERT_KINDS`, the gravest first."""
        return self._alerts.active_rows()

    def summarize(self, end: int) -> tuple[float | None, frozenset[str]]:
        """The share of the last minute that was AF, and the kinds active since the last call."""
        burden = self._atria.burden(end)
        return None if math.isnan(burden) else round(burden, 3), self._alerts.recall()

    def state(self) -> State:
        watchers = {watcher.NAME: watcher.state() for watcher in self._watchers}
        return {"alerts": self._alerts.state(), "watchers": watchers}

    def restore(self, state: State, changed: frozenset[str] = frozenset()) -> None:
        self._alerts.restore(state["alerts"])
        for watcher in self._watchers:
            if watcher.NAME in state["watchers"]:
                watcher.restore(state["watchers"][watcher.NAME], changed)
            else:  # it knows of no episode, so it would never end one
                self._alerts.await_confirmation(watcher.RAISES)

    def _apply(self, changes: list[Change]) -> None:
        if len(changes) > 1:
            changes.sort(key=attrgetter("known", "kind"))  # within a tick, the gravest first
        for change in changes:
            self._alerts.apply(change)
