"""What a recording turns out to hold when it is read to its end."""

from collections.abc import Callable
from typing import Any

import numpy as np

from holterd.wording import duration
from simulators.readers import Recording

MOST_GAPS = 10_000  # that are listed; all are counted
SHOWN = 5  # gaps and annotations, in the text form


def survey(recording: Recording, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
    """JSON-ready facts. A gap is `[first sample, length]` of a stretch in which every lead is missing."""
    length = missing = gap_count = 0
    gaps: list[list[int]] = []
    gap_end = -1
    low, high = np.full((2, len(recording.leads)), np.nan)
    for piece in recording.pieces():
        if isinstance(piece, np.ndarray):
            leads = np.ascontiguousarray(piece.T)
            low, high = np.fmin(low, np.fmin.reduce(leads, 1)), np.fmax(high, np.fmax.reduce(leads, 1))
            edges = np.flatnonzero(np.diff(np.isnan(leads).all(axis=0), prepend=False, append=False))
            runs, count = (edges + length).reshape(-1, 2).tolist(), len(piece)
        else:
            runs, count = [[length, length + piece]], piece
        for first, end in runs:
            gap_count += first != gap_end
            if gap_count <= MOST_GAPS:
                gaps[gap_count - 1 :] = [[first := gaps[-1][0] if first == gap_end else first, end - first]]
            gap_end = end
        missing += sum(end - first for first, end in runs)
        length += count
        if progress and recording.rough_length:
            progress(min(length / recording.rough_length, 1))
    return {
        "source": recording.source,
        "format": recording.format,
        "fs": recording.fs,
        "unit": recording.unit,
        "gain": recording.gain,
        "leads": list(recording.leads),
        "channels": list(recording.channels),
        "ranges": [
            None if np.isnan(a) else [float(f"{a:.6g}"), float(f"{b:.6g}")]
            for a, b in zip(low, high, strict=True)
        ],
        "length": length,
        "start": recording.start.isoformat() if recording.start else None,
        "gaps": gaps,
        "gap_count": gap_count,
        "missing": missing,
        "annotations": [annotation._asdict() for annotation in recording.annotations],
        "origins": {
            key: value for key, value in recording.origins.items() if key != "start" or recording.start
        },
        "warnings": recording.warnings,
    }


def describe(found: dict[str, Any]) -> str:
    fs, origins = found["fs"], found["origins"]
    unit = found["unit"] + (f", {found['gain']:g} a mV" if found["gain"] else "")
    ranges = zip(found["leads"], found["ranges"], strict=True)
    rows = [
        ("format", found["format"]),
        ("rate", f"{fs:.10g} Hz, from {origins['fs']}"),
        ("unit", f"{unit}, from {origins['unit']}"),
        ("leads", f"{', '.join(found['leads'])}, from {origins['leads']}"),
    ]
    if unused := [name for name in found["channels"] if name not in found["leads"]]:
        rows.append(("unused", ", ".join(unused)))
    rows += [
        (
            "values",
            "; ".join(
                f"{lead} {span[0]:g} to {span[1]:g}" if span else f"{lead} none" for lead, span in ranges
            ),
        ),
        ("length", f"{duration(found['length'] / fs)} ({found['length']:,} samples)"),
        ("start", f"{found['start']}, from {origins['start']}" if found["start"] else "not stated"),
        (
            "gaps",
            f"{found['gap_count']:,}, {duration(found['missing'] / fs)} in all" if found["gaps"] else "none",
        ),
    ]
    rows += [
        ("", f"at {first / fs:,.3f} s for {duration(count / fs)}") for first, count in found["gaps"][:SHOWN]
    ]
    if found["annotations"]:
        rows.append(("annotations", f"{len(found['annotations']):,}"))
        rows += [
            ("", f"at {note['onset_s']:,.3f} s: {note['text']}") for note in found["annotations"][:SHOWN]
        ]
    rows += [("warning", warning) for warning in found["warnings"]]
    return "\n".join([found["source"], *(f"  {name:<12}{text}" for name, text in rows)])
