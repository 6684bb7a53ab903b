"""Old infarcts against no infarct on PTB-XL fold 9, and the wide-QRS flag on the same ECGs."""

from collections.abc import Callable, Iterator

import numpy as np

from detectors.runtime.weights import Networks
from holterd.research.datasets import Signal, old_infarct, ptbxl_rows, read_ptbxl, statements
from holterd.research.evaluation.scores import figures
from holterd.research.evaluation.tables import table

LEAD_SETS = (("II", "V1"), ("I", "II"), ("II",), ("II", "V5"), ("I",))
TWISTS: dict[str, Callable[[Signal], Signal]] = {
    "": lambda signal: signal,
    ", names withheld": lambda signal: signal._replace(leads=("A", "B")[: len(signal.leads)]),
    ", both reversed": lambda signal: signal._replace(samples=-signal.samples),
}
TWISTED = (
    (("II", "V1"), ", both reversed"),
    (("II", "V1"), ", names withheld"),
    (("II",), ", names withheld"),
    (("I",), ", names withheld"),
    (("V1",), ", names withheld"),
    (("V5",), ", names withheld"),
)
BLOCKS = {"CLBBB": "complete left block", "CRBBB": "complete right block", "NORM": "normal"}


def evaluate(networks: Networks, records: int | None = None) -> Iterator[str]:
    rows = [row for row in ptbxl_rows(test=True) if old_infarct(row) is not None][:records]
    truth, patients = np.array([old_infarct(row) for row in rows]), [row["patient_id"] for row in rows]
    lines = []
    wide: list[bool] = []
    for leads, twist in [*((leads, "") for leads in LEAD_SETS), *TWISTED]:
        signals = (TWISTS[twist](read_ptbxl(row).select(leads)) for row in rows)
        events = [figures.score_events(signal, networks)[-1] for signal in signals]
        scores = np.array([event["fibrosis"] for event in events], float)
        wide = wide or [bool(event["wide_qrs"]) for event in events]
        lines.append(
            [
                " + ".join(leads) + twist,
                figures.with_interval(figures.auroc, truth, scores, patients),
                figures.auroc(truth[np.isfinite(scores)], scores[np.isfinite(scores)]),
                np.mean(scores[truth] >= 0.5),
                np.mean(scores[~truth] < 0.5),
                figures.calibration_error(truth, scores),
                f"{np.isnan(scores).mean():.1%}",
                f"{np.mean([bool(event['reversed_leads']) for event in events]):.1%}",
            ]
        )
    yield table(
        (
            "Leads",
            "AUROC",
            "Without nulls",
            "Sensitivity",
            "Specificity",
            "Calibration error",
            "Null",
            "Called reversed",
        ),
        lines,
        f"PTB-XL fold 9 at 100 Hz: {truth.sum()} old infarcts and {(~truth).sum()} ECGs with no infarct",
    )
    flags = {
        name: [flag for flag, row in zip(wide, rows, strict=True) if code in statements(row)]
        for code, name in BLOCKS.items()
    }
    yield table(
        ("ECG", "Count", "Flagged"),
        [(name, len(found), f"{np.mean(found):.1%}") for name, found in flags.items() if found],
        "Flagged as wide QRS, on II + V1",
    )
