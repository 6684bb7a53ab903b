"""Each patient's beat shapes: the dominant one and a bounded set of others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from detectors.errors import InputError
from detectors.runtime.arithmetic import contrast, copy, correlation, extent, vertex
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, RecordRef, blank, record, table
from detectors.runtime.stage import Stage, State
from detectors.tables import LABELS, RATE

LENGTH, R = 96, 44  # ticks in a template, and the index of its R peak
P_START, QRS_START, QRS_END = 4, R - 12, R + 16  # the T segment runs from QRS_END to the end
SLOTS = 12
SAME = 0.9  # least similarity of a beat to its template
NOISY = 0.3  # a beat with this much noise in every lead starts no template
CERTAIN = 0.8  # nor does a detection less certain than this,
FIRST_BEATS = 8  # unless it is among the first, since a noisy recording needs a template too
MEMORY_BEATS = 64  # over which a template's share is taken
AVERAGED_BEATS = 16  # and its wave
LAG = 3  # ticks by which a beat may be moved to fit
ALIGNED = 0.7  # similarity from which that lag is believed
PLAINLY_DOMINANT = 0.97  # similarity at which no other template is tried
FAVOUR = 0.06  # of similarity, for a common shape over a rare one
TAKE_OVER = 1.1  # times the dominant shape's claim, so that two equal shapes do not take turns

TEMPLATE = record(
    [
        ("wave", "f4", (2, LENGTH)),
        ("id", "i4"),
        ("count", "i4"),  # 0 in a free slot
        ("share", "f4"),  # of recent beats
        ("earliness", "f4"),  # mean contrast of the interval after with the one before
        ("width_s", "f4"),
        ("votes", "i4", 4),  # beats published with each label
        ("pinned", "?"),  # a reviewer has labelled it, so it gives up its slot last
    ]
)

# A beat beside what it is compared with. Templates are as they stood before this beat.
VIEW = record(
    [
        ("wave", "f4", (2, LENGTH)),
        ("following", "f4", (2, LENGTH)),  # the next beat up to QRS_END; zero if there is none
        ("own", TEMPLATE),  # the nearest one, even where the beat belongs to none
        ("dominant", TEMPLATE),
        ("similarity", "f4"),
        ("spike", "f4", 2),  # height of a pacing spike, mV
        ("seen", "u1", 2),  # the lead shows something
    ]
)
MEMORY = record(
    [
        ("templates", TEMPLATE, SLOTS),
        ("dominant", "i8"),
        ("made", "i8"),
        ("beats", "i8"),
        ("weight", "f4", 2),  # working space: how far each lead is believed for this beat
    ]
)


@kernel
def _cut(ecg: np.ndarray, position: float, out: np.ndarray) -> None:
    """The signal around a position, by cubic interpolation, from the level just before the QRS."""
    whole = int(position)
    t = np.float32(position - whole)
    a, d = np.float32(-0.5 * t * (1 - t) ** 2), np.float32(-0.5 * t * t * (1 - t))
    c = np.float32(t * (0.5 + t * (2 - 1.5 * t)))
    b = np.float32(1) - a - c - d
    source = ecg[whole - R - 1 :]
    level = (source[R - 11] + source[R - 10] + source[R - 9] + source[R - 8]) * np.float32(0.25)
    for i in range(len(out)):
        out[i] = a * source[i] + b * source[i + 1] + c * source[i + 2] + d * source[i + 3] - level


@kernel
def _noise(signal: Record, lead: int, at: int, usual: float) -> float:
    """Envelope on the quieter side of the QRS and across the ST segment, as a share of the QRS."""
    around = signal.envelope[lead, at - 40 : at + 40]
    before = after = np.float32(0)
    for i in range(24):
        before += around[i]
        after += around[56 + i]
    floor = (2 * min(before, after) + max(before, after)) / 72
    return min(float(floor / (max(around[40], 0.2 * usual) + 1e-20)), 2.0)


@kernel
def _spike(raw: np.ndarray, reach: int) -> float:
    """The tallest deflection that comes back within `reach` samples on both sides."""
    tallest = np.float32(0)
    middle, late = raw[reach:], raw[2 * reach :]
    for i in range(len(late)):
        up, down = middle[i] - raw[i], middle[i] - late[i]
        height = abs(up + down) - abs(up - down)
        tallest = height if height > tallest else tallest
    return float(tallest / 2)


@kernel
def _pacing_spike(signal: Record, raw: np.ndarray, position: float) -> float:
    """A spike at the start of the QRS, less what hum and noise show in the ST segment."""
    per_tick = signal.raw_per_tick
    at, reach = int(position * per_tick) - signal.raw_start, max(int(0.7 * per_tick + 0.5), 1)
    early, late = int(20 * per_tick), int(4 * per_tick)
    if at < early:
        return 0.0
    return max(
        _spike(raw[at - early : at + late], reach) - _spike(raw[at + early : at + 2 * early], reach), 0
    )


@kernel
def _width_s(wave: np.ndarray, weight: np.ndarray) -> float:
    """Rough QRS duration, from how far the slopes spread around their centre."""
    width = 0.0
    for lead in range(2):
        qrs = wave[lead, R - 14 : R + 19]
        total = first = second = np.float32(1e-30)
        for i in range(32):
            slope = (qrs[i + 1] - qrs[i]) ** 2
            total += slope
            first += slope * np.float32(i)
            second += slope * np.float32(i * i)
        width += weight[lead] * np.sqrt(abs(second / total - (first / total) ** 2))
    return 4 * width / RATE


@kernel
def _fit(wave: np.ndarray, template: np.ndarray, weight: np.ndarray, lag: int) -> float:
    fit = 0.0
    for lead in range(2):
        if weight[lead] > 0.02:
            qrs = wave[lead, QRS_START + lag : QRS_END + lag]
            fit += weight[lead] * correlation(qrs, template[lead, QRS_START:QRS_END])
    return fit


@kernel
def _similarity(wave: np.ndarray, template: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """Correlation of the QRS at the best lag, less a little for a change of size; and that lag."""
    lag, here = 0, _fit(wave, template, weight, 0)
    before, after = _fit(wave, template, weight, -1), _fit(wave, template, weight, 1)
    while abs(lag) < LAG and max(before, after) > here:
        if after > before:
            lag += 1
            before, here, after = here, after, _fit(wave, template, weight, lag + 1)
        else:
            lag -= 1
            before, here, after = _fit(wave, template, weight, lag - 1), before, here
    for lead in range(2):
        size = contrast(extent(wave[lead, QRS_START:QRS_END]), extent(template[lead, QRS_START:QRS_END]))
        penalty = weight[lead] * min(size * size, 0.15)
        before, here, after = before - penalty, here - penalty, after - penalty
    return here, lag + vertex(before, here, after)


@kernel
def _nearest(memory: Record, wave: np.ndarray) -> tuple[int, float, float]:
    """The slot, similarity and lag of the template that fits best. Common shapes win close calls."""
    slot = memory.dominant
    similarity, lag = _similarity(wave, memory.templates[slot].wave, memory.weight)
    if similarity > PLAINLY_DOMINANT:
        return slot, similarity, lag
    best = similarity + FAVOUR
    for k in range(SLOTS):
        template = memory.templates[k]
        if template.count and k != memory.dominant:
            fit, shift = _similarity(wave, template.wave, memory.weight)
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


@kernel
def _claim(template: Record) -> float:
    """A shape's claim to be the patient's normal beat: common, narrow, and not followed by pauses."""
    return (
        np.sqrt(template.share) * np.exp(-4 * max(template.earliness, 0.0)) / (template.width_s + 0.04) ** 2
    )


@kernel
def _learn(memory: Record, beat: Record, view: Record, slot: int) -> None:
    beat.template = -1
    if view.similarity < SAME:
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
    if slot != memory.dominant and _claim(template) > TAKE_OVER * _claim(memory.templates[memory.dominant]):
        memory.dominant = slot


@kernel
def _measure(memory: Record, signal: Record, raw: np.ndarray, beat: Record, view: Record) -> None:
    """Cut the beat out, and judge how far to believe each lead."""
    position = beat.position - signal.start
    at, dominant = int(position), memory.templates[memory.dominant]
    for lead in range(2):
        _cut(signal.ecg[lead], position, view.wave[lead])
        beat.amplitude[lead] = extent(view.wave[lead, QRS_START:QRS_END])
    for lead in range(2):
        seen = beat.amplitude[lead] > 1e-3 * beat.amplitude[1 - lead] and not signal.lost[lead, at]
        usual = extent(dominant.wave[lead, QRS_START:QRS_END]) / 5
        view.seen[lead] = seen
        view.spike[lead] = _pacing_spike(signal, raw[lead], beat.position) if seen else 0.0
        beat.noise[lead] = _noise(signal, lead, at, usual) if seen else 2.0
        memory.weight[lead] = (
            seen * (usual > 2e-4 * beat.amplitude[lead] or 1e-3) / (0.15**3 + beat.noise[lead] ** 3)
        )
    total = memory.weight[0] + memory.weight[1] + 1e-30
    for lead in range(2):
        memory.weight[lead] /= total


@kernel
def _compare(
    memory_ref: RecordRef, signal_ref: RecordRef, raw: np.ndarray, beats: np.ndarray, views: np.ndarray
) -> None:
    memory, signal = memory_ref[0], signal_ref[0]
    for i in range(len(beats)):
        beat, view = beats[i], views[i]
        _measure(memory, signal, raw, beat, view)
        slot, view.similarity, lag = _nearest(memory, view.wave)
        position = beat.position - signal.start
        for lead in range(signal.leads):
            if view.similarity > ALIGNED:
                _cut(signal.ecg[lead], position + lag, view.wave[lead])
            if beat.next_rr_s > 0:
                _cut(signal.ecg[lead], position + beat.next_rr_s * RATE, view.following[lead, : QRS_END + 4])
        beat.width_s = _width_s(view.wave, memory.weight)
        view.own, view.dominant = memory.templates[slot], memory.templates[memory.dominant]
        beat.likeness = _fit(view.wave, view.dominant.wave, memory.weight, 0)
        _learn(memory, beat, view, slot)


@kernel
def _count_votes(memory_ref: RecordRef, beats: np.ndarray) -> None:
    memory = memory_ref[0]
    for beat in beats:
        for k in range(SLOTS):
            if memory.templates[k].count and memory.templates[k].id == beat.template:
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
