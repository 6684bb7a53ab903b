"""Which receiver an alert is for, and what it is told."""

import hashlib
from fnmatch import fnmatchcase
from functools import lru_cache
from urllib.parse import urlencode

from detectors.tables import Event
from stream.settings import WebhookSettings
from stream.store import Alert, Patient


@lru_cache(256)
def queue_of(hook: WebhookSettings, *, urgent: bool = False) -> str:
    """The store knows a receiver by this, since its URL is often a secret."""
    return hashlib.sha256(hook.url.encode()).hexdigest()[:16] + "-urgent" * urgent


def is_urgent(alert: Event) -> bool:
    """Only raisings pass other alerts, so that no alert's end can come before its beginning."""
    return alert["priority"] == "high" and alert["state"] == "raised" and not alert.get("late")


def takes_kind(hook: WebhookSettings, event: Event) -> bool:
    return event["priority"] in hook.priorities and event["kind"] in hook.kinds


def takes(hook: WebhookSettings, alert: Alert, patient: Patient | None) -> bool:
    """Every list that the receiver has must name the alert."""
    names = (
        (hook.devices, alert.device),
        (hook.patients, alert.patient),
        (hook.wards, patient.ward if patient else None),
    )
    return takes_kind(hook, alert.event) and all(_names(patterns, name) for patterns, name in names)


def _names(patterns: tuple[str, ...], name: str | None) -> bool:
    """
    >>> _names((), None), _names(("3*",), "3 West"), _names(("[a]",), "[a]"), _names(("*",), None)
    (True, True, True, False)
    """
    if not patterns or name is None:
        return not patterns
    return any(fnmatchcase(name, pattern.replace("[", "[[]")) for pattern in patterns)


def alerts_link(station_url: str, **query: object) -> str:
    """
    >>> alerts_link("https://ward.example", device="bed-1")
    'https://ward.example/#/alerts?device=bed-1'
    """
    return f"{station_url.rstrip('/')}/#/alerts?{urlencode(query)}".rstrip("?")


def addressed(event: Event, alert: Alert, patient: Patient | None, station_url: str | None) -> Event:
    """An event, with where to go and what to look at. It never has a name."""
    more: dict[str, object] = {"patient": alert.patient}
    if patient:
        more |= {"bed": patient.bed, "ward": patient.ward}
    if station_url:
        link = alerts_link(station_url, device=alert.device, recording=alert.number, episode=alert.episode)
        more |= {"link": link, "recording_number": alert.number}
    known = event | {name: value for name, value in more.items() if value is not None}
    return {name: value for name, value in known.items() if name != "paused"}
