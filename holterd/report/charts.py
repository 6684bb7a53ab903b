"""Trends over the recording, and the plots of heart rate variability."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator

from detectors.reviewed.spans import Coverage, Span
from detectors.tables import Event
from holterd.report.blocks import WIDTH, Canvas
from holterd.report.strip import LABEL_COLOURS
from holterd.report.style import ACCENT, AF_COLOUR, ALARM, INK, MUTED, SOFT_ACCENT, TINT, UNREADABLE
from holterd.summary.hrv import HF_HZ, LF_HZ, Hrv
from holterd.summary.minutes import Trend, score_trend
from holterd.summary.summary import Summary
from holterd.wording import counted, duration, number

MARGIN = 9.0  # for the labels of the vertical axis
STEPS_S = [
    *(seconds * unit for unit in (1, 60) for seconds in (1, 2, 5, 10, 15, 30)),
    *(hours * 3600 for hours in (1, 2, 3, 6, 12)),
    *(days * 86400 for days in (1, 2, 4, 7, 14, 28, 56)),
]
FIBROSIS_COLOUR = "#c77700"
PAIR_COLOURS = (ACCENT, FIBROSIS_COLOUR)
AVERAGES_A_ROW = 2
POINCARE_CELLS = 90  # along each axis


def step_s(summary: Summary, most: int, shortest_s: int = 1, span: Span | None = None) -> int:
    """The shortest round step that divides a span, or else the recording, into at most so many parts."""
    first, end = span or summary.subject.span
    length_s = (end - first) / summary.subject.fs
    return next((step for step in STEPS_S if step >= shortest_s and length_s / step <= most), STEPS_S[-1])


def _edges(summary: Summary, step: int, span: Span | None = None) -> np.ndarray:
    first, end = span or summary.subject.span
    return np.r_[np.arange(first, end, step * summary.subject.fs), end]


def _time_axes(canvas: Canvas, summary: Summary, height: float, span: Span | None = None) -> Axes:
    subject = summary.subject
    first, end = span or subject.span
    axes = canvas.axes(MARGIN, 1.5, WIDTH - MARGIN - 5, height - 7)
    step = step_s(summary, 8 if subject.is_several_days else 12, span=span)
    ticks = summary.marks(step, first - 1, end + 1)
    seconds = step < 60 or (not subject.start and step < 3600)
    axes.set_xticks(ticks, [subject.clock(tick, seconds=seconds) for tick in ticks])
    axes.set_xlim(first, end)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(True)
    _shade(axes, summary.unreadable, UNREADABLE, 1)
    return axes


def _shade(axes: Axes, coverage: Coverage, colour: str, height: float) -> None:
    left, right = axes.get_xlim()
    bars = [(first, end - first) for first, end in coverage.spans if end > left and first < right]
    axes.broken_barh(
        bars, (0, height), transform=axes.get_xaxis_transform(), color=colour, linewidth=0, zorder=0.6
    )


def heart_rate(summary: Summary, height: float, canvas: Canvas, span: Span | None = None) -> None:
    """Every span has the whole recording's scale, so that days compare."""
    axes = _time_axes(canvas, summary, height, span)
    edges = _edges(summary, step_s(summary, 400, 5, span), span)
    low, mean, high = np.full((3, len(edges) - 1), np.nan)
    for i, (first, end) in enumerate(pairwise(np.searchsorted(summary.samples, edges))):
        rates, rr_ms = summary.rates_bpm[first:end], summary.rr_ms[first:end]
        if np.isfinite(rr_ms).any():
            mean[i] = 60_000 / np.nanmean(rr_ms)
        if np.isfinite(rates).any():
            low[i], high[i] = np.nanmin(rates), np.nanmax(rates)
            mean[i] = np.clip(mean[i], low[i], high[i])
    middles = (edges[:-1] + edges[1:]) / 2
    axes.fill_between(middles, low, high, color=SOFT_ACCENT, linewidth=0)
    axes.plot(middles, mean, color=ACCENT, linewidth=0.7)
    _shade(axes, summary.af, AF_COLOUR, 0.04)
    _shade(axes, summary.coverage("vf", "vt", "asystole"), ALARM, 0.04)
    lowest, highest = summary.whole.lowest, summary.whole.highest
    if lowest and highest:
        for rate, marker in ((lowest, "v"), (highest, "^")):
            axes.plot(rate.sample, rate.bpm, marker, color=INK, markersize=2.5)
        axes.set_ylim(max(min(lowest.bpm - 10, 40), 0), max(highest.bpm + 10, 100))
    else:
        axes.set_ylim(40, 100)


def ectopy_step(summary: Summary) -> tuple[int, str]:
    step = step_s(summary, 150, shortest_s=5)
    return step, f"beats in each {duration(step)}"


def ectopy(summary: Summary, label: str, height: float, canvas: Canvas) -> None:
    axes = _time_axes(canvas, summary, height)
    edges = _edges(summary, ectopy_step(summary)[0])
    counts, _ = np.histogram(summary.samples[summary.beats["label"] == label], edges)
    shown = counts > 0
    axes.bar(
        edges[:-1][shown],
        counts[shown],
        0.85 * np.diff(edges)[shown],
        align="edge",
        color=LABEL_COLOURS[label],
    )
    axes.set_ylim(0, max(counts.max() * 1.1, 4))


def af_burden(summary: Summary, height: float, canvas: Canvas) -> None:
    axes = _time_axes(canvas, summary, height)
    edges = _edges(summary, step_s(summary, 300, shortest_s=60))
    readable = np.diff(edges) - summary.unreadable.between(edges[:-1], edges[1:])
    shares = summary.af.between(edges[:-1], edges[1:]) / np.maximum(readable, 1)
    axes.stairs(100 * shares, edges, fill=True, color=AF_COLOUR, alpha=0.75, linewidth=0)
    axes.set(ylim=(0, 100), yticks=[0, 50, 100])


def _plot_means(axes: Axes, summary: Summary, trends: Sequence[Trend]) -> None:
    edges = _edges(summary, step_s(summary, 300, shortest_s=60))
    for trend, colour in zip(trends, PAIR_COLOURS, strict=False):
        given = np.isfinite(trend.values)
        totals, counts = (
            np.histogram(trend.samples[given], edges, weights=w)[0] for w in (trend.values[given], None)
        )
        means, dot = np.where(counts, totals / np.maximum(counts, 1), np.nan), 4 if len(counts) <= 40 else 1.5
        axes.plot(
            (edges[:-1] + edges[1:]) / 2,
            means,
            ".-",
            color=colour,
            linewidth=0.6,
            markersize=dot,
            clip_on=False,
        )


def scores(summary: Summary, height: float, canvas: Canvas) -> None:
    axes = _time_axes(canvas, summary, height)
    _plot_means(axes, summary, [score_trend(summary, name) for name in ("fragmentation", "fibrosis")])
    axes.axhline(0.5, color=MUTED, linewidth=0.5, linestyle=(0, (4, 3)))
    axes.set(ylim=(0, 1), yticks=[0, 0.5, 1])


def measurements(
    summary: Summary, trends: Sequence[Trend], least: tuple[float, float], height: float, canvas: Canvas
) -> None:
    """One or two, with their extremes marked. The scale spans `least`, so that a steady one looks steady."""
    axes = _time_axes(canvas, summary, height)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    _plot_means(axes, summary, trends)
    for trend in trends:
        for (value, sample), marker in zip(trend.extremes(), "v^", strict=False):
            axes.plot(sample, value, marker, color=INK, markersize=2.5)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, least[0]), max(high, least[1]))


def averaged_beats(score: Event, leads: Sequence[Event], height: float, canvas: Canvas) -> None:
    """Side by side, with each notch ringed."""
    waveform = score["waveform"]
    for place, lead in enumerate(leads):
        axes = canvas.axes(13 + place * WIDTH / AVERAGES_A_ROW, 5, WIDTH / AVERAGES_A_ROW - 18, height - 14)
        values = np.array(lead["waveform_uv"], float) / 1000
        ms = waveform["start_ms"] + np.arange(len(values)) * 1000 / waveform["fs"]
        axes.plot(ms, values, color=INK, linewidth=0.8)
        if lead.get("qrs_onset_ms") is not None and lead.get("qrs_ms"):
            axes.axvspan(lead["qrs_onset_ms"], lead["qrs_onset_ms"] + lead["qrs_ms"], color=TINT, zorder=0)
        notches = [notch["at_ms"] for notch in lead.get("notches") or ()]
        axes.plot(
            notches, np.interp(notches, ms, values), "o", color=ALARM, markerfacecolor="none", markersize=7
        )
        notched = counted(len(notches), "notch").replace("notchs", "notches")
        title = f"{lead['lead']}: fragmentation {number(lead.get('fragmentation'), 2)}, {notched}"
        axes.set_title(title, size=7, loc="left", pad=4)
        axes.set(xlabel="ms from the R peak", xlim=(ms[0], ms[-1]))
        axes.set_ylabel("mV") if waveform.get("calibrated", True) else axes.set_yticks([])
        axes.grid(True)


def variability(hrv: Hrv, height: float, canvas: Canvas) -> None:
    side = height - 15
    poincare, histogram, spectrum = (canvas.axes(12 + i * 61, 5, side, side) for i in range(3))
    low, high = np.percentile(hrv.nn_ms, [0.1, 99.9]) + np.array([-50, 50])
    _poincare(poincare, hrv, low, high)
    # Whole multiples of the intervals' resolution, or the bars would alternate.
    values = np.unique(hrv.nn_ms)
    resolution = max(float(np.median(np.diff(values))), 0.1) if len(values) > 1 else 1
    width = resolution * np.ceil((high - low) / 45 / resolution)
    edges = np.arange(values[0] - resolution / 2, high + width, width)
    histogram.stairs(np.histogram(hrv.nn_ms, edges)[0], edges, fill=True, color=ACCENT, linewidth=0)
    histogram.set(xlabel="NN, ms", xlim=(low, high))
    _spectrum(spectrum, hrv)
    for axes, title in (
        (poincare, "Poincaré plot"),
        (histogram, "NN intervals"),
        (spectrum, "Spectrum"),
    ):
        axes.set_title(title, size=7, color=MUTED, loc="left", pad=4)
        axes.locator_params(nbins=4)
        axes.grid(True)


def _poincare(axes: Axes, hrv: Hrv, low: float, high: float) -> None:
    """One dot a cell, darker where there are more, so that a week costs no more than an hour."""
    cell = (high - low) / POINCARE_CELLS
    places = np.rint(hrv.nn_ms / cell).astype(np.int32)
    across = int(places.max()) + 1
    codes, counts = np.unique((places[:-1] * across + places[1:])[hrv.adjacent], return_counts=True)
    cells = np.column_stack(np.divmod(codes, across))
    depth = np.log1p(counts) / np.log1p(counts.max(initial=1))
    for level in range(4):
        chosen = cells[np.ceil(depth * 4) == level + 1] * cell
        axes.plot(*chosen.T, "o", markersize=1.5, markeredgewidth=0, color=ACCENT, alpha=0.25 * (level + 1))
    if hrv.sd1_ms and hrv.sd2_ms:
        centre = (float(hrv.nn_ms.mean()),) * 2
        outline = Ellipse(centre, 2 * hrv.sd2_ms, 2 * hrv.sd1_ms, angle=45, fill=False, zorder=3)
        axes.add_patch(outline).set(color=FIBROSIS_COLOUR, linewidth=0.8)
    axes.set(xlim=(low, high), ylim=(low, high), xlabel="NN, ms", ylabel="next NN, ms")


def _spectrum(axes: Axes, hrv: Hrv) -> None:
    axes.set(xlabel="Hz", xlim=(0, 0.45))
    if hrv.spectrum is None:
        axes.set_yticks([])
        axes.text(
            0.5,
            0.5,
            "no long enough stretch\nof normal beats",
            color=MUTED,
            ha="center",
            transform=axes.transAxes,
        )
        return
    edges = np.arange(0, 0.4501, 0.005)
    totals, counts = (np.histogram(hrv.spectrum[0], edges, weights=w)[0] for w in (hrv.spectrum[1], None))
    hz, power = edges[1:] - 0.0025, totals / counts / 1000
    axes.set_ylabel("1,000 ms²/Hz")
    axes.plot(hz, power, color=ACCENT, linewidth=0.6)
    for name, (low, high), colour in (("LF", LF_HZ, "#f1d3a0"), ("HF", HF_HZ, SOFT_ACCENT)):
        axes.fill_between(
            hz, power, where=(hz >= low - 0.005) & (hz <= high), color=colour, linewidth=0, label=name
        )
    axes.set_ylim(0, 1.3 * power[hz >= LF_HZ[0]].max() or 1)
    axes.legend(loc="upper right")
