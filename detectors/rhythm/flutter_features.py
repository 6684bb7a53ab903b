"""How regularly the baseline waves between the QRS complexes, which tells atrial flutter from AF.

Flutter repeats one wave about 300 times a minute. It shows in the autocorrelation of the signal's slope with
each QRS cut out. Where conduction varies, it shows better once the usual T wave has been taken away too.
"""

import numpy as np

from detectors.runtime.compiled import kernel
from detectors.runtime.intrinsics import add_stretches
from detectors.runtime.records import Record, features, record
from detectors.tables import RATE, V

STEP = 2  # ticks from point to point
LAGS, LONGEST = 40, 160  # points of the autocorrelation, and the most that one interval adds
BEFORE_R, AFTER_R, AFTER_V = 9, 12, 56  # ticks that are cut out; a PVC takes its T wave with it
T_POINTS, T_RATE = 32, 0.1  # of the usual T wave, and the share of it that a beat replaces
SHORTEST_CYCLE, LONGEST_CYCLE = 10, 18  # points: 375 to 208 a minute
FIBRILLATORY_CYCLE = 6  # points, from which to SHORTEST_CYCLE the waves are AF's
MEMORY_S = 2.5
FAINT = 0.008  # a slope at which the correlations are halved
SLOPE = 0.15  # in QRS heights over 32 ms, above which a slope counts less
LESSER_LEAD = 0.5  # share of the other lead's QRS, which stands in for a smaller one
WHOLE, WITHOUT_T = range(2)
POINTS = np.arange(LONGEST, dtype=np.int64)

WAVE_FEATURES = features(("likeness", 4), "cycle", "height", "faster", "other_lead")  # at each half cycle
FLUTTER_FEATURES = features(("whole", WAVE_FEATURES), ("without_t", WAVE_FEATURES))

# Rows 2 * lead + WHOLE and 2 * lead + WITHOUT_T are slopes. The last row is 1 where nothing was cut out.
ROWS, KEPT = 5, 4
WAVES = record(
    [
        ("points", "f4", (ROWS, LAGS + LONGEST)),  # the first LAGS are the end of the interval before
        ("sums", "f4", (ROWS, LAGS)),  # of products, the longest lag first
        ("likeness", "f4", (KEPT, LAGS)),  # those as correlations, by lag
        ("usual_t", "f4", (2, T_POINTS)),
        ("height", "f8", 2),
        ("last", "f8"),  # beat
        ("last_was_v", "?"),
        ("cycle_s", "f8"),  # of the most regular wave
    ]
)


@kernel
def _take_interval(state: Record, beat: Record, ecg: np.ndarray, start: int) -> int:
    """Fill in the points from the last beat to this one. Returns how many."""
    first, stop = int(state.last) // STEP, int(beat.position) // STEP
    count = min(stop - first, LONGEST)
    skipped, gone = stop - first - count, AFTER_V if state.last_was_v else AFTER_R
    begin = max(gone // STEP - skipped, 0) if beat.rr_s > 0 and (stop - count) * STEP - start > 2 else count
    end = count - (2 * BEFORE_R if beat.label == V else BEFORE_R) // STEP
    for row in range(ROWS):
        for k in range(count):
            state.points[row, LAGS + k] = row == KEPT and begin <= k < end
    for lead in range(2):
        if beat.label != V or not state.height[lead]:
            state.height[lead] += (beat.amplitude[lead] - state.height[lead]) * (
                T_RATE if state.height[lead] else 1
            )
        if not state.height[lead] > 0:
            continue
        scale, usual = (
            np.float32(0.5 / max(state.height[lead], LESSER_LEAD * state.height[1 - lead])),
            state.usual_t[lead],
        )
        for k in range(begin, end):
            i = (stop - count + k) * STEP - start
            slope = scale * (ecg[lead, i + 2] + ecg[lead, i + 1] - ecg[lead, i - 2] - ecg[lead, i - 3])
            rest = slope / (np.float32(1) + abs(slope) * np.float32(1 / SLOPE))
            state.points[2 * lead + WHOLE, LAGS + k] = rest
            if k + skipped < T_POINTS:
                rest -= usual[k + skipped]
                usual[k + skipped] += np.float32(T_RATE) * rest
            state.points[2 * lead + WITHOUT_T, LAGS + k] = rest
    return count


@kernel
def _correlate(state: Record, count: int) -> None:
    kept = np.float32(np.exp(-count * STEP / RATE / MEMORY_S))
    for row in range(ROWS):
        sums, points = state.sums[row], state.points[row]
        for j in range(LAGS):
            sums[j] *= kept
        add_stretches(points, 1, POINTS[:count], points[LAGS:], sums, LAGS)
        for j in range(LAGS):
            points[j] = points[count + j]
    pairs = state.sums[KEPT]
    for row in range(KEPT):
        scale = pairs[-1] / (state.sums[row, -1] + pairs[-1] * np.float32(FAINT**2) + np.float32(1e-12))
        for j in range(LAGS):  # a lag with few pairs is drawn towards 0
            state.likeness[row, LAGS - 1 - j] = scale * state.sums[row, j] / (pairs[j] + np.float32(8))


@kernel
def _at(likeness: np.ndarray, half_points: int) -> float:
    return 0.5 * (likeness[half_points // 2] + likeness[(half_points + 1) // 2])


@kernel
def _best_cycle(likeness: np.ndarray, shortest: int, longest: int) -> tuple[float, int]:
    """A wave is like itself after whole cycles, and unlike itself halfway between."""
    best, best_cycle = -np.inf, shortest
    for cycle in range(shortest, longest + 1):
        fit = likeness[cycle] + likeness[2 * cycle] - _at(likeness, cycle) - _at(likeness, 3 * cycle)
        if fit > best:
            best, best_cycle = fit, cycle
    return best / 2, best_cycle


@kernel
def _describe_row(state: Record, row: int, out: Record) -> tuple[float, int]:
    """The lead with the more regular wave, among the two of this row and its twin."""
    fit, cycle = _best_cycle(state.likeness[row], SHORTEST_CYCLE, LONGEST_CYCLE)
    other, other_cycle = _best_cycle(state.likeness[row + 2], SHORTEST_CYCLE, LONGEST_CYCLE)
    if not state.height[1] > 0:
        other = fit
    elif other > fit:
        row, fit, other, cycle = row + 2, other, fit, other_cycle
    for half in range(4):
        out.likeness[half] = 2 * _at(state.likeness[row], (half + 1) * cycle)
    size = np.sqrt(state.sums[row, -1] / (state.sums[KEPT, -1] + 1e-6))
    out.cycle, out.height, out.other_lead = (cycle - 14) / 4, 2 * (size - 0.03) / (size + 0.03), 2 * other
    out.faster = 2 * _best_cycle(state.likeness[row], FIBRILLATORY_CYCLE, SHORTEST_CYCLE - 1)[0]
    return fit, cycle


@kernel
def describe_waves(state: Record, beat: Record, ecg: np.ndarray, start: int, out: Record) -> None:
    _correlate(state, _take_interval(state, beat, ecg, start))
    state.last, state.last_was_v = beat.position, beat.label == V
    whole, without_t = _describe_row(state, WHOLE, out.whole), _describe_row(state, WITHOUT_T, out.without_t)
    state.cycle_s = (whole[1] if whole[0] > without_t[0] else without_t[1]) * STEP / RATE
