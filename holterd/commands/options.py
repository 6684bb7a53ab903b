"""The arguments and flags that several commands share."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from stream.mqtt.broker import Broker
    from stream.settings import Settings

# Reading recordings

Records = Annotated[
    list[str],
    typer.Argument(
        metavar="RECORD...", help="Files, folders, records such as mitdb/100, or - for standard input."
    ),
]
Leads = Annotated[
    str | None, typer.Option("--leads", metavar="A,B", help="One or two channels, by name or number from 1.")
]
Fs = Annotated[
    float | None, typer.Option("--fs", metavar="HZ", help="Sampling rate, if the file does not tell.")
]
Unit = Annotated[
    str | None, typer.Option("--unit", metavar="U", help="mV, uV, V or counts, if the file does not tell.")
]
Gain = Annotated[float | None, typer.Option("--gain", metavar="N", help="Counts per mV, for raw counts.")]
Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Alert settings and models, as `serve` takes them."),
]
Models = Annotated[
    list[Path] | None, typer.Option("--model", metavar="FILE", help="A score model of your own. Repeatable.")
]
NetworksFolder = Annotated[
    Path | None,
    typer.Option("--networks", metavar="DIR", help="Run the models of `holterd train --out DIR`."),
]


def settings_from(config: Path | None) -> "Settings | None":
    if config is None:
        return None
    from holterd.service.config import read_config

    return read_config(config)


# Opening a store

DEFAULT_DATA = Path("holterd-data")

Data = Annotated[Path, typer.Option("--data", metavar="DIR", help="The folder of the store.")]
StoreUrl = Annotated[
    str | None,
    typer.Option(
        "--store", metavar="URL", envvar="HOLTERD_STORE", help="postgresql://..., in place of --data."
    ),
]
PatientId = Annotated[str | None, typer.Option("--patient", metavar="ID", help="A patient in the store.")]
RecordingNumber = Annotated[
    int | None,
    typer.Option("--recording", metavar="N", help="One recording, as `holterd devices` numbers them."),
]

# Talking to a broker

BrokerUrl = Annotated[
    str | None,
    typer.Option("--broker", metavar="URL", envvar="HOLTERD_BROKER", help="mqtt://host:port or mqtts://..."),
]
Username = Annotated[str | None, typer.Option(metavar="NAME", help="User name at the broker.")]
PasswordFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Holds the broker's password. Or set HOLTERD_BROKER_PASSWORD."),
]
CaFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Trust this CA, not the system's.")]
CertFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Client certificate.")]
KeyFile = Annotated[Path | None, typer.Option(metavar="FILE", help="The client certificate's private key.")]


def broker_from(
    url: str | None,
    username: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
    *,
    base: "Broker | None" = None,
) -> "Broker":
    """The flags that were given, laid over `base` or the default broker."""
    import msgspec

    from stream.mqtt.broker import Broker

    flags = (url, username, password_file, ca_file, cert_file, key_file)
    given = {name: str(value) for name, value in zip(Broker.__struct_fields__, flags, strict=True) if value}
    return Broker(**(msgspec.structs.asdict(base) if base else {}) | given)


# Showing a running engine


class Style(StrEnum):
    AUTO = "auto"
    TABLE = "table"
    LINES = "lines"
    JSON = "json"
    NONE = "none"


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above 0")
    return value


Show = Annotated[
    Style,
    typer.Option(help="A live table, plain lines, or each event as JSON. auto: the table in a terminal."),
]
Seconds = Annotated[float | None, typer.Option(metavar="N", callback=positive, help="Stop after N seconds.")]
