"""Lines of a table as arrays."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from simulators.readers.recording import LARGEST_VALUE, warn
from simulators.readers.text.cells import Kind, kind_of, numbers, seconds
from simulators.readers.text.layout import Layout, is_comment


class RowParser:
    """Reads some columns of a table, and counts the lines that are not rows of it.

    >>> parser = RowParser(Layout(";", [Kind.NUMBER] * 2, first_row=0, marks={1: ","}), [1])
    >>> parser.parse(["0;1,5", "# note", "1;", "rebooting", ";", "2;-3"]).ravel().tolist(), parser.skipped
    ([1.5, nan, -3.0], 1)
    """

    def __init__(self, layout: Layout, columns: Sequence[int]) -> None:
        self.layout = layout
        self.columns = list(columns)
        self.skipped = 0
        self.example = ""

    def parse(self, lines: list[str]) -> np.ndarray:
        """Values of shape (rows, columns), with NaN where one is missing."""
        width = max(self.columns) + 1
        rows = list(map(self.layout.cells, lines))
        whole = [row if len(row) >= width else [""] * width for row in rows]
        table = np.column_stack([self._column(list(map(itemgetter(i), whole)), i) for i in self.columns])
        keep = np.ones(len(lines), bool)
        for i in np.flatnonzero(np.isnan(table).any(axis=1)):
            keep[i] = self._is_row(lines[i], rows[i], width, bool(np.isnan(table[i]).all()))
        if any(mark in "".join(lines) for mark in "#/%"):
            keep &= [not is_comment(line) for line in lines]
        table[np.abs(table) > LARGEST_VALUE] = np.nan
        return table[keep]

    def report(self, warnings: list[str]) -> None:
        if self.skipped:
            warn(
                warnings,
                f"lines that are not rows were left out: {self.skipped:,}, the first {self.example!r}",
            )

    def _column(self, cells: list[str], index: int) -> np.ndarray:
        if self.layout.kinds[index] is Kind.TIME:
            return seconds(cells)
        return numbers(cells, self.layout.marks.get(index, ""))

    def _is_row(self, line: str, cells: list[str], width: int, is_empty: bool) -> bool:
        """Whether a line that lacks values is a sample nonetheless."""
        kinds = [kind_of(cell) for cell in cells]
        if is_comment(line):
            return False
        if set(kinds) <= {Kind.BLANK}:
            return len(self.layout.kinds) == 1 and line == '""'  # how pandas writes NaN in a single column
        expected = self.layout.kinds
        stray = [
            kind is Kind.TEXT and column is not Kind.TEXT
            for kind, column in zip(kinds, expected, strict=False)
        ]
        if (
            len(cells) >= width
            and not stray[0]
            and not (is_empty and any(stray) and Kind.NUMBER not in kinds)
        ):
            return True
        self.skipped += 1
        self.example = self.example or line.strip()[:40]
        return False
