"""The engine's beats against the reference labels of whole databases."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.runtime.weights import Networks
from detectors.tables import LABELS, Event
from holterd.research.evaluation.beats import ec57
from holterd.research.evaluation.beats.records import networks_for, read_record

REVIEW_STEP_S = 30
COUNTS_PER_MV, MID_SCALE = 200, 2048  # of a 12-bit converter


class Result(NamedTuple):
    record: str
    pairs: ec57.Pairs
    confidence: np.ndarray  # of each found beat with a reference label
    right: np.ndarray  # whether that beat's label is the reference's


def _review(monitor: Monitor, samples: np.ndarray, reference: ec57.Beats) -> list[Event]:
    """Play a reviewer who, every half minute, gives each wrong beat its reference label."""
    events: list[Event] = []
    for part in np.array_split(samples, round(ec57.LEARNING_S / REVIEW_STEP_S)):
        new = monitor.push(part)
        found = ec57.beats_of(new)
        partner = ec57.partners(reference.samples, found.samples, ec57.MATCH_S * monitor.fs)
        for label, index in zip(reference.classes[partner >= 0], partner[partner >= 0], strict=True):
            if label in LABELS and label != found.classes[index]:
                monitor.correct(str(label), sample=int(found.samples[index]))
        events += new
    return events


def evaluate(
    records: Iterable[str],
    *,
    networks: Networks | None = None,
    folds: Path | None = None,
    lead: int | None = None,
    reviewed: bool = False,
    counts: bool = False,
) -> Iterator[Result]:
    """`reviewed` corrects the first five minutes, which EC57 leaves out of the figures."""
    for record in records:
        (samples, fs, leads), reference = read_record(record)
        if lead is not None:
            if lead >= len(leads):
                raise InputError(f"{record} has no lead {lead}: it has {len(leads)}, counted from 0")
            samples, leads = samples[:, lead : lead + 1], leads[lead : lead + 1]
        if counts:
            samples, leads = np.rint(COUNTS_PER_MV * samples + MID_SCALE), ("ECG", "ECG 2")[: len(leads)]
        unit = "counts" if counts else "mV"
        monitor = Monitor(fs, leads, unit, networks=networks_for(record, networks or Networks(), folds))
        split = int(ec57.LEARNING_S * fs) if reviewed else 0
        events = _review(monitor, samples[:split], reference) if reviewed else []
        events += monitor.push(samples[split:]) + monitor.finish()
        found = ec57.beats_of(events)
        partner = ec57.partners(reference.samples, found.samples, ec57.MATCH_S * fs)
        judged = (partner >= 0) & np.isin(reference.classes, list("NSV"))
        confidence = np.array([event["confidence"] for event in events if event["type"] == "beat"])
        right = found.classes[partner[judged]] == reference.classes[judged]
        yield Result(record, ec57.compare(reference, found, fs), confidence[partner[judged]], right)


def summary(results: list[Result]) -> dict[str, dict[str, float | None]]:
    """Each record's figures, then the gross ones and the medians over the records."""
    confusions = {result.record: result.pairs.confusion() for result in results}
    rows = {record: ec57.figures(confusion) for record, confusion in confusions.items()}
    gross = ec57.figures(sum(confusions.values(), Counter()))
    columns = {key: [value for row in rows.values() if (value := row[key]) is not None] for key in gross}
    medians = {key: round(median(values), 2) if values else None for key, values in columns.items()}
    return rows | {"gross": gross, "median": medians}


def calibration(results: list[Result]) -> list[tuple[float, float, int]]:
    """For bands of confidence: the mean confidence, the share of labels that were right, and the count."""
    confidence = np.concatenate([result.confidence for result in results])
    right = np.concatenate([result.right for result in results])
    bands = np.digitize(confidence, (0.6, 0.8, 0.9, 0.99))
    members = [bands == band for band in np.unique(bands)]
    return [(float(confidence[m].mean()), float(right[m].mean()), int(m.sum())) for m in members]


def errors(pairs: ec57.Pairs) -> np.ndarray:
    """Which pairs count against a figure."""
    open_label = np.isin(pairs.expected, ("F", "Q")) & (pairs.found != ec57.ABSENT)
    return (pairs.expected != pairs.found) & ~open_label
