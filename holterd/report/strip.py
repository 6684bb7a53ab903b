"""An ECG strip on paper, to scale, on matplotlib axes."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

MM_PER_INCH = 25.4
MM_PER_S = 25.0
MM_PER_MV = 10.0
LABEL_BAND_MM = 5.0
PULSE_MM = 5.0
LABEL_COLOURS = {"N": "#4a5568", "S": "#1565c0", "V": "#c62828", "Q": "#7b5e00"}
FINE_LINE, BOLD_LINE, TRACE = "#f9e1e1", "#eeb4b4", "#111111"
FAINT_TRACE, RATE_COLOUR = "#a3acb8", "#718096"


def draw_strip(
    axes: Axes,
    samples: np.ndarray,
    fs: float,
    leads: Sequence[str],
    beats: Iterable[tuple[float, str]] = (),
    *,
    reference: Iterable[tuple[float, str]] = (),
    behind: Sequence[np.ndarray] = (),
    lead_mm: float = 25.0,
    mm_per_s: float = MM_PER_S,
    calibrated: bool = True,
    annotated: bool = False,
    unrated: Collection[float] = (),
) -> str:
    """Draw `samples` (n, leads; mV) on a millimetre grid, and return its scale as a caption would give it.

    `beats` are (index into samples, label) and go above the trace; `reference` goes below it. `behind` are
    more traces of the same shape, in grey. `annotated` adds beat-to-beat rates, but before the beats at
    `unrated`, and PULSE_MM of paper at the left for a 1 mV pulse. One unit of the axes is one millimetre, so
    axes as large as `strip_size_mm` print true to scale. The gain is halved until the tallest lead fits.
    """
    samples = np.asarray(samples, float).reshape(len(samples), len(leads))
    width, height = strip_size_mm(len(samples) / fs, len(leads), lead_mm, mm_per_s)
    left = -PULSE_MM if annotated else 0.0
    _paper(axes, left, round(width), height)
    spans = np.array([_span(lead) for lead in samples.T])
    gain = _gain(float(np.max(spans[:, 1] - spans[:, 0])), lead_mm, calibrated)
    x = np.arange(len(samples)) * mm_per_s / fs
    for lead, name in enumerate(leads):
        middle = (len(leads) - lead - 0.5) * lead_mm
        zero = middle - spans[lead].mean() * gain
        for other in behind:
            y = zero + other[:, lead] * gain
            axes.plot(x, np.where(y < height - LABEL_BAND_MM, y, np.nan), color=FAINT_TRACE, linewidth=0.3)
        axes.plot(x, zero + samples[:, lead] * gain, color=TRACE, linewidth=0.55)
        axes.text(
            left + 0.6, middle + lead_mm / 2 - 0.7, name, size=6, weight="bold", va="top", parse_math=False
        )
        if annotated and calibrated:
            pulse = middle - 5 + gain * np.array([0, 0, 1, 1, 0, 0])
            axes.plot(left + np.array([0, 1, 1, 3.5, 3.5, 4.5]), pulse, color=TRACE, linewidth=0.55)
    above = [(at * mm_per_s / fs, label) for at, label in beats]
    _labels(axes, above, height - LABEL_BAND_MM / 2, width)
    _labels(axes, [(at * mm_per_s / fs, label) for at, label in reference], 2.0, width)
    passed_over = {at * mm_per_s / fs for at in unrated}
    for (before, _), (after, _) in pairwise(above if annotated else []):
        is_whole = np.isfinite(samples[(x > before) & (x < after)]).any(axis=1).all()
        if after - before >= 8 and is_whole and after not in passed_over:
            rate = f"{60 * mm_per_s / (after - before):.0f}"
            y = height - LABEL_BAND_MM / 2
            axes.text((before + after) / 2, y, rate, color=RATE_COLOUR, size=5, ha="center", va="center")
    return f"{mm_per_s:g} mm/s, " + (f"{gain:g} mm/mV" if calibrated else "voltage not calibrated")


def _labels(axes: Axes, marks: list[tuple[float, str]], y: float, width: float) -> None:
    for at, label in marks:
        if 0 <= at <= width - 0.8:
            colour, weight = LABEL_COLOURS.get(label, TRACE), "normal" if label == "N" else "bold"
            axes.text(at, y, label, color=colour, size=7, weight=weight, ha="center", va="center")


def strip_size_mm(
    seconds: float, leads: int, lead_mm: float = 25.0, mm_per_s: float = MM_PER_S
) -> tuple[float, float]:
    """Width and height.

    >>> strip_size_mm(7, 2)
    (175.0, 55.0)
    """
    return seconds * mm_per_s, leads * lead_mm + LABEL_BAND_MM


def _paper(axes: Axes, left: float, right: float, height: float) -> None:
    top = height - LABEL_BAND_MM
    for step, colour, thickness in ((1, FINE_LINE, 0.25), (5, BOLD_LINE, 0.45)):
        rules = [[(x, 0), (x, top), (np.nan, np.nan)] for x in np.arange(left, right + 0.01, step)]
        rules += [[(left, y), (right, y), (np.nan, np.nan)] for y in np.arange(0, top + 0.01, step)]
        axes.plot(*np.concatenate(rules).T, color=colour, linewidth=thickness, zorder=0, clip_on=False)
    axes.set(
        xlim=(left, max(right, 1)), ylim=(0, height), aspect="equal", xticks=[], yticks=[], frame_on=False
    )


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
