"""How readable each lead is, second by second."""

from functools import lru_cache

import numpy as np

from detectors.runtime.arithmetic import dot, extent, extremes, rank
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, RecordRef, blank, record, table
from detectors.runtime.stage import Stage
from detectors.tables import FLAT, GOOD, HUM, MISSING, MOTION, MUSCLE, RATE, SATURATED, SECOND

FLAT_MV = 0.004  # attached electrodes always show more than this
CLEAN, UNREADABLE = 0.07, 0.33  # envelope between the beats, as a share of its height at a beat
NOISY_SCORE = 0.6  # below it, the second is named after its noise
MOTION_WEIGHT = 0.08  # a slow movement hides a QRS far less than noise in its own band does
MUSCLE_SHARE = 0.4  # of the envelope between the beats, from which the noise is muscle rather than motion
HUM_SHARE = 0.4  # of the envelope at a beat, from which hum is worth a mention
CLEAR_BEATS = 0.15  # envelope between the beats, as a share of its height, up to which that height is learned
RAIL_SHARE = 0.2  # of a second's samples at one extreme: longer than any wave stays at its peak
RAIL_OFFSET = 0.4  # share of the range from the usual level to that extreme, or else it is a flat baseline
RAIL_SPAN = 3  # range, in heights of the envelope, below which equal samples come from a coarse converter
BLOCKS, BLOCK = 10, 12  # a second is judged by its quieter blocks, which hold no QRS

MEMORY = record(
    [
        ("done", "i8"),  # tick at which the last row ended
        ("flat_mv", "f4"),
        ("level", "f4", 2),  # slow mean of the unfiltered signal
        ("beat_height", "f4", 2),  # of the envelope, in recent clean seconds
        ("blocks", "f4", (3, BLOCKS)),
    ]
)


@lru_cache(maxsize=64)
def _mains_waves(fs: float) -> np.ndarray:
    """Cosine and sine at 50 and 60 Hz over a second, scaled so that products give RMS."""
    phase = 2 * np.pi * np.array([[50.0], [60.0]]) * np.arange(int(fs)) / fs
    waves = np.concatenate([np.cos(phase), np.sin(phase)]) * np.sqrt(2) / int(fs)
    return (waves - waves.mean(axis=1, keepdims=True)).astype(np.float32)


@kernel
def _read_raw(memory: Record, row: Record, lead: int, raw: np.ndarray, waves: np.ndarray) -> int:
    """Fill the fields that come from the unfiltered signal, and return the fault that they show."""
    present, total = 0, np.float32(0)
    for i in range(len(raw)):
        present += raw[i] == raw[i]
        total += raw[i] if raw[i] == raw[i] else np.float32(0)
    row.missing[lead] = 1 - present / len(raw)
    if 2 * present < len(raw):
        return MISSING
    low, high = extremes(raw if present == len(raw) else raw[raw == raw])
    at_low = at_high = 0
    for i in range(len(raw)):
        at_low += raw[i] == low
        at_high += raw[i] == high
    row.level[lead], row.span[lead] = total / present, high - low
    if present == len(raw):
        power = 0.0
        for k in range(4):
            power += float(dot(raw, waves[k]) ** 2)
        row.hum[lead] = np.sqrt(power)
    usual = memory.level[lead] if memory.done > RATE else row.level[lead]
    memory.level[lead] = usual + 0.2 * (row.level[lead] - usual)
    if high - low <= memory.flat_mv:
        return FLAT
    rail, at_rail = (high, at_high) if at_high > at_low else (low, at_low)
    clipped = at_rail > RAIL_SHARE * len(raw) and abs(rail - usual) > RAIL_OFFSET * (high - low)
    return SATURATED if clipped and high - low > RAIL_SPAN * memory.beat_height[lead] > 0 else GOOD


@kernel
def _read_noise(memory: Record, row: Record, lead: int, ecg: np.ndarray, envelope: np.ndarray) -> int:
    """Fill the fields that come from a second of `ecg` and two of `envelope`; return the noise's kind."""
    means, roughness, floors = memory.blocks[0], memory.blocks[1], memory.blocks[2]
    for k in range(BLOCKS):
        part, around = ecg[k * BLOCK : k * BLOCK + BLOCK + 2], envelope[RATE + k * BLOCK :]
        mean = rough = floor = np.float32(0)
        for i in range(BLOCK):
            mean += part[i]
            rough += (part[i] - part[i + 1] - part[i + 1] + part[i + 2]) ** 2
            floor += around[i]
        means[k], roughness[k], floors[k] = mean / BLOCK, rough / BLOCK, floor / BLOCK
    row.peak[lead] = extent(ecg)
    row.muscle[lead] = np.sqrt(rank(roughness, 3)) / 2
    row.motion[lead] = (rank(means, 7) - rank(means, 2)) / 1.35
    quiet, height = rank(floors, 3), extent(envelope)
    if quiet < CLEAR_BEATS * height:
        known = memory.beat_height[lead]
        memory.beat_height[lead] += 0.1 * (min(height, 3 * known) - known) if known else height
    height = max(height, memory.beat_height[lead], 1e-12)
    noise = max(quiet, MOTION_WEIGHT * row.motion[lead]) / height
    row.score[lead] = min(max((UNREADABLE - noise) / (UNREADABLE - CLEAN), 0.0), 1.0)
    if row.score[lead] < NOISY_SCORE:
        return MUSCLE if row.muscle[lead] > MUSCLE_SHARE * quiet else MOTION
    return HUM if row.hum[lead] > HUM_SHARE * height else GOOD


@kernel
def _judge(
    memory_ref: RecordRef, signal_ref: RecordRef, raw: np.ndarray, waves: np.ndarray, rows: np.ndarray
) -> None:
    memory, signal = memory_ref[0], signal_ref[0]
    for row in rows:
        first = int(memory.done * signal.raw_per_tick) - signal.raw_start
        memory.done += RATE
        row.known = memory.done
        end = memory.done - signal.start
        for lead in range(2):
            fault = _read_raw(memory, row, lead, raw[lead, first : first + waves.shape[1]], waves)
            if fault != MISSING:
                ecg, envelope = signal.ecg[lead, end - RATE : end], signal.envelope[lead, : end - 13]
                noise = _read_noise(memory, row, lead, ecg, envelope[-2 * RATE :])
                row.score[lead] *= 1 - row.missing[lead] if fault == GOOD else 0.0
                fault = max(fault, noise)
            row.quality[lead] = fault


class QualityMeter(Stage):
    """Writes a SECOND row for each whole second of the signal.

    Noise is measured against the lead's own beats, so the score needs no true voltage. A quiet baseline
    after clear beats stays good, as asystole must; fibrillation reads as motion.
    """

    SCRATCH = ("blocks",)

    def __init__(self, raw_fs: float, calibrated: bool) -> None:
        self._waves = _mains_waves(raw_fs)
        self.memory = blank(MEMORY)
        self.memory["flat_mv"] = FLAT_MV if calibrated else 0

    def push(self, signal: Record, raw: np.ndarray, seconds: int) -> np.ndarray:
        rows = table(seconds, SECOND)
        _judge(self.memory.base, signal.base, raw, self._waves, rows)
        return rows
