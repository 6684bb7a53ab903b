"""The options and messages of every command that reads recordings."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

Records = Annotated[
    list[str],
    typer.Argument(
        metavar="RECORD...", help="Files, folders, records such as mitdb/100, or - for standard input."
    ),
]
Leads = Annotated[
    str | None, typer.Option("--leads", metavar="A,B", help="One or two channels, by name or number from 1.")
]
Fs = Annotated[
    float | None, typer.Option("--fs", metavar="HZ", help="Sampling rate, if the file does not tell.")
]
Unit = Annotated[
    str | None, typer.Option("--unit", metavar="U", help="mV, uV, V or counts, if the file does not tell.")
]
Gain = Annotated[float | None, typer.Option("--gain", metavar="N", help="Counts per mV, for raw counts.")]
Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Alert settings and models, as `serve` takes them."),
]
Models = Annotated[
    list[Path] | None, typer.Option("--model", metavar="FILE", help="A score model of your own. Repeatable.")
]


def print_error(message: object) -> None:
    print("holterd:", " ".join(str(message).splitlines()), file=sys.stderr)


def print_warnings(source: str, warnings: Iterable[str]) -> None:
    for warning in warnings:
        print_error(f"warning: {source}: {warning}")
