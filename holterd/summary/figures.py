"""A recording as one row. Every figure is rounded here, once, to what is shown of it."""

import csv
from collections.abc import Iterable, Mapping
from typing import Any, TextIO, cast

import numpy as np
from typing_extensions import TypedDict  # pydantic refuses that of Python 3.11

from detectors.scores.summary import summarize_scores
from holterd.summary.minutes import interval_trend
from holterd.summary.remarks import remarks_on, symptom_marks
from holterd.summary.summary import Summary
from holterd.wording import NOTHING, as_cell, duration, number

COUNTED_KINDS = (
    *("asystole", "vf", "vt", "nsvt", "svt", "af", "flutter", "av_block"),
    *("bradycardia", "tachycardia", "bigeminy", "trigeminy"),
)
TIMED_KINDS = ("vf", "vt", "af", "flutter", "av_block")
INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")
UNITS = {"bpm": " bpm", "ms": " ms", "ms2": " ms²", "percent": "%"}
HRV_DECIMALS = {"sdnn_ms": 1, "rmssd_ms": 1, "sd1_ms": 1, "sd2_ms": 1, "lf_ms2": 0, "hf_ms2": 0, "lf_hf": 2}


class Figures(TypedDict):
    """docs/report.md defines them. None is not measured, and a time `_at_s` counts from sample 0."""

    name: str
    start: str | None
    duration_s: float
    analyzable_s: float
    analyzable_percent: float
    beats: int
    n_beats: int
    s_beats: int
    v_beats: int
    q_beats: int
    paced_percent: float | None
    hr_min_bpm: int | None
    hr_min_at_s: float | None
    hr_mean_bpm: int | None
    hr_max_bpm: int | None
    hr_max_at_s: float | None
    v_percent: float | None
    v_isolated: int
    v_couplets: int
    v_runs: int
    v_longest_run_beats: int | None
    v_longest_run_at_s: float | None
    v_fastest_run_bpm: int | None
    v_fastest_run_at_s: float | None
    s_percent: float | None
    s_isolated: int
    s_couplets: int
    s_runs: int
    s_longest_run_beats: int | None
    s_longest_run_at_s: float | None
    s_fastest_run_bpm: int | None
    s_fastest_run_at_s: float | None
    pauses: int
    longest_pause_s: float | None
    longest_pause_at_s: float | None
    asystole_episodes: int
    vf_episodes: int
    vt_episodes: int
    nsvt_episodes: int
    svt_episodes: int
    af_episodes: int
    flutter_episodes: int
    av_block_episodes: int
    bradycardia_episodes: int
    tachycardia_episodes: int
    bigeminy_episodes: int
    trigeminy_episodes: int
    vf_s: float
    vt_s: float
    af_s: float
    flutter_s: float
    av_block_s: float
    af_percent: float | None
    longest_af_s: float | None
    longest_af_at_s: float | None
    nn_intervals: int
    mean_nn_ms: int | None
    pnn50_percent: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    sd1_ms: float | None
    sd2_ms: float | None
    lf_ms2: int | None
    hf_ms2: int | None
    lf_hf: float | None
    pr_ms: int | None
    qrs_ms: int | None
    qt_ms: int | None
    qtc_ms: int | None
    minutes: int
    fragmentation: float | None
    fragmentation_low: float | None
    fragmentation_high: float | None
    fragmentation_minutes: int
    fibrosis: float | None
    fibrosis_low: float | None
    fibrosis_high: float | None
    fibrosis_minutes: int
    symptoms: int
    review_steps: int
    remarks: str


COLUMNS = tuple(Figures.__annotations__)


def _rounded(value: float | None, decimals: int = 0) -> float | None:
    return None if value is None else round(float(value), decimals or None)


def _percent(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 2) if whole else None


def record_run(summary: Summary, label: str, field: str) -> np.void | None:
    """The run of three or more with the most `beats` or `bpm`: of those in clean signal, if there are any."""
    runs = summary.runs[label][summary.runs[label]["beats"] >= 3]
    clean = summary.is_clean[runs["first"] + runs["beats"] // 2]
    runs = runs[clean] if clean.any() else runs
    return runs[np.argmax(runs[field])] if len(runs) else None


def figures(summary: Summary) -> Figures:
    subject, whole = summary.subject, summary.whole
    length_s, start = (subject.end - subject.first) / subject.fs, subject.start
    row: dict[str, Any] = {
        "name": subject.name,
        "start": start and start.isoformat(),
        "duration_s": round(length_s, 1),
        "analyzable_s": round(whole.analyzable_s, 1),
        # What has not been read of a file is not analyzable either.
        "analyzable_percent": _percent(
            whole.analyzable_s, max(length_s, (subject.sheet.unfinished and subject.sheet.expected_s) or 0)
        ),
        "beats": whole.beats,
        **{f"{label.lower()}_beats": count for label, count in whole.counts.items()},
        "paced_percent": _percent(whole.paced, whole.beats),
        "hr_mean_bpm": _rounded(whole.mean_bpm),
        **{key: _rounded(interval_trend(summary, key, key, "ms").median()) for key in INTERVALS},
        "symptoms": len(symptom_marks(summary)),
        "review_steps": subject.steps,
        "remarks": " ".join(remarks_on(summary)),
    }
    for name, rate in (("hr_min", whole.lowest), ("hr_max", whole.highest)):
        row[f"{name}_bpm"] = rate and round(rate.bpm)
        row[f"{name}_at_s"] = rate and round(rate.sample / subject.fs, 3)
    for part in (
        _ectopy(summary, "V"),
        _ectopy(summary, "S"),
        _rhythm(summary),
        _hrv(summary),
        _scores(summary),
    ):
        row |= part
    return cast(Figures, {key: row[key] for key in COLUMNS})


def _ectopy(summary: Summary, label: str) -> dict[str, Any]:
    whole = summary.whole
    row: dict[str, Any] = {"percent": _percent(whole.counts[label], whole.beats)}
    row |= {"isolated": whole.count_runs(label, 1, 1), "couplets": whole.count_runs(label, 2, 2)}
    row["runs"] = whole.count_runs(label, 3)
    for name, field in (("longest", "beats"), ("fastest", "bpm")):
        run = record_run(summary, label, field)
        row[f"{name}_run_{field}"] = None if run is None else round(float(run[field]))
        row[f"{name}_run_at_s"] = None if run is None else round(int(run["sample"]) / summary.subject.fs, 3)
    return {f"{label.lower()}_{key}": value for key, value in row.items()}


def _rhythm(summary: Summary) -> dict[str, Any]:
    fs, burden = summary.subject.fs, summary.whole.af_burden
    row: dict[str, Any] = {f"{kind}_episodes": len(summary.of_kind(kind)) for kind in COUNTED_KINDS}
    row |= {f"{kind}_s": round(summary.total_s(kind), 1) for kind in TIMED_KINDS}
    row |= {
        "pauses": len(summary.of_kind("pause")),
        "af_percent": None if burden is None else round(100 * burden, 2),
    }
    for kind, decimals in (("pause", 2), ("af", 1)):
        longest = max(summary.of_kind(kind), key=summary.length_s, default=None)
        row[f"longest_{kind}_s"] = longest and round(summary.length_s(longest), decimals)
        row[f"longest_{kind}_at_s"] = longest and round(longest.onset / fs, 3)
    return row


def _hrv(summary: Summary) -> dict[str, Any]:
    hrv = summary.hrv
    return {key: _rounded(getattr(hrv, key), decimals) for key, decimals in HRV_DECIMALS.items()} | {
        "nn_intervals": len(hrv.nn_ms),
        "mean_nn_ms": round(float(hrv.nn_ms.mean())) if len(hrv.nn_ms) else None,
        "pnn50_percent": _rounded(hrv.pnn50, 2),
    }


def _scores(summary: Summary) -> dict[str, Any]:
    row: dict[str, Any] = {"minutes": len(summary.scores)}
    for name, score in summarize_scores(summary.scores).items():
        low, high = score["interval"] or (None, None)
        row |= {name: _rounded(score["median"], 2), f"{name}_minutes": score["quiet_minutes"]}
        row |= {f"{name}_low": _rounded(low, 2), f"{name}_high": _rounded(high, 2)}
    return row


def shown(row: Mapping[str, Any], key: str) -> str:
    """A figure with its unit, and with the digits that it has everywhere else.

    >>> [shown({key: 1234.5}, key) for key in ("sdnn_ms", "v_percent", "af_s")]
    ['1,234.5 ms', '1,234.50%', '20 min 34 s']
    """
    value, unit = row[key], key.rpartition("_")[2]
    if value is None:
        return NOTHING
    if unit == "s" and key != "longest_pause_s":
        return duration(value)
    decimals = 0 if isinstance(value, int) else 1 if unit == "ms" else 2
    return number(value, decimals) + (UNITS | {"s": " s"}).get(unit, "")


def cells(row: Mapping[str, Any]) -> dict[str, Any]:
    return {key: as_cell(value) for key, value in row.items()}


def write_rows(file: TextIO, rows: Iterable[Mapping[str, Any]], first: tuple[str, ...]) -> None:
    """Rows of `cells` as CSV. `first` names columns of the caller's own, which come before the figures."""
    table = csv.DictWriter(file, (*first, *COLUMNS), extrasaction="ignore", lineterminator="\n")
    table.writeheader()
    table.writerows(rows)
