"""`holterd train`, `evaluate` and `study` for the fragmentation and fibrosis scores."""

from pathlib import Path
from typing import Annotated

import typer

from holterd.commands.groups import evaluate, study, train
from holterd.commands.learning_options import RecordsOfEachSet, Seed, networks_in, show
from holterd.commands.options import NetworksFolder

Labels = Annotated[
    Path | None,
    typer.Option(help="Train on your own recordings: a CSV with record, patient and label (0 or 1)."),
]
ModelOut = Annotated[
    Path | None,
    typer.Option(
        help="Folder [default: the shipped models']. With --labels: a folder or .npz file [default: .]."
    ),
]
Figures = Annotated[Path, typer.Option(help="Folder for the figures.")]
Records = Annotated[int | None, typer.Option(min=20, help="Use only the first N records.")]
Repeats = Annotated[int, typer.Option(min=1, help="Random splits into 70% and 30% of the patients.")]


def _train(score: str, labels: Path | None, out: Path | None, seed: int) -> None:
    if labels is None:
        from holterd.research.training.rebuild import rebuild

        show(rebuild([score], out, seed))
    else:
        from holterd.research.training.scores.own import train_own

        out = out or Path()
        train_own(score, labels, out if out.suffix == ".npz" else out / f"{score}.npz", seed, typer.echo)


@train.command("fragmentation")
def train_fragmentation(labels: Labels = None, out: ModelOut = None, seed: Seed = 0) -> None:
    """The fragmentation score: on real and made notches, or on your reviewed recordings."""
    _train("fragmentation", labels, out, seed)


@train.command("fibrosis")
def train_fibrosis(labels: Labels = None, out: ModelOut = None, seed: Seed = 0) -> None:
    """The fibrosis score: on PTB-XL's old infarcts, or on your MRI-labelled recordings."""
    _train("fibrosis", labels, out, seed)


@evaluate.command("fragmentation")
def evaluate_fragmentation(
    out: Figures = Path("figures"),
    draws: Annotated[int, typer.Option(min=1, help="Surrogates of each kind for each ECG.")] = 6,
    records: Annotated[int | None, typer.Option(min=2, help="Use only N records of each source.")] = None,
    seed: Seed = 0,
    networks: NetworksFolder = None,
) -> None:
    """Real notches by sampling rate, the papers' surrogates by amplitude, and artefacts."""
    from holterd.research.evaluation.scores import fragmentation, notches

    models = networks_in(networks)
    show(notches.evaluate(models, records, seed))
    show(fragmentation.evaluate(models, out, draws, records, seed))


@evaluate.command("fibrosis")
def evaluate_fibrosis(records: Records = None, networks: NetworksFolder = None) -> None:
    """Old infarcts against none on PTB-XL fold 9, for each set of leads."""
    from holterd.research.evaluation.scores import fibrosis

    show(fibrosis.evaluate(networks_in(networks), records))


@evaluate.command("repeatability")
def evaluate_repeatability(
    records: Annotated[int | None, typer.Option(min=2, help="Use only N records of DS1 and of DS2.")] = None,
    networks: NetworksFolder = None,
) -> None:
    """Both scores from minute to minute on mitdb, their alerts, and fibrosis on changed leads."""
    from holterd.research.evaluation.scores import repeatability

    show(repeatability.evaluate(networks_in(networks), records))


@evaluate.command("volunteers")
def evaluate_volunteers(records: RecordsOfEachSet = None, networks: NetworksFolder = None) -> None:
    """Both scores of healthy people in chest belts, shirts and electrodes."""
    from holterd.research.evaluation.scores import volunteers

    show(volunteers.evaluate(networks_in(networks), records))


@study.command("fragmentation-1")
def study_decompositions(out: Figures = Path("figures"), records: Records = None, seed: Seed = 0) -> None:
    """How far PCA and ICA magnify a surrogate wave, on 12, 8 and 2 leads."""
    from holterd.research.studies.scores import decompositions

    show(decompositions.run(out, records, seed))


@study.command("fragmentation-2")
def study_classifiers(
    out: Figures = Path("figures"), records: Records = None, repeats: Repeats = 3, seed: Seed = 0
) -> None:
    """Linear and non-linear classifiers of fragmentation and fibrosis, on 12, 8 and 2 leads."""
    from holterd.research.studies.scores import classifiers

    show(classifiers.run(out, records, repeats, seed))


@study.command("fibrosis")
def study_fibrosis(
    out: Figures = Path("figures"), records: Records = None, repeats: Repeats = 5, seed: Seed = 0
) -> None:
    """Regional PCA and ICA with ranked statistics and a linear SVM, on 12, 8 and 2 leads."""
    from holterd.research.studies.scores import fibrosis

    show(fibrosis.run(out, records, repeats, seed))
