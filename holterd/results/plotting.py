"""A stretch of a recording on ECG paper, in rows of ten seconds."""

import io
import math

import numpy as np
from matplotlib.figure import Figure

from detectors.errors import InputError
from holterd.report.blocks import Canvas
from holterd.report.excerpts import MARGIN_S, level
from holterd.report.strip import MM_PER_INCH, PULSE_MM, draw_strip, strip_size_mm
from holterd.report.style import MUTED, styled
from holterd.summary.summary import Summary

ROW_S, LONGEST_S, CAPTION_MM, BORDER_MM = 10, 300, 6, 2


class Paper(Figure):
    """A notebook shows it without pyplot."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def plot(summary: Summary, start_s: float, seconds: float) -> Figure:
    subject, fs = summary.subject, summary.subject.fs
    if not subject.first / fs <= start_s < subject.end / fs:
        raise InputError(
            f"start_s must lie in the recording, from {subject.first / fs:g} to {subject.end / fs:g} s"
        )
    if not 0.1 <= seconds <= LONGEST_S:
        raise InputError(f"seconds must be from 0.1 to {LONGEST_S}")
    first, margin, row = round(start_s * fs), round(MARGIN_S * fs), round(min(seconds, ROW_S) * fs)
    end = min(first + round(seconds * fs), subject.end)
    rows = max(math.ceil((end - first) / row - 0.01), 1)
    [signal] = subject.read([(first - margin, first + rows * row + margin)])
    signal = level(signal * (subject.mv_per_unit or 1), fs)[margin:-margin]
    signal[end - first :] = np.nan
    width, height = strip_size_mm(row / fs, len(subject.leads))
    width += PULSE_MM
    with styled():
        across, down = width + 2 * BORDER_MM, rows * (height + CAPTION_MM) + BORDER_MM
        figure = Paper(figsize=(across / MM_PER_INCH, down / MM_PER_INCH), dpi=110)
        for number in range(rows):
            canvas, left = (
                Canvas(figure, BORDER_MM, BORDER_MM + number * (height + CAPTION_MM)),
                first + number * row,
            )
            shown = summary.between(left, min(left + row, end))
            beats = summary.beats[shown]
            scale = draw_strip(
                canvas.axes(0, 0, width, height),
                signal[number * row : (number + 1) * row],
                fs,
                subject.leads,
                zip((beats["sample"] - left).tolist(), beats["label"].tolist(), strict=True),
                calibrated=subject.mv_per_unit is not None,
                annotated=True,
                unrated=(beats["sample"][np.isnan(summary.rr_ms[shown])] - left).tolist(),
            )
            canvas.text(PULSE_MM, height + 3.2, f"{subject.clock(left)} ({left / fs:.6g} s)", color=MUTED)
            canvas.text(width, height + 3.2, scale, color=MUTED, ha="right")
    return figure
