"""Fragmented activity (I): where PCA and ICA put a surrogate wave."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from holterd.research import methods
from holterd.research.evaluation.scores.figures import bootstrap
from holterd.research.evaluation.tables import table
from holterd.research.methods import Comparison, Surrogate, Templates
from holterd.research.studies.scores import cohorts

METHODS = {"PCA": methods.pca, "ICA": methods.ica}
GROUPS = {f"{count} leads": leads for count, leads in cohorts.LEAD_SETS.items()} | methods.REGIONS
SWEPT = 50  # records, as in the paper
USUAL = Surrogate(amplitude=0.15, hz=50, duration_s=0.04, centre_s=0, leads=(0, 2, 4, 6))
SWEEPS: dict[str, dict[float, Surrogate]] = {
    "amplitude, %": {a: replace(USUAL, amplitude=a / 100) for a in (1, 5, 10, 20, 35, 50)},
    "width, ms": {w: replace(USUAL, duration_s=w / 1000, hz=2000 / w) for w in (10, 20, 40, 80, 140, 200)},
    "cycles": {c: replace(USUAL, duration_s=0.12, hz=c / 0.12) for c in (0.5, 2, 5, 10, 17, 25)},
    "leads affected": {n: replace(USUAL, leads=tuple(range(n))) for n in (1, 2, 4, 6, 8)},
}


class Published(NamedTuple):
    last: int  # components that count towards the enhancement
    enhancement: float | str = "-"
    dispersion: float | str = "-"


PAPER = {
    ("PCA", "12 leads"): Published(5, 0.998, 0.14),
    ("PCA", "8 leads"): Published(3, 0.995, 0.07),
    ("PCA", "2 leads"): Published(2),
    ("PCA", "antero-septal"): Published(3, 0.942, 0.009),
    ("PCA", "lateral"): Published(4, 0.957, 0.034),
    ("PCA", "inferior"): Published(3, 0.862, 0.0),
    ("ICA", "12 leads"): Published(4, 0.995, 0.70),
    ("ICA", "8 leads"): Published(4, 0.984, 0.40),
    ("ICA", "2 leads"): Published(2),
    ("ICA", "antero-septal"): Published(4, 0.921, 0.23),
    ("ICA", "lateral"): Published(4, 0.920, 0.21),
    ("ICA", "inferior"): Published(3, 0.877, 0.26),
}
Results = dict[tuple[str, str], list[Comparison]]


def run(out: Path, records: int | None, seed: int) -> Iterator[str]:
    clean = [recording.templates() for recording in cohorts.controls(records)]
    yield f"{len(clean)} normal PTB-XL ECGs stand in for the paper's controls. 2 leads are II and V1.\n"
    results: Results = {}
    for method, group in PAPER:
        pairs = _pairs(clean, GROUPS[group], seed)
        results[method, group] = [methods.compare(a.beats, b.beats, METHODS[method]) for a, b in pairs]
    yield table(
        ("Method", "Leads", "Last components", "Enhancement", "Paper", "Dispersion", "Paper"),
        [_summary(*key, comparisons) for key, comparisons in results.items()],
        "Enhancement and dispersion (the paper's tables 4 and 8)",
    )
    for method in METHODS:
        matrix = methods.confusion(results[method, "8 leads"])
        yield table(
            ("Clean", *map(str, range(1, 9))),
            [(index, *row) for index, row in enumerate(matrix.tolist(), start=1)],
            f"{method} on 8 leads: how components pair up (the paper's table {2 if method == 'PCA' else 7})",
        )
    eight = _pairs(clean, methods.INDEPENDENT, seed)
    yield cohorts.save(_example(*eight[0]), out, "fragmentation-1-example")
    yield cohorts.save(_confusions(results), out, "fragmentation-1-confusion")
    for method in METHODS:
        yield cohorts.save(
            _enhancements(results, method), out, f"fragmentation-1-enhancement-{method.lower()}"
        )
    yield cohorts.save(_sweeps([pair[0] for pair in eight[:SWEPT]]), out, "fragmentation-1-sweeps")
    yield cohorts.save(_vectors(eight), out, "fragmentation-1-vectors")


def _pairs(clean: list[Templates], leads: tuple[str, ...], seed: int) -> list[tuple[Templates, Templates]]:
    rng, chosen = np.random.default_rng(seed), [templates.select(leads) for templates in clean]
    return [(t, cohorts.with_wave(t, methods.draw_surrogate("narrow", len(leads), rng))) for t in chosen]


def _summary(method: str, group: str, comparisons: list[Comparison]) -> list[object]:
    paper = PAPER[method, group]
    enhanced = np.array([methods.joint_enhancement([one], paper.last) for one in comparisons])
    enhancement = bootstrap(lambda cases: enhanced[cases].mean(), np.arange(len(comparisons)))
    dispersion = methods.dispersion(methods.confusion(comparisons))
    return [method, group, paper.last, enhancement, paper.enhancement, dispersion, paper.dispersion]


def _example(clean: Templates, fragmented: Templates) -> Figure:
    figure = Figure(figsize=(11, 10), layout="constrained")
    grid = figure.subplots(len(clean.leads), 3, sharex=True)
    ms = (np.arange(len(clean.beats)) - len(clean.beats) // 2) * 1000 / clean.fs
    for column, (title, name) in enumerate({"Leads": "leads", "PCA": "pca", "ICA": "ica"}.items()):
        before, after = methods.transform(clean, name), methods.transform(fragmented, name)
        for row, axes in enumerate(grid[:, column]):
            axes.plot(ms, after[:, row], "C3", lw=1, label="with surrogate")
            axes.plot(ms, before[:, row], "C0", lw=1, label="clean")
            axes.set(ylabel=row + 1 if column else clean.leads[row], yticks=[], xlim=(-150, 150))
        grid[0, column].set_title(title)
        grid[-1, column].set_xlabel("ms from the R peak")
    grid[0, 0].legend(fontsize=8)
    return figure


def _confusions(results: Results) -> Figure:
    figure = Figure(figsize=(15, 5.4), layout="constrained")
    for axes, ((method, group), comparisons) in zip(figure.subplots(2, 6).flat, results.items(), strict=True):
        matrix = methods.confusion(comparisons)
        edge, ticks = len(matrix) + 0.5, range(1, len(matrix) + 1, 1 + len(matrix) // 9)
        image = axes.imshow(matrix, vmin=0, vmax=1, cmap="Blues", extent=(0.5, edge, edge, 0.5))
        axes.set(
            title=f"{method}, {group}", xlabel="with surrogate", ylabel="clean", xticks=ticks, yticks=ticks
        )
    figure.colorbar(image, ax=figure.axes, label="share of records", shrink=0.7)
    return figure


def _enhancements(results: Results, method: str) -> Figure:
    figure = Figure(figsize=(16, 7.5), layout="constrained")
    grid = figure.subplots(3, len(GROUPS), sharey="row")
    for (spread, single, joint), group in zip(grid.T, GROUPS, strict=True):
        comparisons, numbers = results[method, group], range(1, len(GROUPS[group]) + 1)
        spread.boxplot(np.array([comparison.rho for comparison in comparisons]), showfliers=False)
        spread.axhline(0, color="grey", lw=0.8)
        spread.set(title=f"{method}, {group}", xlabel="component", ylim=(-1, 1))
        single.bar(numbers, methods.enhancement(comparisons))
        single.set(xlabel="component", xticks=numbers, ylim=(0, 1.02))
        joint.plot(numbers, [methods.joint_enhancement(comparisons, last) for last in numbers], "o-")
        joint.set(xlabel="last components taken", xticks=numbers, ylim=(0, 1.02))
    for axes, label in zip(grid[:, 0], ("ρ", "enhancement", "joint enhancement"), strict=True):
        axes.set_ylabel(label)
    return figure


def _sweeps(clean: list[Templates]) -> Figure:
    """The paper's figures 5, 6 and 11: one parameter of the wave at a time, on 8 leads."""
    figure = Figure(figsize=(13, 6), layout="constrained")
    grid = figure.subplots(2, len(SWEEPS), sharey="row", sharex="col")
    for name, method in METHODS.items():
        known = [(templates, method(templates.beats).components) for templates in clean]
        for (upper, lower), (parameter, waves) in zip(grid.T, SWEEPS.items(), strict=True):
            runs = [
                [
                    methods.compare(t.beats, cohorts.with_wave(t, wave).beats, method, parts)
                    for t, parts in known
                ]
                for wave in waves.values()
            ]
            upper.plot(
                list(waves), [methods.dispersion(methods.confusion(r)) for r in runs], "o-", label=name
            )
            lower.plot(list(waves), [np.median([one.rho[-3:] for one in r]) for r in runs], "o-")
            lower.set_xlabel(parameter)
    grid[0, 0].set_ylabel("dispersion")
    grid[1, 0].set_ylabel("median ρ of the last 3 components")
    grid[0, 0].legend()
    return figure


def _vectors(pairs: list[tuple[Templates, Templates]]) -> Figure:
    """The paper's figures 21 and 22: the last component's aligned vector over all records."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    for row, (name, method) in zip(figure.subplots(2, 2, sharey=True), METHODS.items(), strict=True):
        for index, title in enumerate(("clean", "with surrogate")):
            vectors = np.array([method(pair[index].beats).vectors[-1] for pair in pairs])
            row[index].boxplot(methods.align_vectors(vectors), tick_labels=methods.INDEPENDENT)
            row[index].set(title=f"{name}, {title}", ylabel="weight in the last component")
    return figure
