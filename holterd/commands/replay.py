"""`holterd replay` and `holterd scenarios`."""

import math
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from detectors.errors import InputError
from holterd.commands import options
from holterd.commands.groups import app
from holterd.commands.options import Style, broker_from
from holterd.terminal.notes import note, print_error, print_warnings

if TYPE_CHECKING:
    from holterd.replay.playing import Performance
    from stream.mqtt.broker import Broker
    from stream.settings import Settings

RECORDS_HELP = (
    "Files, folders, records such as mitdb/100, - for standard input, scenario files (.toml) or "
    "scenario:NAME. With --data, devices of that store."
)


@app.command()
def replay(
    records: Annotated[list[str], typer.Argument(metavar="RECORD...", help=RECORDS_HELP)],
    broker: options.BrokerUrl = None,
    speed: Annotated[
        str | None, typer.Option(metavar="1|N|max", help="A multiple of real time, by default 1; or max.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="ID", help="The device id. Default: the record's name.")
    ] = None,
    devices: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Play the records as N devices.")
    ] = None,
    local: Annotated[bool, typer.Option("--local", help="Run its own broker and engine.")] = False,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Settings for --local, as `serve` takes them.")
    ] = None,
    show: options.Show = Style.AUTO,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="N", callback=options.positive, help="Send only the first N seconds."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="now|ISO", help="The time of the first sample.")
    ] = None,
    packet_s: Annotated[
        float | None,
        typer.Option(
            metavar="S", max=60, callback=options.positive, help="Seconds of signal in each packet."
        ),
    ] = None,
    binary: Annotated[bool, typer.Option("--binary", help="Send binary packets, not JSON.")] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Replace a scenario's random seed.")
    ] = None,
    data: Annotated[
        str | None, typer.Option("--data", "--store", metavar="DIR|URL", help="Replay from this store.")
    ] = None,
    recording: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Which stored recording. Default: the latest.")
    ] = None,
    leads: options.Leads = None,
    fs: options.Fs = None,
    unit: options.Unit = None,
    gain: options.Gain = None,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
) -> None:
    """Play recordings or scenarios over MQTT. It shows the beats, scores and alerts that come back.

    Without --broker it uses the one on 127.0.0.1:1883, or runs an engine of its own if there is none.
    It exits with 1 if a scenario's expectations are not met.
    """
    from contextlib import ExitStack

    from holterd.replay import lineup
    from holterd.replay.playing import Performance

    playback = lineup.Playback(_speed(speed), device, devices, seconds, packet_s, _start(start), binary)
    if recording and not data:
        raise InputError("--recording needs --data")
    if config and not local:
        raise InputError("--config is for the engine of --local: another engine has its own settings")
    settings = options.settings_from(config)
    address = None if local else broker_from(broker, username, password_file, ca_file, cert_file, key_file)
    with ExitStack() as stack:
        if data:
            sources = stack.enter_context(lineup.stored_sources(data, records, recording))
        else:
            sources = lineup.open_sources(records, seed=seed, leads=leads, fs=fs, unit=unit, gain=gain)
        told = [len(source.recording.warnings) for source in sources]
        for source in sources:
            print_warnings(source.recording.source, source.recording.warnings)
        performance = Performance(lineup.line_up(sources, playback))
        _perform(performance, address, show, settings, may_fall_back=broker is None)
    for source, count in zip(sources, told, strict=True):
        print_warnings(source.recording.source, source.recording.warnings[count:])
    verdicts = performance.verdicts()
    for line in [*performance.summary(), *(text for _, text in verdicts)]:
        typer.echo(line, err=show is Style.JSON)
    for failure in performance.failures:
        print_error(failure)
    raise typer.Exit(int(bool(performance.failures) or not all(met for met, _ in verdicts)))


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this one, to copy and edit.")] = None,
) -> None:
    """List the shipped scenarios. Play one with `holterd replay scenario:NAME`."""
    from simulators.scenarios.timeline import PREFIX, load_scenario, scenario_path, shipped_scenarios

    if name:
        typer.echo(scenario_path(PREFIX + name.removeprefix(PREFIX)).read_text(encoding="utf-8"), nl=False)
        return
    for scenario in map(load_scenario, shipped_scenarios().values()):
        typer.echo(f"{scenario.name:<13}{scenario.seconds:>4.0f} s  {scenario.description}")


def _perform(
    performance: "Performance",
    broker: "Broker | None",
    style: str,
    settings: "Settings | None",
    *,
    may_fall_back: bool,
) -> None:
    from holterd.loops import run_client
    from holterd.startup import compile_engine
    from stream.mqtt.errors import BrokerError, BrokerRefusedError

    if broker:
        try:
            return run_client(performance.run(broker, style, [f"holterd replay: {broker}"]))
        except BrokerError as error:
            if not may_fall_back or isinstance(error, BrokerRefusedError):
                raise
            note(f"holterd: no broker at {broker}, so this replay runs an engine of its own")
    compile_engine()
    run_client(_perform_locally(performance, style, settings))


async def _perform_locally(performance: "Performance", style: str, settings: "Settings | None") -> None:
    from holterd.replay.local import local_engine

    async with local_engine(settings=settings) as engine:
        await performance.run(engine.broker, style, [f"holterd replay: own engine at {engine.broker}"])


def _speed(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        speed = math.inf if text.lower() == "max" else float(text.lower().removesuffix("x"))
    except ValueError:
        speed = 0
    if not speed > 0:
        raise InputError(f"--speed is a number above 0, or max, not {text!r}")
    return speed


def _start(text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        return datetime.now(UTC) if text == "now" else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"--start is now, or an ISO 8601 time, not {text!r}") from None
