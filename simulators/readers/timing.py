"""What a column of time stamps says about the sampling: its rate, its jitter, and where rows were lost.

A row's lateness is its stamp less the time that its row number implies. Jitter and batching make lateness
vary but always fall back; a lost row raises it for good. So gaps are steps in its running minimum.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from simulators.readers.channels import words

PLAUSIBLE_HZ = (40, 10_000)  # a range this narrow fits only one of s, ms, µs and ns
USUAL_HZ = (100, 125, 128, 130, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000)
MILLISECOND = 1e-3
WIDEST_JITTER = 8  # periods
SECONDS = {
    r"s|secs?|seconds?|sek\w*|se[cg][ou]nd\w+": 1.0,
    r"ms|msecs?|mill?is\w*": 1e-3,
    r"[uμ]s|[uμ]secs?|mi[ck]ros\w*": 1e-6,
    r"ns|nsecs?|nanos\w*": 1e-9,
    r"min|minutes?": 60.0,
}
_TIME_NAME = re.compile(
    r"time|stamp|zeit|elapsed|\b(t|ts|utc|unix|epoch|clock|date|datum|temps|tiempo|tempo|tijd|tid|czas)\b|время|时间|時間"
)


@dataclass
class Timing:
    period_s: float  # between rows, as measured
    tolerance_s: float  # a lasting delay above this is a gap
    batch_s: float  # the time that the rows of one stamp span, or 0
    window: int  # rows within which a late stamp catches up
    jitter_s: float = 0.0
    fs: float = 0.0
    wanders: bool = False  # the sampling itself is uneven, so the samples must be put on an even grid
    packets_jitter: bool = False  # the stamps are even within a packet, and each packet is early or late

    @property
    def slack_s(self) -> float:
        """A longer step back is no jitter. Capped, as packets out of order inflate the measured jitter."""
        slack_s = self.tolerance_s + 2 * self.jitter_s
        return slack_s if self.packets_jitter else min(slack_s, WIDEST_JITTER * self.period_s)


def time_unit_s(text: str) -> float | None:
    plain = text.casefold().strip(" *'\"()[]")
    return next((seconds for pattern, seconds in SECONDS.items() if re.fullmatch(pattern, plain)), None)


def is_time_name(name: str) -> bool:
    is_signal = re.search(r"(ecg|ekg)( \d+)?$", words(name))  # such as "Realtime ECG"
    return bool(_TIME_NAME.search(words(name)) or time_unit_s(name)) and not is_signal


def rough_step(stamps: np.ndarray) -> float:
    """The usual advance from row to row, over enough rows to span batches. Not positive if there is none."""
    lag = min(max(len(stamps) // 8, 1), 4000)
    return float(np.median(stamps[lag:] - stamps[:-lag])) / lag if len(stamps) > lag else 0.0


def measure(times: np.ndarray, catch_up_s: float) -> Timing | None:
    """The timing of stamps in seconds, or None if they do not advance.

    >>> times = np.delete(np.arange(5000) // 16 * 0.125, np.s_[1600:1760])
    >>> timing = measure(times, catch_up_s=2)
    >>> timing.fs, find_gaps(times, timing)
    (128.0, [(1600, 160)])
    """
    rough = rough_step(times)
    if not 1e-7 < rough < 1e6:
        return None
    # The last row of each batch is the one that its stamp is true of.
    anchors = np.flatnonzero(np.diff(times) > 0.25 * rough)
    if len(anchors) < 2:
        return None
    rows, spans = np.diff(anchors), np.diff(times[anchors])
    # Single rows are sound guides unless they are lost; batches are few and often late, so take several.
    lag = 1 if np.mean(rows) < 1.1 else max(len(rows) // 16, 1)
    period = float(
        np.median((times[anchors[lag:]] - times[anchors[:-lag]]) / (anchors[lag:] - anchors[:-lag]))
    )
    if not period > 0:
        return None
    rounding = 1.5 * MILLISECOND * _carries_milliseconds(spans, rows, period)
    packet_jitter = _packet_jitter(times, period)
    for _ in range(3):
        deviations = spans - rows * period
        # Gaps only make stamps late, so the early ones show the jitter alone.
        jitter = packet_jitter or max(float(np.quantile(-deviations, 0.995)), 0.0)
        tolerance = max(0.5 * period, 1.5 * jitter, rounding)
        usual = np.abs(deviations) <= tolerance
        if spans[usual].sum() > 0:
            period = float(spans[usual].sum() / rows[usual].sum())
    longest_batch = float(np.quantile(np.diff(np.flatnonzero(np.abs(np.diff(times)) > 0.25 * rough)), 0.99))
    catch_up_s *= 4 if packet_jitter else 1  # the earliest of a few packets is a poor guide
    window = int(min(max(catch_up_s / period, 3 * longest_batch, 2), 100_000))
    timing = Timing(period, tolerance, (longest_batch - 1) * period, window, jitter)
    timing.packets_jitter = bool(packet_jitter)
    for _ in range(2):
        wander_s, doubt = _fit(times, anchors, timing)
    is_sampled_singly = longest_batch <= 2 and not packet_jitter
    timing.wanders = is_sampled_singly and wander_s > 4 * jitter + max(period, rounding)
    timing.fs = _rounded(1 / timing.period_s, 0.01 if timing.wanders else doubt)
    return timing


def _packet_jitter(times: np.ndarray, period: float) -> float:
    """The jitter of packets whose rows were stamped evenly from one reading of a clock, or else 0.

    It shows only where packets join, which is in too few rows for a quantile of them all.
    """
    deviations = np.diff(times) - period
    joints = np.flatnonzero(np.abs(deviations) > max(0.1 * period, 1.1 * MILLISECOND))
    if len(joints) < 8:
        return 0.0
    size, usual = int(np.bincount(np.diff(joints)).argmax()), float(np.median(np.abs(deviations[joints])))
    is_packeted = (
        size >= 4 and np.mean(np.diff(joints) % size == 0) > 0.8 and len(joints) > 0.4 * len(times) / size
    )
    goes_both_ways = 0.2 < np.mean(deviations[joints] < 0) < 0.8  # unlike lost rows, or a clock being set
    return 3 * usual if is_packeted and goes_both_ways and usual < 0.5 * size * period else 0.0


def _carries_milliseconds(spans: np.ndarray, rows: np.ndarray, period: float) -> bool:
    """Whether steps that are 1 ms too long come from rounding, which near 1 kHz looks like a lost row.

    Rounding carries over at even intervals, or all the time. Rows are lost now and then.
    """
    if np.mean(np.abs(spans / MILLISECOND - np.round(spans / MILLISECOND)) < 0.01) < 0.99:
        return False
    carries = np.flatnonzero(np.abs(spans - rows * period - MILLISECOND) < 0.25 * MILLISECOND)
    if len(carries) < 3:
        return False
    intervals = np.diff(carries)
    is_even = np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.2) > 0.7
    return bool(is_even or len(carries) > 0.005 * len(spans))


def _fit(times: np.ndarray, anchors: np.ndarray, timing: Timing) -> tuple[float, float]:
    """Refine the period by one slope through every stretch between gaps and steps back.

    Returns how far the stamps stray from that line, and the share by which the period may be off.
    """
    steps_back = np.flatnonzero(np.diff(times) < -timing.slack_s) + 1
    breaks = np.union1d([row for row, _ in find_gaps(times, timing)], steps_back)
    stretch = np.searchsorted(breaks, anchors, side="right")
    sizes = np.maximum(np.bincount(stretch), 1)
    x, y = (v - (np.bincount(stretch, v) / sizes)[stretch] for v in (anchors, times[anchors] - times[0]))
    if x @ y > 0:
        timing.period_s = float(x @ y / (x @ x))
    low, high = np.quantile(y - x * timing.period_s, [0.01, 0.99])
    return float(high - low), max(float(high - low) / max(float(np.ptp(y)), timing.period_s), 1e-7)


def _rounded(fs: float, doubt: float) -> float:
    """The most usual rate that the stamps cannot tell from the measured one."""
    usual = min(USUAL_HZ, key=lambda rate: abs(rate - fs))
    for candidate in (usual, round(fs), round(2 * fs) / 2, round(fs, 1), round(fs, 2)):
        if math.isclose(candidate, fs, rel_tol=min(doubt, 0.01)):
            return float(candidate)
    return float(f"{fs:.7g}")


def find_gaps(
    times: np.ndarray, timing: Timing, begin: int = 1, end: int | None = None
) -> list[tuple[int, int]]:
    """(row, samples lost before it) for the rows from `begin` to `end`, or to the end of the recording."""
    late = times - times[0] - np.arange(len(times)) * timing.period_s
    floor = _minimum_ahead(late, timing.window)
    gaps, previous = [], 0
    for row in (np.flatnonzero(np.diff(floor) > timing.tolerance_s) + 1).tolist():
        if not begin <= row < (len(times) if end is None else end):
            continue
        rise = floor[row] - late[max(previous, row - timing.window) : row].min()
        # The last batch may be incomplete, which makes it look late.
        in_last_batch = end is None and (len(times) - row - 0.5) * timing.period_s < timing.batch_s
        # The last packets have no earlier ones ahead to catch up with.
        in_last_packets = end is None and timing.packets_jitter and len(times) - row < timing.window
        if (
            rise
            > (timing.slack_s if in_last_packets else timing.tolerance_s) + in_last_batch * timing.batch_s
        ):
            gaps.append((row, max(round(rise / timing.period_s), 1)))
            previous = row
    return gaps


def _minimum_ahead(values: np.ndarray, window: int) -> np.ndarray:
    """min(values[i : i + window]) for every i, by doubling the reach."""
    floor, reach = values.copy(), 1
    while reach < window:
        step = min(reach, window - reach)
        floor[:-step] = np.minimum(floor[:-step], floor[step:])
        reach += step
    return floor
