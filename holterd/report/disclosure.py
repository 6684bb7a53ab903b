"""Full disclosure: all of the first analyzed lead, a quarter of an hour to a page."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from holterd.report.blocks import WIDTH, Block, Canvas, Drawing, Paragraph, Section
from holterd.report.excerpts import level
from holterd.report.strip import LABEL_COLOURS, TRACE
from holterd.report.style import MUTED, UNREADABLE
from holterd.summary.subject import Subject
from holterd.summary.summary import Summary

ROW_S, ROWS, ROW_MM, LEFT_MM = 30, 30, 8.0, 18.0
MM_PER_MV = 2.5


def disclosure_blocks(summary: Summary) -> list[Block]:
    """The signal is read as the pages are drawn, so they must be drawn once each, and in order."""
    subject = summary.subject
    row = round(ROW_S * subject.fs)
    pages = _pages(subject, ROWS * row)
    scale = f"{(WIDTH - LEFT_MM) / ROW_S:g} mm/s, " + (
        f"{MM_PER_MV:g} mm/mV" if subject.mv_per_unit else "not calibrated"
    )
    about = f"Lead {subject.analyzed_leads[0]}, {scale}. Beats other than N are labelled; grey is unreadable."
    blocks: list[Block] = [Section("Full disclosure", new_page=True), Paragraph(about, tone="note")]
    for first in range(subject.first, subject.end, ROWS * row):
        rows = min(ROWS, math.ceil((subject.end - first) / row))
        blocks.append(Drawing("", rows * ROW_MM + 2, partial(_draw, summary, pages, first, rows)))
    return blocks


def _pages(subject: Subject, size: int) -> Iterator[np.ndarray]:
    """Filled up with NaN, and without end."""
    lead, page, filled = subject.leads.index(subject.analyzed_leads[0]), np.full(size, np.nan), 0
    for piece in subject.pieces():
        values = piece[:, lead] if isinstance(piece, np.ndarray) else np.broadcast_to(np.nan, piece)
        while len(values):
            taken, values = values[: size - filled], values[size - filled :]
            page[filled : filled + len(taken)] = taken
            filled += len(taken)
            if filled == size:
                yield page
                page, filled = np.full(size, np.nan), 0
    while True:
        yield page
        page = np.full(size, np.nan)


def _draw(summary: Summary, pages: Iterator[np.ndarray], first: int, rows: int, canvas: Canvas) -> None:
    subject = summary.subject
    row = round(ROW_S * subject.fs)
    signal = level(next(pages)[: rows * row, None], subject.fs)[:, 0]
    present = np.abs(signal[np.isfinite(signal)])
    tallest = np.percentile(present, 99.5) if len(present) else 0
    gain = MM_PER_MV * subject.mv_per_unit if subject.mv_per_unit else ROW_MM / 2 / (tallest or 1)
    axes = canvas.axes(LEFT_MM, 0, WIDTH - LEFT_MM, rows * ROW_MM + 2)
    axes.set(xlim=(0, row), ylim=(rows * ROW_MM + 2, 0))
    axes.axis("off")
    for number, values in enumerate(signal.reshape(rows, row)):
        start, middle = first + number * row, 1 + (number + 0.6) * ROW_MM
        canvas.text(0, middle + 0.7, subject.clock(start), size=5.5, color=MUTED)
        lost = [(a - start, b - a) for a, b in summary.unreadable.spans if b > start and a < start + row]
        axes.broken_barh(lost, (middle - ROW_MM / 2, ROW_MM), color=UNREADABLE, linewidth=0)
        axes.plot(
            middle - np.clip(values * gain, -ROW_MM, ROW_MM), color=TRACE, linewidth=0.3, rasterized=True
        )
    beats = summary.beats[summary.between(first, first + rows * row)]
    for label in "SVQ":
        lines, places = np.divmod(beats["sample"][beats["label"] == label] - first, row)
        style = {"marker": f"$\\mathsf{{{label}}}$", "markersize": 3.2, "markeredgewidth": 0.15}
        axes.plot(places, 1 + (lines + 0.1) * ROW_MM, " ", color=LABEL_COLOURS[label], **style)  # type: ignore[arg-type]
