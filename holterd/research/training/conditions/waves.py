"""Train the network that finds wave boundaries, on LUDB's averaged beats and distortions of them."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from detectors.conditions import view
from detectors.conditions.waves import (
    BOUNDARIES,
    CHANNELS,
    DILATIONS,
    INPUTS,
    P_OFFSET,
    P_ONSET,
    QRS_OFFSET,
    QRS_ONSET,
    STEPS,
    STRIDE,
    T_OFFSET,
    network_inputs,
)
from detectors.runtime.weights import Networks, Weights
from detectors.scores import average as averaging
from holterd.research.data.sets import FOUR_LEADS
from holterd.research.datasets import read_signal, record_names
from holterd.research.evaluation.conditions.ecgs import run
from holterd.research.evaluation.conditions.ludb import mean_waves, reference_waves
from holterd.research.training.learning import import_torch, optimise

LEAD_SETS = (*combinations(FOUR_LEADS, 2), *combinations(FOUR_LEADS, 1), ("I", "II"))
DISTORTIONS = 16  # of each averaged beat; three times as many of a wide one
UPDATES, BATCH = 4000, 32
BLUR_MS = np.array([6, 6, 4, 5, 8])  # of each boundary's target

TIME_MS = (np.arange(averaging.LENGTH) - averaging.R_INDEX) * 1000 / averaging.FS
STEP_MS = (np.arange(STEPS) * STRIDE - view.R_INDEX) * view.MS


class Examples(NamedTuple):
    records: np.ndarray
    inputs: np.ndarray  # (n, INPUTS, STEPS)
    waves_ms: np.ndarray  # (n, BOUNDARIES), NaN for an absent wave


def train(networks: Networks, seed: int) -> Weights:
    return fit_waves(wave_examples(record_names("ludb"), networks, seed), seed)


def wave_examples(records: list[str], networks: Networks, seed: int) -> Examples:
    random, examples = np.random.default_rng(seed), []
    for record in records:
        signal = read_signal("ludb", record)
        for leads in LEAD_SETS:
            window = run(signal, leads, networks)[1]
            average = averaging.average_beat(window)
            if average is None or not all(average.beats_used[: len(leads)]):
                continue
            waves = mean_waves(reference_waves(record, leads, window))
            if not -200 < waves[QRS_ONSET] < 40 or not np.all(np.diff(waves[np.isfinite(waves)]) > 0):
                continue
            if np.isfinite(waves[QRS_OFFSET]) and np.isnan(waves[P_ONSET]) == np.isnan(waves[P_OFFSET]):
                for _ in range(DISTORTIONS * (3 if waves[QRS_OFFSET] - waves[QRS_ONSET] > 120 else 1)):
                    beat, moved = distort(average.waveform, waves, random)
                    examples.append((record, network_inputs(view.smooth(beat)), moved))
    return Examples(*map(np.array, zip(*examples, strict=True)))


def distort(
    beat: np.ndarray, waves: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A beat that another heart might have made. LUDB has few long intervals, fast rates or absent waves."""
    absent = np.isnan(waves)
    knots = np.where(absent, waves[[2, 2, 2, 3, 3]] + (-160, -60, 0, 0, 300), waves)
    beat = beat.copy()
    for start, end, chance in ((P_ONSET, P_OFFSET, 0.1), (QRS_OFFSET, T_OFFSET, 0.03)):
        erase = random.random() < chance
        scales = np.zeros(2) if erase else random.lognormal(0, 0.35, 2)
        _scale_wave(beat, knots[start] - 12 * (erase and start == P_ONSET), knots[end] + 12 * erase, scales)
        absent[end] |= erase
    absent[P_ONSET] = absent[P_OFFSET]

    lengths = np.diff(knots) * random.lognormal(0, (0.1, 0.2, 0.12, 0.14))
    lengths[1] += random.uniform(0, 160) * (random.random() < 0.15)
    wide = lengths[2] < 125 and random.random() < 0.12
    lengths[2] *= random.uniform(1.2, 1.7) if wide else 1
    moved = np.append(0, lengths.cumsum())
    moved += knots[QRS_ONSET] * lengths[2] / np.diff(knots)[2] - moved[QRS_ONSET] + random.normal(0, 10)
    if lengths[2] > 120 and random.random() < 0.4:  # the R peak of a wide complex may be put anywhere in it
        moved -= random.uniform(moved[QRS_ONSET], moved[QRS_OFFSET])
    source = np.interp(
        TIME_MS, np.r_[moved[0] - 999, moved, moved[4] + 999], np.r_[knots[0] - 999, knots, knots[4] + 999]
    )
    beat = np.array([np.interp(source, TIME_MS, lead) for lead in beat])
    if random.random() < 0.25:
        beat = _hurry(beat, moved, (moved[T_OFFSET] - moved[P_ONSET]) * random.uniform(0.85, 1.25))

    heights = np.abs(beat).max(axis=1, keepdims=True)
    rough = random.normal(size=beat.shape) * random.exponential(0.012)
    drift = np.interp(TIME_MS, np.linspace(-500, 700, 6), random.normal(size=6)) * random.exponential(0.015)
    beat = (beat + heights * (rough + drift)) * random.choice((-1, 1), (2, 1), p=(0.3, 0.7))
    if heights[1] > 0:
        beat = (np.eye(2) + random.normal(0, 0.15, (2, 2))) @ beat * random.lognormal(0, 0.4, (2, 1))
    return random.permutation(beat).astype(np.float32), np.where(absent, np.nan, moved)


def _scale_wave(beat: np.ndarray, from_ms: float, to_ms: float, scales: np.ndarray) -> None:
    """Scale, in place, what stands out from the straight line between two times."""
    start, end = TIME_MS.searchsorted((from_ms, to_ms)).clip(0, len(TIME_MS) - 1)
    line = np.linspace(beat[:, start], beat[:, end], end - start, endpoint=False).T
    beat[:, start:end] = line + scales[:, None] * (beat[:, start:end] - line)


def _hurry(beat: np.ndarray, waves: np.ndarray, rr_ms: float) -> np.ndarray:
    """The beat among close neighbours, cut short at their QRS complexes as the averaging does."""
    alone = beat * np.interp(TIME_MS, waves[[0, 0, 4, 4]] + (-80, -20, 30, 130), (0, 1, 1, 0))
    held = TIME_MS.clip(120 - rr_ms, rr_ms - 80)
    crowded = [sum(np.interp(held + k * rr_ms, TIME_MS, lead, 0, 0) for k in (-1, 0, 1)) for lead in alone]
    return np.array(crowded)


def fit_waves(examples: Examples, seed: int) -> Weights:
    torch = import_torch(seed)
    first = torch.nn.Conv1d(INPUTS, CHANNELS, 3, padding=1)
    last = torch.nn.Conv1d(CHANNELS, len(BOUNDARIES), 1)
    body = [torch.nn.Conv1d(CHANNELS, CHANNELS, 3, padding=each, dilation=each) for each in DILATIONS]
    layers = torch.nn.ModuleList([first, *body, last])
    inputs, targets = torch.from_numpy(examples.inputs), torch.from_numpy(_targets(examples.waves_ms))

    def batch_loss() -> Any:
        batch = torch.randint(len(inputs), (BATCH,))
        hidden = first(inputs[batch]).relu()
        for layer in body:
            hidden = hidden + layer(hidden).relu()
        logits = torch.nn.functional.pad(last(hidden), (0, 1))  # the last class is "absent"
        return -(logits.log_softmax(-1) * targets[batch]).sum(-1).mean()

    optimise(layers.parameters(), batch_loss, UPDATES, rate=0.012, decay=0.05)
    arrays = [torch.column_stack([each.weight.flatten(1), each.bias]).detach().numpy() for each in layers]
    return {"first": arrays[0], "body": np.array(arrays[1:-1]), "last": arrays[-1]}


def _targets(waves_ms: np.ndarray) -> np.ndarray:
    """A narrow bell around each boundary. One that is absent, or off the beat's ends, is the last class."""
    distances = ((STEP_MS - waves_ms[..., None]) / BLUR_MS[:, None]).astype(np.float32)
    bells = np.nan_to_num(np.exp(-0.5 * distances**2))
    bells[bells < 1e-3] = 0
    bells = np.concatenate([bells, ~bells.any(axis=-1, keepdims=True)], axis=-1)
    return bells / bells.sum(axis=-1, keepdims=True)


def train_folds(records: list[str], folds: int, networks: Networks, seed: int) -> list[Weights]:
    """A wave finder for each fold, trained without `records[fold::folds]`."""
    import_torch()
    examples = wave_examples(records, networks, seed)
    kept = (~np.isin(examples.records, records[fold::folds]) for fold in range(folds))
    return [fit_waves(Examples(*(array[rows] for array in examples)), seed) for rows in kept]
