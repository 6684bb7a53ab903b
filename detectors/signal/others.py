"""The leads that are not analyzed."""

import numpy as np

from detectors.runtime.stage import State


class OtherLeads:
    """The recent signal of the leads that are not analyzed, which only fragmentation reads."""

    def __init__(self, names: tuple[str, ...], thinning: int) -> None:
        self._names, self._thinning = names, thinning
        self._first, self._blocks = 0, list[np.ndarray]()  # the number of the first sample held

    def add(self, first: int, samples: np.ndarray) -> None:
        if not self._blocks:
            self._first = first
        self._blocks.append(samples)

    def _held(self) -> np.ndarray:
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0] if self._blocks else np.zeros((0, len(self._names)), np.float32)

    def between(self, first: int, stop: int) -> tuple[tuple[str, np.ndarray], ...]:
        """Between these samples of the unfiltered signal, and at its rate."""
        if not self._names:
            return ()
        samples = np.full(((stop - first) * self._thinning, len(self._names)), np.nan, np.float32)
        at = first * self._thinning - self._first
        part = self._held()[max(at, 0) : max(at + len(samples), 0)]
        samples[max(-at, 0) :][: len(part)] = part
        with np.errstate(all="ignore"):
            thinned = samples.reshape(stop - first, self._thinning, len(self._names)).mean(axis=1)
        return tuple(zip(self._names, np.where(np.isfinite(thinned), thinned, np.nan).T, strict=True))

    def forget_before(self, first: int) -> None:
        if self._blocks and (old := first * self._thinning - self._first) > 0:
            self._first, self._blocks = self._first + old, [self._held()[old:]]

    def state(self) -> State:
        return {"first": self._first, "samples": self._held()}

    def restore(self, state: State, changed: frozenset[str]) -> None:
        self._first, self._blocks = state["first"], [state["samples"]] if len(state["samples"]) else []
