"""Boosted trees stored as arrays, and the kernel that runs them.

`holterd.training.trees.export_trees` makes the arrays from a scikit-learn model.
"""

import numpy as np

from detectors.compiled import kernel
from detectors.errors import InputError
from detectors.weights import Weights

NODE = np.dtype(
    [
        ("value", "f4"),  # a row goes left if its feature is at most this; in a leaf, the tree's answer
        ("left", "i4"),  # the right child is the node after it
        ("feature", "i2"),  # -1 in a leaf
        ("missing_left", "?"),  # the way that NaN goes
    ],
    align=True,
)


class Trees:
    """A sum of decision trees. Of k outputs, tree t adds to output t % k.

    >>> stump = np.array([(0.5, 1, 0, True), (-1, 0, -1, False), (2, 0, -1, False)], NODE)
    >>> trees = Trees({"nodes": stump, "roots": [0], "baseline": [0.0], "inputs": 1})
    >>> trees.margins(np.array([[0.0], [1.0], [np.nan]])).ravel()
    array([-1.,  2., -1.])
    """

    def __init__(self, weights: Weights, prefix: str = "") -> None:
        self.nodes = np.ascontiguousarray(weights[f"{prefix}nodes"], NODE)
        self.roots = np.ascontiguousarray(weights[f"{prefix}roots"], np.int32)
        self.baseline = np.ascontiguousarray(weights[f"{prefix}baseline"], np.float64)
        self.inputs = int(weights[f"{prefix}inputs"])
        # The kernel checks no bounds, and a model file may be a user's own.
        splits = np.flatnonzero(self.nodes["feature"] >= 0)
        left, count = self.nodes["left"][splits], len(self.nodes)
        if (
            not len(self.baseline)
            or np.any((left <= splits) | (left >= count - 1) | (self.nodes["feature"][splits] >= self.inputs))
            or np.any((self.roots < 0) | (self.roots >= count))
        ):
            raise InputError("the model's trees are damaged: a node points outside its arrays")

    def margins(self, rows: np.ndarray) -> np.ndarray:
        """Raw sums, (n, outputs), for rows of shape (n, inputs): log-odds, or a regression's answer."""
        rows = np.ascontiguousarray(rows, np.float32)
        if rows.ndim != 2 or rows.shape[1] != self.inputs:
            raise InputError(f"the model takes rows of {self.inputs} features, not shape {rows.shape}")
        out = np.empty((len(rows), len(self.baseline)))
        _sum_trees(self.nodes, self.roots, self.baseline, rows, out)
        return out

    def probabilities(self, rows: np.ndarray) -> np.ndarray:
        """Shape (n,) for two classes, the probability of the second; (n, classes) for more."""
        margins = self.margins(rows)
        if margins.shape[1] == 1:
            return 1 / (1 + np.exp(-margins[:, 0]))
        odds = np.exp(margins - margins.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)


@kernel
def _sum_trees(
    nodes: np.ndarray, roots: np.ndarray, baseline: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(rows)):
        for output in range(len(baseline)):
            total = baseline[output]
            for tree in range(output, len(roots), len(baseline)):
                node = nodes[roots[tree]]
                while node.feature >= 0:
                    x = rows[row, node.feature]
                    right = x > node.value or (np.isnan(x) and not node.missing_left)
                    node = nodes[node.left + right]
                total += node.value
            out[row, output] = total
