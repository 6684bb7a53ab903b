"""The signal that the service's benchmarks send: two leads at 250 Hz."""

import os
from functools import cache

import numpy as np
from scipy.signal import resample_poly

from simulators.readers import open_recording
from simulators.synthetic import Segment, compose, synthesize

FS, LEADS = 250, ("II", "V1")


@cache
def patient() -> np.ndarray:
    """Half an hour in steps of 5 µV: mitdb/119 if HOLTERD_DATA is set, else a synthetic patient."""
    if os.environ.get("HOLTERD_DATA"):
        recording = open_recording("mitdb/119")
        samples = resample_poly(np.concatenate(list(recording.blocks())), FS, round(recording.fs))
    else:
        samples = synthesize(1800, fs=FS, seed=0).samples
    return (np.round(samples[: 1800 * FS] * 200) / 200).astype(np.float32)


@cache
def with_vt(at_s: int) -> np.ndarray:
    """Ten minutes of a synthetic patient, with 20 s of VT."""
    samples = compose([Segment(at_s), Segment(20, "vt"), Segment(580 - at_s)], fs=FS, seed=at_s).samples
    return (np.round(samples * 200) / 200).astype(np.float32)
