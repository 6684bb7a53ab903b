"""Everything that is measured on a window, for the intervals and for the network."""

import math
from typing import NamedTuple

import numpy as np

from detectors.conditions.shape import AREA, lead_features, measure_leads, mix_leads
from detectors.conditions.strips import Strips, cut_strips
from detectors.conditions.view import View, choose_view, smooth
from detectors.conditions.waves import Waves, delineate
from detectors.runtime.weights import Weights
from detectors.scores.average import AverageBeat
from detectors.window import Window

# The network is told how far the QRS and the QTc are past each of these.
QRS_STEPS_MS, QTC_STEPS_MS = (84, 92, 100, 108, 116, 130), (400, 430, 460, 490)
WHOLE_FEATURES = 16 + len(QRS_STEPS_MS) + len(QTC_STEPS_MS)


class Description(NamedTuple):
    view: View
    beat: np.ndarray  # the device's two leads, from `smooth`
    waves: Waves
    axis_deg: float | None  # None without two limb leads
    leads: np.ndarray  # (slots, LEAD_FEATURES)
    whole: np.ndarray  # (WHOLE_FEATURES,): what belongs to no one lead
    strips: Strips


def describe(window: Window, average: AverageBeat, delineator: Weights) -> Description:
    view = choose_view(window.leads, (average.beats_used[0] > 0, average.beats_used[1] > 0))
    beat = smooth(average.waveform)
    unknown = view.lead_set == "other"
    waves = delineate(mix_leads(beat, np.eye(2, dtype=np.float32), False, unknown), delineator)
    leads = mix_leads(beat, view.mix, unknown or not window.calibrated, unknown)
    measures = measure_leads(leads, waves.ms)
    axis_deg = frontal_axis(measures[0, AREA], measures[1, AREA]) if view.lead_set == "I,II" else None
    return Description(
        view,
        beat,
        waves,
        axis_deg,
        lead_features(leads, waves.ms, measures)["vector"],
        _whole(waves, average.rr_s if average.rr_s > 0 else 1.0, axis_deg),
        cut_strips(window.ecg, window.beats, view.mix),
    )


def frontal_axis(area_i: float, area_ii: float) -> float:
    """Degrees, from the net QRS areas of leads I and II, which lie 60° apart.

    >>> round(frontal_axis(1, 0)), round(frontal_axis(0, 1)), round(frontal_axis(1, 1))
    (-30, 90, 30)
    """
    return math.degrees(math.atan2((2 * area_ii - area_i) / math.sqrt(3), area_i))


def _whole(waves: Waves, rr_s: float, axis_deg: float | None) -> np.ndarray:
    p_onset, p_offset, onset, offset, t_offset = waves.ms.tolist()
    confidence = waves.confidence.tolist()
    pr, qrs, qt = onset - p_onset, offset - onset, t_offset - onset
    qtc = qt / rr_s ** (1 / 3)
    axis = math.radians(axis_deg or 0)
    frontal = (0, 0) if axis_deg is None else (math.cos(axis), math.sin(axis))
    return np.array(
        [
            *confidence,
            *frontal,
            confidence[0] * (pr - 160),
            confidence[0] * math.tanh((pr - 205) / 25),
            confidence[0] * (p_offset - p_onset - 100),
            qrs,
            *[math.tanh((qrs - step) / 6) for step in QRS_STEPS_MS],
            qt,
            qtc,
            *[math.tanh((qtc - step) / 20) for step in QTC_STEPS_MS],
            math.tanh((qt / math.sqrt(rr_s) - 460) / 40),
            (t_offset - offset) / math.sqrt(rr_s),
            math.log(rr_s),
        ],
        np.float32,
    )
