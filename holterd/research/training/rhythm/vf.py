"""Trains the network that tells VF and flutter from VT, other rhythms and noise."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import sawtooth, square

from detectors.rhythm.fibrillation import LAYERS, STRIDES, WINDOW, prepare
from detectors.rhythm.steps import JUDGED
from detectors.runtime.weights import Networks, Weights
from detectors.signal.filters import Conditioner
from detectors.tables import RATE
from holterd.research.datasets import mitdb_split, read_annotations, read_labels, read_signal, record_names
from holterd.research.evaluation.rhythm.folds import ALWAYS, fold_of
from holterd.research.evaluation.rhythm.reference import (
    FIBRILLATION,
    UNREADABLE,
    Span,
    reference_beats,
    rhythm_spans,
    within,
)
from holterd.research.training.beats.augment import log_uniform, on_a_moving_body
from holterd.research.training.beats.corpus import real_excerpt
from holterd.research.training.beats.restitch import donor, restitch
from holterd.research.training.beats.rhythms import Timeline
from holterd.research.training.learning import dense_layer, import_torch, optimise
from simulators.synthetic import Segment, compose
from simulators.synthetic.noise import band_noise

STEPS, BATCH, CHANNELS = 10_000, 224, 48
WIDTHS = (16, 4, 4, 4)  # of the convolutions
FASTEST = 1.4  # the most that a window is sped up
BELOW_FLUTTER_HZ = 3.2
RUNNERS, RUN_S = 1500, 16
HOP = 31  # ticks between windows

# How often each group of windows is drawn, against the others.
SHARES = {
    "vf": 0.24,
    "edge": 0.06,
    "vt": 0.13,
    "repeated": 0.05,
    "between": 0.13,
    "holter": 0.13,
    "icu": 0.14,
    "handheld": 0.03,
    "noise": 0.06,
    "generator": 0.04,
    "running": 0.2,
    "synthetic": 0.08,
    "waves": 0.04,
}


class Piece(NamedTuple):
    """A recording as the engine filters it. Labels are by tick; NaN where they are not known."""

    group: str
    fold: int
    ecg: np.ndarray  # (leads, ticks)
    vf: np.ndarray | float = 0.0
    vt: np.ndarray | float = 0.0


class Corpus(NamedTuple):
    ecg: np.ndarray  # (2, ticks): every piece, end to end
    noise: np.ndarray
    ends: np.ndarray  # of the windows
    vf: np.ndarray  # share of the judged part
    vt: np.ndarray
    disputed: np.ndarray
    folds: np.ndarray
    groups: np.ndarray
    weights: np.ndarray


def filtered(samples: np.ndarray, fs: float) -> np.ndarray:
    """The signal as the engine's own filters deliver it."""
    samples = np.ascontiguousarray(samples[:, :2], np.float32)
    conditioner, parts, done, step = Conditioner(fs, samples.shape[1]), [], 0, int(50 * fs)
    for first in range(0, len(samples), step):
        end, start = conditioner.push(samples[first : first + step]), conditioner.signal["start"]
        parts.append(conditioner.signal["ecg"][: samples.shape[1], done - start : end - start].copy())
        done = end
        conditioner.rewind()
    return np.hstack(parts)


def _read(name: str, record: str) -> np.ndarray:
    signal = read_signal(name, record)
    return filtered(signal.samples, signal.fs)


def _annotated(name: str, record: str, group: str) -> Piece:
    ecg, annotations = _read(name, record), read_annotations(name, record)
    times_s = np.arange(ecg.shape[1]) / RATE
    vf, vt, unreadable = (
        within(rhythm_spans(annotations, rhythms, times_s[-1] + 1), times_s).astype(np.float32)
        for rhythms in (FIBRILLATION, ("VT",), UNREADABLE)
    )
    if name == "cudb":  # its VT is not marked
        vt[vf == 0] = np.nan
    if name == "svdb":  # nor is it here, but the beats are
        beats_s, ventricular = reference_beats(annotations)
        vt[np.interp(times_s, beats_s, ventricular) == 1] = np.nan
    vf[unreadable > 0] = np.nan
    return Piece(group, fold_of(name, record), ecg, vf, vt)


def _repeated_pvcs(piece: Piece, name: str, record: str, rng: np.random.Generator) -> Iterator[Piece]:
    """Real VT is scarce, so more is made from each patient's PVCs, set end to end."""
    times_s, ventricular = reference_beats(read_annotations(name, record))
    peaks = (times_s[ventricular & (times_s > 10) & (times_s < times_s[-1] - 10)] * RATE).astype(int)
    for peak in rng.permutation(peaks)[:3]:
        ticks = int(60 * RATE / rng.uniform(120, 190))
        beat = piece.ecg[:, peak - ticks // 3 :][:, :ticks]
        beat = beat - np.linspace(beat[:, 0], beat[:, -1], ticks, axis=1)
        run = np.tile(beat - beat.mean(axis=1, keepdims=True), int(rng.integers(6, 25)))
        ecg = np.hstack(
            [
                piece.ecg[:, peak - 7 * RATE : peak - ticks // 3],
                run,
                piece.ecg[:, peak + ticks :][:, : 4 * RATE],
            ]
        )
        vt = np.zeros(ecg.shape[1])
        vt[7 * RATE - ticks // 3 :][: run.shape[1]] = 1
        yield Piece("repeated", piece.fold, ecg.astype(np.float32), vt=vt)


def _alarms() -> Iterator[Piece]:
    """The last 30 s before each alarm. A true VT alarm sounds about 4 s after the run begins."""
    for row in read_labels("alarms-2015"):
        fold, true = fold_of("alarms-2015", row["record"]), row["true"] == "1"
        ecg = _read("alarms-2015", row["record"])[:, -30 * RATE :]
        if true and row["alarm"] == "Ventricular_Tachycardia":
            vt = np.full(ecg.shape[1], np.nan)
            vt[-round(3.8 * RATE) : -round(1.3 * RATE)] = 1
            yield Piece("between", fold, ecg, np.where(vt == 1, 0, np.nan), vt)
        elif true and row["alarm"] == "Tachycardia":
            yield Piece("icu", fold, ecg, vt=np.nan)
        elif not true or row["alarm"] == "Bradycardia":
            yield Piece("icu", fold, ecg)


def _is_regular_and_slow(ecg: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Whether each window repeats one shape at under 180 a minute."""
    windows = ecg[:, ends[:, None] - np.arange(1, 3 * RATE)]
    likeness = np.fft.irfft(np.abs(np.fft.rfft(windows, 4 * RATE)) ** 2).sum(axis=0)
    slow, fast = (
        likeness[:, RATE // 3 : 2 * RATE // 3].max(axis=1),
        likeness[:, RATE // 8 : RATE // 3].max(axis=1),
    )
    return (slow > 0.55 * likeness[:, 0]) & (slow > fast)


def _disputed(piece: Piece, ends: np.ndarray, vf: np.ndarray, vt: np.ndarray) -> np.ndarray:
    """The databases part VT from VF differently. Where label and waveform disagree, either passes."""
    disputed = np.zeros(len(ends), bool)
    sustained = np.flatnonzero((vf == 1) | ((vt == 1) & (np.roll(vt, 4 * RATE // HOP) == 1)))
    if piece.group == "between" and len(sustained):
        disputed[sustained] = _is_regular_and_slow(piece.ecg, ends[sustained]) == (vf[sustained] == 1)
    return disputed


def _synthetic(rng: np.random.Generator) -> Iterator[Piece]:
    rates = {
        "vf": (240, 400),
        "ventricular_flutter": (250, 320),
        "vt": (115, 210),
        "svt": (140, 240),
        "tachycardia": (110, 190),
        "af": (90, 180),
        "atrial_flutter": (75, 160),
        "asystole": (50, 110),
        "paced": (60, 130),
    }
    for _ in range(60):
        for rhythm, (low, high) in rates.items():
            block: Any = (None, None, "left", "right")[rng.integers(4)]
            length_s, sinus = rng.uniform(2, 14), Segment(6, heart_rate=rng.uniform(55, 105), pvc=0.1)
            segments = [sinus, Segment(length_s, rhythm, rng.uniform(low, high), block=block), sinus]
            leads = rng.choice(["I", "II", "III", "V1", "V2", "V5"], 2, replace=False).tolist()
            heart = compose(segments, seed=int(rng.integers(2**31)), leads=leads)
            ecg = filtered(heart.samples, heart.fs)
            during = within([Span(6, 6 + length_s)], np.arange(ecg.shape[1]) / RATE).astype(np.float32)
            fibrillating = rhythm in ("vf", "ventricular_flutter")
            yield Piece("synthetic", ALWAYS, ecg, during * fibrillating, during * (rhythm == "vt"))


def _running(rng: np.random.Generator) -> Iterator[Piece]:
    """Real QRS complexes that march on through footsteps, which may bury them."""
    for _ in range(RUNNERS):
        lender = real_excerpt(rng, 60)
        if not (normal := donor(lender, "N")):
            continue
        rr_s = rng.uniform(0.31, 0.45) if rng.random() < 0.6 else rng.uniform(0.45, 0.8)
        times_s = 0.4 + np.cumsum(rr_s * rng.normal(1, 0.01, int(RUN_S / rr_s) - 3))
        timeline = Timeline(times_s, np.full(len(times_s), "N"), np.zeros(len(times_s), bool))
        heart = restitch(rng, timeline, RUN_S, normal, normal)
        heart, [patient] = on_a_moving_body(heart, rng, loudest=2.5, quietest=0.06), lender.patients
        yield Piece("running", fold_of(*patient.split("/")), filtered(heart.samples, heart.fs))


def _waves(rng: np.random.Generator) -> Iterator[Piece]:
    """The sine waves with which simulators stand in for flutter and VF, and noise with no rhythm in it."""
    length = 10 * RATE
    for _ in range(150):
        wobble = rng.uniform(0, 0.12) * band_noise(length, RATE, 0.2, 2, rng)
        wave = np.sin(2 * np.pi * np.cumsum(rng.uniform(3.8, 8) * (1 + wobble)) / RATE)
        wave *= 1 + rng.uniform(0, 0.4) * band_noise(length, RATE, 0.1, 1, rng)
        yield Piece("waves", ALWAYS, filtered(wave[:, None], RATE), vf=1.0)
        low_hz, high_hz = ((0.05, rng.uniform(0.3, 2)), (rng.uniform(0.1, 15), rng.uniform(18, 60)))[
            rng.integers(2)
        ]
        for noise in (band_noise(length, RATE, low_hz, high_hz, rng), rng.standard_normal(length).cumsum()):
            yield Piece("waves", ALWAYS, filtered(noise[:, None], RATE))


def _test_waves(rng: np.random.Generator) -> Iterator[Piece]:
    """What signal generators and calibration circuits give: no heart, and no flutter either."""
    turns = 2 * np.pi * np.arange(10 * RATE * 2) / (2 * RATE)
    for _ in range(120):
        any_hz, slow_hz = log_uniform(rng, 0.5, 12), rng.uniform(0.8, BELOW_FLUTTER_HZ)
        pulses = square(any_hz * turns, rng.choice([0.5, rng.uniform(0.1, 0.9)]))
        for wave in (
            pulses,
            sawtooth(any_hz * turns),
            sawtooth(slow_hz * turns, 0.5),
            np.sin(slow_hz * turns),
        ):
            noise = rng.normal(0, log_uniform(rng, 0.001, 0.03), len(wave))
            yield Piece("generator", ALWAYS, filtered((wave + noise)[:, None], 2 * RATE))


def _pieces(noise: np.ndarray, rng: np.random.Generator, runners: bool) -> Iterator[Piece]:
    for name in ("vfdb", "cudb"):
        yield from (_annotated(name, record, "between") for record in record_names(name))
    for name, records in (
        ("mitdb", mitdb_split("DS1") + mitdb_split("paced")),
        ("svdb", record_names("svdb")),
    ):
        for record in records:
            piece = _annotated(name, record, "holter")
            yield piece
            yield from _repeated_pvcs(piece, name, record, rng)
    yield from _alarms()
    for row in read_labels("af-2017"):
        if row["label"] == "~":
            yield Piece("handheld", fold_of("af-2017", row["record"]), _read("af-2017", row["record"]))
    yield Piece("noise", ALWAYS, noise)
    yield from _synthetic(rng)
    yield from _waves(rng)
    yield from _test_waves(rng)
    if runners:
        yield from _running(rng)


def _window_means(values: np.ndarray | float, ends: np.ndarray, ticks: int) -> np.ndarray:
    values = np.broadcast_to(values, ticks)
    sums, unknown = np.cumsum(np.nan_to_num(values), dtype=float), np.cumsum(np.isnan(values))
    means = (sums[ends] - sums[ends - JUDGED]) / JUDGED
    return np.where(unknown[ends] > unknown[ends - JUDGED], np.nan, means)


def gather(seed: int = 0, runners: bool = True) -> Corpus:
    noise = np.hstack([_read("nstdb", record) for record in ("em", "ma", "bw")])
    signals, columns, offset = [], [], 0
    for piece in _pieces(noise, np.random.default_rng(seed), runners):
        ticks = piece.ecg.shape[1]
        ends = np.arange(int(FASTEST * WINDOW) + 2, ticks, HOP)
        vf, vt = _window_means(piece.vf, ends, ticks), _window_means(piece.vt, ends, ticks)
        groups = np.full(len(ends), piece.group, "U9")
        if piece.group in ("between", "holter"):
            groups[vt > 0.5], groups[vf > 0], groups[vf == 1] = "vt", "edge", "vf"
        disputed = _disputed(piece, ends, vf, vt)
        groups[disputed] = "vf"
        # Windows with little baseline in them are the hard ones; and no long record outweighs the rest.
        size, power = (_window_means(np.abs(piece.ecg[0]) ** k, ends, ticks) for k in (1, 2))
        weights = (size**2 / (power + 1e-12)) ** 2 * (power > 1e-6) * ~np.isnan(vf)
        for group in np.unique(groups):
            weights[groups == group] /= np.sqrt(np.sum(groups == group))
        columns.append((ends + offset, vf, vt, disputed, np.full(len(ends), piece.fold), groups, weights))
        signals.append(piece.ecg[[0, -1]])
        offset += ticks
    return Corpus(
        np.hstack(signals), noise.ravel(), *(np.concatenate(part) for part in zip(*columns, strict=True))
    )


def _draw(corpus: Corpus, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Windows at another speed, from another direction, with noise added."""
    n = len(chosen)
    organised = (corpus.vf[chosen] == 0) & (corpus.vt[chosen] == 0) & (corpus.groups[chosen] == "holter")
    speed = rng.uniform(0.9, np.where(organised, FASTEST, 1.1))[:, None]
    places = corpus.ends[chosen, None] - 1 - speed * np.arange(WINDOW)[::-1]
    whole = places.astype(np.int64)
    late = (places - whole).astype(np.float32)
    angle = np.where(rng.random(n) < 0.6, rng.integers(4, size=n) * np.pi / 2, rng.uniform(0, 2 * np.pi, n))
    windows = np.zeros((n, WINDOW), np.float32)
    for lead, share in zip(corpus.ecg, np.array([np.cos(angle), np.sin(angle)], np.float32), strict=True):
        windows += share[:, None] * (lead[whole] * (1 - late) + lead[whole + 1] * late)
    noise = corpus.noise[rng.integers(len(corpus.noise) - WINDOW, size=(n, 1)) + np.arange(WINDOW)]
    level = rng.uniform(0, np.where(organised, 2.0, 0.4)) * (rng.random(n) < 0.4)
    windows += (level * windows.std(axis=1) / (noise.std(axis=1) + 1e-9)).astype(np.float32)[:, None] * noise
    prepared = np.empty((n, WINDOW // 2), np.float32)
    for window, out in zip(windows, prepared, strict=True):
        prepare(window, out)
    return prepared


def build() -> Any:
    """Convolutions are written as dense layers over patches, in the layout that the kernel uses."""
    nn = import_torch().nn
    inputs = [WIDTHS[0], *(width * CHANNELS for width in WIDTHS[1:]), 4 * CHANNELS]
    return nn.ModuleList([*(nn.Linear(size, CHANNELS) for size in inputs), nn.Linear(CHANNELS, 3)])


def forward(network: Any, x: Any) -> Any:
    for depth, stride in enumerate(STRIDES):
        patches = x.unfold(1, network[depth].in_features, stride * (CHANNELS if depth else 1))
        x = network[depth](patches.contiguous()).relu().flatten(1)
    return network[5](network[4](x).relu())


def export(network: Any) -> Weights:
    return {name: dense_layer(part.weight, part.bias) for name, part in zip(LAYERS, network, strict=True)}


def fit(corpus: Corpus, seed: int = 0, held_out: int | None = None, steps: int | None = None) -> Weights:
    torch, steps = import_torch(seed), steps or STEPS
    rng, network = np.random.default_rng(seed), build()
    weights = corpus.weights * (corpus.folds != held_out)
    for group in np.intersect1d(list(SHARES), corpus.groups):
        weights[corpus.groups == group] *= SHARES[group] / weights[corpus.groups == group].sum()
    batches = iter(rng.choice(len(weights), (steps, BATCH), p=weights / weights.sum()))

    def loss() -> Any:
        chosen = next(batches)
        logs = forward(network, torch.from_numpy(_draw(corpus, chosen, rng))).log_softmax(1)
        vf, vt = (torch.from_numpy(labels[chosen].astype(np.float32)) for labels in (corpus.vf, corpus.vt))
        known = vt.nan_to_num()
        rest = torch.where(
            vt.isnan(),
            (1 - vf) * logs[:, :2].logsumexp(1),
            known * logs[:, 1] + (1 - vf - known) * logs[:, 0],
        )
        disputed = torch.from_numpy(corpus.disputed[chosen])
        return -torch.where(disputed, logs[:, 1:].logsumexp(1), vf * logs[:, 2] + rest).mean()

    optimise(network.parameters(), loss, steps, rate=6e-3, decay=0.05, clip=True, fused=False)
    return export(network)


def train(networks: Networks, seed: int) -> Weights:
    """It learns from the filtered signal, and from none of `networks`."""
    return fit(gather(seed), seed)
