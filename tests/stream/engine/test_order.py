import random

import numpy as np
import pytest

from stream.engine import order
from stream.engine.order import Reorderer, Span


@pytest.mark.parametrize("seed", range(30))
def test_each_sample_comes_out_once_in_order_and_memory_is_bounded(seed, monkeypatch):
    monkeypatch.setattr(order, "MEMORY_BYTES", 2000)
    chance, signal = random.Random(seed), np.arange(3000.0)
    spans = [
        (first, min(first + chance.randint(0, 60), 3000)) for first in chance.choices(range(3000), k=200)
    ]
    reorderer, out, received = Reorderer(0), [], np.zeros(3000, bool)
    for first, stop in sorted(spans, key=lambda span: span[0] + chance.uniform(0, 500)):
        reorderer.add(Span(first, stop, signal[first:stop]), now=0)
        received[first:stop] = True
        assert 0 <= reorderer._bytes <= 2000
        if span := reorderer.take(chance.randint(0, 3000)):
            out.append(span)
    reorderer.give_up(arrived_before=1)
    out += iter(lambda: reorderer.take(3000), None)
    assert [span.first for span in out] == [0] + [span.stop for span in out[:-1]]
    assert (out[-1].stop, reorderer._bytes) == (reorderer.furthest, 0)
    for span in out:
        assert (received[span.first : span.stop] != span.missing).all()
        assert span.samples is None or np.array_equal(span.samples, signal[span.first : span.stop])


def test_only_overdue_holes_are_given_up():
    reorderer = Reorderer(0)
    reorderer.add(Span(10, 20), now=1)
    reorderer.add(Span(30, 40), now=5)
    reorderer.give_up(arrived_before=3)
    assert (reorderer.frontier, reorderer.waiting) == (20, True)


def test_a_hole_is_kept_open_while_it_is_being_filled():
    reorderer = Reorderer(0)
    reorderer.add(Span(9000, 9010), now=0)
    for second in range(10):
        reorderer.add(Span(10 * second, 10 * second + 10), now=second)
        reorderer.give_up(arrived_before=second - 3)
    assert reorderer.frontier == 100
