"""PCA and ICA of templates, over all leads or by region of the heart."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.decomposition import PCA, FastICA
from sklearn.exceptions import ConvergenceWarning

from detectors.errors import InputError
from detectors.scores.regions import REGIONS
from holterd.research.methods.templates import Templates


class Decomposition(NamedTuple):
    components: np.ndarray  # (samples, components)
    vectors: np.ndarray  # (components, leads), each of length 1, with its largest element positive


Method = Callable[[np.ndarray], Decomposition]


def standardize(signals: np.ndarray) -> np.ndarray:
    """Each column to mean 0 and variance 1; a constant one to 0."""
    spread = signals.std(axis=0)
    return (signals - signals.mean(axis=0)) / np.where(spread > 1e-12, spread, np.inf)


def pca(beats: np.ndarray) -> Decomposition:
    """Principal components of the standardized leads, largest variance first.

    >>> t = np.linspace(0, 6, 200)
    >>> pca(np.column_stack([np.sin(t), 3 * np.sin(t)])).components.var(axis=0).round(3)
    array([2., 0.])
    """
    model = PCA(svd_solver="full")
    return _signed(model.fit_transform(standardize(beats)), model.components_)


def ica(beats: np.ndarray, seed: int = 0) -> Decomposition:
    """FastICA's components, highest kurtosis first. Leads that repeat others give components of 0."""
    leads = standardize(beats)
    rank = int(np.linalg.matrix_rank(leads, rtol=1e-6))
    components, vectors = np.zeros_like(leads), np.zeros((leads.shape[1], leads.shape[1]))
    if rank:
        model = FastICA(rank, random_state=seed, max_iter=60, tol=1e-3)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ConvergenceWarning)  # near-Gaussian components never settle
            sources = model.fit_transform(leads)
        order = np.argsort(-(standardize(sources) ** 4).mean(axis=0))
        components[:, :rank], vectors[:rank] = sources[:, order], model.components_[order]
    return _signed(components, vectors)


def _signed(components: np.ndarray, vectors: np.ndarray) -> Decomposition:
    signs = np.sign(vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)])
    lengths = np.linalg.norm(vectors, axis=1) + 1e-30
    return Decomposition(components * signs, vectors * (signs / lengths)[:, None])


def by_region(templates: Templates, method: Method = pca) -> dict[str, Decomposition]:
    """One decomposition for each region of which the templates have a lead, from the leads they have."""
    present = {name: [lead for lead in leads if lead in templates.leads] for name, leads in REGIONS.items()}
    if not any(present.values()):
        raise InputError(f"regions need standard lead names, not {', '.join(templates.leads)}")
    return {name: method(templates.select(leads).beats) for name, leads in present.items() if leads}


def align_vectors(vectors: np.ndarray) -> np.ndarray:
    """Flip (records, leads) vectors of one component to agree with the one that has the largest element."""
    reference = vectors[np.abs(vectors).max(axis=1).argmax()]
    return vectors * np.where(vectors @ reference < 0, -1, 1)[:, None]
