"""`holterd train rhythm`, and the `holterd evaluate` commands for alerts."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from holterd.commands.groups import evaluate, train
from holterd.commands.learning_options import AsJson, Out, Seed, networks_in, show
from holterd.commands.options import NetworksFolder

MEASURES = {
    "af": ("af_episodes", "AF episodes and duration on mitdb DS2."),
    "block-flutter": ("block_and_flutter", "AV block and atrial flutter on mitdb."),
    "vf": ("vf_episodes", "VF and flutter episodes and duration on vfdb and cudb."),
    "coverage": ("coverage", "Time in sustained VT or VF that is under a high alert, on vfdb and cudb."),
    "recovery": ("recovery", "Seconds from the end of sustained VT or VF to the clearing of its alert."),
    "latency": ("latency", "Seconds from onset to alert for asystole, VF and VT."),
    "false-alerts": ("false_alerts", "False high-priority alerts on mitdb, svdb and nstdb."),
    "challenge-2015": ("challenge_2015", "True and false ICU alarms of the 2015 Challenge."),
    "challenge-2017": ("challenge_2017", "AF in the handheld strips of the 2017 Challenge."),
}
WEARABLES = "False alerts and labels on healthy people who move, and true arrhythmias under their motion."
FOLDS_HELP = (
    "Cross-validate: judge each record by VF and AF networks trained without it. They are kept in this "
    "folder, and trained first if it lacks them."
)
SEEN = "The networks were trained on these records, but for DS2 and wearables: --folds DIR cross-validates."


@train.command("rhythm")
def train_rhythm(out: Out = None, seed: Seed = 0) -> None:
    """The VF network, its backstop, the P-wave finder and the AF network."""
    from holterd.research.training.rebuild import rebuild

    show(rebuild(["vf", "backstop", "p_waves", "af"], out, seed))


def _command(names: list[str]) -> Callable[..., None]:
    def command(
        folds: Annotated[Path | None, typer.Option(help=FOLDS_HELP, metavar="DIR")] = None,
        as_json: AsJson = False,
        networks: NetworksFolder = None,
    ) -> None:
        from holterd.research.evaluation.rhythm import measures, wearables
        from holterd.research.evaluation.rhythm.runner import Runner
        from holterd.research.evaluation.tables import keyed_table

        models = networks_in(networks)
        if folds:
            from holterd.research.training.rhythm.folds import train_folds

            train_folds(folds, models)
        elif names != ["af"]:
            typer.echo(SEEN, err=True)
        runner = Runner(folds, models)
        known = {name: (getattr(measures, measure), title) for name, (measure, title) in MEASURES.items()}
        known["wearables"] = (wearables.wearables, WEARABLES)
        tables = {name: known[name][0](runner) for name in names}
        if as_json:
            typer.echo(json.dumps(tables, indent=2))
        else:
            show(keyed_table(rows, known[name][1]) for name, rows in tables.items())

    return command


evaluate.command("alerts", help="Every figure for alerts.")(_command(list(MEASURES)))
evaluate.command("wearables", help=WEARABLES)(_command(["wearables"]))
for _name, (_, _help) in MEASURES.items():
    evaluate.command(_name, help=_help)(_command([_name]))
