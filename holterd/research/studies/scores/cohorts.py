"""What stands in for the papers' private recordings: PTB-XL at 500 Hz, folds 1 to 8, one ECG a patient."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from sklearn.model_selection import train_test_split

from detectors.signal.leads import STANDARD
from holterd.research import methods
from holterd.research.datasets import INFARCTS, old_infarct, ptbxl_rows, read_signal, statements
from holterd.research.methods import Surrogate, Templates

LEAD_SETS = {12: STANDARD, 8: methods.INDEPENDENT, 2: ("II", "V1")}
RESOLUTION_MV = 0.005
CONTROLS = 150  # as in the second paper


class Recording(NamedTuple):
    samples: np.ndarray  # (n, 12)
    fs: float
    peaks: np.ndarray

    def templates(self, leads: tuple[str, ...] = STANDARD, high_hz: float = 100) -> Templates:
        columns = self.samples[:, [STANDARD.index(lead) for lead in leads]]
        return methods.beat_templates(columns, self.fs, leads, peaks=self.peaks, high_hz=high_hz)


def _patients() -> list[dict[str, str]]:
    return list({row["patient_id"]: row for row in ptbxl_rows("ptbxl-500")}.values())


def _read(row: dict[str, str]) -> Recording:
    """Derived leads are rounded as a recorder rounds them, which is all that makes them independent."""
    samples, fs, leads = read_signal("ptbxl-500", row["record"])
    twelve = np.round(methods.twelve_leads(samples, leads) / RESOLUTION_MV) * RESOLUTION_MV
    return Recording(twelve.astype(float), fs, methods.find_peaks(samples, fs, leads))


def controls(count: int | None) -> list[Recording]:
    """Normal ECGs, for the papers' healthy students."""
    return [_read(row) for row in [r for r in _patients() if "NORM" in statements(r)][: count or CONTROLS]]


def infarcts(count: int | None) -> tuple[list[Recording], np.ndarray]:
    """Infarcts of any stage for MRI fibrosis, each with the nearest in age that has no infarct."""
    rows = [row for row in _patients() if row["age"]]
    spare, pairs = [row for row in rows if old_infarct(row) is False], []
    for row in [row for row in rows if INFARCTS & statements(row)][: count and count // 2]:
        gaps = [abs(float(other["age"]) - float(row["age"])) for other in spare]
        pairs += [row, spare.pop(int(np.argmin(gaps)))]
    return [_read(row) for row in pairs], np.arange(len(pairs)) % 2 == 0


def with_wave(templates: Templates, wave: Surrogate) -> Templates:
    peak = len(templates.beats) // 2
    return templates._replace(beats=methods.add_surrogate(templates.beats, templates.fs, [peak], wave))


def splits(
    truth: np.ndarray, paired: bool, repeats: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """70% and 30% of the patients. If `paired`, cases 2i and 2i + 1 are one patient's and stay together."""
    for repeat in range(repeats):
        units = np.arange(len(truth)).reshape(-1, 2 if paired else 1)
        fitting, held = train_test_split(
            units, test_size=0.3, random_state=seed + repeat, stratify=None if paired else truth
        )
        yield fitting.ravel(), held.ravel()


def save(figure: Figure, out: Path, name: str) -> str:
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / f"{name}.png", dpi=90)
    return f"Figure: {out / name}.png"
