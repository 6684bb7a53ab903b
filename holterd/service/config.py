"""The TOML settings file."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec

from detectors.errors import InputError
from detectors.rhythm.settings import AlertSettings
from holterd.station import WebSettings
from holterd.station.settings import User
from stream.foreign.source import Source
from stream.mqtt.broker import DEFAULT_URL, Broker
from stream.settings import Limits, MetricsSettings, Retention, Settings, Timing, WebhookSettings

_PATH_KEYS = ("models", "networks", "tls_certificate", "tls_key")  # and every key that ends in _file


class Config(Settings, frozen=True, kw_only=True):
    """The engine's settings, with the tables of what surrounds it."""

    broker: Broker | None = None
    web: WebSettings = msgspec.field(default_factory=WebSettings)


_TABLES = (
    Config,
    AlertSettings,
    Broker,
    Limits,
    MetricsSettings,
    Retention,
    Source,
    Timing,
    User,
    WebhookSettings,
    WebSettings,
)


def read_config(path: Path | None) -> Config:
    """Read and check a settings file. Paths in it count from its own folder."""
    if path is None:
        return Config()
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}") from error
    try:
        return msgspec.convert(_anchor(tables, path.parent), Config)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {_explain(str(error))}") from error


def check_files(config: Config, *, web: bool) -> None:
    """Read the secrets, certificates and models that the settings name, and refuse a wrong one."""
    from detectors.runtime.weights import Networks, read_weights
    from stream.alarms.posting import Poster

    config.metrics.token()
    if web:
        config.web.password()
        config.web.check_tls()
        for user in config.web.users:
            user.password()
    if config.broker:
        config.broker.login()
        # A worker has the certificates here, and learns the address from its cluster.
        url = "mqtts://localhost" if config.broker.url == DEFAULT_URL else config.broker.url
        msgspec.structs.replace(config.broker, url=url).tls()
    for webhook in config.webhooks:
        Poster(webhook)
    for path in config.models:
        read_weights(Path(path))
    Networks(config.networks)


def _anchor(value: Any, folder: Path, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _anchor(each, folder, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_anchor(each, folder, key) for each in value]
    if isinstance(value, str) and (key.endswith("_file") or key in _PATH_KEYS):
        return str(folder / Path(value).expanduser())
    return value


def _explain(message: str) -> str:
    """
    >>> _explain("Object contains unknown field `asystol_s` - at `$.alerts`")
    'unknown key `asystol_s` (did you mean `asystole_s`?) - at `alerts`'
    """

    def suggest(match: re.Match[str]) -> str:
        keys = {key for table in _TABLES for key in table.__struct_fields__} - {match[1]}
        similar = difflib.get_close_matches(match[1], keys, n=1)
        return f"unknown key `{match[1]}`" + (f" (did you mean `{similar[0]}`?)" if similar else "")

    return re.sub(r"Object contains unknown field `(.*?)`", suggest, message).replace("`$.", "`")
