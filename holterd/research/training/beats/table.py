"""Network inputs and targets gathered from many examples."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Part(NamedTuple):
    """The rows of one example."""

    per_lead: np.ndarray
    shared: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    patients: frozenset[str]


def part(
    rows: np.ndarray, shared: str, targets: np.ndarray, weights: np.ndarray, patients: frozenset[str]
) -> Part:
    per_lead = rows["per_lead"]["vector"].astype(np.float16)
    lone = rows["leads"] < 2
    per_lead[lone, 1] = per_lead[lone, 0]
    return Part(
        per_lead, rows[shared]["vector"].astype(np.float16), targets, weights.astype(np.float32), patients
    )


class Table:
    def __init__(self, parts: Iterable[Part]) -> None:
        per_lead, shared, targets, weights, self.patients = zip(*parts, strict=True)
        self.lengths = np.array([len(part) for part in targets])
        self.per_lead, self.shared = np.concatenate(per_lead), np.concatenate(shared)
        self.targets, self.weights = np.concatenate(targets), np.concatenate(weights)

    def usable(self, held_out: frozenset[str]) -> np.ndarray:
        """For each example, whether it owes nothing to the held-out patients."""
        return np.array([not patients & held_out for patients in self.patients])
