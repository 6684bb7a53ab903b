"""Walks along the signal: candidates, acceptance, search-back, and when a beat is handed on."""

import numpy as np

from detectors.beats.peaks.layout import (
    ACCEPT,
    ACCEPT_ALONE,
    ANYTHING_AFTER,
    APART,
    CANDIDATE,
    DEADLINE,
    DOUBT,
    DOUBTED_RR,
    GAIN_STEP,
    INTERVALS,
    LONGEST_RR,
    LOOK_AHEAD,
    MEMORY,
    MOST_THRESHOLD,
    NETWORK,
    OVER_FLOOR,
    OVERDUE_RR,
    OVERDUE_THRESHOLD,
    REFRACTORY,
    SCRATCH,
    SEARCH_BACK_RR,
    SEARCH_BACK_WITHIN,
    SMALLEST_MV,
    THRESHOLD,
)
from detectors.beats.peaks.shapes import learn_p_wave, learn_shape, match, qrs_at
from detectors.beats.peaks.verdict import judge
from detectors.runtime.arithmetic import contrast, copy, extent, rank
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, RecordRef, blank
from detectors.runtime.stage import Stage, State
from detectors.runtime.weights import Networks, Weights, packed
from detectors.tables import BEAT, LEARNING, RATE


@kernel
def _is_candidate(memory: Record, signal: Record, at: int) -> bool:
    since = at + signal.start - memory.last
    if since < REFRACTORY:
        return False
    for k in range(2, APART + 1):
        if signal.strength[at - k] >= signal.strength[at] or signal.strength[at + k] > signal.strength[at]:
            return False
    for lead in range(signal.leads):
        usual = min(memory.height[lead], memory.last_height[lead])
        if since < OVERDUE_RR * memory.rr:
            threshold = min(max(THRESHOLD * usual, OVER_FLOOR * memory.floor[lead]), MOST_THRESHOLD * usual)
        else:
            threshold = OVERDUE_THRESHOLD * usual if since < ANYTHING_AFTER else 0.0
        tall = signal.envelope[lead, at] > threshold and not signal.lost[lead, at]
        if tall and extent(signal.ecg[lead, at - 8 : at + 9]) > memory.smallest_mv:
            return True
    return False


@kernel
def _write(memory: Record, out: np.ndarray, known: int, following: float, certainty: float) -> None:
    """Hand on the latest beat, now that the next one is seen or waited for long enough."""
    if memory.waiting:
        beat = out[memory.written]
        beat.known, beat.position, beat.rr_s = known, memory.last, memory.last_rr_s
        beat.next_rr_s = (following - memory.last) / RATE if memory.lost < REFRACTORY else np.nan
        beat.certainty, beat.next_certainty = memory.last_certainty, certainty
        memory.written += 1
        memory.waiting = False


@kernel
def _accept(
    memory: Record,
    signal: Record,
    out: np.ndarray,
    known: int,
    at: int,
    shape: int,
    lag: int,
    certainty: float,
) -> None:
    position = max(signal.start + learn_shape(memory, signal, at, shape, lag, certainty), 0.0)
    memory.common = np.argmax(memory.shape_weight)
    learn_p_wave(memory, signal, at)
    _write(memory, out, known, position, certainty)
    interval = position - memory.last if memory.lost < REFRACTORY else np.nan
    if interval < LONGEST_RR:
        memory.intervals[memory.beats % INTERVALS] = interval
        memory.beats += 1
        filled = min(memory.beats, INTERVALS)
        memory.irregularity += 0.1 * (min(abs(interval / memory.rr - 1), 0.5) - memory.irregularity)
        memory.rr = rank(memory.intervals[:filled], filled // 2)
    for lead in range(signal.leads):
        height, usual, before = signal.envelope[lead, at], memory.height[lead], memory.last_height[lead]
        stepped = (
            usual == 0 or min(height, before) > GAIN_STEP * usual or GAIN_STEP * max(height, before) < usual
        )
        memory.height[lead] = height if stepped else usual * (1 + 0.5 * contrast(height, usual))
        memory.last_height[lead] = height
        copy(qrs_at(signal, lead, at), memory.last_shape[lead])
    memory.mean_certainty += 0.1 * (certainty - memory.mean_certainty)
    memory.last, memory.last_rr_s, memory.last_certainty = position, interval / RATE, certainty
    memory.waiting, memory.lost, memory.doubted_certainty, memory.refused = True, 0, 0.0, 0


@kernel
def _consider(memory: Record, signal: Record, network: Record, out: np.ndarray, known: int, at: int) -> None:
    shape, lag = match(memory, signal, at)
    certainty, tick = judge(memory, signal, network, at, shape, lag), at + signal.start
    if certainty >= (ACCEPT if tick - memory.last < LONGEST_RR else ACCEPT_ALONE):
        _accept(memory, signal, out, known, at, shape, lag, certainty)
        return
    memory.refused += 1
    timely = DOUBTED_RR[0] < (tick - memory.last) / memory.rr < DOUBTED_RR[1]
    if timely and certainty > max(DOUBT, memory.doubted_certainty):
        memory.doubted, memory.doubted_certainty = tick, certainty
        _write(memory, out, known, float(tick), certainty)  # it would be late if search-back took this one


@kernel
def _scan(
    memory_ref: RecordRef,
    signal_ref: RecordRef,
    network_ref: RecordRef,
    out: np.ndarray,
    log: np.ndarray,
    end: int,
) -> int:
    """Advance to tick `end`, and return the number of beats written."""
    memory, signal, network = memory_ref[0], signal_ref[0], network_ref[0]
    memory.written = 0
    strength = signal.strength
    for now in range(max(memory.now + 1, LOOK_AHEAD), end + 1):
        tick, known = now - LOOK_AHEAD, max(now, LEARNING)
        at = tick - signal.start
        memory.lost += int(signal.lost[0, at] & signal.lost[1, at])
        overdue = tick - memory.last > SEARCH_BACK_RR * memory.rr
        if memory.doubted_certainty > 0 and (overdue or tick - memory.doubted > SEARCH_BACK_WITHIN):
            back = memory.doubted - signal.start
            shape, lag = match(memory, signal, back)
            _accept(memory, signal, out, known, back, shape, lag, memory.doubted_certainty)
        if strength[at - 1] < strength[at] >= strength[at + 1] and _is_candidate(memory, signal, at):
            _consider(memory, signal, network, out, known, at)
            if memory.logged < len(log):
                log[memory.logged] = memory.candidate
                memory.logged += 1
        if memory.waiting and now - memory.last >= DEADLINE:
            _write(memory, out, known, np.nan, 0.0)
    memory.now = end
    return memory.written


@kernel
def _write_last(memory_ref: RecordRef, out: np.ndarray, end: int) -> int:
    _write(memory_ref[0], out, end, np.nan, 0.0)
    return memory_ref[0].written


def _lay_out(weights: Weights) -> np.ndarray:
    network = packed(weights, NETWORK)
    if len(network) != 1:
        raise ValueError(f"it holds {len(network)} networks, not one")
    return network


class PeakFinder(Stage):
    """Writes a BEAT row, still without shape or label, for each R peak in the signal."""

    SCRATCH = SCRATCH
    RINGS = dict.fromkeys(["intervals"], "beats")

    def __init__(self, networks: Networks, calibrated: bool) -> None:
        self._network = networks.laid_out("peaks", _lay_out)
        self._out = np.zeros(62 * RATE // (REFRACTORY - 10), BEAT)
        self.log = np.zeros(0, CANDIDATE)  # training sets a longer one, to collect the candidates
        self.memory = blank(MEMORY)
        self.memory["smallest_mv"] = SMALLEST_MV if calibrated else 1e-6
        self.memory["rr"] = self.memory["intervals"] = 0.8 * RATE
        self.memory["mean_certainty"] = 1
        self._learned = False
        self._forget_time()

    def _forget_time(self) -> None:
        memory = self.memory
        memory["now"], memory["waiting"], memory["doubted_certainty"], memory["refused"] = 0, False, 0, 0
        memory["last"], memory["lost"], memory["last_certainty"] = -memory["rr"], REFRACTORY, 0.5

    def _scan(self, signal: Record, end: int) -> int:
        return _scan(self.memory.base, signal.base, self._network, self._out, self.log, end)

    def push(self, signal: Record, end: int, final: bool = False) -> np.ndarray:
        """The beats that are known by tick `end`. The rows are reused by the next call."""
        if not self._learned:
            if end < LEARNING and not final:
                return self._out[:0]
            self._scan(signal, min(end, LEARNING))
            self._forget_time()
            self._learned = True
        written = self._scan(signal, end)
        if final:
            written = _write_last(self.memory.base, self._out, end)
        return self._out[:written]

    def restore(self, state: State, changed: frozenset[str] = frozenset()) -> None:
        super().restore(state, changed)
        self._learned = bool(self.memory["now"])
