"""The `[web]` table of the configuration file."""

import os
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from detectors.errors import InputError
from stream.mqtt.broker import is_loopback

PASSWORD_VARIABLE = "HOLTERD_WEB_PASSWORD"
SHORTEST_PASSWORD = 8


class User(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A `[[web.users]]` table. One who may only watch can change nothing."""

    name: Annotated[str, msgspec.Meta(min_length=1, max_length=100)]
    password_file: str
    role: Literal["watch", "act"] = "watch"

    def __post_init__(self) -> None:
        if not self.name.isprintable() or self.name != self.name.strip():
            raise InputError("a user's name is one line, with no space at either end")

    def password(self) -> str:
        return _long_enough(_read(self.password_file, f"the password_file of {self.name}"), f"{self.name}'s")


def _read(path: str, what: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8").strip()
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read {what}: {error}") from error


def _long_enough(password: str, whose: str) -> str:
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"{whose} password needs at least {SHORTEST_PASSWORD} characters")
    return password


class WebSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where the station listens, and who may use it."""

    host: str = "127.0.0.1"
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] = 8080  # 0 takes any free port
    password_file: str | None = None  # without it, HOLTERD_WEB_PASSWORD
    allowed_hosts: tuple[str, ...] = ()  # DNS names that users type, besides localhost and `host`
    tls_certificate: str | None = None
    tls_key: str | None = None
    session_hours: Annotated[float, msgspec.Meta(gt=0)] = 24.0
    max_upload_mb: Annotated[float, msgspec.Meta(gt=0)] = 1024.0
    users: tuple[User, ...] = ()

    def __post_init__(self) -> None:
        if len({user.name.casefold() for user in self.users}) < len(self.users):
            raise InputError("two users have the same name")

    def address(self, port: int, *, public: bool = False) -> str:
        """The station's URL: from this machine or, if `public`, from others as far as can be told."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        if public and not is_loopback(self.host):
            host = next(iter(self.allowed_hosts), host)
        return (
            f"{'https' if self.tls_certificate else 'http'}://{f'[{host}]' if ':' in host else host}:{port}/"
        )

    def check_tls(self) -> None:
        try:
            if self.tls_certificate:
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.tls_certificate, self.tls_key)
        except OSError as error:
            raise InputError(f"cannot use web.tls_certificate and web.tls_key: {error}") from error

    def password(self) -> str | None:
        """The shared password, or None. Only a loopback station may have neither it nor users."""
        password = os.environ.get(PASSWORD_VARIABLE) or None
        if self.password_file is not None:
            password = _read(self.password_file, "web.password_file")
        if password is not None:
            _long_enough(password, "the station's")
        outside = [name for name in (self.host, *self.allowed_hosts) if not is_loopback(name)]
        if password is None and outside and not self.users:
            raise InputError(
                f"a station on {outside[0]} needs a login: set web.password_file or {PASSWORD_VARIABLE}"
            )
        return password


Reloads = list[Callable[[WebSettings], None]]  # a station adds the function that gives it new settings
