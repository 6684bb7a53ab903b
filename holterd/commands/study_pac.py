"""`holterd study pac`."""

from pathlib import Path
from typing import Annotated

import typer

from holterd.commands.groups import study


@study.command("pac")
def pac(
    trees: Annotated[int, typer.Option(min=1, help="Trees a forest.")] = 500,
    folds: Annotated[int, typer.Option(min=2, help="Folds, split by patient.")] = 10,
    beats_per_class: Annotated[int, typer.Option(min=10, help="Most training beats of a class.")] = 10_000,
    records: Annotated[int | None, typer.Option(min=2, help="Use only the first N records.")] = None,
    variance_rule: Annotated[bool, typer.Option(help="Drop features with variance under 0.05.")] = False,
    live: Annotated[bool, typer.Option(help="Also cross-validate the live engine.")] = True,
    networks: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the live engine's fold networks here, or reuse them."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    jobs: Annotated[int, typer.Option(min=1, help="Cores for the forest.")] = 1,
) -> None:
    """The PAC paper's random forest on svdb, beside its published figures and the live engine."""
    from tempfile import TemporaryDirectory

    from holterd.datasets import record_names
    from holterd.studies import pac

    design = pac.Design(trees, folds, beats_per_class, variance_rule, seed, jobs)
    names = record_names("svdb")[:records]
    with TemporaryDirectory() as scratch:
        folder = (networks or Path(scratch)) if live else None
        typer.echo(pac.run(names, design, folder, lambda line: typer.echo(line, err=True)))
