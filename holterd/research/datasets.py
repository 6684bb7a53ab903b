"""The public recordings under HOLTERD_DATA, for training and measuring."""

import ast
import csv
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import wfdb

from detectors.errors import InputError
from holterd.research.data.sets import SETS, data_root

PTBXL_LENGTH = 1000
TEST_FOLD = 9  # of PTB-XL
OLD_STAGES = ("Stadium II-III", "Stadium III")
TEST_SOURCES = ("cpsc_2018", "cpsc_2018_extra", "georgia")  # the Challenge's hospitals kept for testing
INFARCTS = {"IMI", "ASMI", "ILMI", "AMI", "ALMI", "LMI", "IPLMI", "IPMI", "PMI"}
INFARCTS |= {"INJAS", "INJAL", "INJIN", "INJLA", "INJIL"}  # injury, which PTB-XL files under infarction


class Signal(NamedTuple):
    samples: np.ndarray  # (n, leads) float32, mV
    fs: float
    leads: tuple[str, ...]

    def select(self, leads: Sequence[str]) -> "Signal":
        return Signal(self.samples[:, [self.leads.index(lead) for lead in leads]], self.fs, tuple(leads))


def database(name: str) -> Path:
    """The folder of one database."""
    folder = data_root() / name
    if not folder.is_dir():
        advice = f"run `holterd data fetch {name}`" if name in SETS else "see docs/data.md"
        raise InputError(f"HOLTERD_DATA has no folder {name}: {advice}")
    return folder


def record_names(name: str) -> list[str]:
    return sorted(path.stem for path in database(name).glob("*.hea"))


def mitdb_split(split: str) -> list[str]:
    """The records of DS1 or DS2, or the paced ones that neither holds."""
    if split == "paced":
        return ["102", "104", "107", "217"]
    return (database("mitdb") / split).read_text(encoding="utf-8").split()


def read_labels(name: str) -> list[dict[str, str]]:
    with (database(name) / "labels.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_signal(name: str | Path, record: str) -> Signal:
    """A record of the database with this name, or in this folder."""
    read = wfdb.rdrecord(str((name if isinstance(name, Path) else database(name)) / record))
    return Signal(read.p_signal.astype(np.float32), float(read.fs), tuple(read.sig_name))


def read_annotations(name: str, record: str, extension: str = "atr") -> Any:
    return wfdb.rdann(str(database(name) / record), extension)


def ptbxl_rows(name: str = "ptbxl-100", *, test: bool = False) -> list[dict[str, str]]:
    """The labels of PTB-XL's training folds, 1 to 8, or of its test fold."""
    folds = [TEST_FOLD] if test else range(TEST_FOLD)
    return [row for row in read_labels(name) if int(row["strat_fold"]) in folds]


_ptbxl_fold = cache(read_signal)


def read_ptbxl(row: dict[str, str]) -> Signal:
    """The ECG that a row of ptbxl-100's labels describes."""
    fold, start = _ptbxl_fold("ptbxl-100", row["record"]), int(row["start"])
    return fold._replace(samples=fold.samples[start : start + PTBXL_LENGTH])


def statements(row: dict[str, str]) -> set[str]:
    return set(ast.literal_eval(row["scp_codes"]))


def old_infarct(row: dict[str, str]) -> bool | None:
    """True for a PTB-XL infarct of stage II-III or III, False for no infarct, and None for any other."""
    if row["infarction_stadium1"] in OLD_STAGES:
        return True
    return None if row["infarction_stadium1"] or INFARCTS & statements(row) else False
