"""`holterd evaluate intervals`: PR, QRS and QT against the boundaries that LUDB's cardiologists marked."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from detectors.conditions import Screen
from detectors.conditions.waves import P_ONSET, QRS_OFFSET, QRS_ONSET, T_OFFSET
from detectors.scores.average import average_beat
from detectors.weights import Weights, shipped
from holterd.datasets import read_signal, record_names
from holterd.evaluation.conditions import table
from holterd.evaluation.ludb import mean_waves, reference_waves
from holterd.evaluation.screening import UNNAMED, run

INTERVALS = {"pr_ms": (P_ONSET, QRS_ONSET), "qrs_ms": (QRS_ONSET, QRS_OFFSET), "qt_ms": (QRS_ONSET, T_OFFSET)}


def evaluate(
    lead_sets: list[tuple[str, ...]], folds: int = 0, every: int = 1, seed: int = 0
) -> Iterator[str]:
    """With `folds`, each record is measured by a wave finder trained without it; else by the shipped one."""
    records = record_names("ludb")[::every]
    if folds:
        delineators = _cross_train(records, folds, seed)
        yield f"{len(records)} records of ludb, cross-validated by record in {folds} folds.\n"
    else:
        delineators = [shipped("waves")] * len(records)
        yield f"{len(records)} records of ludb. The model learned from them: --folds is the fair test.\n"
    rows: list[list[object]] = []
    for leads in lead_sets:
        cases = [_measure(*case, leads) for case in zip(records, delineators, strict=True)]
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


def _cross_train(records: list[str], folds: int, seed: int) -> list[Weights]:
    from holterd.training.waves import Examples, fit_waves, wave_examples

    examples, trained = wave_examples(records, seed), []
    for fold in range(folds):
        others = ~np.isin(examples.records, records[fold::folds])
        trained.append(fit_waves(Examples(*(array[others] for array in examples)), seed))
    return [trained[index % folds] for index in range(len(records))]


def _measure(record: str, delineator: Weights, leads: tuple[str, ...]) -> tuple[dict[str, Any], np.ndarray]:
    window = run(read_signal("ludb", record), leads)[1]
    intervals = Screen(delineator).screen(window, average_beat(window))["intervals"]
    return intervals, reference_waves(
        record, tuple("I" if lead == UNNAMED else lead for lead in leads), window
    )


def _error(errors_ms: np.ndarray) -> str:
    known = errors_ms[np.isfinite(errors_ms)]
    return f"{known.mean():+.1f} ± {known.std(ddof=1):.1f}" if len(known) > 1 else "-"
