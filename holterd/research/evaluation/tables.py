"""Results as Markdown tables, which also read well in a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from math import isnan


def table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> str:
    """A float gets three decimals, and None or NaN a dash.

    >>> print(table(["Lead", "AUROC"], [["II", 0.8321], ["I", None]]), end="")
    | Lead | AUROC |
    | ---- | ----- |
    | II   | 0.832 |
    | I    | -     |
    """
    cells = [[_text(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in cells)
    return f"{title}\n\n{lines}" if title else lines


def keyed_table(rows: Sequence[Mapping[str, object]], title: str = "") -> str:
    """A column for each key. The values are shown as they are, being rounded already."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    cells = ([None if row.get(key) is None else str(row[key]) for key in keys] for row in rows)
    return table(keys, cells, title)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "-" if isnan(cell) else f"{cell:.3f}"
    return "-" if cell is None else str(cell)
