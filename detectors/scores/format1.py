"""How a user's model of format 1 reads a beat: as release 0.1.0 did, within that release's limits."""

import math

import numpy as np

from detectors.scores import inputs, support
from detectors.scores.average import AverageBeat
from detectors.scores.models import Reading, ScoreModel
from detectors.window import Window

LOWEST_FS = 200  # for fragmentation


def read(model: ScoreModel, window: Window, average: AverageBeat | None) -> Reading | str:
    """The reading, or the reason why the signal cannot support a score."""
    if model.score == "fragmentation" and (reason := support.rate_too_low(window.fs, LOWEST_FS)):
        return reason
    if average is None:
        return support.NO_BEAT
    faults = [support.too_noisy(model.score, average, lead) for lead in range(2)]
    if reason := support.wrong_kind(model.score, average) or (faults[1] and faults[0]):
        return reason
    usable = [fault is None for fault in faults]
    if model.score == "fragmentation":
        each = model.run(inputs.shape_inputs(average.waveform[usable], float(average.source_fs)))
        return Reading(np.append(_either_lead(each[:, 0]), each[:, 1:].max(axis=0)), inputs.ANY)
    leads = support.model_leads(window.leads, usable, window.calibrated)
    smooth, mixing = inputs.low_passed(average.waveform), inputs.lead_channels(leads)
    seen = inputs.fibrosis_inputs(smooth[None], mixing[None], inputs.NO_WARP)
    return Reading(model.run(seen)[0], support.taken_as(leads))


def _either_lead(odds: np.ndarray) -> float:
    """Log odds that the first lead, the second or both are fragmented, from each lead's own."""
    if len(odds) == 1:
        return odds[0]
    return np.logaddexp(np.logaddexp(odds[0], odds[1]), odds[0] + odds[1]) - math.log(3)
