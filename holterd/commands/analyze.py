"""`holterd analyze`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from holterd.commands import options
from holterd.commands.groups import app
from holterd.terminal.notes import print_error, print_warnings
from holterd.wording import LABEL_NAMES, duration, tally, with_interval

if TYPE_CHECKING:
    from holterd.files.analysis import Outcome


@app.command()
def analyze(
    records: options.Records,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the events, annotations and summary.csv.")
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
    """Find the beats, scores and alerts of files. No broker is needed."""
    from holterd.files import analysis, cohort
    from holterd.progress import progress_bar
    from simulators.readers import find_recordings

    settings = analysis.read_options(
        options.settings_from(config), model, networks, leads=leads, fs=fs, unit=unit, gain=gain
    )
    outcomes = []
    try:
        with progress_bar("Analyzing") as progress:
            for outcome in analysis.analyze(find_recordings(records), out, settings, jobs, progress):
                outcomes.append(outcome)
                if outcome.error:
                    print_error(outcome.error)
                else:
                    print_warnings(outcome.source, outcome.warnings)
                    print(_line(outcome), flush=True)
    finally:
        cohort.add_rows(out, outcomes)
    raise typer.Exit(int(any(outcome.error for outcome in outcomes)))


def _line(outcome: "Outcome") -> str:
    row: dict[str, Any] = dict(outcome.figures or {})
    labels = Counter({label: row[f"{label.lower()}_beats"] for label in LABEL_NAMES})
    scores = "".join(
        f"{name} {with_interval(row[name], (row[f'{name}_low'], row[f'{name}_high']), minutes)}, "
        for name in ("fragmentation", "fibrosis")
        if (minutes := row[f"{name}_minutes"])
    )
    alerts = ", ".join(f"{count} {kind}" for kind, count in outcome.alerts.most_common())
    return (
        f"{outcome.source}: {duration(row['duration_s'])}, {tally(labels)}, {scores}"
        f"{f'alerts: {alerts}' if alerts else 'no alerts'} -> {outcome.events_path}"
    )
