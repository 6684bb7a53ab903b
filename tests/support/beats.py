"""Running a Monitor and comparing its beats with known ones."""

import numpy as np

from holterd import Monitor
from holterd.research.evaluation.beats.ec57 import Beats, beats_of, compare


def run(samples, fs, cuts=(), **options):
    leads = ("II", "V1")[: np.shape(samples)[1]]
    monitor = Monitor(fs, leads, **options)
    return [event for part in np.split(samples, cuts) for event in monitor.push(part)] + monitor.finish()


def share_right(events, beats, labels, fs, from_s=0.0, labelled=True):
    """Of the true and the found beats from a time on, the share found, and if asked, rightly labelled."""
    pairs = compare(Beats(np.asarray(beats), np.asarray(labels)), beats_of(events), fs, from_s)
    right = pairs.expected == pairs.found if labelled else (pairs.expected != "O") & (pairs.found != "O")
    return right.mean()
