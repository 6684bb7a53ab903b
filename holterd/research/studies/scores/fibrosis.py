"""Fibrosis in hypertrophic cardiomyopathy: regional PCA or ICA, ranked statistics, and a linear SVM."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from holterd.research import methods
from holterd.research.evaluation.tables import table
from holterd.research.methods import Merit, Templates
from holterd.research.methods.features import CRITERIA, PICKS
from holterd.research.studies.scores import cohorts

Model = tuple[str, str, str]  # decomposition, ranking criterion, and the components kept
METHODS = {"PCA": methods.pca, "ICA": methods.ica}
MODELS: list[Model] = list(product(METHODS, CRITERIA, PICKS))
PAPER: dict[Model, Merit] = {
    ("PCA", "sd", "lowest"): Merit(0.750, 0.800, 0.857, 0.667, 0.769),
    ("PCA", "kurtosis", "lowest"): Merit(0.875, 0.600, 0.778, 0.750, 0.769),
    ("ICA", "sd", "highest"): Merit(1.000, 0.400, 0.727, 1.000, 0.769),
}
MERITS = ("Sen", "Spe", "PPV", "NPV", "Acc")


def run(out: Path, records: int | None, repeats: int, seed: int) -> Iterator[str]:
    recordings, truth = cohorts.infarcts(records)
    templates = [recording.templates(high_hz=75) for recording in recordings]
    yield (
        f"{truth.sum()} PTB-XL infarcts and as many age-matched ECGs stand in for the MRI-labelled set.\n"
        f"Figures are means over {repeats} splits by patient. 2 leads are II and V1.\n"
    )
    results: dict[int, dict[Model, Merit]] = {}
    for count, leads in cohorts.LEAD_SETS.items():
        regions = {name: [_regions(t.select(leads), name) for t in templates] for name in METHODS}
        results[count] = {m: _measure(regions[m[0]], truth, m, repeats, seed) for m in MODELS}
    lines = []
    for model, paper in PAPER.items():
        lines.append([", ".join(model), "paper", *paper])
        lines += [["", f"{count} leads", *merits[model]] for count, merits in results.items()]
    yield table(("Model", "Source", *MERITS), lines, "The paper's three best models (its table 1)")
    lines = []
    for count, merits in results.items():
        accuracies = [merit.accuracy for merit in merits.values()]
        lines.append(
            [count, np.median(accuracies), max(accuracies), ", ".join(MODELS[np.argmax(accuracies)])]
        )
    title = f"Accuracy of all {len(MODELS)} models. The best is picked on the test sets, which flatters it"
    yield table(("Leads", "Median", "Best", "Best model"), lines, title)
    yield cohorts.save(_radars(results), out, "fibrosis-models")


def _regions(templates: Templates, method: str) -> list[np.ndarray]:
    regions = methods.by_region(templates, METHODS[method])
    return [methods.segment(region.components, templates.fs) for region in regions.values()]


def _measure(
    records: list[list[np.ndarray]], truth: np.ndarray, model: Model, repeats: int, seed: int
) -> Merit:
    features = np.array(
        [np.hstack([methods.ranked_features(r, *model[1:]) for r in record]) for record in records]
    )
    merits = []
    for fitting, held in cohorts.splits(truth, False, repeats, seed):
        fitted = methods.classifier("linear-c-svm", tuned=True).fit(features[fitting], truth[fitting])
        merits.append(methods.figures_of_merit(truth[held], fitted.predict(features[held])))
    return Merit(*np.ma.masked_invalid(merits).mean(axis=0).filled(np.nan).tolist())


def _radars(results: dict[int, dict[Model, Merit]]) -> Figure:
    """The paper's figure 2."""
    figure = Figure(figsize=(15, 13), layout="constrained")
    angles = np.linspace(0, 2 * np.pi, len(MERITS) + 1)
    for axes, model in zip(figure.subplots(5, 6, subplot_kw={"polar": True}).flat, MODELS, strict=False):
        for count, merits in results.items():
            axes.plot(angles, [*merits[model], merits[model][0]], label=f"{count} leads")
        if model in PAPER:
            axes.plot(angles, [*PAPER[model], PAPER[model][0]], "k--", label="paper")
            legend = axes.get_legend_handles_labels()
        axes.set_xticks(angles[:-1], MERITS)
        axes.set(title=", ".join(model), ylim=(0, 1), yticks=[0.5], yticklabels=[])
    figure.legend(*legend, loc="outside lower center", ncols=4, title="The ring marks 0.5, the rim 1")
    return figure
