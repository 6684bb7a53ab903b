"""What the averaged beat looks like in each lead, measured from its wave boundaries."""

import numpy as np

from detectors.conditions.view import LENGTH, MS, R_INDEX
from detectors.conditions.waves import P_OFFSET, P_ONSET, QRS_OFFSET, QRS_ONSET, T_OFFSET
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import squash
from detectors.runtime.records import count, features

# Columns of `measure_leads`. Heights are in mV from the level at the QRS onset.
R_MV, S_MV, Q_MV, Q_MS, R_MS, AREA, LATE_AREA, ST_MV, T_HIGH_MV, T_LOW_MV, P_MV, ZERO_MV = range(12)
MEASURES = 12
FEATURES = features(
    ("before_qrs", 22),  # three stretches on the clock
    ("from_onset", 20),
    ("after_qrs", 14),
    ("p_wave", 7),  # and three from boundary to boundary
    ("qrs", 14),
    ("st_t", 14),
    ("qrs_slope", 20),
    ("log_heights", 6),  # R, S, Q, the T wave up and down, and P
    "q_ms",
    "r_ms",
    "area",
    "late_area",
    "log_height",
    "r_share",
    "q_share",
    "st_level",
    "t_direction",
)
LEAD_FEATURES = count(FEATURES)

ST_AFTER_J_MS = 60
USUAL_QRS_MV = 1.0  # a lead of unknown gain is scaled to this height


@kernel
def _at(lead: np.ndarray, ms: float) -> float:
    position = min(max(R_INDEX + ms / MS, 0.0), LENGTH - 1.001)
    whole = int(position)
    return lead[whole] + (position - whole) * (lead[whole + 1] - lead[whole])


@kernel
def _index(ms: float) -> int:
    return min(max(round(R_INDEX + ms / MS), 0), LENGTH - 1)


@kernel
def _extremes(lead: np.ndarray, from_ms: float, to_ms: float) -> tuple[float, float]:
    low = high = lead[_index(from_ms)]
    for i in range(_index(from_ms), _index(to_ms) + 1):
        low, high = min(low, lead[i]), max(high, lead[i])
    return low, high


@kernel
def mix_leads(beat: np.ndarray, mix: np.ndarray, rescale: bool, upright: bool) -> np.ndarray:
    """The view's leads. `rescale` is for an unknown gain, and `upright` for an unknown polarity."""
    leads, tallest = np.empty((len(mix), LENGTH), np.float32), 1e-12
    for row in range(len(mix)):
        for i in range(LENGTH):
            leads[row, i] = mix[row, 0] * beat[0, i] + mix[row, 1] * beat[1, i]
        low, high = _extremes(leads[row], -80.0, 80.0)
        tallest = max(tallest, high - low)
        if upright and -low > high:
            for i in range(LENGTH):
                leads[row, i] = -leads[row, i]
    if rescale:
        for row in range(len(mix)):
            for i in range(LENGTH):
                leads[row, i] *= USUAL_QRS_MV / tallest
    return leads


@kernel
def measure_leads(leads: np.ndarray, waves_ms: np.ndarray) -> np.ndarray:
    """(leads, MEASURES). Areas are in mV·ms."""
    onset, offset = waves_ms[QRS_ONSET], waves_ms[QRS_OFFSET]
    measures = np.zeros((len(leads), MEASURES))
    for row in range(len(leads)):
        lead, out = leads[row], measures[row]
        zero = out[ZERO_MV] = (_at(lead, onset - 4) + _at(lead, onset - 12)) / 2
        low, high = _extremes(lead, onset, offset)
        risen = False
        for i in range(_index(onset), _index(offset) + 1):
            level, ms = lead[i] - zero, (i - R_INDEX) * MS
            risen = risen or level > 0.04 * (high - low)
            if not risen and level < -0.02 * (high - low):
                out[Q_MV], out[Q_MS] = max(out[Q_MV], -level), out[Q_MS] + MS
            if level > out[R_MV]:
                out[R_MV], out[R_MS] = level, ms - onset
            if risen:
                out[S_MV] = max(out[S_MV], -level)
            out[AREA] += level * MS
            if ms > offset - 40:
                out[LATE_AREA] += level * MS
        out[ST_MV] = _at(lead, offset + ST_AFTER_J_MS) - zero
        low, high = _extremes(lead, offset + 0.3 * (waves_ms[T_OFFSET] - offset), waves_ms[T_OFFSET])
        end = _at(lead, waves_ms[T_OFFSET])
        out[T_HIGH_MV], out[T_LOW_MV] = max(high - end, 0), max(end - low, 0)
        low, high = _extremes(lead, waves_ms[P_ONSET], waves_ms[P_OFFSET])
        out[P_MV] = high - low
    return measures


@kernel
def _sample(
    lead: np.ndarray, from_ms: float, to_ms: float, zero: float, unit: float, out: np.ndarray
) -> None:
    for i in range(len(out)):
        out[i] = squash((_at(lead, from_ms + (to_ms - from_ms) * i / (len(out) - 1)) - zero) / unit)


@kernel
def lead_features(leads: np.ndarray, waves_ms: np.ndarray, measures: np.ndarray) -> np.ndarray:
    """A FEATURES row for each lead: the beat sampled on the clock and wave by wave, then its measures."""
    onset, offset = waves_ms[QRS_ONSET], waves_ms[QRS_OFFSET]
    rows = np.empty(len(leads), FEATURES)
    for row in range(len(leads)):
        lead, out, measured = leads[row], rows[row], measures[row]
        zero, height = measured[ZERO_MV], measured[R_MV] + max(measured[S_MV], measured[Q_MV]) + 0.02
        _sample(lead, onset - 360, onset - 24, zero, 0.04, out.before_qrs)
        _sample(lead, onset, onset + 152, zero, 0.1, out.from_onset)
        _sample(lead, onset + 170, onset + 600, zero, 0.05, out.after_qrs)
        _sample(lead, waves_ms[P_ONSET], waves_ms[P_OFFSET], zero, 0.04, out.p_wave)
        _sample(lead, onset, offset, zero, 0.3 * height, out.qrs)
        _sample(lead, offset, waves_ms[T_OFFSET], zero, 0.05, out.st_t)
        for i in range(len(out.qrs_slope)):
            rise = _at(lead, onset + 8 * i + 4) - _at(lead, onset + 8 * i - 4)
            out.qrs_slope[i] = squash(rise / height * 20)
        for i, column in enumerate((R_MV, S_MV, Q_MV, T_HIGH_MV, T_LOW_MV, P_MV)):
            out.log_heights[i] = np.log(measured[column] + 0.02)
        out.q_ms, out.r_ms = measured[Q_MS], measured[R_MS]
        out.area, out.late_area = squash(measured[AREA] / 3), squash(measured[LATE_AREA])
        out.log_height, out.r_share, out.q_share = (
            np.log(height),
            measured[R_MV] / height,
            measured[Q_MV] / height,
        )
        out.st_level = squash(measured[ST_MV] / 0.03)
        out.t_direction = squash((measured[T_HIGH_MV] - measured[T_LOW_MV]) / height * 10)
    return rows
