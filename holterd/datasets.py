"""The public recordings under HOLTERD_DATA, for training and measuring."""

import csv
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from detectors.errors import InputError

PTBXL_LENGTH = 1000


class Signal(NamedTuple):
    samples: np.ndarray  # (n, leads) float32, mV
    fs: float
    leads: tuple[str, ...]


def database(name: str) -> Path:
    """The folder of one database."""
    root = os.environ.get("HOLTERD_DATA")
    if not root:
        raise InputError("set HOLTERD_DATA to the folder of recordings that docs/data.md describes")
    folder = Path(root) / name
    if not folder.is_dir():
        raise InputError(f"HOLTERD_DATA has no folder {name}: see docs/data.md")
    return folder


def record_names(name: str) -> list[str]:
    return sorted(path.stem for path in database(name).glob("*.hea"))


def mitdb_split(split: str) -> list[str]:
    """The records of DS1 or DS2, or the paced ones that neither holds."""
    if split == "paced":
        return ["102", "104", "107", "217"]
    return (database("mitdb") / split).read_text().split()


def read_labels(name: str) -> list[dict[str, str]]:
    with (database(name) / "labels.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_signal(name: str | Path, record: str) -> Signal:
    """A record of the database with this name, or in this folder."""
    read = wfdb.rdrecord(str((name if isinstance(name, Path) else database(name)) / record))
    return Signal(read.p_signal.astype(np.float32), float(read.fs), tuple(read.sig_name))


_ptbxl_fold = cache(read_signal)


def read_ptbxl(row: dict[str, str]) -> Signal:
    """The ECG that a row of ptbxl-100's labels describes."""
    fold, start = _ptbxl_fold("ptbxl-100", row["record"]), int(row["start"])
    return fold._replace(samples=fold.samples[start : start + PTBXL_LENGTH])
