"""When a synthetic heart beats, and where each beat comes from."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from simulators.synthetic.patient import Patient
from simulators.synthetic.segments import Segment

FIRST_BEAT_S = 0.4  # after the start, or after a stretch without beats
REFRACTORY_S = 0.3  # an early or irregular beat comes no sooner than this
SETTLING = 0.25  # share of the way to a new rate that the sinus node goes in one beat
_BEATLESS = ("asystole", "vf", "ventricular_flutter")
_PATTERNS = {"bigeminy": "VN", "trigeminy": "VNN", "atrial_bigeminy": "SN"}
# By how much each P wave's conduction is delayed, in turn; None if it is not conducted.
_BLOCKS: dict[str, tuple[float | None, ...]] = {
    "av_block": (None, 0),
    "wenckebach": (0, 0.07, 0.11, None),
    "complete_block": (None,),
}
ESCAPE_S = 1.66  # between the beats of a complete block


class Beat(NamedTuple):
    time_s: float
    label: str
    atria: str  # key of Patient.atria, or "" for no P wave
    ventricles: str  # key of Patient.ventricles, or "" for a P wave alone, timed by the QRS that is due
    fragmentation: float = 0.0


def origin(label: str, *, sinus: bool = True, block: str | None = None) -> tuple[str, str]:
    """The atrial and ventricular shapes of a beat with this label."""
    if label in "VQ":
        return "", "ectopic" if label == "V" else "paced"
    return ("ectopic" if label == "S" else "sinus") if sinus else "", block or "normal"


class Conductor:
    """Times the beats of one segment after another, without a seam between them.

    A rhythm takes over from the last beat of the one before, so it may begin up to a cycle early.

    >>> beats = Conductor(Patient(0, ["II"]), np.random.default_rng(0)).play([Segment(5, "bigeminy")])
    >>> "".join(beat.label for beat in beats)
    'NVNVNV'
    """

    def __init__(self, patient: Patient, rng: np.random.Generator) -> None:
        self._patient, self._rng = patient, rng
        self._beats: list[Beat] = []
        self._p_waves: list[Beat] = []  # those of a block
        self._now_s = 0.0  # the last beat
        self._cycle_s = 0.0  # of the sinus node, before its variation; 0 until it is first needed
        self._drift = 0.0
        self._rest_s = 0.0  # the interval owed after an early beat

    def play(self, segments: Sequence[Segment]) -> list[Beat]:
        end_s = 0.0
        for segment in segments:
            end_s += segment.seconds
            if segment.rhythm in _BEATLESS:
                self._now_s, self._rest_s = end_s, FIRST_BEAT_S
                continue
            if segment.rhythm in _BLOCKS:
                self._block(segment, end_s)
                continue
            sinus = segment.rhythm not in ("af", "atrial_flutter", "svt")
            for interval_s, label in self._intervals(segment):
                time_s = self._now_s + interval_s if self._now_s else FIRST_BEAT_S
                if time_s >= end_s:
                    break
                shapes = origin(label, sinus=sinus, block=segment.block)
                self._beats.append(Beat(time_s, label, *shapes, segment.fragmentation))
                self._now_s, self._rest_s = time_s, self._rest_after(label, interval_s)
        return sorted(self._beats + self._p_waves)

    def _block(self, segment: Segment, end_s: float) -> None:
        """The sinus node goes on, and the ventricles follow some of its beats or keep their own time."""
        self._now_s, self._rest_s = self._now_s or FIRST_BEAT_S, 0.0
        complete = segment.rhythm == "complete_block"
        times_s = (
            np.arange(self._now_s + ESCAPE_S, end_s - REFRACTORY_S, ESCAPE_S).tolist() if complete else []
        )
        for delay_s in cycle(_BLOCKS[segment.rhythm]):
            due_s = self._now_s + self._next_cycle(60 / segment.rate)
            if due_s >= end_s:
                break
            self._now_s = due_s
            self._p_waves.append(Beat(due_s, "", "sinus", ""))
            times_s += [] if delay_s is None else [due_s + delay_s]
        shapes = origin("N", sinus=False, block=segment.block)
        self._beats += [Beat(time_s, "N", *shapes, segment.fragmentation) for time_s in times_s]

    def _rest_after(self, label: str, interval_s: float) -> float:
        """A PAC resets the sinus node. A PVC does not, so the beat after it keeps the old time."""
        cycle_s = self._cycle_s or 0.85
        if label == "S":
            return cycle_s * self._rng.uniform(1.03, 1.15)
        if label == "V":
            return 2 * cycle_s - interval_s if self._last_labels(2) == "NV" else 1.3 * cycle_s
        return 0.0

    def _last_labels(self, number: int) -> str:
        return "".join(beat.label for beat in self._beats[-number:])

    def _intervals(self, segment: Segment) -> Iterator[tuple[float, str]]:
        """The interval before each beat, and its label, without end."""
        cycle_s, rng = 60 / segment.rate, self._rng
        for index in count():
            match segment.rhythm:
                case "svt" | "vt":
                    warm_up = 1 + 0.2 * 0.4**index
                    yield cycle_s * warm_up * rng.normal(1, 0.01), "S" if segment.rhythm == "svt" else "V"
                case "paced":
                    yield cycle_s, "Q"
                case "atrial_flutter":
                    yield cycle_s * rng.normal(1, 0.004), "N"
                case "af":
                    shortest_s = min(max(REFRACTORY_S, 0.52 * cycle_s), 0.8 * cycle_s)
                    interval_s = shortest_s + rng.gamma(4, (cycle_s - shortest_s) / 4)
                    yield interval_s, "V" if rng.random() < segment.pvc else "N"
                case _:
                    yield self._sinus(segment, index)

    def _sinus(self, segment: Segment, index: int) -> tuple[float, str]:
        cycle_s = self._next_cycle(60 / segment.rate)
        label = self._next_label(segment, index)
        if label == "N":
            if segment.rhythm == "pause" and index == 1:
                return segment.pause_s, label
            return self._rest_s or cycle_s, label
        coupling = self._patient.pac_coupling if label == "S" else self._patient.pvc_coupling
        early_s = coupling * min(cycle_s, math.sqrt(cycle_s)) * self._rng.normal(1, 0.025)
        return max(early_s, min(REFRACTORY_S, 0.85 * cycle_s)), label

    def _next_label(self, segment: Segment, index: int) -> str:
        if pattern := _PATTERNS.get(segment.rhythm):
            return pattern[0] if self._last_labels(len(pattern) - 1) == pattern[1:] else "N"
        if segment.rhythm == "couplet":
            return "V" if index % 12 in (1, 2) else "N"
        if self._last_labels(1) != "N" or (segment.rhythm == "pause" and index <= 1):
            return "N"
        draw = self._rng.random()
        return "S" if draw < segment.pac else "V" if draw < segment.pac + segment.pvc else "N"

    def _next_cycle(self, target_s: float) -> float:
        """Breathing, blood-pressure waves and slow drift vary the cycle, less so at high rates."""
        self._cycle_s += SETTLING * (target_s - self._cycle_s) if self._cycle_s else target_s
        self._drift = 0.95 * self._drift + self._rng.normal(0, 0.005)
        turns = 2 * math.pi * self._now_s
        breath = self._patient.sinus_arrhythmia * math.sin(turns * self._patient.breath_hz)
        variation = breath + 0.012 * math.sin(turns * 0.095) + self._drift + self._rng.normal(0, 0.005)
        return self._cycle_s * (1 + variation * min(1.0, self._cycle_s / 0.85))
