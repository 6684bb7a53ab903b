"""The patient's recent QRS and P shapes in the QRS band: matching them and learning them."""

import numpy as np

from detectors.beats.peaks.layout import LAG, SAME_SHAPE, SHAPE, SHAPES, SURE
from detectors.runtime.arithmetic import copy, moments, vertex
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record


@kernel
def _cosine(a: np.ndarray, b: np.ndarray) -> float:
    _, _, aa, bb, ab = moments(a, b)
    return ab / np.sqrt(np.float64(aa) * bb + 1e-60)


@kernel
def energy(x: np.ndarray) -> float:
    return moments(x, x)[2]


@kernel
def qrs_at(signal: Record, lead: int, at: int) -> np.ndarray:
    return signal.band[lead, at - SHAPE // 2 : at + SHAPE // 2]


@kernel
def _floor(envelope: np.ndarray, at: int) -> float:
    """The envelope's level between beats: its harmonic mean over the last second."""
    around, total = envelope[at - 97 : at + 31], np.float32(0)
    guard = np.float32(0.02) * envelope[at] + np.float32(1e-20)
    for i in range(128):
        total += np.float32(1) / (around[i] + guard)
    return float(128 / total)


@kernel
def match(memory: Record, signal: Record, at: int) -> tuple[int, int]:
    """Compare the QRS band here with each remembered shape; return the best shape and its lag's index."""
    for lead in range(2):
        memory.floor[lead] = _floor(signal.envelope[lead], at)
        clarity = signal.envelope[lead, at] / memory.floor[lead]
        memory.lead_weight[lead] = min(clarity, 12.0) ** 2 * (0.1 + memory.trust[lead]) ** 2
    share = memory.lead_weight[0] / (memory.lead_weight[0] + memory.lead_weight[1] + 1e-30)
    best, best_shape, best_lag = -9.0, 0, LAG
    for turn in range(SHAPES):
        k = (memory.common + turn) % SHAPES
        favour = 0.1 * np.sqrt(memory.shape_weight[k])
        if 1 + favour > best:
            for lag in range(2 * LAG + 1):
                fit = memory.fits[k, lag]
                for lead in range(signal.leads):
                    fit[lead] = _cosine(memory.shapes[k, lead], qrs_at(signal, lead, at + lag - LAG))
                fit[2] = share * fit[0] + (1 - share) * fit[1]
                if fit[2] + favour > best:
                    best, best_shape, best_lag = fit[2] + favour, k, lag
    return best_shape, best_lag


@kernel
def best_cosine(shape: np.ndarray, signal: Record, lead: int, at: int) -> float:
    best = -1.0
    for lag in range(-2, 3):
        best = max(best, _cosine(shape, qrs_at(signal, lead, at + lag)))
    return best


@kernel
def _sharpest(memory: Record, first: np.ndarray, second: np.ndarray, keep: float) -> float:
    """Where a shape has its R peak. The wave at `keep` stays the answer while it is nearly as tall."""
    favour_first = 4 * memory.lead_weight[0] >= memory.lead_weight[1]
    band = first if favour_first else second
    top = SHAPE // 2
    for i in range(SHAPE // 2 - 5, SHAPE // 2 + 6):
        if abs(band[i]) > abs(band[top]):
            top = i
    kept = min(max(int(keep + 0.5), 2), SHAPE - 3)
    kept += int(abs(band[kept + 1]) > abs(band[kept])) - int(abs(band[kept - 1]) > abs(band[kept]))
    if keep > 0 and abs(band[kept]) > 0.6 * abs(band[top]):
        top = kept
    return top + vertex(abs(band[top - 1]), abs(band[top]), abs(band[top + 1]))


@kernel
def learn_shape(memory: Record, signal: Record, at: int, shape: int, lag: int, certainty: float) -> float:
    """Fold a beat into the remembered shapes, and return its R peak as an index of the signal."""
    fits = memory.fits[shape]
    for lead in range(signal.leads):
        memory.trust[lead] += 0.15 * (max(fits[lag, lead], 0.0) ** 2 - memory.trust[lead])
    for k in range(SHAPES):
        memory.shape_weight[k] *= 1 - 0.03 * certainty
    if fits[lag, 2] < SAME_SHAPE:
        r = _sharpest(memory, qrs_at(signal, 0, at), qrs_at(signal, 1, at), 0.0)
        if certainty > SURE:
            shape = int(np.argmin(memory.shape_weight))
            memory.shape_weight[shape], memory.shape_r[shape] = 0.03, r
            for lead in range(signal.leads):
                copy(qrs_at(signal, lead, at), memory.shapes[shape, lead])
        return at - SHAPE // 2 + r
    shift = lag - LAG + (vertex(fits[lag - 1, 2], fits[lag, 2], fits[lag + 1, 2]) if 0 < lag < 2 * LAG else 0)
    position = at + shift - SHAPE // 2 + memory.shape_r[shape]
    shift *= 0.8  # a pull towards the envelope's peak keeps the shape from drifting out of reach
    whole = int(np.floor(shift))
    memory.shape_weight[shape] += 0.03 * certainty
    for lead in range(signal.leads):
        known = memory.shapes[shape, lead]
        qrs, later = qrs_at(signal, lead, at + whole), qrs_at(signal, lead, at + whole + 1)
        size = energy(known) / (energy(qrs) + 1e-30)  # keeps one huge artefact from taking over
        rate = 0.12 * certainty * (max(fits[lag, lead], 0.4) ** 2) * (min(2 * np.sqrt(size), 1.0) or 1.0)
        for i in range(SHAPE):
            known[i] += rate * (qrs[i] + (shift - whole) * (later[i] - qrs[i]) - known[i])
    r = _sharpest(memory, memory.shapes[shape, 0], memory.shapes[shape, 1], memory.shape_r[shape])
    memory.shape_r[shape] = r
    return position


@kernel
def learn_p_wave(memory: Record, signal: Record, at: int) -> None:
    """In heart block P waves come alone and on time, and are known by this likeness."""
    before = at - 34 + int(np.argmax(signal.strength[at - 34 : at - 14]))
    if 2 * signal.strength[before] < signal.strength[at]:
        for lead in range(signal.leads):
            known, wave = memory.p_wave[lead], qrs_at(signal, lead, before)
            rate = 0.1 * (min(3 * np.sqrt(energy(known) / (energy(wave) + 1e-30)), 1.0) or 1.0)
            for i in range(SHAPE - 4):  # the rest may reach the QRS
                known[i] += rate * (wave[i] - known[i])
