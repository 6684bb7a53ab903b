"""Stretches of a recording, in samples."""

from collections.abc import Iterable

import numpy as np

Span = tuple[int, int]


class Coverage:
    """The time that some spans take up, counting overlaps once.

    >>> Coverage([(10, 30), (20, 40)]).between(0, 35).item()
    25.0
    """

    def __init__(self, spans: Iterable[Span]) -> None:
        self.spans: list[Span] = []
        for first, end in sorted(spans):
            if self.spans and first <= self.spans[-1][1]:
                self.spans[-1] = (self.spans[-1][0], max(self.spans[-1][1], end))
            elif end > first:
                self.spans.append((first, end))
        self._edges = np.ravel(self.spans or [(0, 0)])
        self._totals = np.cumsum(np.diff(self._edges, prepend=0) * (np.arange(len(self._edges)) % 2))

    def between(self, first: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
        return np.asarray(
            np.interp(end, self._edges, self._totals) - np.interp(first, self._edges, self._totals)
        )

    def holds(self, samples: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges, samples, "right").astype(np.uint8) % 2 == 1

    def touches(self, samples: np.ndarray) -> np.ndarray:
        """Whether the interval that ends at each of these samples overlaps a span. They are in order.

        >>> Coverage([(10, 15), (40, 41)]).touches(np.arange(0, 60, 10)).tolist()
        [False, False, True, False, False, True]
        """
        touched = np.zeros(len(samples), bool)
        firsts, ends = (
            np.searchsorted(samples, self._edges[::2], "right"),
            np.searchsorted(samples, self._edges[1::2]),
        )
        for first, last, _ in zip(firsts.tolist(), ends.tolist(), self.spans, strict=False):
            touched[max(first, 1) : last + 1] = True
        return touched

    def without(self, other: "Coverage") -> "Coverage":
        """
        >>> Coverage([(0, 10)]).without(Coverage([(4, 6), (9, 20)])).spans
        [(0, 4), (6, 9)]
        """
        edges = np.unique(np.r_[self._edges, other._edges])
        kept = self.holds(edges[:-1]) & ~other.holds(edges[:-1])
        return Coverage(zip(edges[:-1][kept].tolist(), edges[1:][kept].tolist(), strict=True))
