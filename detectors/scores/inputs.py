"""What the two networks see of an averaged beat. Training and live scoring both come through here.

Users' models of format 1 read `shape_inputs`, and `fibrosis_inputs` through `lead_channels`, so those
never change. Format 2 adds to them.
"""

from functools import cache

import numpy as np

from detectors.runtime.arithmetic import dot
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import squash
from detectors.runtime.records import count, features
from detectors.scores.average import FS, LENGTH, R_INDEX
from detectors.scores.evidence import MS, NOTCH_SHARE, WIDE_MS, das_plainness, find_notches, qrs_limits
from detectors.signal.leads import LIMB

QRS_REACH = 50  # samples to either side of the R peak in which the QRS is looked for

CHANNELS = features("level", "slope", "bend", "bend_in_noise", "ripple_in_noise", "noise", "rate_shortfall")
MARKS = features("in_qrs", "notch", "width", "as_narrow", "as_wide")
SHAPE_CHANNELS, FRAGMENTATION_CHANNELS = count(CHANNELS), count(CHANNELS) + count(MARKS)
FRAGMENTATION_LENGTH = 101  # 200 ms at the grid's rate
FLANK = 45  # samples on either side of those, which show the noise

FIBROSIS_LENGTH, FIBROSIS_STEP, FIBROSIS_BEFORE = 93, 4, 132  # 125 Hz, from 264 ms before the QRS's centre
NAMED = (*LIMB, "V1", "V5")
ANY = "any"  # a lead whose place, polarity and gain are all unknown
FIBROSIS_CHANNELS = len(NAMED) + 2
NO_WARP = np.array([[0.0, 1.0]])

# Below 40 Hz a recording at 100 Hz and one at 1,000 Hz look alike.
_LOW_PASS = np.sinc(np.arange(-32, 33) * 2 * 40 / FS) * np.kaiser(65, 3.5)
LOW_PASS = (_LOW_PASS / _LOW_PASS.sum()).astype(np.float32)


@kernel
def low_passed(waveforms: np.ndarray) -> np.ndarray:
    """(leads, LENGTH) below 40 Hz. The ends, which no model reads, are left as they are."""
    out, half = waveforms.copy(), len(LOW_PASS) // 2
    for lead in range(len(waveforms)):
        for i in range(half, LENGTH - half):
            out[lead, i] = dot(LOW_PASS, waveforms[lead, i - half :])
    return out


@kernel
def qrs_height(waveform: np.ndarray) -> float:
    low, high = np.inf, -np.inf
    for value in waveform[R_INDEX - QRS_REACH : R_INDEX + QRS_REACH]:
        low, high = min(low, value), max(high, value)
    return high - low


@kernel
def qrs_centre(waveforms: np.ndarray) -> float:
    """The centre of the leads' slopes, which unlike the R peak does not hop between waves."""
    moment, total = 0.0, 1e-30
    for lead in range(len(waveforms)):
        scale = 1 / (qrs_height(waveforms[lead]) + 1e-9) ** 2
        for i in range(R_INDEX - QRS_REACH, R_INDEX + QRS_REACH):
            power = scale * (waveforms[lead, i + 3] - waveforms[lead, i - 3]) ** 2
            moment += power * (i - R_INDEX)
            total += power
    return R_INDEX + moment / total


def fragmentation_inputs(
    waveforms: np.ndarray, residuals: np.ndarray, source_fs: float, upright: np.ndarray, least_ms: np.ndarray
) -> np.ndarray:
    """`shape_inputs`, and what Das's criteria make of each lead.

    `least_ms` is the width that the QRS is known to have from other leads.
    """
    marks = _marks(waveforms, residuals, upright, least_ms)["vector"]
    return np.concatenate([shape_inputs(waveforms, source_fs), marks], axis=2)


@kernel
def _marks(
    waveforms: np.ndarray, residuals: np.ndarray, upright: np.ndarray, least_ms: np.ndarray
) -> np.ndarray:
    out = np.zeros((len(waveforms), FRAGMENTATION_LENGTH), MARKS)
    for lead in range(len(waveforms)):
        waveform, height = waveforms[lead], qrs_height(waveforms[lead]) + 1e-9
        first = round(qrs_centre(waveforms[lead : lead + 1])) - FRAGMENTATION_LENGTH // 2
        onset, offset = qrs_limits(waveform, residuals[lead], height)
        notches = find_notches(waveform, onset, offset, height, upright[lead])
        width = np.tanh((max((offset - onset) * MS, least_ms[lead]) - WIDE_MS) / 20)
        as_narrow, as_wide = np.log1p(das_plainness(notches, False)), np.log1p(das_plainness(notches, True))
        for i in range(FRAGMENTATION_LENGTH):
            row = out[lead, i]
            row.in_qrs = onset <= first + i <= offset
            row.width, row.as_narrow, row.as_wide = width, as_narrow, as_wide
        for notch in notches:
            if 0 <= notch.at - first < FRAGMENTATION_LENGTH:
                out[lead, notch.at - first].notch = np.log1p(notch.depth / NOTCH_SHARE)
    return out


def shape_inputs(waveforms: np.ndarray, source_fs: float) -> np.ndarray:
    """(leads, LENGTH) to (leads, time, channels): the QRS and its differences, free of gain and polarity.

    The higher differences are given in units of the lead's own noise, so noise alone never stands out.
    The last two channels are constant: the noise, and how far the device's rate falls short of the grid's.
    """
    return _fragmentation_rows(waveforms, source_fs)["vector"]


@kernel
def _fragmentation_rows(waveforms: np.ndarray, source_fs: float) -> np.ndarray:
    out = np.empty((len(waveforms), FRAGMENTATION_LENGTH), CHANNELS)
    size = FRAGMENTATION_LENGTH + 2 * FLANK
    second, fourth = np.empty(size, np.float32), np.empty(size, np.float32)
    for lead in range(len(waveforms)):
        first = round(qrs_centre(waveforms[lead : lead + 1])) - size // 2
        x, height = waveforms[lead, first - 2 : first + size + 2], qrs_height(waveforms[lead]) + 1e-9
        for i in range(size):
            second[i] = x[i] - 2 * x[i + 2] + x[i + 4]
            fourth[i] = x[i] - 4 * x[i + 1] + 6 * x[i + 2] - 4 * x[i + 3] + x[i + 4]
        noise2 = noise4 = 1e-3 * height
        for i in range(FLANK):
            noise2 += (abs(second[i]) + abs(second[size - 1 - i])) / (2 * FLANK)
            noise4 += (abs(fourth[i]) + abs(fourth[size - 1 - i])) / (2 * FLANK)
        lean = 0.0
        for value in x[FLANK : size - FLANK]:
            lean += value**3
        sign, level = 1.0 if lean >= 0 else -1.0, np.log(100 * noise2 / height)
        for i in range(FLANK, size - FLANK):
            row = out[lead, i - FLANK]
            row.level = 2 * sign * x[i + 2] / height
            row.slope = squash(10 * sign * (x[i + 3] - x[i + 1]) / height)
            row.bend = squash(20 * sign * second[i] / height)
            row.bend_in_noise = squash(sign * second[i] / noise2) / 2
            row.ripple_in_noise = squash(sign * fourth[i] / noise4) / 2
            row.noise = level
            row.rate_shortfall = max(FS - source_fs, 0) / 150
    return out


@cache
def lead_channels(leads: tuple[str | None, str | None]) -> np.ndarray:
    """(channels, 2): how two leads, each in NAMED, ANY or None for absent, fill the fibrosis channels.

    Two different limb leads give all six.
    """
    mixing = np.zeros((FIBROSIS_CHANNELS, 2), np.float32)
    first, second = leads
    if first in LIMB and second in LIMB and first != second:
        mixing[: len(LIMB)] = np.array(list(LIMB.values())) @ np.linalg.inv([LIMB[first], LIMB[second]])
        return mixing
    for index, lead in enumerate(leads):
        if lead == ANY:
            mixing[len(NAMED) + (index == 1 and first == ANY), index] = 1
        elif lead is not None:
            mixing[NAMED.index(lead), index] = 1 / leads.count(lead)
    return mixing


@cache
def shared_channels(leads: tuple[str | None, str | None]) -> np.ndarray:
    """`lead_channels`, with every lead in a channel for any lead too, so that a name only adds to it.

    The order of named leads plays no part.
    """
    mixing, ranks = lead_channels(leads).copy(), [(*NAMED, ANY, None).index(lead) for lead in leads]
    mixing[len(NAMED) :] = 0
    for channel, row in enumerate(np.argsort(ranks, kind="stable")):
        mixing[len(NAMED) + channel, row] = leads[row] is not None
    return mixing


@kernel
def without_gain(smooth: np.ndarray, mixings: np.ndarray) -> np.ndarray:
    """Each case's `shared_channels`, with the named ones in units of its leads' mean height."""
    out = mixings.copy()
    for case in range(len(smooth)):
        total, leads = 1e-9, 1e-9
        for lead in range(2):
            used = mixings[case, len(NAMED), lead] + mixings[case, len(NAMED) + 1, lead]
            total, leads = total + used * qrs_height(smooth[case, lead]), leads + used
        for channel in range(len(NAMED)):
            for lead in range(2):
                out[case, channel, lead] *= leads / total
    return out


@kernel
def fibrosis_inputs(smooth: np.ndarray, mixings: np.ndarray, warps: np.ndarray) -> np.ndarray:
    """From (cases, leads, LENGTH) low-passed beats and their `lead_channels` to (cases, time, channels).

    `warps` has a shift in samples and a stretch for each case: 0 and 1, except in training.
    """
    out = np.zeros((len(smooth), FIBROSIS_LENGTH, FIBROSIS_CHANNELS), np.float32)
    beat = np.empty((smooth.shape[1], FIBROSIS_LENGTH), np.float32)
    for case in range(len(smooth)):
        centre = qrs_centre(smooth[case]) + warps[case, 0]
        for i in range(FIBROSIS_LENGTH):
            position = centre + (i * FIBROSIS_STEP - FIBROSIS_BEFORE) * warps[case, 1]
            position = min(max(position, 0.0), LENGTH - 2.0)
            at, share = int(position), position - int(position)
            for lead in range(len(beat)):
                beat[lead, i] = (1 - share) * smooth[case, lead, at] + share * smooth[case, lead, at + 1]
        for channel in range(FIBROSIS_CHANNELS):
            for lead in range(len(beat)):
                gain = 6 * mixings[case, channel, lead]
                if gain and channel >= len(NAMED):
                    gain /= qrs_height(smooth[case, lead]) + 1e-9
                if gain:
                    for i in range(FIBROSIS_LENGTH):
                        out[case, i, channel] += gain * beat[lead, i]
        values = out[case].reshape(-1)
        for i in range(len(values)):
            values[i] /= np.sqrt(np.float32(1) + abs(values[i]))
    return out
