"""The fibrosis model: PTB-XL's old infarcts against its ECGs with no infarct, folds 1 to 8."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, lfilter
from scipy.special import expit

from detectors.errors import InputError
from detectors.runtime.weights import Networks, Weights
from detectors.scores import inputs
from detectors.scores.average import FS, LENGTH, R_INDEX
from detectors.scores.fibrosis import shapes_of, strangeness
from detectors.scores.inputs import ANY
from detectors.scores.network import Network
from detectors.signal.leads import LIMB
from holterd.research.datasets import INFARCTS, old_infarct, ptbxl_rows, read_ptbxl, statements
from holterd.research.training.scores.averages import lead_averages
from holterd.research.training.scores.fitting import Batch, ensemble, fit, model_file

LAYERS = [(7, 2, 32), (6, 2, 48), (4, 2, 48), (9, 1, 96)]
BATCH, STEPS = 256, 7000
HELD_OUT = (8, 7, 6)  # one member each; together they calibrate the ensemble
COMMON = 100  # ECGs that a statement needs to be an auxiliary target
AUXILIARY = 0.5
TEACHERS, TAUGHT, SOFTER = 4, 3.0, 2.5  # their number, the weight of their targets, and a divisor of log odds
REVERSED = 0.12  # share of the leads that are shown upside down
FILTERED = 0.45  # share of the lone unnamed leads that have passed a wearable's high-pass filter
SHAPES, STRANGE = 24, 0.002  # principal components of the usual beats, and the share of leads left outside

# Each named lead as a mix of the recorded I, II, V1 and V5.
RECORDED = {lead: (*mix, 0, 0) for lead, mix in LIMB.items()} | {"V1": (0, 0, 1, 0), "V5": (0, 0, 0, 1)}
# A pair of electrodes somewhere on the torso, with the positive one to the left or below: mean and SD.
TORSO = (0.2, 0.4, 0.0, 0.6), (0.3, 0.4, 0.7, 0.4)
# How often each set of leads is shown. "?" is a random named lead, and lower case a lead without its name.
LEAD_SETS = {
    ("II", "V1"): 0.22,
    ("I", "II"): 0.13,
    ("II", None): 0.06,
    ("II", "V5"): 0.04,
    ("I", None): 0.02,
    ("?", None): 0.04,
    ("?", "?"): 0.07,
    ("II", "torso"): 0.03,
    ("?", "torso"): 0.02,
    ("ii", "v1"): 0.08,
    ("usual", "usual"): 0.05,
    ("torso", "torso"): 0.04,
    ("usual", None): 0.11,
    ("torso", None): 0.09,
}
USUAL = {"II": 0.36, "V1": 0.2, "I": 0.2, "V5": 0.16, "III": 0.04, "aVF": 0.04}  # what an unnamed lead is

Shown = tuple[str | None, ...]  # a key of LEAD_SETS


class Cases(NamedTuple):
    beats: np.ndarray  # (cases, 4, LENGTH), low-passed
    targets: np.ndarray  # old infarct, then the auxiliary ones
    weights: np.ndarray
    folds: np.ndarray


def train(networks: Networks, seed: int) -> Weights:
    rows = ptbxl_rows()
    averages = np.array([lead_averages(read_ptbxl(row), networks) for row in rows])
    return fit_model(make_cases(rows, averages), seed)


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
    taught = with_teacher(
        cases, np.sum([teacher_odds(cases, seed, part) for part in range(TEACHERS)], axis=0)
    )
    return assemble(cases, [fit_member(taught, seed, fold) for fold in HELD_OUT])


def teacher_odds(cases: Cases, seed: int, part: int) -> np.ndarray:
    """For one part of the cases, the log odds of a network that sees all four leads of the others. Else 0."""
    rng, own = np.random.default_rng([seed, 0, part]), cases.folds % TEACHERS == part
    pool, mixing = np.flatnonzero(~own), np.zeros((1, inputs.FIBROSIS_CHANNELS, 4), np.float32)
    if len(pool) < BATCH:
        raise InputError(f"ptbxl-100 gives {len(cases.folds)} ECGs to fit on, and a batch needs more")
    mixing[0, : len(inputs.NAMED)] = [RECORDED[name] for name in inputs.NAMED]

    def batches() -> Iterator[Batch]:
        while True:
            chosen, gains = rng.choice(pool, BATCH), rng.lognormal(0, 0.1, (BATCH, 1, 1)).astype(np.float32)
            beats = gains * _misplaced(cases.beats[chosen], 0.04, rng)
            seen = inputs.fibrosis_inputs(beats, mixing.repeat(BATCH, axis=0), _warps(rng))
            yield seen, cases.targets[chosen], cases.weights[chosen]

    layers = [*LAYERS, (1, 1, cases.targets.shape[1])]
    network = fit(layers, inputs.FIBROSIS_CHANNELS, batches(), STEPS // 6 + 1, int(rng.integers(2**31)))
    count = len(cases.beats)
    seen = inputs.fibrosis_inputs(
        cases.beats, mixing.repeat(count, axis=0), inputs.NO_WARP.repeat(count, axis=0)
    )
    return own * Network(network, inputs.FIBROSIS_LENGTH).run(seen)[0]


def with_teacher(cases: Cases, odds: np.ndarray) -> Cases:
    """The teacher grades each ECG, also one whose infarct has no stage, where a label says only yes or no.

    The main target is a mean of its grade and the label. A softer grade is one more auxiliary target.
    """
    label, weight = cases.targets[:, 0], cases.weights[:, 0]
    targets = np.column_stack([cases.targets, expit(odds / SOFTER + 1)])
    weights = np.column_stack([cases.weights, np.full(len(odds), TAUGHT)])
    weights[:, 0] += TAUGHT
    targets[:, 0] = (weight * label + TAUGHT * expit(odds)) / weights[:, 0]
    return cases._replace(targets=targets, weights=weights)


def fit_member(cases: Cases, seed: int, fold: int) -> Weights:
    """Its `outputs` are the score, and whether each of the two leads is reversed."""
    rng = np.random.default_rng([seed, fold])
    batches = _batches(cases, np.flatnonzero(cases.folds != fold), rng)
    layers = [*LAYERS, (1, 1, cases.targets.shape[1] + 2)]
    return fit(layers, inputs.FIBROSIS_CHANNELS, batches, STEPS, int(rng.integers(2**31)), outputs=3)


def assemble(cases: Cases, members: list[Weights]) -> Weights:
    """The model file. What it says of itself is measured on the fold that each member left out."""
    odds, truth, moved, rng = [], [], [], np.random.default_rng(0)
    for member, fold in zip(members, HELD_OUT, strict=True):
        held = (cases.folds == fold) & (cases.weights[:, 0] > 0)
        for leads in (*list(LEAD_SETS)[:3], ("ii", "v1")):
            odds.append(log_odds(member, cases.beats[held], leads))
            truth.append(cases.targets[held, 0])
            moved.append(log_odds(member, _misplaced(cases.beats[held], 0.12, rng), leads) - odds[-1])
    network = ensemble(members)
    outputs = network.pop("outputs")  # (members, hidden + 1, 3)
    shapes = np.concatenate([shapes_of(beat) for beat in cases.beats])
    usual = np.linalg.eigh(shapes.T @ shapes)[1][:, -SHAPES:]
    further = {
        "by_member": outputs[..., 0],
        "reversal": outputs[..., 1:],
        "usual_shapes": usual,
        "strangest": np.quantile(strangeness(shapes, usual), 1 - STRANGE),
        "placement_sd": np.concatenate(moved).std(),
    }
    network |= {name: np.array(array, np.float32) for name, array in further.items()}
    return model_file("fibrosis", network, np.concatenate(odds), np.concatenate(truth), balanced=True)


def log_odds(network: Weights, beats: np.ndarray, leads: Shown) -> np.ndarray:
    picks, channels = _view(leads, np.random.default_rng(0))
    mixings, warps = np.tile(channels, (len(beats), 1, 1)), np.tile(inputs.NO_WARP, (len(beats), 1))
    return Network(network, inputs.FIBROSIS_LENGTH).run(_seen(picks @ beats, mixings, warps))[0]


def _seen(beats: np.ndarray, mixings: np.ndarray, warps: np.ndarray) -> np.ndarray:
    return inputs.fibrosis_inputs(beats, inputs.without_gain(beats, mixings), warps)


def _view(leads: Shown, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The (2, 4) mix of recorded leads that makes a set of leads, and the channels that they fill."""
    picks, names = np.zeros((2, 4), np.float32), list[str | None]()
    usual = rng.choice(list(USUAL), 2, False, list(USUAL.values()))
    for row, lead in enumerate(leads):
        name = str(rng.choice(inputs.NAMED)) if lead == "?" else lead
        if name == "torso":
            picks[row] = rng.normal(*TORSO)
        elif name == "usual":
            picks[row] = RECORDED[usual[row]] + rng.normal(0, rng.choice([0, 0.2]), 4)
        elif name:
            picks[row] = RECORDED.get(name) or RECORDED[name.upper()]
        names.append(name if name is None or name in inputs.NAMED else ANY)
    return picks, inputs.shared_channels(tuple(names))


def _misplaced(mixes: np.ndarray, sd: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(cases, 4, anything) with some of each recorded lead in the others, as when electrodes are moved."""
    return (np.eye(4) + rng.normal(0, sd, (len(mixes), 4, 4))).astype(np.float32) @ mixes


def _warps(rng: np.random.Generator) -> np.ndarray:
    return np.column_stack([rng.normal(0, 2, BATCH), rng.lognormal(0, 0.04, BATCH)])


def _batches(cases: Cases, pool: np.ndarray, rng: np.random.Generator) -> Iterator[Batch]:
    """Random leads, with some error in polarity, electrode position, baseline and timing, and some noise."""
    sets = list(LEAD_SETS)
    views = [_view(sets[index], rng) for index in rng.choice(len(sets), 4000, p=list(LEAD_SETS.values()))]
    picks, channels = (np.array(part) for part in zip(*views, strict=True))
    signs = np.where(rng.random((len(picks), 2)) < REVERSED, -1, 1)
    signs[::20] = -1
    picks *= signs[..., None]
    # The polarities are given in the order of the channels for any lead.
    order = channels[:, len(inputs.NAMED) :]
    reversals, present = (order @ (signs < 0)[..., None])[..., 0], order.sum(axis=2)
    filtered = (channels.any(axis=2).sum(axis=1) == 1) & (rng.random(len(picks)) < FILTERED)
    noise = inputs.low_passed(rng.normal(0, 0.015, (4000, LENGTH)).astype(np.float32))
    noise += rng.normal(0, 0.015, (4000, 1)) + rng.normal(0, 1e-4, (4000, 1)) * (np.arange(LENGTH) - R_INDEX)
    noise *= rng.random((4000, 1)) ** 2
    identity = np.tile(np.eye(4, dtype=np.float32), (BATCH, 1, 1))
    while True:
        for chosen in rng.permutation(pool)[: len(pool) // BATCH * BATCH].reshape(-1, BATCH):
            view = rng.integers(len(views), size=BATCH)
            errors = _misplaced(identity, rng.choice([0.03, 0.03, 0.1], (BATCH, 1, 1)), rng)
            errors *= rng.lognormal(0, 0.08, (BATCH, 4, 1))
            beats = picks[view] @ errors @ cases.beats[chosen]
            beats += noise[rng.integers(len(noise), size=(BATCH, 2))] * picks[view].any(axis=2, keepdims=True)
            high_pass = butter(1, rng.uniform(0.3, 3), "highpass", fs=FS)
            beats[filtered[view]] = lfilter(*high_pass, beats[filtered[view]])
            targets, weights = (
                np.hstack([own[:, :1], polarity, own[:, 1:]])
                for own, polarity in (
                    (cases.targets[chosen], reversals[view]),
                    (cases.weights[chosen], AUXILIARY * present[view]),
                )
            )
            yield _seen(beats, channels[view], _warps(rng)), targets, weights
