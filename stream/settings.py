"""The engine's settings. `holterd.service.config` reads them from TOML, and docs/settings.md lists them."""

import os
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta

from detectors.errors import InputError
from detectors.rhythm.kinds import KINDS, PRIORITIES
from detectors.rhythm.settings import RANGES, AlertSettings
from stream.foreign.source import Source, check_apart
from stream.messages import GATEWAY_KINDS, Priority
from stream.mqtt.broker import is_loopback, read_secret
from stream.topics import check_device

Positive = Annotated[float, Meta(gt=0, le=1e12)]

_DEFAULTS = AlertSettings()
ALL_KINDS = (*KINDS, *GATEWAY_KINDS)
# Limits that must stay in order, each pair with the least room between them.
_PAIRS = (("bradycardia_bpm", "tachycardia_bpm", 1), ("pause_s", "asystole_s", 0.01))


def _check_url(key: str, url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not url.isprintable():
        raise InputError(f"{key} must be an http:// or https:// address")


def with_limits(alerts: AlertSettings, limits: Mapping[str, Any]) -> AlertSettings:
    """Some keys replaced, or InputError. `priorities` is replaced kind by kind.

    >>> with_limits(AlertSettings(priorities={"af": "low"}), {"priorities": {"svt": "high"}}).priorities
    {'af': 'low', 'svt': 'high'}
    """
    if not limits:
        return alerts
    merged = msgspec.structs.asdict(alerts) | dict(limits)
    if isinstance(merged["priorities"], dict):
        merged["priorities"] = alerts.priorities | merged["priorities"]
    try:
        return msgspec.convert(merged, AlertSettings)
    except msgspec.ValidationError as error:
        raise InputError(str(error).replace("`$.", "`")) from error


def changed_limits(alerts: AlertSettings) -> dict[str, Any]:
    """
    >>> changed_limits(AlertSettings(pause_s=3))
    {'pause_s': 3}
    """
    pairs = zip(alerts.__struct_fields__, *map(msgspec.structs.astuple, (alerts, _DEFAULTS)), strict=True)
    return {name: value for name, value, default in pairs if value != default}


class Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the settings file. A key that is not known is refused."""


class Timing(Table, frozen=True):
    reorder_s: Positive = 3  # how long a missing packet is waited for
    late_s: Positive = 60  # an alert decided by signal older than this says `late`
    status_s: Positive = 1
    idle_s: Positive = 300  # a device that is silent this long is put to disk
    checkpoint_s: Positive = 180  # of signal: the most that a restart has to analyze again


class Limits(Table, frozen=True):
    devices: Annotated[int, Meta(ge=1)] = 5000  # in memory at once
    jump_s: Positive = 86_400  # of `seq`, beyond the time since the device's last packet
    packets_per_s: Positive = 1000  # a device, on average
    packet_burst: Annotated[int, Meta(ge=1)] = 400_000  # a day's backlog at four packets a second
    backlog_events_per_s: Positive = 2000  # so that catching up does not overflow subscribers' queues
    intake_mb: Positive = 256  # received and not yet stored; beyond this every device waits at the broker


class Retention(Table, frozen=True):
    max_age_days: Positive | None = None
    max_size_mb: Positive | None = None


class MetricsSettings(Table, frozen=True):
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] | None = None  # None: 9464, or a free one if that is taken
    token_file: str | None = None  # without it, HOLTERD_METRICS_TOKEN

    def token(self) -> str | None:
        token = read_secret(self.token_file) if self.token_file else os.environ.get("HOLTERD_METRICS_TOKEN")
        if not token and not is_loopback(self.host):
            raise InputError(f"metrics at {self.host} need metrics.token_file or HOLTERD_METRICS_TOKEN")
        return token or None


class WebhookSettings(Table, frozen=True):
    url: str
    secret_file: str | None = None
    secret_env: str = "HOLTERD_WEBHOOK_SECRET"
    priorities: tuple[Priority, ...] = PRIORITIES
    kinds: tuple[str, ...] = ALL_KINDS
    timeout_s: Positive = 10
    devices: tuple[str, ...] = ()  # these three hold names or patterns; none stands for all
    patients: tuple[str, ...] = ()
    wards: tuple[str, ...] = ()
    after_s: Annotated[float, Meta(ge=0, le=1e6)] = 0  # it gets only what is unacknowledged for this long
    reminders: bool = False
    heartbeat_s: Annotated[float, Meta(ge=0.1, le=1e6)] | None = None

    def __post_init__(self) -> None:
        _check_url("url", self.url)
        for kind in set(self.kinds) - set(ALL_KINDS):
            raise InputError(f"kinds names {kind!r}, which is not one of {', '.join(ALL_KINDS)}")

    def __repr__(self) -> str:
        """Only the host, since the rest of a URL is often a secret."""
        return f"the webhook at {urlsplit(self.url).hostname}"

    def secret(self) -> str:
        secret = read_secret(self.secret_file) if self.secret_file else os.environ.get(self.secret_env)
        if not secret:
            raise InputError(f"{self} has no secret to sign with: set secret_file or {self.secret_env}")
        return secret


class Settings(Table, frozen=True):
    """Everything that an engine can be told. `devices` maps an id or a pattern to alert overrides.

    >>> settings = Settings(devices={"run-*": {"tachycardia_bpm": 180}, "run-2": {"bradycardia_bpm": 35}})
    >>> [settings.alerts_for(device).tachycardia_bpm for device in ("bed-1", "run-1", "run-2")]
    [120.0, 180.0, 180.0]
    """

    alerts: AlertSettings = msgspec.field(default_factory=AlertSettings)
    devices: dict[str, dict[str, Any]] = {}
    expected: tuple[str, ...] = ()  # devices that are `unmonitored` whenever they send nothing
    models: tuple[str, ...] = ()  # files written by `holterd train ... --labels`
    networks: str | None = None  # a folder written by `holterd train --out`
    beats: Literal["single", "batched", "both"] = "single"
    timing: Timing = Timing()
    limits: Limits = Limits()
    retention: Retention = Retention()
    metrics: MetricsSettings = MetricsSettings()
    webhooks: tuple[WebhookSettings, ...] = ()
    station_url: str | None = None  # where people reach the station, for the links in webhooks
    foreign: tuple[Source, ...] = ()

    def __post_init__(self) -> None:
        for pattern in self.devices:
            if not pattern or not pattern.isascii() or not all(c.isalnum() or c in "_-*?" for c in pattern):
                raise InputError(f"devices.{pattern!r} is neither a device id nor a pattern with * and ?")
            self.alerts_for(pattern)
        for device in self.expected:
            try:
                check_device(device)
            except InputError as error:
                raise InputError(f"expected: {error}") from error
        check_apart(self.foreign)
        if self.station_url is not None:
            _check_url("station_url", self.station_url)
        if len({hook.url for hook in self.webhooks}) < len(self.webhooks):
            raise InputError("two webhooks have the same url")

    def alerts_for(self, device: str, limits: Mapping[str, Any] | None = None) -> AlertSettings:
        """The defaults, under each matching pattern in turn, under the device's own table, under `limits`.

        `limits` were checked against the file as it was. Where it now crosses one, it gives way.
        """
        merged: dict[str, Any] = {}
        patterns = [pattern for pattern in self.devices if fnmatchcase(device, pattern)]
        for table in map(self.devices.__getitem__, sorted(patterns, key=lambda pattern: pattern == device)):
            both = [each.get("priorities") for each in (merged, table)]
            merged |= table
            if isinstance(both[0], dict) and isinstance(both[1], dict):
                merged["priorities"] = both[0] | both[1]
        try:
            alerts = with_limits(self.alerts, merged)
        except InputError as error:
            raise InputError(f"devices.{device}: {error}") from error
        own = dict(limits or {})
        for low, high, room in _PAIRS:
            if low in own:
                own.setdefault(high, max(getattr(alerts, high), min(own[low] + room, RANGES[high][1])))
            elif high in own:
                own[low] = min(getattr(alerts, low), own[high] - room)
        return with_limits(alerts, own)
