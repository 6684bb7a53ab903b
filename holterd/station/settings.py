"""The `[web]` table of the configuration file."""

import os
from pathlib import Path
from typing import Annotated

import msgspec

from detectors.errors import InputError
from stream.mqtt.broker import is_loopback

PASSWORD_VARIABLE = "HOLTERD_WEB_PASSWORD"
SHORTEST_PASSWORD = 8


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

    def password(self) -> str | None:
        """The password, or None if the station is open, which only a loopback one may be."""
        password = os.environ.get(PASSWORD_VARIABLE) or None
        if self.password_file is not None:
            try:
                password = Path(self.password_file).read_text(encoding="utf-8").strip()
            except (OSError, UnicodeError) as error:
                raise InputError(f"cannot read web.password_file: {error}") from error
        if password is not None and len(password) < SHORTEST_PASSWORD:
            raise InputError(f"the station's password needs at least {SHORTEST_PASSWORD} characters")
        outside = [name for name in (self.host, *self.allowed_hosts) if not is_loopback(name)]
        if password is None and outside:
            raise InputError(
                f"a station on {outside[0]} needs a login: set web.password_file or {PASSWORD_VARIABLE}"
            )
        return password
