"""Fragmentation in every lead of a recording that has more than two, and by region of the heart."""

from dataclasses import replace
from typing import Any

import numpy as np

from detectors.scores import fragmentation, support
from detectors.scores.average import average_beat
from detectors.scores.fragmentation import THRESHOLD
from detectors.scores.models import ScoreModel
from detectors.signal.leads import LIMB, canonical
from detectors.window import Window

REGIONS = {
    "antero-septal": ("V1", "V2", "V3", "V4"),
    "lateral": ("I", "aVL", "V5", "V6"),
    "inferior": ("II", "III", "aVF"),
}
# Leads that look at the heart from neighbouring directions. aVF lies between II and III.
NEIGHBOURS = {
    "antero-septal": (("V1", "V2"), ("V2", "V3"), ("V3", "V4")),
    "lateral": (("I", "aVL"), ("V5", "V6"), ("I", "V6")),
    "inferior": (("II", "aVF"), ("III", "aVF"), ("II", "III")),
}


def all_leads(
    model: ScoreModel, window: Window, analyzed: dict[int, dict[str, Any]], least_ms: float
) -> list[dict[str, Any]]:
    """Every lead's fields, and those of the limb leads that follow from I and II. The `analyzed` are kept."""
    signals = list(window.other_leads)
    recorded = (*zip(window.leads, window.raw.T, strict=False), *signals)
    standard = {canonical(name): signal for name, signal in recorded}
    if "I" in standard and "II" in standard:
        for name in ("III", "aVL", "aVF"):
            if name not in standard:
                signals.append((name, LIMB[name][0] * standard["I"] + LIMB[name][1] * standard["II"]))
    found = [analyzed.get(row) or _unread(name) for row, name in enumerate(window.leads)]
    for name, signal in signals:
        raw = np.column_stack([signal, np.full_like(signal, np.nan)])
        if average := average_beat(replace(window, leads=(name,), raw=raw, seconds=window.seconds[:0])):
            lead = fragmentation.measure(name, average, 0, window.fs)
            [verdict] = fragmentation.assess(model, [lead], average.source_fs, least_ms)
            found.append(fragmentation.fields(lead, verdict, window.calibrated))
        else:
            found.append(_unread(name))
    return found


def _unread(name: str) -> dict[str, Any]:
    nothing = dict.fromkeys(("fragmentation", "pattern", "qrs_ms"))
    return {"lead": name, "reason": support.NO_BEAT, "notch_count": 0, "notches": []} | nothing


def regions(leads: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """A region is as fragmented as the lesser lead of its most fragmented pair of neighbours.

    >>> scores = {"V1": 0.9, "V2": 0.1, "V3": 0.8, "II": 0.7, "aVF": 0.6, "I": 0.9}
    >>> found = regions([{"lead": lead, "fragmentation": score} for lead, score in scores.items()])
    >>> {name: region["fragmented"] for name, region in found.items()}
    {'antero-septal': False, 'lateral': None, 'inferior': True}
    """
    scores = {
        canonical(each["lead"]): each["fragmentation"] for each in leads if each["fragmentation"] is not None
    }
    found = {}
    for region, names in REGIONS.items():
        pairs = [min(scores[a], scores[b]) for a, b in NEIGHBOURS[region] if a in scores and b in scores]
        score = max(pairs, default=None)
        found[region] = {
            "fragmentation": score,
            "fragmented": None if score is None else score >= THRESHOLD,
            "leads": [name for name in names if scores.get(name, 0) >= THRESHOLD],
        }
    return found
