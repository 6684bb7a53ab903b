"""The papers' classifiers, from scikit-learn, and their figures of merit."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, NuSVC
from sklearn.tree import DecisionTreeClassifier

from detectors.errors import InputError

# Each with the values among which a grid search chooses.
_MODELS: dict[str, tuple[Any, dict[str, list[Any]]]] = {
    "linear-c-svm": (SVC(kernel="linear", C=0.1), {"C": [0.01, 0.1, 1]}),
    "linear-nu-svm": (NuSVC(kernel="linear"), {"nu": [0.3, 0.5, 0.7]}),
    "gaussian-c-svm": (SVC(C=3), {"C": [0.3, 3, 30]}),
    "gaussian-nu-svm": (NuSVC(), {"nu": [0.3, 0.5, 0.7]}),
    "knn": (KNeighborsClassifier(7, weights="distance"), {"n_neighbors": [3, 7, 15]}),
    "mlp": (MLPClassifier((16,), solver="lbfgs", alpha=3, max_iter=60), {"alpha": [0.3, 3, 30]}),
    "tree": (DecisionTreeClassifier(max_depth=4, min_samples_leaf=5), {"max_depth": [2, 4, 8]}),
    "naive-bayes": (GaussianNB(), {"var_smoothing": [1e-9, 1e-3]}),
}
CLASSIFIERS = tuple(_MODELS)


class Merit(NamedTuple):
    sensitivity: float
    specificity: float
    ppv: float
    npv: float
    accuracy: float


def classifier(name: str, *, tuned: bool = False, seed: int = 0) -> Any:
    """One of CLASSIFIERS behind a standard scaler. If `tuned`, fitting it runs a 5-fold grid search."""
    if name not in _MODELS:
        raise InputError(f"unknown classifier {name!r}: use one of {', '.join(CLASSIFIERS)}")
    model, grid = clone(_MODELS[name][0]), _MODELS[name][1]
    if "random_state" in model.get_params():
        model.set_params(random_state=seed)
    pipeline = Pipeline([("scale", StandardScaler()), ("model", model)])
    return GridSearchCV(pipeline, {f"model__{key}": grid[key] for key in grid}, cv=5) if tuned else pipeline


def figures_of_merit(truth: np.ndarray, predicted: np.ndarray) -> Merit:
    """
    >>> figures_of_merit(np.array([1, 1, 0, 0]), np.array([1, 0, 0, 0]))[:3]
    (0.5, 1.0, 1.0)
    """
    truth, predicted = np.asarray(truth, bool), np.asarray(predicted, bool)
    groups = (truth, ~truth, predicted, ~predicted, np.ones_like(truth))
    return Merit(*(float((truth == predicted)[group].mean()) if group.any() else np.nan for group in groups))


def weight_intervals(
    features: np.ndarray, truth: np.ndarray, name: str = "linear-nu-svm", resamples: int = 100, seed: int = 0
) -> np.ndarray:
    """(2, features): bootstrap 95% limits of a linear SVM's weights. A feature matters if they exclude 0."""
    rng, weights = np.random.default_rng(seed), []
    classes = [np.flatnonzero(truth == label) for label in np.unique(truth)]
    for _ in range(resamples):
        drawn = np.concatenate([rng.choice(members, len(members)) for members in classes])
        weights.append(classifier(name).fit(features[drawn], truth[drawn])["model"].coef_[0])
    return np.percentile(weights, [2.5, 97.5], axis=0)
