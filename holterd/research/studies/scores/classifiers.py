"""Fragmented activity (II): classifiers on statistics and samples of the templates."""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning

from holterd.research import methods
from holterd.research.evaluation.tables import table
from holterd.research.methods import Merit, Templates
from holterd.research.methods.features import BANDS, SPACES, STATISTICS
from holterd.research.methods.surrogates import Kind
from holterd.research.studies.scores import cohorts

SELECTIONS = {"beat": (False, False), "normalized beat": (False, True)}
SELECTIONS |= {"QRS": (True, False), "normalized QRS": (True, True)}
MAPPED = ("leads", "pca", "3pca", "ica", "regional-pca")
MERITS = ("Sen", "Spe", "PPV", "NPV")


class Design(NamedTuple):
    data: str
    classifier: str
    selection: str
    space: str
    transform: str
    leads: int = 8

    def describe(self) -> list[str]:
        return [self.data, self.classifier, self.selection, f"{self.space}, {self.transform}"]


# The paper's winners and their accuracies: table 5, then tables 3 and 4, then tables 1 and 2.
BEST = {
    Design("narrow", "linear-nu-svm", "normalized QRS", "stats", "pca"): 0.750,
    Design("narrow", "naive-bayes", "QRS", "stats", "pca"): 0.867,
    Design("wide", "linear-nu-svm", "normalized QRS", "stats", "pca"): 0.775,
    Design("wide", "naive-bayes", "QRS", "stats", "pca"): 0.825,
    Design("fibrosis", "linear-nu-svm", "QRS", "stats", "leads", 12): 0.683,
    Design("fibrosis", "naive-bayes", "QRS", "stats", "leads"): 0.700,
}
NON_LINEAR = {
    Design("narrow", "gaussian-c-svm", "normalized QRS", "stats", "pca"): 0.79,
    Design("narrow", "gaussian-nu-svm", "beat", "stats", "ica"): 0.78,
    Design("narrow", "knn", "QRS", "stats", "pca"): 0.65,
    Design("narrow", "mlp", "QRS", "stats", "ica"): 0.78,
    Design("narrow", "tree", "normalized QRS", "stats", "leads"): 0.81,
    Design("wide", "gaussian-c-svm", "QRS", "stats", "3pca"): 0.77,
    Design("wide", "gaussian-nu-svm", "QRS", "stats", "3pca"): 0.78,
    Design("wide", "knn", "normalized QRS", "stats", "pca"): 0.72,
    Design("wide", "mlp", "QRS", "stats", "ica"): 0.78,
    Design("wide", "tree", "QRS", "stats", "pca"): 0.78,
    Design("fibrosis", "gaussian-c-svm", "normalized QRS", "sum", "leads"): 0.68,
    Design("fibrosis", "gaussian-nu-svm", "normalized QRS", "sum", "leads"): 0.63,
    Design("fibrosis", "knn", "QRS", "stats", "leads"): 0.65,
    Design("fibrosis", "mlp", "QRS", "stats", "leads", 12): 0.63,
    Design("fibrosis", "tree", "QRS", "stats", "leads"): 0.61,
}
LINEAR = {
    Design("wide", "linear-nu-svm", "beat", "stats", "3pca"): 0.73,
    Design("wide", "linear-nu-svm", "normalized beat", "stats", "3pca"): 0.75,
    Design("wide", "linear-nu-svm", "QRS", "stats", "3pca"): 0.82,
    Design("wide", "linear-c-svm", "beat", "stats", "ica"): 0.71,
    Design("wide", "linear-c-svm", "normalized beat", "stats", "pca"): 0.76,
    Design("wide", "linear-c-svm", "QRS", "stats", "ica"): 0.78,
    Design("wide", "linear-c-svm", "normalized QRS", "stats", "pca"): 0.78,
    Design("fibrosis", "linear-nu-svm", "beat", "stats", "leads"): 0.64,
    Design("fibrosis", "linear-nu-svm", "normalized beat", "concat", "leads"): 0.66,
    Design("fibrosis", "linear-nu-svm", "normalized QRS", "stats", "leads", 12): 0.68,
    Design("fibrosis", "linear-c-svm", "beat", "sum", "leads"): 0.67,
    Design("fibrosis", "linear-c-svm", "normalized beat", "concat", "leads"): 0.64,
    Design("fibrosis", "linear-c-svm", "QRS", "concat", "leads"): 0.68,
    Design("fibrosis", "linear-c-svm", "normalized QRS", "sum", "leads"): 0.63,
}


class Bench:
    """The three sets of templates, and the transforms already made of them."""

    def __init__(self, records: int | None, repeats: int, seed: int) -> None:
        self.repeats, self.seed = repeats, seed
        self.controls = cohorts.controls(records)
        self.patients, infarct = cohorts.infarcts(records)
        fragmented = np.arange(2 * len(self.controls)) % 2 == 1
        self.truth = {"narrow": fragmented, "wide": fragmented, "fibrosis": infarct}
        self._clean = [recording.templates() for recording in self.controls]
        self._templates: dict[tuple[str, int], list[Templates]] = {}
        self._signals: dict[tuple[str, int, str], list[np.ndarray]] = {}

    def _make_templates(self, data: str, leads: tuple[str, ...]) -> list[Templates]:
        if data == "fibrosis":
            return [recording.templates(leads) for recording in self.patients]
        kind: Kind = "narrow" if data == "narrow" else "wide"
        rng, templates = np.random.default_rng(self.seed), []
        for clean in (twelve.select(leads) for twelve in self._clean):
            templates += [clean, cohorts.with_wave(clean, methods.draw_surrogate(kind, len(leads), rng))]
        return templates

    def features(self, design: Design) -> np.ndarray:
        source, key = (design.data, design.leads), (design.data, design.leads, design.transform)
        if source not in self._templates:
            self._templates[source] = self._make_templates(design.data, cohorts.LEAD_SETS[design.leads])
        if key not in self._signals:
            self._signals[key] = [methods.transform(t, design.transform) for t in self._templates[source]]
        fs, (qrs, normalized) = self.controls[0].fs, SELECTIONS[design.selection]
        parts = (
            methods.segment(signals, fs, qrs=qrs, normalized=normalized) for signals in self._signals[key]
        )
        return np.array([methods.feature_vector(part, fs, design.space) for part in parts])

    def measure(self, design: Design) -> Merit:
        features, truth, merits = self.features(design), self.truth[design.data], []
        for fitting, held in cohorts.splits(truth, design.data != "fibrosis", self.repeats, self.seed):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the MLP is stopped early on purpose
                model = methods.classifier(design.classifier, seed=self.seed).fit(
                    features[fitting], truth[fitting]
                )
            merits.append(methods.figures_of_merit(truth[held], model.predict(features[held])))
        return Merit(*np.nanmean(merits, axis=0).tolist())


def run(out: Path, records: int | None, repeats: int, seed: int) -> Iterator[str]:
    bench = Bench(records, repeats, seed)
    yield (
        f"{len(bench.controls)} normal PTB-XL ECGs, without and with surrogates, stand in for controls.\n"
        f"{len(bench.patients) // 2} infarcts and as many age-matched ECGs stand in for MRI fibrosis.\n"
        "Nothing public stands in for the reviewed fragmentation set, on which the paper reports 0.909.\n"
        f"Figures are means over {repeats} splits by patient, on the paper's 8 or 12 leads and on II + V1.\n"
    )
    for title, designs in (
        ("The best classifiers (the paper's table 5)", BEST),
        ("Other non-linear classifiers (tables 3 and 4)", NON_LINEAR),
        ("Other linear classifiers (tables 1 and 2)", LINEAR),
    ):
        lines = [
            [*d.describe(), d.leads, *bench.measure(d), paper, bench.measure(d._replace(leads=2)).accuracy]
            for d, paper in designs.items()
        ]
        header = ("Set", "Classifier", "Segment", "Input", "Leads", *MERITS, "Accuracy", "Paper", "2 leads")
        yield table(header, lines, title)
    yield cohorts.save(_accuracy_maps(bench), out, "fragmentation-2-accuracy")
    yield cohorts.save(_relevance(bench), out, "fragmentation-2-weights")


def _accuracy_maps(bench: Bench) -> Figure:
    """The paper's figures 6 and 7."""
    figure = Figure(figsize=(14, 8.5), layout="constrained")
    grid = figure.subplots(len(bench.truth), len(SELECTIONS), sharex=True, sharey=True)
    for axes, (data, selection) in zip(grid.flat, product(bench.truth, SELECTIONS), strict=True):
        accuracy = np.empty((len(SPACES), len(MAPPED)))
        for (row, space), (column, name) in product(enumerate(SPACES), enumerate(MAPPED)):
            accuracy[row, column] = bench.measure(
                Design(data, "linear-nu-svm", selection, space, name)
            ).accuracy
            axes.text(column, row, f"{accuracy[row, column]:.2f}", ha="center", va="center")
        axes.imshow(accuracy, vmin=0.5, vmax=1.1, cmap="Blues", aspect="auto")
        axes.set_title(f"{data}, {selection}")
        axes.set_xticks(range(len(MAPPED)), MAPPED, rotation=30)
        axes.set_yticks(range(len(SPACES)), SPACES)
    figure.suptitle("Accuracy of the linear ν-SVM on 8 leads")
    return figure


def _relevance(bench: Bench) -> Figure:
    """The paper's figures 5a and 8."""
    figure = Figure(figsize=(14, 8), layout="constrained")
    designs = [design for design in BEST if design.classifier == "linear-nu-svm"]
    for axes, design in zip(figure.subplots(len(designs)), designs, strict=True):
        low, high = methods.weight_intervals(
            bench.features(design), bench.truth[design.data], seed=bench.seed
        )
        axes.vlines(np.arange(len(low)), low, high, colors=np.where(low * high > 0, "C3", "C0"))
        axes.axhline(0, color="grey", lw=0.8)
        names = cohorts.LEAD_SETS[design.leads]
        names = names if design.transform == "leads" else tuple(f"PC {i + 1}" for i in range(len(names)))
        axes.set_xticks(np.arange(0, len(low), len(BANDS) * len(STATISTICS)), names, ha="left")
        axes.set(title=", ".join(design.describe()), ylabel="weight")
    figure.suptitle(
        "95% limits of the weights, red if clear of 0. Each signal has 5 statistics in each of 4 bands"
    )
    return figure
