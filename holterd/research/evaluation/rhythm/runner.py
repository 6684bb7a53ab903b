"""Runs recordings through `Monitor`, with the shipped networks or with ones that never saw the record."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from detectors.monitor import Monitor
from detectors.runtime.weights import read_weights, shipped
from holterd.research.datasets import read_signal
from holterd.research.evaluation.rhythm.episodes import Alert, alerts_of
from holterd.research.evaluation.rhythm.folds import fold_of

NETWORKS = ("vf", "af")


class Outcome(NamedTuple):
    alerts: list[Alert]
    af_burdens: list[float | None]  # of each score
    length_s: float


class Runner:
    """Runs each record once. With `folds`, a folder from `train_folds`, results are cross-validated."""

    def __init__(self, folds: Path | None = None) -> None:
        self.folds = folds
        self._outcomes: dict[tuple[str, str], Outcome] = {}

    def run(self, name: str, record: str) -> Outcome:
        if (name, record) not in self._outcomes:
            signal = read_signal(name, record)
            with self.networks_for(name, record):
                monitor = Monitor(signal.fs, signal.leads)
                events = monitor.push(signal.samples) + monitor.finish()
            burdens = [event["af_burden"] for event in events if event["type"] == "score"]
            outcome = Outcome(alerts_of(events, signal.fs), burdens, len(signal.samples) / signal.fs)
            self._outcomes[name, record] = outcome
        return self._outcomes[name, record]

    @contextmanager
    def networks_for(self, name: str, record: str) -> Iterator[None]:
        """Stand the networks of the record's fold in for the shipped ones, in this process."""
        originals = {network: dict(shipped(network)) for network in NETWORKS}
        try:
            if self.folds:
                for network in NETWORKS:
                    path = self.folds / f"{network}-{fold_of(name, record)}.npz"
                    shipped(network).update(read_weights(path))
            yield
        finally:
            for network, weights in originals.items():
                shipped(network).update(weights)
