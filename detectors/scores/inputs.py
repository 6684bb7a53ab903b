"""What the two networks see of an averaged beat. Training and live scoring both come through here."""

from functools import cache

import numpy as np

from detectors.runtime.arithmetic import dot
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import squash
from detectors.runtime.records import count, features
from detectors.scores.average import FS, LENGTH, R_INDEX
from detectors.signal.leads import LIMB

QRS_REACH = 50  # samples to either side of the R peak in which the QRS is looked for

CHANNELS = features("level", "slope", "bend", "bend_in_noise", "ripple_in_noise", "noise", "rate_shortfall")
FRAGMENTATION_LENGTH, FRAGMENTATION_CHANNELS = 101, count(CHANNELS)  # 200 ms at the grid's rate
FLANK = 45  # samples on either side of those, which show the noise

FIBROSIS_LENGTH, FIBROSIS_STEP, FIBROSIS_BEFORE = 93, 4, 132  # 125 Hz, from 264 ms before the QRS's centre
NAMED = (*LIMB, "V1", "V5")
ANY = "any"  # a lead whose place, polarity and gain are all unknown
FIBROSIS_CHANNELS = len(NAMED) + 2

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


def fragmentation_inputs(waveforms: np.ndarray, source_fs: float) -> np.ndarray:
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
