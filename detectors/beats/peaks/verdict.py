"""Describes a candidate peak, and asks the network whether it is a beat."""

import numpy as np

from detectors.beats.peaks.shapes import best_cosine, energy, qrs_at
from detectors.runtime.compiled import Record, contrast, copy, extent, kernel
from detectors.runtime.layers import dense, dense_relu, pool, sigmoid
from detectors.tables import RATE


@kernel
def _describe_waves(tape: Record, lead: int, at: int, out: np.ndarray) -> None:
    """The envelope, ECG and QRS band around a candidate, scaled to it and turned upright."""
    envelope, ecg, band = tape.envelope[lead, at - 96 :], tape.ecg[lead, at - 24 :], tape.band[lead, at - 8 :]
    height, one = envelope[96], np.float32(1)
    skew = middle = np.float32(0)
    for i in range(16):
        out[64 + i] = band[i] / height
        skew += out[64 + i] * out[64 + i] * out[64 + i]
        middle += ecg[9 + 2 * i]
    sign = one if skew >= 0 else -one
    middle, scale = middle / np.float32(8), sign / np.float32(2 * extent(ecg[12:37]) + 1e-20)
    for i in range(32):
        out[i] = envelope[4 * i]
        out[32 + i] = (ecg[2 * i] + ecg[2 * i + 1] - middle) * scale
    for i in range(32):
        out[i] = (out[i] - height) / (out[i] + height)
    for i in range(32, 64):
        out[i] = np.float32(2) * out[i] / (one + abs(out[i]))
    for i in range(64, 80):
        out[i] = sign * out[i] / (one + np.float32(0.5) * abs(out[i]))


@kernel
def _describe_lead(
    memory: Record, tape: Record, lead: int, at: int, rival: int, shape: int, lag: int, out: np.ndarray
) -> None:
    """How a candidate compares with this lead's earlier beats, its noise, and the next strong point."""
    envelope = tape.envelope[lead]
    height, floor, tallest = envelope[at], memory.floor[lead], extent(envelope[at - 225 : at + 31])
    usual = memory.height[lead] if memory.height[lead] > 0 else tallest
    common_fit = -1.0
    for fit in memory.fits[memory.common, :, lead]:
        common_fit = max(common_fit, fit)
    matched, qrs = memory.shapes[shape, lead], qrs_at(tape, lead, at)
    out[0] = 2 * contrast(height, usual)
    out[1] = 2 * contrast(height, memory.last_height[lead])
    out[2] = 2 * contrast(height, tallest)
    out[3] = 2 * contrast(4 * floor, height)
    out[4] = 2 * contrast(4 * floor, usual)
    out[5] = 2 * memory.fits[shape, lag, lead] ** 3
    out[6] = 2 * common_fit**3
    out[7] = 2 * contrast(energy(qrs), energy(matched))
    out[8] = 2 * best_cosine(memory.last_shape[lead], tape, lead, at) ** 3
    out[9] = 2 * best_cosine(memory.shapes[memory.common, lead], tape, lead, min(rival, at + 22)) ** 3
    out[10] = 2 * contrast(envelope[rival], usual)
    out[11] = 2 * memory.trust[lead]
    out[12] = tape.lost[lead, at - 20] + tape.lost[lead, at - 6]
    out[13] = tape.lost[lead, at + 20] + tape.lost[lead, at + 6]
    out[14] = 2 * contrast(extent(tape.ecg[lead, at - 12 : at + 13]), 5 * height)
    out[15] = 2 * contrast(height, 0.15 * usual)
    out[16] = 2 * best_cosine(memory.p_wave[lead], tape, lead, at) ** 3
    out[17] = 2 * contrast(energy(qrs), 3 * energy(memory.p_wave[lead]))
    out[18] = 2 * contrast(energy(qrs), 0.1 * energy(memory.shapes[memory.common, lead]))


@kernel
def _describe_rhythm(memory: Record, tick: int, rival: int, shape: int, out: np.ndarray) -> None:
    since, rr = min(tick - memory.last, 4.0 * RATE), memory.rr
    out[0] = 2 * contrast(since, 0.4 * RATE)
    out[1] = 3 * contrast(since, rr)
    out[2] = 1 / (1 + 50 * (since / rr - 1) ** 2)
    out[3] = 1 / (1 + 50 * (since / rr - 2) ** 2)
    out[4] = 3 * contrast(since, memory.intervals[(memory.beats - 1) % 7])
    out[5] = 3 * contrast(since, memory.intervals[(memory.beats - 2) % 7])
    out[6] = 3 * contrast(rr, 0.7 * RATE)
    out[7] = 5 * memory.irregularity
    out[8] = 3 * (1 - memory.last_certainty)
    out[9] = 5 * (1 - memory.mean_certainty)
    out[10] = 1 - min(memory.beats, 8) / 8
    out[11] = 2 * np.sqrt(memory.shape_weight[shape])
    out[12] = 2 * memory.doubted_certainty
    out[13] = rival / 20
    out[14] = 1 / (1 + 50 * ((since + rival) / rr - 1) ** 2)
    out[15] = min(memory.refused, 12) / 6


@kernel
def _verdict(memory: Record, network: Record) -> float:
    candidate = memory.candidate
    for row in range(candidate.leads):
        dense_relu(network.lead_1, candidate.per_lead[row], memory.hidden)
        dense_relu(network.lead_2, memory.hidden, memory.encoded[row])
    pool(memory.encoded[0], memory.encoded[candidate.leads - 1], memory.joined)
    copy(candidate.context, memory.joined[64:])
    dense_relu(network.joint, memory.joined, memory.hidden)
    dense(network.verdict, memory.hidden, memory.logit)
    return sigmoid(memory.logit[0])


@kernel
def judge(memory: Record, tape: Record, network: Record, at: int, shape: int, lag: int) -> float:
    """The probability that the candidate at this index of the tape is a beat."""
    candidate = memory.candidate
    rival = 12 + int(np.argmax(tape.strength[at + 12 : at + 31]))
    candidate.tick, candidate.leads = at + tape.start, 0
    for lead in range(tape.leads):
        if tape.envelope[lead, at] > 1e-3 * tape.envelope[1 - lead, at] and not tape.lost[lead, at]:
            inputs = candidate.per_lead[candidate.leads]
            _describe_waves(tape, lead, at, inputs)
            _describe_lead(memory, tape, lead, at, at + rival, shape, lag, inputs[80:])
            candidate.leads += 1
    _describe_rhythm(memory, candidate.tick, rival, shape, candidate.context)
    candidate.certainty = _verdict(memory, network) if candidate.leads else 0.0
    return candidate.certainty
