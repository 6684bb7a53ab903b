"""From a device's samples to the analysis signal: resampling, hum and baseline removal, and the QRS envelope.

Filters are designed in closed form here, because importing scipy.signal would double the start-up time.
"""

import math
from functools import lru_cache

import numpy as np

from detectors.runtime.arithmetic import copy, dot
from detectors.runtime.compiled import exact_kernel
from detectors.runtime.records import Record, RecordRef, blank, record
from detectors.runtime.stage import Stage, State, fill_array, fill_fields
from detectors.tables import CAPACITY, HISTORY, RATE, SIGNAL

CUTOFF_HZ = 40.0
REACH_S = 0.064  # of the resampling filter, to each side
PHASES = 64
VECTOR = 8  # float32 numbers
BASELINE_HZ = 0.5
NOTCH_WIDTH_HZ = 6.0
MAX_RAW_HZ = 720
REJOIN_S = 0.05  # after a longer gap the signal resumes from the level at which it stopped
FROZEN_S = 2.5
STRETCH = 192  # samples that are checked at once; fewer than FROZEN_S holds at any rate
LARGEST = 1e12  # a sample beyond this is no measurement, and would overflow when squared
SPIKE_MV = 50  # no heart moves this far in one sample; the next sample shows whether the level really has
SPIKE_QRS, SPIKE_COUNTS = 50, 4096  # the same for raw counts: in QRS heights, and at least 12 bits' range
TRACKS = ("ecg", "band", "envelope", "strength", "lost")
LOOKED_AT = 11 * RATE  # no stage reads further back than this, but in `ecg`


def _low_pass(offset_s: np.ndarray, cutoff_hz: float, reach_s: float, beta: float) -> np.ndarray:
    """Kaiser-windowed sinc taps at the given offsets, with unit gain at 0 Hz along the last axis."""
    window = np.i0(beta * np.sqrt(np.clip(1 - (offset_s / reach_s) ** 2, 0, 1))) - 1
    taps = np.sinc(2 * cutoff_hz * offset_s) * window
    return taps / taps.sum(axis=-1, keepdims=True)


_BAND_S = np.arange(-8, 9) / RATE
BAND = (_low_pass(_BAND_S, 24, 9 / RATE, 3) - _low_pass(_BAND_S, 5, 9 / RATE, 3)).astype(np.float32)
SMOOTH = (np.hanning(13)[1:-1] / 6).astype(np.float32)

MEMORY = record(
    [
        ("fs", "f8"),
        ("received", "i8"),
        ("thinning", "i8"),  # input samples for each one of the unfiltered signal
        ("thinning_sum", "f8", 2),
        ("largest_step", "f4"),  # SPIKE_MV; for raw counts, infinite until the QRS is known
        ("last", "f4", 2),  # latest sample that was present
        ("offset", "f4", 2),
        ("absent", "i8", 2),  # length of the current run of missing samples
        ("frozen", "i8", 2),  # and of equal ones
        ("sections", "f8", (3, 5)),  # biquads as b0, b1, b2, a1, a2: two notches and the high-pass
        ("delays", "f8", (2, 6)),
        ("envelope_mean", "f4", 2),
    ]
)


@lru_cache(maxsize=64)
def _resampling_taps(fs: float) -> np.ndarray:
    """One row of taps for each position that a tick can take between two samples.

    Zeros in front make a row a whole number of vectors long.
    """
    half = math.floor(REACH_S * fs)
    offsets = np.arange(1 - half, half + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    taps = _low_pass(offsets / fs, CUTOFF_HZ, half / fs, 5.5).astype(np.float32)
    return np.pad(taps, ((0, 0), (-2 * half % VECTOR, 0)))


def _notch(mains_hz: float, fs: float) -> list[float]:
    """A notch where the mains lands after sampling at `fs`."""
    cosine = math.cos(2 * math.pi * min(mains_hz, fs - mains_hz) / RATE)
    gain = 1 / (1 + math.tan(math.pi * NOTCH_WIDTH_HZ / RATE))
    return [gain, -2 * gain * cosine, gain, -2 * gain * cosine, 2 * gain - 1]


def _high_pass() -> list[float]:
    """Second-order Butterworth."""
    k = math.tan(math.pi * BASELINE_HZ / RATE)
    gain = 1 / (1 + math.sqrt(2) * k + k * k)
    return [gain, -2 * gain, gain, 2 * (k * k - 1) * gain, (1 - math.sqrt(2) * k + k * k) * gain]


@exact_kernel
def _bridge(memory: Record, lead: int, samples: np.ndarray, held: np.ndarray, lost: np.ndarray) -> None:
    """Hold the level through missing samples and lone spikes, and take off the electrode's offset."""
    last, offset = memory.last[lead], memory.offset[lead]
    absent, frozen = memory.absent[lead], memory.frozen[lead]
    rejoin, too_frozen = int(REJOIN_S * memory.fs), int(FROZEN_S * memory.fs)
    for i in range(len(samples)):
        value = samples[i]
        if value == value and (absent or not abs(value - last) > memory.largest_step):
            if absent > rejoin:
                offset += value - last
            frozen = frozen + 1 if value == last else 0
            last, absent = value, 0
        else:
            absent += 1
        held[i] = last - offset
        lost[i] = absent > 0 or frozen > too_frozen
    memory.last[lead], memory.offset[lead] = last, offset
    memory.absent[lead], memory.frozen[lead] = absent, frozen


@exact_kernel
def _hold(memory: Record, lead: int, samples: np.ndarray, held: np.ndarray, lost: np.ndarray) -> None:
    """As `_bridge`, but quick where nothing is missing and nothing can have been frozen for too long."""
    for first in range(0, len(samples), STRETCH):
        part, out, gone = samples[first : first + STRETCH], held[first:], lost[first:]
        missing, changed = memory.absent[lead], len(part) - 1
        missing += not abs(part[0] - memory.last[lead]) <= memory.largest_step
        for i in range(len(part) - 1):
            missing += not abs(part[i + 1] - part[i]) <= memory.largest_step
        while changed and part[changed] == part[changed - 1]:
            changed -= 1
        if missing or not changed or memory.frozen[lead] + STRETCH > FROZEN_S * memory.fs:
            _bridge(memory, lead, part, out, gone)
            continue
        offset = memory.offset[lead]
        for i in range(len(part)):
            out[i], gone[i] = part[i] - offset, False
        memory.last[lead], memory.frozen[lead] = part[-1], len(part) - 1 - changed


@exact_kernel
def _column(samples: np.ndarray, lead: int, out: np.ndarray) -> None:
    """One lead, with NaN for whatever is no measurement. Constant strides let the loop be vectorised."""
    flat, single = samples.ravel()[lead:], samples.shape[1] == 1
    for i in range(len(out)):
        value = flat[i] if single else flat[2 * i]
        out[i] = value if abs(value) < np.float32(LARGEST) else np.float32(np.nan)


@exact_kernel
def _keep_raw(memory: Record, lead: int, samples: np.ndarray, raw: np.ndarray) -> None:
    """Copy the unfiltered signal, averaging down where the rate is high."""
    if memory.thinning == 1:
        copy(samples, raw)
        return
    total, count, at = memory.thinning_sum[lead], memory.received % memory.thinning, 0
    for i in range(len(samples)):
        total += samples[i]
        count += 1
        if count == memory.thinning:
            raw[at] = total / count
            total, count, at = 0.0, 0, at + 1
    memory.thinning_sum[lead] = total


@exact_kernel
def _resample(
    memory: Record, signal: Record, lead: int, taps: np.ndarray, held: np.ndarray, lost: np.ndarray
) -> int:
    """Write every tick whose filter is now full, and return the new end of the signal."""
    width, half = taps.shape[1], int(REACH_S * memory.fs)
    first = memory.received - width  # number of the sample in held[0]
    step, tick, start = memory.fs / RATE, signal.end, signal.start
    ecg, lost_ticks = signal.ecg[lead], signal.lost[lead]
    while True:
        place = tick * step
        whole = int(place)
        stop = whole + half + 1 - first
        if stop > len(held):
            return tick
        phase = int((place - whole) * PHASES + 0.5)
        ecg[tick - start] = dot(taps[phase], held[stop - width :])
        lost_ticks[tick - start] = lost[whole - first]
        tick += 1


@exact_kernel
def _section(row: np.ndarray) -> tuple:
    b0, b1, b2, a1, a2 = row
    return b0, b1, b2, a1, a2


@exact_kernel
def _biquad(c: tuple, x: float, first: float, second: float) -> tuple[float, float, float]:
    y = c[0] * x + first
    return y, c[1] * x + second - c[3] * y, c[2] * x - c[4] * y


@exact_kernel
def _biquads(sections: np.ndarray, delays: np.ndarray, signal: np.ndarray) -> None:
    """The three sections in turn, with their delays in local variables so that they stay in registers."""
    one, two, three = _section(sections[0]), _section(sections[1]), _section(sections[2])
    a, b, c, d, e, f = delays
    for i in range(len(signal)):
        x, a, b = _biquad(one, np.float64(signal[i]), a, b)
        x, c, d = _biquad(two, x, c, d)
        x, e, f = _biquad(three, x, e, f)
        signal[i] = x if abs(x) > 1e-12 else 0.0
    delays[0], delays[1], delays[2], delays[3], delays[4], delays[5] = a, b, c, d, e, f


@exact_kernel
def _band(ecg: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        total = BAND[8] * ecg[i + 8]
        for k in range(8):
            total += BAND[k] * (ecg[i + k] + ecg[i + 16 - k])
        out[i] = total


@exact_kernel
def _envelope(band: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        total = np.float32(0)
        for k in range(11):
            total += SMOOTH[k] * band[i + k] * band[i + k]
        out[i] = np.sqrt(total)


@exact_kernel
def _strength(memory: Record, first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """Against its own mean a noisy lead stays near 1, so the lead with clear beats decides."""
    mean_a, mean_b = memory.envelope_mean[0], memory.envelope_mean[1]
    rate, tiny = np.float32(1 / RATE), np.float32(1e-9)
    for i in range(len(out)):
        mean_a = mean_a * (np.float32(1) - rate) + rate * (first[i] + tiny)
        mean_b = mean_b * (np.float32(1) - rate) + rate * (second[i] + tiny)
        a, b = first[i] / mean_a, second[i] / mean_b
        scale = mean_a + mean_b  # without it, a mean that is still rising would move the peak
        out[i] = (a * a + b * b) * scale * scale
    memory.envelope_mean[0], memory.envelope_mean[1] = mean_a, mean_b


@exact_kernel
def _condition(
    memory_ref: RecordRef,
    signal_ref: RecordRef,
    taps: np.ndarray,
    recent: np.ndarray,
    raw: np.ndarray,
    samples: np.ndarray,
) -> int:
    memory, signal = memory_ref[0], signal_ref[0]
    width, n = taps.shape[1], len(samples)
    held, lost = np.empty(width + n, np.float32), np.empty(width + n, np.bool_)
    column = np.empty(n, np.float32)
    a = b = signal.end - signal.start
    for lead in range(signal.leads):
        for i in range(width):
            held[i], lost[i] = recent[lead, 0, i], recent[lead, 1, i] > 0
        _column(samples, lead, column)
        _hold(memory, lead, column, held[width:], lost[width:])
        for i in range(width):
            recent[lead, 0, i], recent[lead, 1, i] = held[n + i], lost[n + i]
        _keep_raw(memory, lead, column, raw[lead, memory.received // memory.thinning - signal.raw_start :])
        b = _resample(memory, signal, lead, taps, held, lost) - signal.start
        _biquads(memory.sections, memory.delays[lead], signal.ecg[lead, a:b])
        _band(signal.ecg[lead, a - 16 : b], signal.band[lead, a - 8 : b - 8])
        _envelope(signal.band[lead, a - 18 : b - 8], signal.envelope[lead, a - 13 : b - 13])
    a, b = a - 13, b - 13
    _strength(memory, signal.envelope[0, a:b], signal.envelope[1, a:b], signal.strength[a:b])
    memory.received += n
    signal.end = signal.start + b + 13
    return signal.end


@exact_kernel
def _rewind(memory_ref: RecordRef, signal_ref: RecordRef, raw: np.ndarray) -> None:
    memory, signal = memory_ref[0], signal_ref[0]
    start = signal.end - HISTORY
    raw_start = max(int(start * signal.raw_per_tick) - 1, 0)
    kept = slice(start - signal.start, signal.end - signal.start)
    raw_kept = slice(raw_start - signal.raw_start, memory.received // memory.thinning - signal.raw_start)
    copy(signal.strength[kept], signal.strength)
    for lead in range(2):
        copy(signal.ecg[lead, kept], signal.ecg[lead])
        copy(signal.band[lead, kept], signal.band[lead])
        copy(signal.envelope[lead, kept], signal.envelope[lead])
        copy(signal.lost[lead, kept], signal.lost[lead])
        copy(raw[lead, raw_kept], raw[lead])
    signal.start, signal.raw_start = start, raw_start


class Conditioner(Stage):
    """Keeps a device's recent signal, both filtered at 125 Hz and raw.

    >>> conditioner = Conditioner(fs=500, leads=1)
    >>> conditioner.push(np.zeros((conditioner.needed(125), 1), np.float32))
    125
    """

    def __init__(self, fs: float, leads: int, calibrated: bool = True) -> None:
        self._step = fs / RATE
        self._taps = _resampling_taps(fs)
        self.half = math.floor(REACH_S * fs)  # samples that the filter looks ahead
        self._recent = np.zeros((2, 2, self._taps.shape[1]), np.float32)
        self.thinning = math.ceil(fs / MAX_RAW_HZ)
        self.raw_fs = fs / self.thinning
        self.raw = np.full((2, math.ceil((CAPACITY / RATE + 0.2) * self.raw_fs)), np.nan, np.float32)
        self.memory = blank(MEMORY)
        self.memory["fs"], self.memory["thinning"] = fs, self.thinning
        self.memory["largest_step"] = SPIKE_MV if calibrated else np.inf
        self.memory["absent"] = fs  # so the first sample sets the level
        self.memory["sections"] = [_notch(50, fs), _notch(60, fs), _high_pass()]
        self.signal = blank(SIGNAL)
        self.signal["start"], self.signal["leads"] = -HISTORY, leads
        self.signal["raw_per_tick"] = self.raw_fs / RATE
        self.signal["lost"][leads:] = True

    def needed(self, ticks: int) -> int:
        """How many samples must arrive before the signal has this many ticks."""
        return int((ticks - 1) * self._step) + self.half + 1

    def push(self, samples: np.ndarray) -> int:
        """Take (n, leads) float32 samples, at most a minute since `rewind`; return the signal's end."""
        return _condition(self.memory.base, self.signal.base, self._taps, self._recent, self.raw, samples)

    def expect(self, qrs_height: float) -> None:
        """Raw counts have no scale but the QRS, by which to know a spike."""
        if qrs_height:
            self.memory["largest_step"] = max(SPIKE_QRS * qrs_height, SPIKE_COUNTS)

    def rewind(self) -> None:
        """Make room for another minute, keeping the history."""
        _rewind(self.memory.base, self.signal.base, self.raw)

    def _raw_used(self) -> int:
        return int(self.memory["received"] // self.thinning - self.signal["raw_start"])

    def state(self) -> State:
        used = self.signal["end"] - self.signal["start"]
        return {
            "memory": super().state(),
            "recent": self._recent.copy(),
            "raw": self.raw[:, : self._raw_used()].copy(),
            "tracks": {
                name: self.signal[name][..., (name != "ecg") * (used - LOOKED_AT) : used].copy()
                for name in TRACKS
            },
            "marks": {name: int(self.signal[name]) for name in ("start", "end", "raw_start")},
        }

    def restore(self, state: State, changed: frozenset[str] = frozenset()) -> None:
        super().restore(state["memory"], changed)
        fill_array(self._recent[..., ::-1], state["recent"][..., ::-1])
        fill_array(self.raw, state["raw"])
        used = state["marks"]["end"] - state["marks"]["start"]
        for name in state["tracks"].keys() & set(TRACKS):
            track = state["tracks"][name]
            self.signal[name][..., used - track.shape[-1] : used] = track
        fill_fields(self.signal, state["marks"])
