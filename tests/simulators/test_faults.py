import numpy as np
import pytest

from simulators.faults import Faults, Network
from stream.packet import Packet

COUNT, SIZE = 2000, 50


def arrivals(*timeline, seed=0):
    """The packet numbers that arrive at each sending."""
    network, samples = Network(timeline, seed), np.zeros((SIZE, 1))
    packets = (Packet(i * SIZE, 250, "mV", ("II",), samples, end=i == COUNT - 1) for i in range(COUNT))
    return [[arrived.seq // SIZE for arrived in network.carry(packet)] for packet in packets]


def in_turn(*timeline, seed=0):
    return [number for group in arrivals(*timeline, seed=seed) for number in group]


def test_each_fault_comes_at_its_rate():
    assert in_turn() == list(range(COUNT))
    assert len(in_turn(Faults(0, loss=0.2))) == pytest.approx(0.8 * COUNT, rel=0.04)
    assert len(in_turn(Faults(0, duplicates=0.2))) == pytest.approx(1.2 * COUNT, rel=0.04)
    assert np.sum(np.diff(in_turn(Faults(0, reorder=0.1))) < 0) == pytest.approx(0.09 * COUNT, rel=0.2)
    assert {len(group) for group in arrivals(Faults(0, burst_s=2))} == {0, 10}


def test_an_outage_holds_packets_back_until_it_ends():
    groups = arrivals(Faults(2 * SIZE, away_s=0.6), Faults(5 * SIZE))
    assert groups[:7] == [[0], [1], [], [], [], [2, 3, 4, 5], [6]]


@pytest.mark.parametrize("seed", range(10))
def test_only_loss_loses_anything_and_the_end_comes_last(seed):
    rng = np.random.default_rng(seed)
    timeline = [
        Faults(first, 0, *rng.random(3), away_s=rng.integers(2)) for first in range(0, COUNT * SIZE, 777)
    ]
    numbers = in_turn(*timeline, seed=seed)
    assert set(numbers) == set(range(COUNT))
    assert numbers[-1] == COUNT - 1
    assert numbers == in_turn(*timeline, seed=seed) != in_turn(*timeline, seed=seed + 1)
