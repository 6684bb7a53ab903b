"""The flags of every command that opens a store."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DATA = Path("holterd-data")

Data = Annotated[Path, typer.Option("--data", metavar="DIR", help="The folder of the store.")]
StoreUrl = Annotated[
    str | None,
    typer.Option(
        "--store", metavar="URL", envvar="HOLTERD_STORE", help="postgresql://..., in place of --data."
    ),
]
Number = Annotated[
    int | None,
    typer.Option("--recording", metavar="N", help="One recording, as `holterd devices` numbers them."),
]
