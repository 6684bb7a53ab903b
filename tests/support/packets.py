"""Signals as packets, and the events that they should give."""

from functools import cache

import msgspec
import numpy as np

from detectors.monitor import Monitor
from simulators.synthetic import Segment, compose
from stream.packet import Packet

FS, LEADS = 250, ("II", "V1")


@cache
def signal(seconds=40, seed=0, vt_at=None, vt_s=12):
    """A synthetic patient, with a run of VT if asked."""
    timeline = [Segment(seconds)]
    if vt_at is not None:
        timeline = [Segment(vt_at), Segment(vt_s, "vt"), Segment(seconds - vt_at - vt_s)]
    samples = compose(timeline, fs=FS, seed=seed).samples.astype(np.float32)
    samples.flags.writeable = False
    return samples


def packets(samples, size=FS, *, first=0, end=True, fs=FS, leads=LEADS, **fields):
    cut = [
        Packet(first + at, fs, "mV", leads, samples[at : at + size], **fields)
        for at in range(0, len(samples), size)
    ]
    cut[-1].end = end
    return cut


def expected(samples, device, *, fs=FS, leads=LEADS, **options):
    """The events of one unbroken Monitor, as they read after a trip through JSON."""
    monitor = Monitor(fs, leads, device=device, **options)
    return msgspec.json.decode(msgspec.json.encode(monitor.push(samples) + monitor.finish()))


def by_id(events):
    return {event["id"]: event for event in events}
