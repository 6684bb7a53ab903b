"""What `holterd train`, `evaluate` and `study` have in common."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from detectors.runtime.weights import Networks

Out = Annotated[
    Path | None, typer.Option(help="The folder for the models. Without it, the shipped ones are replaced.")
]
RecordsOfEachSet = Annotated[int | None, typer.Option(min=1, help="Use only N records of each set.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, metavar="N", help="The random seed.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


def networks_in(folder: Path | None) -> "Networks":
    """The models of --networks, or the shipped ones."""
    from detectors.runtime.weights import Networks

    return Networks(folder)


def show(parts: Iterable[str]) -> None:
    """Print each part as soon as it is known."""
    for part in parts:
        typer.echo(part)
