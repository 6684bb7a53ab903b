"""What `holterd.analyze` returns."""

import warnings
from collections import Counter
from datetime import date
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from detectors.rhythm.kinds import TITLES
from holterd.report import save_report
from holterd.results import frames
from holterd.summary.figures import Figures, figures, shown
from holterd.summary.gathering import written_on
from holterd.summary.summary import Summary
from holterd.wording import LABEL_NAMES, tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Analysis:
    """One recording's beats, episodes, minutes and figures. Times are seconds from sample 0."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary

    @cached_property
    def beats(self) -> pd.DataFrame:
        """A row a beat."""
        return frames.beats(self._summary)

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """A row an episode, by onset."""
        return frames.episodes(self._summary)

    @cached_property
    def minutes(self) -> pd.DataFrame:
        """A row a minute: rate, ectopy, AF burden, scores, intervals and findings."""
        return frames.minutes(self._summary)

    @cached_property
    def summary(self) -> Figures:
        """The recording's row of `summary.csv`, as a dict."""
        return figures(self._summary)

    def plot(self, start_s: float = 0, seconds: float = 10) -> "Figure":
        """A stretch on ECG paper, with its labels."""
        from holterd.results.plotting import plot

        return plot(self._summary, start_s, seconds)

    def report(
        self,
        path: str | PathLike[str],
        *,
        full_disclosure: bool = False,
        patient_name: str | None = None,
        patient_id: str | None = None,
        birth_date: date | None = None,
        indication: str | None = None,
        interpretation: str | None = None,
        signed_by: str | None = None,
    ) -> Path:
        """Write the Holter report, as PDF or HTML by the name's suffix."""
        patient = {"patient_name": patient_name, "patient_id": patient_id, "birth_date": birth_date}
        reading = {"indication": indication, "interpretation": interpretation, "signed_by": signed_by}
        subject = written_on(self._summary.subject, **patient, **reading)
        summary = self._summary if subject is self._summary.subject else Summary(subject)
        for warning in save_report(summary, Path(path), full=full_disclosure):
            warnings.warn(warning, stacklevel=2)
        return Path(path)

    def _overview(self) -> dict[str, str]:
        row, kinds = dict(self.summary), Counter(episode.kind for episode in self._summary.episodes)
        rates = [
            f"{shown(row, f'hr_{key}_bpm')} {word}"
            for key, word in (("mean", "mean"), ("min", "lowest"), ("max", "highest"))
        ]
        overview = {
            "Caution": self.summary["remarks"],
            "Duration": f"{shown(row, 'duration_s')}, {shown(row, 'analyzable_percent')} analyzable",
            "Beats": tally(Counter({label: self._summary.whole.counts[label] for label in LABEL_NAMES})),
            "Heart rate": ", ".join(rates),
            "Episodes": "; ".join(f"{name} ({kinds[kind]:,})" for kind, name in TITLES.items() if kinds[kind])
            or "None",
            "AF burden": shown(row, "af_percent"),
            "SDNN": shown(row, "sdnn_ms"),
            "Scores": f"fragmentation {shown(row, 'fragmentation')}, fibrosis {shown(row, 'fibrosis')}",
        }
        return {name: text for name, text in overview.items() if text}

    def __repr__(self) -> str:
        lines = (f"  {name:<11}{text}" for name, text in self._overview().items())
        return "\n".join([f"Analysis of {self.summary['name']}", *lines])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', name)}{cell('td', escape(text))}</tr>"
            for name, text in self._overview().items()
        )
        return f"<table><caption>Analysis of {escape(self.summary['name'])}</caption>{''.join(rows)}</table>"
