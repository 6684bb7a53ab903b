"""What the compiled stages have in common: one record of state."""

import numpy as np

from detectors.errors import InputError
from detectors.runtime.compiled import Record
from detectors.tables import State


def blank(dtype: np.dtype) -> Record:
    return np.zeros(1, dtype)[0]


def fields_of(record: Record) -> State:
    """A record or table as plain arrays by name."""
    return {
        name: fields_of(record[name]) if record[name].dtype.names else np.array(record[name])
        for name in record.dtype.names
    }


def fill_fields(record: Record, state: State) -> None:
    """The reverse of `fields_of`. A field that a later release adds keeps its initial value."""
    for name in state.keys() & set(record.dtype.names):
        if isinstance(state[name], dict):
            fill_fields(record[name], state[name])
        elif np.shape(state[name]) == np.shape(record[name]):
            record[name] = state[name]
        else:
            raise InputError(f"saved state does not fit this release: {name} has another size")


class Stage:
    """A step of the pipeline whose whole state is the record `memory`."""

    memory: Record

    def state(self) -> State:
        return fields_of(self.memory)

    def restore(self, state: State) -> None:
        fill_fields(self.memory, state)
