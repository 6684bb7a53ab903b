"""What `holterd train`, `evaluate` and `study` have in common."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path | None, typer.Option(help="Folder for the models; else the package's own.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


def show(parts: Iterable[str]) -> None:
    """Print each part as soon as it is known."""
    for part in parts:
        typer.echo(part)
