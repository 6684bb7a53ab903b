"""Averaged beats of public recordings, taken through `Monitor`."""

from dataclasses import replace

import numpy as np

from detectors.monitor import Monitor
from detectors.runtime.weights import Networks
from detectors.scores.average import LENGTH, average_beat
from detectors.signal.leads import choose_leads
from detectors.window import Window
from holterd.research.datasets import Signal


def lead_averages(signal: Signal, networks: Networks) -> np.ndarray:
    """(leads, LENGTH): every lead's averaged beat in the first window; 0 where it has none to score.

    `Monitor` finds and labels the beats on its usual two leads, and those beats serve for all.
    """
    out = np.zeros((len(signal.leads), LENGTH), np.float32)

    def collect(window: Window) -> None:
        for first in range(0, len(signal.leads) if window.start == 0 else 0, 2):
            pair = slice(first, first + 2)
            raw = np.ascontiguousarray(signal.samples[: len(window.raw), pair], np.float32)
            average = average_beat(replace(window, raw=raw, seconds=window.seconds[:0]))
            if average and average.kind in ("normal", "supraventricular"):
                out[pair] = average.waveform

    chosen = list(choose_leads(signal.leads))
    monitor = Monitor(signal.fs, [signal.leads[i] for i in chosen], on_window=collect, networks=networks)
    monitor.push(signal.samples[:, chosen])
    monitor.finish()
    return out
