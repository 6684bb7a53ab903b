"""The fibrosis model: PTB-XL's old infarcts against its ECGs with no infarct, folds 1 to 8."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detectors.errors import InputError
from detectors.runtime.weights import Networks, Weights
from detectors.scores import inputs
from detectors.scores.average import LENGTH, R_INDEX
from detectors.scores.network import Network
from detectors.signal.leads import LIMB
from holterd.research.datasets import INFARCTS, old_infarct, ptbxl_rows, read_ptbxl, statements
from holterd.research.training.scores.averages import lead_averages
from holterd.research.training.scores.fitting import Batch, ensemble, fit, model_file

LAYERS = [(7, 2, 32), (6, 2, 48), (4, 2, 48), (9, 1, 96)]
BATCH, STEPS = 256, 4500
HELD_OUT = (8, 7, 6)  # one member each; together they calibrate the ensemble
COMMON = 100  # ECGs that a statement needs to be an auxiliary target
AUXILIARY = 0.5
POLARITIES = (0.94, 0.04, 0.01, 0.01)  # as named; both leads reversed; the first; the second

# Each named lead as a mix of the recorded I, II, V1 and V5.
RECORDED = {lead: (*mix, 0, 0) for lead, mix in LIMB.items()} | {
    "V1": (0, 0, 1, 0),
    "V5": (0, 0, 0, 1),
}
# How often each set of leads is shown. "?" is a random named lead.
LEAD_SETS = {
    ("II", "V1"): 0.26,
    ("I", "II"): 0.18,
    ("II", None): 0.10,
    ("II", "V5"): 0.04,
    ("I", None): 0.04,
    ("?", None): 0.06,
    ("?", "?"): 0.10,
    ("II", inputs.ANY): 0.03,
    ("?", inputs.ANY): 0.03,
    (inputs.ANY, inputs.ANY): 0.10,
    (inputs.ANY, None): 0.06,
}


class Cases(NamedTuple):
    beats: np.ndarray  # (cases, 4, LENGTH), low-passed
    targets: np.ndarray  # old infarct, then the auxiliary ones
    weights: np.ndarray
    folds: np.ndarray


def train(networks: Networks, seed: int) -> Weights:
    rows = ptbxl_rows()
    cases = make_cases(rows, np.array([lead_averages(read_ptbxl(row), networks) for row in rows]))
    return fit_model(cases, seed)


def make_cases(rows: list[dict[str, str]], averages: np.ndarray) -> Cases:
    """Infarcts of other stages say nothing about the main target, but still teach the auxiliary ones."""
    said = [statements(row) for row in rows]
    common = sorted(code for code, count in Counter(c for s in said for c in s).items() if count >= COMMON)
    old = np.array([old_infarct(row) for row in rows], float)
    age = np.array([float(row["age"] or "nan") for row in rows])
    targets = np.column_stack(
        [
            old,
            [bool(INFARCTS & codes) for codes in said],
            np.clip((age - 30) / 60, 0, 1),
            [row["sex"] == "M" for row in rows],
            [[code in codes for code in common] for codes in said],
        ]
    )
    weights = np.where(np.isnan(targets), 0, AUXILIARY)
    weights[:, 0] = np.select([old == 1, old == 0], [3, 1], 0)
    weights[:, 1] = 1
    whole = np.abs(averages).max(axis=2).min(axis=1) > 0
    beats = np.array([inputs.low_passed(average) for average in averages[whole]])
    folds = np.array([int(row["strat_fold"]) for row in rows])
    return Cases(beats, np.nan_to_num(targets)[whole], weights[whole], folds[whole])


def fit_model(cases: Cases, seed: int) -> Weights:
    members, odds, truth = [], [], []
    for fold in HELD_OUT:
        rng = np.random.default_rng([seed, fold])
        batches = _batches(cases, np.flatnonzero(cases.folds != fold), rng)
        layers = [*LAYERS, (1, 1, cases.targets.shape[1])]
        members.append(fit(layers, inputs.FIBROSIS_CHANNELS, batches, STEPS, int(rng.integers(2**31))))
        held = (cases.folds == fold) & (cases.weights[:, 0] > 0)
        for leads in list(LEAD_SETS)[:3]:
            odds.append(log_odds(members[-1], cases.beats[held], leads))
            truth.append(cases.targets[held, 0])
    return model_file("fibrosis", ensemble(members), np.concatenate(odds), np.concatenate(truth))


def log_odds(network: Weights, beats: np.ndarray, leads: tuple[str | None, ...]) -> np.ndarray:
    picks, channels = _view(leads, np.random.default_rng(0))
    mixings, warps = np.tile(channels, (len(beats), 1, 1)), np.tile([0.0, 1.0], (len(beats), 1))
    seen = inputs.fibrosis_inputs(picks @ beats, mixings, warps)
    return Network(network, inputs.FIBROSIS_LENGTH).run(seen)[0]


def _view(leads: tuple[str | None, ...], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The (2, 4) mix of recorded leads that makes a set of leads, and the channels that they fill."""
    names = tuple(str(rng.choice(inputs.NAMED)) if lead == "?" else lead for lead in leads)
    picks = np.zeros((2, 4), np.float32)
    usual = rng.choice(["II", "V1", "I", "V5", "III", "aVF"], 2, False, [0.32, 0.25, 0.18, 0.17, 0.04, 0.04])
    for row, name in enumerate(names):
        if name == inputs.ANY:
            misplaced = RECORDED[usual[row]] + rng.normal(0, rng.choice([0, 0.3]), 4)
            picks[row] = misplaced * rng.choice([-1, 1])
        elif name:
            picks[row] = RECORDED[name]
    return picks, inputs.lead_channels(names)


def _batches(cases: Cases, pool: np.ndarray, rng: np.random.Generator) -> Iterator[Batch]:
    """Random leads, with some error in gain, electrode position, baseline and timing, and some noise."""
    if len(pool) < BATCH:
        raise InputError(f"ptbxl-100 gives {len(pool)} ECGs to fit on, and a batch needs {BATCH}")
    sets = list(LEAD_SETS)
    views = [_view(sets[index], rng) for index in rng.choice(len(sets), 3000, p=list(LEAD_SETS.values()))]
    picks, channels = (np.array(part) for part in zip(*views, strict=True))
    signs = np.array([[1, 1], [-1, -1], [-1, 1], [1, -1]], np.float32)
    picks *= rng.choice(signs, len(picks), p=POLARITIES)[..., None]
    noise = inputs.low_passed(rng.normal(0, 0.015, (4000, LENGTH)).astype(np.float32))
    noise += rng.normal(0, 0.015, (4000, 1)) + rng.normal(0, 1e-4, (4000, 1)) * (np.arange(LENGTH) - R_INDEX)
    noise *= rng.random((4000, 1)) ** 2
    while True:
        for chosen in rng.permutation(pool)[: len(pool) // BATCH * BATCH].reshape(-1, BATCH):
            view = rng.integers(len(views), size=BATCH)
            errors = np.eye(4) + rng.normal(0, 0.03, (BATCH, 4, 4))
            errors *= rng.lognormal(0, 0.12, (BATCH, 1, 1)) * rng.lognormal(0, 0.06, (BATCH, 4, 1))
            beats = (picks[view] @ errors).astype(np.float32) @ cases.beats[chosen]
            beats += noise[rng.integers(len(noise), size=(BATCH, 2))] * (
                np.abs(picks[view]).sum(axis=2, keepdims=True) > 0
            )
            warps = np.column_stack([rng.normal(0, 2, BATCH), rng.lognormal(0, 0.04, BATCH)])
            seen = inputs.fibrosis_inputs(beats, channels[view], warps)
            yield seen, cases.targets[chosen], cases.weights[chosen]
