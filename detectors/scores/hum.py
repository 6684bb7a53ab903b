"""Mains hum, measured between the beats and subtracted.

A notch filter rings after every QRS, and the ringing looks like fragmentation. So the hum's amplitude and
phase are fitted in blocks of 0.1 s, the quiet blocks outvote the ones that hold a QRS, and only a smooth
sinusoid is taken away. A signal without steady hum is left untouched.
"""

import numpy as np

from detectors.compiled import dot, kernel

BLOCK_S = 0.1
SMOOTH_BLOCKS = 7  # to either side
LAG_BLOCKS = 4  # the phase advance over this lag gives the frequency, to within 1.25 Hz of the nominal one
STEADY = 0.3  # least coherence over that lag of something that counts as hum
PROBE_S = 10  # the middle of the window, in which hum is looked for
BRIDGE_S = 0.01


@kernel
def without_hum(wide: np.ndarray, fs: float, negligible: np.ndarray) -> np.ndarray:
    """(samples, 2) to (2, samples), with hum and its harmonics removed and the shortest gaps bridged.

    Hum below a lead's `negligible` amplitude is left for the averaging to cancel.
    """
    out = np.empty((2, len(wide)), np.float32)
    for lead in range(2):
        signal = out[lead]
        missing = 0
        for i in range(len(signal)):
            signal[i] = wide[i, lead]
            missing += np.isnan(signal[i])
        if missing == len(signal):
            continue
        if missing:
            _bridge(signal, max(1, int(BRIDGE_S * fs)))
        for mains_hz in (50.0, 60.0):
            found_hz = _cancel(signal, fs, mains_hz, negligible[lead])
            if found_hz > 0:
                for harmonic in range(2, 5):
                    _cancel(signal, fs, harmonic * found_hz, negligible[lead])
    return out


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
def _cancel(signal: np.ndarray, fs: float, hz: float, negligible: float) -> float:
    """Subtract a steady tone near `hz`. Returns its frequency, or 0 if there is none."""
    size = round(BLOCK_S * fs)
    blocks = (len(signal) - 1) // size
    alias_hz = abs(hz - fs * round(hz / fs))
    if blocks < 3 * LAG_BLOCKS or alias_hz < 20 or alias_hz > fs / 2 - 2:
        return 0.0
    waves = np.empty((2, size), np.float32)
    phasors, weights = np.empty(blocks, np.complex128), np.empty(blocks)
    probed = min(blocks, round(PROBE_S / BLOCK_S))
    probe = signal[(blocks - probed) // 2 * size :]
    _fit_blocks(probe, 2 * np.pi * hz / fs, waves, phasors[:probed], weights)
    advance, power, total = 0j, 1e-30, 0.0
    for block in range(LAG_BLOCKS, probed):
        now, before = phasors[block], phasors[block - LAG_BLOCKS]
        weight = np.sqrt(weights[block] * weights[block - LAG_BLOCKS])
        advance += weight * now * before.conjugate()
        power += weight * (now.real**2 + now.imag**2 + before.real**2 + before.imag**2) / 2
        total += weight
    if abs(advance) < max(STEADY * power, negligible**2 * total):
        return 0.0
    step = 2 * np.pi * hz / fs + np.arctan2(advance.imag, advance.real) / (LAG_BLOCKS * size)
    _fit_blocks(signal, step, waves, phasors, weights)
    _subtract(signal, step, waves, phasors, weights)
    return step * fs / (2 * np.pi)


@kernel
def _fit_blocks(
    signal: np.ndarray, step: float, waves: np.ndarray, phasors: np.ndarray, weights: np.ndarray
) -> None:
    """Least squares on each block's first difference, in which baseline, P and T are small."""
    cosine, sine = waves[0], waves[1]
    size = len(cosine)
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


@kernel
def _subtract(
    signal: np.ndarray, step: float, waves: np.ndarray, phasors: np.ndarray, weights: np.ndarray
) -> None:
    cosine, sine = waves[0], waves[1]
    size = len(cosine)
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
