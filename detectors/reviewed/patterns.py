"""Where labels and intervals alone speak for a kind of episode.

These never decide an alert. They are asked twice, of the engine's beats and of the reviewer's, and only the
difference counts. So they use the default limits, and know nothing of the waveform.
"""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from detectors.reviewed.spans import Coverage, Span
from detectors.rhythm.settings import AlertSettings

LIMITS = AlertSettings()
RUN = np.dtype([("first", "i8"), ("sample", "i8"), ("end", "i8"), ("beats", "i8"), ("bpm", "f8")])
RATE_INTERVALS = 3
# The label of the beats that make up an episode of each kind.
RUN_LABELS = {"vt": "V", "nsvt": "V", "couplet": "V", "svt": "S"}
ECTOPY_LABELS = RUN_LABELS | {"bigeminy": "V", "trigeminy": "V", "frequent_pvc": "V", "frequent_pac": "S"}


def runs(samples: np.ndarray, member: np.ndarray, joined: np.ndarray, fs: float) -> np.ndarray:
    """Rows of RUN for the members in a row, a lone one too. `joined` is false after a break in the signal.

    >>> member, joined = np.array([[1, 1, 0, 1, 1], [0, 1, 1, 1, 0]], bool)
    >>> runs(np.arange(5) * 50, member, joined, 100).tolist()
    [(0, 0, 50, 2, 120.0), (3, 150, 150, 1, 0.0), (4, 200, 200, 1, 0.0)]
    """
    follows = member & np.roll(member, 1) & joined
    follows[:1] = False
    firsts, lasts = np.flatnonzero(member & ~follows), np.flatnonzero(member & ~np.roll(follows, -1))
    found = np.zeros(len(firsts), RUN)
    found["first"], found["beats"] = firsts, lasts - firsts + 1
    found["sample"], found["end"] = samples[firsts], samples[lasts]
    found["bpm"] = 60 * fs * (lasts - firsts) / np.maximum(found["end"] - found["sample"], 1)
    return found


def _spans(firsts: np.ndarray, ends: np.ndarray) -> list[Span]:
    return list(zip(firsts.tolist(), ends.tolist(), strict=True))


def _ectopic_runs(kind: str, beats: np.ndarray, fs: float) -> list[Span]:
    found = runs(beats["sample"], beats["label"] == RUN_LABELS[kind], np.isfinite(beats["rr_ms"]), fs)
    count, bpm, sustained = found["beats"], found["bpm"], found["end"] - found["sample"] >= LIMITS.vt_s * fs
    fits = {
        "couplet": count == 2,
        "nsvt": (count >= 3) & (bpm >= LIMITS.vt_bpm) & ~sustained,
        "vt": (count >= 3) & (bpm >= LIMITS.vt_bpm) & sustained,
        "svt": (count >= LIMITS.svt_beats) & (bpm >= LIMITS.svt_bpm),
    }[kind]
    return _spans(found["sample"][fits], found["end"][fits])


def _every(period: int, beats: np.ndarray, fs: float) -> list[Span]:
    text = np.where(beats["label"] == "V", b"V", np.where(np.isnan(beats["rr_ms"]), b"|", b".")).tobytes()
    pattern = b"V(?:\\.{%d}V){%d,}" % (period - 1, LIMITS.pattern_cycles - 1)
    places = np.array([match.span() for match in re.finditer(pattern, text)], int).reshape(-1, 2)
    return _spans(beats["sample"][places[:, 0]], beats["sample"][places[:, 1] - 1])


def _frequent(label: str, count: int, beats: np.ndarray, fs: float) -> list[Span]:
    samples = beats["sample"][beats["label"] == label]
    firsts, lasts = samples[: max(len(samples) - count + 1, 0)], samples[count - 1 :]
    within = lasts - firsts < 60 * fs
    return Coverage(_spans(firsts[within], lasts[within])).spans


def _long(seconds: float, beats: np.ndarray, fs: float) -> list[Span]:
    long = beats[beats["rr_ms"] >= 1000 * seconds]
    return _spans(long["sample"] - np.round(long["rr_ms"] * fs / 1000).astype(int), long["sample"])


def _rate(slow: bool, beats: np.ndarray, fs: float) -> list[Span]:
    rr_ms, least_s = beats["rr_ms"], LIMITS.bradycardia_s if slow else LIMITS.tachycardia_s
    beyond = rr_ms > 60_000 / LIMITS.bradycardia_bpm if slow else rr_ms < 60_000 / LIMITS.tachycardia_bpm
    found = runs(beats["sample"], beyond, beyond, fs)
    onsets = beats["sample"][np.maximum(found["first"] - 1, 0)]
    fits = (found["beats"] >= RATE_INTERVALS) & (found["end"] - onsets >= least_s * fs)
    return _spans(onsets[fits], found["end"][fits])


PATTERNS: dict[str, Callable[[np.ndarray, float], list[Span]]] = {
    **{kind: partial(_ectopic_runs, kind) for kind in RUN_LABELS},
    "bigeminy": partial(_every, 2),
    "trigeminy": partial(_every, 3),
    "frequent_pvc": partial(_frequent, "V", LIMITS.pvc_per_min),
    "frequent_pac": partial(_frequent, "S", LIMITS.pac_per_min),
    "asystole": partial(_long, LIMITS.asystole_s),
    "pause": partial(_long, LIMITS.pause_s),
    "bradycardia": partial(_rate, True),
    "tachycardia": partial(_rate, False),
}
