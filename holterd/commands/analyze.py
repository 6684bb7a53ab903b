"""`holterd analyze`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from holterd.commands import options
from holterd.commands.groups import app
from holterd.terminal.notes import print_error, print_warnings
from holterd.wording import duration, tally, with_interval

if TYPE_CHECKING:
    from holterd.files.analysis import Outcome


@app.command()
def analyze(
    records: options.Records,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Gets <name>.jsonl and <name>.hd for each record.")
    ],
    leads: options.Leads = None,
    fs: options.Fs = None,
    unit: options.Unit = None,
    gain: options.Gain = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="Records to work on at once.")] = 1,
    config: options.Config = None,
    model: options.Models = None,
    networks: options.NetworksFolder = None,
) -> None:
    """Find the beats, scores and alerts of recordings, with no broker."""
    from holterd.files import analysis
    from holterd.progress import progress_bar
    from simulators.readers import find_recordings

    settings = analysis.read_options(
        options.settings_from(config), model, networks, leads=leads, fs=fs, unit=unit, gain=gain
    )
    failed = False
    with progress_bar("Analyzing") as progress:
        for outcome in analysis.analyze(find_recordings(records), out, settings, jobs, progress):
            if outcome.error:
                print_error(outcome.error)
                failed = True
            else:
                print_warnings(outcome.source, outcome.warnings)
                print(_summary(outcome), flush=True)
    raise typer.Exit(int(failed))


def _summary(outcome: "Outcome") -> str:
    from detectors.scores.summary import summarize_scores

    summary = summarize_scores(outcome.scores).items()
    scores = "".join(f"{name} {with_interval(each)}, " for name, each in summary if each["quiet_minutes"])
    alerts = ", ".join(f"{count} {kind}" for kind, count in outcome.alerts.most_common())
    return (
        f"{outcome.source}: {duration(outcome.duration_s)}, {tally(outcome.labels)}, {scores}"
        f"{f'alerts: {alerts}' if alerts else 'no alerts'} -> {outcome.events_path}"
    )
