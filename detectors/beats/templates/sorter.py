"""Sorts each beat to a template, and averages it in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from detectors.beats.templates.dominant import choose_dominant, follow_contact
from detectors.beats.templates.layout import (
    AVERAGED_BEATS,
    LENGTH,
    MEMORY,
    P_START,
    QRS_END,
    QRS_START,
    SLOTS,
    VIEW,
    R,
)
from detectors.beats.templates.measures import best_fit, cut, measure, qrs_fit, qrs_width_s, sharp_fit
from detectors.errors import InputError
from detectors.runtime.arithmetic import contrast, copy, extent
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, RecordRef, blank, table
from detectors.runtime.stage import Stage, State
from detectors.tables import LABELS, RATE

SAME = 0.9  # least similarity of a beat to its template
NOISY = 0.3  # a beat with this much noise in every lead starts no template
CERTAIN = 0.8  # nor does a detection less certain than this,
FIRST_BEATS = 8  # unless it is among the first, since a noisy recording needs a template too
MEMORY_BEATS = 64  # over which a template's share is taken
ALIGNED = 0.7  # similarity from which the best lag is believed
PLAINLY_DOMINANT = 0.97  # similarity at which no other template is tried
FAVOUR = 0.06  # of similarity, for a common shape over a rare one


@kernel
def _nearest(memory: Record, wave: np.ndarray) -> tuple[int, float, float]:
    """The slot, similarity and lag of the template that fits best. Common shapes win close calls."""
    slot = memory.dominant
    similarity, lag = best_fit(wave, memory.templates[slot].wave, memory.weight)
    if similarity > PLAINLY_DOMINANT:
        return slot, similarity, lag
    best = similarity + FAVOUR
    for k in range(SLOTS):
        template = memory.templates[k]
        if template.count and k != memory.dominant:
            fit, shift = best_fit(wave, template.wave, memory.weight)
            favoured = fit + FAVOUR * min(np.sqrt(4 * template.share), 1.0)
            if favoured > best or (fit >= SAME > similarity):
                best, slot, similarity, lag = favoured, k, fit, shift
    return slot, similarity, lag


@kernel
def _start_template(memory: Record, wave: np.ndarray) -> int:
    slot, least = 0, np.inf
    for k in range(SLOTS):
        template = memory.templates[k]
        worth = template.share + 1e-3 * np.log1p(template.count) + template.pinned
        if worth < least and (k != memory.dominant or not template.count):
            slot, least = k, worth
    template = memory.templates[slot]
    template.id, template.count, template.share, template.pinned = memory.made, 0, 0.0, False
    template.rr_s, template.vt_beats, memory.since_contact[slot] = 0.0, 0, 0
    for label in range(4):
        template.votes[label] = 0
    for lead in range(2):
        copy(wave[lead], template.wave[lead])
    memory.made += 1
    return slot


@kernel
def _absorb(template: Record, beat: Record, view: Record) -> None:
    """Average a beat in; each lead counts as far as it is clean."""
    template.count += 1
    rate = max(1 / template.count, 1 / AVERAGED_BEATS)
    for lead in range(2):
        wave, mean = view.wave[lead], template.wave[lead]
        size = extent(mean) / (extent(wave) + 1e-30)
        step = np.float32(rate * view.seen[lead] * min(2 * size, 1.0) / (1 + (beat.noise[lead] / NOISY) ** 4))
        step = step if size > 1e-3 else np.float32(view.seen[lead])  # a lead that was dead until now
        for i in range(LENGTH):
            mean[i] += step * (wave[i] - mean[i])
    timed = beat.rr_s > 0 and beat.next_rr_s > 0
    earliness = contrast(beat.next_rr_s, beat.rr_s) if timed else 0.0
    template.earliness += rate * (earliness - (template.earliness if template.count > 1 else 0))
    template.width_s += rate * (beat.width_s - template.width_s)
    template.sharp_likeness += rate * (beat.sharp_likeness - template.sharp_likeness)
    if beat.rr_s > 0:
        template.rr_s += (rate if template.rr_s else 1.0) * (beat.rr_s - template.rr_s)


@kernel
def _learn(memory: Record, beat: Record, view: Record, slot: int) -> None:
    beat.template = -1
    follow_contact(memory, beat, view)
    if view.similarity < SAME:
        if beat.cut_short:
            return
        clean = beat.certainty > CERTAIN and min(beat.noise[0], beat.noise[1]) < NOISY
        if not clean and memory.made and memory.beats > FIRST_BEATS:
            return
        slot = _start_template(memory, view.wave)
        memory.templates[slot].earliness = 0
    memory.beats += 1
    rate = max(1 / memory.beats, 1 / MEMORY_BEATS)
    for k in range(SLOTS):
        memory.templates[k].share += rate * ((k == slot) - memory.templates[k].share)
    template = memory.templates[slot]
    _absorb(template, beat, view)
    beat.template = template.id
    choose_dominant(memory, view, slot)


@kernel
def _compare(
    memory_ref: RecordRef, signal_ref: RecordRef, raw: np.ndarray, beats: np.ndarray, views: np.ndarray
) -> None:
    memory, signal = memory_ref[0], signal_ref[0]
    for i in range(len(beats)):
        beat, view = beats[i], views[i]
        measure(memory, signal, raw, beat, view)
        slot, view.similarity, lag = _nearest(memory, view.wave)
        position = beat.position - signal.start
        for lead in range(signal.leads):
            if view.similarity > ALIGNED:
                cut(signal.ecg[lead], position + lag, view.wave[lead])
            if beat.next_rr_s > 0:
                cut(signal.ecg[lead], position + beat.next_rr_s * RATE, view.following[lead, : QRS_END + 4])
        beat.width_s = qrs_width_s(view.wave, memory.weight)
        view.own, view.dominant = memory.templates[slot], memory.templates[memory.dominant]
        beat.likeness = qrs_fit(view.wave, view.dominant.wave, memory.weight, 0)
        beat.sharp_likeness = beat.likeness
        if beat.likeness < PLAINLY_DOMINANT:
            beat.sharp_likeness = sharp_fit(signal, position, view.dominant.wave, memory.weight)
        _learn(memory, beat, view, slot)


@kernel
def _count_votes(memory_ref: RecordRef, beats: np.ndarray) -> None:
    memory = memory_ref[0]
    for beat in beats:
        for k in range(SLOTS):
            if memory.templates[k].count and memory.templates[k].id == beat.template and not beat.phantom:
                memory.templates[k].votes[beat.label] += 1


class Templates(Stage):
    """Sorts beats by QRS shape, and keeps a running average of each shape from P wave to T wave."""

    SCRATCH = ("weight",)

    def __init__(self) -> None:
        self.memory = blank(MEMORY)

    def push(self, signal: Record, raw: np.ndarray, beats: np.ndarray) -> np.ndarray:
        """Fill the beats' shape fields, and return a VIEW row for each."""
        views = table(len(beats), VIEW)
        _compare(self.memory.base, signal.base, raw, beats, views)
        return views

    def count_votes(self, beats: np.ndarray) -> None:
        _count_votes(self.memory.base, beats)

    def pin(self, template_id: int, pinned: bool) -> None:
        if not isinstance(template_id, int | np.integer) or not 0 <= template_id < self.memory["made"]:
            raise InputError(f"this recording has no template {template_id!r}")
        templates = self.memory["templates"]
        templates["pinned"][(templates["id"] == template_id) & (templates["count"] > 0)] = pinned

    def forget(self) -> None:
        """Learn the shapes anew, under new ids."""
        made = int(self.memory["made"])
        self.memory = blank(MEMORY)
        self.memory["made"], self.memory["templates"]["id"] = made, -1

    def renumber(self, ids: Mapping[int, int], made: int) -> None:
        """Give these live templates other ids, and number new ones from `made` at the least."""
        templates = self.memory["templates"]
        templates["id"] = [ids.get(old, old) for old in templates["id"].tolist()]
        self.memory["made"] = max(self.memory["made"], made)

    def restore(self, state: State, changed: frozenset[str] = frozenset()) -> None:
        saved = state["templates"]
        if len(saved["id"]) > SLOTS:  # the dominant one stays, then those of a reviewer, then the commonest
            dominant = np.arange(len(saved["id"])) == state["dominant"]
            order = np.lexsort((saved["share"], saved["pinned"], dominant))[::-1]
            state = state | {"dominant": 0, "templates": {name: saved[name][order] for name in saved}}
        super().restore(state, changed)

    def qrs_height(self) -> float:
        """Of the dominant shape in its taller lead, or 0 while that has few beats."""
        dominant = self.memory["templates"][self.memory["dominant"]]
        height = np.ptp(dominant["wave"][:, QRS_START:QRS_END], axis=1).max()
        return float(height) if dominant["count"] >= AVERAGED_BEATS else 0.0

    def ids(self) -> list[int]:
        templates = self.memory["templates"]
        return templates["id"][templates["count"] > 0].tolist()

    def describe(self, leads: int) -> list[dict[str, Any]]:
        """The live templates, commonest first."""
        described = [
            {
                "id": int(template["id"]),
                "count": int(template["votes"].sum()),
                "label": LABELS[template["votes"].argmax()],
                "dominant": bool(slot == self.memory["dominant"]),
                "fs": RATE,
                "r_index": R,
                "segments": {"p": [P_START, QRS_START], "qrs": [QRS_START, QRS_END], "t": [QRS_END, LENGTH]},
                "waveform": template["wave"][:leads].astype(float).round(4).tolist(),
            }
            for slot, template in enumerate(self.memory["templates"])
            if template["votes"].any()
        ]
        return sorted(described, key=lambda template: -template["count"])
