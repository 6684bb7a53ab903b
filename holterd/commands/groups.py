"""The command groups that the other modules here add to."""

from importlib.metadata import version
from typing import Annotated

import typer

app = typer.Typer(
    help="A streaming ECG engine. Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
data = typer.Typer(help="Build or check HOLTERD_DATA, the folder of public recordings.", no_args_is_help=True)
train = typer.Typer(
    help="Train the models from HOLTERD_DATA. Without a command it trains them all, in order."
)
evaluate = typer.Typer(
    help="Measure the engine against reference labels. Without a command it measures beats on mitdb DS2."
)
study = typer.Typer(help="Reproduce a paper on public data.", no_args_is_help=True)

app.add_typer(data, name="data")
app.add_typer(train, name="train")
app.add_typer(evaluate, name="evaluate")
app.add_typer(study, name="study")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"holterd {version('holterd')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the release.")
    ] = False,
) -> None:
    pass
