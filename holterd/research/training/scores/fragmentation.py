"""The fragmentation model: real averaged beats, one lead at a time, with their own notches or made ones.

The labels are model-labelled: Das's criteria, as `scores.evidence` applies them to the clean beat at 500 Hz.
The network sees that beat only after noise, artefacts and a device have had their way with it.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from detectors.runtime.weights import Networks, Weights
from detectors.scores import inputs
from detectors.scores.average import LENGTH
from detectors.scores.evidence import MS, WIDE_MS, das_plainness, find_notches, qrs_limits, roughness
from detectors.scores.network import Network
from holterd.research.data import manifest
from holterd.research.datasets import (
    TEST_SOURCES,
    Signal,
    mitdb_split,
    ptbxl_rows,
    read_labels,
    read_signal,
    record_names,
)
from holterd.research.training.scores import distortions
from holterd.research.training.scores.averages import lead_averages
from holterd.research.training.scores.distortions import SIZE, SPAN
from holterd.research.training.scores.fitting import Batch, fit, model_file

LAYERS = [(7, 2, 32), (5, 2, 48), (5, 2, 48), (3, 1, 48), (0, 1, 48), (1, 1, 1)]
BATCH, STEPS = 256, 9000
CLEAN_BEATS = 120_000
ROUGHEST = 0.012  # of the QRS's height: a noisier lead cannot be labelled
BLOCKS = {"LBBB", "RBBB"}
# Shares of the cases.
MIXED = 0.4  # two of a record's leads, mixed into a new one
NOTCHED, CLIPPED = 0.25, 0.06  # before labelling
BURST, NOISY, SPIKED = 0.32, 0.35, 0.08  # after it
DOUBT = 4  # the weight of a smooth beat behind an artefact: where that may be all there is, the answer is no
LOUD = 0.015  # noise from which it is such an artefact
FAINTEST = 0.005  # a burst that the device's bandwidth brings below this share teaches nothing
VISIBLE = 4.0  # a burst is at least this many times the added noise, so noise never teaches a yes
# A beat at the edge of the criteria gets a target near 0.5, which keeps its score steady.
DEPTH_BLUR, WIDTH_BLUR_MS = 0.4, 5


class Record(NamedTuple):
    beats: np.ndarray  # (leads, LENGTH) averaged
    block: bool = False  # diagnosed as a complete bundle-branch block


class Labelled(NamedTuple):
    qrs: np.ndarray  # (cases, SIZE)
    upright: np.ndarray
    least_ms: np.ndarray  # the width in another lead, or 0
    targets: np.ndarray


def train(networks: Networks, seed: int) -> Weights:
    return fit_model(read_records(networks), seed)


def read_records(networks: Networks) -> list[Record]:
    """None is of a patient in `fragmented.csv`."""
    tested = {(row["folder"], row["record"]) for row in manifest.rows("fragmented.csv")}
    patients = {
        row["patient_id"] for row in read_labels("ptbxl-500") if ("ptbxl-500", row["record"]) in tested
    }

    def read(name: str, row: dict[str, str]) -> Record:
        beats = lead_averages(read_signal(name, row["record"]), networks)
        return Record(beats, not BLOCKS.isdisjoint(row.get("conditions", "").split("|")))

    fitting = [read("ptbxl-500", row) for row in ptbxl_rows("ptbxl-500") if row["patient_id"] not in patients]
    fitting *= 3  # it has the most leads
    for row in read_labels("challenge-2021"):
        if row["source"] not in TEST_SOURCES and ("challenge-2021", row["record"]) not in tested:
            fitting.append(read("challenge-2021", row))
    fitting += [read("ludb", {"record": name}) for name in record_names("ludb")]
    for name in mitdb_split("DS1"):
        samples, fs, leads = read_signal("mitdb", name)
        for start_s in range(0, 1800, 300):
            minute = Signal(samples[int(start_s * fs) :][: int(60 * fs)], fs, leads)
            fitting.append(Record(lead_averages(minute, networks)))
    return _readable(fitting)


def _readable(records: list[Record]) -> list[Record]:
    def is_clean(beat: np.ndarray) -> bool:
        height = inputs.qrs_height(beat)
        return roughness(beat, *qrs_limits(beat, 0 * beat, height)) < ROUGHEST * height

    records = [each._replace(beats=each.beats[list(map(is_clean, each.beats))]) for each in records]
    return [each for each in records if len(each.beats)]


def fit_model(records: list[Record], seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    batches = _batches(label(records, CLEAN_BEATS, rng), rng, DOUBT)
    return calibrated(fit(LAYERS, inputs.FRAGMENTATION_CHANNELS, batches, STEPS, seed), records, seed)


def calibrated(network: Weights, records: list[Record], seed: int) -> Weights:
    """On new cases, without DOUBT: it is to lower the score behind an artefact, and not everywhere."""
    rng = np.random.default_rng([seed, 1])
    batches = _batches(label(records, CLEAN_BEATS // 8, rng), rng, 1)
    seen, targets, weights = map(np.concatenate, zip(*islice(batches, 60), strict=True))
    kept = weights[:, 0] > 0
    odds = Network(network, inputs.FRAGMENTATION_LENGTH).run(seen[kept])[0]
    return model_file(
        "fragmentation", network, odds, targets[kept, 0] > rng.random(len(odds)), balanced=False
    )


def label(records: list[Record], count: int, rng: np.random.Generator) -> Labelled:
    """Single leads: as recorded, mixed with another of their record, stretched, notched or clipped."""
    leads, counts = (
        np.concatenate([each.beats for each in records])[:, SPAN],
        np.array([len(each.beats) for each in records]),
    )
    odds = np.array([4 if each.block else 1 for each in records])
    record = rng.choice(len(records), count, p=odds / odds.sum())
    one, other = leads[(np.cumsum(counts) - counts)[record] + rng.integers(counts[record], size=(2, count))]
    shares = rng.uniform(-0.9, 0.9, count) * (rng.random(count) < MIXED)
    clean = one + other * shares[:, None].astype(np.float32)
    for part in np.array_split(np.arange(count // 2), 100):
        matrix = distortions.stretch(rng)
        clean[part], other[part] = clean[part] @ matrix, other[part] @ matrix
    upright, paired = rng.random((2, count)) < 0.5
    least_ms, targets, beat = np.zeros(count), np.zeros(count), np.zeros(LENGTH, np.float32)
    silence = np.zeros_like(beat)

    def measure(qrs: np.ndarray) -> tuple[int, int, float]:
        beat[SPAN] = qrs
        height = inputs.qrs_height(beat) + 1e-9
        return *qrs_limits(beat, silence, height), height

    for case, qrs in enumerate(clean):
        first, last, _ = measure(other[case])
        onset, offset, height = measure(qrs)
        least_ms[case] = paired[case] * (max(offset, last) - min(onset, first)) * MS
        if rng.random() < NOTCHED:
            qrs += height * distortions.notches(qrs, onset - SPAN.start, offset - SPAN.start, rng)
        if rng.random() < CLIPPED:
            qrs[:] = distortions.clipped(qrs, rng)
        onset, offset, height = measure(qrs)
        found = find_notches(beat, onset, offset, height, upright[case])
        as_narrow, as_wide = (
            expit(np.log(das_plainness(found, wide) + 1e-3) / DEPTH_BLUR) for wide in (False, True)
        )
        width_ms = max((offset - onset) * MS, least_ms[case]) + 15 * records[record[case]].block
        targets[case] = as_narrow + (as_wide - as_narrow) * expit((width_ms - WIDE_MS) / WIDTH_BLUR_MS)
    return Labelled(clean, upright, least_ms, targets)


def _batches(cases: Labelled, rng: np.random.Generator, doubt: float) -> Iterator[Batch]:
    peaks = np.abs(cases.qrs[:, SIZE // 2 - 40 : SIZE // 2 + 40]).max(axis=1)
    bursts = np.array([distortions.burst(rng) for _ in range(min(len(peaks), 20000))])
    noises = np.array([distortions.noise(rng) for _ in range(4000)], np.float32)
    spikes = np.array([distortions.spike(rng) for _ in range(1000)], np.float32)
    devices = [distortions.device(rng) for _ in range(min(len(peaks) // 20, 400))]
    beats, residuals = np.zeros((2, BATCH // 8, LENGTH), np.float32)

    def draw(waves: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return waves[rng.integers(len(waves), size=BATCH)] * sizes[:, None].astype(np.float32)

    while True:
        chosen = rng.integers(len(peaks), size=BATCH)
        bursting, noisy, spiked = rng.random((3, BATCH)) < [[BURST], [NOISY], [SPIKED]]
        noise = np.exp(rng.uniform(np.log(0.002), np.log(0.05), BATCH)) * noisy
        wave = draw(bursts, rng.uniform(np.maximum(0.01, VISIBLE * noise), 0.33) * bursting)
        added = wave + draw(noises, noise) + draw(spikes, spiked)
        rows, left = cases.qrs[chosen] + added * peaks[chosen, None], draw(noises, noise * peaks[chosen])
        seen, kept, spoilt = [], ~bursting, spiked | (noise > LOUD)
        for part in np.split(np.arange(BATCH), 8):
            fs, device, rings = devices[rng.integers(len(devices))]
            beats[:, SPAN], residuals[:, SPAN], passed = (
                np.array([rows[part], left[part], wave[part]]) @ device
            )
            known = cases.upright[chosen[part]], cases.least_ms[chosen[part]]
            seen.append(inputs.fragmentation_inputs(beats, residuals, fs, *known))
            spoilt[part] |= rings
            kept[part] |= np.abs(passed).max(axis=1) > FAINTEST
        yes = np.where(bursting, 1, cases.targets[chosen])
        weights = yes + (1 - yes) * np.where(spoilt, doubt, 1)
        yield np.concatenate(seen), (yes / weights)[:, None], (weights * kept)[:, None]
