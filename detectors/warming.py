"""Gets the kernels ready before they are needed."""

import numpy as np

from detectors.monitor import Monitor


def warm_up() -> None:
    """Compile or load every kernel, so that no device's first packet waits for it."""
    time_s = np.arange(62 * 500) / 500 % 0.8
    waves = ((0.15, 0.2, 0.025), (1.0, 0.36, 0.011), (-0.2, 0.385, 0.01), (0.3, 0.6, 0.045))
    lead = sum(height * np.exp(-0.5 * ((time_s - at) / width) ** 2) for height, at, width in waves)
    monitor = Monitor(500, ("II", "V1"))
    monitor.push(np.outer(lead, (1, -0.6)) + np.random.default_rng(0).normal(0, 0.005, (len(time_s), 2)))
    monitor.finish()
