"""Score models from a group's own labels.

Such sets are small, so the shipped network stays as it is, and a regularized logistic regression is fitted
on what the network sees in each recording.
"""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedGroupKFold

from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.runtime.weights import Networks, checksum, write_weights
from detectors.scores.average import average_beat
from detectors.scores.models import score_model
from detectors.scores.scorer import read_beat
from detectors.signal.leads import canonical
from detectors.window import Window
from holterd.research.evaluation.scores import figures
from holterd.research.evaluation.tables import table
from holterd.research.training.provenance import parents_of, stamped
from simulators.readers import open_recording

COLUMNS = {
    "record": ("record", "recording", "path", "file"),
    "patient": ("patient", "patient_id", "subject"),
    "label": ("label",),
}
ANSWERS = {"1": True, "yes": True, "true": True, "0": False, "no": False, "false": False}
FEWEST_PATIENTS = 3  # of each label
FOLDS = 5
MOST_WINDOWS = 30  # of a recording, spread over its length
STRENGTHS = (0.003, 0.03, 0.3)  # scikit-learn's C
TRUST = 10.0  # scale of the network's own log odds among the features, which spares them the penalty


class Row(NamedTuple):
    source: str
    patient: str
    label: bool
    leads: str | None
    fs: float | None
    unit: str | None


class Case(NamedTuple):
    row: Row
    leads: frozenset[str | None]
    features: np.ndarray  # (windows, features)


def train_own(score: str, labels: Path, out: Path, seed: int, say: Callable[[str], None]) -> None:
    """Cross-validate by patient, then fit on everything and write the model and its card."""
    rows = read_rows(labels, score)
    _check_patients(rows, labels)
    networks, cases = Networks(), []
    for row in rows:
        case = _read_case(score, row, networks)
        if isinstance(case, str):
            say(f"left out {row.source}: {case}")
        else:
            cases.append(case)
    _check_patients([case.row for case in cases], labels)

    truth, patients = np.array([c.row.label for c in cases]), [case.row.patient for case in cases]
    heads = {"your labels": _cross_validate(cases, seed, lambda part: _tuned_head(part, seed))}
    heads["shipped"] = np.array([_score(networks[score]["head"], case) for case in cases])
    measures = (figures.auroc, figures.balanced_accuracy)
    report = table(
        ("Model", "AUROC", "Balanced accuracy at 0.5"),
        [
            [name, *(figures.with_interval(m, truth, s, patients) for m in measures)]
            for name, s in heads.items()
        ],
        f"{len(cases)} recordings of {len(set(patients))} patients, {truth.sum()} labelled 1, "
        f"cross-validated by patient. {len(rows) - len(cases)} more had no score.",
    )
    lead_sets = {case.leads for case in cases}
    named = score == "fibrosis" and len(lead_sets) == 1 and None not in cases[0].leads
    leads = sorted(map(str, cases[0].leads)) if named else []
    own = {"name": np.array(out.stem), "leads": np.array(leads, str), "head": _tuned_head(cases, seed)}
    parents = parents_of(score, networks) | {score: networks.checksum(score)}
    write_weights(out, stamped(networks[score] | own, score, seed, {"own": _described(cases)}, parents))
    scope = f"It is used on leads {' + '.join(leads)} only." if leads else "It is used on any leads."
    card = f"# {out.stem}\n\nA {score} model trained on {labels.name}. {scope}\n\n{report}"
    out.with_suffix(".md").write_text(card, encoding="utf-8")
    say(f"{report}\nWrote {out}. {scope} Load it with `--model {out}`.")


def _described(cases: list[Case]) -> dict[str, int | str]:
    """Enough to tell whether a second run saw the same data, and nothing that names a file or a patient."""
    labels = np.array([case.row.label for case in cases])
    seen = {"labels": labels, "features": np.concatenate([case.features for case in cases])}
    return {
        "recordings": len(cases),
        "patients": len({case.row.patient for case in cases}),
        "labelled_1": int(labels.sum()),
        "checksum": checksum(seen),
    }


def read_rows(path: Path, score: str) -> list[Row]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            lines = list(csv.DictReader(file, restval=""))
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path} is not a CSV file in UTF-8: {error}") from error
    if not lines:
        raise InputError(f"{path} lists no recordings")
    rows = []
    for number, line in enumerate(lines, start=2):
        cells = {name.strip().lower(): value.strip() for name, value in line.items() if name}
        try:
            rows.append(_row(cells, path.parent, score))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from error
    return rows


def _row(cells: dict[str, str], folder: Path, score: str) -> Row:
    found = {}
    for column, names in (COLUMNS | {"label": ("label", score)}).items():
        found[column] = next((cells[name] for name in names if cells.get(name)), "")
        if not found[column]:
            raise ValueError(f"no {column}; every line needs the columns {', '.join(COLUMNS)}")
    if found["label"].lower() not in ANSWERS:
        raise ValueError(f"the label must be 0 or 1, not {found['label']!r}")
    beside = folder / found["record"]
    source = str(beside) if beside.exists() or Path(f"{beside}.hea").exists() else found["record"]
    fs, label = float(cells["fs"]) if cells.get("fs") else None, ANSWERS[found["label"].lower()]
    return Row(source, found["patient"], label, cells.get("leads") or None, fs, cells.get("unit") or None)


def _check_patients(rows: list[Row], path: Path) -> None:
    for label in (0, 1):
        count = len({row.patient for row in rows if row.label == label})
        if count < FEWEST_PATIENTS:
            raise InputError(
                f"{path} has {count} usable patients labelled {label}, and needs {FEWEST_PATIENTS}"
            )


def _read_case(score: str, row: Row, networks: Networks) -> Case | str:
    """The network's features in each window, or the reason why no window has any."""
    model, readings = score_model(networks, score), []

    def collect(window: Window) -> None:
        readings.append(read_beat(model, window, average_beat(window))[0])

    recording = open_recording(row.source, leads=row.leads, fs=row.fs, unit=row.unit)
    monitor = Monitor(
        recording.fs,
        recording.leads,
        recording.unit,
        gain=recording.gain,
        on_window=collect,
        networks=networks,
    )
    for block in recording.blocks():
        monitor.push(block)
    monitor.finish()
    features = [reading.features for reading in readings if not isinstance(reading, str)]
    if not features:
        return str(readings[0]) if readings else "it is too short"
    stride = -(-len(features) // MOST_WINDOWS)
    return Case(row, frozenset(map(canonical, recording.leads)), np.array(features[::stride], float))


def _fit_head(cases: list[Case], strength: float) -> np.ndarray:
    """Each recording counts once, however long it is, and both labels count the same."""
    sizes, labels = np.array([len(c.features) for c in cases]), np.array([c.row.label for c in cases])
    features = np.concatenate([case.features for case in cases])
    weights = np.where(labels, 0.5 / labels.mean(), 0.5 / (~labels).mean()) / sizes
    centre, spread = features.mean(axis=0), features.std(axis=0)
    scale = 1 / (spread + 0.1 * spread.mean() + 1e-9)
    scale[0] *= TRUST
    line = LogisticRegression(C=strength, max_iter=1000)
    line.fit((features - centre) * scale, labels.repeat(sizes), weights.repeat(sizes))
    slopes = line.coef_[0] * scale
    return np.append(slopes, line.intercept_[0] - slopes @ centre)


def _tuned_head(cases: list[Case], seed: int) -> np.ndarray:
    truth = [case.row.label for case in cases]

    def loss(strength: float) -> float:
        return log_loss(truth, _cross_validate(cases, seed, lambda part: _fit_head(part, strength)))

    return _fit_head(cases, min(STRENGTHS, key=loss))


def _score(head: np.ndarray, case: Case) -> float:
    return float(np.mean(0.5 + 0.5 * np.tanh((case.features[:, : len(head) - 1] @ head[:-1] + head[-1]) / 2)))


def _cross_validate(cases: list[Case], seed: int, fit: Callable[[list[Case]], np.ndarray]) -> np.ndarray:
    """Each recording's score from a fit that saw none of its patient's recordings."""
    truth, patients = np.array([c.row.label for c in cases]), np.array([c.row.patient for c in cases])
    folds = min(FOLDS, len(set(patients[truth])), len(set(patients[~truth])))
    scores = np.full(len(cases), 0.5)
    splitter = StratifiedGroupKFold(max(folds, 2), shuffle=True, random_state=seed)
    for fitting, held in splitter.split(truth, truth, patients):
        if len(set(truth[fitting])) == 2:
            head = fit([cases[index] for index in fitting])
            scores[held] = [_score(head, cases[index]) for index in held]
    return scores
