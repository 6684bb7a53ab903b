"""Rows whose stamps step back: sent twice, sent late, or merely stamped wrongly.

A table's first column is its stamp, in seconds. Only a row that was read before is ever left out.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from simulators.readers.recording import warn
from simulators.readers.timing import Timing

LONGEST_REPEAT_S = 10.0  # a longer step back is a clock being reset, not rows sent twice
SCANNED_ROWS = 4096


def in_order(tables: Iterable[np.ndarray], timing: Timing, warnings: list[str]) -> Iterator[np.ndarray]:
    """
    >>> stamps = np.array([0, 1, 4, 5, 2, 3, 6, 7, 6, 7, 8]) / 100
    >>> timing = Timing(period_s=0.01, tolerance_s=0.005, batch_s=0, window=20)
    >>> np.concatenate(list(in_order([np.c_[stamps, stamps * 100]], timing, [])))[:, 1].round().tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]
    """
    rows = _Rows(timing, warnings)
    for table in chain((table for table in tables if len(table)), [None]):
        if len(ready := rows.finish() if table is None else rows.push(table)):
            yield ready


class _Rows:
    """The latest rows: some already sent, to know repeats by, and those that a late packet may still join."""

    def __init__(self, timing: Timing, warnings: list[str]) -> None:
        self.timing, self.warnings = timing, warnings
        self.reach = 5 * timing.window  # rows within which a packet may be out of place
        self.memory = min(round(LONGEST_REPEAT_S / timing.period_s), 200_000) + 1
        self.rows = np.empty((0, 1))
        self.sent, self.checked = 0, 1
        self.shift_s = 0.0

    def push(self, table: np.ndarray) -> np.ndarray:
        self.rows = np.concatenate([self.rows, table]) if len(self.rows) else table.copy()
        self.rows[-len(table) :, 0] += self.shift_s
        self._mend(len(self.rows) - self.reach)
        end = len(self.rows)
        if self._next_jump(max(end - 2 * self.reach, 1), end) < end:
            end = max(end - 2 * self.reach, self.sent)
        ready, forgotten = self.rows[self.sent : end], max(min(end, self.checked) - self.memory, 0)
        self.rows, self.sent, self.checked = self.rows[forgotten:], end - forgotten, self.checked - forgotten
        return ready

    def finish(self) -> np.ndarray:
        self._mend(len(self.rows))
        return self.rows[self.sent :]

    def _mend(self, end: int) -> None:
        while self.checked < (stop := min(end, len(self.rows), self.checked + SCANNED_ROWS)):
            back = np.flatnonzero(np.diff(self.rows[self.checked - 1 : stop, 0]) < -self.timing.slack_s)
            if not len(back):
                self.checked = stop
                continue
            row = self.checked = self.checked + int(back[0])
            run_end = self._next_jump(row + 1, min(row + self.reach, len(self.rows)))
            if self._drop_repeat(row, run_end):
                warn(self.warnings, "the time column steps back; rows that were sent twice are left out")
            elif self._fill_hole(row, run_end):
                warn(self.warnings, "the time column steps back; rows that came late are put in their place")
            else:
                self._restamp(row, run_end)
                self.checked += 1
                warn(self.warnings, "the time column steps back over new samples, which are kept in order")

    def _next_jump(self, first: int, end: int) -> int:
        """The first of these rows that does not follow the one before it, or else `end`."""
        steps = np.diff(self.rows[first - 1 : end, 0])
        longest_s = self.timing.batch_s + self.timing.period_s + self.timing.slack_s
        jumps = np.flatnonzero((steps < -self.timing.slack_s) | (steps > longest_s))
        return first + int(jumps[0]) if len(jumps) else end

    def _drop_repeat(self, row: int, run_end: int) -> bool:
        past = self.rows[max(row - self.memory, 0) : row]
        same = np.flatnonzero(np.abs(past[:, 0] - self.rows[row, 0]) < 0.01 * self.timing.period_s)
        if not len(same):
            return False
        earlier = past[same[0] :][: run_end - row]
        if not np.array_equal(earlier[:, 1:], self.rows[row : row + len(earlier), 1:], equal_nan=True):
            return False
        self.rows = np.delete(self.rows, np.s_[row : row + len(earlier)], axis=0)
        return True

    def _fill_hole(self, row: int, run_end: int) -> bool:
        times, first = self.rows[:, 0], max(self.sent - 1, row - self.reach, 0)
        before = np.flatnonzero(times[first:row] < times[row])
        place = first + int(before[-1]) + 1 if len(before) else first
        room_s = times[place] - times[place - 1] if len(before) else np.inf
        needed_s = (run_end - row + 0.5) * self.timing.period_s + self.timing.batch_s / 2
        if not self.sent <= place < row or room_s < needed_s or times[run_end - 1] >= times[place]:
            return False
        self.rows[place:run_end] = np.roll(self.rows[place:run_end], run_end - row, axis=0)
        self.checked = run_end
        return True

    def _restamp(self, row: int, run_end: int) -> None:
        """Move early stamps up, until the jump that undoes the step or for good, and late ones down."""
        first = max(row - self.timing.window, 0)
        late = self.rows[first:run_end, 0] - np.arange(run_end - first) * self.timing.period_s
        early_s = late[: row - first].min() - late[row - first :][: self.timing.window].min()
        early_s = early_s if early_s > self.timing.slack_s else 0
        if run_end - row == self.reach:
            run_end, self.shift_s = len(self.rows), self.shift_s + early_s
        self.rows[row:run_end, 0] += early_s
        latest = self.rows[row, 0] + np.arange(first - row, 0) * self.timing.period_s + self.timing.batch_s
        above = self.rows[first:row, 0]
        np.copyto(above, latest, where=above > latest + self.timing.slack_s)
