"""`holterd train beats` and `holterd evaluate beats`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from holterd.commands.groups import evaluate, train

SETS_HELP = "DS2, DS1, mitdb (both), paced, a database such as svdb or nstdb, or a record with .atr labels."
FOLDS_HELP = (
    "Cross-validate: judge each training record by networks trained without its patient. They are kept in "
    "this folder, and trained first if it lacks them."
)
SEEN = "The shipped networks were trained on DS1, the paced records and svdb: --folds DIR cross-validates."
COLUMNS = ("beats", "QRS Se", "QRS +P", "V Se", "V +P", "S Se", "S +P")


@train.command("beats")
def train_beats(
    out: Annotated[Path | None, typer.Option(help="Folder for the models; else the package's own.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    folds: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also train the networks for cross-validation.")
    ] = None,
) -> None:
    """The R-peak check and the beat labeller."""
    from detectors.weights import SHIPPED
    from holterd.training.beats import models

    models.train(out or SHIPPED, seed, folds=folds)
    typer.echo(f"wrote peaks.npz and labels.npz to {out or SHIPPED}")


@evaluate.command("beats")
def evaluate_beats(
    sets: Annotated[list[str] | None, typer.Argument(help=SETS_HELP, show_default="DS2")] = None,
    folds: Annotated[Path | None, typer.Option(help=FOLDS_HELP, metavar="DIR")] = None,
    lead: Annotated[int | None, typer.Option(min=0, help="Use this one lead, counted from 0.")] = None,
    reviewed: Annotated[bool, typer.Option("--reviewed", help="Correct the first five minutes.")] = False,
    worst: Annotated[int, typer.Option(min=0, help="How many of the worst records to list.")] = 5,
    strips: Annotated[Path | None, typer.Option(metavar="DIR", help="Draw their errors here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
) -> None:
    """Beats and labels by EC57: each record, gross, and the median record."""
    from collections import Counter

    from holterd.evaluation import beats

    if folds:
        beats.train_folds(folds)
    elif {"DS1", "mitdb", "paced", "svdb", "nstdb"} & set(sets or ()):
        typer.echo(SEEN, err=True)
    summaries = {}
    for name in sets or ["DS2"]:
        results = list(beats.evaluate(beats.records_of(name), folds=folds, lead=lead, reviewed=reviewed))
        summaries[name] = rows = beats.summary(results)
        lines = [f"{name:<16}" + "".join(f"{column:>9}" for column in COLUMNS)]
        for record, row in rows.items():
            lines.append(f"{record:<16}" + "".join(f"{'-' if v is None else v:>9}" for v in row.values()))
        bands = (f"{said:.3f}: {right:.3f} of {count}" for said, right, count in beats.calibration(results))
        lines += ["", "Confidence, and the share right: " + "; ".join(bands)]
        lines.append("Worst records (reference>found, O for no beat):")
        for result in sorted(results, key=lambda result: -beats.errors(result.pairs).sum())[:worst]:
            wrong = beats.errors(result.pairs)
            kinds = Counter(
                map(">".join, zip(result.pairs.expected[wrong], result.pairs.found[wrong], strict=True))
            )
            lines.append(
                f"  {result.record}: " + (", ".join(f"{n} {k}" for k, n in kinds.most_common(5)) or "none")
            )
            if strips and kinds:
                from holterd.evaluation.error_strips import draw_errors

                picture = strips / f"{'-'.join(Path(result.record).parts[-2:])}.png"
                draw_errors(result, picture)
                lines[-1] += f" ({picture})"
        if not as_json:
            typer.echo("\n".join(lines) + "\n")
    if as_json:
        typer.echo(json.dumps(summaries))
