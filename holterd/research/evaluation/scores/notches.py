"""Real notches: the model-labelled leads of `fragmented.csv`, and mitdb's minutes at low rates."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from detectors.runtime.weights import Networks
from detectors.scores.average import FS, average_beat
from detectors.scores.models import score_model
from detectors.scores.scorer import read_beat
from detectors.window import Window
from holterd.research.data import manifest
from holterd.research.datasets import Signal, mitdb_split, read_signal
from holterd.research.evaluation.scores import figures
from holterd.research.evaluation.tables import table

RATES = (360, 250, 200, 180, 150, 130, 125, 100)
STRAP_RATES = (130, 125)
PLAIN = 0.25  # a score so near to 0 or 1 at the full rate stands for the truth at a lower one
MINUTES = (1, 11, 21)


def muscle_noise(mv: float, shape: tuple[int, ...], fs: float, rng: np.random.Generator) -> np.ndarray:
    wave = sosfilt(
        butter(2, (20, min(150, 0.45 * fs)), "bandpass", fs=fs, output="sos"), rng.normal(size=shape), axis=0
    )
    return mv * (wave - wave.mean(axis=0)) / wave.std(axis=0)


def resampled(signal: Signal, fs: int) -> Signal:
    return Signal(resample_poly(signal.samples, fs, round(signal.fs), padtype="line"), fs, signal.leads)


def _strapped(signal: Signal) -> Signal:
    smooth = sosfilt(butter(2, 40, fs=signal.fs, output="sos"), signal.samples - signal.samples[0], axis=0)
    return resampled(signal._replace(samples=smooth), 125)


def score_at_any_rate(networks: Networks, signal: Signal) -> float:
    """The first window's score with the limit on the rate lifted; NaN for null."""
    model, scores = score_model(networks, "fragmentation"), []

    def collect(window: Window) -> None:
        reading = read_beat(model, replace(window, fs=FS), average_beat(window))[0]
        scores.append(np.nan if isinstance(reading, str) else model.probability(reading.features))

    figures.score_events(signal, networks, on_window=collect)
    return scores[0]


def evaluate(networks: Networks, records: int | None = None, seed: int = 0) -> Iterator[str]:
    rows, rng = manifest.rows("fragmented.csv")[: records and 4 * records], np.random.default_rng(seed)
    signals = [read_signal(row["folder"], row["record"]).select([row["lead"]]) for row in rows]
    truth, block = (np.array([row[name] == "1" for row in rows]) for name in ("fragmented", "plain_block"))
    v1 = np.array([row["lead"] == "V1" for row in rows]) & ~truth & ~block

    def worn(signal: Signal) -> Signal:
        slow = resampled(signal, 250).samples
        return Signal(muscle_noise(0.02, slow.shape, 250, rng) - slow, 250, ("ECG",))

    forms: dict[str, Callable[[Signal], Signal]] = {"500 Hz": lambda signal: signal}
    forms["250 Hz, unnamed, reversed, 20 µV of muscle noise"] = worn
    forms |= {f"{fs} Hz": partial(resampled, fs=fs) for fs in RATES}
    forms["125 Hz, behind a 40 Hz low-pass filter"] = _strapped
    lines = []
    for name, form in forms.items():
        scores = np.array([score_at_any_rate(networks, form(signal)) for signal in signals])
        specificities = [np.mean(scores[chosen] < 0.5) for chosen in (~truth, v1, block)]
        lines.append([name, np.mean(scores[truth] >= 0.5), *specificities, f"{np.isnan(scores).mean():.1%}"])
    yield table(
        (
            "Signal",
            "Sensitivity",
            "Specificity",
            f"On smooth V1 ({v1.sum()})",
            f"On plain blocks ({block.sum()})",
            "Null",
        ),
        lines,
        f"fragmented.csv: {truth.sum()} notched and {(~truth).sum()} other leads, with no limit on the rate",
    )
    yield _minutes_table(networks, records)


def _minutes_table(networks: Networks, records: int | None) -> str:
    minutes = []
    for name in mitdb_split("DS2")[:records] + mitdb_split("DS1")[:records]:
        samples, fs, leads = read_signal("mitdb", name)
        whole = (
            Signal(samples[round(60 * fs * minute) :][: round(61 * fs)], fs, leads) for minute in MINUTES
        )
        minutes += [signal.select([lead]) for signal in whole for lead in leads]
    full = np.array([score_at_any_rate(networks, signal) for signal in minutes])
    notched, smooth = full > 1 - PLAIN, full < PLAIN
    lines = []
    for fs in STRAP_RATES:
        scores = np.array([score_at_any_rate(networks, resampled(signal, fs)) for signal in minutes])
        found, passed = np.sum(scores[notched] >= 0.5), np.sum(scores[smooth] < 0.5)
        lines.append([fs, f"{found} of {notched.sum()}", f"{passed} of {smooth.sum()}"])
    title = "Whole minutes of single leads of mitdb, against their plain verdicts at 360 Hz"
    return table(("Hz", "Still fragmented", "Still smooth"), lines, title)
