"""What the compiled stages have in common: one record of state, and weights laid out for a kernel."""

import numpy as np

from detectors.compiled import Record
from detectors.errors import InputError
from detectors.tables import State
from detectors.weights import Weights


def blank(dtype: np.dtype) -> Record:
    return np.zeros(1, dtype)[0]


def packed(weights: Weights, dtype: np.dtype) -> Record:
    """Weights as one record, which costs a kernel's caller less than many arrays do."""
    record = blank(dtype)
    for name in dtype.names or ():
        record[name] = weights[name]
    return record


class Stage:
    """A step of the pipeline whose whole state is the record `memory`."""

    memory: Record

    def state(self) -> State:
        return {name: np.array(self.memory[name]) for name in self.memory.dtype.names}

    def restore(self, state: State) -> None:
        """Fields go by name, so one that a later release adds keeps its initial value."""
        for name in state.keys() & set(self.memory.dtype.names):
            if np.shape(state[name]) != np.shape(self.memory[name]):
                raise InputError(f"saved state does not fit: {type(self).__name__}.{name} has another size")
            self.memory[name] = state[name]
