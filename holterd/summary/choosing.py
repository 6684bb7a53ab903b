"""Finding beats for review: by label, template and interval, and with the odd ones first."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from holterd.summary.subject import Subject
from holterd.summary.summary import SURE

Order = Literal["time", "prematurity", "confidence", "unlikeness", "pause"]
USUAL_INTERVALS = 8  # a beat is early beside the mean of so many before it
FEWEST_ALIKE = 5
CELL_MS, LONGEST_MS = 20, 2400  # of the plots of intervals; longer ones share the last cell
SHAPE_S, SHAPE_POINTS, MODEL_BEATS, READ_S = (-0.25, 0.35), 60, 40, 600


@dataclass(frozen=True)
class Filter:
    """Ranges include their start and not their end. Template -1 is no template."""

    label: str | None = None
    template: int | None = None
    doubtful: bool = False
    rr_from: float | None = None
    rr_to: float | None = None
    previous_from: float | None = None
    previous_to: float | None = None
    start: int | None = None
    stop: int | None = None

    def places(self, subject: Subject) -> np.ndarray:
        beats = subject.beats
        kept = np.ones(len(beats), bool)
        for name, wanted in (("label", self.label), ("template", self.template)):
            if wanted is not None:
                kept &= beats[name] == wanted
        if self.doubtful:
            kept &= (beats["confidence"] < SURE) & (beats["label"] == beats["original"])
            kept[kept] = ~np.isin(beats["sample"][kept], list(subject.review.beats))
        for values, low, high in (
            (beats["rr_ms"], self.rr_from, self.rr_to),
            (_previous(beats), self.previous_from, self.previous_to),
            (beats["sample"], self.start, self.stop),
        ):
            kept &= True if low is None else values >= low
            kept &= True if high is None else values < high
        return np.flatnonzero(kept)


def _previous(beats: np.ndarray) -> np.ndarray:
    return np.r_[np.nan, beats["rr_ms"]][:-1]


def prematurity(beats: np.ndarray) -> np.ndarray:
    """The share by which each interval is shorter than those before it."""
    rr_ms, pad = beats["rr_ms"], (USUAL_INTERVALS + 1, 0)
    totals, counts = (np.cumsum(np.pad(each, pad)) for each in (np.nan_to_num(rr_ms), np.isfinite(rr_ms)))
    total, count = (each[USUAL_INTERVALS:-1] - each[: len(rr_ms)] for each in (totals, counts))
    return 1 - rr_ms * count / np.where(count, total, np.nan)


def interval_cells(
    beats: np.ndarray, places: np.ndarray
) -> tuple[dict[str, list[int]], list[tuple[int, int, str, int]]]:
    """A histogram for each label, and the Poincaré plot as (previous, own, label, count), in cells."""
    size, labels = LONGEST_MS // CELL_MS, beats["label"][places]
    own, previous = (
        np.minimum(each[places] // CELL_MS, size - 1) for each in (beats["rr_ms"], _previous(beats))
    )
    histograms, cells = {}, []
    for label in "NQSV":
        chosen = (labels == label) & np.isfinite(own)
        histograms[label] = np.bincount(own[chosen].astype(int), minlength=size).tolist()
        pairs = (previous * size + own)[chosen & np.isfinite(previous)].astype(int)
        codes, counts = np.unique(pairs, return_counts=True)
        cells += [
            (code // size, code % size, label, count)
            for code, count in zip(codes.tolist(), counts.tolist(), strict=True)
        ]
    return histograms, cells


class Unlikeness:
    """One less a beat's correlation with its template's median shape. Each beat is measured once."""

    def __init__(self) -> None:
        self._samples, self._values = np.empty(0, np.int64), np.empty(0, np.float32)
        self._models: dict[int, np.ndarray] = {}

    def of(self, subject: Subject, beats: np.ndarray) -> np.ndarray:
        new = beats[~np.isin(beats["sample"], self._samples)]
        parts = np.split(new, np.flatnonzero(np.diff(new["sample"] // round(READ_S * subject.fs))) + 1)
        values = np.concatenate(
            [self._values, *(self._measure(subject, part) for part in parts if len(part))]
        )
        samples = np.r_[self._samples, new["sample"]]
        order = np.argsort(samples, kind="stable")
        self._samples, self._values = samples[order], values[order]
        return self._values[np.searchsorted(self._samples, beats["sample"])]

    def _measure(self, subject: Subject, beats: np.ndarray) -> np.ndarray:
        models = np.array([self._model(subject, template) for template in beats["template"].tolist()])
        return 1 - (_shapes(subject, beats["sample"]) * models).sum(axis=1).astype(np.float32)

    def _model(self, subject: Subject, template: int) -> np.ndarray:
        """A beat without a template, or nearly alone in it, is set beside all the others."""
        if template not in self._models:
            own = subject.beats["template"] == template
            samples = subject.beats["sample"][own | (template < 0 or own.sum() < FEWEST_ALIKE)]
            spread = samples[np.unique(np.linspace(0, len(samples) - 1, MODEL_BEATS).astype(int))]
            shapes = np.concatenate([_shapes(subject, sample[None]) for sample in spread])
            self._models[template] = _unit(np.median(shapes, axis=0))
        return self._models[template]


def _shapes(subject: Subject, samples: np.ndarray) -> np.ndarray:
    offsets = np.rint(np.linspace(*SHAPE_S, SHAPE_POINTS) * subject.fs).astype(int)
    first = int(samples[0] + offsets[0])
    [signal] = subject.read([(first, int(samples[-1] + offsets[-1]) + 1)])
    shapes = np.ma.masked_invalid(signal[samples[:, None] + offsets - first])
    return _unit((shapes - shapes.mean(axis=1, keepdims=True)).filled(0).reshape(len(samples), -1))


def _unit(shapes: np.ndarray) -> np.ndarray:
    return shapes / np.maximum(np.linalg.norm(shapes, axis=-1, keepdims=True), 1e-12)


def in_order(subject: Subject, places: np.ndarray, order: Order, unlikeness: Unlikeness) -> np.ndarray:
    """The most premature, the least sure, the most unlike or the longest interval first."""
    beats = subject.beats
    keys = {
        "time": lambda: places,
        "prematurity": lambda: -prematurity(beats)[places],
        "confidence": lambda: beats["confidence"][places],
        "unlikeness": lambda: -unlikeness.of(subject, beats[places]),
        "pause": lambda: -beats["rr_ms"][places],
    }
    return places[np.argsort(keys[order](), kind="stable")]
