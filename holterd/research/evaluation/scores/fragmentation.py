"""The papers' surrogates, added to the raw signal of ECGs that training never saw, and artefacts."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, iirnotch, resample_poly, sosfilt, tf2sos

from detectors.runtime.weights import Networks
from detectors.scores.evidence import find_notches, qrs_limits
from detectors.scores.inputs import qrs_height
from holterd.research.datasets import TEST_SOURCES, Signal, ptbxl_rows, read_labels, read_signal
from holterd.research.evaluation.scores import figures
from holterd.research.evaluation.scores.notches import muscle_noise
from holterd.research.evaluation.tables import table
from holterd.research.methods.surrogates import Kind, add_surrogate, draw_surrogate
from holterd.research.methods.templates import find_peaks
from holterd.research.training.scores.averages import lead_averages

KINDS: tuple[Kind, ...] = ("narrow", "wide")
LEADS = ("II", "V1")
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


def held_out_cases(networks: Networks, records: int | None = None) -> list[Case]:
    """PTB-XL fold 9, and the Challenge's hospitals that gave nothing to training: those with no notch."""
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
            if len(peaks) and not _has_a_notch(signal, networks):
                cases.append(Case(source, row.get("patient_id", row["record"]), signal, peaks))
    return cases


def _has_a_notch(signal: Signal, networks: Networks) -> bool:
    """Even a faint one. By the rule alone, so that the network does not choose its own test."""
    for beat in lead_averages(signal, networks):
        height = qrs_height(beat) + 1e-9
        if len(find_notches(beat, *qrs_limits(beat, 0 * beat, height), height, True)):
            return True
    return False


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
        "Surrogates on II + V1 with no notch, 10 s at 500 Hz; clean and fragmented cases weigh the same",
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

    def added(noise: Callable[[int], np.ndarray]) -> Callable[[Case], np.ndarray]:
        return lambda case: case.signal.samples + noise(len(case.signal.samples))

    def muscle(mv: float) -> Callable[[Case], np.ndarray]:
        return added(lambda size: muscle_noise(mv, (size, 2), 500, rng))

    def recorded_muscle(size: int) -> np.ndarray:
        wave = recorded[rng.integers(len(recorded) - size) :][:size]
        return 0.1 * (wave - wave.mean(axis=0)) / wave.std(axis=0)

    def clipped(case: Case) -> np.ndarray:
        samples = case.signal.samples - np.median(case.signal.samples, axis=0)
        tips = np.median(
            [np.abs(samples[max(peak - 25, 0) : peak + 25]).max(axis=0) for peak in case.peaks], axis=0
        )
        return samples.clip(-0.6 * tips, 0.6 * tips)

    def spiked(case: Case) -> np.ndarray:
        samples = case.signal.samples.copy()
        samples[np.maximum(case.peaks - 22, 0)] += 2.0
        return samples

    def filtered(sections: np.ndarray) -> Callable[[Case], np.ndarray]:
        return lambda case: sosfilt(sections, case.signal.samples - case.signal.samples[0], axis=0)

    noises: dict[str, Callable[[Case], np.ndarray]] = {
        "nothing": lambda case: case.signal.samples,
        "50 Hz hum with harmonics, 0.05 mV": added(partial(hum, 50, 0.05)),
        "60 Hz hum with harmonics, 1 mV": added(partial(hum, 60, 1)),
        **{f"muscle, 20 to 150 Hz, {mv} mV RMS": muscle(mv) for mv in (0.02, 0.05, 0.15)},
        "recorded muscle noise (nstdb), 0.1 mV RMS": added(recorded_muscle),
        "clipping at 60% of the QRS": clipped,
        "a spike of 2 mV, 44 ms before each R peak": spiked,
        "a 50 Hz notch filter, Q of 5": filtered(tf2sos(*iirnotch(50, 5, 500))),
        "a 40 Hz low-pass filter of order 8": filtered(butter(8, 40, fs=500, output="sos")),
    }
    lines = []
    for name, noise in noises.items():
        signals = (case.signal._replace(samples=noise(case)) for case in cases)
        scores = np.array([_score(networks, signal) for signal in signals], float)
        lines.append([name, f"{(scores >= 0.5).mean():.1%}", f"{np.isnan(scores).mean():.1%}"])
    return table(("Added", "At 0.5 or more", "Null"), lines, "The same ECGs with no surrogate")
