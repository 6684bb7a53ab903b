"""Mains hum, measured between the beats and subtracted.

A notch filter rings after every QRS, and the ringing looks like fragmentation. So the hum's amplitude and
phase are fitted in blocks of 0.1 s, the quiet blocks outvote the ones that hold a QRS, and only a smooth
sinusoid is taken away. A signal without steady hum is left untouched.
"""

import numpy as np

from detectors.runtime.arithmetic import dot
from detectors.runtime.compiled import kernel

BLOCK_S = 0.1
SMOOTH_BLOCKS = 7  # to either side
LAG_BLOCKS = 4  # the phase advance over this lag gives the frequency, to within 1.25 Hz of the nominal one
STEADY = 0.3  # least coherence over that lag of something that counts as hum
PROBE_S = 10  # the middle of the window, in which hum is looked for
BRIDGE_S = 0.01


@kernel
def remove_hum(leads: np.ndarray, fs: float, negligible: np.ndarray) -> None:
    """Take hum and its harmonics out of (2, samples), and bridge the shortest gaps.

    Hum below a lead's `negligible` amplitude is left for the averaging to cancel.
    """
    for lead in range(2):
        signal, missing = leads[lead], 0
        for i in range(len(signal)):
            missing += np.isnan(signal[i])
        if missing == len(signal):
            continue
        if missing:
            _bridge(signal, max(1, int(BRIDGE_S * fs)))
        (fifty, near_fifty), (sixty, near_sixty) = _probe(signal, fs, 50.0), _probe(signal, fs, 60.0)
        if max(fifty, sixty) > negligible[lead]:
            mains_hz = near_fifty if fifty > sixty else near_sixty
            _cancel(signal, fs, mains_hz)
            for hz in (60.0 if fifty > sixty else 50.0, 2 * mains_hz, 3 * mains_hz, 4 * mains_hz):
                amplitude, found_hz = _probe(signal, fs, hz)
                if amplitude > negligible[lead]:
                    _cancel(signal, fs, found_hz)


@kernel
def _bridge(signal: np.ndarray, longest: int) -> None:
    last = -1
    for i in range(len(signal)):
        if not np.isnan(signal[i]):
            if last >= 0 and i - last <= longest + 1:
                for j in range(last + 1, i):
                    signal[j] = signal[last] + (signal[i] - signal[last]) * (j - last) / (i - last)
            last = i


@kernel
def _probe(signal: np.ndarray, fs: float, hz: float) -> tuple[float, float]:
    """The amplitude and frequency of a steady tone near `hz`. The amplitude is 0 if there is none."""
    size = round(BLOCK_S * fs)
    blocks = min((len(signal) - 1) // size, round(PROBE_S / BLOCK_S))
    alias_hz = abs(hz - fs * round(hz / fs))
    if blocks < 3 * LAG_BLOCKS or alias_hz < 20 or alias_hz > fs / 2 - 2:
        return 0.0, hz
    middle = signal[(len(signal) - 1 - blocks * size) // 2 :][: blocks * size + 1]
    _, phasors, weights = _fit_blocks(middle, size, 2 * np.pi * hz / fs)
    advance, power, total = 0j, 1e-30, 0.0
    for block in range(LAG_BLOCKS, blocks):
        now, before = phasors[block], phasors[block - LAG_BLOCKS]
        weight = np.sqrt(weights[block] * weights[block - LAG_BLOCKS])
        advance += weight * now * before.conjugate()
        power += weight * (now.real**2 + now.imag**2 + before.real**2 + before.imag**2) / 2
        total += weight
    if abs(advance) < STEADY * power:
        return 0.0, hz
    turns = np.arctan2(advance.imag, advance.real) / (2 * np.pi)
    return np.sqrt(abs(advance) / total), hz + turns * fs / (LAG_BLOCKS * size)


@kernel
def _fit_blocks(signal: np.ndarray, size: int, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares on each block's first difference, in which baseline, P and T are small.

    `step` is the tone's phase advance in one sample. Returns a block's cosine and sine, and each block's
    phasor and weight.
    """
    waves, blocks = np.empty((2, size), np.float32), (len(signal) - 1) // size
    cosine, sine, phasors, weights = waves[0], waves[1], np.empty(blocks, np.complex128), np.empty(blocks)
    for i in range(size):
        cosine[i], sine[i] = np.cos(step * i), np.sin(step * i)
    cc, ss, cs = dot(cosine, cosine), dot(sine, sine), dot(cosine, sine)
    turn, rotation = np.exp(-1j * step * size), 1 / ((np.exp(1j * step) - 1) * (cc * ss - cs * cs))
    for block in range(len(phasors)):
        part = signal[block * size : (block + 1) * size + 1]
        c = s = energy = np.float32(0)
        for i in range(size):
            slope = part[i + 1] - part[i]
            c += slope * cosine[i]
            s += slope * sine[i]
            energy += slope * slope
        usable = energy > 0  # false for NaN too
        phasors[block] = complex(c * ss - s * cs, c * cs - s * cc) * rotation if usable else 0j
        weights[block] = 1 / energy if usable else 0.0
        rotation *= turn
    return waves, phasors, weights


@kernel
def _cancel(signal: np.ndarray, fs: float, hz: float) -> None:
    size, step = round(BLOCK_S * fs), 2 * np.pi * hz / fs
    waves, phasors, weights = _fit_blocks(signal, size, step)
    cosine, sine = waves[0], waves[1]
    turn, rotation = np.exp(1j * step * size), 1 + 0j
    for block in range((len(signal) + size - 1) // size):
        total, share = 0j, 1e-30
        for other in range(max(0, block - SMOOTH_BLOCKS), min(len(phasors), block + SMOOTH_BLOCKS + 1)):
            weight = weights[other] * (SMOOTH_BLOCKS + 1 - abs(other - block))
            total += weight * phasors[other]
            share += weight
        hum = total * rotation * (1 / share)
        real, imaginary = np.float32(hum.real), np.float32(hum.imag)
        part = signal[block * size : (block + 1) * size]
        for i in range(len(part)):
            part[i] -= real * cosine[i] - imaginary * sine[i]
        rotation *= turn
