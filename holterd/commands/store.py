"""`holterd devices`, `export`, `log`, `backup`, `prune` and `delete`. All are safe while an engine runs."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from detectors.errors import InputError
from holterd.commands import options
from holterd.commands.groups import app
from holterd.commands.options import DEFAULT_DATA
from holterd.wording import counted, duration, printable

Device = Annotated[str | None, typer.Argument(metavar="DEVICE", help="The device's id.")]


@app.command()
def devices(data: options.Data = DEFAULT_DATA, store: options.StoreUrl = None) -> None:
    """List the stored devices and their recordings."""
    from rich.console import Console
    from rich.table import Table

    from stream.store import open_store

    table = Table(
        "Device", "Recording", "Signal", "Length", "Last heard", "Patient", box=None, pad_edge=False
    )
    table.columns[0].overflow = "fold"
    with open_store(store or data) as opened:
        for latest in opened.devices():
            for info in opened.recordings(latest.device):
                leads = printable(", ".join(info.leads))
                signal = "none" if info.empty else f"{leads} at {info.fs:g} Hz"
                length = duration((info.end_sample - info.first_sample) / info.fs)
                heard = f"{datetime.fromtimestamp(info.updated):%Y-%m-%d %H:%M}" + " (ended)" * info.closed
                table.add_row(info.device, str(info.number), signal, length, heard, info.patient)
        console = Console(markup=False, emoji=False)
        if not console.is_terminal:
            console.width = 1000  # a line a recording, for grep
        console.print(table if table.rows else "No devices are stored.")
        print(f"{opened.used_bytes() / 1e6:,.1f} MB in use")


@app.command()
def export(
    device: Device = None,
    *,
    format: Annotated[
        str,
        typer.Option(
            "--format", metavar="NAME", help="wfdb, edf, csv, jsonl, fhir, events-csv or summary-csv."
        ),
    ],
    out: Annotated[str, typer.Option(metavar="PATH", help="A file, a WFDB record's name, or a folder.")],
    data: options.Data = DEFAULT_DATA,
    store: options.StoreUrl = None,
    recording: options.RecordingNumber = None,
    patient: options.PatientId = None,
    from_s: Annotated[
        float | None, typer.Option("--from", metavar="S", help="The start, in seconds from sample 0.")
    ] = None,
    to_s: Annotated[
        float | None, typer.Option("--to", metavar="S", help="The end, in seconds from sample 0.")
    ] = None,
) -> None:
    """Export signal and events for other programs. Name a stored device or a patient."""
    from holterd.export import export as write
    from stream.store import open_store

    with open_store(store or data) as opened:
        if out.endswith("/"):
            Path(out).mkdir(parents=True, exist_ok=True)
        for path in write(
            opened,
            device,
            format.lower(),
            Path(out),
            recording=recording,
            from_s=from_s,
            to_s=to_s,
            patient=patient,
        ):
            print(path)


@app.command()
def log(
    device: Device = None,
    patient: options.PatientId = None,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Only what this person did.")] = None,
    data: options.Data = DEFAULT_DATA,
    store: options.StoreUrl = None,
) -> None:
    """Print who did what and when, as CSV, newest first."""
    from holterd.files.log import log_lines
    from stream.store import open_store

    with open_store(store or data) as opened:
        for line in log_lines(opened.iter_log(device=device, patient=patient, by=by)):
            print(line, end="")


@app.command()
def backup(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    data: options.Data = DEFAULT_DATA,
    store: options.StoreUrl = None,
) -> None:
    """Copy the store as it is at one moment."""
    from stream.store import open_store

    with open_store(store or data) as opened:
        opened.backup(out)
    print(f"Backed up {sum(file.stat().st_size for file in out.iterdir()) / 1e6:,.1f} MB to {out}")


@app.command()
def prune(
    max_age_days: Annotated[
        float | None, typer.Option(metavar="N", min=0, help="Delete signal that is older than this.")
    ] = None,
    max_size_mb: Annotated[
        float | None, typer.Option(metavar="N", min=0, help="Shrink the store to this size.")
    ] = None,
    data: options.Data = DEFAULT_DATA,
    store: options.StoreUrl = None,
) -> None:
    """Delete the oldest signal and its events now. `serve` can do so as it runs."""
    from stream.store import open_store

    if max_age_days is None and max_size_mb is None:
        raise InputError("give --max-age-days, --max-size-mb or both")
    with open_store(store or data) as opened:
        before = opened.used_bytes()
        opened.prune(max_age_days=max_age_days, max_bytes=None if max_size_mb is None else max_size_mb * 1e6)
        opened.database.erase_deleted()
        print(f"{opened.used_bytes() / 1e6:,.1f} MB in use, from {before / 1e6:,.1f} MB")


@app.command()
def delete(
    device: Device = None,
    patient: options.PatientId = None,
    data: options.Data = DEFAULT_DATA,
    store: options.StoreUrl = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
) -> None:
    """Erase all that is stored of one device or one patient."""
    from stream.store import Actor, open_store

    if (device is None) == (patient is None):
        raise InputError("name either a device or a --patient")
    whom, by = device or f"patient {patient}", Actor(None, "command")
    with open_store(store or data) as opened:
        opened.choose(device, patient=patient)
        if not yes:
            typer.confirm(f"Erase every recording of {whom} for good?", abort=True)
        gone = opened.delete_device(device, by=by) if device else opened.delete_patient(patient or "", by=by)
    print(f"Erased {whom}: {counted(len(gone), 'recording')}")
