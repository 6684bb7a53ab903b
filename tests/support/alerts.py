"""Recordings in, alert episodes out."""

from detectors.monitor import Monitor
from holterd.research.evaluation.rhythm.episodes import alerts_of
from simulators.synthetic import Segment, compose

LEAD_IN_S = 20


def between_sinus(*segments, fs=250, leads=("II", "V1"), seed=0):
    return compose([Segment(LEAD_IN_S), *segments, Segment(20)], fs=fs, leads=leads, seed=seed)


def run(signal, samples=None, **options):
    """Every event of a signal, or of other samples at its rate."""
    monitor = Monitor(signal.fs, signal.leads, **options)
    return monitor.push(signal.samples if samples is None else samples) + monitor.finish()


def alerts(signal, samples=None, **options):
    return alerts_of(run(signal, samples, **options), signal.fs)


def kinds(signal, samples=None, **options):
    return [alert.kind for alert in alerts(signal, samples, **options)]
