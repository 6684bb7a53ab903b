"""The records with reference beats, and the folds in which the beat networks are cross-validated."""

from pathlib import Path

from detectors.errors import InputError
from detectors.runtime.weights import Networks, read_weights
from holterd.research.datasets import Signal, database, mitdb_split, read_signal
from holterd.research.evaluation.beats import ec57

FOLDS = 5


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


def training_records(part: slice = slice(None)) -> list[str]:
    """What the beat networks learn from, or the same part of each database. DS2 is never among them."""
    return (records_of("DS1") + records_of("paced"))[part] + records_of("svdb")[part]


def fold_records(fold: int) -> frozenset[str]:
    """The training records that a fold holds out."""
    return frozenset(training_records(slice(fold, None, FOLDS)))


def networks_for(record: str, networks: Networks, folds: Path | None) -> Networks:
    """With `folds`, the beat networks are those that were trained without this record's patient."""
    patient = f"mitdb/{record[6:9]}" if record.startswith("nstdb/") else record
    for fold in range(FOLDS):
        if folds and patient in fold_records(fold):
            pair = {name: read_weights(folds / str(fold) / f"{name}.npz") for name in ("peaks", "labels")}
            return networks.replacing(**pair)
    return networks
