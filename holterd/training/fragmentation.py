"""The fragmentation model: real averaged beats, one lead at a time, with and without an added fragment."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from detectors.scores import inputs
from detectors.scores.average import LENGTH, R_INDEX
from detectors.scores.models import either_lead
from detectors.scores.network import Network
from detectors.weights import Weights, write_weights
from holterd.datasets import Signal, mitdb_split, read_labels, read_signal, record_names
from holterd.methods.surrogates import Kind, add_surrogate, draw_surrogate
from holterd.training.scores import distortions
from holterd.training.scores.averages import TEST_FOLD, TEST_SOURCES, lead_averages
from holterd.training.scores.distortions import SPAN
from holterd.training.scores.fitting import Batch, fit, model_file

LAYERS = [(7, 2, 32), (5, 2, 48), (5, 1, 48), (0, 1, 48), (1, 1, 1)]
BATCH, STEPS = 256, 4000
CALIBRATION_FOLDS = ("7", "8")
MIXED = 0.5  # share of cases that mix two of a record's leads into a new one
NOISY = 0.3
VISIBLE = 4.0  # a fragment is at least this many times the added noise, so noise never teaches a yes

Record = np.ndarray  # (leads, LENGTH) averaged beats


def train(out: Path, seed: int = 0) -> None:
    write_weights(out / "fragmentation.npz", fit_model(*read_records(), seed))


def read_records() -> tuple[list[Record], list[Record]]:
    """Averaged beats to fit on, and those to calibrate on."""
    fitting, calibration = [], []
    for row in read_labels("ptbxl-500"):
        if row["strat_fold"] in CALIBRATION_FOLDS:
            calibration.append(lead_averages(read_signal("ptbxl-500", row["record"])))
        elif row["strat_fold"] != TEST_FOLD:
            fitting += [lead_averages(read_signal("ptbxl-500", row["record"]))] * 3  # it has the most leads
    for row in read_labels("challenge-2021"):
        if row["source"] not in TEST_SOURCES:
            fitting.append(lead_averages(read_signal("challenge-2021", row["record"])))
    fitting += [lead_averages(read_signal("ludb", name)) for name in record_names("ludb")]
    for name in mitdb_split("DS1"):
        samples, fs, leads = read_signal("mitdb", name)
        for start_s in range(0, 1800, 300):
            fitting.append(lead_averages(Signal(samples[int(start_s * fs) :][: int(60 * fs)], fs, leads)))
    return [record[record.any(axis=1)] for record in fitting if record.any()], calibration


def fit_model(fitting: list[Record], calibration: list[Record], seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    network = fit(LAYERS, inputs.FRAGMENTATION_CHANNELS, _batches(fitting, rng), STEPS, seed)
    odds, truth = zip(
        *(surrogate_odds(network, calibration, kind, rng) for kind in ("narrow", "wide")), strict=True
    )
    return model_file("fragmentation", network, np.concatenate(odds), np.concatenate(truth))


def surrogate_odds(
    network: Weights, records: list[Record], kind: Kind, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Log odds and truth for random pairs of leads, clean and with one of the papers' waves."""
    beats = []
    for record in records:
        readable = record[record.any(axis=1)]
        for _ in range(12 if len(readable) > 1 else 0):
            pair = rng.permutation(readable)[:2]
            beats += [pair, add_surrogate(pair.T, distortions.FS, [R_INDEX], draw_surrogate(kind, 2, rng)).T]
    seen = inputs.fragmentation_inputs(np.concatenate(beats).astype(np.float32, order="C"))
    odds = Network(network, inputs.FRAGMENTATION_LENGTH).run(seen)[0]
    return either_lead(odds.reshape(-1, 2).T), np.arange(len(beats)) % 2


def _batches(records: list[Record], rng: np.random.Generator) -> Iterator[Batch]:
    leads = np.concatenate(records)[:, SPAN]
    counts = np.array([len(record) for record in records])
    firsts = np.cumsum(counts) - counts
    fragments = np.array([distortions.fragment(rng) for _ in range(20000)])
    noises = np.array([distortions.noise(rng) for _ in range(4000)], np.float32)
    devices = [distortions.device(rng) for _ in range(100)]
    stretches = [distortions.stretch(rng) for _ in range(100)]
    beats = np.zeros((BATCH, LENGTH), np.float32)
    while True:
        record = rng.integers(len(records), size=BATCH)
        one, other = leads[firsts[record] + rng.integers(counts[record], size=(2, BATCH))]
        clean = one + other * (rng.uniform(-0.9, 0.9, BATCH) * (rng.random(BATCH) < MIXED))[:, None]
        clean = clean.astype(np.float32)
        for part in np.split(clean[: BATCH // 2], 4):
            part[:] = part @ stretches[rng.integers(len(stretches))]
        clean = clean[rng.permutation(BATCH)]

        fragmented = rng.random(BATCH) < 0.5
        noise = np.exp(rng.uniform(np.log(0.002), np.log(0.06), BATCH)) * (rng.random(BATCH) < NOISY)
        amplitude = rng.uniform(np.maximum(0.01, VISIBLE * noise), 0.35) * fragmented
        peak = np.abs(clean[:, distortions.SIZE // 2 - 40 : distortions.SIZE // 2 + 40]).max(axis=1)
        added = fragments[rng.integers(len(fragments), size=BATCH)] * (peak * amplitude)[:, None]
        added += noises[rng.integers(len(noises), size=BATCH)] * (peak * noise)[:, None]
        for part, out in zip(np.split(clean + added.astype(np.float32), 8), np.split(beats, 8), strict=True):
            out[:, SPAN] = part @ devices[rng.integers(len(devices))]
        yield inputs.fragmentation_inputs(beats), fragmented[:, None], np.ones((BATCH, 1))
