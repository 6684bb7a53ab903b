"""Where a broker is, and how to prove who we are to it."""

import ipaddress
import os
import ssl
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

import msgspec

from detectors.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Broker(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A broker's address and our credentials. What is not given is read from `HOLTERD_BROKER_<FIELD>`.

    The password comes from `password_file` or `HOLTERD_BROKER_PASSWORD`. Printing never shows it.

    >>> print(Broker("mqtts://ward:secret@gateway.example"))
    mqtts://gateway.example:8883
    """

    url: str = DEFAULT_URL
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        try:
            valid = self._parts.scheme in _PORTS and self.host.encode("idna") and self.port
        except ValueError:
            valid = False
        if not valid:
            raise InputError("a broker URL is mqtt://host:port or mqtts://host:port")

    def __repr__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self._parts.scheme}://{host}:{self.port}"

    @property
    def _parts(self) -> SplitResult:
        return urlsplit(self.url)

    @property
    def host(self) -> str:
        return self._parts.hostname or ""

    @property
    def port(self) -> int:
        return _PORTS[self._parts.scheme] if self._parts.port is None else self._parts.port

    def login(self) -> tuple[str | None, str | None]:
        """The user name and password."""
        username = self._option("username") or unquote(self._parts.username or "")
        if path := self._option("password_file"):
            password = read_secret(path)
        else:
            password = unquote(self._parts.password or "") or os.environ.get("HOLTERD_BROKER_PASSWORD", "")
        if password and not username:
            raise InputError("a broker password needs a user name: give --username")
        return username or None, password or None

    def tls(self) -> ssl.SSLContext | None:
        """A context that verifies the broker's certificate and name, or None for `mqtt://`."""
        ca, cert, key = (self._option(name) for name in ("ca_file", "cert_file", "key_file"))
        if self._parts.scheme == "mqtt":
            if ca or cert or key:
                raise InputError(f"certificates were given, but {self} is not an mqtts:// URL")
            return None
        if key and not cert:
            raise InputError("a key file needs its certificate: give --cert-file")
        try:
            context = ssl.create_default_context(cafile=ca)
            if cert:
                context.load_cert_chain(cert, key, password="")
        except OSError as error:
            files = ", ".join(filter(None, (ca, cert, key)))
            raise InputError(f"cannot load the TLS files {files}: {error}") from error
        return context

    def _option(self, name: str) -> str | None:
        return getattr(self, name) or os.environ.get(f"HOLTERD_BROKER_{name.upper()}") or None


def read_secret(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the secret in {path}: {error.strerror}") from error
    except UnicodeDecodeError:
        raise InputError(f"the secret in {path} is not UTF-8 text") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
