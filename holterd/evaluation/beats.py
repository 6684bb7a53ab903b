"""The engine's beats against the reference labels of whole databases."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from detectors import labels, peaks
from detectors.beats import Networks
from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.stage import packed
from detectors.tables import LABELS, Event
from detectors.weights import read_weights
from holterd.datasets import Signal, database, mitdb_split, read_signal, record_names
from holterd.evaluation import ec57

FOLDS = 5
REVIEW_STEP_S = 30


class Result(NamedTuple):
    record: str
    pairs: ec57.Pairs
    confidence: np.ndarray  # of each found beat with a reference label
    right: np.ndarray  # whether that beat's label is the reference's


def records_of(name: str) -> list[str]:
    """The records of a named set. Any other name is one record, such as `mitdb/100`, or a path to one."""
    if name in ("DS1", "DS2", "paced", "mitdb"):
        splits = ("DS1", "DS2") if name == "mitdb" else (name,)
        return [f"mitdb/{record}" for split in splits for record in mitdb_split(split)]
    if "/" in name:
        return [name]
    return [f"{name}/{path.stem}" for path in sorted(database(name).glob("*.atr"))]


def read_record(record: str) -> tuple[Signal, ec57.Beats]:
    path = Path(record).resolve()
    if not Path(f"{path}.hea").exists():
        path = database(record.rpartition("/")[0]) / path.name
    if not Path(f"{path}.atr").exists():
        raise InputError(f"{record} has no reference labels: {path}.atr does not exist")
    return read_signal(path.parent, path.name), ec57.read_reference(path)


def fold_records(fold: int) -> frozenset[str]:
    """The training records that a fold holds out."""
    mitdb = [f"mitdb/{name}" for name in mitdb_split("DS1") + mitdb_split("paced")]
    return frozenset(mitdb[fold::FOLDS] + [f"svdb/{name}" for name in record_names("svdb")[fold::FOLDS]])


def train_folds(folds: Path) -> None:
    """Train the networks for cross-validation into this folder, unless it has them."""
    if not (folds / str(FOLDS - 1) / "labels.npz").exists():
        from holterd.training.beats import models

        models.train(None, folds=folds)


def networks_for(record: str, folds: Path | None) -> Networks | None:
    """Networks trained without this record's patient; None where the shipped ones are, or will do."""
    patient = f"mitdb/{record[6:9]}" if record.startswith("nstdb/") else record
    for fold in range(FOLDS):
        if folds and patient in fold_records(fold):
            weights = [read_weights(folds / str(fold) / f"{name}.npz") for name in ("peaks", "labels")]
            return Networks(packed(weights[0], peaks.NETWORK), packed(weights[1], labels.NETWORK))
    return None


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
    records: Iterable[str], *, folds: Path | None = None, lead: int | None = None, reviewed: bool = False
) -> Iterator[Result]:
    """`reviewed` corrects the first five minutes, which EC57 leaves out of the figures."""
    for record in records:
        (samples, fs, leads), reference = read_record(record)
        if lead is not None:
            if lead >= len(leads):
                raise InputError(f"{record} has no lead {lead}: it has {len(leads)}, counted from 0")
            samples, leads = samples[:, lead : lead + 1], leads[lead : lead + 1]
        monitor = Monitor(fs, leads, networks=networks_for(record, folds))
        split = int(ec57.LEARNING_S * fs) if reviewed else 0
        events = _review(monitor, samples[:split], reference) if reviewed else []
        events += monitor.push(samples[split:]) + monitor.finish()
        found = ec57.beats_of(events)
        partner = ec57.partners(reference.samples, found.samples, ec57.MATCH_S * fs)
        judged = (partner >= 0) & np.isin(reference.classes, list("NSV"))
        confidence = np.array([event["confidence"] for event in events if event["type"] == "beat"])
        right = found.classes[partner[judged]] == reference.classes[judged]
        yield Result(record, ec57.compare(reference, found, fs), confidence[partner[judged]], right)


def cross_validated_svdb(folds: Path) -> dict[str, ec57.Confusion]:
    train_folds(folds)
    results = evaluate(records_of("svdb"), folds=folds)
    return {result.record.split("/")[1]: result.pairs.confusion() for result in results}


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
