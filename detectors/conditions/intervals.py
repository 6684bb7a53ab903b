"""PR, QRS, QT, ST level and axis from the averaged beat, each null where its wave cannot be seen."""

from typing import Any

import numpy as np

from detectors.conditions.description import Description
from detectors.conditions.shape import P_MV, Q_MV, R_MV, S_MV, ST_MV, T_HIGH_MV, T_LOW_MV, measure_leads
from detectors.conditions.waves import BOUNDARIES
from detectors.scores.average import FS, R_INDEX, AverageBeat
from detectors.window import Window

FIELDS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "axis_deg", "st_mv")
SURE = 0.5  # confidence that a boundary needs
SURE_ALONE = 0.93  # and the end of T in a lone lead, where a low or biphasic wave runs on into U
LEAST_WAVE = 0.015  # height of a visible P or T, as a share of the QRS; it must also stand above the noise
LEAST_QRS_MS, LEAST_PR_MS, LEAST_ST_T_MS = 40, 60, 80


def no_intervals(leads: int, reason: str) -> dict[str, Any]:
    return {
        "intervals": dict.fromkeys(FIELDS) | {"st_mv": [None] * leads},
        "interval_reasons": dict.fromkeys(FIELDS, reason),
        "waves_ms": dict.fromkeys(BOUNDARIES),
    }


def measure_intervals(
    window: Window, average: AverageBeat, description: Description, fibrillating: bool
) -> dict[str, Any]:
    """The score event's `intervals`, `interval_reasons` and `waves_ms`."""
    p_onset, p_offset, onset, offset, t_offset = waves = description.waves.ms.tolist()
    sure = [confidence >= SURE for confidence in description.waves.confidence.tolist()]
    if not (sure[2] and sure[3] and offset - onset >= LEAST_QRS_MS):
        return no_intervals(len(window.leads), "the edges of the QRS complex are unclear")

    leads = measure_leads(description.beat, description.waves.ms).tolist()
    p_seen = t_seen = False
    for lead, noise_mv in zip(leads, average.noise_mv, strict=True):
        least_mv = max(LEAST_WAVE * (lead[R_MV] + max(lead[Q_MV], lead[S_MV])), 1.5 * noise_mv)
        p_seen |= lead[P_MV] > least_mv
        t_seen |= max(lead[T_HIGH_MV], lead[T_LOW_MV]) > least_mv
    last_seen_ms = (average.seen[1] - R_INDEX) * 1000 / FS

    reasons = {}
    if fibrillating:
        reasons["pr_ms"] = "atrial fibrillation and flutter have no P wave"
    elif not (p_seen and sure[0] and p_onset < p_offset < onset + 8 and onset - p_onset >= LEAST_PR_MS):
        reasons["pr_ms"] = "no P wave can be seen"
    t_seen &= all(average.beats_used) or description.waves.confidence[4] >= SURE_ALONE
    if not (t_seen and sure[4] and offset + LEAST_ST_T_MS <= t_offset <= last_seen_ms):
        reasons["qt_ms"] = reasons["qtc_ms"] = "the end of the T wave cannot be seen"
    elif np.isnan(average.rr_s):
        reasons["qtc_ms"] = "the heart rate is unknown"
    if description.axis_deg is None:
        reasons["axis_deg"] = "needs two readable limb leads"

    qt_ms = t_offset - onset
    values = (
        onset - p_onset,
        offset - onset,
        qt_ms,
        qt_ms / average.rr_s ** (1 / 3),
        description.axis_deg or 0,
    )
    intervals: dict[str, Any] = {
        field: None if field in reasons else round(value)
        for field, value in zip(FIELDS, values, strict=False)
    }
    intervals["st_mv"] = [
        round(leads[lead][ST_MV], 3) if window.calibrated and average.beats_used[lead] else None
        for lead in range(len(window.leads))
    ]
    if None in intervals["st_mv"]:
        reasons["st_mv"] = (
            "a lead is unreadable" if window.calibrated else "needs true voltage: give the gain"
        )
    shown = ["pr_ms" not in reasons] * 2 + [True, True, "qt_ms" not in reasons]
    marks = {
        name: round(ms) if seen else None for name, ms, seen in zip(BOUNDARIES, waves, shown, strict=True)
    }
    return {"intervals": intervals, "interval_reasons": reasons, "waves_ms": marks}
