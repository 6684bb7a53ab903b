"""Describes a candidate peak, and asks the network whether it is a beat."""

import numpy as np

from detectors.beats.peaks.layout import INTERVALS, LONGEST_RR
from detectors.beats.peaks.shapes import best_cosine, energy, qrs_at
from detectors.runtime.arithmetic import contrast, copy, extent
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import dense, dense_relu, pool, sigmoid
from detectors.runtime.records import Record
from detectors.tables import RATE


@kernel
def _describe_waves(signal: Record, lead: int, at: int, out: Record) -> None:
    """The envelope, ECG and QRS band around a candidate, scaled to it and turned upright."""
    envelope, ecg, band = (
        signal.envelope[lead, at - 96 :],
        signal.ecg[lead, at - 24 :],
        signal.band[lead, at - 8 :],
    )
    height, one = envelope[96], np.float32(1)
    skew = middle = np.float32(0)
    for i in range(16):
        out.band[i] = band[i] / height
        skew += out.band[i] * out.band[i] * out.band[i]
        middle += ecg[9 + 2 * i]
    sign = one if skew >= 0 else -one
    middle, scale = middle / np.float32(8), sign / np.float32(2 * extent(ecg[12:37]) + 1e-20)
    for i in range(32):
        out.envelope[i] = envelope[4 * i]
        out.ecg[i] = (ecg[2 * i] + ecg[2 * i + 1] - middle) * scale
    for i in range(32):
        out.envelope[i] = (out.envelope[i] - height) / (out.envelope[i] + height)
        out.ecg[i] = np.float32(2) * out.ecg[i] / (one + abs(out.ecg[i]))
    for i in range(16):
        out.band[i] = sign * out.band[i] / (one + np.float32(0.5) * abs(out.band[i]))


@kernel
def _describe_lead(
    memory: Record, signal: Record, lead: int, at: int, rival: int, shape: int, lag: int, out: Record
) -> None:
    """How a candidate compares with this lead's earlier beats, its noise, and the next strong point."""
    envelope = signal.envelope[lead]
    height, floor, tallest = envelope[at], memory.floor[lead], extent(envelope[at - 225 : at + 31])
    usual = memory.height[lead] if memory.height[lead] > 0 else tallest
    common_fit = -1.0
    for fit in memory.fits[memory.common, :, lead]:
        common_fit = max(common_fit, fit)
    matched, qrs = memory.shapes[shape, lead], qrs_at(signal, lead, at)
    out.height_to_usual = 2 * contrast(height, usual)
    out.height_to_last = 2 * contrast(height, memory.last_height[lead])
    out.height_to_tallest = 2 * contrast(height, tallest)
    out.floor_to_height = 2 * contrast(4 * floor, height)
    out.floor_to_usual = 2 * contrast(4 * floor, usual)
    out.like_best_shape = 2 * memory.fits[shape, lag, lead] ** 3
    out.like_common_shape = 2 * common_fit**3
    out.energy_to_shape = 2 * contrast(energy(qrs), energy(matched))
    out.like_last_beat = 2 * best_cosine(memory.last_shape[lead], signal, lead, at) ** 3
    out.rival_like_common = (
        2 * best_cosine(memory.shapes[memory.common, lead], signal, lead, min(rival, at + 22)) ** 3
    )
    out.rival_to_usual = 2 * contrast(envelope[rival], usual)
    out.trust = 2 * memory.trust[lead]
    out.lost_before = signal.lost[lead, at - 20] + signal.lost[lead, at - 6]
    out.lost_after = signal.lost[lead, at + 20] + signal.lost[lead, at + 6]
    out.swing_to_envelope = 2 * contrast(extent(signal.ecg[lead, at - 12 : at + 13]), 5 * height)
    out.height_to_smallest = 2 * contrast(height, 0.15 * usual)
    out.like_p_wave = 2 * best_cosine(memory.p_wave[lead], signal, lead, at) ** 3
    out.energy_to_p_wave = 2 * contrast(energy(qrs), 3 * energy(memory.p_wave[lead]))
    out.energy_to_common = 2 * contrast(energy(qrs), 0.1 * energy(memory.shapes[memory.common, lead]))


@kernel
def _describe_rhythm(memory: Record, tick: int, rival: int, shape: int, out: Record) -> None:
    since, rr = min(tick - memory.last, LONGEST_RR), memory.rr
    out.interval = 2 * contrast(since, 0.4 * RATE)
    out.interval_to_rr = 3 * contrast(since, rr)
    out.on_time = 1 / (1 + 50 * (since / rr - 1) ** 2)
    out.one_missed = 1 / (1 + 50 * (since / rr - 2) ** 2)
    out.interval_to_last = 3 * contrast(since, memory.intervals[(memory.beats - 1) % INTERVALS])
    out.interval_to_earlier = 3 * contrast(since, memory.intervals[(memory.beats - 2) % INTERVALS])
    out.rr = 3 * contrast(rr, 0.7 * RATE)
    out.irregularity = 5 * memory.irregularity
    out.last_doubt = 3 * (1 - memory.last_certainty)
    out.usual_doubt = 5 * (1 - memory.mean_certainty)
    out.learning = 1 - min(memory.beats, 8) / 8
    out.shape_weight = 2 * np.sqrt(memory.shape_weight[shape])
    out.doubted = 2 * memory.doubted_certainty
    out.rival_delay = rival / 20
    out.rival_on_time = 1 / (1 + 50 * ((since + rival) / rr - 1) ** 2)
    out.refused = min(memory.refused, 12) / 6


@kernel
def _verdict(memory: Record, network: Record) -> float:
    candidate = memory.candidate
    for row in range(candidate.leads):
        dense_relu(network.lead_1, candidate.per_lead[row].vector, memory.hidden)
        dense_relu(network.lead_2, memory.hidden, memory.encoded[row])
    pool(memory.encoded[0], memory.encoded[candidate.leads - 1], memory.joined)
    copy(candidate.context.vector, memory.joined[64:])
    dense_relu(network.joint, memory.joined, memory.hidden)
    dense(network.verdict, memory.hidden, memory.logit)
    return sigmoid(memory.logit[0])


@kernel
def judge(memory: Record, signal: Record, network: Record, at: int, shape: int, lag: int) -> float:
    """The probability that the candidate at this index of the signal is a beat."""
    candidate = memory.candidate
    rival = 12 + int(np.argmax(signal.strength[at + 12 : at + 31]))
    candidate.tick, candidate.leads = at + signal.start, 0
    for lead in range(signal.leads):
        if signal.envelope[lead, at] > 1e-3 * signal.envelope[1 - lead, at] and not signal.lost[lead, at]:
            inputs = candidate.per_lead[candidate.leads]
            _describe_waves(signal, lead, at, inputs.waves)
            _describe_lead(memory, signal, lead, at, at + rival, shape, lag, inputs.measures)
            candidate.leads += 1
    _describe_rhythm(memory, candidate.tick, rival, shape, candidate.context)
    candidate.certainty = _verdict(memory, network) if candidate.leads else 0.0
    return candidate.certainty
