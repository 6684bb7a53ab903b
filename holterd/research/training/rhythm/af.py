"""Trains the recurrent networks that find atrial fibrillation and flutter."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from detectors.monitor import trace
from detectors.rhythm.atrial import HIDDEN, LAYERS, PREFIXES
from detectors.rhythm.atrial_features import FEATURES, INPUTS, SEGMENTS, TIMING, describe_all
from detectors.rhythm.flutter_features import FLUTTER_FEATURES
from detectors.runtime.records import blank, count
from detectors.runtime.weights import Networks, Weights
from detectors.tables import BEAT, RATE, V
from holterd.research.datasets import (
    TEST_FOLD,
    Signal,
    mitdb_split,
    read_annotations,
    read_labels,
    read_ptbxl,
    read_signal,
    record_names,
)
from holterd.research.evaluation.rhythm.folds import ALWAYS, fold_of
from holterd.research.evaluation.rhythm.reference import reference_beats, rhythm_spans, within
from holterd.research.training.beats import rhythms
from holterd.research.training.beats.augment import add_noise, augment, change_leads, on_a_moving_body
from holterd.research.training.beats.corpus import real_excerpt
from holterd.research.training.beats.examples import resting, restitched
from holterd.research.training.beats.restitch import donor, restitch
from holterd.research.training.learning import dense_layer, import_torch, optimise
from holterd.research.training.rhythm import flutter
from simulators.synthetic import Segment, compose

STEPS, BATCH, LENGTH = 1500, 48, 72  # with more steps they learn the few Holter patients by heart
PTBXL_LEADS = ((1, 2), (1, 2), (0, 1), (1, 3), (0,), (1,), (1,), (2,), (3,))
BOUTS, RESTITCHED = 2000, 4000
SYNTHETIC = 200  # hearts for each rhythm
PLAIN_WAVES = 0.3  # correlation of a wave with the next
MARKED_BEATS = 21  # around an S of svdb, which has no rhythm labels but marks none in AF or flutter
WEARERS, WORN_S = 1200, 60
NEIGHBOURS = 15  # beats over which irregularity is averaged, to find the hard stretches

# How often each group is drawn against the others, and the share within it of what is to be found.
Shares = dict[str, tuple[float, float]]
AF_SHARES: Shares = {
    "intervals": (0.22, 0.4),
    "handheld": (0.2, 0.3),
    "resting": (0.3, 0.35),
    "holter": (0.24, 0.15),
    "synthetic": (0.04, 0.3),
    "wearable": (0.14, 0.3),
    "restitched": (0.08, 0.5),
}
FLUTTER_SHARES: Shares = {
    "handheld": (0.05, 0),
    "resting": (0.2, 0),
    "holter": (0.2, 0),
    "synthetic": (0.08, 0.5),
    "wearable": (0.04, 0),
    "restitched": (0.1, 0),
    "bouts": (0.4, 0.7),
    "resting flutter": (0.03, 1),
}


class Series(NamedTuple):
    """The beats of one recording."""

    group: str
    fold: int
    inputs: np.ndarray  # (beats, INPUTS)
    af: np.ndarray  # whether it is AF or flutter: 1, 0, or NaN if that is not known
    flutter: np.ndarray | float = 0.0  # and which of the two


def _describe(beats: np.ndarray, ecg: np.ndarray) -> np.ndarray:
    inputs = np.zeros(len(beats), FEATURES)
    beats = beats.copy()
    beats["position"] += RATE  # the live signal has silence before the first sample
    describe_all(blank(SEGMENTS), beats, np.pad(ecg, ((0, 0), (RATE, RATE))), inputs)
    return inputs["vector"]


def _labels(annotations: Any, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    af, flutter = (
        within(rhythm_spans(annotations, names, np.inf), times_s) for names in (("AFIB",), ("AFL",))
    )
    return (af | flutter).astype(np.float32), flutter.astype(np.float32)


def _unlabelled(annotations: Any, times_s: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """0 near a beat that is marked S, or where the P waves are plain; else NaN."""
    marked_s = annotations.sample[np.array(annotations.symbol) == "S"] / annotations.fs
    marked = np.bincount(np.searchsorted(times_s[:-1], marked_s), minlength=len(times_s))
    steady = np.abs(np.diff(times_s, 2, prepend=[0, 0])) < 0.1
    steady &= inputs.view(FEATURES)["best"]["like_usual"][:, 0] > 0.8
    around = np.ones(MARKED_BEATS) / MARKED_BEATS
    known = (np.convolve(marked, around, "same") > 0) | (np.convolve(steady, around, "same") > 0.9)
    return np.where(known, 0, np.nan).astype(np.float32)


def _run(networks: Networks, signal: Signal, leads: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The inputs and times of the beats that the engine finds in some of the leads."""
    names = tuple(signal.leads[lead] for lead in leads)
    run = trace(signal.samples[:, leads], signal.fs, names, networks=networks)
    return _describe(run.beats, run.ecg), run.beats["position"] / RATE


def _strip(
    networks: Networks, group: str, fold: int, signal: Signal, leads: tuple[int, ...], af: bool
) -> Series:
    inputs, _ = _run(networks, signal, leads)
    return Series(group, fold, inputs, np.full(len(inputs), af, np.float32))


def _intervals() -> Iterator[Series]:
    """Day-long series without a signal."""
    for name in ("afdb", "ltafdb"):
        for record in record_names(name):
            annotations = read_annotations(name, record)
            marks = read_annotations(name, record, "qrs") if name == "afdb" else annotations
            times_s, ventricular = reference_beats(marks)
            beats = np.zeros(len(times_s), BEAT)
            beats["rr_s"], beats["label"] = np.diff(times_s, prepend=np.nan), V * ventricular
            inputs = _describe(beats, np.zeros((2, 0), np.float32))[:, :TIMING].copy()
            either, fluttering = _labels(annotations, times_s)  # timing alone does not show flutter
            yield Series("intervals", ALWAYS, inputs, np.where(fluttering, np.nan, either))


def _holter(networks: Networks, rng: np.random.Generator) -> Iterator[Series]:
    """Each record whole, and ten minutes of one lead with noise."""
    noise = np.vstack([read_signal("nstdb", name).samples for name in ("bw", "ma")])
    for name, records in (("mitdb", mitdb_split("DS1")), ("svdb", record_names("svdb"))):
        for record in records:
            signal, annotations = read_signal(name, record), read_annotations(name, record)
            part = signal.samples[: int(600 * signal.fs)]
            first = rng.integers(len(noise) - 600 * 360)
            places = first + (np.arange(len(part)) * 360 / signal.fs).astype(int)
            noisy = signal._replace(samples=part + rng.uniform(0, 0.5) * noise[places])
            for inputs, times_s in (
                _run(networks, signal, (0, 1)),
                _run(networks, noisy, (int(rng.integers(2)),)),
            ):
                if name == "svdb":
                    yield Series(
                        "holter", fold_of(name, record), inputs, _unlabelled(annotations, times_s, inputs)
                    )
                else:
                    yield Series("holter", fold_of(name, record), inputs, *_labels(annotations, times_s))


def _resting(networks: Networks, rng: np.random.Generator) -> Iterator[Series]:
    """PTB-XL folds 1 to 8: all AF, all that may be taken for it, and a sample of the rest."""
    for row in read_labels("ptbxl-100"):
        conditions = set(row["conditions"].split("|"))
        wanted = conditions & {"AF", "PAC", "SA", "PVC"} or rng.random() < 0.1
        if int(row["strat_fold"]) >= TEST_FOLD:
            continue
        if "AFL" in conditions:
            for leads in sorted(set(PTBXL_LEADS)) if "AF" not in conditions else ():
                if {1, 2} & set(leads):  # flutter shows in II and V1
                    yield _strip(networks, "resting flutter", ALWAYS, read_ptbxl(row), leads, True)._replace(
                        flutter=1.0
                    )
        elif wanted:
            for choice in rng.choice(len(PTBXL_LEADS), 2 if conditions & {"AF", "PAC"} else 1, replace=False):
                yield _strip(
                    networks, "resting", ALWAYS, read_ptbxl(row), PTBXL_LEADS[choice], "AF" in conditions
                )


def _synthetic(networks: Networks, rng: np.random.Generator) -> Iterator[Series]:
    rates = {
        "af": (55, 160),
        "sinus": (45, 130),
        "svt": (140, 220),
        "vt": (120, 200),
        "atrial_bigeminy": (55, 90),
        "atrial_flutter": (60, 110),
        "wenckebach": (60, 110),
        "complete_block": (60, 110),
    }
    for _ in range(SYNTHETIC):
        for rhythm, (low, high) in rates.items():
            pac = rng.uniform(0, 0.35) * (rhythm == "sinus")
            segments = [Segment(15), Segment(40, rhythm, rng.uniform(low, high), pac, rng.uniform(0, 0.1))]
            heart = compose(segments, seed=int(rng.integers(2**31)))
            inputs, times_s = _run(
                networks, Signal(heart.samples, heart.fs, heart.leads), ((0, 1), (0,))[rng.integers(2)]
            )
            af = (times_s > 15) & (rhythm in ("af", "atrial_flutter"))
            yield Series(
                "synthetic", ALWAYS, inputs, af.astype(np.float32), float(rhythm == "atrial_flutter")
            )


def _wearable(networks: Networks, rng: np.random.Generator) -> Iterator[Series]:
    """Young people's sinus arrhythmia, and ltafdb's rhythms, where motion hides the P waves of both."""
    for _ in range(WEARERS):
        timeline = (rhythms.healthy if rng.random() < 0.5 else rhythms.recorded)(rng, WORN_S)
        lender = real_excerpt(rng, 60)
        if len(timeline.labels) < 10 or "V" in timeline.labels or not (normal := donor(lender, "N")):
            continue
        heart, [patient] = restitch(rng, timeline, WORN_S, normal, normal), lender.patients
        heart = on_a_moving_body(heart, rng, loudest=0.2, quietest=0.005)
        inputs, times_s = _run(networks, Signal(heart.samples, heart.fs, ("ECG", "ECG 2")), (0,))
        af = np.interp(times_s, timeline.times_s, timeline.af) > 0.5
        yield Series("wearable", fold_of(*patient.split("/")), inputs, af.astype(np.float32))


def _bouts(networks: Networks, rng: np.random.Generator) -> Iterator[Series]:
    for _ in range(BOUTS):
        lender = resting(rng, networks, str(rng.choice(["other", "block"], p=[0.8, 0.2])))
        if not (lender and (normal := donor(lender, "N"))):
            continue
        heart, rhythm = flutter.bouts(normal, normal._replace(complexes=-1.5 * normal.complexes), rng)
        heart = change_leads(heart, rng)
        if rng.random() < 0.3:
            add_noise(heart, rng, loudest=0.08)
        leads = tuple(range(heart.samples.shape[1]))
        inputs, times_s = _run(networks, Signal(heart.samples, heart.fs, ("ECG", "ECG 2")), leads)
        rhythm = rhythm[np.maximum((times_s - 0.1) * heart.fs, 0).astype(int)]
        yield Series(
            "bouts",
            ALWAYS,
            inputs,
            *np.array([rhythm != flutter.SINUS, rhythm == flutter.FLUTTER], np.float32),
        )


def _handheld(networks: Networks) -> Iterator[Series]:
    for row in read_labels("af-2017"):
        signal, fold = read_signal("af-2017", row["record"]), fold_of("af-2017", row["record"])
        yield _strip(networks, "handheld", fold, signal, (0,), row["label"] == "A")


def _restitched(networks: Networks, rng: np.random.Generator) -> Iterator[Series]:
    """ltafdb's rhythms with their ectopic beats, and invented atrial runs, blocks and exercise."""
    for _ in range(RESTITCHED):
        recorded, exercising = rng.random() < 0.5, rng.random() < 0.25
        timeline = rhythms.recorded(rng, WORN_S) if recorded else rhythms.invented(rng, WORN_S, exercising)
        if len(timeline.labels) < 10:
            continue
        heart = restitched(rng, networks, timeline, WORN_S)
        folds = {fold_of(*patient.split("/")) for patient in heart.patients}
        if len(folds) > 1 or "Q" in heart.beats.classes:
            continue
        heart = augment(heart, rng, noisy=0.4, loudest=0.15, moving=0.1)
        leads = tuple(range(heart.samples.shape[1]))
        inputs, times_s = _run(networks, Signal(heart.samples, heart.fs, ("ECG", "ECG 2")), leads)
        unwarped_s = times_s * heart.fs / len(heart.samples) * WORN_S
        af = np.interp(unwarped_s, timeline.times_s, timeline.af) > 0.5
        yield Series("restitched", folds.pop() if folds else ALWAYS, inputs, af.astype(np.float32))


def _for_af(one: Series) -> Series:
    """Flutter is neither AF nor its absence."""
    return one._replace(af=np.where(one.flutter * one.af == 1, np.nan, one.af))


def _for_flutter(one: Series) -> Series:
    """With flutter in the place of AF. Where its waves do not show, it would teach the network to guess."""
    waves = one.inputs.view(FEATURES)["waves"][:, 0]
    fit = np.maximum(*(waves[name]["likeness"] @ [-1, 1, -1, 1] for name in ("whole", "without_t"))) / 8
    fluttering = one.flutter * one.af
    return one._replace(af=np.where((fluttering == 1) & (fit < PLAIN_WAVES), np.nan, fluttering))


def gather(networks: Networks, seed: int = 0) -> list[Series]:
    rng = np.random.default_rng(seed)
    series = [*_intervals(), *_handheld(networks)]
    series += [*_holter(networks, rng), *_resting(networks, rng), *_synthetic(networks, rng)]
    series += [*_wearable(networks, rng), *_bouts(networks, rng)]
    series += _restitched(networks, rng)
    return [one for one in series if len(one.af) >= 5]


def _starts(corpus: list[Series], groups: Shares, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of (series, first beat). Irregular stretches with nothing to find are drawn more often."""
    places, weights, strata = [], [], []
    for number, one in enumerate(corpus):
        firsts = np.arange(0, max(len(one.af) - 24, 1), 8) if "resting" not in one.group else np.zeros(1, int)
        middles = np.minimum(firsts + 16, len(one.af) - 1)
        irregular = np.convolve(one.inputs[:, 3] + 1, np.ones(NEIGHBOURS) / NEIGHBOURS)[middles]
        af = one.af[middles] == 1
        weight = np.where(af, 1, 0.15 + irregular**2) * np.where(firsts == 0, 3, 1) / np.sqrt(len(firsts))
        places.append(np.column_stack([np.full(len(firsts), number), firsts]))
        weights.append(weight)
        strata.append(2 * list(groups).index(one.group) + af)
    weight, stratum = np.concatenate(weights), np.concatenate(strata)
    shares = np.array([(share * (1 - af), share * af) for share, af in groups.values()]).ravel()
    weight *= shares[stratum] / np.bincount(stratum, weight)[stratum]
    return np.concatenate(places)[rng.choice(len(weight), wanted, p=weight / weight.sum())]


def _draw(corpus: list[Series], starts: Iterator[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Each row joins stretches of several recordings, which teaches the network to let go of the past."""
    inputs = np.zeros((BATCH, LENGTH, INPUTS), np.float32)
    af, weights = np.zeros((2, BATCH, LENGTH), np.float32)
    for row in range(BATCH):
        at = 0
        while at < LENGTH - 8:
            number, first = next(starts)
            one = corpus[number]
            n = min(len(one.af) - first, LENGTH - at, 48 if at else LENGTH)
            inputs[row, at : at + n, : one.inputs.shape[1]] = one.inputs[first : first + n]
            af[row, at : at + n] = one.af[first : first + n]
            settled = np.minimum(np.arange(n) / (14 if at else 8), 1) ** 2
            weights[row, at : at + n] = settled * max(1, (30 / n) ** 0.5)
            at += n
    return inputs, np.nan_to_num(af), weights * ~np.isnan(af)


def build() -> Any:
    nn = import_torch().nn
    return nn.ModuleList([nn.GRU(INPUTS, HIDDEN, batch_first=True), nn.Linear(HIDDEN, 1)])


def forward(network: Any, inputs: Any) -> Any:
    return network[1](network[0](inputs)[0])[..., 0]


def export(network: Any) -> Weights:
    unit, output = network
    parts = [
        (unit.weight_ih_l0, unit.bias_ih_l0),
        (unit.weight_hh_l0, unit.bias_hh_l0),
        (output.weight, output.bias),
    ]
    return {name: dense_layer(*part) for name, part in zip(LAYERS, parts, strict=True)}


def _fit_one(corpus: list[Series], groups: Shares, seen: int, seed: int) -> Weights:
    """A network that reads the first `seen` inputs."""
    torch, network = import_torch(seed), build()
    starts = iter(_starts(corpus, groups, STEPS * BATCH * 6, np.random.default_rng(seed)))

    def loss() -> Any:
        inputs, af, weights = map(torch.from_numpy, _draw(corpus, starts))
        inputs[..., seen:] = 0
        return torch.nn.functional.binary_cross_entropy_with_logits(forward(network, inputs), af, weights)

    optimise(network.parameters(), loss, STEPS, rate=1e-2, decay=0.05, clip=True, fused=False)
    layers = export(network)
    layers["input"][seen:INPUTS] = 0
    return layers


def fit(corpus: list[Series], seed: int = 0, held_out: int | None = None) -> Weights:
    """The AF network is not shown the flutter waves, by which it would recognise the made recordings."""
    corpus = [one for one in corpus if one.fold != held_out]
    af = [_for_af(one) for one in corpus if one.group in AF_SHARES]
    fluttering = [_for_flutter(one) for one in corpus if one.group in FLUTTER_SHARES]
    both = (
        _fit_one(af, AF_SHARES, INPUTS - count(FLUTTER_FEATURES), seed),
        _fit_one(fluttering, FLUTTER_SHARES, INPUTS, seed),
    )
    return {
        prefix + name: layer
        for prefix, one in zip(PREFIXES, both, strict=True)
        for name, layer in one.items()
    }


def train(networks: Networks, seed: int) -> Weights:
    return fit(gather(networks, seed), seed)
