"""The flags of every command that talks to a broker."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from stream.mqtt.broker import Broker

Url = Annotated[
    str | None,
    typer.Option("--broker", metavar="URL", envvar="HOLTERD_BROKER", help="mqtt://host:port or mqtts://..."),
]
Username = Annotated[str | None, typer.Option(metavar="NAME", help="User name at the broker.")]
PasswordFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds its password. Or set HOLTERD_BROKER_PASSWORD.")
]
CaFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Trust this CA, not the system's.")]
CertFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Client certificate.")]
KeyFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Its private key.")]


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
