"""The papers' surrogates, added to the raw signal of ECGs that training never saw; noise; sampling rates."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, resample_poly, sosfilt

from detectors.runtime.weights import Networks
from detectors.scores.average import average_beat
from detectors.scores.models import score_model
from detectors.scores.scorer import LOWEST_FS, read_beat
from holterd.research.datasets import TEST_SOURCES, Signal, ptbxl_rows, read_labels, read_signal
from holterd.research.evaluation.scores import figures
from holterd.research.evaluation.tables import table
from holterd.research.methods.surrogates import Kind, add_surrogate, draw_surrogate
from holterd.research.methods.templates import find_peaks

KINDS: tuple[Kind, ...] = ("narrow", "wide")
LEADS = ("II", "V1")
RATES = (500, 360, 250, 200, 180, 150, 128, 100)
AMPLITUDE_EDGES = np.array([1, 2, 3, 5, 7.5, 10, 15, 20, 25, 30]) / 100


class Case(NamedTuple):
    source: str
    patient: str
    signal: Signal
    peaks: np.ndarray

    def fragmented(self, kind: Kind, rng: np.random.Generator) -> tuple[Signal, float]:
        wave = draw_surrogate(kind, len(self.signal.leads), rng)
        samples = add_surrogate(self.signal.samples, self.signal.fs, self.peaks, wave)
        return self.signal._replace(samples=samples), wave.amplitude


class Trial(NamedTuple):
    """Each ECG once clean, then fragmented as many times as there are draws."""

    scores: np.ndarray  # (ECGs, 1 + draws); NaN for null
    amplitudes: np.ndarray  # 0 for the clean ones

    def accuracy(self, cases: np.ndarray) -> float:
        return figures.balanced_accuracy(self.amplitudes[cases] > 0, self.scores[cases])


def evaluate(
    networks: Networks, out: Path, draws: int = 6, records: int | None = None, seed: int = 0
) -> Iterator[str]:
    cases, rng = held_out_cases(networks, records), np.random.default_rng(seed)
    trials = {kind: _trial(cases, kind, draws, rng, partial(_score, networks)) for kind in KINDS}
    yield _accuracy_table(cases, trials)
    out.mkdir(parents=True, exist_ok=True)
    _plot(trials).savefig(out / "fragmentation-amplitude.png", dpi=110)
    yield f"Accuracy against amplitude: {out / 'fragmentation-amplitude.png'}\n"
    yield _noise_table(networks, cases, rng)
    yield _rate_table(networks, cases, max(1, draws // 3), seed)


def held_out_cases(networks: Networks, records: int | None = None) -> list[Case]:
    """PTB-XL fold 9, and the Challenge's hospitals that gave nothing to training."""
    ptbxl = ptbxl_rows("ptbxl-500", test=True)
    others = [row for row in read_labels("challenge-2021") if row["source"] in TEST_SOURCES]
    cases = []
    for source, database, rows in (
        ("PTB-XL fold 9", "ptbxl-500", ptbxl),
        ("CPSC, Georgia", "challenge-2021", others),
    ):
        for row in rows[:records]:
            signal = read_signal(database, row["record"]).select(LEADS)
            signal = signal._replace(samples=signal.samples[: round(10 * signal.fs)])
            peaks = find_peaks(*signal, networks)
            cases.append(Case(source, row.get("patient_id", row["record"]), signal, peaks))
    return cases


def _score(networks: Networks, signal: Signal) -> float | None:
    return figures.score_events(signal, networks)[-1]["fragmentation"]


def _trial(
    cases: list[Case],
    kind: Kind,
    draws: int,
    rng: np.random.Generator,
    score: Callable[[Signal], float | None],
) -> Trial:
    scores, amplitudes = [], []
    for case in cases:
        versions = [(case.signal, 0.0), *(case.fragmented(kind, rng) for _ in range(draws))]
        scores.append([score(signal) for signal, _ in versions])
        amplitudes.append([amplitude for _, amplitude in versions])
    return Trial(np.array(scores, float), np.array(amplitudes))


def _accuracy_table(cases: list[Case], trials: dict[Kind, Trial]) -> str:
    sources, patients = np.array([case.source for case in cases]), np.array([case.patient for case in cases])
    lines = []
    for kind, trial in trials.items():
        for source in (*dict.fromkeys(sources.tolist()), "both"):
            chosen = (sources == source) | (source == "both")
            part = Trial(trial.scores[chosen], trial.amplitudes[chosen])
            lines.append(
                [
                    kind,
                    f"{source} ({chosen.sum()})",
                    figures.bootstrap(part.accuracy, patients[chosen]),
                    (part.scores[:, 1:] >= 0.5).mean(),
                    (part.scores[:, 0] < 0.5).mean(),
                    figures.calibration_error(part.amplitudes > 0, part.scores),
                    f"{np.isnan(part.scores).mean():.1%}",
                ]
            )
    return table(
        ("Surrogate", "ECGs", "Accuracy", "Sensitivity", "Specificity", "Calibration error", "Null"),
        lines,
        "Surrogates on II + V1, 10 s at 500 Hz; clean and fragmented cases weigh the same",
    )


def _plot(trials: dict[Kind, Trial]) -> Figure:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for kind, trial in trials.items():
        bins = np.digitize(trial.amplitudes[:, 1:], AMPLITUDE_EDGES) - 1
        seen, specificity = np.unique(bins), (trial.scores[:, 0] < 0.5).mean()
        accuracy = [((trial.scores[:, 1:][bins == at] >= 0.5).mean() + specificity) / 2 for at in seen]
        axes.plot(50 * (AMPLITUDE_EDGES[seen] + AMPLITUDE_EDGES[seen + 1]), accuracy, "o-", label=kind)
    axes.set(
        xlabel="Surrogate amplitude, % of the lead's QRS", ylabel="Accuracy", xlim=(0, 30), ylim=(0.5, 1)
    )
    axes.legend(title="Surrogate", loc="lower right")
    axes.grid(alpha=0.3)
    return figure


def _noise_table(networks: Networks, cases: list[Case], rng: np.random.Generator) -> str:
    recorded = resample_poly(read_signal("nstdb", "ma").samples, 25, 18)

    def hum(hz: float, mv: float, size: int) -> np.ndarray:
        phase = 2 * np.pi * (hz + rng.uniform(-0.2, 0.2)) * np.arange(size)[:, None] / 500
        phase = phase + rng.uniform(0, 7, 2)
        return mv * (np.sin(phase) + 0.1 * np.sin(2 * phase) + 0.2 * np.sin(3 * phase))

    def muscle(mv: float, size: int, real: bool = False) -> np.ndarray:
        band = butter(2, (20, 150), "bandpass", fs=500, output="sos")
        wave = recorded[rng.integers(len(recorded) - size) :][:size]
        wave = wave if real else sosfilt(band, rng.normal(size=(size, 2)), axis=0)
        return mv * (wave - wave.mean(axis=0)) / wave.std(axis=0)

    noises: dict[str, Callable[[int], np.ndarray]] = {
        "nothing": lambda size: np.zeros((size, 2)),
        "50 Hz hum with harmonics, 0.05 mV": lambda size: hum(50, 0.05, size),
        "60 Hz hum with harmonics, 1 mV": lambda size: hum(60, 1, size),
        "muscle, 20 to 150 Hz, 0.02 mV RMS": lambda size: muscle(0.02, size),
        "muscle, 20 to 150 Hz, 0.05 mV RMS": lambda size: muscle(0.05, size),
        "muscle, 20 to 150 Hz, 0.15 mV RMS": lambda size: muscle(0.15, size),
        "recorded muscle noise (nstdb), 0.1 mV RMS": lambda size: muscle(0.1, size, real=True),
    }
    lines = []
    for name, noise in noises.items():
        signals = (c.signal._replace(samples=c.signal.samples + noise(len(c.signal.samples))) for c in cases)
        scores = np.array([_score(networks, signal) for signal in signals], float)
        lines.append(
            [name, f"{(scores >= 0.5).mean():.1%}", np.nanmean(scores), f"{np.isnan(scores).mean():.1%}"]
        )
    return table(("Added", "At 0.5 or more", "Mean score", "Null"), lines, "The same ECGs with no surrogate")


def _rate_table(networks: Networks, cases: list[Case], draws: int, seed: int) -> str:
    model = score_model(networks, "fragmentation")

    def score_at(fs: int) -> Callable[[Signal], float | None]:
        def score(signal: Signal) -> float | None:
            readings = []
            figures.score_events(
                Signal(resample_poly(signal.samples, fs, round(signal.fs), padtype="line"), fs, signal.leads),
                networks,
                on_window=lambda window: readings.append(read_beat(model, window, average_beat(window), 0)),
            )
            return None if isinstance(readings[-1], str) else model.probability(readings[-1])

        return score

    lines = []
    for fs in RATES:
        trials = [_trial(cases, kind, draws, np.random.default_rng(seed), score_at(fs)) for kind in KINDS]
        lines.append([fs, *(trial.accuracy(np.arange(len(cases))) for trial in trials)])
    title = f"Accuracy after resampling, with the limit of {LOWEST_FS} Hz lifted"
    return table(("Hz", *KINDS), lines, title)
