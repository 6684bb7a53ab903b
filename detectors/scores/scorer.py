"""The score event's fields."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from detectors.scores.average import AverageBeat, average_beat
from detectors.tables import State
from detectors.weights import Weights
from detectors.window import Window


class Scored(NamedTuple):
    fields: dict[str, Any]
    average: AverageBeat | None
    change: dict[str, Any] | None


class Scorer:
    def __init__(self, models: Sequence[Weights] = ()) -> None:
        self.models = models

    def score(self, window: Window) -> Scored:
        average = average_beat(window)
        fields = {"fragmentation": None, "fibrosis": None, "reason": "no model is installed"}
        return Scored(fields, average, None)

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass
