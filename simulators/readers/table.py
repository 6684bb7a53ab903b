"""Columns of numbers as a recording: which one is the clock, and which are signals."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from detectors.errors import InputError
from simulators.readers.channels import is_something_else, words
from simulators.readers.ordering import in_order
from simulators.readers.placing import DAY_S, mended, placed
from simulators.readers.recording import LARGEST_VALUE, Channel, Contents, Piece, warn
from simulators.readers.timing import PLAUSIBLE_HZ, Timing, is_time_name, measure, rough_step, time_unit_s
from simulators.readers.units import MILLIVOLTS, voltage_unit

CATCH_UP_S, LIVE_CATCH_UP_S = 2.0, 0.25
RATE_AGREEMENT = 0.03
UNIX_YEARS = (1e9, 4e9)  # 2001 to 2096
_COUNTER_NAME = re.compile(r"seq|index|idx|\b(samples?|n|no|nr|num\w*|id|row|count(er)?|packet|frame)\b")


@dataclass
class Column:
    index: int  # in the table
    name: str
    unit: str
    head: np.ndarray  # the values of the first rows
    is_clock: bool = False  # its cells were times, not numbers
    default_unit: str = ""  # should it be a signal

    @property
    def says_time(self) -> bool:
        has_unit = time_unit_s(self.unit) and not is_something_else(self.name, "")  # µS is no time
        return self.is_clock or is_time_name(self.name) or bool(has_unit)

    @property
    def title(self) -> str:
        return f"the column {self.name!r}" if self.name else f"column {self.index + 1}"


@dataclass
class _Clock:
    column: Column
    scale_s: float
    wrap_s: float | None
    timing: Timing


def table_contents(
    columns: list[Column],
    read: Callable[[Sequence[int]], Iterator[np.ndarray]],
    asked_fs: float | None,
    stated_fs: float | None,
    warnings: list[str],
    *,
    live: bool = False,
) -> Contents:
    """`read` gives the table's columns of some indices, as arrays of rows. `asked_fs` is the user's rate."""
    timelike = [c for c in columns if c.is_clock or _wraps(c) or _advances(c.head) or is_time_name(c.name)]
    signals = [c for c in columns if all(c is not other for other in timelike)]
    if not signals:
        raise InputError("the table has no column of samples")
    fs = asked_fs or stated_fs
    clock = _best_clock(timelike, signals, fs, LIVE_CATCH_UP_S if live else CATCH_UP_S)
    origins = {}
    if clock and fs and not math.isclose(clock.timing.fs, fs, rel_tol=RATE_AGREEMENT):
        measured = f"{clock.column.title} gives {clock.timing.fs:g} Hz"
        if not asked_fs:
            raise InputError(f"the preamble says {fs:g} Hz, but {measured}: give the true rate with --fs")
        warn(warnings, f"--fs {fs:g} overrules the time column, though {measured}")
        clock = None
    elif clock and fs:
        clock.timing.fs = fs
    elif clock:
        fs = clock.timing.fs
        origins["fs"] = clock.column.title + (
            ", whose uneven steps are resampled" if clock.timing.wanders else ""
        )
    elif not fs and (named := [c for c in timelike if c.is_clock or is_time_name(c.name)]):
        raise InputError(f"{named[0].title} {_fault(named[0])}: give the sampling rate with --fs")

    def pieces(chosen: Sequence[int]) -> Iterator[Piece]:
        indices = [signals[i].index for i in chosen]
        if not clock:
            return read(indices)
        scales = [clock.scale_s] + [1.0] * len(indices)
        tables: Iterator[np.ndarray] = (table * scales for table in read([clock.column.index, *indices]))
        if _wraps(clock.column):
            tables = _unwrapped(tables, clock.wrap_s or 0)
        return placed(mended(tables, warnings, clock.wrap_s), clock.timing, warnings)

    channels = [Channel(c.name, c.unit or c.default_unit, fs, preview=c.head) for c in signals]
    contents = Contents(
        "", channels, pieces, None, origins, warnings, rough_length=len(signals[0].head), live=live
    )
    for column in timelike:
        if start := _unix_start(column):
            contents.start, origins["start"] = start, column.title
    return contents


def as_table(columns: list[np.ndarray]) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        table = np.column_stack(columns).astype(float)
        return np.where(np.abs(table) <= LARGEST_VALUE, table, np.nan)


def _present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _advances(values: np.ndarray) -> bool:
    """Whether nearly every stretch of the column ends above its beginning, which no ECG's does."""
    values = _present(values)
    lag = max(len(values) // 50, 1)
    rises = values[lag:] - values[:-lag]
    steady = np.mean(rises >= 0) > 0.9 if len(rises) > 2 else False
    return bool(
        steady
        and rough_step(values) > 0
        and np.mean(np.diff(values) < 0) < 0.25 * np.mean(np.diff(values) > 0)
    )


def _wraps(column: Column) -> int:
    """The modulus of a row counter that returns to zero, such as BITalino's nSeq; else 0."""
    values = _present(column.head)
    if len(values) < 32 or values.min() < 0 or not 15 <= values.max() < 65536:
        return 0
    modulus, steps = 1 << int(values.max()).bit_length(), np.diff(values)
    return modulus if np.any(steps == 1 - modulus) and np.mean(steps % modulus == 1) > 0.9 else 0


def _unwrapped(tables: Iterator[np.ndarray], wrap_s: float) -> Iterator[np.ndarray]:
    last = None
    for table in tables:
        counted = np.flatnonzero(np.isfinite(table[:, 0]))
        if len(counted):
            times = table[counted, 0]
            last = times[0] if last is None else last
            steps = (np.diff(times, prepend=last) + 1e-6) % wrap_s - 1e-6
            table[counted, 0] = last + np.cumsum(steps)
            last = table[counted[-1], 0]
        yield table


def _best_clock(
    columns: list[Column], signals: list[Column], fs: float | None, catch_up_s: float
) -> _Clock | None:
    """Of several, a device's own clock is the steadiest. A row counter serves only if there is no clock.

    A sensor's value may drift upwards more evenly than any clock ticks, so steadiness only decides between
    columns that agree on the rate. The rate is the stated one, or a named clock's, or the leftmost column's.
    """
    clocks = [clock for column in columns if (clock := _as_clock(column, signals, fs, catch_up_s))]

    def agreeing(rate: float) -> list[_Clock]:
        return [clock for clock in clocks if math.isclose(clock.timing.fs, rate, rel_tol=RATE_AGREEMENT)]

    clocks = [clock for clock in clocks if clock.column.says_time] or [
        clock for clock in clocks if not fs or clock.column.index < signals[0].index or agreeing(fs)
    ]
    if clocks:
        best = (fs and agreeing(fs)) or agreeing(clocks[0].timing.fs)
        return min(best, key=lambda clock: round(clock.timing.jitter_s + clock.timing.batch_s, 5))
    for column in columns:
        if fs and (_wraps(column) or _counts_rows(column)):
            timing = Timing(1 / fs, 0.5 / fs, batch_s=0, window=2, fs=fs)
            return _Clock(column, 1 / fs, _wraps(column) / fs or None, timing)
    return None


def _as_clock(column: Column, signals: list[Column], fs: float | None, catch_up_s: float) -> _Clock | None:
    is_sensor = not column.says_time and (
        voltage_unit(column.unit) in MILLIVOLTS or is_something_else(column.name, column.unit)
    )
    if is_sensor or _wraps(column) or not (scale := _scale_s(column, fs)):
        return None
    wrap_s = (DAY_S if np.nanmax(column.head) > 3600 else 3600) if column.is_clock else None
    tables = list(
        mended([np.column_stack([column.head * scale, *(c.head for c in signals[:4])])], [], wrap_s)
    )
    timing = measure(np.concatenate(tables)[:, 0], catch_up_s) if tables else None
    for _ in range(3):  # rows out of order skew the timing by which they are put in order
        faults: list[str] = []
        ordered = list(in_order(tables, timing, faults)) if timing else []
        if not faults:
            break
        timing = measure(np.concatenate(ordered)[:, 0], catch_up_s)
    return _Clock(column, scale, wrap_s, timing) if timing else None


def _counts_rows(column: Column) -> bool:
    steps = np.diff(_present(column.head))
    return bool(len(steps)) and np.mean(steps == 1) > 0.9


def _scale_s(column: Column, fs: float | None) -> float | None:
    """The seconds in one of the column's units: as stated, or the only ones that give an ECG's rate."""
    values = _present(column.head)
    if len(values) < 3:
        return None
    if stated := time_unit_s(column.unit):
        return stated
    named = is_time_name(column.name)
    if not named and _COUNTER_NAME.search(words(column.name)):
        return None
    if _counts_rows(column) and not (named and values[0] > 1 and 900 <= (fs or 1000) <= 1000):
        return None  # milliseconds at 1,000 Hz look just like row numbers
    step = (
        rough_step(values)
        if len(values) > len(column.head) / 2
        else rough_step(values) * len(values) / len(column.head)
    )
    spreadsheet_days = [DAY_S] if 30_000 < values[0] < 70_000 else []
    low, high = PLAUSIBLE_HZ
    return next(
        (s for s in (1, 1e-3, 1e-6, 1e-9, *spreadsheet_days) if 1 / high <= step * s <= 1 / low), None
    )


def _fault(column: Column) -> str:
    if _counts_rows(column):
        return "goes up in ones, which could be row numbers or milliseconds"
    if rough_step(_present(column.head)) <= 0:
        return "does not advance"
    return "gives no ECG's rate, whether it is in s, ms, µs or ns"


def _unix_start(column: Column) -> datetime | None:
    values = _present(column.head)
    if column.is_clock or not len(values):
        return None
    for scale in (1, 1e-3, 1e-6, 1e-9):
        if UNIX_YEARS[0] < values[0] * scale < UNIX_YEARS[1] and scale == _scale_s(column, None):
            return datetime.fromtimestamp(round(values[0] * scale, 3), UTC)
    return None
