"""The thresholds that a user may set."""

import msgspec

from detectors.errors import InputError
from detectors.rhythm.kinds import KINDS, PRIORITIES, AlertKind

RANGES: dict[str, tuple[float, float]] = {
    "asystole_s": (2, 12),
    "pause_s": (1, 12),
    "bradycardia_bpm": (20, 100),
    "bradycardia_s": (2, 600),
    "tachycardia_bpm": (60, 280),
    "tachycardia_s": (2, 600),
    "svt_bpm": (100, 280),
    "svt_beats": (3, 200),
    "vt_bpm": (80, 250),
    "vt_s": (2, 30),
    "af_s": (5, 3600),
    "pattern_cycles": (2, 30),
    "pac_per_min": (1, 100),
    "pvc_per_min": (1, 100),
    "lead_off_s": (1, 600),
    "noise_s": (1, 600),
    "gap_s": (0.01, 600),
    "offline_s": (0.1, 86400),
    "unmonitored_s": (0.1, 86400),
    "clear_s": (1, 120),
    "repeat_s": (1, 86400),
}


class AlertSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """When alerts are raised and cleared. docs/alerts.md gives the rule that each one belongs to.

    >>> AlertSettings(tachycardia_bpm=150).tachycardia_bpm
    150
    >>> AlertSettings(asystole_s=-4)
    Traceback (most recent call last):
    detectors.errors.InputError: asystole_s must be from 2 to 12, not -4
    """

    asystole_s: float = 4.0
    pause_s: float = 2.0
    bradycardia_bpm: float = 45.0
    bradycardia_s: float = 4.0
    tachycardia_bpm: float = 120.0
    tachycardia_s: float = 4.0
    svt_bpm: float = 130.0
    svt_beats: int = 6
    vt_bpm: float = 100.0
    vt_s: float = 5.0
    af_s: float = 15.0
    pattern_cycles: int = 3
    pac_per_min: int = 10
    pvc_per_min: int = 10
    lead_off_s: float = 2.0
    noise_s: float = 4.0
    gap_s: float = 0.1
    offline_s: float = 15.0  # by the clock, so the service measures it
    unmonitored_s: float = 15.0  # the same
    clear_s: float = 5.0
    repeat_s: float = 60.0
    disabled: tuple[str, ...] = ()
    priorities: dict[str, str] = {}  # by kind, in place of its own

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if not isinstance(value, int | float) or not low <= value <= high:
                raise InputError(f"{name} must be from {low} to {high}, not {value!r}")
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise InputError("bradycardia_bpm must be below tachycardia_bpm")
        if self.pause_s >= self.asystole_s:
            raise InputError("pause_s must be below asystole_s")
        for name in ("disabled", "priorities"):
            for kind in set(getattr(self, name)) - set(KINDS):
                raise InputError(f"{name} names {kind!r}, which is not one of {', '.join(KINDS)}")
        for kind, priority in self.priorities.items():
            if priority not in PRIORITIES:
                raise InputError(f"priorities.{kind} is one of {', '.join(PRIORITIES)}, not {priority!r}")
        if self.priorities.get("lead_off") == "low":
            raise InputError("priorities.lead_off cannot be low, which says that one lead is still on")

    def __hash__(self) -> int:
        return hash((*(getattr(self, name) for name in RANGES), frozenset(self.disabled)))

    def priority(self, row: AlertKind) -> str:
        return self.priorities.get(row.name, row.priority)
