"""Stamped rows to evenly spaced samples with gaps. A table's first column is its stamp, in seconds."""

from collections.abc import Iterable, Iterator

import numpy as np

from simulators.readers.ordering import LONGEST_REPEAT_S, in_order
from simulators.readers.recording import Piece, warn
from simulators.readers.timing import Timing, find_gaps

DAY_S = 86400
LONGEST_GAP_S = 31 * DAY_S  # a longer jump is a clock being set
STRAY_S = 0.5  # a stamp this far from both of its neighbours is garbled


def mended(
    tables: Iterable[np.ndarray], warnings: list[str], wrap_s: float | None = None
) -> Iterator[np.ndarray]:
    """Stamps that are all present and never jump wildly. `wrap_s` is where the clock returns to zero."""
    held: np.ndarray | None = None  # the last two rows, of which the first has been sent already
    shift = 0.0
    for table in _with_stamps(tables):
        first = held is None
        rows = table if held is None else np.concatenate([held, table])
        times = rows[:, 0]
        before, here, after = times[:-2], times[1:-1], times[2:]
        stray = (
            (np.abs(here - before) > STRAY_S)
            & (np.abs(after - here) > STRAY_S)
            & (np.abs(after - before) < STRAY_S)
        )
        here[stray] = (before[stray] + after[stray]) / 2
        if first and abs(times[1] - times[0]) > STRAY_S > abs(times[2] - times[1]):
            times[0] = 2 * times[1] - times[2]  # a serial log begins in the middle of a line
        held = rows[-2:].copy()
        steps = np.diff(times[:-1], prepend=times[0])
        fixes = _fixes(steps, wrap_s, warnings)
        times[:-1] += shift + np.cumsum(fixes)
        shift += fixes.sum()
        yield rows[int(not first) : -1]
    if held is not None:
        step = held[1, 0] - held[0, 0]
        if -STRAY_S < step < LONGEST_REPEAT_S:  # else it is cut short, or a footer
            held[1, 0] += shift
            yield held[1:]


def _with_stamps(tables: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """A row without a stamp takes the one above it. The first table has at least three rows."""
    last, waiting = np.nan, []
    for table in tables:
        if np.isnan(last):
            waiting.append(table)
            table = np.concatenate(waiting)
            stamped = table[~np.isnan(table[:, 0]), 0]
            if len(table) < 3 or not len(stamped):
                continue
            last, waiting = stamped[0], []
        if len(table):
            times = np.r_[last, table[:, 0]]
            filled = times[np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))]
            last = filled[-1]
            yield np.column_stack([filled[1:], table[:, 1:]])


def _fixes(steps: np.ndarray, wrap_s: float | None, warnings: list[str]) -> np.ndarray:
    fixes = np.zeros(len(steps))
    if wrap_s:
        fixes[(-wrap_s < steps) & (steps < -wrap_s / 2)] = wrap_s
    jumps = (steps + fixes < -LONGEST_REPEAT_S) | (steps > LONGEST_GAP_S)
    if jumps.any():
        warn(
            warnings,
            "the time column jumps, as when a clock is set; the rows are read as following one another",
        )
        fixes[jumps] = np.median(np.r_[steps[~jumps], 0]) - steps[jumps]
    return fixes


def placed(tables: Iterable[np.ndarray], timing: Timing, warnings: list[str]) -> Iterator[Piece]:
    onward = in_order(tables, timing, warnings)
    return _resampled(onward, timing) if timing.wanders else _with_gaps(onward, timing)


def _with_gaps(tables: Iterable[np.ndarray], timing: Timing) -> Iterator[Piece]:
    """Holds back a window of rows to see whether they catch up, and remembers a window of those sent."""
    rows, sent = None, 0
    for table in tables:
        rows = table if rows is None else np.concatenate([rows, table])
        end = len(rows) - timing.window
        if end > sent:
            gaps = find_gaps(rows[:, 0], timing, sent, end)
            yield from _cut(rows, gaps, sent, end)
            kept = max(end - timing.window, gaps[-1][0] if gaps else 0)
            rows, sent = rows[kept:], end - kept
    if rows is not None and len(rows):
        yield from _cut(rows, find_gaps(rows[:, 0], timing, sent), sent, len(rows))


def _cut(rows: np.ndarray, gaps: list[tuple[int, int]], first: int, end: int) -> Iterator[Piece]:
    for row, lost in gaps:
        yield rows[first:row, 1:]
        yield lost
        first = row
    yield rows[first:end, 1:]


def _resampled(tables: Iterable[np.ndarray], timing: Timing) -> Iterator[Piece]:
    """Interpolated between the stamps, for a device that samples when it gets round to it."""
    longest_step_s = timing.period_s + max(timing.tolerance_s, timing.period_s) * 1.5
    last, origin, position = None, 0.0, 0
    for table in filter(len, tables):
        if last is None:
            last, origin = table[:0], table[0, 0]
        rows = np.concatenate([last, table])
        rows[:, 0] = np.maximum.accumulate(rows[:, 0])
        last = rows[-1:]
        for stretch in np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > longest_step_s) + 1):
            at = (stretch[:, 0] - origin) * timing.fs
            first, end = max(int(np.ceil(at[0] - 1e-6)), position), int(at[-1] + 1e-6) + 1
            if first < end:
                if first > position:
                    yield first - position
                yield np.column_stack([np.interp(np.arange(first, end), at, lead) for lead in stretch.T[1:]])
                position = end
