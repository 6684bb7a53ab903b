"""The PAC paper's random forest, cross-validated by patient on svdb.

The paper's S figure is from a forest that tells S from the rest, and its V figure from a three-class one, so
both are trained. Its limit of 10,000 training beats a class is taken as a total, dealt from each patient in
turn. Its rule of dropping features with a variance under 0.05 is off unless asked for, because it depends on
the unit: in mV and ms, 93 of the 185 fall under it. The paper also trains on the Long-Term ST Database.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import VarianceThreshold
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from detectors.errors import InputError
from holterd.research.datasets import read_annotations, read_signal
from holterd.research.evaluation.beats.ec57 import Confusion
from holterd.research.evaluation.beats.measures import evaluate
from holterd.research.evaluation.tables import table
from holterd.research.studies.beats.pac_features import EDGE_BEATS, beat_features
from holterd.research.training.beats.folds import train_folds

# The paper's classes. Junctional and unclassifiable beats keep their place in time, and are not scored.
CLASSES = {"N": "NLRBe", "S": "AaS", "V": "VFE", "": "JjnQ/f?r"}
CLASS_OF = {symbol: name for name, symbols in CLASSES.items() for symbol in symbols}
MIN_VARIANCE = 0.05
UNJUDGED_BY_EC57 = {("F", "V"), ("Q", "V"), ("Q", "S")}


class Beats(NamedTuple):
    features: np.ndarray
    labels: np.ndarray
    patients: np.ndarray


class Design(NamedTuple):
    """The size of the experiment. The defaults are the paper's."""

    trees: int = 500
    folds: int = 10
    beats_per_class: int = 10_000
    variance_rule: bool = False
    seed: int = 0
    jobs: int = 1


class Figures(NamedTuple):
    """Sensitivity and positive predictivity in percent; None where there is nothing to count."""

    median: tuple[float | None, float | None]
    gross: tuple[float | None, float | None]


# What the paper's text gives for svdb. S comes from its two-class forest, V from the three-class one.
PAPER = {"S": Figures((91.78, 66.67), (None, None)), "V": Figures((100.0, 93.66), (None, None))}


def run(
    records: Sequence[str], design: Design, networks: Path | None, progress: Callable[[str], None]
) -> str:
    """The whole study, as a table. `networks` keeps the live engine's folds; None leaves its column out."""
    if len(records) < design.folds:
        raise InputError(f"{design.folds} folds need at least as many records, not {len(records)}")
    live = {}
    if networks:
        progress("the live engine, whose folds are trained first unless --networks has them")
        live["live engine"] = live_figures(records, networks)
    progress(f"features of {len(records)} records")
    beats = load_beats(records)
    two, three = cross_validate(beats, design, lambda fold: progress(f"fold {fold + 1} of {design.folds}"))
    columns = {
        "paper": PAPER,
        "reproduction": {"S": figures(two, "S"), "V": figures(three, "V")},
        "(three-class)": {"S": figures(three, "S")},
        **live,
    }
    counts = ", ".join(f"{np.sum(beats.labels == label)} {label}" for label in "NSV")
    return (
        f"svdb: {len(records)} records, {counts}; {beats.features.shape[1]} features; "
        f"{design.folds} folds by patient, {design.trees} trees\n\n{_table(columns)}"
    )


def live_figures(records: Sequence[str], networks: Path) -> dict[str, Figures]:
    """From raw samples and by EC57, so a beat that is missed or invented counts too."""
    train_folds(networks)
    results = evaluate([f"svdb/{record}" for record in records], folds=networks)
    patients = [
        Counter({pair: n for pair, n in result.pairs.confusion().items() if pair not in UNJUDGED_BY_EC57})
        for result in results
    ]
    return {label: figures(patients, label) for label in "SV"}


def _table(columns: dict[str, dict[str, Figures]]) -> str:
    rows = []
    for label in "SV":
        for index, kind in enumerate(("per-patient median", "gross")):
            pairs = [column[label][index] if label in column else () for column in columns.values()]
            cells = [" / ".join("-" if value is None else f"{value:.1f}" for value in pair) for pair in pairs]
            rows.append([f"{label}, {kind}", *cells])
    return table(["Se / +P, percent", *columns], rows)


def load_beats(records: Sequence[str]) -> Beats:
    parts = []
    for patient, record in enumerate(records):
        read, notes = read_signal("svdb", record), read_annotations("svdb", record)
        is_beat = np.isin(notes.symbol, list(CLASS_OF))
        labels = np.array([CLASS_OF[symbol] for symbol in np.array(notes.symbol)[is_beat]])
        labels = labels[EDGE_BEATS:-EDGE_BEATS]
        features, scored = beat_features(read.samples, read.fs, notes.sample[is_beat]), labels != ""
        parts.append((features[scored], labels[scored], np.full(scored.sum(), patient)))
    return Beats(*map(np.concatenate, zip(*parts, strict=True)))


def cross_validate(
    beats: Beats, design: Design, on_fold: Callable[[int], None] = lambda fold: None
) -> tuple[list[Confusion], list[Confusion]]:
    """Each patient's results from forests that never saw them: S against the rest, then N, S and V."""
    patients = np.unique(beats.patients)
    rng = np.random.default_rng(design.seed)
    targets = (np.where(beats.labels == "S", "S", "N"), beats.labels)
    found = np.empty((2, len(beats.labels)), "U1")
    folds = StratifiedGroupKFold(design.folds, shuffle=True, random_state=design.seed)
    for fold, (train, test) in enumerate(folds.split(beats.features, targets[0], beats.patients)):
        on_fold(fold)
        train = balanced_rows(beats, train, design.beats_per_class, rng)
        for row, target in zip(found, targets, strict=True):
            row[test] = _model(design).fit(beats.features[train], target[train]).predict(beats.features[test])
    own = [beats.patients == patient for patient in patients]
    two, three = (
        [Counter(zip(beats.labels[rows].tolist(), row[rows].tolist(), strict=True)) for rows in own]
        for row in found
    )
    return two, three


def balanced_rows(beats: Beats, rows: np.ndarray, limit: int, rng: np.random.Generator) -> np.ndarray:
    """At most `limit` of `rows` a class, dealt from each patient in turn."""
    chosen = []
    for label in "NSV":
        pool = rng.permutation(rows[beats.labels[rows] == label])
        turn = np.empty(len(pool), int)
        for patient in np.unique(beats.patients[pool]):
            own = beats.patients[pool] == patient
            turn[own] = np.arange(own.sum())
        chosen.append(pool[np.argsort(turn, kind="stable")[:limit]])
    return np.concatenate(chosen)


def _model(design: Design) -> Pipeline:
    forest = RandomForestClassifier(
        design.trees,
        min_samples_split=10,
        min_samples_leaf=2,
        max_depth=20,
        bootstrap=False,
        random_state=design.seed,
        n_jobs=design.jobs,
    )
    selection = VarianceThreshold(MIN_VARIANCE) if design.variance_rule else "passthrough"
    return make_pipeline(selection, StandardScaler(), forest)


def figures(patients: Sequence[Confusion], label: str) -> Figures:
    """A patient counts towards a median only where the figure is defined.

    >>> figures([Counter({("S", "S"): 9, ("S", "N"): 1}), Counter({("N", "S"): 3})], "S")
    Figures(median=(90.0, 50.0), gross=(90.0, 75.0))
    """
    hits = np.array([counts[label, label] for counts in patients])
    medians: list[float | None] = []
    gross: list[float | None] = []
    for side in (0, 1):
        totals = np.array(
            [sum(n for pair, n in counts.items() if pair[side] == label) for counts in patients]
        )
        some = totals > 0
        medians.append(float(np.median(100 * hits[some] / totals[some])) if some.any() else None)
        gross.append(float(100 * hits.sum() / totals.sum()) if some.any() else None)
    return Figures((medians[0], medians[1]), (gross[0], gross[1]))
