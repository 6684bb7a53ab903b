"""Walks along the tape: candidates, acceptance, search-back, and when a beat is handed on."""

import numpy as np

from detectors.beats.peaks.layout import (
    ACCEPT,
    APART,
    CANDIDATE,
    DEADLINE,
    DOUBT,
    LOOK_AHEAD,
    MEMORY,
    NETWORK,
    REFRACTORY,
    SEARCH_BACK_RR,
    SMALLEST_MV,
    THRESHOLD,
)
from detectors.beats.peaks.shapes import learn_p_wave, learn_shape, match, qrs_at
from detectors.beats.peaks.verdict import judge
from detectors.runtime.compiled import Box, Record, contrast, copy, extent, kernel, rank
from detectors.runtime.stage import Stage, blank
from detectors.runtime.weights import Networks, Weights, packed
from detectors.tables import BEAT, LEARNING, RATE, State


@kernel
def _is_candidate(memory: Record, tape: Record, at: int) -> bool:
    since = at + tape.start - memory.last
    if since < REFRACTORY:
        return False
    for k in range(2, APART + 1):
        if tape.strength[at - k] >= tape.strength[at] or tape.strength[at + k] > tape.strength[at]:
            return False
    for lead in range(tape.leads):
        usual = min(memory.height[lead], memory.last_height[lead])
        if since < 1.3 * memory.rr:  # a lead with a small QRS in much noise must show more
            threshold = min(max(THRESHOLD * usual, 2.5 * memory.floor[lead]), 0.35 * usual)
        else:
            threshold = THRESHOLD * usual / 7 if since < 2.5 * RATE else 0.0
        tall = tape.envelope[lead, at] > threshold and not tape.lost[lead, at]
        if tall and extent(tape.ecg[lead, at - 8 : at + 9]) > memory.smallest_mv:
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
    memory: Record, tape: Record, out: np.ndarray, known: int, at: int, shape: int, lag: int, certainty: float
) -> None:
    position = max(tape.start + learn_shape(memory, tape, at, shape, lag, certainty), 0.0)
    memory.common = np.argmax(memory.shape_weight)
    learn_p_wave(memory, tape, at)
    _write(memory, out, known, position, certainty)
    interval = position - memory.last if memory.lost < REFRACTORY else np.nan
    if interval < 4 * RATE:
        memory.intervals[memory.beats % 7] = interval
        memory.beats += 1
        filled = min(memory.beats, 7)
        memory.irregularity += 0.1 * (min(abs(interval / memory.rr - 1), 0.5) - memory.irregularity)
        memory.rr = rank(memory.intervals[:filled], filled // 2)
    for lead in range(tape.leads):
        height, usual, before = tape.envelope[lead, at], memory.height[lead], memory.last_height[lead]
        stepped = usual == 0 or min(height, before) > 8 * usual or 8 * max(height, before) < usual
        memory.height[lead] = height if stepped else usual * (1 + 0.5 * contrast(height, usual))
        memory.last_height[lead] = height
        copy(qrs_at(tape, lead, at), memory.last_shape[lead])
    memory.mean_certainty += 0.1 * (certainty - memory.mean_certainty)
    memory.last, memory.last_rr_s, memory.last_certainty = position, interval / RATE, certainty
    memory.waiting, memory.lost, memory.doubted_certainty, memory.refused = True, 0, 0.0, 0


@kernel
def _consider(memory: Record, tape: Record, network: Record, out: np.ndarray, known: int, at: int) -> None:
    shape, lag = match(memory, tape, at)
    certainty, tick = judge(memory, tape, network, at, shape, lag), at + tape.start
    if certainty >= ACCEPT:
        _accept(memory, tape, out, known, at, shape, lag, certainty)
        return
    memory.refused += 1
    if certainty > max(DOUBT, memory.doubted_certainty) and 0.6 < (tick - memory.last) / memory.rr < 1.4:
        memory.doubted, memory.doubted_certainty = tick, certainty
        _write(memory, out, known, float(tick), certainty)  # it would be late if search-back took this one


@kernel
def _scan(
    memory_box: Box, tape_box: Box, network_box: Box, out: np.ndarray, log: np.ndarray, end: int
) -> int:
    """Advance to tick `end`, and return the number of beats written."""
    memory, tape, network = memory_box[0], tape_box[0], network_box[0]
    memory.written = 0
    strength = tape.strength
    for now in range(max(memory.now + 1, LOOK_AHEAD), end + 1):
        tick, known = now - LOOK_AHEAD, max(now, LEARNING)
        at = tick - tape.start
        memory.lost += int(tape.lost[0, at] & tape.lost[1, at])
        overdue = tick - memory.last > SEARCH_BACK_RR * memory.rr
        if memory.doubted_certainty > 0 and (overdue or tick - memory.doubted > 1.5 * RATE):
            back = memory.doubted - tape.start
            shape, lag = match(memory, tape, back)
            _accept(memory, tape, out, known, back, shape, lag, memory.doubted_certainty)
        if strength[at - 1] < strength[at] >= strength[at + 1] and _is_candidate(memory, tape, at):
            _consider(memory, tape, network, out, known, at)
            if memory.logged < len(log):
                log[memory.logged] = memory.candidate
                memory.logged += 1
        if memory.waiting and now - memory.last >= DEADLINE:
            _write(memory, out, known, np.nan, 0.0)
    memory.now = end
    return memory.written


def _lay_out(weights: Weights) -> np.ndarray:
    network = packed(weights, NETWORK)
    if len(network) != 1:
        raise ValueError(f"it holds {len(network)} networks, not one")
    return network


class PeakFinder(Stage):
    """Writes a BEAT row, still without shape or label, for each R peak on the tape."""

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

    def _scan(self, tape: Record, end: int) -> int:
        return _scan(self.memory.base, tape.base, self._network, self._out, self.log, end)

    def push(self, tape: Record, end: int, final: bool = False) -> np.ndarray:
        """The beats that are known by tick `end`. The rows are reused by the next call."""
        if not self._learned:
            if end < LEARNING and not final:
                return self._out[:0]
            self._scan(tape, min(end, LEARNING))
            self._forget_time()
            self._learned = True
        written = self._scan(tape, end)
        if final:
            _write(self.memory, self._out, end, np.nan, 0.0)
            written = self.memory["written"]
        return self._out[:written]

    def restore(self, state: State) -> None:
        super().restore(state)
        self._learned = bool(self.memory["now"])
