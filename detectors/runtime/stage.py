"""A stage's state as plain values by name, and back again, in a later release too."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from detectors.runtime.records import Record

State = dict[str, Any]  # nested dicts and lists of numpy arrays, numbers, text, bytes and None


def fields_of(record: Record, without: tuple[str, ...] = ()) -> State:
    """A record or table as plain arrays by name."""
    return {
        name: fields_of(record[name]) if record[name].dtype.names else np.array(record[name])
        for name in record.dtype.names
        if name not in without
    }


def fill_fields(record: Record, state: State, rings: Mapping[str, str] | None = None) -> None:
    """The reverse of `fields_of`. What the state lacks keeps its initial value.

    A field that has been resized keeps as much as fits, counting from its start. `rings` has the dotted
    names of the fields whose n-th entry goes to slot n % length, each with the field beside it that counts
    the entries. A resized ring keeps its latest entries.

    >>> row = np.zeros(1, [("ring", "i8", 2), ("count", "i8"), ("grown", "i8", 3)])[0]
    >>> fill_fields(row, {"ring": [3, 4, 2], "count": 5, "grown": [7, 8]}, {"ring": "count"})
    >>> row["ring"].tolist(), row["grown"].tolist()
    ([4, 3], [7, 8, 0])
    """
    rings = rings or {}
    for name in state.keys() & set(record.dtype.names):
        saved = state[name]
        if name in rings:
            _fill_ring(record[name], saved, int(state[rings[name]]))
        elif isinstance(saved, dict):
            inner = {
                ring.removeprefix(f"{name}."): rings[ring] for ring in rings if ring.startswith(f"{name}.")
            }
            fill_fields(record[name], saved, inner)
        elif np.ndim(saved) == np.ndim(record[name]) == 0:
            record[name] = saved
        else:
            fill_array(record[name], saved)


def fill_array(array: np.ndarray, saved: Any) -> None:
    """Copy the part that both have. One whose number of dimensions has changed needs a migration."""
    common = tuple(slice(min(sizes)) for sizes in zip(array.shape, np.shape(saved), strict=True))
    array[common] = np.asarray(saved)[common]


def _fill_ring(ring: np.ndarray, saved: Any, count: int) -> None:
    if isinstance(saved, dict):
        for name in saved.keys() & set(ring.dtype.names or ()):
            _fill_ring(ring[name], saved[name], count)
        return
    numbers = np.arange(count - min(len(ring), len(saved)), count)
    entries = ring[numbers % len(ring)]
    fill_array(entries, np.asarray(saved)[numbers % len(saved)])
    ring[numbers % len(ring)] = entries


class Stage:
    """A step of the pipeline whose whole state is the record `memory`."""

    memory: Record

    SCRATCH: ClassVar[tuple[str, ...]] = ()  # fields that carry nothing from one call to the next
    RINGS: ClassVar[dict[str, str]] = {}  # see `fill_fields`
    NETWORK: ClassVar[str | None] = None  # the name of the network that gives meaning to these:
    OF_NETWORK: ClassVar[tuple[str, ...]] = ()

    def state(self) -> State:
        return fields_of(self.memory, self.SCRATCH)

    def restore(self, state: State, changed: frozenset[str] = frozenset()) -> None:
        """`changed` names the networks that are not the ones with which the state was saved."""
        stale = self.OF_NETWORK if self.NETWORK in changed else ()
        fill_fields(self.memory, {name: state[name] for name in state.keys() - set(stale)}, self.RINGS)
