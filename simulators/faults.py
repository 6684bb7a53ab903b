"""A network that loses, repeats, reorders and delays packets, by a seed."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream.packet import Packet


class Faults(NamedTuple):
    """How the network behaves from one sample on, until the next `Faults`."""

    first_sample: int
    loss: float = 0.0  # chance that a packet never arrives
    duplicates: float = 0.0  # that it arrives twice
    reorder: float = 0.0  # that it arrives after the next one
    burst_s: float = 0.0  # packets wait until they hold this much signal, and arrive together
    away_s: float = 0.0  # the connection is down for this long; packets wait in the device


class Network:
    """One device's path to the broker. A recording's last packet always arrives, after all the others.

    >>> network = Network([Faults(0, reorder=1), Faults(2, loss=1)], seed=0)
    >>> packets = [Packet(seq, 250, "mV", ("II",), np.zeros((1, 1)), end=seq == 3) for seq in range(4)]
    >>> [[arrived.seq for arrived in network.carry(packet)] for packet in packets]
    [[], [1, 0], [], [3]]
    """

    def __init__(self, timeline: Sequence[Faults], seed: int | Sequence[int]) -> None:
        self._timeline = [Faults(0), *timeline]
        self._rng = np.random.default_rng(seed)
        self._overtaken: list[Packet] = []
        self._waiting: list[Packet] = []

    def faults_at(self, sample: int) -> Faults:
        return self._timeline[bisect_right(self._timeline, sample, key=lambda each: each.first_sample) - 1]

    def carry(self, packet: Packet) -> list[Packet]:
        """What arrives when `packet` is sent."""
        faults = self.faults_at(packet.seq)
        lost, doubled, late = self._rng.random(3) < (faults.loss, faults.duplicates, faults.reorder)
        if packet.end:
            self._waiting += [*self._overtaken, packet]
        elif lost:
            return []
        elif late and not self._overtaken:
            self._overtaken = [packet] * (2 if doubled else 1)
            return []
        else:
            self._waiting += [packet] * (2 if doubled else 1) + self._overtaken
        self._overtaken = []
        held_s = (packet.stop - self._waiting[0].seq) / packet.fs
        if not packet.end and (faults.away_s or held_s < faults.burst_s):
            return []
        arrived, self._waiting = self._waiting, []
        return arrived
