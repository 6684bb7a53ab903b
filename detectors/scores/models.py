"""The two score models: a network, and a last linear step that makes its output a probability."""

import math
from typing import NamedTuple

import numpy as np

from detectors.errors import InputError
from detectors.runtime.weights import Networks, Weights, checksum
from detectors.scores import inputs
from detectors.scores.network import Network
from detectors.signal.leads import canonical

FORMAT = 1
SCORES = ("fragmentation", "fibrosis")
NO_WARP = np.array([[0.0, 1.0]])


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
            self.checksum = checksum(weights)
            self.score, self.name = str(weights["score"]), str(weights["name"])
            if int(weights["format"]) > FORMAT:
                raise InputError(f"model {self.name} was written by a newer holterd")
            self.leads = frozenset(weights["leads"].tolist())  # empty: it suits any
            length = (inputs.FRAGMENTATION_LENGTH, inputs.FIBROSIS_LENGTH)[SCORES.index(self.score)]
            self._network = Network(weights, length)
            self._head = weights["head"].astype(np.float64)
            trial = self.read(np.ones((2, inputs.LENGTH), np.float32), 500.0, ("II", None))
            if not math.isfinite(self.probability(trial)):
                raise InputError(f"model {self.name} holds numbers that are not finite")
        except InputError:
            raise
        except (KeyError, ValueError, TypeError, IndexError, ZeroDivisionError) as error:
            raise InputError(
                f"not a model from `holterd train fragmentation|fibrosis` ({type(error).__name__}: {error})"
            ) from error

    def read(self, waveform: np.ndarray, source_fs: float, leads: tuple[str | None, str | None]) -> Reading:
        """`leads` is from `model_leads`: None marks a row of the waveform that is not to be used."""
        if self.score == "fragmentation":
            rows = waveform[(leads[0] is None) : 1 + (leads[1] is not None)]
            odds, hidden = self._network.run(inputs.fragmentation_inputs(rows, source_fs))
            return Reading(np.append(either_lead(odds), hidden.max(axis=0)), inputs.ANY)
        mixing = inputs.lead_channels(leads)[None]
        beat = inputs.fibrosis_inputs(inputs.low_passed(waveform)[None], mixing, NO_WARP)
        odds, hidden = self._network.run(beat)
        names = [lead for lead in leads if lead]
        return Reading(np.append(odds, hidden), "+".join(names) if set(names) != {inputs.ANY} else inputs.ANY)

    def probability(self, reading: Reading) -> float:
        odds = float(reading.features[: len(self._head) - 1] @ self._head[:-1] + self._head[-1])
        return 0.5 + 0.5 * math.tanh(odds / 2)


def either_lead(odds: np.ndarray) -> np.ndarray:
    """Log odds that the first lead, the second or both are fragmented, from each lead's own (first axis)."""
    if len(odds) == 1:
        return odds[0]
    return np.logaddexp(np.logaddexp(odds[0], odds[1]), odds[0] + odds[1]) - math.log(3)


def score_model(networks: Networks, score: str) -> ScoreModel:
    model = networks.laid_out(score, ScoreModel)
    if model.score != score:
        raise InputError(f"{score}.npz holds a model of {model.score}")
    return model


def model_leads(
    names: tuple[str, ...], usable: tuple[bool, bool], calibrated: bool
) -> tuple[str | None, str | None]:
    """Each lead as the models know it. Without true voltages even a named lead is taken as any."""
    known = [canonical(name) if calibrated else None for name in (*names, "")[:2]]
    first, second = (
        None if not use else name if name in inputs.NAMED else inputs.ANY
        for name, use in zip(known, usable, strict=True)
    )
    return first, second
