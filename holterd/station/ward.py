"""How each device is now: from the store, and from the engine where it holds the device."""

import time
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from holterd.station import models
from stream.store import Alert, Care, Incident, Patient, RecordingInfo, Store

RATE_WINDOW_S = 10
STALE_S = 3.0  # of silence, where no `offline` alert can come to say so


class Standing(NamedTuple):
    """All that a device's description depends on."""

    recording: RecordingInfo
    alerts: list[Alert]
    care: Care
    patient: Patient | None
    status: dict[str, Any] | None  # the engine's, or None for a device that another worker holds
    paused: bool
    unheard: bool
    title: str | None


class Ward:
    """One reading of the store."""

    def __init__(self, store: Store, incidents: Iterable[Incident]) -> None:
        self.active = _active_alerts(store)
        self.latched = store.latched()
        self._cares = store.cares()
        self._patients = {patient.id: patient for patient in store.patients(admitted=True)}
        self._titles = store.titles()
        self._faulty = any(incident.ended_at is None for incident in incidents)
        self._active_of = defaultdict(list)
        for alert in self.active:
            self._active_of[alert.device, alert.number].append(alert)

    def standing(self, recording: RecordingInfo, status: dict[str, Any] | None) -> Standing:
        device, now = recording.device, time.time()
        care = self._cares.get(device) or Care(device)
        alerts = self._active_of[device, recording.number] + self.latched.get(device, [])
        shown = list({alert.id: alert for alert in alerts}.values())
        unheard = (self._faulty or care.standby) and now - recording.updated > STALE_S
        patient = self._patients.get(care.patient or "")
        return Standing(
            recording,
            shown,
            care,
            patient,
            status,
            care.pause_left_s(now) > 0,
            unheard,
            self._titles.get(recording.key),
        )


def _active_alerts(store: Store) -> list[Alert]:
    page = store.alerts(active=True, limit=1000)
    found = page.items
    while page.next is not None:
        page = store.alerts(active=True, before=page.next, limit=1000)
        found += page.items
    return found


def _stored_heart_rate(store: Store, recording: RecordingInfo) -> float | None:
    intervals_ms = store.beats(recording, recording.end_sample - round(RATE_WINDOW_S * recording.fs))["rr_ms"]
    intervals_ms = intervals_ms[np.isfinite(intervals_ms)]
    return round(60_000 / float(intervals_ms.mean()), 1) if len(intervals_ms) else None


def _shown(alert: Alert) -> models.ShownAlert:
    same = ("kind", "priority", "episode", "latched", "device", "patient")
    return models.ShownAlert.model_validate(
        {name: getattr(alert, name) for name in same}
        | {"active": alert.end is None, "acknowledged": alert.acknowledged_at is not None}
        | {"detail": alert.event.get("evidence", {}).get("detail")}
        | {"recording": alert.number, "paused": alert.held}
    )


def describe(store: Store, standing: Standing) -> models.Device:
    recording, status, care = standing.recording, standing.status, standing.care
    active = {alert.kind for alert in standing.alerts if alert.end is None}
    offline = standing.unheard or "offline" in active or bool(status and status.get("offline"))
    inferred = (status or {}).get("inferred") or {}
    if recording.closed or offline:
        status = {}
    elif status is None:
        blind = "unmonitored" in active or care.standby
        status = {"heart_rate": None if blind else _stored_heart_rate(store, recording)}
    return models.Device(
        device=recording.device,
        state="ended" if recording.closed else "offline" if offline else "live",
        idle_s=round(max(time.time() - recording.updated, 0), 1),
        recording=models.Recording.of(recording),
        heart_rate=status.get("heart_rate"),
        quality=status.get("quality") or [],
        alerts=list(map(_shown, standing.alerts)),
        inferred=inferred,
        patient=models.Patient.of(standing.patient),
        paused_s=round(care.pause_left_s(time.time()), 1),
        standby=care.standby,
        title=standing.title,
    )


def describe_alerts(store: Store, alerts: Iterable[Alert]) -> list[models.Alert]:
    """Raises NotFoundError if one has just been erased."""
    recording_of, patient_of = cache(store.recording), cache(store.patient_of)
    return [
        models.Alert.of(alert, recording := recording_of(alert.device, alert.number), patient_of(recording))
        for alert in alerts
    ]
