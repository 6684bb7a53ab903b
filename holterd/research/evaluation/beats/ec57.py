"""Beat-by-beat comparison with reference annotations, as ANSI/AAMI EC57 lays it down."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from detectors.tables import Event

MATCH_S = 0.15
LEARNING_S = 300.0
ABSENT = "O"  # stands for the missing partner of a missed or false beat
SYMBOLS = {"N": "NLRB", "S": "AaJSjen", "V": "VrE", "F": "F", "Q": "Q/f?"}
_CLASS = {symbol: name for name, symbols in SYMBOLS.items() for symbol in symbols}

Confusion = Counter[tuple[str, str]]  # by reference class and class found


class Beats(NamedTuple):
    samples: np.ndarray
    classes: np.ndarray  # of letters
    unscored: tuple[tuple[float, float], ...] = ()  # spans of ventricular flutter or fibrillation

    def scored(self, samples: np.ndarray) -> np.ndarray:
        keep = np.ones(len(samples), bool)
        for first, last in self.unscored:
            keep &= (samples < first) | (samples > last)
        return keep


class Pairs(NamedTuple):
    """Every beat of either side once, in order of time."""

    samples: np.ndarray
    expected: np.ndarray
    found: np.ndarray

    def confusion(self) -> Confusion:
        return Counter(zip(self.expected.tolist(), self.found.tolist(), strict=True))


def read_reference(record: Path) -> Beats:
    annotation = wfdb.rdann(str(record), "atr")
    samples, symbols = annotation.sample, np.array(annotation.symbol)
    starts, ends = samples[symbols == "["], np.append(samples[symbols == "]"], np.inf)
    spans = tuple((float(start), float(ends[ends.searchsorted(start)])) for start in starts)
    is_beat = np.isin(symbols, list(_CLASS))
    return Beats(samples[is_beat], np.array([_CLASS[symbol] for symbol in symbols[is_beat]], "U1"), spans)


def beats_of(events: Iterable[Event]) -> Beats:
    beats = [event for event in events if event["type"] == "beat"]
    return Beats(np.array([b["sample"] for b in beats], int), np.array([b["label"] for b in beats], "U1"))


def partners(reference: np.ndarray, found: np.ndarray, reach: float) -> np.ndarray:
    """For each reference beat the index of its found beat, or -1. The closest pairs are made first."""
    low, high = found.searchsorted(reference - reach), found.searchsorted(reference + reach, "right")
    mine = np.repeat(np.arange(len(reference)), high - low)
    theirs = low[mine] + np.arange(len(mine)) - mine.searchsorted(mine)
    order = np.argsort(np.abs(found[theirs] - reference[mine]), kind="stable")
    partner, taken = [-1] * len(reference), set()
    for i, j in zip(mine[order].tolist(), theirs[order].tolist(), strict=True):
        if partner[i] < 0 and j not in taken:
            partner[i] = j
            taken.add(j)
    return np.array(partner, int)


def compare(reference: Beats, found: Beats, fs: float, start_s: float = LEARNING_S) -> Pairs:
    partner = partners(reference.samples, found.samples, round(MATCH_S * fs))
    extra = np.setdiff1d(np.arange(len(found.samples)), partner)
    samples = np.concatenate([reference.samples, found.samples[extra]])
    expected = np.concatenate([reference.classes, np.full(len(extra), ABSENT)])
    given = np.concatenate([np.append(found.classes, ABSENT)[partner], found.classes[extra]])
    keep = np.flatnonzero((samples >= start_s * fs) & reference.scored(samples))
    keep = keep[np.argsort(samples[keep], kind="stable")]
    return Pairs(samples[keep], expected[keep], given[keep])


def figures(confusion: Confusion) -> dict[str, float | None]:
    """Sensitivity and positive predictivity in percent. A fusion beat found as V is no false V."""

    def percent(hit: tuple[str, str], miss: tuple[str, str]) -> float | None:
        hits, misses = (sum(confusion[e, f] for e in rows for f in columns) for rows, columns in (hit, miss))
        return round(100 * hits / (hits + misses), 2) if hits + misses else None

    beat = "NSVFQ"
    return {
        "beats": sum(count for (expected, _), count in confusion.items() if expected != ABSENT),
        "qrs_se": percent((beat, beat), (beat, ABSENT)),
        "qrs_pp": percent((beat, beat), (ABSENT, beat)),
        "v_se": percent(("V", "V"), ("V", "NSFQO")),
        "v_pp": percent(("V", "V"), ("NSO", "V")),
        "s_se": percent(("S", "S"), ("S", "NVFQO")),
        "s_pp": percent(("S", "S"), ("NVFO", "S")),
    }
