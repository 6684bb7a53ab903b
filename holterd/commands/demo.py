"""`holterd demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from holterd.commands import options
from holterd.commands.groups import app
from holterd.commands.options import Style
from holterd.terminal.notes import print_error, print_warnings

if TYPE_CHECKING:
    from holterd.replay.lineup import Source

Port = Annotated[
    int, typer.Option(metavar="PORT", min=0, max=65535, help="A free port is used if this is taken, or is 0.")
]


@app.command()
def demo(
    records: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RECORD]...", help="Recordings or scenarios, in place of synthetic patients."
        ),
    ] = None,
    seconds: options.Seconds = None,
    show: options.Show = Style.AUTO,
    web: Annotated[bool, typer.Option(help="Serve the station.")] = True,
    mqtt_port: Port = 1883,
    web_port: Port = 8080,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the store here afterwards.")] = None,
    leads: options.Leads = None,
    fs: options.Fs = None,
    unit: options.Unit = None,
    gain: options.Gain = None,
) -> None:
    """Try holterd on synthetic patients. One process runs a broker, the engine and the web station."""
    from holterd.loops import run_client
    from holterd.replay.lineup import Source, open_sources
    from holterd.startup import compile_engine
    from simulators.patients import HEAD_START_S, PATIENTS, endless_patient

    if records:
        sources = open_sources(records, leads=leads, fs=fs, unit=unit, gain=gain)
    else:
        sources = [Source(endless_patient(name), None, True, about) for name, (about, _) in PATIENTS.items()]
    for source in sources:
        print_warnings(source.recording.source, source.recording.warnings)
    head_start_s = 0 if records else HEAD_START_S
    compile_engine()
    run_client(_demo(sources, head_start_s, seconds, show, data, mqtt_port, web_port if web else None))


async def _demo(
    sources: list["Source"],
    head_start_s: float,
    seconds: float | None,
    style: Style,
    data: Path | None,
    mqtt_port: int,
    web_port: int | None,
) -> None:
    import asyncio
    from datetime import UTC, datetime, timedelta

    from holterd.replay.lineup import Playback, line_up
    from holterd.replay.local import local_engine
    from holterd.replay.playing import Performance

    async with local_engine(data, mqtt_port, web_port) as engine:
        start = datetime.now(UTC) - timedelta(seconds=head_start_s)
        performance = Performance(line_up(sources, Playback(start=start, head_start_s=head_start_s)))
        station = f"station {engine.station_url}  " if engine.station_url else ""
        heading = [f"holterd demo: {station}broker {engine.broker}"]
        if seconds:
            asyncio.get_running_loop().call_later(seconds, performance.stop)
        await performance.run(engine.broker, style, heading, linger=bool(station))
    for line in performance.summary():
        typer.echo(line, err=style is Style.JSON)
    for failure in performance.failures:
        print_error(failure)
    if performance.failures:
        raise typer.Exit(1)
