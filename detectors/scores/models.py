"""A score model: a network, and a last linear step that makes its output a probability."""

import math
from typing import NamedTuple

import numpy as np

from detectors.errors import InputError
from detectors.runtime.weights import Networks, Weights, checksum
from detectors.scores import inputs
from detectors.scores.network import Network

FORMAT = 2
SCORES = ("fragmentation", "fibrosis")


class Reading(NamedTuple):
    """What a network makes of one averaged beat."""

    features: np.ndarray  # its log odds, then its last hidden values
    leads: str  # how it took the leads: "II+V1", "II+any", "any" and so on


class ScoreModel:
    """A shipped model or a user's own. A user's file holds its own copy of the network.

    `head` weighs the first of a reading's features, or all of them, and ends with the intercept.
    """

    def __init__(self, weights: Weights) -> None:
        try:
            self.checksum, self.format = checksum(weights), int(weights["format"])
            self.score, self.name = str(weights["score"]), str(weights["name"])
            if self.format > FORMAT:
                raise InputError(f"model {self.name} was written by a newer holterd")
            self.leads = frozenset(weights["leads"].tolist())  # empty: it suits any
            shape = self._input_shape()
            self.network = Network(weights, shape[0])
            self._head = weights["head"].astype(np.float64)
            self.arrays = {name: weights[name].astype(np.float32) for name in self._further_arrays()}
            if not math.isfinite(self.probability(self.run(np.ones((1, *shape), np.float32))[0])):
                raise InputError(f"model {self.name} holds numbers that are not finite")
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, IndexError, ZeroDivisionError) as error:
            raise InputError(
                f"not a model from `holterd train fragmentation|fibrosis` ({type(error).__name__}: {error})"
            ) from error

    def _input_shape(self) -> tuple[int, int]:
        channels = inputs.SHAPE_CHANNELS if self.format == 1 else inputs.FRAGMENTATION_CHANNELS
        shapes = (inputs.FRAGMENTATION_LENGTH, channels), (inputs.FIBROSIS_LENGTH, inputs.FIBROSIS_CHANNELS)
        return shapes[SCORES.index(self.score)]

    def _further_arrays(self) -> tuple[str, ...]:
        """`scores.fibrosis` says what they are."""
        has_them = self.score == "fibrosis" and self.format > 1
        return ("by_member", "reversal", "usual_shapes", "strangest", "placement_sd") if has_them else ()

    def run(self, seen: np.ndarray) -> np.ndarray:
        """From (cases, time, channels) to each case's features."""
        odds, hidden = self.network.run(seen)
        return np.concatenate([odds[:, None], hidden], axis=1)

    def log_odds(self, features: np.ndarray) -> float:
        return float(features[: len(self._head) - 1] @ self._head[:-1] + self._head[-1])

    def probability(self, features: np.ndarray) -> float:
        return logistic(self.log_odds(features))


def logistic(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)


def score_model(networks: Networks, score: str) -> ScoreModel:
    model = networks.laid_out(score, ScoreModel)
    if model.score != score:
        raise InputError(f"{score}.npz holds a model of {model.score}")
    return model
