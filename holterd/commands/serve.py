"""`holterd serve` and `holterd schema`."""

import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from detectors.errors import InputError
from holterd.commands import options
from holterd.commands.groups import app
from holterd.commands.options import DEFAULT_DATA, broker_from


class LogFormat(StrEnum):
    text = "text"
    json = "json"


def _port(text: str) -> typer.models.OptionInfo:
    return typer.Option(min=0, max=65535, metavar="PORT", help=f"{text} 0 takes a free one.")


@app.command()
def serve(
    url: options.BrokerUrl = None,
    data: options.Data = DEFAULT_DATA,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", envvar="HOLTERD_CONFIG", help="Settings, in TOML.")
    ] = None,
    web: Annotated[bool, typer.Option(help="Serve the web station.")] = True,
    web_host: Annotated[
        str | None,
        typer.Option(metavar="HOST", help="The station's address. Any but loopback needs a login."),
    ] = None,
    web_port: Annotated[int | None, _port("The station's port, by default 8080.")] = None,
    mqtt_port: Annotated[int | None, _port("The embedded broker's port, by default 1883.")] = None,
    metrics_port: Annotated[int | None, _port("The port for metrics and health, by default 9464.")] = None,
    model: options.Models = None,
    networks: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Models from `holterd train --out`, in place of the shipped ones."),
    ] = None,
    store: options.StoreUrl = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="URL", envvar="HOLTERD_CLUSTER", help="Be a worker at nats://host:port[,...]."),
    ] = None,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    log_format: Annotated[
        LogFormat | None, typer.Option(help="By default text on a terminal, else json.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Try the settings and their files, and start nothing.")
    ] = False,
) -> None:
    """Run the engine. Without --broker it starts one of its own, on loopback. SIGHUP reloads the settings."""
    if hangup := getattr(signal, "SIGHUP", None):
        signal.signal(hangup, signal.SIG_IGN)  # until the settings are read, there is nothing to reload
    from msgspec.structs import replace

    from holterd.service.config import Config, check_files, read_config
    from holterd.service.logs import start_logging
    from holterd.service.reloading import Reloader

    login = (username, password_file, ca_file, cert_file, key_file)
    if cluster and "://" not in (store or ""):
        raise InputError("the workers of a cluster share one database: give --store postgresql://...")

    def read() -> Config:
        """The file, under the flags."""
        settings = read_config(config)
        if url or settings.broker or cluster:
            settings = replace(settings, broker=broker_from(url, *login, base=settings.broker))
        elif any(login):
            raise InputError("the embedded broker has no logins or TLS: give --broker")
        if web_host is not None:
            settings = replace(settings, web=replace(settings.web, host=web_host))
        if web_port is not None:
            settings = replace(settings, web=replace(settings.web, port=web_port))
        if metrics_port is not None:
            settings = replace(settings, metrics=replace(settings.metrics, port=metrics_port))
        settings = replace(settings, models=(*settings.models, *map(str, model or ())))
        if networks is not None:
            settings = replace(settings, networks=str(networks))
        return settings

    settings = read()
    if check:
        check_files(settings, web=web)
        return print(f"{config or 'The settings'}: no fault found")
    reloader = Reloader(settings, read, web=web)
    start_logging(as_json=log_format is LogFormat.json if log_format else not sys.stderr.isatty())

    from holterd.service.running import cluster_worker, lone_engine, serve_until_stopped

    open_engine = cluster_worker(settings, cluster) if cluster else lone_engine(settings, data, mqtt_port)
    serve_until_stopped(reloader, store or data, open_engine)


@app.command()
def schema(
    name: Annotated[
        str | None, typer.Argument(help="packet, event, status, error, ack, correction, control or alarm.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write NAME.json files here.")] = None,
) -> None:
    """Print the JSON Schema of an MQTT message."""
    import json

    from stream import messages

    if name and name not in messages.SCHEMAS:
        raise InputError(f"there is no schema {name!r}: choose from {', '.join(messages.SCHEMAS)}")
    schemas = {each: messages.schema(each) for each in ([name] if name else messages.SCHEMAS)}
    if out is None:
        print(json.dumps(schemas[name] if name else schemas, indent=2))
        return
    out.mkdir(parents=True, exist_ok=True)
    for each, content in schemas.items():
        (out / f"{each}.json").write_text(json.dumps(content, indent=2) + "\n", "utf-8")
