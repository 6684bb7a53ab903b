"""The shapes of one synthetic patient's beats.

The heart is a dipole. Each deflection is a bell in time along one direction in space (x to the left, y
down, z to the back, in mV), and a lead reads its projection by Dower's coefficients.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.errors import InputError

_I, _II = np.array([0.632, -0.235, 0.059]), np.array([0.235, 1.066, -0.132])
LEAD_AXES = {
    "I": _I,
    "II": _II,
    "III": _II - _I,
    "aVR": -(_I + _II) / 2,
    "aVL": _I - _II / 2,
    "aVF": _II - _I / 2,
    "V1": np.array([-0.515, 0.157, -0.917]),
    "V2": np.array([0.044, 0.164, -1.387]),
    "V3": np.array([0.882, 0.098, -1.277]),
    "V4": np.array([1.213, 0.127, -0.601]),
    "V5": np.array([1.125, 0.127, -0.086]),
    "V6": np.array([0.831, 0.076, 0.230]),
}


class Wave(NamedTuple):
    """One deflection. Times count from the R peak; for a P wave, from the middle of the P wave."""

    peak_s: float
    rise_s: float  # standard deviation before the peak
    fall_s: float  # and after it
    height: np.ndarray  # mV, a value a lead


class Complex(NamedTuple):
    """What the ventricles write. `t` is given for a rate of 60 and stretches with the rate."""

    qrs: list[Wave]
    t: list[Wave]


# Rows of peak, rise and fall in ms, then direction; and the direction of the T wave.
_Rows = list[tuple[float, float, float, tuple[float, float, float]]]
_SEPTUM = (-25, 7, 7, (-0.10, -0.08, -0.17))
_VENTRICLES: dict[str, tuple[_Rows, tuple[float, float, float]]] = {
    "normal": (
        [_SEPTUM, (0, 11, 9, (1.1, 0.85, 0.2)), (21, 10, 11, (-0.22, -0.13, 0.6))],
        (0.27, 0.21, -0.11),
    ),
    "right": (
        [_SEPTUM, (0, 11, 9, (1.0, 0.8, 0.05)), (52, 19, 17, (-0.42, -0.22, -0.62))],
        (0.27, 0.2, 0.12),
    ),
    "left": (
        [(-48, 9, 9, (0.08, 0.06, -0.1)), (0, 19, 16, (0.75, 0.65, 0.95)), (42, 18, 17, (0.7, 0.35, 0.45))],
        (-0.2, -0.12, -0.3),
    ),
    "outflow": (
        [(-38, 17, 17, (0.15, 0.35, 0.1)), (0, 21, 22, (0.6, 1.5, 1.0)), (42, 18, 20, (0.35, 0.35, 0.3))],
        (-0.25, -0.5, -0.4),
    ),
    "apex": (
        [(-45, 16, 16, (0.1, 0.2, -0.2)), (0, 22, 22, (-0.5, -1.4, -1.1)), (45, 20, 20, (-0.3, -0.45, -0.3))],
        (0.25, 0.5, 0.4),
    ),
    "paced": (
        [(-38, 15, 15, (0.1, -0.3, 0.25)), (0, 20, 22, (0.4, -1.0, 0.8)), (48, 22, 22, (0.35, -0.5, 0.4))],
        (-0.15, 0.45, -0.3),
    ),
}
PACING_SPIKE_S = -0.07


class Patient:
    """The anatomy that a seed picks.

    >>> Patient(3, ("II", "V1")).pr_s == Patient(3, ("I",)).pr_s
    True
    """

    def __init__(self, seed: int, leads: Sequence[str]) -> None:
        if not leads or any(lead not in LEAD_AXES for lead in leads):
            raise InputError(f"a synthetic heart's leads are among {', '.join(LEAD_AXES)}, not {list(leads)}")
        if seed < 0:
            raise InputError(f"seed must be 0 or more, not {seed}")
        self._rng = rng = np.random.default_rng([seed, 0])
        self._axes = np.array([LEAD_AXES[lead] for lead in leads]) @ _rotation(rng.normal(0, 0.14, 3))
        self._axes *= rng.uniform(0.85, 1.3)
        self._width = rng.uniform(0.88, 1.15)
        self.pr_s = rng.uniform(0.135, 0.185)
        self.qt_s = rng.uniform(0.38, 0.42)  # at a rate of 60
        self.breath_hz = rng.uniform(0.2, 0.3)
        self.sinus_arrhythmia = rng.uniform(0.012, 0.035)  # share of the RR interval
        self.pac_coupling = rng.uniform(0.6, 0.72)
        self.pvc_coupling = rng.uniform(0.56, 0.66)
        self.f_wave_hz = rng.uniform(5.5, 7.5)
        self.f_wave = self.project((-0.015, 0.03, -0.04), 0.2)
        self.flutter_wave = self.project((-0.02, -0.14, 0.04), 0.2)
        self.breath_depth = 0.05 + self.project((0.0, 0.0, 0.02), 0.8)
        self.atria = self._atria()
        self.ventricles = {name: self._complex(name) for name in _VENTRICLES}
        self.ventricles["ectopic"] = self.ventricles["outflow" if rng.random() < 0.6 else "apex"]
        self.notches = self._notches()

    def project(self, direction: Sequence[float], spread: float) -> np.ndarray:
        """What each lead reads of a direction, varied by `spread` of its length."""
        varied = direction + self._rng.normal(0, spread * np.linalg.norm(direction) / 2, 3)
        return self._axes @ varied

    def _atria(self) -> dict[str, list[Wave]]:
        size = self._rng.uniform(0.85, 1.3)
        return {
            "sinus": [
                Wave(-0.014, 0.018, 0.017, size * self.project((0.03, 0.085, -0.05), 0.2)),
                Wave(0.018, 0.017, 0.016, size * self.project((0.06, 0.055, 0.03), 0.2)),
                Wave(0.12, 0.05, 0.08, size * self.project((-0.008, -0.014, 0.0), 0.2)),
            ],
            "ectopic": [
                Wave(-0.008, 0.015, 0.015, size * self.project((0.0, -0.08, 0.02), 0.4)),
                Wave(0.018, 0.014, 0.014, size * self.project((-0.02, -0.03, -0.06), 0.4)),
            ],
        }

    def _complex(self, name: str) -> Complex:
        rows, t_direction = _VENTRICLES[name]
        unit_s = self._width / 1000
        qrs = [
            Wave(peak * unit_s, rise * unit_s, fall * unit_s, self.project(direction, 0.2))
            for peak, rise, fall, direction in rows
        ]
        if name == "paced":
            qrs.append(Wave(PACING_SPIKE_S, 0.001, 0.001, self.project((0.3, -0.8, 0.6), 0.3)))
        height = self._rng.uniform(0.8, 1.3) * self.project(t_direction, 0.3)
        wide = name not in ("normal", "right")
        peak_s = self.qt_s - (0.11 if wide else 0.125)
        t = [
            Wave(peak_s, 0.07 if wide else 0.052, 0.046 if wide else 0.036, 0.92 * height),
            Wave(0.55 * peak_s, 0.045, 0.08, (0.3 if wide else 0.1) * height),  # the ST segment
        ]
        if not wide:
            t.append(Wave(peak_s + 0.17, 0.035, 0.045, 0.06 * height))  # the U wave
        return Complex(qrs, t)

    def _notches(self) -> list[Wave]:
        """Three quick half-cycles on the way down from R, as tall as the QRS."""
        height = np.abs([wave.height for wave in self.ventricles["normal"].qrs]).max(axis=0)
        first_s, step_s = self._rng.uniform(0.004, 0.012), self._rng.uniform(0.008, 0.011)
        return [Wave(first_s + i * step_s, 0.0035, 0.0035, -((-1) ** i) * height) for i in range(3)]


def _rotation(angles: np.ndarray) -> np.ndarray:
    """A turn about each axis in turn, in radians."""
    matrix = np.eye(3)
    for axis, angle in enumerate(angles):
        turn, plane = np.eye(3), [(axis + 1) % 3, (axis + 2) % 3]
        turn[np.ix_(plane, plane)] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        matrix = matrix @ turn
    return matrix
