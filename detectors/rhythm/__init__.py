"""Rhythm and technical alerts. `Rhythm` is imported on first use, so that reading settings needs no numba."""

from typing import TYPE_CHECKING, Any

from detectors.rhythm.settings import AlertSettings

if TYPE_CHECKING:
    from detectors.rhythm.stage import Rhythm

__all__ = ["AlertSettings", "Rhythm"]


def __getattr__(name: str) -> Any:
    if name != "Rhythm":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from detectors.rhythm.stage import Rhythm

    return Rhythm
