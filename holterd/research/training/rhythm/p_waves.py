"""Trains the network that finds P waves, on real ECG in which the patient's own P wave is planted anywhere.

The places of the real P waves are model-labelled: each lies where the averaged beat shows one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal.windows import tukey

from detectors.rhythm.p_waves import HOP, LAYERS, REACH, STRIDES, prepare
from detectors.runtime.weights import Networks, Weights
from detectors.tables import RATE
from holterd.research.training.beats.augment import change_leads, change_rate, log_uniform, noise, qrs_height
from holterd.research.training.beats.corpus import Example, real_excerpt
from holterd.research.training.beats.examples import resting
from holterd.research.training.learning import dense_layer, import_torch, optimise
from holterd.research.training.rhythm.vf import filtered
from simulators.synthetic.noise import footsteps

STRIPS, STEPS, BATCH = 14_000, 5000, 32
ANSWERS = 210  # in a strip
TICKS, SETTLED = 2 * REACH + HOP * (ANSWERS - 1), RATE  # its length, and where in 10 s it begins
HALF_P = 10  # ticks
PR_RANGE = np.arange(14, 34)  # ticks from the middle of a P wave to R, among which it is looked for
UNSURE_BEFORE = 62  # ticks before a beat, in which a P wave may lie unmarked
SLOW_RR_S = 0.85  # a faster heart leaves no room for U waves, which are the hard case
CLEAR_P, SMALLEST_P = 0.6, 0.025  # likeness of the single P waves to their mean; its height in QRS heights


class Strip(NamedTuple):
    slopes: np.ndarray  # (TICKS, 2)
    targets: np.ndarray  # for each answer: 1, 0, or NaN where it is not known


def _usual_p(ecg: np.ndarray, peaks: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, int] | None:
    """The mean P wave as (2, ticks), and how far it lies before R; None unless it is plain."""
    if len(peaks) < 4:
        return None
    beats = ecg[:, peaks[:, None] + np.arange(-PR_RANGE[-1] - HALF_P, 1)]
    beats = beats / (heights[:, None, None] + 1e-9)
    mean, middles = beats.mean(axis=1), beats.shape[2] - 1 - PR_RANGE
    bulge = mean[:, middles] - (mean[:, middles - 6] + mean[:, middles + 6]) / 2
    best = int(np.argmax((bulge**2).sum(axis=0)))
    waves = beats[..., middles[best] - HALF_P : middles[best] + HALF_P + 1]
    waves = (waves - np.linspace(waves[..., 1], waves[..., -3], waves.shape[2], axis=2)) * tukey(
        waves.shape[2]
    )
    wave = waves.mean(axis=1)
    plain = (wave**2).sum() > CLEAR_P * (waves**2).sum() / len(peaks) and np.ptp(
        wave, axis=1
    ).max() > SMALLEST_P
    return (wave * heights[:, None], int(PR_RANGE[best])) if plain and 0 < best < len(PR_RANGE) - 1 else None


def _disturb(ecg: np.ndarray, heights: np.ndarray, rng: np.random.Generator) -> None:
    for lead, height in enumerate(heights):
        if rng.random() < 0.4:
            ecg[lead] += height * log_uniform(rng, 0.003, 0.08) * noise(rng, ecg.shape[1], RATE)
        elif rng.random() < 0.1:
            steps = footsteps(ecg.shape[1], RATE, rng.uniform(90, 190), rng)
            ecg[lead] += height * log_uniform(rng, 0.01, 0.1) * steps


def _strip(example: Example, fibrillating: bool, rng: np.random.Generator) -> Strip | None:
    example = change_rate(change_leads(example, rng), rng)
    ecg, heights = np.zeros((2, 13 * RATE), np.float32), np.zeros(2)
    shown = filtered(example.samples, example.fs)[:, : ecg.shape[1]]
    ecg[: len(shown), : shown.shape[1]], heights[: len(shown)] = shown, qrs_height(example)
    peaks = np.rint(example.beats.samples * RATE / example.fs).astype(int)
    normal = peaks[(example.beats.classes == "N") & (peaks > SETTLED) & (peaks < shown.shape[1])]
    targets = np.zeros(ecg.shape[1])
    targets[shown.shape[1] - 2 * REACH :] = np.nan
    if not fibrillating:
        if not (usual := _usual_p(ecg, normal, heights)):
            return None
        for peak in peaks:
            targets[max(peak - UNSURE_BEFORE, 0) : peak] = np.nan
        _plant(ecg, targets, normal - usual[1], usual[0], rng)
    _disturb(ecg, heights, rng)
    slopes = np.empty((TICKS, 2), np.float32)
    prepare(ecg, SETTLED - REACH, heights, slopes)
    return Strip(slopes[:, rng.permutation(2)].astype(np.float16), targets[SETTLED::HOP][:ANSWERS])


def _plant(
    ecg: np.ndarray, targets: np.ndarray, own: np.ndarray, wave: np.ndarray, rng: np.random.Generator
) -> None:
    """Add P waves at random, and sometimes take the real ones away, so that a QRS does not promise one."""
    if rng.random() < 0.3:
        for at in own:
            ecg[:, at - HALF_P : at + HALF_P + 1] -= wave
            targets[at - HALF_P : at + HALF_P] = 0
        own = own[:0]
    planted = rng.integers(SETTLED, ecg.shape[1] - RATE, rng.integers(12))
    size = log_uniform(rng, 0.7, 1.8)
    for at in planted:
        if np.abs(own - at).min(initial=RATE) > 2 * HALF_P:
            ecg[:, at - HALF_P : at + HALF_P + 1] += size * wave
            own = np.append(own, at)
    for at in own:
        targets[at - 2 * HOP : at + 2 * HOP + 1] = np.nan
        targets[at - HOP + 1 : at + HOP] = 1


def _strips(networks: Networks, rng: np.random.Generator) -> Iterator[Strip]:
    while True:
        group = str(rng.choice(["other", "block", "af", "holter"], p=[0.6, 0.07, 0.03, 0.3]))
        example = real_excerpt(rng, 10) if group == "holter" else resting(rng, networks, group)
        if not example or len(example.beats.samples) < 4 or "S" in example.beats.classes:
            continue
        wanted = np.median(np.diff(example.beats.samples)) > SLOW_RR_S * example.fs or rng.random() < 0.3
        if wanted and (strip := _strip(example, group == "af", rng)):
            yield strip


def build() -> Any:
    nn = import_torch().nn
    return nn.ModuleList([nn.Linear(rows - 1, outputs) for rows, outputs in LAYERS.values()])


def forward(network: Any, x: Any) -> Any:
    """From (strips, ticks, 2) to logits. Convolutions are dense layers over patches, as in the kernel."""
    for depth, (layer, stride) in enumerate(zip(network, STRIDES, strict=True)):
        x = x.relu() if depth else x
        x = layer(x.flatten(1).unfold(1, layer.in_features, stride * x.shape[2]).contiguous())
    return x[..., 0]


def export(network: Any) -> Weights:
    return {name: dense_layer(part.weight, part.bias) for name, part in zip(LAYERS, network, strict=True)}


def train(networks: Networks, seed: int) -> Weights:
    torch, rng = import_torch(seed), np.random.default_rng(seed)
    strips = _strips(networks, rng)
    slopes, targets = (
        np.array(column) for column in zip(*(next(strips) for _ in range(STRIPS)), strict=True)
    )
    network = build()

    def loss() -> Any:
        chosen = rng.integers(STRIPS, size=BATCH)
        x = slopes[chosen].astype(np.float32) * rng.choice([-1, 1], (BATCH, 1, 2)).astype(np.float32)
        wanted = torch.from_numpy(targets[chosen].astype(np.float32))
        logits = forward(network, torch.from_numpy(x))
        return torch.nn.functional.binary_cross_entropy_with_logits(
            logits, wanted.nan_to_num(), 1.0 * ~wanted.isnan()
        )

    optimise(network.parameters(), loss, STEPS, rate=1e-2, decay=0.02, clip=True)
    return export(network)
