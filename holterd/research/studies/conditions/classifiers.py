"""The paper's classifier of one condition: naive Bayes, a small network or a k-means hybrid, chosen by G."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit
from scipy.stats import ttest_ind
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_curve
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier

ALWAYS_USED = 2  # the first columns, age and sex
MIN_CASES = 5  # of each class, both to fit on and to choose on
HIDDEN_UNITS = (18, 32)
ITERATIONS = 30


class Scaler:
    """Clips at three standard deviations from the median, fills gaps with it, and standardises."""

    def __init__(self, rows: np.ndarray) -> None:
        self.median, self.reach = np.nanmedian(rows, axis=0), 3 * np.nanstd(rows, axis=0)
        clipped = self._clip(rows)
        self.mean, self.sd = clipped.mean(axis=0), np.maximum(clipped.std(axis=0), 1e-9)

    def _clip(self, rows: np.ndarray) -> np.ndarray:
        return np.clip(np.nan_to_num(rows - self.median), -self.reach, self.reach)

    def scale(self, rows: np.ndarray) -> np.ndarray:
        return ((self._clip(rows) - self.mean) / self.sd).astype(np.float32)


@dataclass
class Supervised:
    kind: str
    model: Any
    columns: np.ndarray
    threshold: float = 0.0
    g: float = 0.0

    def margins(self, rows: np.ndarray) -> np.ndarray:
        """Log-odds less the threshold: the condition is found from 0 up."""
        rows = rows[:, self.columns]
        if self.kind == "bayes":
            odds = np.diff(self.model.predict_joint_log_proba(rows))[:, 0]
        else:
            odds = logit(self.model.predict_proba(rows)[:, 1].astype(float).clip(1e-12, 1 - 1e-12))
        return odds - self.threshold


@dataclass
class Hybrid:
    clusters: KMeans
    members: list[Supervised]
    g: float
    kind: str = "hybrid"

    def margins(self, rows: np.ndarray) -> np.ndarray:
        margins = np.array([member.margins(rows) for member in self.members])
        return margins[self.clusters.predict(rows), np.arange(len(rows))]


def select_features(rows: np.ndarray, ill: np.ndarray) -> np.ndarray:
    """Columns that pass a t-test at 0.05, less the later of each pair that correlates at 0.95 or more."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # constant columns
        passed = ttest_ind(rows[ill], rows[~ill]).pvalue < 0.05
        passed[:ALWAYS_USED] = True
        columns = np.flatnonzero(passed)
        twins = np.triu(np.abs(np.corrcoef(rows[:, columns].T, dtype=np.float32)) >= 0.95, 1)
    return columns[~twins.any(axis=0)]


def fit_supervised(rows: np.ndarray, ill: np.ndarray, held: np.ndarray, seed: int) -> Supervised | None:
    """The best of naive Bayes and two networks. The `held` rows set each one's threshold, and choose."""
    if min(np.sum(a & b) for a in (ill, ~ill) for b in (held, ~held)) < MIN_CASES:
        return None
    columns = select_features(rows[~held], ill[~held])
    candidates = [Supervised("bayes", GaussianNB(var_smoothing=1e-3), columns)]
    for units in HIDDEN_UNITS:
        network = MLPClassifier((units,), "tanh", solver="lbfgs", max_iter=ITERATIONS, random_state=seed)
        candidates.append(Supervised("network", network, columns))
    fitting = rows[~held][:, columns]
    for candidate in candidates:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stopped early by design
            candidate.model.fit(fitting, ill[~held])
        false, true, thresholds = roc_curve(ill[held], candidate.margins(rows[held]))
        g = np.sqrt(true * (1 - false))[1:]
        candidate.threshold, candidate.g = thresholds[1:][g.argmax()], g.max()
    return max(candidates, key=lambda candidate: candidate.g)


def fit_condition(
    rows: np.ndarray, ill: np.ndarray, held: np.ndarray, clusters: KMeans, seed: int
) -> Supervised | Hybrid | None:
    """The hybrid competes only if every cluster has enough cases. Its G is the clusters' mean, by size."""
    whole = fit_supervised(rows, ill, held, seed)
    if whole is None:
        return None
    members, g = [], 0.0
    for cluster in range(clusters.n_clusters):
        inside = clusters.labels_ == cluster
        member = fit_supervised(rows[inside], ill[inside], held[inside], seed)
        if member is None:
            return whole
        members.append(member)
        g += member.g * inside.mean()
    return Hybrid(clusters, members, g) if g > whole.g else whole


class OneVersusRest:
    """A classifier for each column of `truth` that has enough cases."""

    def __init__(self, rows: np.ndarray, truth: np.ndarray, held: np.ndarray, seed: int = 0) -> None:
        self.scaler = Scaler(rows)
        rows = self.scaler.scale(rows)
        clusters = KMeans(3, random_state=seed).fit(rows)
        self.classifiers = [fit_condition(rows, ill, held, clusters, seed) for ill in truth.T]

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """Scores from 0 to 1 with 0.5 as the threshold, or NaN for a condition without a classifier."""
        rows = self.scaler.scale(rows)
        margins = [each.margins(rows) if each else np.full(len(rows), np.nan) for each in self.classifiers]
        return expit(np.arcsinh(np.column_stack(margins)))  # naive Bayes' odds would round to 0 and 1
