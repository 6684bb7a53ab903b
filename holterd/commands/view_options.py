"""The flags of the commands that show a running engine."""

import math
from enum import StrEnum
from typing import Annotated

import typer


class Style(StrEnum):
    AUTO = "auto"
    TABLE = "table"
    LINES = "lines"
    JSON = "json"
    NONE = "none"


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


Show = Annotated[
    Style,
    typer.Option(help="A live table, plain lines, or each event as JSON. auto: the table in a terminal."),
]
Seconds = Annotated[float | None, typer.Option(metavar="N", callback=positive, help="Stop after N seconds.")]
