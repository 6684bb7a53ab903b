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
        return np.searchsorted(self._edges, samples, "right") % 2 == 1

    def touches(self, samples: np.ndarray) -> np.ndarray:
        """Whether the interval that ends at each of these samples overlaps a span."""
        return np.diff(np.interp(samples, self._edges, self._totals), prepend=np.inf) > 0

    def without(self, other: "Coverage") -> "Coverage":
        """
        >>> Coverage([(0, 10)]).without(Coverage([(4, 6), (9, 20)])).spans
        [(0, 4), (6, 9)]
        """
        edges = np.unique(np.r_[self._edges, other._edges])
        kept = self.holds(edges[:-1]) & ~other.holds(edges[:-1])
        return Coverage(zip(edges[:-1][kept].tolist(), edges[1:][kept].tolist(), strict=True))
