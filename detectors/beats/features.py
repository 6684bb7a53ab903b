"""What the labelling network is told about a beat.

These are causal forms of the RR and template-correlation features of the PAC paper (see docs/beats.md).
Where it looks 40 beats and five minutes ahead, these see only the next beat. They add two P-wave
references, one from the patient's unhurried beats and one from the early ones, so that a long run of
atrial beats cannot pass for the norm. Every value is a ratio or a time, so none needs true voltage.
"""

import numpy as np

from detectors.beats.templates import LENGTH, QRS_END, QRS_START, R
from detectors.runtime.compiled import (
    Box,
    Record,
    contrast,
    copy,
    correlation,
    extent,
    finite_kernel,
    kernel,
    rank,
)
from detectors.runtime.simd import moments
from detectors.runtime.stage import Stage, blank

P_TICKS, P_NEAR = 32, 12  # the P segment ends 64 ms before R; from P_NEAR on it is mostly clear of a T wave
RECENT = 16
SHAPE_INPUTS, P_INPUTS, WAVE_INPUTS = 20, 24, 100
LEAD_INPUTS, TIMING_INPUTS = SHAPE_INPUTS + P_INPUTS + WAVE_INPUTS, 44

FEATURES = np.dtype(
    [("per_lead", "f4", (2, LEAD_INPUTS)), ("timing", "f4", TIMING_INPUTS), ("leads", "i8")], align=True
)
LEAD = np.dtype(
    [
        ("previous", "f4", LENGTH),
        ("previous_p", "f4", P_TICKS),
        ("sinus_p", "f4", P_TICKS),
        ("early_p", "f4", P_TICKS),
        ("sinus_weight", "f4"),
        ("early_weight", "f4"),
        ("usual_p_fit", "f4"),  # what unhurried dominant beats score against their references
        ("usual_p_distance", "f4"),
        ("usual_qrs_distance", "f4"),
        ("usual_t_distance", "f4"),
        ("p", "f4", P_TICKS),  # working space
        ("next_p", "f4", P_TICKS),
    ],
    align=True,
)
MEMORY = np.dtype(
    [
        ("leads", LEAD, 2),
        ("intervals", "f4", RECENT),  # a ring, in seconds
        ("changes", "f4", RECENT),  # size of the contrast between successive intervals
        ("count", "i8"),
        ("median_s", "f8"),
        ("long_s", "f8"),  # upper quartile of the ring
        ("slow_s", "f8"),  # mean over some hundred beats
        ("slow_change", "f8"),
        ("anchor_s", "f8"),  # follows gradual changes of rate, as a sinus node makes, but no sudden rise
        ("hurried", "i8"),  # beats in a row that were well short of it
        ("alternation", "f8"),  # near 1 while short and long intervals take turns
        ("previous_jump", "f8"),
        ("previous_dominant", "?"),
        ("previous_certainty", "f8"),
    ],
    align=True,
)


@kernel
def _distance(a: np.ndarray, b: np.ndarray) -> float:
    """Size of the difference without its mean, against the size of both: 0 when equal, 1 when unrelated."""
    sum_a, sum_b, aa, bb, ab = moments(a, b)
    power = aa + bb - (sum_a * sum_a + sum_b * sum_b) / len(a)
    return np.sqrt(min(max(1 - 2 * (ab - sum_a * sum_b / len(a)) / (abs(power) + 1e-30), 0.0), 2.0))


@kernel
def _unlikeness(a: np.ndarray, b: np.ndarray) -> float:
    """Correlation on a scale that spreads out the values near 1."""
    return 2 * np.sqrt(1 - correlation(a, b)) - 1


@finite_kernel
def _sharpness(qrs: np.ndarray) -> float:
    steepest = np.float32(0)
    for i in range(len(qrs) - 1):
        slope = abs(qrs[i + 1] - qrs[i])
        steepest = slope if slope > steepest else steepest
    return float(steepest / (extent(qrs) + 1e-30))


@kernel
def _slopes(wave: np.ndarray, out: np.ndarray) -> None:
    """The P segment as a smoothed slope, which sheds the baseline and much of an overlapping T wave."""
    source = wave[R - 8 - P_TICKS - 1 :]
    for i in range(P_TICKS):
        out[i] = source[i + 3] + source[i + 4] - source[i] - source[i + 1]


@kernel
def _size(x: np.ndarray) -> float:
    return np.sqrt(moments(x, x)[2] / len(x))


@kernel
def _describe_shape(lead: Record, view: Record, k: int, noise: float, out: np.ndarray) -> tuple[float, float]:
    """QRS and T wave against the templates and the neighbours; returns their distances from the dominant."""
    wave, dominant = view.wave[k], view.dominant.wave[k]
    qrs, usual, own = (
        wave[QRS_START:QRS_END],
        dominant[QRS_START:QRS_END],
        view.own.wave[k, QRS_START:QRS_END],
    )
    before, after = lead.previous[QRS_START:QRS_END], view.following[k, QRS_START:QRS_END]
    height, usual_height = extent(qrs), extent(usual)
    qrs_distance, t_distance = _distance(qrs, usual), _distance(wave[QRS_END:-12], dominant[QRS_END:-12])
    out[0] = _unlikeness(qrs, usual)
    out[1] = 2 * qrs_distance - 1
    out[2] = 3 * contrast(height, usual_height)
    out[3] = _unlikeness(wave[QRS_END:-12], dominant[QRS_END:-12])
    out[4] = 2 * contrast(qrs_distance, lead.usual_qrs_distance)
    out[5] = 2 * contrast(t_distance, lead.usual_t_distance)
    out[6] = _unlikeness(qrs, before)
    out[7] = 3 * contrast(height, extent(before))
    out[8] = _unlikeness(qrs, after)
    out[9] = 3 * contrast(height, extent(after) or height)
    out[10] = _unlikeness(after, usual)
    out[11] = _unlikeness(own, usual)
    out[12] = _unlikeness(qrs, own)
    out[13] = 6 * _sharpness(qrs) - 2.5
    out[14] = 6 * _sharpness(usual) - 2.5
    out[15] = 2 * contrast(noise, 0.15)
    out[16] = 2 * contrast(view.spike[k], 0.25 * height)
    out[17] = 2 * contrast(extent(wave[QRS_END:-12]), extent(dominant[QRS_END:-12]))
    out[18] = _unlikeness(wave[QRS_START:R], dominant[QRS_START:R])  # aberrant conduction starts normally
    out[19] = 4 * lead.usual_qrs_distance - 1
    return qrs_distance, t_distance


@kernel
def _describe_p(lead: Record, height: float, out: np.ndarray) -> None:
    """The P wave against the patient's own: sinus, early, previous and next."""
    for half in range(2):
        first, part = half * P_NEAR, out[8 * half :]
        p, sinus = lead.p[first:], lead.sinus_p[first:]
        part[0] = _unlikeness(p, sinus)
        part[1] = 2 * _distance(p, sinus) - 1
        part[2] = _unlikeness(p, lead.early_p[first:])
        part[3] = _unlikeness(p, lead.previous_p[first:])
        part[4] = _unlikeness(p, lead.next_p[first:])
        part[5] = _unlikeness(lead.next_p[first:], sinus)
        part[6] = 3 * contrast(_size(p), _size(sinus))
        part[7] = _unlikeness(lead.early_p[first:], sinus)
    out[16] = 2 * lead.usual_p_fit - 1
    out[17] = 3 * lead.usual_p_distance - 1
    out[18] = 3 * contrast(_distance(lead.p[P_NEAR:], lead.sinus_p[P_NEAR:]), lead.usual_p_distance)
    out[19] = 2 * contrast(_size(lead.sinus_p[P_NEAR:]), 0.05 * height)
    out[20] = 2 * contrast(_size(lead.p[P_NEAR:]), 0.05 * height)
    out[21] = min(lead.early_weight, 4.0) / 2 - 1
    out[22] = _unlikeness(lead.p[P_NEAR - 2 : -2], lead.sinus_p[P_NEAR:])  # a longer PR interval
    out[23] = _unlikeness(lead.p[P_NEAR:], lead.sinus_p[P_NEAR - 2 : -2])  # a shorter one


@kernel
def _outline(wave: np.ndarray, sign: float, out: np.ndarray) -> None:
    """34 points of a beat: its QRS in full, and the ST segment and T wave coarsely."""
    scale = np.float32(2 * sign / (extent(wave[QRS_START:]) + 1e-30))
    qrs, tail = wave[R - 12 :], wave[R + 12 :]
    for i in range(24):
        out[i] = scale * qrs[i]
    for i in range(10):
        out[24 + i] = scale * (tail[4 * i] + tail[4 * i + 2]) * np.float32(0.5)


@kernel
def _describe_waves(lead: Record, wave: np.ndarray, dominant: np.ndarray, out: np.ndarray) -> None:
    sign = 1.0 if dominant[R - 1] + dominant[R] + dominant[R + 1] >= 0 else -1.0
    _outline(wave, sign, out)
    _outline(dominant, sign, out[34:])
    scale = np.float32(sign / (2 * _size(lead.sinus_p) + 0.03 * extent(wave) + 1e-30))
    for i in range(16):
        now, usual = scale * lead.p[2 * i], scale * lead.sinus_p[2 * i]
        out[68 + i], out[84 + i] = 2 * now / (1 + abs(now)), 2 * usual / (1 + abs(usual))


@kernel
def _blend(mean: np.ndarray, p: np.ndarray, rate: float) -> None:
    step = np.float32(rate * (min(2 * _size(mean) / (_size(p) + 1e-30), 1.0) if rate < 0.5 else 1.0))
    for i in range(len(mean)):
        mean[i] += step * (p[i] - mean[i])


@kernel
def _learn_lead(lead: Record, pace: float, trust: float, qrs_distance: float, t_distance: float) -> None:
    """Update the references from a beat of the dominant shape; `pace` is its interval over the long ones."""
    if pace > 0.93:
        lead.sinus_weight = lead.sinus_weight + trust if _size(lead.sinus_p) > 0 else trust
        rate = trust / min(lead.sinus_weight, 20.0)
        p, sinus = lead.p[P_NEAR:], lead.sinus_p[P_NEAR:]
        if rate < 1:
            quick = trust / min(max(lead.sinus_weight - 1, 1.0), 20.0)
            lead.usual_p_fit += quick * (correlation(p, sinus) - lead.usual_p_fit)
            lead.usual_p_distance += quick * (_distance(p, sinus) - lead.usual_p_distance)
            lead.usual_qrs_distance += quick * (qrs_distance - lead.usual_qrs_distance)
            lead.usual_t_distance += quick * (t_distance - lead.usual_t_distance)
        _blend(lead.sinus_p, lead.p, rate)
    elif pace < 0.85:
        lead.early_weight = lead.early_weight + trust if _size(lead.early_p) > 0 else trust
        _blend(lead.early_p, lead.p, trust / min(lead.early_weight, 8.0))


@kernel
def _describe_timing(memory: Record, beat: Record, out: np.ndarray) -> None:
    """The intervals before and after, against the patient's recent rhythm and its variability."""
    filled, median = min(memory.count, RECENT), memory.median_s
    rr = min(beat.rr_s, 3.5) if beat.rr_s > 0 else median
    after = min(beat.next_rr_s, 3.5) if beat.next_rr_s > 0 else median
    steady = rank(memory.changes[: max(filled, 1)], filled // 4)
    change = rank(memory.changes[: max(filled, 1)], filled // 2)
    previous = memory.intervals[(memory.count - 1) % RECENT]
    out[0], out[1] = 3 * contrast(rr, 0.75), 3 * contrast(after, 0.75)
    out[2], out[3] = 6 * contrast(rr, median), 6 * contrast(after, median)
    out[4], out[5] = 6 * contrast(rr, memory.long_s), 6 * contrast(after, memory.long_s)
    out[6], out[7] = 6 * contrast(rr, memory.slow_s), 6 * contrast(median, memory.slow_s)
    out[8], out[9] = 6 * contrast(rr, after), 10 * contrast(rr + after, 2 * median)
    for back in range(4):
        out[10 + back] = 6 * contrast(rr, memory.intervals[(memory.count - 1 - back) % RECENT])
    out[14], out[15] = 2 * contrast(steady, 0.015), 2 * contrast(change, 0.03)
    out[16] = 2 * contrast(memory.slow_change, 0.04)
    for k, jump in enumerate((contrast(rr, median), contrast(rr, previous), contrast(after, rr))):
        out[17 + k] = 3 * jump / (abs(jump) + 4 * steady + 0.02)
        out[20 + k] = 2 * jump / (abs(jump) + 0.06)
    shorter = alike = longest = 0.0
    for other in memory.intervals[:filled]:
        shorter += other < rr
        alike += abs(other - median) < 0.04 * median
        longest = max(longest, other)
    out[23], out[24] = 2 * shorter / max(filled, 1) - 1, 3 * alike / max(filled, 1) - 1.5
    out[25] = 4 * contrast(rr, longest or rr)
    out[26], out[27] = not beat.rr_s > 0, not beat.next_rr_s > 0
    out[28] = 1 - min(memory.count, 24) / 24
    out[29], out[30] = 6 * contrast(rr, memory.anchor_s), contrast(memory.hurried, 6) + 1
    out[31], out[32] = 2 * memory.alternation, 2 * contrast(abs(contrast(after, rr)), 0.01)


@kernel
def _describe_company(memory: Record, beat: Record, view: Record, out: np.ndarray) -> None:
    """How sure the detections are, and what is known of the beat's template."""
    out[0] = 3 * np.sqrt(1 - min(beat.certainty, 1.0))
    out[1] = 3 * np.sqrt(1 - min(beat.next_certainty, 1.0))
    out[2] = 3 * np.sqrt(1 - min(memory.previous_certainty, 1.0))
    out[3] = 2 * np.sqrt(view.own.share) - 1
    out[4] = 2 * view.dominant.share - 1
    out[5] = 6 * view.own.earliness
    out[6] = 6 * view.dominant.earliness
    out[7] = 2 * (beat.template == view.dominant.id) - 1
    out[8] = 2 * np.sqrt(max(1 - view.similarity, 0.0)) - 1
    out[9] = 4 * contrast(beat.width_s, view.dominant.width_s or beat.width_s)
    out[10] = 4 * contrast(beat.width_s, 0.1)


@kernel
def _learn_anchor(memory: Record, rr_s: float, p_likeness: float) -> None:
    """A sudden rise with the sinus P wave, as when a heart block ends, is followed after all."""
    hurried = rr_s < 0.82 * memory.anchor_s
    memory.hurried = memory.hurried + 1 if hurried else 0
    sinus = not hurried or (memory.hurried > 2 and rr_s > 0.5 and p_likeness > 0.9)
    rate = 0.15 if sinus else 0.0005 if rr_s < 0.5 else 0.01
    memory.anchor_s += rate * (min(rr_s, 1.3 * memory.anchor_s) - memory.anchor_s)
    if memory.count < 8:
        memory.anchor_s = memory.median_s


@kernel
def _learn_timing(memory: Record, rr_s: float) -> None:
    jump = contrast(rr_s, memory.intervals[(memory.count - 1) % RECENT]) if memory.count else 0.02
    change, turn = abs(jump), -jump * memory.previous_jump
    memory.alternation += 0.2 * (turn / (abs(turn) + 5e-4) - memory.alternation)
    memory.previous_jump = jump
    memory.intervals[memory.count % RECENT], memory.changes[memory.count % RECENT] = rr_s, change
    memory.count += 1
    filled = min(memory.count, RECENT)
    memory.median_s = rank(memory.intervals[:filled], filled // 2)
    memory.long_s = rank(memory.intervals[:filled], 3 * filled // 4)
    memory.slow_s += (rr_s - memory.slow_s) / min(memory.count, 200)
    memory.slow_change += (min(change, 0.2) - memory.slow_change) / min(memory.count, 64)


@kernel
def _describe(memory_box: Box, beats: np.ndarray, views: np.ndarray, rows: np.ndarray) -> None:
    memory = memory_box[0]
    for i in range(len(beats)):
        beat, view, row = beats[i], views[i], rows[i]
        _describe_timing(memory, beat, row.timing)
        _describe_company(memory, beat, view, row.timing[33:])
        dominant, pace = (
            beat.template == view.dominant.id,
            beat.rr_s / max(memory.long_s, 0.9 * memory.anchor_s),
        )
        p_fit = p_weight = 0.0
        for k in range(2):
            if view.seen[k]:
                lead, out = memory.leads[k], row.per_lead[row.leads]
                row.leads += 1
                _slopes(view.wave[k], lead.p)
                _slopes(view.following[k], lead.next_p)
                qrs_distance, t_distance = _describe_shape(lead, view, k, beat.noise[k], out)
                _describe_p(lead, beat.amplitude[k], out[SHAPE_INPUTS:])
                _describe_waves(lead, view.wave[k], view.dominant.wave[k], out[SHAPE_INPUTS + P_INPUTS :])
                weight = max(lead.usual_p_fit, 0.05) ** 2
                p_fit += weight * float(correlation(lead.p[P_NEAR:], lead.sinus_p[P_NEAR:]))
                p_weight += weight
                if dominant:
                    trust = 1 / (1 + (beat.noise[k] / 0.3) ** 4)
                    _learn_lead(lead, pace, trust, qrs_distance, t_distance)
                copy(view.wave[k], lead.previous)
                copy(lead.p, lead.previous_p)
        beat.p_likeness = p_fit / (p_weight + 1e-30)
        memory.previous_certainty = beat.certainty
        if beat.rr_s > 0:
            _learn_timing(memory, min(beat.rr_s, 3.5))
            if dominant and memory.previous_dominant:
                _learn_anchor(memory, min(beat.rr_s, 3.5), beat.p_likeness)
        memory.previous_dominant = dominant


class Describer(Stage):
    """Turns each beat and its view into a FEATURES row."""

    def __init__(self) -> None:
        self.memory = blank(MEMORY)
        for name in ("intervals", "median_s", "long_s", "slow_s", "anchor_s"):
            self.memory[name] = 0.8
        self.memory["previous_certainty"] = 1

    def push(self, beats: np.ndarray, views: np.ndarray) -> np.ndarray:
        rows = np.zeros(len(beats), FEATURES)
        _describe(self.memory.base, beats, views, rows)
        return rows
