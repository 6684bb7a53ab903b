"""`holterd train`, `evaluate` and `study` for the intervals and the condition screen."""

from typing import Annotated

import typer

from holterd.commands.groups import evaluate, study, train
from holterd.commands.learning_options import Out, RecordsOfEachSet, Seed, networks_in, show
from holterd.commands.options import NetworksFolder

Leads = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B", help="One or two of I, II, V1, V5 and ECG (lead I, unnamed). May be repeated."
    ),
]
Every = Annotated[
    int, typer.Option(min=1, max=50, metavar="N", help="Use only every Nth ECG, for a quick look.")
]


def _lead_sets(texts: list[str]) -> list[tuple[str, ...]]:
    from holterd.research.evaluation.conditions.ecgs import parse_leads

    return [parse_leads(text) for text in texts]


@train.command("conditions")
def train_conditions(out: Out = None, seed: Seed = 0) -> None:
    """The wave finder on ludb, and the condition screen on PTB-XL folds 1 to 8."""
    from holterd.research.training.rebuild import rebuild

    show(rebuild(["waves", "conditions"], out, seed))


@evaluate.command("conditions")
def evaluate_conditions(leads: Leads = None, every: Every = 1, networks: NetworksFolder = None) -> None:
    """The screen on PTB-XL fold 9 and on other hospitals, by default with leads I and II."""
    from holterd.research.evaluation.conditions import screen

    show(screen.evaluate(_lead_sets(leads or ["I,II"]), networks_in(networks), every))


@evaluate.command("findings")
def evaluate_findings(records: RecordsOfEachSet = None, networks: NetworksFolder = None) -> None:
    """The side of a block and the QTc on mitdb, and the findings of healthy volunteers."""
    from holterd.research.evaluation.conditions import holter

    show(holter.evaluate(networks_in(networks), records))


@evaluate.command("intervals")
def evaluate_intervals(
    leads: Leads = None,
    folds: Annotated[
        int | None, typer.Option(min=2, max=10, help="Cross-validate by record. Needs the train extra.")
    ] = None,
    every: Annotated[int, typer.Option(min=1, max=15, metavar="N", help="Use only every Nth record.")] = 1,
    seed: Seed = 0,
    networks: NetworksFolder = None,
) -> None:
    """PR, QRS and QT against ludb's wave boundaries, by default with leads I and II."""
    from holterd.research.datasets import record_names
    from holterd.research.evaluation.conditions import intervals
    from holterd.research.training.conditions.waves import train_folds

    lead_sets, records = _lead_sets(leads or ["I,II"]), record_names("ludb")[::every]
    models = networks_in(networks)
    delineators = train_folds(records, folds, models, seed) if folds else ()
    show(intervals.evaluate(records, lead_sets, models, delineators))


@study.command("conditions")
def study_conditions(
    leads: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="One or two of I, II, V1 and V5. May be repeated [default: six sets]."
        ),
    ] = None,
    every: Every = 1,
    seed: Seed = 0,
) -> None:
    """The paper's screen from few leads, rebuilt and measured beside holterd's."""
    from detectors.errors import InputError
    from holterd.research.evaluation.conditions.ecgs import UNNAMED
    from holterd.research.studies.conditions import study as paper

    lead_sets = _lead_sets(leads or []) or list(paper.LEAD_SETS)
    if any(UNNAMED in each for each in lead_sets):
        raise InputError("the paper's method needs named leads: I, II, V1 or V5")
    show(paper.study(lead_sets, every, seed))
