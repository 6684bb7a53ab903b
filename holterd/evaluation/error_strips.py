"""Draws a record's labelling errors as ECG strips."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from holterd.evaluation.beats import Result, errors, read_record
from holterd.evaluation.ec57 import ABSENT
from holterd.report.strip import MM_PER_INCH, draw_strip, strip_size_mm

STRIPS, STRIP_S, CAPTION_MM = 5, 10, 6


def draw_errors(result: Result, path: Path) -> None:
    """The strips that hold the most errors, with the engine's labels above and the reference's below."""
    (samples, fs, leads), _ = read_record(result.record)
    samples, leads, pairs, length = samples[:, :2], leads[:2], result.pairs, int(STRIP_S * fs)
    strips, counts = np.unique(pairs.samples[errors(pairs)] // length, return_counts=True)
    chosen = np.sort(strips[np.argsort(-counts, kind="stable")[:STRIPS]])
    width, height = strip_size_mm(STRIP_S, len(leads))
    total = (height + CAPTION_MM) * len(chosen)
    figure = Figure(figsize=(width / MM_PER_INCH, total / MM_PER_INCH), dpi=130)
    for row, first in enumerate(chosen * length):
        axes = figure.add_axes((0, 1 - (row + 1) / len(chosen), 1, height / total))
        inside = (pairs.samples >= first) & (pairs.samples < first + length)
        found, expected = (
            [
                (at - first, label)
                for at, label in zip(pairs.samples[inside], side[inside], strict=True)
                if label != ABSENT
            ]
            for side in (pairs.found, pairs.expected)
        )
        scale = draw_strip(axes, samples[first : first + length], fs, leads, found, reference=expected)
        minute, second = divmod(round(first / fs), 60)
        caption = f"{result.record} at {minute}:{second:02}: found above, reference below; {scale}"
        axes.set_title(caption, size=7, loc="left", x=0.005, pad=2, parse_math=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
