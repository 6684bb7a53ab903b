"""The course of one device's alarms: held in a pause, announced, latched, escalated and reminded of.

There is no I/O here. Times are Unix seconds, so that the course goes on after a restart.
"""

from copy import deepcopy
from typing import NamedTuple

from detectors.tables import Event
from stream.alarms.routing import addressed, queue_of, takes
from stream.settings import Settings, WebhookSettings
from stream.store import Alarm, Alert, RecordingInfo
from stream.store.alarms import Case
from stream.store.records import FILE_NAME

GRACE_S = 2.0  # while signal flows, an alert's own repeat comes first, and stands for the reminder


class Notice(NamedTuple):
    alert: Alert
    body: Event
    hooks: list[WebhookSettings]
    key: str  # only one notice with this key waits for a receiver, so reminders do not pile up
    published: bool = False  # it is no event of the recording, so it goes to `holterd/alarms`


class Course:
    """Call `take` for each new alert event and then `attend`. `notices` and `changed` say what to do."""

    def __init__(self, case: Case, settings: Settings, station_url: str | None, now: float) -> None:
        self._case, self._hooks, self._station_url, self._now = case, settings.webhooks, station_url, now
        self._repeat_s = settings.alerts_for(case.care.device, case.care.limits).repeat_s
        self._alerts = {(alert.number, alert.episode): alert for alert in case.alerts}
        self._stored = {key: deepcopy(alert.alarm) for key, alert in self._alerts.items()}
        self.notices: list[Notice] = []

    @property
    def alerts(self) -> list[Alert]:
        return list(self._alerts.values())

    @property
    def changed(self) -> list[Alert]:
        return [alert for key, alert in self._alerts.items() if alert.alarm != self._stored.get(key)]

    @property
    def due(self) -> float | None:
        return min((each.alarm.due for each in self.alerts if each.alarm and each.alarm.due), default=None)

    def take(self, recording: RecordingInfo, event: Event) -> None:
        """It marks the event `paused`, if its alarm is held."""
        alert = self._alert_of(recording, event)
        if event["state"] == "raised":
            alert.event, alert.priority, alert.end = event, event["priority"], None
            quiet = self._is_quiet(alert) and not event["repeat"] and not event.get("late")
            alarm = alert.alarm = alert.alarm or Alarm(self._now, self._now, held=quiet)
            alarm.told = self._now + GRACE_S
            alarm.latched = alert.priority == "high" and not alarm.held and recording.name != FILE_NAME
        elif event["state"] == "cleared":
            alert.end = event["sample"]
        else:
            alert.acknowledged_at = alert.acknowledged_at or self._now
            if alert.alarm:
                alert.alarm.latched = False
        if alert.held:
            event["paused"] = True
        else:
            self._tell(alert, event, self._told(alert))

    def _alert_of(self, recording: RecordingInfo, event: Event) -> Alert:
        key = (recording.number, event["episode"])
        if key not in self._alerts:
            named = (event["episode"], event["kind"], event["priority"], event["sample"])
            alert = Alert(0, recording.device, recording.number, *named, None, self._now, None, None, event)
            alert.patient = recording.patient
            self._alerts[key] = alert
        return self._alerts[key]

    def attend(self) -> None:
        """Do what is due, and note for each alarm when more will be."""
        for alert in self.alerts:
            if alert.alarm and alert.held:
                self._release(alert, alert.alarm)
        latest = {(alert.kind, alert.patient): alert for alert in self.alerts if alert.latched}
        for alert in self.alerts:
            if (alarm := alert.alarm) and not alarm.held:
                self._see_acknowledgement(alert, alarm)
                dues = self._escalate(alert, alarm)
                if latest.get((alert.kind, alert.patient)) is alert:
                    dues.append(self._remind(alert, alarm))
                alarm.due = min(dues, default=None)
                if not (dues or alarm.latched or (alarm.escalated and alert.end is None)):
                    alert.alarm = None

    def _is_quiet(self, alert: Alert) -> bool:
        care = self._case.care
        return care.is_quiet(self._now) and alert.patient == care.patient

    def _release(self, alert: Alert, alarm: Alarm) -> None:
        """What has ended within the pause is dropped. What outlasts it is announced as if it began now."""
        care = self._case.care
        if alert.end is not None:
            alert.alarm = None
        elif self._is_quiet(alert) or alert.acknowledged_at is not None or alert.patient != care.patient:
            alarm.due = care.paused_until if care.pause_left_s(self._now) and not care.standby else None
        else:
            alert.alarm = Alarm(self._now, self._now, latched=alert.priority == "high")
            self._tell(alert, alert.event, self._told(alert), published=True)

    def _see_acknowledgement(self, alert: Alert, alarm: Alarm) -> None:
        """An alert that has ended gives no more events, yet whoever was called must learn that it is seen."""
        if alarm.latched and alert.acknowledged_at is not None and alert.end is not None:
            alarm.latched = False
            seen = {
                "id": f"{alert.episode}-acknowledged",
                "state": "acknowledged",
                "repeat": 0,
                "active": False,
            }
            seen |= {"note": alert.note} | ({"by": alert.acknowledged_by} if alert.acknowledged_by else {})
            self._tell(alert, alert.event | seen, self._told(alert), published=True)

    def _escalate(self, alert: Alert, alarm: Alarm) -> list[float]:
        """Returns when the further receivers are due."""
        if alert.acknowledged_at is not None or not (alarm.latched or alert.end is None):
            return []
        alarm.since, dues = min(alarm.since, self._now), []  # the clock may have been set back
        for hook in self._takers(alert):
            if hook.after_s and queue_of(hook) not in alarm.escalated:
                if self._now < alarm.since + hook.after_s:
                    dues.append(alarm.since + hook.after_s)
                else:
                    alarm.escalated = [*alarm.escalated, queue_of(hook)]
                    self._tell(alert, alert.event | self._standing(alert, alarm), [hook])
        return dues

    def _remind(self, alert: Alert, alarm: Alarm) -> float:
        alarm.told = min(alarm.told, self._now + GRACE_S)
        if self._now >= alarm.told + self._repeat_s:
            alarm.told, alarm.reminders = self._now, alarm.reminders + 1
            count = alarm.reminders
            body = {"id": f"{alert.episode}-reminder{count}", "reminder": count, "repeat": count}
            hooks = [hook for hook in self._told(alert) if hook.reminders]
            body = alert.event | body | self._standing(alert, alarm)
            self._tell(alert, body, hooks, key=f"{alert.episode}-reminder", published=True)
        return alarm.told + self._repeat_s

    def _standing(self, alert: Alert, alarm: Alarm) -> Event:
        return {"active": alert.end is None, "waited_s": round(self._now - alarm.since, 1)}

    def _takers(self, alert: Alert) -> list[WebhookSettings]:
        patient = self._case.patients.get(alert.patient or "")
        return [hook for hook in self._hooks if takes(hook, alert, patient)]

    def _told(self, alert: Alert) -> list[WebhookSettings]:
        """The first receivers, and those that the alert has been escalated to."""
        escalated = alert.alarm.escalated if alert.alarm else ()
        return [hook for hook in self._takers(alert) if not hook.after_s or queue_of(hook) in escalated]

    def _tell(
        self,
        alert: Alert,
        event: Event,
        hooks: list[WebhookSettings],
        *,
        key: str = "",
        published: bool = False,
    ) -> None:
        if hooks or published:
            body = addressed(event, alert, self._case.patients.get(alert.patient or ""), self._station_url)
            self.notices.append(Notice(alert, body, hooks, key or event["id"], published))
