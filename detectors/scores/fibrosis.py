"""The fibrosis score of one averaged beat, or the reason why it is withheld.

Beside its network, a model holds these arrays:

    by_member      (members, hidden + 1): each member's own log odds, from its hidden values
    reversal       (members, hidden + 1, 2): the log odds that each lead is upside down
    usual_shapes   (time, components): what the beats that it learned from are made of
    strangest      the most of a lead that those components may leave unexplained
    placement_sd   how far the log odds move when the electrodes do
"""

import math
from typing import NamedTuple

import numpy as np

from detectors.minutes import heart_rate
from detectors.runtime.compiled import exact_kernel
from detectors.scores import inputs, support
from detectors.scores.average import AverageBeat
from detectors.scores.models import Reading, ScoreModel, logistic
from detectors.tables import MOTION, MUSCLE
from detectors.window import Window

FASTEST_BPM = 140  # of the faster ECGs that it learned from, nearly all are AF or flutter
# A lone lead of unknown place is a wearable's. It says least, and its score rises with exercise. With these
# log odds added, about half of the old infarcts in training still reach 0.5.
LONE_FASTEST_BPM, LONE_ODDS = 120, -0.45
MOST_RESTLESS = 0.5
RESTLESS_MV = 0.1  # a lead with a tiny QRS has a poor quality at rest too
SURELY_REVERSED = 1.0  # log odds. A few diseased hearts look more natural upside down
INTERVAL_SDS = 1.645  # 90%
SHAPE = slice(20, 72)  # of the network's inputs: from 104 ms before the QRS's centre to 312 ms after it


class Verdict(NamedTuple):
    reading: Reading
    interval: tuple[float, float]
    reversed: tuple[int, ...]  # the leads that were turned back


def restless(window: Window) -> float:
    """The share of the window's seconds in which motion or muscle noise spoils every lead."""
    return _restless(window.seconds, len(window.leads), window.calibrated)


@exact_kernel
def _restless(seconds: np.ndarray, leads: int, calibrated: bool) -> float:
    spoilt = 0
    for second in seconds:
        least_fault, noise_mv = second.quality[0], np.float32(0)
        for lead in range(leads):
            least_fault = min(least_fault, second.quality[lead])
            noise_mv = max(noise_mv, second.motion[lead], second.muscle[lead])
        if MUSCLE <= least_fault <= MOTION and (noise_mv >= np.float32(RESTLESS_MV) or not calibrated):
            spoilt += 1
    return spoilt / max(len(seconds), 1)


def assess(model: ScoreModel, window: Window, average: AverageBeat | None) -> Verdict | str:
    if average is None:
        return support.NO_BEAT
    first, _ = support.model_leads(window.leads, [True, False], window.calibrated)
    lone = len(window.leads) == 1 and first == inputs.ANY
    fastest_bpm = LONE_FASTEST_BPM if lone else FASTEST_BPM
    if reason := support.wrong_kind("fibrosis", average) or _unsupported(window, fastest_bpm):
        return reason
    smooth, arrays = inputs.low_passed(average.waveform), model.arrays
    strange = strangeness(shapes_of(smooth), arrays["usual_shapes"]) > arrays["strangest"]
    faults = [
        support.too_noisy("fibrosis", average, lead)
        or (support.CLIPPED if average.clipped[lead] else None)
        or ("the beat is unlike any that the model learned from" if strange[lead] else None)
        for lead in range(2)
    ]
    if all(faults):
        return str(faults[average.beats_used.index(max(average.beats_used))])

    leads = support.model_leads(window.leads, [fault is None for fault in faults], window.calibrated)
    mixing = inputs.shared_channels(leads)
    features = _run(model, smooth, mixing)
    upside_down = _outputs(features, arrays["reversal"]).mean(axis=0) @ mixing[len(inputs.NAMED) :]
    if turned := tuple(np.flatnonzero(upside_down > SURELY_REVERSED).tolist()):
        smooth[turned, :] *= -1
        features = _run(model, smooth, mixing)
    features[0] += LONE_ODDS * lone
    members = _outputs(features, arrays["by_member"][..., None])
    reach = INTERVAL_SDS * math.hypot(members.std(), arrays["placement_sd"])
    odds = model.log_odds(features)
    interval = logistic(odds - reach), logistic(odds + reach)
    return Verdict(Reading(features, support.taken_as(leads)), interval, turned)


def _unsupported(window: Window, fastest_bpm: int) -> str | None:
    """The model learned from people who lay still."""
    if not window.alerts.isdisjoint(("vt", "vf")):
        return "a ventricular rhythm"
    rate_bpm, fibrillating = heart_rate(window.beats) or 0, (window.af_burden or 0) >= 0.5
    if rate_bpm > fastest_bpm and not (fibrillating or "flutter" in window.alerts):
        return f"heart rate too high for fibrosis: {rate_bpm:.0f} a minute, and the limit is {fastest_bpm}"
    return "too much motion for fibrosis" if restless(window) > MOST_RESTLESS else None


def _run(model: ScoreModel, smooth: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    mixings = inputs.without_gain(smooth[None], mixing[None])
    return model.run(inputs.fibrosis_inputs(smooth[None], mixings, inputs.NO_WARP))[0]


def _outputs(features: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """(members, outputs) of a further last layer."""
    return (features[1:].reshape(len(layers), 1, -1) @ layers[:, :-1])[:, 0] + layers[:, -1]


def shapes_of(smooth: np.ndarray) -> np.ndarray:
    """(leads, time): each low-passed lead's QRS and T by themselves, at unit length."""
    count = len(smooth)
    mixings = inputs.shared_channels((inputs.ANY, None))[None, :, :1].repeat(count, axis=0)
    seen = inputs.fibrosis_inputs(smooth[:, None], mixings, inputs.NO_WARP.repeat(count, axis=0))
    shapes = seen[:, SHAPE, len(inputs.NAMED)]
    return shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-9)


def strangeness(shapes: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The share of each shape's power that the usual components do not explain."""
    return 1 - ((shapes @ usual) ** 2).sum(axis=1)
