"""What `holterd train` and `holterd evaluate` do when no model or measure is named."""

import typer

from holterd.commands.beats import evaluate_beats
from holterd.commands.groups import evaluate, train
from holterd.commands.learning_options import Out, Seed, show
from holterd.commands.options import NetworksFolder


@train.callback(invoke_without_command=True)
def train_everything(context: typer.Context, out: Out = None, seed: Seed = 0) -> None:
    if context.invoked_subcommand:
        if out or seed:
            raise typer.BadParameter(f"put --out and --seed after {context.invoked_subcommand}")
        return
    from holterd.research.training.chain import RECIPES
    from holterd.research.training.rebuild import rebuild

    show(rebuild(list(RECIPES), out, seed))


@evaluate.callback(invoke_without_command=True)
def evaluate_default(context: typer.Context, networks: NetworksFolder = None) -> None:
    if not context.invoked_subcommand:
        evaluate_beats(networks=networks)
    elif networks:
        raise typer.BadParameter(f"put --networks after {context.invoked_subcommand}")
