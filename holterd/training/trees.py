"""Turn scikit-learn's histogram gradient boosting into the arrays that `detectors.trees` runs."""

from typing import Any

import numpy as np

from detectors.trees import NODE
from detectors.weights import Weights


def export_trees(model: Any, prefix: str = "") -> Weights:
    """The arrays of a fitted `HistGradientBoostingClassifier` or `Regressor` with numeric features."""
    nodes: list[tuple[float, int, int, bool]] = []
    roots = []
    for iteration in model._predictors:
        for tree in iteration:
            roots.append(len(nodes))
            nodes += _breadth_first(tree.nodes, len(nodes))
    return {
        f"{prefix}nodes": np.array(nodes, NODE),
        f"{prefix}roots": np.array(roots, np.int32),
        f"{prefix}baseline": np.ravel(model._baseline_prediction).astype(np.float64),
        f"{prefix}inputs": np.array(model.n_features_in_),
    }


def _breadth_first(tree: np.ndarray, first: int) -> list[tuple[float, int, int, bool]]:
    order, nodes = [0], []
    for index in order:  # grows as children are found
        node = tree[index]
        if node["is_leaf"]:
            nodes.append((node["value"], 0, -1, False))
        else:
            threshold = _round_down(node["num_threshold"])
            nodes.append((threshold, first + len(order), node["feature_idx"], node["missing_go_to_left"]))
            order += [node["left"], node["right"]]
    return nodes


def _round_down(threshold: np.float64) -> float:
    """The float32 that splits float32 features exactly as `threshold` does."""
    nearest = np.float32(threshold)
    return float(np.nextafter(nearest, np.float32(-np.inf)) if nearest > threshold else nearest)
