"""Each lead's fragmentation score, with the notches that it stands on.

The network has the last word, and the notches follow it: a lead at 0.5 or more always shows what was seen,
and a lead below that shows none, but for the two that a wide QRS may have.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from detectors.scores import inputs, support
from detectors.scores.average import R_INDEX, AverageBeat
from detectors.scores.evidence import (
    MS,
    NOTCH,
    PATTERNS,
    RIPPLE,
    WIDE_MS,
    das_plainness,
    find_notches,
    find_ripple,
    qrs_limits,
    roughness,
    tallest_spike,
)
from detectors.scores.models import ScoreModel
from detectors.signal.leads import canonical

LOWEST_FS = 125  # `holterd evaluate fragmentation` shows what happens below it
THRESHOLD = 0.5
# Shares of the QRS's height. Slow noise hides less than fast noise does.
NOISIEST, ROUGHEST = 0.1, 0.06
SPIKE = 0.33  # above the papers' largest burst. The network has learned to pass over smaller spikes
PLAIN_BLOCK_NOTCHES = 2


class Lead(NamedTuple):
    """One lead's averaged beat, measured."""

    name: str
    waveform: np.ndarray
    residual: np.ndarray
    height: float
    onset: int
    offset: int
    fault: str | None  # why it cannot be scored

    @property
    def upright(self) -> bool:
        """Whether its name says that an R wave points up."""
        return canonical(self.name) not in (None, "aVR")


class Verdict(NamedTuple):
    score: float | None
    features: np.ndarray | None
    notches: np.ndarray  # NOTCH rows, the plainest first
    pattern: str | None


def measure(name: str, average: AverageBeat, row: int, fs: float) -> Lead:
    waveform, residual = average.waveform[row], average.residual[row]
    height = inputs.qrs_height(waveform)
    onset, offset = qrs_limits(waveform, residual, height)
    fault = support.rate_too_low(fs, LOWEST_FS) or support.wrong_kind("fragmentation", average)
    if average.clipped[row]:
        fault = fault or support.CLIPPED
    elif average.noise_mv[row] > NOISIEST * height or roughness(residual, onset, offset) > ROUGHEST * height:
        fault = fault or "too much noise for fragmentation"
    elif tallest_spike(waveform) > SPIKE * height:
        fault = fault or "a pacing spike lies at the QRS"
    return Lead(name, waveform, residual, height, onset, offset, fault)


def width_ms(leads: Sequence[Lead]) -> int:
    """From the first onset to the last offset."""
    return (max(lead.offset for lead in leads) - min(lead.onset for lead in leads)) * MS


def assess(model: ScoreModel, leads: Sequence[Lead], source_fs: float, least_ms: float) -> list[Verdict]:
    """`least_ms` is the QRS's width in the analyzed leads: a block does not look wide in every lead."""
    fit = [lead for lead in leads if not lead.fault]
    features = iter(_features(model, fit, source_fs, least_ms) if fit else ())
    unscored = Verdict(None, None, np.zeros(0, NOTCH), None)
    return [unscored if lead.fault else _verdict(model, lead, next(features), least_ms) for lead in leads]


def _features(model: ScoreModel, leads: list[Lead], source_fs: float, least_ms: float) -> np.ndarray:
    waveforms = np.array([lead.waveform for lead in leads])
    if model.format == 1:
        return model.run(inputs.shape_inputs(waveforms, source_fs))
    residuals, upright = (
        np.array([lead.residual for lead in leads]),
        np.array([lead.upright for lead in leads]),
    )
    widths = np.full(len(leads), float(least_ms))
    return model.run(inputs.fragmentation_inputs(waveforms, residuals, source_fs, upright, widths))


def _verdict(model: ScoreModel, lead: Lead, features: np.ndarray, least_ms: float) -> Verdict:
    score = round(model.probability(features), 3)
    wide = max((lead.offset - lead.onset) * MS, least_ms) >= WIDE_MS
    found = find_notches(lead.waveform, lead.onset, lead.offset, lead.height, lead.upright)
    plainness = das_plainness(found, wide)
    if score < THRESHOLD:
        return Verdict(score, features, found[found["plainness"] >= 1][: PLAIN_BLOCK_NOTCHES * wide], None)
    shown = found[found["plainness"] >= min(plainness or 1, 1)]  # faint ones count if the network saw them
    if not plainness:
        shown = np.concatenate([find_ripple(lead.waveform, lead.onset, lead.offset, lead.height), shown])
    kinds = set(shown["pattern"].tolist())
    pattern = PATTERNS[shown["pattern"][0]] if len(kinds) == 1 or RIPPLE in kinds else "mixed"
    return Verdict(score, features, shown, pattern)


def fields(lead: Lead, verdict: Verdict, calibrated: bool) -> dict[str, Any]:
    """A lead's part of the score event."""
    notches = [
        {
            "at_ms": (at - R_INDEX) * MS,
            "depth_uv": round(1000 * depth * lead.height) if calibrated else None,
            "depth_percent": round(100 * depth, 1),
        }
        for at, depth, _, _ in sorted(verdict.notches.tolist())
    ]
    return {
        "lead": lead.name,
        "fragmentation": verdict.score,
        "reason": lead.fault,
        "pattern": verdict.pattern,
        "notch_count": len(notches),
        "notches": notches,
        "qrs_ms": (lead.offset - lead.onset) * MS,
    }
