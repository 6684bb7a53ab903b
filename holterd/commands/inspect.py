"""`holterd inspect`."""

import json
from typing import Annotated

import typer

from holterd.commands import options
from holterd.commands.groups import app
from holterd.terminal.notes import print_error


@app.command()
def inspect(
    records: options.Records,
    leads: options.Leads = None,
    fs: options.Fs = None,
    unit: options.Unit = None,
    gain: options.Gain = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a record.")] = False,
) -> None:
    """Show what is understood of a recording, and from where."""
    from detectors.errors import HolterdError
    from holterd.files.inspection import describe, survey
    from holterd.progress import progress_bar
    from simulators.readers import find_recordings, open_recording

    failed = False
    for source in find_recordings(records):
        try:
            with progress_bar("Reading") as progress:
                found = survey(open_recording(source, leads=leads, fs=fs, unit=unit, gain=gain), progress)
        except HolterdError as error:
            print_error(error)
            failed = True
        else:
            print(json.dumps(found) if as_json else describe(found))
    raise typer.Exit(int(failed))
