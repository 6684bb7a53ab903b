"""`holterd train rhythm`, and the `holterd evaluate` commands for alerts."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from holterd.commands.groups import evaluate, train

MEASURES = {
    "af": ("af_episodes", "AF episodes and duration on mitdb DS2."),
    "vf": ("vf_episodes", "VF and flutter episodes and duration on vfdb and cudb."),
    "latency": ("latency", "Seconds from onset to alert for asystole, VF and VT."),
    "false-alerts": ("false_alerts", "False high-priority alerts on mitdb, svdb and nstdb."),
    "challenge-2015": ("challenge_2015", "True and false ICU alarms of the 2015 Challenge."),
    "challenge-2017": ("challenge_2017", "AF in the handheld strips of the 2017 Challenge."),
}
FOLDS_HELP = (
    "Cross-validate: judge each record by VF and AF networks trained without it. They are kept in this "
    "folder, and trained first if it lacks them."
)
SEEN = "The shipped networks were trained on these records, but for mitdb DS2: --folds DIR cross-validates."


@train.command("rhythm")
def train_rhythm(
    out: Annotated[Path | None, typer.Option(help="Folder for the models; else the package's own.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """The VF and AF networks."""
    from detectors.weights import SHIPPED
    from holterd.training import rhythm

    rhythm.train(out or SHIPPED, seed)
    typer.echo(f"wrote vf.npz and af.npz to {out or SHIPPED}")


def _command(names: list[str]) -> Callable[..., None]:
    def command(
        folds: Annotated[Path | None, typer.Option(help=FOLDS_HELP, metavar="DIR")] = None,
        as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    ) -> None:
        from holterd.evaluation.rhythm import measures
        from holterd.evaluation.rhythm.runner import Runner, train_folds

        if folds:
            train_folds(folds)
        elif names != ["af"]:
            typer.echo(SEEN, err=True)
        runner = Runner(folds)
        tables = {name: getattr(measures, MEASURES[name][0])(runner) for name in names}
        if as_json:
            typer.echo(json.dumps(tables, indent=2))
        else:
            typer.echo("\n\n".join(f"{MEASURES[name][1]}\n{_table(rows)}" for name, rows in tables.items()))

    return command


def _table(rows: list[dict[str, object]]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = [columns, *(["-" if row.get(key) is None else str(row[key]) for key in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


evaluate.command("alerts", help="Every figure for alerts.")(_command(list(MEASURES)))
for _name, (_, _help) in MEASURES.items():
    evaluate.command(_name, help=_help)(_command([_name]))
