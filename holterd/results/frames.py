"""A summary as DataFrames. Times are seconds from sample 0."""

import numpy as np
import pandas as pd

from holterd.summary.figures import INTERVALS
from holterd.summary.minutes import standing_findings
from holterd.summary.summary import Summary

EPISODE_TYPES = {"kind": str, "priority": str, "onset_s": float, "end_s": float, "duration_s": float}
EPISODE_TYPES |= {"rate_bpm": float, "source": str, "id": str}
LABELS = pd.CategoricalDtype(list("NSVQ"))


def beats(summary: Summary) -> pd.DataFrame:
    own = summary.beats
    return pd.DataFrame(
        {
            "time_s": own["sample"] / summary.subject.fs,
            "sample": own["sample"],
            "label": pd.Series(own["label"]).astype(LABELS),
            "original": pd.Series(own["original"]).where(own["original"] != "").astype(LABELS),
            "rr_s": own["rr_ms"] / 1000,
            "is_nn": summary.is_nn,
            "confidence": own["confidence"].astype(float).round(3),
            "template": pd.arrays.IntegerArray(own["template"].copy(), own["template"] < 0),
            "paced": own["paced"],
        }
    )


def episodes(summary: Summary) -> pd.DataFrame:
    fs = summary.subject.fs
    rows = [
        (
            e.kind,
            e.priority,
            e.onset / fs,
            e.end / fs,
            summary.length_s(e),
            summary.rate_of(e),
            e.source,
            e.id,
        )
        for e in summary.episodes
    ]
    return pd.DataFrame(rows, columns=list(EPISODE_TYPES)).astype(EPISODE_TYPES)


def minutes(summary: Summary) -> pd.DataFrame:
    subject = summary.subject
    minute = 60 * subject.fs
    whole = np.arange(subject.first // minute + 1, subject.end / minute) * minute
    edges = np.r_[subject.first, np.round(whole), subject.end]
    readable = np.diff(edges) - summary.unreadable.between(edges[:-1], edges[1:])
    places, known = np.searchsorted(edges[1:-1], summary.samples, "right"), np.isfinite(summary.rr_ms)

    def total(weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(places, weights, len(readable))

    frame = pd.DataFrame({"start_s": edges[:-1], "end_s": edges[1:], "analyzable_s": readable}) / subject.fs
    frame["beats"] = total()
    for label in "SV":
        frame[f"{label.lower()}_beats"] = total(summary.beats["label"] == label).astype(int)
    frame["hr_bpm"] = 60_000 * total(known) / pd.Series(total(np.nan_to_num(summary.rr_ms)))
    frame["af_burden"] = summary.af.between(edges[:-1], edges[1:]) / pd.Series(readable)
    numbers = ["fragmentation", "fibrosis", *INTERVALS]
    scored = {
        int(np.searchsorted(edges[1:-1], score["sample"] - subject.fs / 100)): score
        | (score["intervals"] or {})
        | {"findings": tuple(found)}
        for score, found in zip(summary.scores, standing_findings(summary), strict=True)
    }
    rows = [scored.get(place, {}) for place in range(len(frame))]
    frame[numbers] = np.array([[row.get(name) for name in numbers] for row in rows], float)
    frame["quiet"] = [bool(row.get("quiet")) for row in rows]
    frame["findings"] = [row.get("findings", ()) for row in rows]
    return frame
