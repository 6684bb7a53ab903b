"""`holterd report`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from detectors.errors import InputError
from holterd.commands import options
from holterd.commands.groups import app
from holterd.commands.options import DEFAULT_DATA
from holterd.terminal.notes import print_warnings

if TYPE_CHECKING:
    from holterd.report import Format

FORMATS: "dict[str, Format]" = {".pdf": "pdf", ".html": "html", ".htm": "html"}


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
    leads: options.Leads = None,
    fs: options.Fs = None,
    unit: options.Unit = None,
    gain: options.Gain = None,
    config: options.Config = None,
    model: options.Models = None,
    networks: options.NetworksFolder = None,
) -> None:
    """Write a Holter report of a file or of a stored device."""
    if out.suffix.lower() not in FORMATS:
        raise InputError(f"--out must end in .pdf or .html, not {out.name!r}")
    if source is None and patient is None:
        raise InputError("name a recording's file, a device or a --patient")
    from holterd.files.analysis import compile_once, read_options
    from holterd.progress import progress_bar
    from holterd.report import render
    from holterd.report.subject import from_recording, from_store
    from simulators.readers import open_recording
    from stream.store import open_store

    out.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        if source is None or _is_device(
            source,
            store_given=bool(data or number or patient),
            store_exists=bool(store) or DEFAULT_DATA.is_dir(),
        ):
            opened = stack.enter_context(open_store(store or data or DEFAULT_DATA))
            subject = from_store(opened, opened.last_with_signal(source, number, patient))
        else:
            recording = open_recording(source, leads=leads, fs=fs, unit=unit, gain=gain)
            settings = read_options(options.settings_from(config), model, networks)
            compile_once()
            with progress_bar("Analyzing") as progress:
                subject = from_recording(recording, settings, progress)
            print_warnings(recording.source, recording.warnings)
        out.write_bytes(render(subject, FORMATS[out.suffix.lower()], reviewer=reviewed_by))
    print(out)


def _is_device(source: str, *, store_given: bool, store_exists: bool) -> bool:
    """A name that could be either is a device if a store was asked for, and else a file if there is one."""
    from simulators.readers.names import device_id, header_of

    is_file = Path(source).is_file() or header_of(Path(source)) is not None
    return source == device_id(source) and source != "-" and (store_given or (store_exists and not is_file))
