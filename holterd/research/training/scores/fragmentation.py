"""The fragmentation model: real averaged beats, one lead at a time, with and without an added fragment."""

from collections.abc import Iterator

import numpy as np

from detectors.runtime.weights import Networks, Weights
from detectors.scores import inputs
from detectors.scores.average import LENGTH, R_INDEX
from detectors.scores.evidence import find_notches, qrs_limits
from detectors.scores.models import either_lead
from detectors.scores.network import Network
from holterd.research.datasets import (
    TEST_SOURCES,
    Signal,
    mitdb_split,
    ptbxl_rows,
    read_labels,
    read_signal,
    record_names,
)
from holterd.research.methods.surrogates import Kind, add_surrogate, draw_surrogate
from holterd.research.training.scores import distortions
from holterd.research.training.scores.averages import lead_averages
from holterd.research.training.scores.distortions import SPAN
from holterd.research.training.scores.fitting import Batch, fit, model_file

LAYERS = [(7, 2, 32), (5, 2, 48), (5, 2, 48), (3, 1, 48), (0, 1, 48), (1, 1, 1)]
BATCH, STEPS = 256, 9000
CALIBRATION_FOLDS = ("7", "8")
MIXED = 0.4  # share of cases that mix two of a record's leads into a new one
CLEAN_BEATS = 100_000
NOTCHED = 0.4
NOISY = 0.25
FAINTEST = 0.005  # a fragment that the device's bandwidth brings below this share teaches nothing
VISIBLE = 4.0  # a fragment is at least this many times the added noise, so noise never teaches a yes

Record = np.ndarray  # (leads, LENGTH) averaged beats


def train(networks: Networks, seed: int) -> Weights:
    return fit_model(*read_records(networks), seed)


def read_records(networks: Networks) -> tuple[list[Record], list[Record]]:
    """Averaged beats to fit on, and those to calibrate on."""
    fitting, calibration = [], []
    for row in ptbxl_rows("ptbxl-500"):
        record = lead_averages(read_signal("ptbxl-500", row["record"]), networks)
        if row["strat_fold"] in CALIBRATION_FOLDS:
            calibration.append(record)
        else:
            fitting += [record] * 3  # it has the most leads
    for row in read_labels("challenge-2021"):
        if row["source"] not in TEST_SOURCES:
            fitting.append(lead_averages(read_signal("challenge-2021", row["record"]), networks))
    fitting += [lead_averages(read_signal("ludb", name), networks) for name in record_names("ludb")]
    for name in mitdb_split("DS1"):
        samples, fs, leads = read_signal("mitdb", name)
        for start_s in range(0, 1800, 300):
            minute = Signal(samples[int(start_s * fs) :][: int(60 * fs)], fs, leads)
            fitting.append(lead_averages(minute, networks))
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
    seen = inputs.fragmentation_inputs(np.concatenate(beats).astype(np.float32, order="C"), 500.0)
    odds = Network(network, inputs.FRAGMENTATION_LENGTH).run(seen)[0]
    return either_lead(odds.reshape(-1, 2).T), np.arange(len(beats)) % 2


def _clean_beats(records: list[Record], rng: np.random.Generator) -> np.ndarray:
    """Single leads over SPAN: as recorded, mixed with another lead of their record, or stretched."""
    leads = np.concatenate(records)[:, SPAN]
    counts = np.array([len(record) for record in records])
    record = rng.integers(len(records), size=CLEAN_BEATS)
    one, other = leads[
        (np.cumsum(counts) - counts)[record] + rng.integers(counts[record], size=(2, CLEAN_BEATS))
    ]
    shares = rng.uniform(-0.9, 0.9, CLEAN_BEATS) * (rng.random(CLEAN_BEATS) < MIXED)
    clean = one + other * shares[:, None].astype(np.float32)
    for part in np.split(clean[: CLEAN_BEATS // 2], 100):
        part[:] = part @ distortions.stretch(rng)
    return clean


def _notchedness(qrs: np.ndarray) -> float:
    """The target of a beat with nothing added: under the threshold, but higher for notches of its own."""
    beat = np.zeros(LENGTH, np.float32)
    beat[SPAN] = qrs
    height = inputs.qrs_height(beat)
    noise = np.abs(np.diff(qrs[-50:], 2)).mean() / 2
    notches = find_notches(beat, *qrs_limits(beat, 0 * beat, height), height, noise)
    return NOTCHED * np.tanh(sum(notch.depth_mv for notch in notches) / (0.15 * height))


def _batches(records: list[Record], rng: np.random.Generator) -> Iterator[Batch]:
    cleans = _clean_beats(records, rng)
    targets = np.array([_notchedness(qrs) for qrs in cleans])
    peaks = np.abs(cleans[:, distortions.SIZE // 2 - 40 : distortions.SIZE // 2 + 40]).max(axis=1)
    fragments = np.array([distortions.fragment(rng) for _ in range(20000)])
    noises = np.array([distortions.noise(rng) for _ in range(4000)], np.float32)
    devices = [distortions.device(rng) for _ in range(200)]
    beats = np.zeros((BATCH // 8, LENGTH), np.float32)
    while True:
        chosen, fragmented = rng.integers(len(cleans), size=BATCH), rng.random(BATCH) < 0.5
        noise = np.exp(rng.uniform(np.log(0.002), np.log(0.06), BATCH)) * (rng.random(BATCH) < NOISY)
        amplitude = rng.uniform(np.maximum(0.01, VISIBLE * noise), 0.33) * fragmented
        wave = fragments[rng.integers(len(fragments), size=BATCH)] * amplitude[:, None].astype(np.float32)
        added = wave + noises[rng.integers(len(noises), size=BATCH)] * noise[:, None].astype(np.float32)
        rows, seen, kept = cleans[chosen] + added * peaks[chosen, None], [], ~fragmented
        for part in np.split(np.arange(BATCH), 8):
            fs, device = devices[rng.integers(len(devices))]
            beats[:, SPAN] = rows[part] @ device
            seen.append(inputs.fragmentation_inputs(beats, fs))
            kept[part] |= np.abs(wave[part] @ device).max(axis=1) > FAINTEST
        yield np.concatenate(seen), np.where(fragmented, 1, targets[chosen])[:, None], kept[:, None]
