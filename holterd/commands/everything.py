"""What `holterd train` and `holterd evaluate` do when no model or measure is named."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from holterd.commands.beats import evaluate_beats
from holterd.commands.groups import evaluate, train

# In this order, since each learns from the output of those before it.
TRAINERS = ("beats.models", "rhythm", "fragmentation", "fibrosis", "conditions")


@train.callback(invoke_without_command=True)
def train_everything(
    context: typer.Context,
    out: Annotated[Path | None, typer.Option(help="Folder for the models; else the package's own.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    if context.invoked_subcommand:
        if out or seed:
            raise typer.BadParameter(f"put --out and --seed after {context.invoked_subcommand}")
        return
    from detectors.beats import shipped_networks
    from detectors.weights import SHIPPED
    from holterd.datasets import database
    from holterd.training.extras import import_torch

    database("mitdb")
    import_torch(seed)
    for name in TRAINERS:
        typer.echo(f"training {name.split('.')[0]}")
        import_module(f"holterd.training.{name}").train(out or SHIPPED, seed)
        shipped_networks.cache_clear()
    typer.echo(f"wrote every model to {out or SHIPPED}")


@evaluate.callback(invoke_without_command=True)
def evaluate_default(context: typer.Context) -> None:
    if not context.invoked_subcommand:
        evaluate_beats()
