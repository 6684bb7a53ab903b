"""A piece of a real recording, fitted into a scenario."""

import math
from fractions import Fraction

import numpy as np

from detectors.errors import InputError
from simulators.readers import open_recording
from simulators.readers.units import millivolts_per


def read_excerpt(source: str, from_s: float, shape: tuple[int, ...], fs: float) -> np.ndarray:
    """Samples in mV at the rate `fs`, shaped (n, leads). A lead that the record lacks is missing."""
    recording = open_recording(source)
    scale = millivolts_per(recording.unit, recording.gain)
    if scale is None:
        raise InputError(f"{source}: raw counts cannot join a scenario, whose unit is mV")
    ratio = Fraction(fs / recording.fs).limit_denominator(2000)
    first = round(from_s * recording.fs)
    last, position, parts = first + math.ceil(shape[0] / ratio), 0, []
    for block in recording.blocks():
        parts.append(block[max(first - position, 0) : last - position].copy())
        position += len(block)
        if position >= last:
            break
    else:
        lasts_s, needed_s = position / recording.fs, last / recording.fs
        raise InputError(f"{source}: the record ends at {lasts_s:g} s, and the excerpt at {needed_s:g} s")
    samples = np.concatenate(parts)[:, : shape[1]] * scale
    if ratio != 1:
        from scipy.signal import resample_poly  # slow to import, and most scenarios have no excerpt

        samples = resample_poly(samples, ratio.numerator, ratio.denominator, padtype="edge")
    excerpt = np.full(shape, np.nan, np.float32)
    excerpt[:, : samples.shape[1]] = samples[: shape[0]]
    return excerpt
