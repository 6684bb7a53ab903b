"""`holterd report`."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from detectors.errors import InputError
from holterd.commands import options
from holterd.commands.groups import app
from holterd.commands.options import DEFAULT_DATA
from holterd.terminal.notes import print_warnings


@app.command()
def report(
    source: Annotated[
        str | None,
        typer.Argument(metavar="RECORD_OR_DEVICE", help="A recording's file, or a device in the store."),
    ] = None,
    *,
    out: Annotated[Path, typer.Option(metavar="FILE.pdf|FILE.html", help="Where the report goes.")],
    patient: options.PatientId = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder of the store.")] = None,
    store: options.StoreUrl = None,
    number: options.RecordingNumber = None,
    reviewed_by: Annotated[
        str | None, typer.Option(metavar="NAME", help="State that this person has reviewed the recording.")
    ] = None,
    annotations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Corrected beats: a WFDB annotation file or a CSV.")
    ] = None,
    diary: Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV of times and symptoms.")] = None,
    full_disclosure: Annotated[
        bool, typer.Option("--full-disclosure", help="Add all of the first lead's signal.")
    ] = False,
    patient_name: Annotated[
        str | None, typer.Option(metavar="NAME", help="The patient's name, in place of the recorded one.")
    ] = None,
    patient_id: Annotated[
        str | None, typer.Option(metavar="ID", help="The patient's id, in place of the recorded one.")
    ] = None,
    birth_date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The patient's date of birth."),
    ] = None,
    indication: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Why the recording was made.")
    ] = None,
    interpretation: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The reader's conclusions.")
    ] = None,
    signed_by: Annotated[
        str | None, typer.Option(metavar="NAME", help="Sign the report in this name.")
    ] = None,
    leads: options.Leads = None,
    fs: options.Fs = None,
    unit: options.Unit = None,
    gain: options.Gain = None,
    config: options.Config = None,
    model: options.Models = None,
    networks: options.NetworksFolder = None,
) -> None:
    """Write a Holter report of a file or of a stored device."""
    from holterd.report import format_of, save_report

    format_of(out, "--out")
    if source is None and patient is None:
        raise InputError("name a recording's file, a device or a --patient")
    from holterd.files.analysis import compile_once, from_recording, read_options
    from holterd.files.reviewed import Additions
    from holterd.progress import progress_bar
    from holterd.summary.gathering import from_store, written_on
    from holterd.summary.summary import Summary
    from simulators.readers import open_recording
    from stream.store import open_store

    with ExitStack() as stack:
        if source is None or _is_device(
            source,
            store_given=bool(data or number or patient),
            store_exists=bool(store) or DEFAULT_DATA.is_dir(),
        ):
            opened = stack.enter_context(open_store(store or data or DEFAULT_DATA))
            subject = from_store(opened, opened.last_with_signal(source, number, patient))
            additions = Additions(annotations, diary, subject.fs)
        elif patient is not None:
            raise InputError(
                "--patient chooses a stored recording: for a file, give --patient-name or --patient-id"
            )
        else:
            recording = open_recording(source, leads=leads, fs=fs, unit=unit, gain=gain)
            if recording.live:
                raise InputError(
                    f"{recording.source}: a report reads its recording twice, so save it to a file first"
                )
            additions = Additions(annotations, diary, recording.fs)
            settings = read_options(options.settings_from(config), model, networks)
            compile_once()
            with progress_bar("Analyzing") as progress:
                subject = from_recording(recording, settings, progress)
            print_warnings(recording.source, recording.warnings)
        subject = written_on(
            additions.added_to(subject),
            patient_name=patient_name,
            patient_id=patient_id,
            birth_date=birth_date and birth_date.date(),
            indication=indication,
            interpretation=interpretation,
            signed_by=signed_by,
        )
        print_warnings(
            str(out), save_report(Summary(subject), out, reviewer=reviewed_by, full=full_disclosure)
        )
    print(out)


def _is_device(source: str, *, store_given: bool, store_exists: bool) -> bool:
    """A name that could be either is a device if a store was asked for, and else a file if there is one."""
    from simulators.readers.names import device_id, header_of

    is_file = Path(source).is_file() or header_of(Path(source)) is not None
    return source == device_id(source) and source != "-" and (store_given or (store_exists and not is_file))
