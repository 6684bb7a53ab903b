"""How far a decomposition magnifies an added wave, and how far the wave reorders its components."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from holterd.research.methods.decompositions import Method, pca, standardize


class Comparison(NamedTuple):
    partners: np.ndarray  # for each clean component, the fragmented one that it is paired with
    rho: np.ndarray  # from -1 to 1; above 0 the wave changed this component more than it changed any lead


def compare(
    clean: np.ndarray, fragmented: np.ndarray, method: Method = pca, components: np.ndarray | None = None
) -> Comparison:
    """Decompose (samples, leads) templates without and with a wave. `components` are clean's, if known.

    Components are paired one to one by correlation. Leads and components are standardized, and paired
    components given the same sign, before their RMS differences are compared.
    """
    before = standardize(method(clean).components if components is None else components)
    after = standardize(method(fragmented).components)
    likeness = before.T @ after / len(before)
    own, partners = linear_sum_assignment(-np.abs(likeness))
    change = _rms(after[:, partners] * np.sign(likeness[own, partners]) - before)
    largest = _rms(standardize(fragmented) - standardize(clean)).max()
    return Comparison(partners, (change - largest) / (change + largest + 1e-30))


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt((values**2).mean(axis=0))


def confusion(comparisons: Sequence[Comparison]) -> np.ndarray:
    """The share of records in which clean component i pairs with fragmented component j."""
    size = len(comparisons[0].partners)
    return np.mean([np.eye(size)[comparison.partners] for comparison in comparisons], axis=0)


def dispersion(matrix: np.ndarray) -> float:
    """The share of a confusion matrix off its diagonal. The paper prints one minus this, but reports this.

    >>> dispersion(np.array([[0.75, 0.25], [0.25, 0.75]]))
    0.25
    """
    return float(1 - np.trace(matrix) / matrix.sum())


def enhancement(comparisons: Sequence[Comparison]) -> np.ndarray:
    """For each component, the share of records in which it magnified the wave."""
    return np.mean([comparison.rho > 0 for comparison in comparisons], axis=0)


def joint_enhancement(comparisons: Sequence[Comparison], last: int) -> float:
    """The share of records in which any of the last so many components magnified the wave."""
    return float(np.mean([(comparison.rho[-last:] > 0).any() for comparison in comparisons]))
