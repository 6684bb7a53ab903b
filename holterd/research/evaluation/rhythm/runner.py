"""Runs recordings through `Monitor`, with one set of networks or with ones that never saw the record."""

from pathlib import Path
from typing import NamedTuple

from detectors.monitor import Monitor
from detectors.runtime.weights import Networks, read_weights
from holterd.research.datasets import read_signal
from holterd.research.evaluation.rhythm.episodes import Alert, alerts_of
from holterd.research.evaluation.rhythm.folds import fold_of

NETWORKS = ("vf", "backstop", "af")


class Outcome(NamedTuple):
    alerts: list[Alert]
    af_burdens: list[float | None]  # of each score
    length_s: float


class Runner:
    """Runs each record once. With `folds`, a folder from `train_folds`, results are cross-validated."""

    def __init__(self, folds: Path | None = None, networks: Networks | None = None) -> None:
        self.folds, self.networks = folds, networks or Networks()
        self._outcomes: dict[tuple[str, str], Outcome] = {}

    def run(self, name: str, record: str) -> Outcome:
        if (name, record) not in self._outcomes:
            signal = read_signal(name, record)
            monitor = Monitor(signal.fs, signal.leads, networks=self.networks_for(name, record))
            events = monitor.push(signal.samples) + monitor.finish()
            burdens = [event["af_burden"] for event in events if event["type"] == "score"]
            outcome = Outcome(alerts_of(events, signal.fs), burdens, len(signal.samples) / signal.fs)
            self._outcomes[name, record] = outcome
        return self._outcomes[name, record]

    def networks_for(self, name: str, record: str) -> Networks:
        """The networks of the record's fold."""
        if not self.folds:
            return self.networks
        fold = fold_of(name, record)
        return self.networks.replacing(
            **{each: read_weights(self.folds / f"{each}-{fold}.npz") for each in NETWORKS}
        )
