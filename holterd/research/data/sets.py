"""The data sets: where PhysioNet keeps each, and what is taken from its records."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from detectors.errors import InputError

FOUR_LEADS = ("I", "II", "V1", "V5")
EIGHT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
STEPS_OF_5_UV = 200.0  # counts per mV


class Cut(NamedTuple):
    """What is kept of a record's signal. The default is all of it, unchanged."""

    leads: tuple[str, ...] | int | None = None  # by name in either case, or the first so many
    renamed: tuple[str, ...] = ()  # where the source's names are alike, or say nothing
    start_s: float = 0
    stop_s: float | None = None
    gain: float | None = None  # counts per mV to round to
    comments: bool = False  # whether the header's comments are kept


class DataSet(NamedTuple):
    database: str  # its name and version under PhysioNet's files/
    cut: Cut | None  # None keeps the header and no signal
    under: str = ""  # the folder there in or below which the records lie
    signal: str = "dat"  # the extension of a signal file
    annotations: tuple[str, ...] = ()  # the extensions of files that are kept as they are
    unannotated: tuple[str, ...] = ()  # records that have no such files
    suffix: str = ""  # follows a record's name there
    archive: str | None = None  # the zip file that holds the records
    joined: bool = False  # a record here is the ECGs that labels.csv lists for it, end to end


SETS = {
    "mitdb": DataSet("mitdb/1.0.0", Cut(comments=True), annotations=("atr",)),
    "svdb": DataSet("svdb/1.0.0", Cut(renamed=("ECG1", "ECG2")), annotations=("atr",)),
    "nstdb": DataSet("nstdb/1.0.0", Cut(comments=True), annotations=("atr",), unannotated=("bw", "em", "ma")),
    "vfdb": DataSet("vfdb/1.0.0", Cut(renamed=("ECG1", "ECG2")), annotations=("atr",)),
    "cudb": DataSet("cudb/1.0.0", Cut(), annotations=("atr",)),
    "afdb": DataSet("afdb/1.0.0", None, annotations=("atr", "qrs")),
    "ltafdb": DataSet("ltafdb/1.0.0", None, annotations=("atr",)),
    "alarms-2015": DataSet(
        "challenge-2015/1.0.0",
        Cut(leads=2, start_s=210, stop_s=300, comments=True),  # the ECG comes first; the alarm is at 300 s
        under="training/",
        signal="mat",
    ),
    "af-2017": DataSet("challenge-2017/1.0.0", Cut(renamed=("I",)), signal="mat", archive="training2017.zip"),
    "ptbxl-100": DataSet(
        "ptb-xl/1.0.1", Cut(FOUR_LEADS, gain=STEPS_OF_5_UV), under="records100/", suffix="_lr", joined=True
    ),
    "ptbxl-500": DataSet(
        "ptb-xl/1.0.1", Cut(EIGHT_LEADS, gain=STEPS_OF_5_UV), under="records500/", suffix="_hr"
    ),
    "challenge-2021": DataSet(
        "challenge-2021/1.0.3",
        Cut(FOUR_LEADS, stop_s=15, gain=STEPS_OF_5_UV),
        under="training/",
        signal="mat",
    ),
    "ludb": DataSet("ludb/1.0.1", Cut(FOUR_LEADS), under="data/", annotations=("i", "ii", "v1", "v5")),
}
LOOSE_TABLES = ("healthy-rr.csv", "fragmented.csv")  # they lie beside the sets, and come with holterd
NOT_ON_PHYSIONET = {
    "fieldwiz": "the thesis data of github.com/TiagoTostas/ASI_MasterThesis2020, which names no licence",
    "electrodes": "Veronika Kalousková's recordings at github.com/kalouskova/DP, under the GPL 3.0",
}


def data_root() -> Path:
    root = os.environ.get("HOLTERD_DATA")
    if not root:
        raise InputError("set HOLTERD_DATA to a folder for the recordings, which `holterd data fetch` fills")
    if Path(root).is_file():
        raise InputError(f"HOLTERD_DATA must name a folder, and {root} is a file")
    return Path(root)


def chosen(names: Sequence[str]) -> list[str]:
    """The names without repeats, or every name if none is given."""
    known = [*SETS, *LOOSE_TABLES, *NOT_ON_PHYSIONET]
    for name in names:
        if name not in known:
            raise InputError(f"there is no data set {name!r}: choose from {', '.join(known)}")
    return list(dict.fromkeys(names or known))


def why_not_fetched(name: str) -> str:
    return f"not on PhysioNet, so it is not fetched, and no model needs it. It is {NOT_ON_PHYSIONET[name]}"


def annotation_files(name: str, record: str) -> list[str]:
    """
    >>> annotation_files("afdb", "04015"), annotation_files("nstdb", "em")
    (['04015.atr', '04015.qrs'], [])
    """
    kinds = () if record in SETS[name].unannotated else SETS[name].annotations
    return [f"{record}.{kind}" for kind in kinds]
