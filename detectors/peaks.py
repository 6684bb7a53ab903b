"""R peaks, found online from one or two leads.

The frame is Pan and Tompkins': band-pass, envelope, adaptive threshold, refractory time and search-back.
It departs from them in the decision. The threshold is low and only names candidates; a small network then
judges each from its shape, its surroundings, the patient's recent QRS shapes and the rhythm, and that is
what rejects T waves and noise. Every input is a ratio, so gain and polarity do not matter.
"""

import numpy as np

from detectors.compiled import (
    Box,
    Record,
    contrast,
    copy,
    dense,
    dense_relu,
    extent,
    kernel,
    pool,
    rank,
    sigmoid,
    vertex,
)
from detectors.simd import moments
from detectors.stage import Stage, blank
from detectors.tables import BEAT, LEARNING, RATE, State

LOOK_AHEAD = 44  # ticks from a candidate to its verdict; with the filters' delay, under half a second
APART = 9  # a candidate is the strongest point within this many ticks
REFRACTORY = 23
DEADLINE = 330  # a beat waits no longer than this for the next one
THRESHOLD = 0.14  # of the recent beats' envelope; far less once a beat is overdue
SMALLEST_MV = 0.03
ACCEPT, DOUBT, SURE = 0.4, 0.2, 0.9  # a doubted candidate is taken by search-back if no beat follows
SEARCH_BACK_RR = 1.66
SHAPES, SHAPE, LAG = 4, 24, 3  # remembered QRS shapes, their length, and the misalignment allowed

LEAD_INPUTS, CONTEXT_INPUTS = 99, 16
NETWORK = np.dtype(
    [
        ("lead_1", "f4", (LEAD_INPUTS + 1, 48)),
        ("lead_2", "f4", (49, 32)),
        ("joint", "f4", (64 + CONTEXT_INPUTS + 1, 48)),
        ("verdict", "f4", (49, 1)),
    ],
    align=True,
)
CANDIDATE = np.dtype(
    [
        ("per_lead", "f4", (2, LEAD_INPUTS)),
        ("context", "f4", CONTEXT_INPUTS),
        ("leads", "i8"),  # rows of per_lead in use: leads that show something here
        ("tick", "i8"),
        ("certainty", "f8"),
    ],
    align=True,
)
MEMORY = np.dtype(
    [
        ("now", "i8"),  # ticks seen; 0 until learning is over
        ("smallest_mv", "f8"),
        ("beats", "i8"),
        ("last", "f8"),  # position of the latest beat
        ("last_certainty", "f8"),
        ("last_rr_s", "f8"),
        ("last_height", "f4", 2),
        ("last_shape", "f4", (2, SHAPE)),
        ("waiting", "?"),  # the latest beat is not written yet
        ("lost", "i8"),  # ticks since then without any lead
        ("intervals", "f4", 7),
        ("rr", "f8"),  # their median, in ticks
        ("irregularity", "f8"),
        ("mean_certainty", "f8"),
        ("height", "f4", 2),  # of the envelope at recent beats
        ("trust", "f4", 2),  # how well recent beats matched a shape in each lead
        ("shapes", "f4", (SHAPES, 2, SHAPE)),
        ("shape_weight", "f4", SHAPES),
        ("common", "i8"),  # the shape of most weight
        ("shape_r", "f8", SHAPES),  # where in each shape the R peak lies
        ("p_wave", "f4", (2, SHAPE)),  # what usually comes just before a beat, and is none itself
        ("doubted", "i8"),  # tick of the best candidate refused since the latest beat
        ("doubted_certainty", "f8"),
        ("refused", "i8"),
        ("written", "i8"),
        ("logged", "i8"),
        # Working space.
        ("candidate", CANDIDATE),
        ("floor", "f4", 2),
        ("lead_weight", "f4", 2),
        ("fits", "f4", (SHAPES, 2 * LAG + 1, 3)),  # correlation in each lead, and their weighted mean
        ("hidden", "f4", 48),
        ("encoded", "f4", (2, 32)),
        ("joined", "f4", 64 + CONTEXT_INPUTS),
        ("logit", "f4", 1),
    ],
    align=True,
)


@kernel
def _cosine(a: np.ndarray, b: np.ndarray) -> float:
    _, _, aa, bb, ab = moments(a, b)
    return ab / np.sqrt(np.float64(aa) * bb + 1e-60)


@kernel
def _energy(x: np.ndarray) -> float:
    return moments(x, x)[2]


@kernel
def _qrs(tape: Record, lead: int, at: int) -> np.ndarray:
    return tape.band[lead, at - SHAPE // 2 : at + SHAPE // 2]


@kernel
def _floor(envelope: np.ndarray, at: int) -> float:
    """The envelope's level between beats: its harmonic mean over the last second."""
    around, total = envelope[at - 97 : at + 31], np.float32(0)
    guard = np.float32(0.02) * envelope[at] + np.float32(1e-20)
    for i in range(128):
        total += np.float32(1) / (around[i] + guard)
    return 128 / total


@kernel
def _match(memory: Record, tape: Record, at: int) -> tuple[int, int]:
    """Compare the QRS band here with each remembered shape; return the best shape and its lag's index."""
    for lead in range(2):
        memory.floor[lead] = _floor(tape.envelope[lead], at)
        clarity = tape.envelope[lead, at] / memory.floor[lead]
        memory.lead_weight[lead] = min(clarity, 12.0) ** 2 * (0.1 + memory.trust[lead]) ** 2
    share = memory.lead_weight[0] / (memory.lead_weight[0] + memory.lead_weight[1] + 1e-30)
    best, best_shape, best_lag = -9.0, 0, LAG
    for turn in range(SHAPES):
        k = (memory.common + turn) % SHAPES
        favour = 0.1 * np.sqrt(memory.shape_weight[k])
        if 1 + favour > best:
            for lag in range(2 * LAG + 1):
                fit = memory.fits[k, lag]
                for lead in range(tape.leads):
                    fit[lead] = _cosine(memory.shapes[k, lead], _qrs(tape, lead, at + lag - LAG))
                fit[2] = share * fit[0] + (1 - share) * fit[1]
                if fit[2] + favour > best:
                    best, best_shape, best_lag = fit[2] + favour, k, lag
    return best_shape, best_lag


@kernel
def _best_cosine(shape: np.ndarray, tape: Record, lead: int, at: int) -> float:
    best = -1.0
    for lag in range(-2, 3):
        best = max(best, _cosine(shape, _qrs(tape, lead, at + lag)))
    return best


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
    matched, qrs = memory.shapes[shape, lead], _qrs(tape, lead, at)
    out[0] = 2 * contrast(height, usual)
    out[1] = 2 * contrast(height, memory.last_height[lead])
    out[2] = 2 * contrast(height, tallest)
    out[3] = 2 * contrast(4 * floor, height)
    out[4] = 2 * contrast(4 * floor, usual)
    out[5] = 2 * memory.fits[shape, lag, lead] ** 3
    out[6] = 2 * common_fit**3
    out[7] = 2 * contrast(_energy(qrs), _energy(matched))
    out[8] = 2 * _best_cosine(memory.last_shape[lead], tape, lead, at) ** 3
    out[9] = 2 * _best_cosine(memory.shapes[memory.common, lead], tape, lead, min(rival, at + 22)) ** 3
    out[10] = 2 * contrast(envelope[rival], usual)
    out[11] = 2 * memory.trust[lead]
    out[12] = tape.lost[lead, at - 20] + tape.lost[lead, at - 6]
    out[13] = tape.lost[lead, at + 20] + tape.lost[lead, at + 6]
    out[14] = 2 * contrast(extent(tape.ecg[lead, at - 12 : at + 13]), 5 * height)
    out[15] = 2 * contrast(height, 0.15 * usual)
    out[16] = 2 * _best_cosine(memory.p_wave[lead], tape, lead, at) ** 3
    out[17] = 2 * contrast(_energy(qrs), 3 * _energy(memory.p_wave[lead]))
    out[18] = 2 * contrast(_energy(qrs), 0.1 * _energy(memory.shapes[memory.common, lead]))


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
    pool(memory.encoded, candidate.leads, memory.joined)
    copy(candidate.context, memory.joined[64:])
    dense_relu(network.joint, memory.joined, memory.hidden)
    dense(network.verdict, memory.hidden, memory.logit)
    return sigmoid(memory.logit[0])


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
def _judge(memory: Record, tape: Record, network: Record, at: int, shape: int, lag: int) -> float:
    """The probability that the candidate at this index of the tape is a beat."""
    candidate = memory.candidate
    rival = 12 + np.argmax(tape.strength[at + 12 : at + 31])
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
def _learn_shape(memory: Record, tape: Record, at: int, shape: int, lag: int, certainty: float) -> float:
    """Fold a beat into the remembered shapes, and return its R peak as an index of the tape."""
    fits = memory.fits[shape]
    for lead in range(tape.leads):
        memory.trust[lead] += 0.15 * (max(fits[lag, lead], 0.0) ** 2 - memory.trust[lead])
    for k in range(SHAPES):
        memory.shape_weight[k] *= 1 - 0.03 * certainty
    if fits[lag, 2] < 0.85:
        r = _sharpest(memory, _qrs(tape, 0, at), _qrs(tape, 1, at), 0.0)
        if certainty > SURE:
            shape = np.argmin(memory.shape_weight)
            memory.shape_weight[shape], memory.shape_r[shape] = 0.03, r
            for lead in range(tape.leads):
                copy(_qrs(tape, lead, at), memory.shapes[shape, lead])
        return at - SHAPE // 2 + r
    shift = lag - LAG + (vertex(fits[lag - 1, 2], fits[lag, 2], fits[lag + 1, 2]) if 0 < lag < 2 * LAG else 0)
    position = at + shift - SHAPE // 2 + memory.shape_r[shape]
    shift *= 0.8  # a pull towards the envelope's peak keeps the shape from drifting out of reach
    whole = int(np.floor(shift))
    memory.shape_weight[shape] += 0.03 * certainty
    for lead in range(tape.leads):
        known = memory.shapes[shape, lead]
        qrs, later = _qrs(tape, lead, at + whole), _qrs(tape, lead, at + whole + 1)
        size = _energy(known) / (_energy(qrs) + 1e-30)  # keeps one huge artefact from taking over
        rate = 0.12 * certainty * (max(fits[lag, lead], 0.4) ** 2) * (min(2 * np.sqrt(size), 1.0) or 1.0)
        for i in range(SHAPE):
            known[i] += rate * (qrs[i] + (shift - whole) * (later[i] - qrs[i]) - known[i])
    r = _sharpest(memory, memory.shapes[shape, 0], memory.shapes[shape, 1], memory.shape_r[shape])
    memory.shape_r[shape] = r
    return position


@kernel
def _learn_p_wave(memory: Record, tape: Record, at: int) -> None:
    """In heart block P waves come alone and on time, and are known by this likeness."""
    before = at - 34 + np.argmax(tape.strength[at - 34 : at - 14])
    if 2 * tape.strength[before] < tape.strength[at]:
        for lead in range(tape.leads):
            known, wave = memory.p_wave[lead], _qrs(tape, lead, before)
            rate = 0.1 * (min(3 * np.sqrt(_energy(known) / (_energy(wave) + 1e-30)), 1.0) or 1.0)
            for i in range(SHAPE - 4):  # the rest may reach the QRS
                known[i] += rate * (wave[i] - known[i])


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
    position = max(tape.start + _learn_shape(memory, tape, at, shape, lag, certainty), 0.0)
    memory.common = np.argmax(memory.shape_weight)
    _learn_p_wave(memory, tape, at)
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
        copy(_qrs(tape, lead, at), memory.last_shape[lead])
    memory.mean_certainty += 0.1 * (certainty - memory.mean_certainty)
    memory.last, memory.last_rr_s, memory.last_certainty = position, interval / RATE, certainty
    memory.waiting, memory.lost, memory.doubted_certainty, memory.refused = True, 0, 0.0, 0


@kernel
def _consider(memory: Record, tape: Record, network: Record, out: np.ndarray, known: int, at: int) -> None:
    shape, lag = _match(memory, tape, at)
    certainty, tick = _judge(memory, tape, network, at, shape, lag), at + tape.start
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
            shape, lag = _match(memory, tape, back)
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


class PeakFinder(Stage):
    """Writes a BEAT row, still without shape or label, for each R peak on the tape."""

    def __init__(self, network: Box, calibrated: bool) -> None:
        self._network = network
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
