"""`holterd evaluate intervals`: PR, QRS and QT against the boundaries that LUDB's cardiologists marked."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from detectors.conditions import Screen
from detectors.conditions.waves import P_ONSET, QRS_OFFSET, QRS_ONSET, T_OFFSET
from detectors.runtime.weights import Networks, Weights
from detectors.scores.average import average_beat
from holterd.research.datasets import read_signal
from holterd.research.evaluation.conditions.ecgs import as_recorded, run
from holterd.research.evaluation.conditions.ludb import mean_waves, reference_waves
from holterd.research.evaluation.tables import table

INTERVALS = {"pr_ms": (P_ONSET, QRS_ONSET), "qrs_ms": (QRS_ONSET, QRS_OFFSET), "qt_ms": (QRS_ONSET, T_OFFSET)}


def evaluate(
    records: list[str], lead_sets: list[tuple[str, ...]], networks: Networks, folds: Sequence[Weights] = ()
) -> Iterator[str]:
    """The records are dealt in turn to the wave finders in `folds`, or all go to that of `networks`."""
    if folds:
        yield f"{len(records)} records of ludb, cross-validated by record in {len(folds)} folds.\n"
    else:
        yield f"{len(records)} records of ludb. The model learned from them: --folds is the fair test.\n"
    rows: list[list[object]] = []
    judges = [networks.replacing(waves=delineator) for delineator in folds] or [networks]
    for leads in lead_sets:
        cases = [_measure(*case, leads) for case in zip(records, cycle(judges))]
        for field, (start, end) in INTERVALS.items():
            measured = np.array([intervals[field] for intervals, _ in cases], float)
            waves = np.array([reference for _, reference in cases])
            mean = np.array([mean_waves(each) for each in waves])
            reference = mean[:, end] - mean[:, start]
            widest = np.fmax.reduce(waves[:, :, end], axis=1) - np.fmin.reduce(waves[:, :, start], axis=1)
            given, marked = np.isfinite(measured), np.isfinite(reference)
            errors = [
                _error(measured - each)
                for each in (reference, waves[:, -1, end] - waves[:, -1, start], widest)
            ]
            counts = (
                f"{np.sum(given & marked)} of {marked.sum()}",
                f"{np.sum(~given & ~marked)} of {np.sum(~marked)}",
            )
            rows.append([",".join(leads), field[:-3].upper(), *errors, *counts])
    yield "Error in ms, mean ± SD, against the leads' mean boundaries, the last lead's, and the widest.\n"
    yield table(
        ["Leads", "Interval", "Mean", "Last lead", "Widest", "Measured if marked", "Null if unmarked"], rows
    )


def _measure(record: str, networks: Networks, leads: tuple[str, ...]) -> tuple[dict[str, Any], np.ndarray]:
    window = run(read_signal("ludb", record), leads, networks)[1]
    intervals = Screen(networks).screen(window, average_beat(window))["intervals"]
    return intervals, reference_waves(record, as_recorded(leads), window)


def _error(errors_ms: np.ndarray) -> str:
    known = errors_ms[np.isfinite(errors_ms)]
    return f"{known.mean():+.1f} ± {known.std(ddof=1):.1f}" if len(known) > 1 else "-"
