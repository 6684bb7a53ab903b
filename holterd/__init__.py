"""A streaming ECG engine. The names in `__all__` are the public Python interface."""

from importlib import import_module
from typing import Any

# Imported on first use, so that `holterd --help` does not wait for numpy and numba.
_HOMES = {
    "HolterdError": "detectors.errors",
    "Monitor": "detectors.monitor",
    "Networks": "detectors.runtime.weights",
    "AlertSettings": "detectors.rhythm.settings",
    "Broker": "stream.mqtt.broker",
    "Sender": "stream.sender",
    "InputError": "detectors.errors",
    "open_recording": "simulators.readers",
    "read_weights": "detectors.runtime.weights",
    "summarize_scores": "detectors.scores.summary",
    "synthesize": "simulators.synthetic",
    "warm_up": "detectors.warming",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'holterd' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
