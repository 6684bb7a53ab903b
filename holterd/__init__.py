"""A streaming ECG engine. The names in `__all__` are the public Python interface."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from detectors import monitor
    from detectors.errors import HolterdError as HolterdError
    from detectors.errors import InputError as InputError
    from detectors.rhythm.settings import AlertSettings as AlertSettings
    from detectors.runtime.weights import Networks as Networks
    from detectors.runtime.weights import read_weights as read_weights
    from detectors.scores.summary import summarize_scores as summarize_scores
    from detectors.warming import warm_up as warm_up
    from holterd.events import AlertEvent as AlertEvent
    from holterd.events import BeatEvent as BeatEvent
    from holterd.events import Event as Event
    from holterd.events import ScoreEvent as ScoreEvent
    from holterd.results import Analysis as Analysis
    from holterd.results import analyze as analyze
    from holterd.results import load as load
    from holterd.summary.figures import Figures as Figures
    from simulators.readers import open_recording as open_recording
    from simulators.synthetic import synthesize as synthesize
    from stream.mqtt.broker import Broker as Broker
    from stream.sender import Sender as Sender

    class Monitor(monitor.Monitor):
        """As a type checker sees it. The engine itself builds and reads events as untyped dicts."""

        def push(self, samples: ArrayLike) -> list[Event]: ...  # type: ignore[override]
        def skip(self, count: int) -> list[Event]: ...  # type: ignore[override]
        def finish(self) -> list[Event]: ...  # type: ignore[override]


# Imported on first use, so that `holterd --help` does not wait for numpy and numba.
_HOMES = {
    **dict.fromkeys(("AlertEvent", "BeatEvent", "Event", "ScoreEvent"), "holterd.events"),
    **dict.fromkeys(("Analysis", "analyze", "load"), "holterd.results"),
    **dict.fromkeys(("HolterdError", "InputError"), "detectors.errors"),
    **dict.fromkeys(("Networks", "read_weights"), "detectors.runtime.weights"),
    "AlertSettings": "detectors.rhythm.settings",
    "Broker": "stream.mqtt.broker",
    "Figures": "holterd.summary.figures",
    "Monitor": "detectors.monitor",
    "Sender": "stream.sender",
    "open_recording": "simulators.readers",
    "summarize_scores": "detectors.scores.summary",
    "synthesize": "simulators.synthetic",
    "warm_up": "detectors.warming",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'holterd' has no attribute {name!r}")
    return getattr(_importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
