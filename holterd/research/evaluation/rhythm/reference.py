"""The rhythm labels of the public databases, as spans in seconds."""

from typing import Any, NamedTuple

import numpy as np

FIBRILLATION = ("VF", "VFIB", "VFL")
UNREADABLE = ("NOISE",)
BEAT_SYMBOLS = tuple("NLRejAaJSVEF/fQBnr")


class Span(NamedTuple):
    start_s: float
    end_s: float


def reference_beats(annotations: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each beat's time in seconds, and whether it is ventricular."""
    symbols = np.array(annotations.symbol)
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    return annotations.sample[is_beat] / annotations.fs, np.isin(symbols[is_beat], ("V", "E", "r"))


def rhythm_spans(annotations: Any, rhythms: tuple[str, ...], length_s: float) -> list[Span]:
    """Where the rhythm is one of those named. Flutter between the marks `[` and `]` is named VF."""
    spans: list[Span] = []
    rhythm, began = "", None
    for sample, symbol, note in zip(
        annotations.sample, annotations.symbol, annotations.aux_note, strict=True
    ):
        if symbol == "+" and note.startswith("("):
            rhythm = note[1:].rstrip("\0")
        elif symbol == "[":
            rhythm = "VF"
        elif symbol == "]" and rhythm in FIBRILLATION:
            rhythm = ""
        if rhythm in rhythms and began is None:
            began = sample / annotations.fs
        elif rhythm not in rhythms and began is not None:
            spans.append(Span(began, sample / annotations.fs))
            began = None
    return spans if began is None else [*spans, Span(began, length_s)]


def within(spans: list[Span], times_s: np.ndarray) -> np.ndarray:
    """Which of the ascending times lie in a span.

    >>> within([Span(1, 3)], np.arange(5)).tolist()
    [False, True, True, False, False]
    """
    inside = np.zeros(len(times_s), bool)
    for span in spans:
        first, stop = np.searchsorted(times_s, span)
        inside[first:stop] = True
    return inside
