"""An ECG strip on paper, to scale, on matplotlib axes."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

MM_PER_INCH = 25.4
MM_PER_S = 25.0
MM_PER_MV = 10.0
LABEL_BAND_MM = 5.0
LABEL_COLOURS = {"N": "#4a5568", "S": "#1565c0", "V": "#c62828", "Q": "#7b5e00"}
FINE_LINE, BOLD_LINE, TRACE = "#f9e1e1", "#eeb4b4", "#111111"


def draw_strip(
    axes: Axes,
    samples: np.ndarray,
    fs: float,
    leads: Sequence[str],
    beats: Iterable[tuple[float, str]] = (),
    *,
    reference: Iterable[tuple[float, str]] = (),
    lead_mm: float = 25.0,
    mm_per_s: float = MM_PER_S,
    calibrated: bool = True,
    rates: bool = False,
) -> str:
    """Draw `samples` (n, leads; mV) on a millimetre grid, and return its scale as a caption would give it.

    `beats` are (index into samples, label) and go above the trace; `reference` goes below it. `rates` adds
    the heart rate between the beats. One unit of the axes is one millimetre, so axes as large as
    `strip_size_mm` print true to scale. The gain is halved until the tallest lead fits.
    """
    samples = np.asarray(samples, float).reshape(len(samples), len(leads))
    width, height = strip_size_mm(len(samples) / fs, len(leads), lead_mm, mm_per_s)
    _paper(axes, width, height)
    spans = np.array([_span(lead) for lead in samples.T])
    gain = _gain(float(np.max(spans[:, 1] - spans[:, 0])), lead_mm, calibrated)
    x = np.arange(len(samples)) * mm_per_s / fs
    for row, (name, lead, (low, high)) in enumerate(zip(leads, samples.T, spans, strict=True)):
        middle = (len(leads) - row - 0.5) * lead_mm
        axes.plot(x, middle + (lead - (low + high) / 2) * gain, color=TRACE, linewidth=0.55)
        axes.text(0.8, middle + lead_mm / 2 - 0.8, name, size=6, weight="bold", va="top", parse_math=False)
    above = [(at * mm_per_s / fs, label) for at, label in beats]
    below = [(at * mm_per_s / fs, label) for at, label in reference]
    for y, marks in ((height - LABEL_BAND_MM / 2, above), (2.0, below)):
        for at, label in marks:
            if 0.8 <= at <= width - 0.8:
                colour, weight = LABEL_COLOURS.get(label, TRACE), "normal" if label == "N" else "bold"
                axes.text(at, y, label, color=colour, size=7, weight=weight, ha="center", va="center")
    for (left, _), (right, _) in zip(above, above[1:] if rates else [], strict=False):
        if right - left >= 7 and left >= 0 and right <= width:
            rate = f"{60 * mm_per_s / (right - left):.0f}"
            axes.text(
                (left + right) / 2,
                height - LABEL_BAND_MM / 2,
                rate,
                color="#718096",
                size=5,
                ha="center",
                va="center",
            )
    return f"{mm_per_s:g} mm/s, " + (f"{gain:g} mm/mV" if calibrated else "voltage not calibrated")


def strip_size_mm(
    seconds: float, leads: int, lead_mm: float = 25.0, mm_per_s: float = MM_PER_S
) -> tuple[float, float]:
    """Width and height.

    >>> strip_size_mm(7, 2)
    (175.0, 55.0)
    """
    return seconds * mm_per_s, leads * lead_mm + LABEL_BAND_MM


def _paper(axes: Axes, width: float, height: float) -> None:
    top = height - LABEL_BAND_MM
    for step, colour, thickness in ((1, FINE_LINE, 0.25), (5, BOLD_LINE, 0.45)):
        lines = [[(x, 0), (x, top)] for x in np.arange(0, width + 0.01, step)]
        lines += [[(0, y), (width, y)] for y in np.arange(0, top + 0.01, step)]
        axes.add_collection(
            LineCollection(lines, colors=colour, linewidths=thickness, zorder=0, clip_on=False)
        )
    axes.set(xlim=(0, width), ylim=(0, height), aspect="equal", xticks=[], yticks=[], frame_on=False)


def _span(lead: np.ndarray) -> tuple[float, float]:
    """The range of a lead, but for a spike or two."""
    present = lead[np.isfinite(lead)]
    low, high = np.percentile(present, [0.1, 99.9]) if len(present) else (0, 0)
    return float(low), float(high)


def _gain(span: float, lead_mm: float, calibrated: bool) -> float:
    if not calibrated:
        return 0.8 * lead_mm / span if span else 1.0
    gain = MM_PER_MV
    while span * gain > 1.1 * lead_mm and gain > MM_PER_MV / 4:
        gain /= 2
    return gain
