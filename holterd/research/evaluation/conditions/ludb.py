"""The wave boundaries that LUDB's cardiologists marked, reduced to one beat a lead."""

from functools import cache

import numpy as np

from detectors.conditions.waves import QRS_ONSET
from detectors.tables import RATE
from detectors.window import Window
from holterd.research.datasets import read_annotations

MS_PER_SAMPLE = 2


@cache
def marked_beats(record: str, lead: str) -> np.ndarray:
    """(beats, 5): each of BOUNDARIES in ms from the record's start, or NaN where none is marked."""
    notes = read_annotations("ludb", record, lead.lower())
    symbols, ms = ["", *notes.symbol, ""], np.pad(notes.sample * MS_PER_SAMPLE, 1)
    waves = [
        (
            symbols[i],
            ms[i - 1] if symbols[i - 1] == "(" else np.nan,
            ms[i + 1] if symbols[i + 1] == ")" else np.nan,
        )
        for i in range(len(symbols))
        if symbols[i] in ("p", "N", "t")
    ]
    none = ("", np.nan, np.nan)
    beats = [
        (*(before if before[0] == "p" else none)[1:], *wave[1:], (after if after[0] == "t" else none)[2])
        for before, wave, after in zip([none, *waves], waves, [*waves[1:], none], strict=False)
        if wave[0] == "N"
    ]
    return np.array(beats, float).reshape(-1, 5)


def _median(rows: np.ndarray) -> np.ndarray:
    """Of each column, or NaN if over half of it is."""
    return np.array([np.nanmedian(x) if 0 < len(x) <= 2 * np.isfinite(x).sum() else np.nan for x in rows.T])


def reference_waves(record: str, leads: tuple[str, ...], window: Window) -> np.ndarray:
    """(leads, 5): the median beat's boundaries in ms from the window's R peaks; NaN for an absent wave."""
    peaks_ms = np.append(window.beats["position"] * 1000 / RATE, np.inf)
    waves = []
    for lead in leads:
        beats = marked_beats(record, lead)
        onsets = beats[:, [QRS_ONSET]]
        nearest = peaks_ms[np.abs(np.nan_to_num(onsets) + 50 - peaks_ms).argmin(axis=1)]
        waves.append(_median(beats - onsets) + _median(onsets - nearest[:, None]))
    return np.array(waves)


def mean_waves(waves: np.ndarray) -> np.ndarray:
    """Each boundary's mean over the leads in which it is marked."""
    marked = np.isfinite(waves).sum(axis=0)
    return np.where(marked > 0, np.nansum(waves, axis=0) / np.maximum(marked, 1), np.nan)
