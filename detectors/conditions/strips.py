"""The rhythm of a window, strip by strip.

The screen learned from ECGs of 10 s, so a longer window is cut into strips of about that length.
"""

from typing import NamedTuple

import numpy as np

from detectors.runtime import records
from detectors.runtime.arithmetic import correlation, dot
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, features
from detectors.tables import RATE, N, Q, S, V

STRIP_S = 10
FEWEST_INTERVALS = 2  # in a strip that is screened

# Intervals are logarithms, against the strip's usual one.
OF_BEAT = features(
    "earlier_rr",
    "rr",
    "next_rr",
    "change",
    "next_change",
    "usual_rr",
    "at_edge",
    ("s_v_q", 3),  # what the beat labeller made of it
    "certainty",
    "after_v",
    "p_unlike",  # against the strip's typical beat
    "p_size",
    "qrs_unlike",
    "qrs_size",
    "t_unlike",
    "t_size",
    "p_residual",
    "p_present",
)
OF_STRIP = features(
    "usual_rr",
    "coverage",
    ("rr_ranks", 6),
    ("change_ranks", 4),
    "autocorrelation",
    "change_over_two",
    "variance",
    "normal_share",
    "normal_range",
    "normal_range_s",
    "to_tachycardia",
    "to_bradycardia",
    "median_p_unlike",
    "low_p_unlike",
    "p_steadiness",
    "p_power",
)
BEAT_FEATURES, STRIP_FEATURES = records.count(OF_BEAT), records.count(OF_STRIP)

# A beat's slopes are compared with the strip's typical ones over three parts, in ticks from its R peak.
P_START, QRS_START, T_START, T_END = -35, -8, 12, 48
SPAN = T_END - P_START
LAG = 3  # ticks over which a slope is taken


class Strips(NamedTuple):
    beats: np.ndarray  # (beats, BEAT_FEATURES)
    strips: np.ndarray  # (strips, STRIP_FEATURES)
    edges: np.ndarray  # strip k has the rows of `beats` from edges[k] to edges[k + 1]


def cut_strips(ecg: np.ndarray, beats: np.ndarray, mix: np.ndarray) -> Strips:
    """Features of the strips that hold enough beats. `mix` is the view's, and says which leads to read."""
    count = max(1, round(ecg.shape[1] / (STRIP_S * RATE)))
    of_beats, of_strips, edges = _strips(ecg, np.ascontiguousarray(beats), mix, count)
    return Strips(of_beats["vector"], of_strips["vector"], edges)


@kernel
def _strips(
    ecg: np.ndarray, beats: np.ndarray, mix: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    of_beats = np.zeros(len(beats), OF_BEAT)
    of_strips, edges = np.zeros(count, OF_STRIP), np.zeros(count + 1, np.int64)
    kept = last = 0
    for strip in range(count):
        first = last
        while last < len(beats) and beats[last].position * count < (strip + 1) * ecg.shape[1]:
            last += 1
        own, rr = beats[first:last], np.empty(last - first)
        rr = rr[: _sorted_intervals(own, False, rr)]
        if len(rr) >= FEWEST_INTERVALS:
            edges[kept + 1] = edges[kept] + len(own)
            rows = of_beats[edges[kept] : edges[kept + 1]]
            _timing(own, rr[len(rr) // 2], rows)
            _variability(own, rr, of_strips[kept])
            _compare(_slopes(ecg, own, mix), own, rows, of_strips[kept])
            kept += 1
    return of_beats[: edges[kept]], of_strips[:kept], edges[: kept + 1]


@kernel
def _insert(ordered: np.ndarray, count: int, value: float) -> int:
    i = count
    while i > 0 and ordered[i - 1] > value:
        ordered[i] = ordered[i - 1]
        i -= 1
    ordered[i] = value
    return count + 1


@kernel
def _sorted_intervals(beats: np.ndarray, normal: bool, out: np.ndarray) -> int:
    """Write the logarithms of the RR intervals in order: all, or those between two normal beats."""
    count = 0
    for i in range(1, len(beats)):
        if beats[i].rr_s > 0 and (not normal or (beats[i].label == N and beats[i - 1].label == N)):
            count = _insert(out, count, np.log(beats[i].rr_s))
    return count


@kernel
def _soft(ratio: float) -> float:
    """Stretches the small differences of log RR that tell sinus arrhythmia from a steady rhythm."""
    return 10 * ratio / np.sqrt(1 + 20 * abs(ratio))


@kernel
def _timing(beats: np.ndarray, usual: float, rows: np.ndarray) -> None:
    """The intervals around each beat, and what the beat labeller made of it."""
    rr = np.zeros(len(beats) + 2)  # log RR before beat i at i + 1, less the usual; 0 where unknown
    for i in range(1, len(beats)):
        if beats[i].rr_s > 0:
            rr[i + 1] = np.log(beats[i].rr_s) - usual
    for i in range(len(beats)):
        row, earlier, before, after = rows[i], rr[i], rr[i + 1], rr[i + 2]
        row.earlier_rr, row.rr, row.next_rr = _soft(earlier), _soft(before), _soft(after)
        row.change, row.next_change, row.usual_rr = _soft(before - earlier), _soft(after - before), usual
        row.at_edge = i == 0 or i == len(beats) - 1
        for column, label in enumerate((S, V, Q)):
            row.s_v_q[column] = np.sqrt(beats[i].probabilities[label])
        row.certainty = beats[i].certainty
        row.after_v = np.sqrt(beats[i - 1].probabilities[V]) if i else 0.0


@kernel
def _variability(beats: np.ndarray, rr: np.ndarray, out: Record) -> None:
    """How the intervals are spread, and how they follow each other."""
    usual, last = rr[len(rr) // 2], len(rr) - 1
    out.usual_rr, out.coverage = usual, len(rr) * np.exp(usual) / STRIP_S
    for column, rank in enumerate((0, 1, len(rr) // 4, last - len(rr) // 4, last - 1, last)):
        out.rr_ranks[column] = _soft(rr[rank] - usual)
    steps, count = np.zeros(len(beats)), 0
    power = following = alternate = 1e-4
    for i in range(2, len(beats)):
        if beats[i].rr_s > 0 and beats[i - 1].rr_s > 0:
            now, before = np.log(beats[i].rr_s) - usual, np.log(beats[i - 1].rr_s) - usual
            count = _insert(steps, count, abs(now - before))
            power, following = power + (now * now + before * before) / 2, following + now * before
            if i > 2 and beats[i - 2].rr_s > 0:
                alternate += abs(np.log(beats[i].rr_s / beats[i - 2].rr_s))
    for column, rank in enumerate((count // 4, count // 2, 3 * count // 4, max(count - 1, 0))):
        out.change_ranks[column] = np.log(steps[rank] + 0.005)
    out.autocorrelation, out.change_over_two = following / power, np.log(alternate / len(rr) + 0.005)
    out.variance = np.log(power / len(rr) + 1e-4)
    count = _sorted_intervals(beats, True, steps)
    out.normal_share = count / len(rr)
    out.normal_range = _soft(steps[max(count - 1, 0)] - steps[0])
    out.normal_range_s = np.sqrt(np.exp(steps[max(count - 1, 0)]) - np.exp(steps[0]) + 0.01)
    out.to_tachycardia, out.to_bradycardia = _soft(usual - np.log(60 / 100)), _soft(usual - np.log(60 / 55))


@kernel
def _slopes(ecg: np.ndarray, beats: np.ndarray, mix: np.ndarray) -> np.ndarray:
    """(beats, leads, SPAN) of slope around each R peak, aligned to a fraction of a tick; 0 off the ends."""
    leads = [lead for lead in range(2) if mix[0, lead] != 0 or mix[-1, lead] != 0]
    slopes, part = np.zeros((len(beats), len(leads), SPAN), np.float32), np.empty(SPAN + LAG + 1, np.float32)
    for beat in range(len(beats)):
        whole = int(np.floor(beats[beat].position))
        share, start = np.float32(beats[beat].position - whole), whole + P_START - LAG // 2
        for row, lead in enumerate(leads):
            for i in range(len(part)):
                part[i] = ecg[lead, min(max(start + i, 0), ecg.shape[1] - 1)]
            for i in range(SPAN):
                early, late = part[i + LAG] - part[i], part[i + LAG + 1] - part[i + 1]
                slopes[beat, row, i] = early + share * (late - early)
    return slopes


@kernel
def _typical(slopes: np.ndarray, beats: np.ndarray) -> np.ndarray:
    typical, total = np.zeros(slopes.shape[1:], np.float32), 0.0
    for beat in range(len(beats)):
        total += beats[beat].probabilities[N] + beats[beat].probabilities[Q] + 0.02
    for beat in range(len(beats)):
        weight = np.float32((beats[beat].probabilities[N] + beats[beat].probabilities[Q] + 0.02) / total)
        for lead in range(len(typical)):
            for i in range(SPAN):
                typical[lead, i] += weight * slopes[beat, lead, i]
    return typical


@kernel
def _products(one: np.ndarray, typical: np.ndarray, start: int, end: int) -> tuple[float, float, float]:
    own = usual = 1e-12
    shared = 0.0
    for lead in range(len(one)):
        a, b = one[lead, start - P_START : end - P_START], typical[lead, start - P_START : end - P_START]
        own, usual, shared = own + float(dot(a, a)), usual + float(dot(b, b)), shared + float(dot(a, b))
    return own, usual, shared


@kernel
def _against_typical(own: float, usual: float, shared: float) -> tuple[float, float]:
    """From `_products`, how unlike the typical wave one is, and how much larger."""
    return np.log(1.003 - min(shared / np.sqrt(own * usual), 1.0)), _soft(np.log(own / usual + 1e-3) / 10)


@kernel
def _compare(slopes: np.ndarray, beats: np.ndarray, rows: np.ndarray, out: Record) -> None:
    """Each beat's P, QRS and T against the typical ones, and how steady the strip's P waves are."""
    typical = _typical(slopes, beats)
    qrs_power = _products(typical, typical, QRS_START, T_START)[0]
    unlike = np.zeros(len(beats))
    for beat in range(len(beats)):
        row = rows[beat]
        own, usual, shared = _products(slopes[beat], typical, P_START, QRS_START)
        row.p_unlike, row.p_size = _against_typical(own, usual, shared)
        row.p_residual = np.log(max(own + usual - 2 * shared, 0.0) / qrs_power + 1e-5)
        row.p_present = _soft(shared / usual / 5 - 0.2)
        row.qrs_unlike, row.qrs_size = _against_typical(*_products(slopes[beat], typical, QRS_START, T_START))
        row.t_unlike, row.t_size = _against_typical(*_products(slopes[beat], typical, T_START, T_END))
        _insert(unlike, beat, np.float64(row.p_unlike))
    out.median_p_unlike, out.low_p_unlike = unlike[len(beats) // 2], unlike[len(beats) // 4]
    for lead in range(len(typical)):  # in one lead the P wave may be far clearer than in the other
        steady = 0.0
        for beat in range(1, len(beats)):
            steady += float(correlation(slopes[beat, lead, : QRS_START - P_START], slopes[beat - 1, lead]))
        out.p_steadiness = max(out.p_steadiness, steady / (len(beats) - 1))
    out.p_power = np.log(_products(typical, typical, P_START, QRS_START)[0] / qrs_power + 1e-5)
