"""What a synthetic heart can be asked to do."""

import math
from typing import Literal

import msgspec

from detectors.errors import InputError

# Each rhythm with its usual rate a minute. Where beats come early or drop out, it is the sinus node's.
RHYTHMS: dict[str, float] = {
    "sinus": 70,
    "bradycardia": 36,
    "tachycardia": 150,
    "bigeminy": 70,
    "trigeminy": 70,
    "atrial_bigeminy": 70,
    "couplet": 70,
    "pause": 70,
    "av_block": 76,
    "wenckebach": 76,
    "complete_block": 80,
    "svt": 180,
    "vt": 170,
    "af": 100,
    "atrial_flutter": 75,
    "ventricular_flutter": 270,
    "vf": 300,
    "asystole": 70,
    "paced": 70,
    "lead_off": 70,
}


class Segment(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A stretch of one rhythm, with the noise on it."""

    seconds: float
    rhythm: str = "sinus"
    heart_rate: float | None = None  # None: the rhythm's usual rate
    pac: float = 0.0  # chance that a normal beat is followed by a premature atrial one
    pvc: float = 0.0  # the same for a ventricular one
    pause_s: float = 3.4  # the long interval of the rhythm "pause"
    block: Literal["left", "right"] | None = None  # bundle-branch block
    fragmentation: float = 0.0  # height of the notches in the QRS, as a share of it
    wander: float = 0.0  # RMS, mV
    muscle: float = 0.0  # RMS, mV
    motion: float = 0.0  # RMS, mV
    hum: float = 0.0  # amplitude, mV
    hum_hz: float = 50.0
    off: Literal["flat", "rail", "floating", "missing"] = "flat"  # what the rhythm "lead_off" reads
    only_lead: int | None = None  # index of the one lead that noise and "lead_off" affect
    running: float = 0.0  # RMS, mV, of the artefact of footsteps
    cadence: float = 165.0  # steps a minute

    def __post_init__(self) -> None:
        if self.rhythm not in RHYTHMS:
            raise InputError(f"rhythm {self.rhythm!r} is not one of {', '.join(RHYTHMS)}")
        for name in (
            "seconds",
            "pause_s",
            "fragmentation",
            "wander",
            "muscle",
            "motion",
            "hum",
            "hum_hz",
            "running",
        ):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be a number from 0 up, not {getattr(self, name)}")
        if not 10 <= self.rate <= 400:
            raise InputError(f"heart_rate must be from 10 to 400, not {self.rate}")
        if not 60 <= self.cadence <= 240:
            raise InputError(f"cadence must be from 60 to 240 steps a minute, not {self.cadence}")
        if self.rhythm == "pause" and self.seconds < self.pause_s + 2 * 60 / self.rate:
            raise InputError(
                f"{self.seconds:g} seconds do not hold two beats and a pause_s of {self.pause_s:g}"
            )
        if not (self.pac >= 0 and self.pvc >= 0 and self.pac + self.pvc <= 1):
            raise InputError("pac and pvc are chances: each from 0, and together at most 1")

    @property
    def rate(self) -> float:
        return RHYTHMS[self.rhythm] if self.heart_rate is None else self.heart_rate
